"""Commits input and changes, in the order that keeps every estimate right.

Input that the engine cannot take yet is committed to the inbox, and so is all that follows it. That is at the start,
and while its own test is being reworked. `work` takes it from there.
"""

import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future

from bms_prog.engine import Settings
from bms_prog.history.arrivals import OnRestart
from bms_prog.history.corrections import decode_request
from bms_prog.history.intake import Intake
from bms_prog.history.rework import rework
from bms_prog.history.roster import Roster
from bms_prog.history.steps import Bookmark, CurveWanted, Inbox, Lull, Step
from bms_prog.history.transactions import Transactions
from bms_prog.store import requests
from bms_prog.store.requests import Reply
from firmware_bridge.contract.limits import MAX_CELLS
from firmware_bridge.contract.records import InputError, Measurement, Notice, Reading

log = logging.getLogger(__name__)

Change = Callable[[Intake], str]
"""Gives a sentence on what it did, or raises InputError."""

SLICE_S = 0.05
"""Of a rework, between two looks at the input."""
_FROM_INBOX_AT_ONCE = 1000


class Recorder(Transactions):
    def __init__(
        self,
        connection: sqlite3.Connection,
        settings: Settings,
        *,
        max_cells: int = MAX_CELLS,
        on_restart: OnRestart = "hold",
        has_kernels: Callable[[], bool] | None = None,
    ) -> None:
        """Without `has_kernels` it is ready on return. With it, its owner must call `work`."""
        self.is_ready = False
        """It has caught up once."""
        self.parked = 0
        """Steps in the inbox."""
        self.progress = (0, 0)
        """Of the latest rework: cycles done, and their total."""
        self._rework: Iterator[tuple[int, int]] | None = None
        self._inbox = Inbox(connection)
        self._changes: deque[tuple[Change, Future[Reply]]] = deque()
        self._unanswered: tuple[Reply, Future[Reply]] | None = None
        super().__init__(
            connection,
            lambda store: Intake(Roster(store, settings, max_cells), on_restart),
            has_kernels or (lambda: True),
        )
        if has_kernels is None:
            self.catch_up()

    @property
    def has_work(self) -> bool:
        return self._has_kernels() and bool(self._is_behind or self._changes or self._unanswered)

    def record(self, steps: deque[Step]) -> None:
        """Commit the steps, removing each once it is safe. One that trips a fault of ours becomes an event."""
        self._commit_steps(steps, self._take_or_park)

    def submit(self, change: Change) -> Future[Reply]:
        """For any thread. The reply comes once the change is stored and its forecasts are worked out."""
        reply: Future[Reply] = Future()
        self._changes.append((change, reply))
        return reply

    def work(self) -> None:
        """Do the next slice of whatever is not fresh input."""
        if not self.has_work:
            return
        if self._is_ahead or not self.roster.has_engine:
            self.tidy()
        elif self.roster.is_rework_due:
            self._commit(self._rework_a_slice)
        elif self._unanswered:
            (reply, future), self._unanswered = self._unanswered, None
            future.set_result(reply)
        elif self._changes:
            change, future = self._changes[0]
            if future.running() or future.set_running_or_notify_cancel():
                self._unanswered = self._attempt(change), future
            self._changes.popleft()
        elif self.parked:
            self._commit_steps(deque(self._inbox.oldest(_FROM_INBOX_AT_ONCE)), self._take_parked)
            self.parked = self._inbox.size
        if not (self._changes or self._is_engine_busy or self.parked):
            self.is_ready = True

    def catch_up(self) -> None:
        while self.has_work:
            self.work()

    def serve_request(self) -> bool:
        """Carry out the oldest waiting request of a command, if there is one."""
        if self._is_behind or not (waiting := requests.waiting(self._connection)):
            return False

        def change(intake: Intake) -> str:
            if requests.waiting(self._connection) != waiting:
                raise InputError("the request was withdrawn")
            requests.answer(self._connection, waiting[0], reply := Reply(decode_request(waiting[1]).apply(intake)))
            return reply.text

        if (outcome := self._attempt(change)).refused:
            self._commit(lambda: requests.answer(self._connection, waiting[0], outcome))
        return True

    @property
    def _is_engine_busy(self) -> bool:
        return not self.roster.has_engine or self.roster.is_rework_due

    @property
    def _is_behind(self) -> bool:
        return not self.is_ready or self._is_engine_busy or self.parked > 0

    def _load(self) -> None:
        super()._load()
        self.parked, self.progress, self._rework = self._inbox.size, (0, 0), None

    def _rework_a_slice(self) -> None:
        self._rework = self._rework or rework(self.roster)
        deadline = time.monotonic() + SLICE_S
        for progress in self._rework:
            self.progress = progress
            if time.monotonic() > deadline:
                return
        self._rework = None

    def _attempt(self, change: Change) -> Reply:
        outcome: list[str] = []
        try:
            self._commit(lambda: outcome.append(change(self._intake)))
        except sqlite3.Error:
            raise
        except Exception as error:
            if not isinstance(error, InputError):
                log.exception("A command failed")
            return Reply(str(error), refused=True)
        return Reply(outcome[0])

    def _commit_steps(self, steps: deque[Step], take: Callable[[Sequence[Step]], None]) -> None:
        try:
            self._commit(lambda: take(steps))
        except sqlite3.Error:
            raise
        except Exception:
            while steps:
                self._commit_alone(steps[0], take)
                steps.popleft()
        steps.clear()

    def _commit_alone(self, step: Step, take: Callable[[Sequence[Step]], None]) -> None:
        try:
            self._commit(lambda: take([step]))
        except sqlite3.Error:
            raise
        except Exception as error:
            log.exception("Could not handle an input")
            name = (step.rig, step.cell) if isinstance(step, Measurement | Reading) else ("", None)
            notice = Notice(
                "fault", f"A fault in bms-prog ({error!a}) kept this from being used: {step!a}"[:2000], *name
            )
            self._commit(lambda: take([notice]))

    def _take_or_park(self, steps: Sequence[Step]) -> None:
        waiting: list[Step] = []
        for step in steps:
            if isinstance(step, Bookmark):
                self.store.set_bookmark(step.key, step.value)
            elif not (waiting or self._must_wait(step)):
                self._intake.add(step)
            elif not isinstance(step, Lull):
                waiting.append(step)
        if waiting:
            self._inbox.add(waiting)
            self.parked += len(waiting)

    def _must_wait(self, step: Step) -> bool:
        if not self._is_behind:
            return False
        if self.parked or not (self.is_ready and self.roster.has_engine) or isinstance(step, Lull):
            return True
        name = (step.rig, step.cell) if isinstance(step, Measurement | Reading | CurveWanted) else None
        return name in self.roster.tests and any(test.stale for test in self.roster.tests[name])

    def _take_parked(self, steps: Sequence[Step]) -> None:
        """A fault on the way may have cost the engine. The steps then stay where they are."""
        if not self._is_engine_busy:
            self._inbox.remove_oldest(len(steps))
            for step in steps:
                if not isinstance(step, Bookmark):
                    self._intake.add(step)
