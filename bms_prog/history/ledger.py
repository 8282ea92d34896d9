"""Keeps the stored records and the engine in step.

The engine's stored state is a checkpoint plus the measurements that arrived after it. So any change other than a
plain next cycle must be checkpointed in its own transaction; `save` sees to that.
"""

import logging
from collections.abc import Callable, Iterable, Iterator

import msgspec
from msgspec.structs import replace

from bms_prog.engine import Engine, Settings
from bms_prog.results import Estimate, Event, Summary, Update
from bms_prog.store.cell_test import CellTest, Name, State, current
from bms_prog.store.outbox import Message
from bms_prog.store.tables import OWN, Store
from firmware_bridge.contract.limits import MAX_CELLS
from firmware_bridge.contract.records import InputError, Measurement

log = logging.getLogger(__name__)

CHECKPOINT_EVERY = 10_000
"""Measurements between checkpoints: rare enough for an SD card, and few enough to replay in about a second."""

_ENDED_RIG = "ended tests"
"""An ended test passes through the engine under this rig and its label, since a live one may hold its name."""


class Ledger:
    def __init__(
        self,
        store: Store,
        settings: Settings,
        max_cells: int = MAX_CELLS,
        on_rebuild: Callable[[], None] = lambda: None,
    ) -> None:
        """`settings` take effect in `recover`, which must come next unless the store is new."""
        self.store = store
        self.engine = Engine(settings)
        self.max_cells = max_cells
        self.tests = store.tests()
        self.live = {name: test for name, tests in self.tests.items() if (test := current(tests)).state == "live"}
        self.estimates = store.estimates()
        self.messages: list[Message] = []
        self.changed: dict[int, CellTest] = {}
        self.settings = settings
        self._on_rebuild = on_rebuild
        self._last_test_id = max((tests[-1].id for tests in self.tests.values()), default=0)
        self._unsaved_updates = 0
        self._must_checkpoint = False

    def recover(self) -> None:
        """Bring the engine to where it was, or build it anew if it or its settings have changed."""
        if self.store.meta("stamp") == self.engine.stamp:
            try:
                self._resume()
            except (InputError, KeyError) as error:
                log.warning("The saved state of the estimators cannot be used: %s", error)
            else:
                return
        self._start_over()

    def open_test(self, name: Name, state: State = "live") -> CellTest:
        if state == "live":
            self.check_room(name)
        earlier = self.tests.setdefault(name, [])
        self._last_test_id += 1
        test = CellTest(id=self._last_test_id, rig=name[0], cell=name[1], number=len(earlier) + 1)
        earlier.append(test)
        self.set_state(test, state)
        return test

    def check_room(self, name: Name) -> None:
        if name not in self.live and len(self.live) >= self.max_cells:
            raise InputError(
                f"this gateway already follows its limit of {self.max_cells:,} cells: retire some, or raise max_cells"
            )

    def set_state(self, test: CellTest, state: State) -> None:
        """Move a test into or out of the live rack. `rebuild` must follow unless it is empty."""
        name = (test.rig, test.cell)
        if state == "live":
            self.live[name] = test
        elif self.live.get(name) is test:
            del self.live[name]
            self.engine.rebuild(*name, [])
            self.messages.append(Message("rul", *name, None))
            self._must_checkpoint = True
        test.state = state
        self.changed[test.id] = test

    def begin(self, measurement: Measurement, now: float) -> None:
        """The first measurement under a name with no live test. If it is refused, no test is left behind."""
        name = (measurement.rig, measurement.cell)
        self.check_room(name)
        update = self.engine.update(measurement)
        self._record(self.open_test(name), measurement, update, now)

    def append(self, test: CellTest, measurement: Measurement, now: float) -> None:
        self._record(test, measurement, self.engine.update(test.corrected(measurement)), now)

    def insert(self, test: CellTest, measurement: Measurement) -> None:
        """Store a cycle anywhere in the record. `rebuild` must follow."""
        self.store.add_measurement(test, measurement)
        test.cover(measurement)

    def set_excluded(self, test: CellTest, cycles: Iterable[int], excluded: bool) -> None:
        for cycle in cycles:
            self.store.set_excluded(test, cycle, excluded)
        test.survey(self.store.record(test))
        self.rebuild(test)

    def rebuild(self, test: CellTest) -> None:
        """Run a test's whole record through the engine again."""
        self._on_rebuild()
        self._must_checkpoint = True
        history = list(test.usable(self.store.record(test)))
        self._forget_lesson(test.label)
        if test.state == "live":
            updates = self.engine.rebuild(test.rig, test.cell, history)
            finished = bool(updates) and updates[-1].estimate.status == "end_of_life"
            summary = self.engine.summary(test.rig, test.cell) if finished else None
        else:
            updates, summary = self._pass_through(test, history)
        self.store.revise(test, (update.estimate for update in updates))
        self.estimates.pop(test.id, None)
        if updates:
            self.estimates[test.id] = replace(updates[-1].estimate, rig=test.rig, cell=test.cell)
        if test.state == "live":
            self.announce(test)
        self._share(test, summary)
        self.changed[test.id] = test

    def announce(self, test: CellTest) -> None:
        self.messages.append(Message("rul", test.rig, test.cell, self.estimates.get(test.id)))

    def report(self, kind: str, message: str, rig: str = "", cell: str | None = None, cycle: int | None = None) -> None:
        event = Event(rig=rig, cell=cell, cycle=cycle, kind=kind, message=message)
        self.messages.append(Message("event", rig, cell, event))

    def learn(self, gateway: str, label: str, payload: bytes) -> None:
        """Take in another gateway's summary; an empty payload withdraws it. Our own under that label goes first."""
        known = self.store.summaries_of(label)
        if known.get(gateway, b"") == payload or OWN in known:
            return
        if payload and not known and self.store.summary_count() >= MAX_CELLS:
            raise InputError(f"the fleet already holds its limit of {MAX_CELLS:,} finished cells")
        others = [summary for source, summary in known.items() if source != gateway]
        if payload or others:
            self.engine.learn(label, _decode_summary(payload or others[0]))
        else:
            self.engine.unlearn(label)
        self.store.set_summary(gateway, label, payload)
        self._must_checkpoint = True

    def live_estimates(self) -> Iterator[Estimate]:
        return (self.estimates[test.id] for test in self.live.values() if test.id in self.estimates)

    def take_messages(self) -> list[Message]:
        messages, self.messages = self.messages, []
        return messages

    def save(self, checkpoint: bool = False) -> list[CellTest]:
        """Write what is still only in memory, ahead of a commit. Gives the tests that changed."""
        changed, self.changed = list(self.changed.values()), {}
        self.store.save_tests((test, self.estimates.get(test.id)) for test in changed)
        if checkpoint or self._must_checkpoint or self._unsaved_updates >= CHECKPOINT_EVERY:
            self.store.save_engine_parts(self.engine.checkpoint())
            self.store.set_meta("checkpoint", self.store.last_arrival())
            self._unsaved_updates, self._must_checkpoint = 0, False
        return changed

    def _record(self, test: CellTest, measurement: Measurement, update: Update, now: float) -> None:
        estimate, before = update.estimate, self.estimates.get(test.id)
        self.store.add_measurement(test, measurement, estimate)
        test.keep_pace(measurement, now)
        test.cover(measurement)
        self.estimates[test.id] = estimate
        self.changed[test.id] = test
        self._unsaved_updates += 1
        self.messages.append(Message("rul", test.rig, test.cell, estimate))
        for event in update.events:
            self.messages.append(Message("event", test.rig, test.cell, event))
        finished = estimate.status == "end_of_life"
        if finished != (before is not None and before.status == "end_of_life"):
            self._share(test, self.engine.summary(test.rig, test.cell) if finished else None)

    def _pass_through(self, test: CellTest, history: list[Measurement]) -> tuple[list[Update], Summary | None]:
        if not history:
            return [], None
        alias = (_ENDED_RIG, test.label)
        updates = self.engine.rebuild(*alias, [replace(cycle, rig=alias[0], cell=alias[1]) for cycle in history])
        if not test.teaches:
            self.engine.rebuild(*alias, [])
            return updates, None
        summary = self.engine.summary(*alias)
        self.engine.retire(*alias, test.label)
        return updates, summary

    def _forget_lesson(self, label: str) -> None:
        """A test's own record replaces whatever the fleet had under its label."""
        self.engine.unlearn(label)
        for gateway in self.store.summaries_of(label).keys() - {OWN}:
            self.store.set_summary(gateway, label, b"")

    def _share(self, test: CellTest, summary: Summary | None) -> None:
        message = Message("summary", "", test.label, summary)
        if self.store.summaries_of(test.label).get(OWN, b"") != (payload := message.payload()):
            self.store.set_summary(OWN, test.label, payload)
            self.messages.append(message)

    def _resume(self) -> None:
        self.engine = Engine.restore(self.settings, self.store.engine_parts())
        by_id = {test.id: test for test in self.live.values()}
        for test, measurement in self.store.arrivals_after(self.store.meta("checkpoint", 0), by_id):
            self.engine.update(test.corrected(measurement))
            self._unsaved_updates += 1

    def _start_over(self) -> None:
        if stored := self.store.last_arrival():
            log.info("The estimators or their settings changed: going through %s stored measurements", f"{stored:,}")
        self.engine = Engine(self.settings)
        self.store.clear_engine_parts()
        for gateway, label, summary in list(self.store.summaries()):
            if gateway != OWN:
                self._relearn(gateway, label, summary)
        tests = [test for tests in self.tests.values() for test in tests if not test.is_empty]
        for test in sorted(tests, key=self._teachers_first):
            self.rebuild(test)
        self.store.set_meta("stamp", self.engine.stamp)
        self.store.set_meta("settings", msgspec.json.encode(self.settings))
        self._must_checkpoint = True

    def _relearn(self, gateway: str, label: str, summary: bytes) -> None:
        try:
            self.engine.learn(label, _decode_summary(summary))
        except InputError:
            self.store.set_summary(gateway, label, b"")

    def _teachers_first(self, test: CellTest) -> tuple[bool, int]:
        estimate = self.estimates.get(test.id)
        return test.state == "live" and not (estimate and estimate.status == "end_of_life"), test.id


def stored_settings(store: Store) -> Settings:
    """Those of the gateway that last ran on this store."""
    return msgspec.json.decode(store.meta("settings", b"{}"), type=Settings)


def _decode_summary(payload: bytes) -> Summary:
    try:
        return msgspec.json.decode(payload, type=Summary)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a summary of a cell: {error}") from None
