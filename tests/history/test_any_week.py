"""Whatever a lab does, in whatever order and with kills in between, no measurement is lost and no fault shows."""

import contextlib
import random

import pytest

from bms_prog.history.corrections import Continue, Dismiss, Exclude, NewTest, Remove, RemoveImport, Retire, SetTraits
from bms_prog.history.describing import StoredSheet
from bms_prog.history.sheet import SheetRow
from bms_prog.store.cell_test import named
from bms_prog.store.export import export_csv
from firmware_bridge.contract.records import InputError
from tests.support.gateway import HOUR_S, START, Lab, fading
from tests.support.importing import load


class Week:
    def __init__(self, lab, seed):
        self.lab, self.random = lab, random.Random(seed)
        self.counters = dict.fromkeys("AB", 0)
        self.hour, self.is_timed, self.sent = 0, seed % 2, set()

    def cycles(self, cell):
        """Each has a capacity of its own, by which it can be found again."""
        first = self.counters[cell] + 1 if self.counters[cell] < 70 and self.random.random() < 0.8 else 1
        numbers = range(first, first + self.random.randint(1, 15))
        self.counters[cell], self.hour = numbers[-1], self.hour + 20
        start_time = START + HOUR_S * (self.hour - first) if self.is_timed else None
        return fading(numbers, cell, 2.0 + self.hour * 1e-6, 0.02, start_time)

    def feed(self, cell):
        self.lab.feed(cycles := self.cycles(cell))
        self.sent.update(cycle.capacity_ah for cycle in cycles)

    def load(self, cell):
        self.lab.recorder.catch_up()
        with contextlib.suppress(InputError):
            load(self.lab, cycles := self.cycles(cell), {"cell_type": "t"}, running=self.random.random() < 0.5)
            self.sent.update(cycle.capacity_ah for cycle in cycles)

    def correct(self, _):
        test_id, cycle, undo = self.random.randint(1, 6), self.random.randint(1, 12), self.random.random() < 0.4
        corrections = [
            *(kind(test_id=test_id) for kind in (NewTest, Continue, Dismiss, Retire)),
            NewTest(test_id=test_id, from_cycle=cycle),
            Exclude(test_id=test_id, cycles=(cycle,), undo=undo),
            SetTraits(test_id=test_id, traits={"nominal_ah": 2 + cycle / 100}),
            Remove(test_id=test_id, undo=undo),
            RemoveImport(self.random.randint(1, 3), undo),
        ]
        self.lab.recorder.submit(self.random.choice(corrections).apply)
        self.work(_)

    def change_sheet(self, cell):
        sheet = StoredSheet(rows=(SheetRow(2, cell, None, {"cell_type": self.random.choice("tu")}),))
        self.lab.recorder.submit(lambda intake: str(intake.roster.use_sheet(sheet)))
        self.work(cell)

    def work(self, _):
        for _ in range(self.random.randint(1, 8)):
            self.lab.recorder.work()

    def kill(self, _):
        self.lab.restart()

    def pass_by(self):
        doings = [*[self.feed, self.correct] * 4, self.load, self.change_sheet, self.work, self.kill]
        for _ in range(60):
            self.random.choice(doings)(self.random.choice("AB"))


@pytest.mark.parametrize("seed", range(16))
def test_any_week_leaves_every_measurement_stored_and_the_engine_in_step(tmp_path, monkeypatch, caplog, seed):
    monkeypatch.setattr("bms_prog.history.recorder.SLICE_S", 0.0)
    monkeypatch.setattr("bms_prog.history.rework._CYCLES_AT_ONCE", 10)
    with contextlib.closing(Lab(tmp_path)) as lab:
        week = Week(lab, seed)
        week.pass_by()
        lab.restart()
        roster, store = lab.recorder.roster, lab.recorder.store
        stored = store.connection.execute("SELECT capacity_ah FROM measurements UNION SELECT capacity_ah FROM aside")
        assert {capacity_ah for (capacity_ah,) in stored} == week.sent
        assert caplog.text == ""
        live = {name: test.last_cycle for name, test in roster.live.items() if not test.is_empty}
        assert {name: roster.engine.last_cycle(*name) for name in roster.engine.cells()} == live
        assert "awaited" not in "".join(export_csv(store, named(store.tests())))
        assert len(roster.live) == sum(test.state == "live" for test in roster.by_id.values())
