import time

from msgspec.structs import astuple

from bms_prog.simulation.lab import simulate_lab
from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.records import FURTHER
from firmware_bridge.files import read_cycles
from tests.support.command import cli


def test_cells_have_every_signal_and_leave_the_kind_of_cycle_to_be_recognised():
    first = next(simulate_lab(1))
    assert [name for name in FURTHER if getattr(first, name) is None] == ["life_basis", "cycle_kind"]
    assert check_measurement(first) == first


def test_the_signals_agree_with_each_other():
    for m in (m for m in simulate_lab(5) if m.curve_v):
        assert abs(m.curve_ah[-1] - m.capacity_ah) < 1e-4
        assert m.min_voltage_v < m.discharge_wh / m.capacity_ah < m.charge_wh / m.charge_ah < m.max_voltage_v
        assert 0.99 < m.capacity_ah / m.charge_ah < 1


def test_the_command_writes_what_reads_back(tmp_path):
    cli("simulate", "lab", "--channels", 2, "-o", tmp_path / "lab.csv")
    assert list(map(astuple, read_cycles(tmp_path / "lab.csv"))) == list(map(astuple, simulate_lab(2)))


def test_a_test_of_some_days_has_run_until_now(tmp_path):
    began = time.time()
    cli("simulate", "lab", "--channels", 2, "--days", 5, "-o", tmp_path / "lab.csv")
    first, *_, last = (cycle.timestamp for cycle in read_cycles(tmp_path / "lab.csv"))
    assert began - 5 * 86_400 < first < began - 4 * 86_400
    assert began - 4 * 3600 < last <= time.time()
