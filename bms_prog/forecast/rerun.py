"""A finished cell run again through the five models, to see what each made of it all along its life.

A model is read by its pace: the share of the margin to the threshold that it sees lost in one span. On a straight fade
that is the span over the cycles left. A rerun needs only the thinned curve, so a cell known by its summary teaches as
one that ran here.
"""

import math

import numpy as np

from bms_prog.forecast import models
from bms_prog.kernels import Floats, Record, Records, kernel

PACE_UNIT = 0.05  # smaller paces, and rises, compare by their difference; larger ones by their ratio
LEAST_MARGIN = 0.002  # of the threshold. Nearer to it than that, a margin is mostly noise
THRESHOLD_STEP = 0.005  # of the rating. Thresholds this close share a time scale
LEAST_STEP = 0.25  # spacings. An end of life this near the last point would only give it a false slope
STEPS = 4  # readings from one point of a curve to the next, at most. Four times as many taught hardly better
# Past its record a curve goes straight on, at the slope of its last fifth, down to a fifth of its last capacity.
LAST_PART = 0.2
GUESSED_CAPACITIES = np.linspace(0.95, 0.2, 7)
SLOWEST_GUESS = 0.25  # of the mean fade, lest a record that ends on a plateau promise an endless life

# Capacities are shares of the rating.
POINT = np.dtype(
    [
        ("span", "f4"),
        ("spacing", "f4"),
        ("level", "f4"),
        ("capacity", "f4", models.COUNT),  # by each model
        ("loss", "f4", models.COUNT),  # per cycle
    ]
)


class Rerun:
    """One finished cell. `settled` are the snapshots that its next reading cannot change."""

    __slots__ = ("_end", "_points", "_seen_until", "_threshold")

    def __init__(self, head: Record, settled: Records) -> None:
        spans, spacings = settled["span"].astype(float), settled["spacing"].astype(float)
        levels = settled["level_ah"] / head["nominal_ah"]
        # A life ends at the first reading after the crossing.
        self._end = float(head["eol_cycle"] - head["origin"] - spacings[-1] / 2)
        self._threshold = float(head["eol_ah"] / head["nominal_ah"])
        if self._end > spans[-1] + LEAST_STEP * spacings[-1]:
            spans, levels = np.append(spans, self._end), np.append(levels, self._threshold)
        self._seen_until = float(spans[-1])
        spans, levels = _continued(spans, levels)
        self._points = np.zeros(len(spans), POINT)
        self._points["span"], self._points["level"] = spans, levels
        self._points["spacing"] = np.pad(spacings, (0, len(spans) - len(spacings)), "edge")
        _retrace(models.new_models(), self._points)
        for values in *self._points["capacity"].T, *self._points["loss"].T:
            _bridge(spans, values)

    def end_at(self, threshold: float) -> float:
        """The span at which the cell crosses a threshold; NaN if it starts below, or never gets there."""
        spans, levels = self._points["span"], self._points["level"]
        if abs(threshold - self._threshold) <= THRESHOLD_STEP:
            return self._end if len(spans) > 1 and self._end > spans[0] else math.nan
        at = int(np.argmax(levels <= threshold))
        return float(np.interp(threshold, levels[[at, at - 1]], spans[[at, at - 1]])) if at else math.nan

    def guessed_share(self, end: float) -> float:
        """How much of a life that lasts until `end` lies past the record."""
        return max(0.0, 1 - self._seen_until / end)

    def paces(self, threshold: float, spans: Floats) -> Floats:
        """By model and span. The spans must rise."""
        return _paces(self._points, threshold, spans)


@kernel
def pace(capacity: float, loss: float, threshold: float, span: float) -> tuple[float, float]:
    """On the scale on which paces are compared, and its derivative by the loss per cycle."""
    per_loss = span / max(capacity - threshold, LEAST_MARGIN * threshold) / PACE_UNIT
    return math.asinh(per_loss * loss), per_loss / math.hypot(1, per_loss * loss)


def _continued(spans: Floats, levels: Floats) -> tuple[Floats, Floats]:
    last_fade = (np.interp((1 - LAST_PART) * spans[-1], spans, levels) - levels[-1]) / (LAST_PART * spans[-1])
    fade = max(last_fade, SLOWEST_GUESS * (levels.max() - levels[-1]) / spans[-1])
    if not (fade > 0 and levels[-1] > 0):
        return spans, levels
    guessed = GUESSED_CAPACITIES * levels[-1]
    return np.append(spans, spans[-1] + (levels[-1] - guessed) / fade), np.append(levels, guessed)


@kernel
def _retrace(states: Records, points: Records) -> None:
    for at in range(len(points)):
        before, point = points[max(at - 1, 0)], points[at]
        steps = max(1, min(STEPS, round((point.span - before.span) / point.spacing)))
        for step in range(1, steps + 1):
            share = step / steps
            span, level = _between(before.span, point.span, share), _between(before.level, point.level, share)
            models.update(states, span, level, math.nan)
        for model, (capacity, loss, _) in enumerate(models.fades(states)):
            point.capacity[model], point.loss[model] = capacity, loss


def _bridge(spans: Floats, values: Floats) -> None:
    """Fill in the points at which a model could not tell, from those at which it could."""
    if (is_told := np.isfinite(values)).any():
        values[:] = np.interp(spans, spans[is_told], values[is_told])


@kernel
def _paces(points: Records, threshold: float, spans: Floats) -> Floats:
    paces, later = np.empty((models.COUNT, len(spans))), 1
    for at, span in enumerate(spans):
        while later < len(points) - 1 and points[later].span < span:
            later += 1
        before, after = points[later - 1], points[later]
        share = min(1.0, max(0.0, (span - before.span) / (after.span - before.span)))
        for model in range(models.COUNT):
            capacity = _between(before.capacity[model], after.capacity[model], share)
            loss = _between(before.loss[model], after.loss[model], share)
            paces[model, at] = pace(capacity, loss, threshold, span)[0]
    return paces


@kernel
def _between(first: float, second: float, share: float) -> float:
    return first + share * (second - first)
