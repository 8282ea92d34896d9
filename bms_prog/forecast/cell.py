"""One cell's whole state, and the two compiled steps of a measurement: `take_in`, then `forecast`."""

import math

from bms_prog.forecast import calibration, ending, knee_aware, models, trend
from bms_prog.forecast import trail as trails
from bms_prog.forecast.answer import answer
from bms_prog.forecast.knee import is_past_knee
from bms_prog.forecast.trail import Trail
from bms_prog.kernels import Floats, kernel
from bms_prog.schedule import screening

# Stated by the user, NaN if not. The threshold is in Ah, or else a fraction.
STATED_NOMINAL, STATED_EOL_AH, STATED_EOL_FRACTION = range(3)
CYCLE, TIMESTAMP, TIMED_CYCLE, RECENT_SECONDS, RECENT_CYCLES = range(3, 8)
# From here on all is cleared after a false start. GAIN is the product of all steps, which the models never see.
CAPACITY, GAIN, FIRST_NOMINAL, KNEE_CYCLE, FADED_AT_SPAN, FIRST_READINGS = range(8, 14)
NOMINAL_READINGS = 5
ENDING = FIRST_READINGS + 2 * NOMINAL_READINGS
TREND = ENDING + ending.STATE_SIZE
SNAPSHOT = TREND + trend.STATE_SIZE
MODELS = SNAPSHOT + trend.SNAPSHOT_SIZE
SCREENING = MODELS + models.STATE_SIZE
STATE_SIZE = SCREENING + screening.STATE_SIZE

# What `forecast` writes: a median, p05 and p95 for the answer and then for each model, and a few more facts.
FLEET_CELLS = 3 + 3 * models.COUNT
STALE, WARM, SECONDS_PER_CYCLE, FORECAST_SIZE = range(FLEET_CELLS + 1, FLEET_CELLS + 5)

WARM_UP_READINGS, BREAK_IN_CYCLES = 5, 20.0
FURTHEST_GUESS = 6.0  # spans. With no fade to go by, only the lower end of a longer life is given
LONGEST_LIFE = 1e7  # cycles; beyond it a life counts as unbounded


@kernel
def take_in(
    state: Floats,
    unused_models: Floats,
    head: Floats,
    trail: Trail,
    cycle: float,
    capacity: float,
    timestamp: float,
    rest_s: float,
    temperature_c: float,
    c_rate: float,
) -> int:
    """Screen a measurement and learn from it. Unknown values are NaN. Returns the screening's verdict."""
    if math.isnan(rest_s) and state[TIMED_CYCLE] == cycle - 1 and timestamp > state[TIMESTAMP]:
        discharge_s = 3600 * state[CAPACITY] / (abs(c_rate) * head[trails.NOMINAL])
        between = timestamp - state[TIMESTAMP]
        rest_s = between - discharge_s if discharge_s < between else between
    _keep_time(state, cycle, timestamp)

    screen = state[SCREENING:]
    _settle_threshold(state, head)
    verdict, count, step = screening.screen(screen, cycle, capacity, rest_s, state[STATED_NOMINAL], head[trails.EOL_AH])
    if verdict == screening.FALSE_START or state[TREND + trend.COUNT] == 0:
        state[CAPACITY:MODELS] = 0.0
        state[GAIN], state[FIRST_NOMINAL], state[KNEE_CYCLE] = 1.0, math.nan, math.nan
        for index in range(models.STATE_SIZE):
            state[MODELS + index] = unused_models[index]
        trails.clear(head)
        _settle_threshold(state, head)
    if verdict == screening.STEP:
        ratio = max(1 + step / state[CAPACITY], 0.5 * capacity / state[CAPACITY])
        state[GAIN] *= ratio
        trend.rescale(state[TREND:SNAPSHOT], ratio)
        if step > 0 and capacity > head[trails.EOL_AH]:
            state[ENDING:TREND] = 0.0
    for index in range(count):
        its_cycle, its_capacity, its_rest_s = screening.released(screen, index)
        _learn(state, head, trail, its_cycle, its_capacity, its_rest_s)
    if count:
        _average(head, trails.TEMPERATURE, temperature_c, state[TREND + trend.COUNT])
        _average(head, trails.C_RATE, abs(c_rate), state[TREND + trend.COUNT])
    if not state[ENDING + ending.ENDED]:
        head[trails.EOL_CYCLE] = head[trails.SURPRISE] = math.nan
    elif math.isnan(head[trails.EOL_CYCLE]):
        head[trails.EOL_CYCLE] = state[ENDING + ending.CYCLE]
        calibration.review(head, trail)
    return verdict


