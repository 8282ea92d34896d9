"""Transactions. When one fails, memory is ahead of the store, so it is thrown away and read again."""

import copy
import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterable

import msgspec
from msgspec import Struct

from bms_prog.engine import Settings
from bms_prog.history.arrivals import OnRestart
from bms_prog.history.corrections import Request
from bms_prog.history.counters import Counters
from bms_prog.history.intake import Intake
from bms_prog.history.ledger import Ledger
from bms_prog.results import Event
from bms_prog.store import requests
from bms_prog.store.cell_test import Name
from bms_prog.store.outbox import Message, Outbox
from bms_prog.store.tables import Store
from firmware_bridge.contract.limits import MAX_CELLS
from firmware_bridge.contract.records import InputError, Measurement, Notice, Reading, Record

log = logging.getLogger(__name__)


class Bookmark(Struct, frozen=True):
    key: str
    value: bytes


class Lesson(Struct, frozen=True):
    """Another gateway's summary of a finished cell."""

    gateway: str
    label: str
    payload: bytes


class CurveWanted(Struct, frozen=True):
    rig: str
    cell: str


class Lull(Struct, frozen=True):
    """All input is stored, and has been able to reach us for so long."""

    listening_s: float


Step = Record | Bookmark | Lesson | CurveWanted | Lull


class Recorder:
    """Needs the folder's lock. After a sqlite3.Error the store is as it was, and the call can be repeated."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        settings: Settings,
        *,
        max_cells: int = MAX_CELLS,
        on_restart: OnRestart = "hold",
        on_rebuild: Callable[[], None] = lambda: None,
    ) -> None:
        self.store = Store(connection)
        self.outbox = Outbox(connection)
        self.confirmed: set[int] = set()
        """Rows of the outbox that the next commit removes."""
        self.counters = Counters()
        self._connection = connection
        self._new_intake: Callable[[], Intake] = lambda: Intake(
            Ledger(self.store, settings, max_cells, on_rebuild), on_restart
        )
        self._changed: set[Name] = set()
        self._events: list[Event] = []
        self._is_stale = True
        self._load()

    @property
    def ledger(self) -> Ledger:
        return self._intake.ledger

    @property
    def is_current(self) -> bool:
        """Whether the ledger holds only what is stored."""
        return not self._is_stale

    is_ready = True
    has_work = False

    def work(self) -> None:
        """Do a slice of any long work. So far all of it is done at the start."""

    def record(self, steps: deque[Step]) -> None:
        """Commit the steps, removing each once it is safe. One that trips a fault of ours becomes an event."""
        try:
            self._commit(lambda: self._apply(steps))
        except sqlite3.Error:
            raise
        except Exception:
            while steps:
                self._record_alone(steps[0])
                steps.popleft()
        steps.clear()

    def serve_request(self) -> bool:
        """Carry out the oldest waiting request of a command, if there is one."""
        if not requests.waiting(self._connection):
            return False
        try:
            self._commit(lambda: self._answer(lambda request: requests.Reply(request.apply(self._intake))))
        except sqlite3.Error:
            raise
        except Exception as error:
            if not isinstance(error, InputError):
                log.exception("A command failed")
            refusal = requests.Reply(str(error), refused=True)
            self._commit(lambda: self._answer(lambda _: refusal))
        return True

    def take_news(self) -> tuple[set[Name], list[Event]]:
        """The cells that changed and the events that were committed since the last call."""
        news = self._changed, self._events
        self._changed, self._events = set(), []
        return news

    def repeat_retained(self) -> None:
        self._commit(lambda: self.outbox.add_retained(self.ledger.live_estimates()))

    def remember(self, key: str, value: str | bytes) -> None:
        self._commit(lambda: self.store.set_meta(key, value))

    def tidy(self, checkpoint: bool = False) -> None:
        self._commit(lambda: None, checkpoint)

    def _record_alone(self, step: Step) -> None:
        try:
            self._commit(lambda: self._apply([step]))
        except sqlite3.Error:
            raise
        except Exception as error:
            log.exception("Could not handle an input")
            name = (step.rig, step.cell) if isinstance(step, Measurement | Reading) else ("", None)
            notice = Notice(
                "fault", f"A fault in bms-prog ({error!a}) kept this from being used: {step!a}"[:2000], *name
            )
            self._commit(lambda: self._apply([notice]))

    def _apply(self, steps: Iterable[Step]) -> None:
        intake = self._intake
        for step in steps:
            if isinstance(step, Measurement | Reading | Notice):
                intake.add(step)
            elif isinstance(step, Bookmark):
                self.store.set_bookmark(step.key, step.value)
            elif isinstance(step, Lull):
                intake.lull(step.listening_s)
            elif isinstance(step, Lesson):
                self._learn(step)
            else:
                intake.settle()
                curve = self.ledger.engine.curve(step.rig, step.cell)
                self.ledger.messages.append(Message("curve", step.rig, step.cell, curve))

    def _learn(self, lesson: Lesson) -> None:
        self._intake.settle()
        try:
            self.ledger.learn(lesson.gateway, lesson.label, lesson.payload)
        except InputError as error:
            self._intake.add(Notice("rejected", f"A summary from gateway {lesson.gateway} was refused: {error}", ""))

    def _answer(self, reply_to: Callable[[Request], requests.Reply]) -> None:
        if waiting := requests.waiting(self._connection):
            request_id, request = waiting
            try:
                reply = reply_to(msgspec.msgpack.decode(request, type=Request))
            except msgspec.DecodeError:
                reply = requests.Reply("the running gateway is another version of bms-prog: restart it", refused=True)
            requests.answer(self._connection, request_id, reply)

    def _load(self) -> None:
        self._intake = self._new_intake()
        self._intake.counters = self.counters
        self.outbox.recount()
        self._transact(self.ledger.recover)
        self._is_stale = False
        self._changed.update(self.ledger.tests)

    def _commit(self, work: Callable[[], object], checkpoint: bool = False) -> None:
        if self._is_stale:
            self._load()
        counted = copy.copy(self.counters)
        try:
            self._transact(work, checkpoint)
        except BaseException:
            self.counters = self._intake.counters = counted
            raise

    def _transact(self, work: Callable[[], object], checkpoint: bool = False) -> None:
        self._intake.now = time.time()
        self._connection.execute("BEGIN IMMEDIATE")
        written = self._connection.total_changes
        try:
            work()
            self._intake.save()
            changed = self.ledger.save(checkpoint)
            messages = self.ledger.take_messages()
            events = [message.body for message in messages if isinstance(message.body, Event)]
            self.store.add_events(self._intake.now, events)
            self.outbox.remove(self.confirmed)
            self.outbox.add(messages)
            self._connection.execute("COMMIT")
        except BaseException as error:
            # A command refused before it touched anything, as for a mistyped name, need not stall the gateway.
            untouched = self._connection.total_changes == written and not self.ledger.changed
            self._is_stale |= not (isinstance(error, InputError) and untouched)
            self._connection.rollback()
            raise
        self.confirmed.clear()
        self._changed.update((test.rig, test.cell) for test in changed)
        self._events += events
        self.counters.events += len(events)
        self.counters.commits += 1
