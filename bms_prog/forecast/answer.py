"""The one answer to act on: the fleet's if there is one, or else that of the cell's own history.

A consultation costs as much as several cycles, so its advice is kept and counted down until something has changed.
"""

import math
from typing import NamedTuple

from msgspec import Struct

from bms_prog.forecast import own_history, teachers
from bms_prog.forecast.consultation import QUICK, Consultation, Place, Quantiles
from bms_prog.forecast.own_history import OwnHistory
from bms_prog.forecast.usual_life import usual_life
from bms_prog.kernels import Boxed

# Advice is renewed after this share of the span or of the life left, or once own history has moved by this share.
RENEW_SPAN, RENEW_LEFT, RENEW_MOVED = 0.03, 0.05, 0.2
OUTLIVED = 1.5  # times the longest life that has ended. Such a cell is no longer like its fleet
FADE_REMEMBERED = 3.0  # a fade once seen counts until the cell is so many times as old, so that no status flaps
WARM_UP_READINGS = 5
WORN_READINGS = 3  # check-ups suffice once half the allowed fade is gone: the life may end before a fifth
FURTHEST_GUESS = 15.0  # spans. With no fade to go by, only the lower end of a longer life is given

UNKNOWN = math.nan, math.nan, math.nan


class Advice(Struct, frozen=True, array_like=True, gc=False):
    """A fleet's answer, and what it was given under."""

    ends: Quantiles | None
    """The spans at which the threshold is crossed."""
    own_end: float
    valid_until_cycle: float
    grounds: tuple[float, int, float]
    """The threshold, the number of teachers and the sum of their lives."""


class Answer(NamedTuple):
    left: Quantiles
    """Cycles from the last reading to the end of life. NaN where unknown, and infinite where unbounded."""
    fleet_cells: int
    is_warm: bool
    advice: Advice | None


def answer(
    fitted: Boxed, place: Place, faded_at_span: float, cycle: int, eol_ah: float, advice: Advice | None
) -> Answer:
    """`advice` is that of the last answer for this threshold."""
    own = own_history.review(fitted, *place, eol_ah)
    span = own.span
    fleet_cells, longest, total = teachers.count(place.heads, place.row)
    grounds = eol_ah, fleet_cells, total
    if not fleet_cells:
        advice = None
    elif not (advice and _still_holds(advice, grounds, cycle, own)):
        left = Consultation(fitted, place, eol_ah).life()
        valid_for = min(RENEW_SPAN * span, RENEW_LEFT * (left or own.left)[0])
        advice = Advice(left and _plus(left, span), span + own.left[0], cycle + valid_for, grounds)
    advised = _plus(advice.ends, -span) if advice and advice.ends else None
    has_grounds = advised is not None or span < FADE_REMEMBERED * faded_at_span
    left = _settle(own, advised, longest, has_grounds) if advised or own.readings > 1 else _guess(place, cycle, eol_ah)
    is_warm = has_grounds and own.readings >= (
        WORN_READINGS if own.is_half_worn and own.spacing >= 2 else WARM_UP_READINGS
    )
    return Answer(left, fleet_cells if advised else 0, is_warm, advice)


def on_the_way(fitted: Boxed, place: Place, faded_at_span: float, level_ah: float, advice: Advice | None) -> Quantiles:
    """The life to a level of the forecast curve. It is quickly had, and scaled so that the curve ends at the advice."""
    own, advised = own_history.review(fitted, *place, level_ah), None
    if advice and advice.ends:
        to_level, to_end = (Consultation(fitted, place, at, QUICK).life() for at in (level_ah, advice.grounds[0]))
        if to_level and to_end:
            ends = zip(_plus(advice.ends, -own.span), to_level, to_end, strict=True)
            median, p05, p95 = (left * part / whole if whole else 0.0 for left, part, whole in ends)
            advised = median, min(p05, median), max(p95, median)
    has_grounds = advised is not None or own.span < FADE_REMEMBERED * faded_at_span
    return _settle(own, advised, teachers.count(place.heads, place.row)[1], has_grounds)


def _still_holds(advice: Advice, grounds: tuple[float, int, float], cycle: int, own: OwnHistory) -> bool:
    has_moved = abs(own.span + own.left[0] - advice.own_end) > RENEW_MOVED * own.left[0]
    return advice.grounds == grounds and cycle < advice.valid_until_cycle and not has_moved


def _guess(place: Place, cycle: int, eol_ah: float) -> Quantiles:
    """For a cell on its own with one reading, once it has run for a fair part of a usual life."""
    since = cycle - float(place.heads[place.row]["origin"] + place.now["span"])
    left = usual_life(place, eol_ah, since) if since > 0 else UNKNOWN
    return left if left[0] < FURTHEST_GUESS * since else UNKNOWN


def _settle(own: OwnHistory, advised: Quantiles | None, longest_life: float, has_grounds: bool) -> Quantiles:
    if not advised and own.readings < 2:
        return UNKNOWN
    median, p05, p95 = advised or own.left
    if not advised or 0 < OUTLIVED * longest_life < own.span:
        p95 = max(p95, own.continuation)
    if not (has_grounds or own.is_fading or median < FURTHEST_GUESS * own.span):
        median = math.nan
    # Life ends at the first reading after the crossing, which comes up to one spacing later.
    return median + own.spacing / 2, p05, p95 + own.spacing


def _plus(quantiles: Quantiles, cycles: float) -> Quantiles:
    return quantiles[0] + cycles, quantiles[1] + cycles, quantiles[2] + cycles