@kernel
def forecast(
    constants: Floats,
    state: Floats,
    heads: Floats,
    all_trails: Trail,
    row: int,
    members: int,
    eol_ah: float,
    own: bool,
    out: Floats,
) -> None:
    """Lives to `eol_ah`, rounded to 0.1 cycle, NaN where unknown. `own` says that this is the cell's threshold."""
    out[:] = math.nan
    out[FLEET_CELLS], out[SECONDS_PER_CYCLE] = 0, _seconds_per_cycle(state)
    out[STALE] = screening.is_stale(state[SCREENING:])
    snapshot = state[SNAPSHOT:MODELS]
    if state[ENDING + ending.ENDED] if own else 0 < snapshot[trend.LEVEL] <= eol_ah:
        out[:FLEET_CELLS] = 0.0
        return
    if state[TREND + trend.COUNT] < 2 or out[STALE]:
        return
    opinions = out[3:FLEET_CELLS]
    models.lives(state[MODELS:SCREENING], eol_ah / state[GAIN], opinions)
    out[0], out[1], out[2], out[FLEET_CELLS] = answer(
        constants, snapshot, eol_ah, opinions, heads[:members], all_trails, heads[row], row, own
    )
    # A fade once seen counts until the cell is three times as old, so that the status does not flap.
    has_grounds = out[FLEET_CELLS] > 0 or snapshot[trend.SPAN] < 3 * state[FADED_AT_SPAN]
    out[WARM] = has_grounds and state[TREND + trend.COUNT] >= WARM_UP_READINGS
    if not (has_grounds or knee_aware.is_fading(snapshot) or out[0] < FURTHEST_GUESS * snapshot[trend.SPAN]):
        out[0] = math.nan
    if state[SCREENING + screening.COARSE]:
        out[1], out[2] = 0.0, math.inf  # stairs look like knees and plateaus, so no interval would hold
    since_accepted = state[CYCLE] - snapshot[trend.AGE]
    for index in range(FLEET_CELLS):
        life = out[index]
        out[index] = math.floor(10 * max(life - since_accepted, 0.0) + 0.5) / 10 if life < LONGEST_LIFE else math.nan


@kernel
def _seconds_per_cycle(state: Floats) -> float:
    return float(state[RECENT_SECONDS] / state[RECENT_CYCLES])


@kernel
def _keep_time(state: Floats, cycle: float, timestamp: float) -> None:
    state[CYCLE] = cycle
    if math.isnan(timestamp):
        return
    if timestamp > state[TIMESTAMP]:
        seconds, cycles = timestamp - state[TIMESTAMP], cycle - state[TIMED_CYCLE]
        if state[RECENT_CYCLES] > 0:
            # One long pause is not the pace of the test, even if it was the first interval.
            pace = _seconds_per_cycle(state)
            seconds = min(seconds, 10 * pace * cycles)
            state[RECENT_SECONDS] = min(pace, 10 * seconds / cycles) * state[RECENT_CYCLES]
        state[RECENT_SECONDS] = 0.98 * state[RECENT_SECONDS] + seconds
        state[RECENT_CYCLES] = 0.98 * state[RECENT_CYCLES] + cycles
    state[TIMESTAMP], state[TIMED_CYCLE] = timestamp, cycle


@kernel
def _learn(state: Floats, head: Floats, trail: Trail, cycle: float, capacity: float, rest_s: float) -> None:
    state[CAPACITY] = capacity
    snapshot = state[SNAPSHOT:MODELS]
    models.update(state[MODELS:SCREENING], cycle, capacity / state[GAIN], rest_s)
    trend.update(state[TREND:SNAPSHOT], cycle, capacity)
    trend.take_snapshot(state[TREND:SNAPSHOT], snapshot)
    trails.extend(head, trail, snapshot)
    count = int(state[TREND + trend.COUNT])
    if count <= NOMINAL_READINGS:
        state[FIRST_READINGS + 2 * count - 2], state[FIRST_READINGS + 2 * count - 1] = cycle, capacity
        state[FIRST_NOMINAL] = _starting_capacity(state[FIRST_READINGS:ENDING], count)
        _settle_threshold(state, head)
    if knee_aware.is_fading(snapshot) and not knee_aware.is_breaking_in(snapshot, head[trails.EOL_AH], BREAK_IN_CYCLES):
        state[FADED_AT_SPAN] = snapshot[trend.SPAN]
    when = state[TIMESTAMP] - (state[TIMED_CYCLE] - cycle) * _seconds_per_cycle(state)
    fall_per_reading = snapshot[trend.RATES + 3] * snapshot[trend.SPACING] if count > 4 else 0.0
    ending.update(state[ENDING:TREND], cycle, capacity, when, head[trails.EOL_AH], fall_per_reading)
    if not is_past_knee(head, trail, snapshot, state[KNEE_CYCLE] >= 0):
        state[KNEE_CYCLE] = math.nan
    elif math.isnan(state[KNEE_CYCLE]):
        state[KNEE_CYCLE] = cycle


@kernel
def _starting_capacity(readings: Floats, count: int) -> float:
    """The start of the line through two of the first readings that passes closest to all of them."""
    start, least_miss = readings[1], math.inf
    for i in range(count):
        for j in range(i + 1, count):
            slope = (readings[2 * j + 1] - readings[2 * i + 1]) / (readings[2 * j] - readings[2 * i])
            miss = 0.0
            for k in range(count):
                miss += abs(readings[2 * i + 1] + slope * (readings[2 * k] - readings[2 * i]) - readings[2 * k + 1])
            if miss < least_miss * (1 - 1e-6) - 1e-9 * readings[1]:
                start, least_miss = readings[2 * i + 1] + slope * (readings[0] - readings[2 * i]), miss
    return float(min(max(start, 0.9 * readings[1]), 1.1 * readings[1]))


@kernel
def _settle_threshold(state: Floats, head: Floats) -> None:
    nominal = state[STATED_NOMINAL] if state[STATED_NOMINAL] > 0 else state[FIRST_NOMINAL]
    eol_ah = state[STATED_EOL_AH] if state[STATED_EOL_AH] > 0 else state[STATED_EOL_FRACTION] * nominal
    if eol_ah < min(head[trails.EOL_AH], state[CAPACITY]):
        state[ENDING:TREND] = 0.0  # a lowered threshold lets the cell run on
    head[trails.NOMINAL], head[trails.EOL_AH] = nominal, eol_ah


@kernel
def _average(head: Floats, field: int, value: float, count: float) -> None:
    if not math.isnan(value):
        head[field] = value if math.isnan(head[field]) else head[field] + (value - head[field]) / count
