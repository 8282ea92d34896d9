"""The one answer to act on: the cell's own history, then the fleet, then the calibration."""

import math

import numpy as np

from bms_prog.forecast import calibration, knee_aware, models, neighbours, regression, trend
from bms_prog.forecast import trail as trails
from bms_prog.forecast.trail import Trail
from bms_prog.kernels import Floats, kernel

# The fitted constants, in one array: the knee-aware estimator's, a weight for each published model, the regression's.
MODEL_WEIGHTS = knee_aware.WEIGHTS
REGRESSION = MODEL_WEIGHTS + models.COUNT

MOST_PULL = 0.7  # a model counts as at most twice or half the knee-aware life, so no wild one can carry the answer


@kernel
def answer(
    constants: Floats,
    snapshot: Floats,
    eol_ah: float,
    opinions: Floats,
    heads: Floats,
    all_trails: Trail,
    head: Floats,
    row: int,
    own_threshold: bool,
) -> tuple[float, float, float, int]:
    """Median, p05 and p95 of the remaining life in cycles, and how many other cells they rest on."""
    span, spacing = snapshot[trend.SPAN], snapshot[trend.SPACING]
    traits, features = np.empty(neighbours.TRAITS), np.empty(knee_aware.FEATURES)
    median, below, above = neighbours.traits_of(constants, snapshot, head, eol_ah, features, traits)
    knee_aware_life = median
    for model in range(models.COUNT):
        median += constants[MODEL_WEIGHTS + model] * pull(opinions[3 * model] / span, knee_aware_life)
    if own_threshold:
        head[trails.LIFE_USED] = 1 / (1 + math.exp(median))

    teachers = neighbours.count_teachers(heads, row, span)
    if teachers:
        rows = np.empty((neighbours.MOST_ROWS, neighbours.ROW_SIZE))
        count = neighbours.gather(constants, snapshot, head, traits, eol_ah, heads, all_trails, row, rows)
        if count:
            median, below, above = regression.life(constants[REGRESSION:], rows[:count], traits, median, below, above)
            if own_threshold:
                calibration.note(head, all_trails[row], median, below, above)
            widening = calibration.widening(heads)
            below, above = widening * below, widening * above
        else:
            teachers = 0
    if not teachers or neighbours.has_outlived_all(heads, snapshot[trend.AGE]):
        above = max(above, knee_aware.least_upper_end(snapshot, eol_ah) - median)

    # Life ends at the first reading after the crossing, which comes up to one spacing later.
    left = span * math.exp(median)
    return left + 0.5 * spacing, left * math.exp(-below), left * math.exp(above) + spacing, teachers


@kernel
def pull(opinion: float, knee_aware_life: float) -> float:
    """Where a model's life, as a multiple of the span, lies from the knee-aware one. No opinion pulls nowhere."""
    if math.isnan(opinion):
        return 0.0
    return min(max(math.log(max(opinion, 1e-9)) - knee_aware_life, -MOST_PULL), MOST_PULL)
