"""Transactions. When one fails, memory is ahead of the store, so it is thrown away and read again."""

import copy
import logging
import sqlite3
import time
from collections.abc import Callable

from bms_prog.history.counters import Counters
from bms_prog.history.intake import Intake
from bms_prog.history.rework import recover
from bms_prog.history.roster import Roster
from bms_prog.results import Event
from bms_prog.store.cell_test import Name
from bms_prog.store.outbox import Outbox
from bms_prog.store.tables import Store
from bms_prog.store.tally import TallyKeeper
from firmware_bridge.contract.records import InputError

log = logging.getLogger(__name__)


class Transactions:
    """Needs the folder's lock. After a sqlite3.Error the store is as it was, and the call can be repeated."""

    def __init__(
        self, connection: sqlite3.Connection, new_intake: Callable[[Store], Intake], has_kernels: Callable[[], bool]
    ) -> None:
        self.store = Store(connection)
        self.outbox = Outbox(connection)
        self.confirmed: set[int] = set()
        """Rows of the outbox that the next commit removes."""
        self.counters = Counters()
        self._connection = connection
        self._new_intake, self._has_kernels = new_intake, has_kernels
        self._changed: set[Name] = set()
        self._events: list[Event] = []
        self._tally = TallyKeeper(self.store)
        self.loss = self._tally.last.shortfall(self.store)
        """What the store was found to have lost, if anything."""
        self._load()
        if self.loss:
            self._transact(self._report_loss)

    @property
    def roster(self) -> Roster:
        return self._intake.roster

    @property
    def is_current(self) -> bool:
        """Whether the roster holds only what is stored."""
        return not self._is_ahead

    def take_news(self) -> tuple[set[Name], list[Event]]:
        """The cells that changed and the events that were committed since the last call."""
        news = self._changed, self._events
        self._changed, self._events = set(), []
        return news

    def repeat_retained(self) -> None:
        self._commit(lambda: self.outbox.add_retained(self.roster.live_estimates()))

    def remember(self, key: str, value: str | bytes) -> None:
        self._commit(lambda: self.store.set_meta(key, value))

    def tidy(self, checkpoint: bool = False) -> None:
        self._commit(lambda: None, checkpoint)

    def _load(self) -> None:
        self._intake = self._new_intake(self.store)
        self._intake.counters = self.counters
        self.outbox.recount()
        self._is_ahead = False
        self._changed.update(self.roster.tests)

    def _report_loss(self) -> None:
        log.error("%s", self.loss)
        self.store.skip_events_to(self._tally.last.events)
        self.roster.report("fault", self.loss)

    def _commit(self, work: Callable[[], object], checkpoint: bool = False) -> None:
        if self._is_ahead:
            self._load()
        if not self.roster.has_engine and self._has_kernels():
            self._transact(lambda: recover(self.roster))
            self._changed.update(self.roster.tests)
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
            self._intake.save(checkpoint)
            changed = self.roster.save(checkpoint)
            messages = self.roster.take_messages()
            events = [message.body for message in messages if isinstance(message.body, Event)]
            self.store.add_events(self._intake.now, events)
            self.outbox.remove(self.confirmed)
            self.outbox.add(messages)
            self._connection.execute("COMMIT")
        except BaseException as error:
            # A command refused before it touched anything, as for a mistyped name, need not stall the gateway.
            untouched = self._connection.total_changes == written and not (self.roster.changed or self.roster.messages)
            self._is_ahead |= not (isinstance(error, InputError) and untouched)
            self._connection.rollback()
            raise
        if changed or events:
            self._tally.update()
        self.confirmed.clear()
        self._changed.update(test.name for test in changed)
        self._events += events
        self.counters.events += len(events)
        self.counters.commits += 1
