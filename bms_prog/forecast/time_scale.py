"""How the five models learn from a type's finished cells: by their time scale, with their lives as a prior.

A model's recursion runs as published and gives a pace (see `rerun`). On a straight fade the pace tells the share u of
life that is used. Real cells bend, so the finished ones show which pace this model reads at each u, and how much that
varies. With their lives as the prior, Bayes' rule gives the distribution of u, and life is span / u.
"""

import math

import numpy as np

from bms_prog.estimators.crossing import Z95
from bms_prog.estimators.track import widen
from bms_prog.forecast import models
from bms_prog.forecast.rerun import Rerun, pace
from bms_prog.kernels import Floats, Records, kernel

# What is assumed before any cell has finished, and for how many cells that counts. See docs/methods.md for the choice.
USUAL_LOG_LIFE_SD, USUAL_PACE_SD, USUAL_WEIGHT = 0.4, 0.4, 2.0
# Of Student's t; odd, for a whole power. The prior's tails are the heavier, so a cell unlike its fleet is believed.
LIFE_FREEDOM, PACE_FREEDOM = 5, 7
GUESS_SD = 0.5  # of the log of the cycles that lie past the finished cells' records

# The grid of u is even in ln(u / (1 − u)). It reaches from the third cycle of 60,000 to the last thousandth of a life.
_STEP = 0.1
LOGITS = np.arange(-10.0, 7.0 + _STEP / 2, _STEP)
_SHARES = 1 / (1 + np.exp(-LOGITS))
_LOG_SHARES = np.log(_SHARES)
_POINTS = len(_SHARES)
_KNOTS = slice(None, None, 5)  # paces change slowly enough to be read at these points only

TIME_SCALE = np.dtype(
    [
        ("teachers", "i8"),
        ("guessed_share", "f8"),  # of their lives
        # What they lead one to expect of a new cell.
        ("log_life", "f8"),
        ("log_life_variance", "f8"),
        ("pace", "f4", (models.COUNT, _POINTS)),  # by model and u; NaN for a model that read none of them
        ("pace_variance", "f4", (models.COUNT, _POINTS)),
    ]
)


def tabulate(reruns: list[Rerun], threshold: float) -> Records | None:
    """The time scale to a share of the rating, as an array of one record. None if no rerun gets there."""
    ends = [(rerun, end) for rerun in reruns if (end := rerun.end_at(threshold)) > 0]
    if not ends:
        return None
    scales = np.zeros(1, TIME_SCALE)
    scale = scales[0]
    scale["teachers"] = len(ends)
    scale["guessed_share"] = np.mean([rerun.guessed_share(end) for rerun, end in ends])
    scale["log_life"], scale["log_life_variance"] = _expected(np.log([end for _, end in ends]), USUAL_LOG_LIFE_SD)
    paces = np.array([rerun.paces(threshold, end * _SHARES[_KNOTS]) for rerun, end in ends])
    for field, by_model in zip(("pace", "pace_variance"), _expected(paces, USUAL_PACE_SD), strict=True):
        scale[field] = [np.interp(LOGITS, LOGITS[_KNOTS], at_knots) for at_knots in by_model]
    return scales


@kernel
def lives(scales: Records, states: Records, eol_ah: float, span: float, spacing: float) -> Floats:
    """Each model's cycles left, as a row of the median, p05 and p95. A model that reads no pace yet has the prior."""
    scale, log_span = scales[0], math.log(span)
    prior, posterior, left = np.empty(_POINTS), np.empty(_POINTS), np.empty((models.COUNT, 3))
    for at in range(_POINTS):
        miss = log_span - _LOG_SHARES[at] - scale.log_life
        # The density is of ln life, in which a step of the grid is 1 − u long.
        prior[at] = (1 - _SHARES[at]) * _student(miss, scale.log_life_variance, LIFE_FREEDOM)
    for model, (capacity_ah, loss_ah, loss_error_ah) in enumerate(models.fades(states)):
        seen, per_loss = pace(capacity_ah, loss_ah, eol_ah, span)
        noise = (per_loss * loss_error_ah) ** 2
        for at in range(_POINTS):
            miss, variance = seen - scale.pace[model, at], scale.pace_variance[model, at] + noise
            likelihood = _student(miss, variance, PACE_FREEDOM)
            posterior[at] = prior[at] * (likelihood if likelihood > 0 else 1.0)
        median, p05, p95 = _spans_left(posterior)
        doubt = Z95 * GUESS_SD * min(1.0, scale.guessed_share * (1 + median) / median)
        median, p05, p95 = widen((span * median, span * p05, span * p95), doubt, doubt)
        # Life ends at the first reading after the crossing, which comes up to one spacing later.
        left[model, 0], left[model, 1], left[model, 2] = median + spacing / 2, p05, p95 + spacing
    return left


def _expected(values: Floats, usual_sd: float) -> tuple[Floats, Floats]:
    """The mean and variance of one more value along the first axis, the mean's own error included."""
    n = np.isfinite(values).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / n
        squares = USUAL_WEIGHT * usual_sd**2 + np.nansum((values - mean) ** 2, axis=0)
        return mean, squares / (USUAL_WEIGHT + n - 1) * (1 + 1 / n)


@kernel
def _student(miss: float, variance: float, freedom: int) -> float:
    """The density, but for a constant."""
    base, divisor = 1 + miss * miss / (freedom * variance), math.sqrt(variance)
    for _ in range((freedom + 1) // 2):
        divisor *= base
    return 1 / divisor


@kernel
def _spans_left(weights: Floats) -> tuple[float, float, float]:
    """The median, p05 and p95 of (1 − u)/u. The weights are left as their running sum."""
    for at in range(1, _POINTS):
        weights[at] += weights[at - 1]
    return _exceeded(weights, 0.5), _exceeded(weights, 0.95), _exceeded(weights, 0.05)


@kernel
def _exceeded(sums: Floats, probability: float) -> float:
    """Each point's weight is spread evenly over the step around it."""
    wanted, at, below = probability * sums[-1], 0, 0.0
    while sums[at] < wanted:
        at, below = at + 1, sums[at]
    return math.exp(-LOGITS[at] + _STEP / 2 - _STEP * (wanted - below) / (sums[at] - below))
