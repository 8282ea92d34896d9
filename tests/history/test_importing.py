"""What an import stores, and how it is taken back."""

import contextlib
import json

import pytest
from msgspec.structs import replace

from bms_prog.engine import review_history
from bms_prog.history import staging
from bms_prog.history.corrections import Exclude, Remove, RemoveImport, SetTraits
from bms_prog.history.import_steps import FinishImport
from bms_prog.history.importer import carry_out, plan_import
from firmware_bridge.contract.records import InputError
from tests.history.test_corrections import finished, fleet_size
from tests.support.command import cli
from tests.support.gateway import START, fading, undisturbed, write_csv
from tests.support.importing import load
from tests.support.whole_cycles import whole_cycles


def test_imported_cells_teach_but_stay_off_the_rack(lab):
    for index in range(4):
        load(lab, finished(f"past{index}", 0.0036 + 0.0002 * index, cell_type=None), {"cell_type": "nmc"})
    lab.feed(finished("A")[:40])
    assert list(lab.recorder.roster.live) == [("local", "A")]
    assert {estimate["cell"] for estimate in lab.published("rul")} == {"A"}
    assert len(lab.published("summary")) == fleet_size(lab) == 4


def test_importing_again_adds_only_what_is_new(lab):
    cycles = finished("A")
    assert load(lab, cycles[:100]) == "100 cycles added"
    assert load(lab, cycles[:100]) == "already stored"
    assert load(lab, cycles, {"cell_type": "ignored"}) == "30 cycles added"
    assert lab.records() == [cycles]
    assert fleet_size(lab) == 1


def test_an_import_under_a_live_cells_name_leaves_that_cell_alone(lab):
    running, past = fading(range(1, 22), start_ah=1.9), finished("A")
    lab.feed(running[:-1])
    load(lab, past)
    lab.feed(running[-1:])
    assert lab.records() == [running, past]
    assert lab.published("rul") == undisturbed(running)
    lab.ask(SetTraits(cell="A (test 2)", traits={"cell_type": "lfp"}))
    assert fleet_size(lab) == 0


def test_an_imported_cell_that_is_still_running_carries_on(lab):
    cycles = [replace(measurement, cell_type="nmc") for measurement in fading(range(1, 42))]
    load(lab, cycles[:40])
    lab.feed(cycles[38:])
    assert lab.records() == [cycles]
    assert lab.published("rul")[-1] == undisturbed(cycles)[-1]


