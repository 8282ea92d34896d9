import numpy as np
import pytest

from bms_prog import InputError, Settings
from bms_prog.simulation.lab import simulate_lab
from bms_prog.studies.backtest import LIFE_SHARES, Track, judge, track_cells
from tests.support.fading import measurements, steady, with_knee


def test_metrics_of_a_forecast_worked_by_hand():
    """A life of 100 is forecast as 150 (120 to 200) for the first 40% of it, then as 105 (90 or more)."""
    forecasts = np.where(LIFE_SHARES[:, None] < 0.4, [150, 120, 200], [105, 90, np.nan])
    silent = np.full_like(forecasts, np.nan)
    track = Track("rig", "A", 100.0, 100 * LIFE_SHARES, {"own_history": forecasts, "gamma": silent})
    result = judge([track], [], alpha=0.2)
    marks, gamma = result.forecasters.values()
    assert (marks.error, marks.covered, marks.horizon) == pytest.approx((0.4 * 0.5 + 0.6 * 0.05, 0.6, 0.6))
    assert marks.alpha_lambda == pytest.approx(0.36)  # 5 cycles are within 20% of what is left from cycle 41 to 75
    assert [stage.covered for stage in marks.by_stage] == [0, 0, 1, 1, 1]
    assert (gamma.error, gamma.covered, gamma.answered, gamma.horizon) == (1, 0, 0, 0)


def test_a_cell_never_learns_from_its_own_future():
    (track,), _ = track_cells(measurements(with_knee(), cell_type="t"), Settings())
    assert "fleet" not in track.forecasts


def test_a_test_stopped_at_the_threshold_counts_as_finished():
    (track,), _ = track_cells(measurements(steady(life=99.5, cycles=101, noise=0)), Settings())
    assert track.life == 100


def test_unfinished_cells_get_advice():
    with pytest.raises(InputError, match="--eol-fraction"):
        track_cells(measurements(steady(cycles=50)), Settings())


def test_partial_cycles_are_no_end_of_life():
    partial = [m for m in simulate_lab(5) if m.cell == "ch05-1"]
    (track,), _ = track_cells(partial, Settings())
    check_ups = [m for m in partial if m.c_rate < 1]
    assert track.life == next(m.cycle for m in check_ups if m.capacity_ah <= 0.8 * m.nominal_ah)
    with pytest.raises(InputError, match="no cell has reached"):
        track_cells(partial[:110], Settings())
