"""Every test and its latest estimate, with the stored records and the engine kept in step.

The engine's stored state is a checkpoint plus the measurements that arrived after it. So any change other than a
plain next cycle must be checkpointed in its own transaction, or else mark its test stale: see rework.py.
"""

from collections.abc import Iterator

import msgspec

from bms_prog.engine import Engine, Settings
from bms_prog.history.describing import StoredSheet, stored_sheet
from bms_prog.history.lessons import Lessons
from bms_prog.history.sheet import CellSheet
from bms_prog.results import Estimate, Event, Update
from bms_prog.store.cell_test import CellTest, Name, State, current
from bms_prog.store.outbox import Message
from bms_prog.store.standing import misspelling_hint
from bms_prog.store.tables import Store
from bms_prog.store.traits import Traits, without
from firmware_bridge.contract.limits import MAX_CELLS
from firmware_bridge.contract.records import InputError, Measurement

CHECKPOINT_EVERY = 10_000
"""Measurements between checkpoints: rare enough for an SD card, and few enough to replay in about a second."""

_PARTS_AT_ONCE = 100
"""Of a checkpoint. A large rack's would not fit into memory beside the engine."""
_NO_PART_IN_FORECASTS = ("group", "spec_cycles")


class Roster:
    def __init__(self, store: Store, settings: Settings, max_cells: int = MAX_CELLS) -> None:
        """The engine is empty until `recover`, which must come before any change unless the store is new."""
        self.store = store
        self.engine = Engine(settings)
        self.settings = settings
        self.max_cells = max_cells
        self.tests = store.tests()
        self.by_id = {test.id: test for tests in self.tests.values() for test in tests}
        self.live = {test.name: test for test in self.by_id.values() if test.state == "live"}
        self.estimates = store.estimates()
        self.stored_sheet = stored_sheet(store)
        self.sheet = CellSheet(self.stored_sheet.rows)
        self.messages: list[Message] = []
        self.lessons = Lessons(store, self.messages.append)
        self.changed: dict[int, CellTest] = {}
        self.has_engine = False
        """Only then may it be asked or saved."""
        self.is_rework_due = self._was_rework_due = store.is_rework_due()
        self.must_checkpoint = False
        self.unsaved_updates = 0
        self._last_test_id = max(self.by_id, default=0)

    def open_test(self, name: Name, state: State = "live") -> CellTest:
        if state == "live":
            self.check_room(name)
        self._last_test_id += 1
        test = self._next_test(name, self._last_test_id)
        self.tests.setdefault(name, []).append(test)
        self.by_id[test.id] = test
        self.set_state(test, state)
        return test

    def check_room(self, name: Name) -> None:
        if name not in self.live and len(self.live) >= self.max_cells:
            raise InputError(
                f"this gateway already follows its limit of {self.max_cells:,} cells: retire some, or raise max_cells"
            )

    def set_state(self, test: CellTest, state: State) -> None:
        """Move a test into or out of the live rack. It must then be worked out again, unless it is empty."""
        if state == "live":
            self.live[test.name] = test
        elif self.live.get(test.name) is test:
            del self.live[test.name]
            self.engine.rebuild(*test.name, [])
            self.messages.append(Message("rul", *test.name, None))
            self.must_checkpoint = True
        test.state = state
        self.touch(test)

    def touch(self, test: CellTest) -> None:
        self.changed[test.id] = test

    def begin(self, measurement: Measurement, now: float) -> None:
        """The first measurement under a name with no live test. If it is refused, no test is left behind."""
        name = (measurement.rig, measurement.cell)
        self.check_room(name)
        update = self.forecast(self._next_test(name, 0), measurement)
        self._record(self.open_test(name), measurement, update, now)

    def append(self, test: CellTest, measurement: Measurement, now: float) -> None:
        self._record(test, measurement, self.forecast(test, measurement), now)

    def forecast(self, test: CellTest, measurement: Measurement) -> Update:
        is_first = self.engine.estimate(test.rig, test.cell) is None
        return self.engine.update(test.described(measurement, is_first))

    def insert(self, test: CellTest, measurement: Measurement, import_id: int | None = None) -> None:
        """Store a cycle anywhere in the record. The test must then be worked out again."""
        self.store.add_measurement(test, measurement, import_id=import_id)
        test.cover(measurement)

    def mark_stale(self, test: CellTest, forecasts: bool = False, is_due: bool = True) -> None:
        """Have it worked out again after this transaction. Unless `is_due`, more changes are to come first."""
        if not test.stale:
            test.was_over = test.id in self.estimates and self.estimates[test.id].status == "end_of_life"
        test.stale = "forecasts" if forecasts else test.stale or "flags"
        self.is_rework_due |= is_due
        self.touch(test)

    def restate(self, test: CellTest, before: Traits, after: Traits, is_due: bool = True) -> None:
        """What is stated of a test has changed. Past forecasts under another rating or type would mislead."""
        self.touch(test)
        if before != after and not test.is_empty:
            matters = without(before, _NO_PART_IN_FORECASTS) != without(after, _NO_PART_IN_FORECASTS)
            self.mark_stale(test, matters, is_due)

    def use_sheet(self, sheet: StoredSheet) -> int:
        """Gives how many tests it changes."""
        self.stored_sheet, self.sheet = sheet, CellSheet(sheet.rows)
        self.store.set_meta("sheet", msgspec.json.encode(sheet))
        return sum(self.follow_sheet(current(namesakes)) for namesakes in self.tests.values())

    def follow_sheet(self, test: CellTest) -> bool:
        """A row describes the cell that is on the channel now. One that has left it, or seems to, keeps its values."""
        before, after = test.sheet, self.sheet.values_for(*test.name)
        follows = not test.restarted if test.state == "live" else test.state == "imported" and bool(after)
        if not follows or before == after:
            return False
        test.sheet = after
        self.restate(test, before, after)
        return True

    def announce(self, test: CellTest) -> None:
        self.messages.append(Message("rul", test.rig, test.cell, self.estimates.get(test.id)))

    def report(self, kind: str, message: str, rig: str = "", cell: str | None = None, cycle: int | None = None) -> None:
        event = Event(rig=rig, cell=cell, cycle=cycle, kind=kind, message=message)
        self.messages.append(Message("event", rig, cell, event))

    def live_estimates(self) -> Iterator[Estimate]:
        return (self.estimates[test.id] for test in self.live.values() if test.id in self.estimates)

    def take_messages(self) -> list[Message]:
        messages = self.messages.copy()
        self.messages.clear()
        return messages

    def save(self, checkpoint: bool = False) -> list[CellTest]:
        """Write what is still only in memory, ahead of a commit. Gives the tests that changed."""
        changed, self.changed = list(self.changed.values()), {}
        self.store.save_tests((test, self.estimates.get(test.id)) for test in changed)
        if self.is_rework_due != self._was_rework_due:
            self._was_rework_due = self.is_rework_due
            self.store.set_meta("rework", self.is_rework_due)
        if self.has_engine and (checkpoint or self.must_checkpoint or self.unsaved_updates >= CHECKPOINT_EVERY):
            while parts := self.engine.checkpoint(_PARTS_AT_ONCE):
                self.store.save_engine_parts(parts)
            self.store.set_meta("checkpoint", self.store.last_arrival())
            self.unsaved_updates, self.must_checkpoint = 0, False
        return changed

    def _next_test(self, name: Name, test_id: int) -> CellTest:
        number = len(self.tests.get(name, ())) + 1
        return CellTest(id=test_id, rig=name[0], cell=name[1], number=number, sheet=self.sheet.values_for(*name))

    def _record(self, test: CellTest, measurement: Measurement, update: Update, now: float) -> None:
        estimate, before = update.estimate, self.estimates.get(test.id)
        self.store.add_measurement(test, measurement, estimate)
        for cycle, kind in update.revised:
            self.store.set_kind(test, cycle, kind)
        is_slow = any(each and each.cycle_kind != "ageing" for each in (before, estimate))
        test.keep_pace(measurement, now, is_slow)
        test.cover(measurement)
        self.estimates[test.id] = estimate
        self.touch(test)
        self.unsaved_updates += 1
        self.announce(test)
        for event in update.events:
            self.messages.append(Message("event", test.rig, test.cell, event))
        if before is None and (hint := misspelling_hint(estimate.cell_type, self.lessons.spellings)):
            self.report("hint", hint, *test.name, estimate.cycle)
        finished = estimate.status == "end_of_life"
        if finished != (before is not None and before.status == "end_of_life"):
            self.lessons.share(test.label, self.engine.summary(*test.name) if finished else None)
