"""Decide which capacities may reach the estimators.

A reading near the recent trend is accepted at once, and so is a rise after a long rest. Any other is held back and
flagged. If the next readings return to the trend it was an outlier; if they stay with it, all are released together.
Every tolerance is a share of the cell's own capacity or a multiple of its own noise.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bms_prog.kernels import Floats, kernel

# Verdicts. From OUTLIER on, the reading is set aside.
ACCEPTED, REGENERATION, STEP, PLUNGE, FALSE_START, OUTLIER, EMPTY, WRONG_UNIT = range(8)

MOST_HELD = 10
COUNT, CYCLE, LEVEL, SLOPE, NOISE, SURPLUS, PEAK, LAST_FALL = range(8)
SPACING, USUAL_REST, REGENERATES, COARSE, LAST_SEEN = range(8, 13)
# Readings since the last accepted one: all of them, and those that are not plainly void. The longest such run so far.
SET_ASIDE, RUN, LONGEST_RUN, HELD_COUNT, HELD = range(13, 18)
STATE_SIZE = HELD + 3 * MOST_HELD

FIRST_NOISE = 0.008
NOISE_MULTIPLE = 6.0  # of the mean absolute residual, so about 5 standard deviations
LEAST_TOLERANCE = 0.01
MOST_REGENERATION = 0.15
LONG_REST = 1.3  # times the usual one
SETTLING_READINGS = 5
STALE_AFTER = 12


@kernel
def screen(
    state: Floats, cycle: float, capacity: float, rest_s: float, nominal: float, eol_ah: float
) -> tuple[int, int, float]:
    """The verdict, how many readings it releases (see `released`), and the height of a step.

    `nominal` is NaN unless the user stated it.
    """
    skipped = cycle - state[LAST_SEEN]
    state[LAST_SEEN] = cycle
    state[SET_ASIDE] += 1
    familiar = state[LEVEL] if state[COUNT] >= 3 else nominal
    if capacity <= 0 or capacity < 0.01 * familiar:
        return EMPTY, 0, 0.0
    if capacity > 100 * familiar:
        return WRONG_UNIT, 0, 0.0

    verdict = _judge(state, cycle, capacity, rest_s, nominal, skipped)
    if verdict != OUTLIER:
        state[HELD_COUNT] = 0
    _hold(state, cycle, capacity, rest_s)
    step = 0.0
    if verdict == OUTLIER:
        state[RUN] += 1
        # No cell starts this far under its rating: it is cycled in part, or the rating is another cell's.
        implausible = state[COUNT] <= SETTLING_READINGS and capacity < 0.6 * nominal and not capacity > 0.8 * eol_ah
        # Runs as long as this have come to nothing before, as partial cycles between check-ups do.
        if implausible or (state[LONGEST_RUN] > 3 and state[RUN] <= 1.5 * state[LONGEST_RUN]):
            return OUTLIER, 0, 0.0
        verdict, step = _judge_held(state)
        if verdict == OUTLIER:
            return OUTLIER, 0, 0.0
    else:
        state[LONGEST_RUN] = max(state[RUN], 0.95 * state[LONGEST_RUN])
    count = int(state[HELD_COUNT])
    _follow_released(state, verdict, step, count)
    return verdict, count, step


@kernel
def released(state: Floats, index: int) -> tuple[float, float, float]:
    """Cycle, capacity and rest of a reading that the last call of `screen` released."""
    at = HELD + 3 * index
    return state[at], state[at + 1], state[at + 2]


@kernel
def is_stale(state: Floats) -> bool:
    """Whether so many readings or cycles have been set aside that the last accepted one no longer tells of the cell."""
    patience = max(STALE_AFTER, 1.5 * state[LONGEST_RUN])
    return bool(state[SET_ASIDE] >= patience or state[LAST_SEEN] - state[CYCLE] > 4 * patience * max(state[SPACING], 1))


@kernel
def _expected(state: Floats, cycle: float) -> float:
    return float(state[LEVEL] + state[SLOPE] * (cycle - state[CYCLE]))


@kernel
def _scatter(state: Floats) -> float:
    return float(max(NOISE_MULTIPLE * state[NOISE], LEAST_TOLERANCE * state[LEVEL]))


@kernel
def _judge(state: Floats, cycle: float, capacity: float, rest_s: float, nominal: float, skipped: float) -> int:
    if state[COUNT] == 0:
        return OUTLIER if capacity < 0.75 * nominal or capacity > 1.3 * nominal else ACCEPTED
    level = state[LEVEL]
    expected = _expected(state, cycle)
    residual = capacity - expected
    trend = abs(expected - level)
    if residual > 0:
        rested = rest_s > LONG_REST * state[USUAL_REST] > 0 and state[COUNT] >= 3
        if rested and max(2 * state[NOISE], 0.003 * level) < capacity - level < MOST_REGENERATION * level:
            return REGENERATION
        tolerance = _scatter(state) + trend
        if state[REGENERATES] and tolerance < residual < 0.03 * level:
            return REGENERATION
    else:
        # A real cell can fall further than its trend before the trend is known, and over cycles that were not seen.
        unknown_trend = 0.1 / state[COUNT] ** 2
        unseen = min(0.0004 * (skipped - 1), 0.2 if skipped > 3 * state[SPACING] else 0.04)
        quickening = min(2 * max(trend, state[LAST_FALL]), 0.15 * level)
        tolerance = _scatter(state) + quickening + state[SURPLUS] + (unknown_trend + unseen) * level
    if abs(residual) <= tolerance:
        return ACCEPTED
    if abs(residual) < 2 * tolerance and state[HELD_COUNT] == 0:
        state[NOISE] *= 1.1  # frequent near misses mean that the channel has become noisier
    return OUTLIER


@kernel
def _hold(state: Floats, cycle: float, capacity: float, rest_s: float) -> None:
    """Add to the run of held readings, or start a new run if this one does not continue it."""
    count = int(state[HELD_COUNT])
    if count:
        previous = released(state, count - 1)[1]
        same_side = (capacity > state[LEVEL]) == (previous > state[LEVEL])
        agrees = abs(capacity - previous) <= max(0.04 * previous, _scatter(state))
        falls_on = 0.4 * previous < capacity < previous < state[LEVEL]
        if count == MOST_HELD or not (same_side and (agrees or falls_on)):
            count = 0
    at = HELD + 3 * count
    state[at], state[at + 1], state[at + 2] = cycle, capacity, rest_s
    state[HELD_COUNT] = count + 1


@kernel
def _judge_held(state: Floats) -> tuple[int, float]:
    """Whether the held run has lasted long enough to be believed: the further from the trend, the longer."""
    count = int(state[HELD_COUNT])
    if state[COUNT] <= 1:
        return (FALSE_START if count >= 3 - state[COUNT] else OUTLIER), 0.0
    # Check-ups are few and taken with care, so a second one that agrees says as much as several plain cycles.
    sparse = state[SPACING] >= 10 or state[SLOPE] * state[SPACING] < -0.01 * state[LEVEL]
    evidence = 2 * count - 1 if sparse else count
    if evidence < 3:
        return OUTLIER, 0.0
    first_cycle, first, _ = released(state, 0)
    last_cycle, last, _ = released(state, count - 1)
    jump = first - _expected(state, first_cycle)
    change = last - _expected(state, last_cycle) - jump
    size = abs(jump) / state[LEVEL]
    keeps_falling = True
    for index in range(1, count):
        keeps_falling &= released(state, index)[1] < released(state, index - 1)[1]
    if jump < 0 and keeps_falling and (change < 0.5 * jump or last < 0.7 * first) and (size < 0.2 or evidence > 3):
        return PLUNGE, 0.0
    if 0 < jump < MOST_REGENERATION * state[LEVEL] and keeps_falling and change < -0.15 * jump:
        return REGENERATION, 0.0
    if state[COUNT] <= SETTLING_READINGS and (jump > 0 or count > state[COUNT]) and count >= 3:
        return FALSE_START, 0.0
    if evidence < (4 if size < 0.08 else 6 if size < 0.4 else MOST_HELD):
        return OUTLIER, 0.0
    if last > 1.25 * state[PEAK]:
        return FALSE_START, 0.0
    if abs(jump) < 2 * NOISE_MULTIPLE * state[NOISE] and size < 0.04:
        return (REGENERATION if jump > 0 else PLUNGE), 0.0  # such a cell wanders this far anyway
    if jump < 0 and size < 0.15 and first == last and abs(state[SLOPE] * state[SPACING]) < -1e-3 * jump:
        # From one constant value to the next: capacity is rounded coarsely, and its fade comes only as stairs.
        state[COARSE] = 1
        return PLUNGE, 0.0
    return STEP, max(jump + change / 2, 0.5 * last - state[LEVEL])


@kernel
def _follow_released(state: Floats, verdict: int, step: float, count: int) -> None:
    if verdict == FALSE_START:
        state[COUNT] = 0
    state[LEVEL] += step
    for index in range(count):
        cycle, capacity, rest_s = released(state, index)
        if state[COUNT] == 0:
            state[LEVEL], state[NOISE] = capacity, FIRST_NOISE * capacity
            state[SLOPE] = state[SURPLUS] = state[PEAK] = state[LAST_FALL] = state[SPACING] = state[USUAL_REST] = 0.0
        elif verdict == REGENERATION and index == 0:
            state[SURPLUS] += max(0.0, capacity - _expected(state, cycle))
            state[LEVEL], state[REGENERATES] = capacity, 1
        else:
            _track(state, cycle, capacity)
        if rest_s > 0:
            usual = state[USUAL_REST]
            # Multiplicative steps follow the median rest, whatever the long ones are.
            gain = max(0.1, 1 / (state[COUNT] + 1))
            state[USUAL_REST] = usual * min(max(rest_s / usual, 0.1), 1.5) ** gain if usual else rest_s
        state[CYCLE], state[PEAK] = cycle, max(state[PEAK], capacity)
        state[COUNT] += 1
    state[HELD_COUNT] = state[SET_ASIDE] = state[RUN] = 0


@kernel
def _track(state: Floats, cycle: float, capacity: float) -> None:
    """An alpha-beta filter. A fall uses up regenerated capacity before it counts as trend or noise."""
    count, elapsed = state[COUNT], cycle - state[CYCLE]
    expected = _expected(state, cycle)
    given_back = min(state[SURPLUS], max(0.0, expected - capacity))
    state[SURPLUS] = 0.9 * (state[SURPLUS] - given_back)
    residual = capacity - expected + given_back
    state[SPACING] += (elapsed - state[SPACING]) * max(0.3, 1 / count)
    state[LAST_FALL] = (state[LEVEL] - capacity - given_back) * min(1.0, state[SPACING] / elapsed)
    state[LEVEL] = expected - given_back + max(0.6, 2 / (count + 1)) * residual
    state[SLOPE] += max(0.12, 1 / (count + 1)) * residual / max(elapsed, state[SPACING])
    state[NOISE] += (abs(residual) - state[NOISE]) * max(0.05, 1 / (count + 2))


def screen_history(cycles: ArrayLike, capacity_ah: ArrayLike, rest_s: ArrayLike | None = None) -> NDArray[np.bool_]:
    """Which readings of one whole history, in order of cycle, the live screening lets through in the end."""
    ages, capacities = np.array(cycles, dtype=float), np.array(capacity_ah, dtype=float)
    rests = np.full(len(ages), math.nan) if rest_s is None else np.array(rest_s, dtype=float)
    keep = np.zeros(len(ages), dtype=bool)
    state = np.zeros(STATE_SIZE)
    for cycle, capacity, rest in zip(ages.tolist(), capacities.tolist(), rests.tolist(), strict=True):
        verdict, count, _ = screen(state, cycle, capacity, rest, math.nan, math.nan)
        if verdict == FALSE_START:
            keep[:] = False
        for index in range(count):
            keep[ages.searchsorted(state[HELD + 3 * index])] = True
    return keep
