"""Every field of a measurement is stored, exported and read back exactly."""

import csv
import io

from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from bms_prog.store import database
from bms_prog.store.cell_test import CellTest
from bms_prog.store.tables import Store
from firmware_bridge.contract.records import FURTHER, RULES, Measurement
from tests.support.command import cli
from tests.support.stored import read_measurements
from tests.support.whole_cycles import whole_cycles

FIRST_RELEASE = (
    "rig,cell,cycle,capacity_ah,timestamp,rest_s,temperature_c,c_rate,cell_type,nominal_ah,eol_ah,eol_fraction,flag"
)


def values(rule):
    numbers = st.floats(rule.low, rule.high)
    if rule.shape == "number":
        return numbers | numbers.map(lambda number: round(number, 4))
    if rule.shape == "numbers":
        return st.lists(numbers, max_size=5).map(tuple)
    return st.integers(rule.low, rule.high) if rule.shape == "whole" else st.sampled_from(rule.choices or ["007", "é"])


@given(st.fixed_dictionaries({name: st.none() | values(RULES[name]) for name in FURTHER}))
def test_any_value_comes_back_as_it_went_in(further):
    store, test = Store(database.open_temporary()), CellTest(id=1, rig="local", cell="A")
    measurement = Measurement("A", 1, 1.1, **further)
    store.add_measurement(test, measurement)
    store.put_aside(test, measurement, adoptable=True)
    assert [store.measurement(test, 1)] == store.aside(test) == [measurement]
    store.connection.close()


def test_whole_cycles_go_out_after_the_first_columns_and_come_back(lab, tmp_path):
    cycles = whole_cycles(range(1, 21))
    assert {name for name in RULES if getattr(cycles[0], name) is None} == {"eol_ah"}
    lab.feed(cycles)
    text = cli("export", "--state", lab.state).stdout
    assert text.startswith(f"{FIRST_RELEASE},rul_median,rul_p05,rul_p95,{','.join(FURTHER)},taken_for")
    assert cli("export", "--unused", "--state", lab.state).stdout.startswith(f"{FIRST_RELEASE},group,")
    assert {row["taken_for"] for row in csv.DictReader(io.StringIO(text))} == {"ageing"}
    (tmp_path / "all.csv").write_text(text)
    cli("import", tmp_path / "all.csv", "--state", tmp_path / "other")
    assert list(read_measurements(tmp_path / "other")) == lab.records()[0] == cycles


def test_a_bad_further_value_is_left_out_and_the_cycle_is_stored(lab):
    [cycle] = whole_cycles([1])
    lab.feed([replace(cycle, resistance_ohm=float("nan"), curve_ah=(0.1,), cycle_kind="odd")])
    assert lab.records() == [[replace(cycle, resistance_ohm=None, curve_v=None, curve_ah=None, cycle_kind=None)]]
