"""Takes records in, the same way for the gateway and for `replay`."""

from msgspec.structs import replace

from bms_prog.history import advice, arrivals, aside, changes
from bms_prog.history.arrivals import Arrival, OnRestart
from bms_prog.history.builders import Builders
from bms_prog.history.counters import Counters
from bms_prog.history.rework import rebuild
from bms_prog.history.roster import Roster
from bms_prog.history.silence import mark_silent
from bms_prog.history.steps import CurveWanted, Lesson, Lull
from bms_prog.store.cell_test import CellTest, Name, among
from bms_prog.store.outbox import Message
from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.records import InputError, Measurement, Notice, Reading, Record
from firmware_bridge.contract.text import encodable


class Intake:
    def __init__(self, roster: Roster, on_restart: OnRestart = "hold") -> None:
        self.roster = roster
        self.counters = Counters()
        self.now = 0.0
        """The wall clock, which the owner sets."""
        self._store = roster.store
        self._on_restart = on_restart
        self.builders = Builders(roster)
        self._late_cycles: dict[int, tuple[CellTest, list[int]]] = {}
        """By test id: those that are stored, but that the engine has yet to see."""

    def add(self, step: Record | Lesson | CurveWanted | Lull) -> None:
        """Input that cannot be used becomes an event."""
        if isinstance(step, Measurement | Reading):
            self._add_data(step)
        elif isinstance(step, Notice):
            self._add_notice(step)
        elif isinstance(step, Lull):
            for finished in self.builders.lull(self.now, step.listening_s):
                self.add(finished)
            mark_silent(self.roster, self.now, step.listening_s, self.builders.last_current)
        elif isinstance(step, Lesson):
            self.settle()
            self._learn(step)
        else:
            self.settle()
            curve = self.roster.engine.curve(step.rig, step.cell)
            self.roster.messages.append(Message("curve", step.rig, step.cell, curve))

    def settle(self) -> None:
        """Rebuild the cells that took late cycles. A run of them shares one rebuild, or a backfill is quadratic."""
        while self._late_cycles:
            test, cycles = self._late_cycles.pop(next(iter(self._late_cycles)))
            rebuild(self.roster, test)
            if test.state != "live":
                continue
            for _ in cycles[1:]:
                self.roster.announce(test)
            for cycle in cycles:
                message = f"Cycle {cycle} came after cycle {test.last_cycle} and took its place in the history."
                self.roster.report("late", message, test.rig, test.cell, cycle)

    def save(self, checkpoint: bool) -> None:
        self.settle()
        self.builders.save(states=checkpoint)

    def adopt(self, measurement: Measurement) -> None:
        """One that was kept aside."""
        self._place(self.roster.live[measurement.rig, measurement.cell], measurement)

    def insert_late(self, test: CellTest, measurement: Measurement) -> None:
        late = _renumbered(test, measurement)
        self.roster.insert(test, late)
        self._late_cycles.setdefault(test.id, (test, []))[1].append(late.cycle)
        self.counters.measurements += 1
        self.counters.late += 1

    def _add_data(self, record: Measurement | Reading) -> None:
        try:
            if isinstance(record, Measurement):
                self._add_measurement(check_measurement(record))
            else:
                self.counters.readings += 1
                for finished in self.builders.add(record, self.now):
                    self.add(finished)
        except InputError as error:
            self._add_notice(Notice("rejected", str(error), record.rig, record.cell, record.cycle))

    def _learn(self, lesson: Lesson) -> None:
        roster = self.roster
        try:
            roster.must_checkpoint |= roster.lessons.learn(roster.engine, lesson.gateway, lesson.label, lesson.payload)
        except InputError as error:
            self._add_notice(Notice("rejected", f"A summary from gateway {lesson.gateway} was refused: {error}", ""))

    def _add_measurement(self, measurement: Measurement) -> None:
        name = (measurement.rig, measurement.cell)
        test = self.roster.live.get(name)
        has_past = test is None or test.number > 1
        if has_past and self._was_in_ended_test(name, test, measurement):
            self.counters.repeats += 1
        elif has_past and self._join_retired(name, test, measurement):
            pass
        elif test := self.roster.live.get(name) or self._resumed_import(name, measurement):
            self._place(test, measurement)
        else:
            self.settle()
            self.roster.begin(measurement, self.now)
            self.counters.measurements += 1
            self._note_retired_predecessor(name, measurement)

    def _join_retired(self, name: Name, live: CellTest | None, measurement: Measurement) -> bool:
        namesakes = self.roster.tests.get(name, [])
        retired = next((test for test in reversed(namesakes) if test.state == "retired" and not test.is_empty), None)
        if retired is None:
            return False
        if live and measurement.cycle > live.last_cycle and arrivals.is_copy(self._store, live, retired):
            self.settle()
            changes.remove_copy(self, live)
            live = None
        if not arrivals.goes_on_from(self._store, retired, live, measurement):
            return False
        self.insert_late(retired, measurement)
        if not retired.ran_on and live is None:
            retired.ran_on = True
            shown = next(shown for shown, test in among(namesakes) if test is retired)
            self.roster.report(
                "correction", advice.joined_retired(retired, shown, measurement), *name, measurement.cycle
            )
        return True

    def _note_retired_predecessor(self, name: Name, measurement: Measurement) -> None:
        *earlier, _ = self.roster.tests[name]
        if earlier and earlier[-1].state == "retired" and measurement.cycle > earlier[-1].last_cycle >= 0:
            self.roster.report(
                "correction", advice.after_retirement(earlier[-1], measurement), *name, measurement.cycle
            )

    def _place(self, test: CellTest, measurement: Measurement) -> None:
        arrival = arrivals.judge(self._store, test, measurement)
        if arrival is Arrival.NEXT:
            self.settle()
            self.roster.append(test, _renumbered(test, measurement), self.now)
            aside.end_run(self.roster, test)
            self.counters.measurements += 1
            return
        if arrival is Arrival.REPEAT:
            self.counters.repeats += 1
            return
        test.hear(self.now)
        self.roster.touch(test)
        if arrival is Arrival.LATE:
            self.insert_late(test, measurement)
        elif arrival is Arrival.AFTER_SLIP:
            self._exclude_slip(test, measurement)
            self._place(test, measurement)
        else:
            self.settle()
            self._keep_aside(test, measurement, arrival)

    def _exclude_slip(self, test: CellTest, measurement: Measurement) -> None:
        self.settle()
        self.roster.report("correction", advice.slip(test, measurement), test.rig, test.cell, test.last_cycle)
        changes.set_excluded(self, test, [test.last_cycle], True)

    def _keep_aside(self, test: CellTest, measurement: Measurement, arrival: Arrival) -> None:
        was_restarted = test.restarted
        if arrival is Arrival.RESTART and (first := arrivals.mistaken_for_late(self._store, test, measurement)):
            self._store.remove_measurement(test, first.cycle)
            test.survey(self._store.record(test))
            rebuild(self.roster, test)
            aside.put(self.roster, test, first, arrival)
        aside.put(self.roster, test, measurement, arrival)
        if arrival is Arrival.RESENT:
            self.counters.repeats += 1
            return
        if arrival is Arrival.RESTART and self._on_restart != "hold":
            self._resolve_restart(test)
            return
        self.counters.kept_aside += 1
        test.last_rejected = self.now
        if arrival is not Arrival.RESTART:
            stored = self._store.measurement(test, measurement.cycle + test.offsets[-1])
            self.roster.report("conflict", advice.conflict(measurement, stored), *test.name, measurement.cycle)
        elif not was_restarted:
            self.roster.report("restart", advice.restart(test, measurement), *test.name, measurement.cycle)

    def _resolve_restart(self, test: CellTest) -> None:
        message = f"The cycle counter restarted after cycle {test.last_cycle}. As configured, "
        if self._on_restart == "new-test":
            self.roster.report("restart", message + "a new test begins.", test.rig, test.cell)
            changes.start_new_test(self, test)
        else:
            self.roster.report("restart", message + "the test continues.", test.rig, test.cell)
            changes.continue_test(self, test)

    def _add_notice(self, notice: Notice) -> None:
        if notice.kind == "rejected":
            self.counters.rejected += 1
            if test := self.roster.live.get((notice.rig, notice.cell or "")):
                test.rejected += 1
                test.last_rejected = self.now
                self.roster.touch(test)
        cell = encodable(notice.cell) if notice.cell else None
        self.roster.report(notice.kind, encodable(notice.message), notice.rig, cell, notice.cycle)

    def _was_in_ended_test(self, name: Name, live: CellTest | None, measurement: Measurement) -> bool:
        ended = (test for test in self.roster.tests.get(name, ()) if test is not live and test.state != "removed")
        return any(arrivals.belongs_to_ended(self._store, test, live, measurement) for test in ended)

    def _resumed_import(self, name: Name, measurement: Measurement) -> CellTest | None:
        """An imported history whose cell turns out to be still running comes back to the rack."""
        tests = self.roster.tests.get(name)
        if not tests or (test := tests[-1]).state != "imported" or measurement.cycle <= test.last_cycle:
            return None
        self.settle()
        changes.reopen(self, test)
        return test


def _renumbered(test: CellTest, measurement: Measurement) -> Measurement:
    offset = test.offsets[-1]
    return replace(measurement, cycle=measurement.cycle + offset) if offset else measurement
