"""`bms-prog cycles`, also on real exports of several cyclers."""

import csv
import io

import pytest
from pytest import approx

from firmware_bridge.files import read_cycles
from tests.support.command import cli
from tests.support.cycler_logs import FADING_AH, Log, capacities, export_text, notices

# BTSDA's export, from which this capacity was taken, rounds it to 0.1 mAs.
ROUNDED = {("neware_discharge_first.nda", "discharge", 1): 0.05 / 3.6e6}
NO_DISCHARGE_AH = 1e-8


def cycles(*arguments, status=0):
    result = cli("cycles", *arguments, status=status)
    return result, list(csv.DictReader(io.StringIO(result.stdout_bytes.decode(), newline="")))


def capacity_by_cycle(rows, column="capacity_ah"):
    return {int(row["cycle"]): float(row[column]) for row in rows if row[column]}


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_it_shows_what_it_understood(tmp_path):
    path = tmp_path / "A7.txt"
    path.write_text(export_text("maccor", Log().cycles(FADING_AH).charge(0.94).discharge(0.5).samples))
    result, rows = cycles(path)
    assert result.exit_code == 0
    assert [(row["cell"], row["finished"]) for row in rows] == [("A7", "yes")] * 3 + [("A7", "no")]
    assert rows[0]["timestamp"] == "2026-03-14T10:10:00Z"
    for said in (
        "Maccor, samples (text, utf-8, separated by tabs)",
        "time = 'TestTime' in min",
        "the step type gives the direction",
        "the cycler's counter",
        "cycle 4 looks unfinished",
    ):
        assert said in result.stderr


def test_its_output_is_safe_in_a_spreadsheet_and_reads_back(tmp_path):
    source, copy = tmp_path / "=cmd().csv", tmp_path / "copy.csv"
    source.write_text(export_text("neware", Log().cycles(FADING_AH).charge(0.94).discharge(0.5).samples))
    result, rows = cycles(source)
    assert rows[0]["cell"] == "'=cmd()"
    copy.write_bytes(result.stdout_bytes)
    assert list(read_cycles(copy)) == list(read_cycles(source))


def test_control_characters_do_not_reach_the_terminal(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("cell,cycle,capacity_ah\n\x1b]0;x,1,?\n\x1b]0;x,2,1\n")
    assert "rejected: ]0;x: line 2" in cycles(path)[0].stderr


def test_flags_reach_the_reader(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("n\tQ\n1\t1,856\n")
    _, rows = cycles(
        path, "--column", "cycle=n", "--column", "capacity_mah=Q", "--decimal", "point", "--cell-name", "B"
    )
    assert (rows[0]["cell"], rows[0]["capacity_ah"]) == ("B", "1.856")


@pytest.mark.parametrize(
    ("text", "flags", "exit_code", "cause"),
    [
        (None, [], 1, "cannot be opened"),
        ("cycle,capacity_ah\n1,x\n", [], 1, "no cycle could be read"),
        ('{"cycle":1,"capacity_ah":1}\n', [], 1, "this is JSON"),
        ("", ["--column", "cycle"], 2, "should look like"),
        ("", ["--encoding", "klingon"], 2, "not a known text encoding"),
    ],
)
def test_failures(tmp_path, text, flags, exit_code, cause):
    if text is not None:
        (tmp_path / "a.csv").write_text(text)
    result, _ = cycles(tmp_path / "a.csv", *flags, status=exit_code)
    assert result.stdout == ""
    assert cause in result.stderr


def test_a_folder_is_called_one():
    assert "cannot be opened" in cycles(".", status=1)[0].stderr


@pytest.mark.parametrize(
    ("table", "numbering"), [("expected.csv", "vendor"), ("expected_charge_first.csv", "discharge")]
)
def test_real_exports_give_their_vendors_capacities(shared_data, table, numbering):
    folder = shared_data / "cycler_files"
    listed = rows_of(folder / table)
    assert listed
    for name in {row["file"] for row in listed}:
        expected = {
            cycle: approx(capacity, rel=0.01, abs=ROUNDED.get((name, numbering, cycle), 0))
            for cycle, capacity in capacity_by_cycle((r for r in listed if r["file"] == name), "discharge_ah").items()
            if capacity > NO_DISCHARGE_AH
        }
        assert capacity_by_cycle(cycles(folder / name, "--numbering", numbering)[1]) == expected, name


def test_a_stuck_cycle_counter_gives_one_cycle_for_each_discharge(shared_data):
    result, rows = cycles(shared_data / "cycler_files" / "maccor_loop.070")
    assert list(capacity_by_cycle(rows).values())[1:] == approx([3.1] * 14, abs=0.1)
    assert "cycle 1 holds more than one discharge" in result.stderr


def test_a_real_unsigned_current(shared_data):
    result, rows = cycles(shared_data / "cycler_files" / "maccor_minutes.txt")
    assert list(capacity_by_cycle(rows).values()) == approx([0.00225, 0.00225], rel=0.01)
    assert "the step type gives the direction" in result.stderr


def test_nasa_samples_give_nasas_capacities(shared_data):
    path = shared_data / "ageing" / "nasa_B0005_samples.csv"
    assert capacity_by_cycle(cycles(path)[1]) == approx(capacity_by_cycle(rows_of(path), "nasa_capacity_ah"), rel=0.005)


@pytest.mark.parametrize("name", ["nasa", "calce", "severson", "hust", "tju", "oxford", "isu_ilcc_weekly"])
def test_ageing_tables_lose_only_their_empty_rows(shared_data, name):
    path = shared_data / "ageing" / f"{name}.csv"
    stated = [row["capacity_ah"] for row in rows_of(path)]
    items = list(read_cycles(path))
    assert capacities(items) == [float(capacity) for capacity in stated if capacity]
    assert len(notices(items)) == stated.count("")


def test_an_open_thermocouple_costs_no_cycle(tmp_path):
    (tmp_path / "a.csv").write_text("cycle,capacity_ah,temperature_c\n1,1.9,9999\n")
    assert [(row["capacity_ah"], row["temperature_c"]) for row in cycles(tmp_path / "a.csv")[1]] == [("1.9", "")]


def test_real_samples_give_the_cyclers_own_charge_and_energies(shared_data):
    path = shared_data / "cycler_files" / "neware_layered.csv"
    lines = [line.split(",") for line in path.read_text("latin-1").splitlines() if line[0].isdigit()]
    result, rows = cycles(path)
    for column, index in (("charge_ah", 1), ("charge_wh", 4), ("discharge_wh", 5)):
        assert capacity_by_cycle(rows, column) == approx({int(line[0]): float(line[index]) for line in lines}, rel=1e-3)
    assert "agrees:    cycles against the cycler's summary" in result.stderr