def test_a_file_gives_the_same_through_import_and_replay(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_BATCH_BYTES", 2000)
    cells = [finished(f"c{n}", 0.002 + 0.001 * n) for n in range(6)]
    path = write_csv(
        tmp_path / "rack.csv", [measurement for cycle in zip(*cells, strict=True) for measurement in cycle]
    )
    replayed = {e["cell"]: e for e in map(json.loads, cli("replay", path, "--format", "jsonl").stdout.splitlines())}
    cli("import", path, "--state", tmp_path / "state")
    imported = json.loads(cli("status", "--all", "--format", "json", "--state", tmp_path / "state").stdout)
    assert replayed["c0"]["rul"]["basis"] == "fleet"
    assert [replayed[cell["cell"]].items() <= cell.items() for cell in imported] == [True] * 6


def test_importing_again_gives_stored_cycles_the_signals_that_they_lack(lab):
    whole = whole_cycles(range(1, 21))
    load(lab, [replace(cycle, charge_ah=None, curve_v=None, curve_ah=None) for cycle in whole])
    assert (load(lab, whole), load(lab, whole)) == ("updated", "already stored")
    assert lab.records() == [whole]


def test_a_correction_outlasts_a_further_import(lab):
    cycles = finished("A", cell_type=None)
    load(lab, cycles, {"cell_type": "first"})
    assert load(lab, cycles, {"cell_type": "second"}) == "updated"
    assert lab.recorder.roster.estimates[1].cell_type == "second"
    lab.ask(SetTraits(cell="A", traits={"cell_type": "set"}))
    load(lab, cycles, {"cell_type": "third"})
    assert lab.recorder.roster.estimates[1].cell_type == "set"


def test_a_mistaken_import_is_removed_and_restored(lab):
    running = fading(range(1, 41), "B", start_time=START)
    lab.feed(running[:30])
    load(lab, finished("A") + running)
    lab.ask(Exclude(cell="B", cycles=(35,)))
    before = lab.published("rul")[-1]
    lab.ask(RemoveImport(1))
    assert (fleet_size(lab), lab.published("summary")[-1]) == (0, None)
    assert lab.published("rul")[-1] == undisturbed(running[:30])[-1]
    assert "\nlocal,A," not in cli("export", "--state", lab.state).stdout
    assert "removed" in cli("cell", "imports", "--state", lab.state).stdout
    with pytest.raises(InputError, match="removed already"):
        lab.ask(RemoveImport(1))
    cli("cell", "remove-import", 1, "--undo", "--state", lab.state)
    lab.restart()
    assert (fleet_size(lab), lab.tests()[0].state, lab.published("rul")[-1]) == (1, "imported", before)


def test_a_removed_test_gives_up_its_name_and_comes_back_with_its_file(lab):
    wrong, right = finished("A", 0.005), finished("A")
    load(lab, wrong)
    lab.ask(Remove(cell="A"))
    load(lab, right)
    lab.ask(SetTraits(cell="A", traits={"group": "right"}))
    assert load(lab, wrong) == "updated"
    assert [(test.state, test.traits) for test in lab.tests()] == [("imported", {}), ("imported", {"group": "right"})]


def test_running_tests_go_onto_the_rack_and_grow(lab):
    cycles = fading(range(1, 42), start_time=START)
    load(lab, cycles[:20], running=True)
    load(lab, cycles[20:30], running=True)
    assert load(lab, cycles[:40], running=True) == "10 cycles added"
    lab.feed(cycles[40:])
    assert lab.records() == [cycles]
    assert lab.published("rul") == [undisturbed(cycles)[cycle - 1] for cycle in (20, 30, 40, 41)]
    with pytest.raises(InputError, match="another test of A is running"):
        load(lab, fading(range(1, 9), start_ah=1.5), running=True)
    assert len(lab.tests()) == 1
    lab.ask(RemoveImport(1))
    assert (lab.recorder.roster.live, lab.published("rul")[-1]) == ({}, None)


def test_a_running_test_from_a_file_learns_at_once_from_history_that_comes_later(lab):
    load(lab, finished("A")[:40], running=True)
    load(lab, [cycle for n in range(4) for cycle in finished(f"past{n}", 0.0036 + 0.0002 * n)])
    lab.ask(RemoveImport(2))
    assert [estimate["rul"]["basis"] for estimate in lab.published("rul")] == ["own_history", "fleet", "own_history"]


@pytest.mark.parametrize("running", [True, False])
def test_only_a_running_tests_verdict_is_news_and_only_once(lab, running):
    for last in (30, 40):
        load(lab, finished("A")[:last], {"spec_cycles": 20}, running)
    assert len(lab.events("verdict")) == running


@pytest.mark.parametrize("steps", [1, 3])
def test_an_import_that_was_cut_short_is_completed_by_giving_it_again(lab, monkeypatch, steps):
    monkeypatch.setattr(staging, "_BATCH_BYTES", 2000)
    cycles, left = finished("A"), iter(range(steps))

    def ask(request):
        if next(left, None) is None or isinstance(request, FinishImport):
            raise KeyboardInterrupt
        return lab.ask(request)

    with contextlib.closing(staging.Staging()) as staged, pytest.raises(KeyboardInterrupt):
        staged.add(cycles)
        carry_out(plan_import(lab.state, staged, None, {}, False), staged, ask, "past.csv", False)
    load(lab, cycles)
    assert (lab.records(), fleet_size(lab)) == ([cycles], 1)


def test_the_store_holds_each_cycles_final_kind_whether_it_came_live_or_by_import(lab):
    def scheduled(cell):
        gains = {**dict.fromkeys(range(1, 4), 1.08), **dict.fromkeys((30, 60, 90), 1.1)}
        return [replace(m, capacity_ah=m.capacity_ah * gains.get(m.cycle, 1)) for m in finished(cell, 0.002)]

    lab.feed(scheduled("A"))
    load(lab, scheduled("B"))
    kinds = review_history(scheduled("A")).kinds
    assert kinds != {estimate["cycle"]: estimate["cycle_kind"] for estimate in lab.published("rul")}
    for cell in "AB":
        assert {point.cycle: point.cycle_kind for point in lab.recorder.store.points(lab.tests(cell)[0])} == kinds
