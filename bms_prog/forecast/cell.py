"""One live cell's forecasting state, and the compiled steps that take a cycle into it."""

import math

import numpy as np

from bms_prog.forecast import own_history, signals
from bms_prog.forecast import trail as trails
from bms_prog.forecast import trend as trends
from bms_prog.forecast.knee import is_past_knee
from bms_prog.kernels import Boxed, Floats, Records, kernel

CELL = np.dtype(
    [
        ("trend", trends.TREND),
        ("gain", "f8"),  # the product of all steps, which the five models never see
        ("knee_cycle", "f8"),  # NaN without a knee
        ("faded_at_span", "f8"),  # when it last showed a fade beyond noise and break-in
        ("signals", signals.TRACKER),
    ]
)


def new_cell() -> Boxed:
    cell = np.zeros(1, CELL)
    cell["gain"], cell["knee_cycle"] = 1.0, math.nan
    return cell


@kernel
def learn(
    fitted: Boxed, state: Boxed, heads: Records, all_trails: Records, row: int, cycle: float, capacity_ah: float
) -> None:
    """Take an accepted reading."""
    cell, head, trail = state[0], heads[row], all_trails[row]
    trends.update(cell.trend, cycle, capacity_ah)
    trails.extend(head, trail, cell.trend)
    now = trail[head.length - 1]
    head.life_used = now.span / (now.span + own_history.life(fitted, now, head.eol_ah)[0])
    if own_history.is_fading(now) and not own_history.is_breaking_in(now, head.eol_ah, own_history.BREAK_IN_CYCLES):
        cell.faded_at_span = now.span
    if not is_past_knee(head, trail, cell.knee_cycle >= 0):
        cell.knee_cycle = math.nan
    elif math.isnan(cell.knee_cycle):
        cell.knee_cycle = cycle


@kernel
def follow_signals(
    state: Boxed,
    heads: Records,
    all_trails: Records,
    row: int,
    scalars: signals.Scalars,
    curve_v: Floats,
    curve_ah: Floats,
    is_between: bool,
) -> None:
    """They go to the latest reading's snapshot, so there must be one."""
    now = all_trails[row, heads[row].length - 1]
    signals.follow(state[0].signals, scalars, curve_v, curve_ah, is_between, heads[row], now)


@kernel
def step(state: Boxed, ratio: float) -> None:
    """The readings that follow lie on a lasting new level, this many times the old."""
    state[0].gain *= ratio
    trends.rescale(state[0].trend, ratio)
