import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.optimize import isotonic_regression

from bms_prog import Engine
from bms_prog.simulation.lab import simulate_lab
from bms_prog.studies.fade import common_scale, falling_path, observed_life, on_clock
from bms_prog.studies.history import Threshold, build_histories
from firmware_bridge.contract.records import InputError, Measurement
from tests.support.ageing import history_of


def rows(capacities, cell="A", **fields):
    return [(Measurement(cell, cycle, value, **fields), {}) for cycle, value in enumerate(capacities, 1)]


def test_rows_are_sorted_and_exact_repeats_change_nothing():
    ordered = rows([2.0, 1.99, 1.98])
    (history,), _ = build_histories([*reversed(ordered), ordered[0]])
    assert history.capacity_ah.tolist() == [2.0, 1.99, 1.98]


def test_two_tests_under_one_name_are_refused():
    with pytest.raises(InputError, match="two capacities for cycle 1"):
        build_histories(rows([2.0]) + rows([1.9]))


def test_one_name_on_two_rigs_is_two_cells():
    histories, _ = build_histories(rows([2.0], rig="a") + rows([1.9], rig="b"))
    assert [history.cell for history in histories] == ["a/A", "b/A"]


def test_screening_drops_a_dip_and_a_zero_is_always_dropped():
    capacities = np.linspace(2, 1.9, 40)
    capacities[[20, 30]] = 1.1, 0
    for screen, dropped in ((True, 2), (False, 1)):
        (history,), notes = build_histories(rows(capacities), screen=screen)
        assert len(history) == 40 - dropped
        assert notes[0].startswith(f"{dropped} of 40")


@pytest.mark.parametrize(
    ("stated", "asked", "eol_ah"),
    [
        ({}, Threshold(), 1.6),
        ({"nominal_ah": 2.5}, Threshold(), 2.0),
        ({"eol_fraction": 0.7}, Threshold(nominal_ah=1.0), 0.7),
        ({"eol_ah": 1.5}, Threshold(), 1.5),
        ({"eol_ah": 1.5}, Threshold(eol_fraction=0.9), 1.8),
    ],
)
def test_the_users_threshold_takes_the_place_of_a_stated_one(stated, asked, eol_ah):
    assert build_histories(rows([2.0, 1.99], **stated), asked)[0][0].eol_ah == pytest.approx(eol_ah)


@given(st.lists(st.integers(100, 200), min_size=1, max_size=40))
def test_the_falling_path_is_the_isotonic_regression(readings):
    path = falling_path(np.arange(len(readings)), np.array(readings))
    levels = np.unique(isotonic_regression(readings, increasing=False).x.round(9))[::-1]
    assert path.capacity_ah == pytest.approx(levels)
    assert (np.diff(path.times) > 0).all()


def test_one_dip_does_not_end_a_life():
    capacities = np.linspace(1, 0.7, 301)
    capacities[50] = 0.75
    assert observed_life(history_of("A", np.arange(301), capacities, 0.8)) == pytest.approx(200)


def test_hours_come_from_a_column_or_from_timestamps():
    def hours(**columns):
        return on_clock(history_of("A", [1, 2, 3], [3, 2, 1], 1, **columns), "hours").cycles.tolist()

    assert hours(elapsed_h=[0, 600, 1200]) == [0, 600, 1200]
    assert hours(timestamp=[3600, np.nan, 10_800]) == [0, 2]
    with pytest.raises(InputError, match="timestamp or an elapsed_h"):
        hours()


def test_cells_of_unlike_size_are_scaled_with_a_warning():
    small, large = (history_of("A", [1, 2], [size, 0.9 * size], 0.8 * size) for size in (1, 3))
    scaled, warnings = common_scale([small, large])
    assert scaled[0].capacity_ah == pytest.approx(scaled[1].capacity_ah)
    assert "scaled" in warnings[0]


@pytest.mark.parametrize("cell", ["ch01-1", "ch05-1"], ids=["with check-ups", "partial"])
def test_a_fit_sees_the_gateways_series_rating_and_life(cell):
    cycles = [replace(m, nominal_ah=None) for m in simulate_lab(5) if m.cell == cell]
    estimate = Engine().rebuild("sim", cell, cycles)[-1].estimate
    (history,), notes = build_histories([(m, {}) for m in cycles])
    assert set(history.column("c_rate")) == {0.2 if estimate.life_basis == "checkup" else 1.0}
    assert (history.nominal_ah, history.eol_ah) == pytest.approx((estimate.nominal_ah, estimate.eol_ah))
    assert history.cycles[history.capacity_ah <= history.eol_ah][0] == estimate.eol_cycle
    assert "their kind does not decide life" in notes[-1]
