import csv
import math

import pytest

from bms_prog import Engine, Measurement, Settings
from bms_prog.engine import review_history
from bms_prog.studies.backtest import judge, track_cells
from firmware_bridge.files import read_cycles
from tests.support.schedules import AGEING, FULL, Cycle, lay, partial, periodic, rate_test

SETS = ["nasa", "calce", "severson", "hust", "tju", "oxford", "isu_ilcc_weekly"]


def read(shared_data, name):
    return [item for item in read_cycles(shared_data / "ageing" / f"{name}.csv") if isinstance(item, Measurement)]


def updates_of(shared_data, name, cell, **settings):
    history = [m for m in read(shared_data, name) if m.cell == cell]
    return {u.estimate.cycle: u for u in Engine(Settings(**settings)).rebuild("local", cell, history)}


@pytest.mark.parametrize("name", SETS)
def test_every_set_runs_without_a_nan(shared_data, name):
    engine = Engine()
    for measurement in read(shared_data, name):
        estimate = engine.update(measurement).estimate
        numbers = [estimate.soh, estimate.eol_ah, estimate.eol_cycle, estimate.rul.p05, estimate.rul.p95]
        assert math.isfinite(sum(filter(None, numbers)))


@pytest.mark.parametrize(("cell", "life"), [("CS2_35", 597), ("CS2_36", 535), ("CS2_37", 612), ("CS2_38", 670)])
def test_calce_dips_neither_end_a_life_nor_make_a_knee(shared_data, cell, life):
    final = updates_of(shared_data, "calce", cell, nominal_ah=1.1).popitem()[1].estimate
    assert final.eol_cycle == pytest.approx(life, rel=0.08)
    assert final.knee_cycle > 400


def test_an_interrupted_discharge_is_an_outlier(shared_data):
    updates = updates_of(shared_data, "calce", "CS2_36", nominal_ah=1.1)
    assert (updates[97].estimate.flag, updates[97].estimate.status) == ("outlier", "ok")
    assert updates[97].estimate.eol_cycle == pytest.approx(updates[96].estimate.eol_cycle)


def test_nasa_regeneration_is_recognised(shared_data):
    updates = updates_of(shared_data, "nasa", "B0005")
    assert {updates[cycle].estimate.flag for cycle in (20, 31, 48, 90)} == {"regeneration"}


@pytest.mark.parametrize("cell", ["B0033", "B0034", "B0036"])
def test_nasa_partial_first_cycles_do_not_set_the_nominal(shared_data, cell):
    assert 1.55 < updates_of(shared_data, "nasa", cell)[40].estimate.nominal_ah < 1.85


def test_the_fleet_beats_own_history_on_cells_with_knees(shared_data):
    cells = [m for m in read(shared_data, "severson") if m.cell[-1] in "257"]
    result = judge(*track_cells(cells, Settings(nominal_ah=1.1, eol_fraction=0.82, cell_type="lfp")), 0.2).forecasters
    assert result["fleet"].error < 0.13 < result["own_history"].error < result["wiener"].error
    assert 0.85 < result["fleet"].covered < 0.98


@pytest.mark.parametrize("cell", ["CS2_35", "CS2_36", "CS2_37", "CS2_38"])
def test_the_first_drop_in_capacity_is_not_taken_for_a_short_life(shared_data, cell):
    updates = updates_of(shared_data, "calce", cell, nominal_ah=1.1)
    life = updates[800].estimate.eol_cycle
    assert {updates[cycle].estimate.status for cycle in range(1, 19)} == {"warming_up"}
    assert all((updates[cycle].estimate.rul.p95 or math.inf) > life - cycle for cycle in range(20, 31))


@pytest.mark.parametrize("has_conditions", [True, False])
def test_sandias_partial_cells_end_at_a_check_up_near_the_labelled_one(shared_data, has_conditions):
    with (shared_data / "ageing" / "cells.csv").open() as file:
        cells = {row["cell_id"]: row for row in csv.DictReader(file) if row["life"] and int(row["life"]) < 3500}
    histories = {}
    with (shared_data / "ageing" / "snl_partial.csv").open() as file:
        for row in csv.DictReader(file):
            if row["cell_id"] in cells and row["capacity_ah"]:
                names = ("c_rate", "min_voltage_v", "max_voltage_v") if has_conditions else ()
                told = {name: float(row[name]) for name in names}
                m = Measurement(row["cell_id"], int(row["cycle"]), float(row["capacity_ah"]), **told)
                histories.setdefault(m.cell, {}).setdefault(m.cycle, m)
    assert len(histories) == 8
    for name, history in histories.items():
        cell = cells[name]
        review = review_history(
            history.values(), Settings(nominal_ah=float(cell["nominal_ah"]), eol_ah=float(cell["eol_ah"]))
        )
        assert review.life_basis == "checkup"
        assert min(review.capacity_ah) > 0.7 * review.nominal_ah
        assert review.eol_cycle in (None, pytest.approx(int(cell["life"]), abs=520)), name


@pytest.mark.parametrize(
    ("first", "repeated", "witness", "life"),
    [
        ((), periodic([Cycle("checkup", 1.1, 0.1)] * 3, 100), "time", 809),
        ((), periodic([FULL], 50, partial(0.7)), "capacity", 851),  # the first check-up after cycle 809
        (rate_test(5), [AGEING], "capacity", 809),
    ],
)
def test_a_knee_shows_through_a_schedule(shared_data, first, repeated, witness, life):
    with (shared_data / "ageing" / "severson.csv").open() as file:
        capacities = [float(row["capacity_ah"]) for row in csv.DictReader(file) if row["cell_id"] == "b3c5"]
    record, _ = lay(capacities[:768], first, repeated, witness, nominal_ah=1.1, eol_fraction=0.82)
    estimate = Engine().rebuild("local", "A", record)[-1].estimate
    assert estimate.eol_cycle == pytest.approx(life, rel=0.05)
    assert 600 < estimate.knee_cycle < 720
