"""A cell's level and rate of fade, seen through windows that are fixed shares of its age.

Each window is a straight-line fit with weights t^p, where t is the time since the first reading. Such a fit is updated
in constant time, and it looks the same for a life of 20 check-ups as for one of 20,000 cycles.
"""

import math

import numpy as np

from bms_prog.kernels import Record, kernel

# The windows cover about the last 5, 12, 30, 60 and 100% of the history.
POWERS = (50.0, 20.0, 7.0, 2.0, 0.0)
LATEST, RECENT, MIDDLE, LONG, WHOLE = range(5)
WINDOWS = len(POWERS)

LEAST_KEPT = (0.1, 0.2, 0.3, 0.4, 0.5)  # of a window's weight at each reading, so that even sparse ones hold a few
NOISE_MEMORY = 0.25  # the share of all readings over which noise is averaged
LEAST_NOISE_READINGS = 8
SPACING_GAIN = 0.3  # a new interval between check-ups is learnt in about three of them
STEADY = 0.25  # of the spacing. After a step this close to it, a longer one is a hole, as a check-up leaves
LONGEST_STEP = 4.0  # spacings. A longer gap is a pause, not the new interval

TREND = np.dtype(
    [
        ("readings", "f8"),
        ("first_cycle", "f8"),
        ("cycle", "f8"),
        ("first_step", "f8"),
        ("last_step", "f8"),
        ("spacing", "f8"),  # the usual cycles from one reading to the next
        ("peak_ah", "f8"),  # the highest level so far; unlike the first reading, it hardly depends on where we joined
        ("noise_ah", "f8"),  # the mean distance of a reading from the recent line
        # Each window's weighted means and sums of products, of time t and capacity q.
        ("weight", "f8", WINDOWS),
        ("mean_t", "f8", WINDOWS),
        ("mean_q", "f8", WINDOWS),
        ("sum_tt", "f8", WINDOWS),
        ("sum_tq", "f8", WINDOWS),
    ]
)


@kernel
def update(trend: Record, cycle: float, capacity_ah: float) -> None:
    if trend.readings == 0:
        trend.readings, trend.first_cycle, trend.cycle, trend.spacing, trend.peak_ah = 1, cycle, cycle, 1, capacity_ah
        for window in range(WINDOWS):
            trend.mean_q[window] = capacity_ah
        return
    step = cycle - trend.cycle
    if trend.readings == 1:
        trend.first_step = trend.spacing = step
        for window in range(WINDOWS):
            trend.weight[window] = step
    else:
        miss = abs(capacity_ah - _line(trend, RECENT, cycle))
        memory = min(trend.readings - 1, NOISE_MEMORY * (trend.readings + LEAST_NOISE_READINGS))
        trend.noise_ah += (miss - trend.noise_ah) / memory
    was_steady = trend.readings > 2 and abs(trend.last_step - trend.spacing) < STEADY * trend.spacing
    counted = min(step, trend.last_step) if was_steady else step
    t = cycle - trend.first_cycle
    shrink = math.log(1 - step / (t + trend.first_step))
    for window in range(WINDOWS):
        kept = max(math.exp(POWERS[window] * shrink), LEAST_KEPT[window])
        trend.weight[window] = kept * trend.weight[window] + counted
        dt, dq = t - trend.mean_t[window], capacity_ah - trend.mean_q[window]
        trend.mean_t[window] += dt * counted / trend.weight[window]
        trend.mean_q[window] += dq * counted / trend.weight[window]
        trend.sum_tt[window] = kept * trend.sum_tt[window] + counted * dt * (t - trend.mean_t[window])
        trend.sum_tq[window] = kept * trend.sum_tq[window] + counted * dq * (t - trend.mean_t[window])
    trend.spacing += SPACING_GAIN * (min(counted, LONGEST_STEP * trend.spacing) - trend.spacing)
    trend.readings += 1
    trend.cycle, trend.last_step = cycle, step
    trend.peak_ah = max(trend.peak_ah, level_ah(trend))


@kernel
def rescale(trend: Record, ratio: float) -> None:
    """Move the past onto the new level after a step, so that the step is not taken for fade."""
    trend.peak_ah *= ratio
    trend.noise_ah *= ratio
    for window in range(WINDOWS):
        trend.mean_q[window] *= ratio
        trend.sum_tq[window] *= ratio


@kernel
def level_ah(trend: Record) -> float:
    return _line(trend, LATEST, trend.cycle)


@kernel
def fade_rate(trend: Record, window: int) -> float:
    """Ah lost per cycle."""
    return float(-trend.sum_tq[window] / trend.sum_tt[window]) if trend.sum_tt[window] > 0 else 0.0


@kernel
def _line(trend: Record, window: int, cycle: float) -> float:
    ahead = cycle - trend.first_cycle - trend.mean_t[window]
    return float(trend.mean_q[window] - fade_rate(trend, window) * ahead)
