"""Takes records in, the same way for the gateway and for `replay`."""

import itertools

from msgspec.structs import replace

from bms_prog.history import advice, arrivals
from bms_prog.history.arrivals import Arrival, OnRestart
from bms_prog.history.builders import Builders
from bms_prog.history.counters import Counters
from bms_prog.history.ledger import Ledger
from bms_prog.store.cell_test import AsideRun, CellTest, Name
from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.records import InputError, Measurement, Notice, Reading, Record
from firmware_bridge.contract.text import encodable


class Intake:
    def __init__(self, ledger: Ledger, on_restart: OnRestart = "hold") -> None:
        self.ledger = ledger
        self.counters = Counters()
        self.now = 0.0
        """The wall clock, which the owner sets."""
        self._store = ledger.store
        self._on_restart = on_restart
        self._builders = Builders(ledger)
        self._late_cycles: dict[int, tuple[CellTest, list[int]]] = {}
        """By test id: those that are stored, but that the engine has yet to see."""

    def add(self, record: Record) -> None:
        """Input that cannot be used becomes an event."""
        try:
            if isinstance(record, Measurement):
                self._add_measurement(record)
            elif isinstance(record, Reading):
                self.counters.readings += 1
                for finished in self._builders.add(record, self.now):
                    self.add(finished)
            else:
                self._add_notice(record)
        except InputError as error:
            self._add_notice(Notice("rejected", str(error), record.rig, record.cell, record.cycle))

    def lull(self, listening_s: float) -> None:
        for finished in self._builders.lull(self.now, listening_s):
            self.add(finished)

    def settle(self) -> None:
        """Rebuild the cells that took late cycles. A run of them shares one rebuild, or a backfill is quadratic."""
        while self._late_cycles:
            test, cycles = self._late_cycles.pop(next(iter(self._late_cycles)))
            self.ledger.rebuild(test)
            for _ in cycles[1:]:
                self.ledger.announce(test)
            for cycle in cycles:
                message = f"Cycle {cycle} came after cycle {test.last_cycle} and took its place in the history."
                self.ledger.report("late", message, test.rig, test.cell, cycle)

    def save(self) -> None:
        self.settle()
        self._builders.save()

    def retire(self, test: CellTest) -> None:
        if test.state == "live":
            self._builders.drop((test.rig, test.cell))
        self._end(test)

    def reopen(self, test: CellTest) -> None:
        self.ledger.check_room((test.rig, test.cell))
        self.ledger.set_state(test, "live")
        self.ledger.rebuild(test)

    def start_new_test(self, test: CellTest) -> int:
        """End a test and open the next with what its restarted counter sent. Gives how many cycles that was."""
        adopted = self._take_aside(test) if test.restarted else []
        if not adopted:
            self._builders.drop((test.rig, test.cell))
        self._end(test)
        self.ledger.open_test((test.rig, test.cell))
        for measurement in adopted:
            self._adopt(measurement)
        return len(adopted)

    def split(self, test: CellTest, cycle: int) -> None:
        """End a test just before a stored cycle, which was a new cell's first."""
        self.ledger.set_state(test, "retired")
        new = self.ledger.open_test((test.rig, test.cell))
        new.offsets, new.last_seen, new.interval_s = test.offsets[-1:], test.last_seen, test.interval_s
        self._store.split(test, cycle, new)
        test.aside_run = None
        for part in (test, new):
            part.survey(self._store.record(part))
            self.ledger.rebuild(part)

    def continue_test(self, test: CellTest) -> int:
        """Number what was kept aside, and all that follows, on from the record's end. Gives how many were adopted."""
        adopted = self._take_aside(test)
        for measurement in adopted:
            if not self._is_beyond_record(test, measurement):
                free = next(n for n in itertools.count(test.last_cycle + 1) if not self._store.measurement(test, n))
                test.offsets += (free - measurement.cycle,)
            self._adopt(measurement)
        return len(adopted)

    def dismiss_restart(self, test: CellTest) -> int:
        """It was no restart: what repeats a stored cycle stays aside, and the rest joins the record."""
        adopted = 0
        for measurement in self._take_aside(test):
            if self._stored_at(test, measurement):
                self._store.put_aside(test, measurement, adoptable=False)
                test.kept_aside += 1
                continue
            adopted += 1
            if self._is_beyond_record(test, measurement):
                self._adopt(measurement)
            else:
                self._insert_late(test, measurement)
        return adopted

    def _add_measurement(self, measurement: Measurement) -> None:
        name = (measurement.rig, measurement.cell)
        test = self.ledger.live.get(name)
        if test is None:
            self.settle()
        if (test is None or test.number > 1) and self._was_in_ended_test(name, test, measurement):
            self.counters.repeats += 1
        elif test := test or self._resumed_import(name, measurement):
            self._place(test, measurement)
        else:
            self.ledger.begin(measurement, self.now)
            self.counters.measurements += 1
            self._note_retired_predecessor(name, measurement)

    def _note_retired_predecessor(self, name: Name, measurement: Measurement) -> None:
        *earlier, _ = self.ledger.tests[name]
        if earlier and earlier[-1].state == "retired" and measurement.cycle > earlier[-1].last_cycle >= 0:
            self.ledger.report(
                "correction", advice.after_retirement(earlier[-1], measurement), *name, measurement.cycle
            )

    def _place(self, test: CellTest, measurement: Measurement) -> None:
        arrival = arrivals.judge(self._store, test, measurement)
        if arrival is Arrival.NEXT:
            self.settle()
            self.ledger.append(test, _renumbered(test, measurement), self.now)
            self._end_aside_run(test)
            self.counters.measurements += 1
            return
        if arrival is Arrival.REPEAT:
            self.counters.repeats += 1
            return
        check_measurement(measurement)
        test.last_seen = self.now
        self.ledger.changed[test.id] = test
        if arrival is Arrival.LATE:
            self._insert_late(test, measurement)
        elif arrival is Arrival.AFTER_SLIP:
            self._exclude_slip(test, measurement)
            self._place(test, measurement)
        else:
            self.settle()
            self._keep_aside(test, measurement, arrival)

    def _insert_late(self, test: CellTest, measurement: Measurement) -> None:
        late = _renumbered(test, measurement)
        self.ledger.insert(test, late)
        self._late_cycles.setdefault(test.id, (test, []))[1].append(late.cycle)
        self.counters.measurements += 1
        self.counters.late += 1

    def _exclude_slip(self, test: CellTest, measurement: Measurement) -> None:
        self.settle()
        self.ledger.report("correction", advice.slip(test, measurement), test.rig, test.cell, test.last_cycle)
        self.ledger.set_excluded(test, [test.last_cycle], True)

    def _end_aside_run(self, test: CellTest) -> None:
        if test.aside_run and test.aside_run.is_resent:
            self._take_aside(test)
        test.aside_run = None

    def _join_aside_run(self, test: CellTest, measurement: Measurement, arrival: Arrival) -> None:
        run = test.aside_run
        if run and (run.is_restart or measurement.cycle > run.last_cycle):
            self._store.put_aside(test, measurement, adoptable=True)
            run.last_cycle, run.length = measurement.cycle, run.length + 1
        else:
            self._end_aside_run(test)
            first_id = self._store.put_aside(test, measurement, adoptable=True)
            run = test.aside_run = AsideRun(first_id, measurement.cycle, is_resent=True)
        run.is_restart = arrival is Arrival.RESTART
        run.is_resent &= arrival is Arrival.RESENT

    def _keep_aside(self, test: CellTest, measurement: Measurement, arrival: Arrival) -> None:
        if arrival is Arrival.RESTART and (first := arrivals.mistaken_for_late(self._store, test, measurement)):
            self._store.remove_measurement(test, first.cycle)
            test.survey(self._store.record(test))
            self.ledger.rebuild(test)
            self._join_aside_run(test, first, arrival)
            test.kept_aside += 1
        if arrival is Arrival.CONFLICT:
            self._store.put_aside(test, measurement, adoptable=False)
        else:
            self._join_aside_run(test, measurement, arrival)
        test.kept_aside += 1
        if arrival is Arrival.RESENT:
            self.counters.repeats += 1
            return
        if arrival is Arrival.RESTART and self._on_restart != "hold":
            self._resolve_restart(test)
            return
        self.counters.kept_aside += 1
        test.last_rejected = self.now
        if arrival is Arrival.RESTART:
            kind, message = "restart", advice.restart(test, measurement)
        else:
            kind, message = "conflict", advice.conflict(measurement, self._stored_at(test, measurement))
        self.ledger.report(kind, message, test.rig, test.cell, measurement.cycle)

    def _resolve_restart(self, test: CellTest) -> None:
        message = f"The cycle counter restarted after cycle {test.last_cycle}. As configured, "
        if self._on_restart == "new-test":
            self.ledger.report("restart", message + "a new test begins.", test.rig, test.cell)
            self.start_new_test(test)
        else:
            self.ledger.report("restart", message + "the test continues.", test.rig, test.cell)
            self.continue_test(test)

    def _add_notice(self, notice: Notice) -> None:
        if notice.kind == "rejected":
            self.counters.rejected += 1
            if test := self.ledger.live.get((notice.rig, notice.cell or "")):
                test.rejected += 1
                test.last_rejected = self.now
                self.ledger.changed[test.id] = test
        cell = encodable(notice.cell) if notice.cell else None
        self.ledger.report(notice.kind, encodable(notice.message), notice.rig, cell, notice.cycle)

    def _was_in_ended_test(self, name: Name, live: CellTest | None, measurement: Measurement) -> bool:
        ended = (test for test in self.ledger.tests.get(name, ()) if test is not live)
        return any(arrivals.belongs_to_ended(self._store, test, live, measurement) for test in ended)

    def _resumed_import(self, name: Name, measurement: Measurement) -> CellTest | None:
        """An imported history whose cell turns out to be still running comes back to the rack."""
        tests = self.ledger.tests.get(name)
        if not tests or (test := tests[-1]).state != "imported" or measurement.cycle <= test.last_cycle:
            return None
        self.reopen(test)
        return test

    def _end(self, test: CellTest) -> None:
        test.aside_run = None
        self.ledger.set_state(test, "retired")
        self.ledger.rebuild(test)

    def _take_aside(self, test: CellTest) -> list[Measurement]:
        taken = self._store.take_aside(test, test.aside_run.first_id) if test.aside_run else []
        test.kept_aside -= len(taken)
        test.aside_run = None
        self.ledger.changed[test.id] = test
        return taken

    def _adopt(self, measurement: Measurement) -> None:
        self._place(self.ledger.live[measurement.rig, measurement.cell], measurement)

    def _is_beyond_record(self, test: CellTest, measurement: Measurement) -> bool:
        return measurement.cycle + test.offsets[-1] > test.last_cycle and not self._stored_at(test, measurement)

    def _stored_at(self, test: CellTest, measurement: Measurement) -> Measurement | None:
        return self._store.measurement(test, measurement.cycle + test.offsets[-1])


def _renumbered(test: CellTest, measurement: Measurement) -> Measurement:
    offset = test.offsets[-1]
    return replace(measurement, cycle=measurement.cycle + offset) if offset else measurement
