"""The head of every estimator's state: where the cell's record stands, and how well the model has foreseen it.

Estimators count age in cycles from the first reading and capacity as a share of that reading, so neither a cell's size
nor its first cycle number matters.

A model's own interval holds only if the model does. Under the right model the one-step errors fall on either side at
random; when they keep to one side, `doubt` rises from 0 to 1 and `answer` widens the interval.
"""

import math

import numpy as np

from bms_prog.kernels import Record, kernel

TRACK = np.dtype(
    [
        ("count", "f8"),  # of readings
        ("first_cycle", "f8"),
        ("age", "f8"),
        ("scale_ah", "f8"),  # the first reading
        ("run", "f8"),  # the recent sum of standardised errors
        ("run_variance", "f8"),  # what that sum's would be, were the errors random
        ("run_square", "f8"),  # the recent mean of run² / run_variance
    ]
)

Quantiles = tuple[float, float, float]
"""A median, p05 and p95."""
UNKNOWN = (math.nan, math.nan, math.nan)
ENDED = (0.0, 0.0, 0.0)

Fade = tuple[float, float, float]
"""The present capacity in Ah, the Ah now lost per cycle, and that loss's standard error. NaN if unknown."""

LINE_READINGS = 2  # fix a level and a slope, and so tell nothing of the noise
MIN_READINGS = LINE_READINGS + 1
REACH = 20.0  # a record says nothing about a life this many times its own length
LEAST_FADING_SHARE = 0.25  # of the record. After an early rise is cut off, a shorter fade is not believed
MIN_VARIANCE = 1e-12  # no cycler resolves capacity more finely than a part in a million

_RECENCY = 5.0  # running means then cover about the last third of the record
_LARGEST_ERROR = 3.0  # standard deviations, so that one outlier makes no run
_TRUSTED_RUN, _REFUTED_RUN = 1.5, 3.0  # mean squares. Random errors give about 1
_ONE_SIDED_RUN = 2.0  # standard deviations, at which a run leaves no question of its side
_UNTESTED_READINGS = 12.0  # too few to show a run
# How far a refuted model's bounds move, as logs of factors. Rounded from a fit to real cells: see docs/methods.md.
_SHORTER_IF_SLOWING, _SHORTER_IF_QUICKENING, LONGER_IF_SLOWING = 0.35, 0.7, 0.85


@kernel
def advance(track: Record, cycle: float, capacity_ah: float) -> tuple[float, float]:
    """Note a reading. Gives the cycles since the one before (0 for the first) and the relative capacity."""
    if track.count == 0:
        track.first_cycle, track.scale_ah = cycle, capacity_ah
    age = cycle - track.first_cycle
    step = age - track.age
    track.age = age
    track.count += 1
    return step, capacity_ah / track.scale_ah


@kernel
def usual_step(track: Record) -> float:
    return float(track.age / (track.count - 1))


@kernel
def recent_gain(track: Record) -> float:
    """The newest reading's weight in a running mean that lengthens with the record."""
    return float(_RECENCY / (track.count + _RECENCY - 1))


@kernel
def note_error(track: Record, error: float, variance: float) -> None:
    """Note a one-step error, positive if more was lost than foreseen, and the variance that the model gave it."""
    if track.count <= MIN_READINGS:
        return
    gain = recent_gain(track)
    standardised = min(_LARGEST_ERROR, max(-_LARGEST_ERROR, error / math.sqrt(variance + MIN_VARIANCE)))
    track.run = (1 - gain) * track.run + standardised
    track.run_variance = (1 - gain) ** 2 * track.run_variance + 1
    # Over twice the run's own memory, since neighbouring runs share most of their errors.
    track.run_square += gain / 2 * (track.run**2 / track.run_variance - track.run_square)


@kernel
def doubt(track: Record) -> float:
    """0 while the errors look random, and 1 once they refute the model."""
    return float(min(1.0, max(0.0, (track.run_square - _TRUSTED_RUN) / (_REFUTED_RUN - _TRUSTED_RUN))))


@kernel
def distrust(track: Record) -> float:
    """The doubt, or more while the record is too short to have tested the model."""
    return float(max(doubt(track), min(1.0, _UNTESTED_READINGS / track.count) ** 2))


@kernel
def widen(life: Quantiles, shorter: float, longer: float) -> Quantiles:
    """Add an independent error to a life, given as the logs of the factors by which it alone would move the bounds."""
    median, p05, p95 = life
    return (
        median,
        median * math.exp(-math.hypot(math.log(median / p05), shorter)),
        median * math.exp(math.hypot(math.log(p95 / median), longer)),
    )


@kernel
def within(life: Quantiles, horizon: float) -> Quantiles:
    """Past the horizon a median is unknown and an upper bound is open."""
    median, p05, p95 = life
    if not median <= horizon:
        return UNKNOWN
    return median, p05, p95 if p95 <= horizon else math.inf


@kernel
def answer(track: Record, life: Quantiles) -> Quantiles:
    """What the record supports of the life given by a model that knows no knee."""
    if life[0] > 0:
        run = track.run / math.sqrt(track.run_variance + MIN_VARIANCE)
        quickening = min(1.0, max(0.0, (1 + run / _ONE_SIDED_RUN) / 2))
        # A knee can come at any time, so the further the forecast reaches, the more it may overshoot.
        shorter = (_SHORTER_IF_SLOWING + quickening * _SHORTER_IF_QUICKENING) * (1 + math.log1p(life[0] / track.age))
        longer = (1 - quickening) * LONGER_IF_SLOWING
        life = widen(life, distrust(track) * shorter, distrust(track) * longer)
    return within(life, REACH * track.age)
