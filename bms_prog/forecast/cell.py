"""One cell's forecasting state, and the two compiled steps over it: `learn`, then `forecast`."""

import math

from bms_prog.forecast import knee_aware, models, trend
from bms_prog.forecast import trail as trails
from bms_prog.forecast.answer import answer
from bms_prog.forecast.knee import is_past_knee
from bms_prog.forecast.trail import Trail
from bms_prog.kernels import Floats, kernel

# GAIN is the product of all steps, which the models never see.
GAIN, KNEE_CYCLE, FADED_AT_SPAN, TREND = range(4)
SNAPSHOT = TREND + trend.STATE_SIZE
MODELS = SNAPSHOT + trend.SNAPSHOT_SIZE
STATE_SIZE = MODELS + models.STATE_SIZE

# What `forecast` writes: a median, p05 and p95 for the answer and then for each model, and a few more facts.
FLEET_CELLS = 3 + 3 * models.COUNT
WARM, FORECAST_SIZE = FLEET_CELLS + 1, FLEET_CELLS + 2

WARM_UP_READINGS, BREAK_IN_CYCLES = 5, 20.0
FURTHEST_GUESS = 6.0  # spans. With no fade to go by, only the lower end of a longer life is given
LONGEST_LIFE = 1e7  # cycles; beyond it a life counts as unbounded


@kernel
def learn(
    state: Floats,
    head: Floats,
    trail: Trail,
    cycle: float,
    capacity: float,
    rest_s: float,
    temperature_c: float,
    c_rate: float,
) -> None:
    """Take an accepted reading. Unknown values are NaN."""
    snapshot = state[SNAPSHOT:MODELS]
    models.update(state[MODELS:], cycle, capacity / state[GAIN], rest_s)
    trend.update(state[TREND:SNAPSHOT], cycle, capacity)
    trend.take_snapshot(state[TREND:SNAPSHOT], snapshot)
    trails.extend(head, trail, snapshot)
    _average(head, trails.TEMPERATURE, temperature_c, state[TREND + trend.COUNT])
    _average(head, trails.C_RATE, c_rate, state[TREND + trend.COUNT])
    if knee_aware.is_fading(snapshot) and not knee_aware.is_breaking_in(snapshot, head[trails.EOL_AH], BREAK_IN_CYCLES):
        state[FADED_AT_SPAN] = snapshot[trend.SPAN]
    if not is_past_knee(head, trail, snapshot, state[KNEE_CYCLE] >= 0):
        state[KNEE_CYCLE] = math.nan
    elif math.isnan(state[KNEE_CYCLE]):
        state[KNEE_CYCLE] = cycle


@kernel
def step(state: Floats, ratio: float) -> None:
    state[GAIN] *= ratio
    trend.rescale(state[TREND:SNAPSHOT], ratio)


@kernel
def forecast(
    constants: Floats,
    state: Floats,
    heads: Floats,
    all_trails: Trail,
    row: int,
    members: int,
    cycle: float,
    eol_ah: float,
    own: bool,
    out: Floats,
) -> None:
    """Lives from `cycle` to `eol_ah`, rounded to 0.1 cycle, NaN where unknown. `own`: it is the cell's threshold."""
    out[:] = math.nan
    out[FLEET_CELLS] = 0
    snapshot = state[SNAPSHOT:MODELS]
    if not own and 0 < snapshot[trend.LEVEL] <= eol_ah:
        out[:FLEET_CELLS] = 0.0
        return
    if state[TREND + trend.COUNT] < 2:
        return
    opinions = out[3:FLEET_CELLS]
    models.lives(state[MODELS:], eol_ah / state[GAIN], opinions)
    out[0], out[1], out[2], out[FLEET_CELLS] = answer(
        constants, snapshot, eol_ah, opinions, heads[:members], all_trails, heads[row], row, own
    )
    # A fade once seen counts until the cell is three times as old, so that the status does not flap.
    has_grounds = out[FLEET_CELLS] > 0 or snapshot[trend.SPAN] < 3 * state[FADED_AT_SPAN]
    out[WARM] = has_grounds and state[TREND + trend.COUNT] >= WARM_UP_READINGS
    if not (has_grounds or knee_aware.is_fading(snapshot) or out[0] < FURTHEST_GUESS * snapshot[trend.SPAN]):
        out[0] = math.nan
    since_accepted = cycle - snapshot[trend.AGE]
    for index in range(FLEET_CELLS):
        life = out[index]
        out[index] = math.floor(10 * max(life - since_accepted, 0.0) + 0.5) / 10 if life < LONGEST_LIFE else math.nan


@kernel
def _average(head: Floats, field: int, value: float, count: float) -> None:
    if not math.isnan(value):
        head[field] = value if math.isnan(head[field]) else head[field] + (value - head[field]) / count
