"""What the Wiener and gamma studies share: both assume one steady rate of fade, and give a distribution of life."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from bms_prog.kernels import Floats
from bms_prog.studies.fade import observed_life
from bms_prog.studies.history import History
from bms_prog.studies.significance import binomial_tail, least_squares
from firmware_bridge.contract.records import InputError

QUANTILES = (0.05, 0.5, 0.95)
CURVE_POINTS = 201

_CLEAR_FADE = 2.5
_BEND_RATIO = 2.0
_UNLIKE_CELLS = 2.0


class LifeCurve(Struct, frozen=True):
    time: Floats
    density: Floats
    distribution: Floats


class LifeDistribution(Struct, frozen=True, kw_only=True):
    """The time at which a cell reaches its threshold, on the clock of the data."""

    mean: float
    variance: float
    p05: float
    median: float
    p95: float
    curve: LifeCurve


def require_fade(histories: Sequence[History]) -> None:
    for history in histories:
        age = history.cycles - history.cycles.mean()
        line = least_squares(np.column_stack([np.ones(len(age)), age]), history.capacity_ah - history.capacity_ah[0])
        if line.coefficients[1] < -_CLEAR_FADE * math.sqrt(line.covariance[1, 1]):
            return
    raise InputError("no cell's capacity has clearly begun to fall; a longer test is needed")


def steady_fade_warnings(histories: Sequence[History], life: LifeDistribution, scores: Floats) -> list[str]:
    """How the data contradict the model. `scores` are the cells' total losses, standardised under it."""
    warnings = []
    halves = [_rates_by_half(history) for history in histories if len(history) >= 6]
    early, late = np.mean(halves, axis=0) if halves else (0.0, 0.0)
    if late > _BEND_RATIO * max(early, 0):
        warnings.append("the fade speeds up, which this model of one steady rate cannot follow")
    elif early > _BEND_RATIO * max(late, 0):
        warnings.append("the fade slows down, which this model of one steady rate cannot follow")
    if len(scores) > 1 and math.sqrt(np.mean(scores**2)) > _UNLIKE_CELLS:
        warnings.append("the cells differ more than one process allows, so the interval is too narrow (see --cell)")
    lives = [end for history in histories if (end := observed_life(history)) is not None]
    outside = sum(not life.p05 <= end <= life.p95 for end in lives)
    if outside and (outside == len(lives) or binomial_tail(outside, len(lives), 0.1) < 0.01):
        warnings.append(f"{outside} of {len(lives)} observed lives lie outside the 90% interval")
    if not lives and sum(np.ptp(history.cycles) for history in histories) < life.median:
        warnings.append("all tests together are shorter than one life; the interval omits the error of the fade rate")
    return warnings


def _rates_by_half(history: History) -> list[float]:
    middle, health = len(history) // 2, history.capacity_ah / history.nominal_ah
    halves = (slice(middle + 1), slice(middle, None))
    return [-np.polyfit(history.cycles[half] - history.cycles[middle], health[half], 1)[0] for half in halves]
