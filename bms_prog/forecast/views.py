"""Two views of a fleet. Each picks one moment in every teacher's life, and sets it beside the asking cell's present.

The same age suits a young cell, whose capacity says little yet. The same stage, where level and fade are most alike
at whatever age, suits an old one, and one that ages faster or slower than any teacher did.
"""

import math

import numpy as np

from bms_prog.forecast import own_history
from bms_prog.forecast.scale import NEARNESS, to_scale
from bms_prog.forecast.trail import locate
from bms_prog.kernels import Boxed, Floats, Record, Records, kernel

SAME_AGE, SAME_STAGE = VIEWS = (0, 1)

# The traits of a moment, and for each the difference that makes two cells unlike.
OWN_LIFE, LOG_SPAN, HEALTH, TOTAL_FADE, RECENT_FADE, LONG_FADE, SINCE_START = range(7)
UNLIKE = (0.8, 0.8, 0.06, 1.9, 1.9, 1.9, 1.9)
TRAITS = len(UNLIKE)
START_UNIT = 0.002  # of the rating. A new cell's capacity often rises by about this, which tells of its life
STAGES = (-1.0, 0.0, 1.0, 2.5, 5.0)  # lives by own history, from nearly ended to new, at which the slopes are fitted

# The differences that count alike in the search for the same stage.
STAGE_HEALTH, STAGE_LOG_SPAN, STAGE_FADE = 0.036, 0.7, 1.0
WATCHED_AFTER = 0.8  # an unfinished cell teaches only from this share of its span, after which it was still watched

LESSON = np.dtype(
    [
        ("teacher", "i8"),
        ("traits", "f8", TRAITS),  # less the asking cell's, in units of UNLIKE
        ("life", "f8"),  # what followed, on the common scale at the asking cell's span
        ("doubt", "f8"),
    ]
)


@kernel
def lessons(
    fitted: Boxed, view: int, heads: Records, trails: Records, own_row: int, eol_ah: float, teachers: Records
) -> Records:
    """One for each teacher that was alive at such a moment."""
    own = heads[own_row]
    now, own_traits = trails[own_row, own.length - 1], np.zeros(TRAITS)
    _add_traits(fitted, own, trails[own_row], own.length - 1, eol_ah, 1.0, own_traits)
    found, size = np.empty(len(teachers), LESSON), 0
    for at in range(len(teachers)):
        teacher = teachers[at]
        head, trail = heads[teacher.row], trails[teacher.row]
        latest = WATCHED_AFTER * head.span if teacher.doubt else teacher.end
        span = now.span if view == SAME_AGE else _same_stage(own, now, head, trail, latest)
        if not span < latest:
            continue
        lesson, traits = found[size], np.zeros(TRAITS)
        before, after, share = locate(head, trail, span)
        _add_traits(fitted, head, trail, before, teacher.eol_ah, 1 - share, traits)
        if share:
            _add_traits(fitted, head, trail, after, teacher.eol_ah, share, traits)
        lesson.teacher, lesson.life = at, to_scale(teacher.end - span, span) + math.log(span / now.span)
        lesson.doubt = teacher.doubt / (teacher.end - span + NEARNESS * span)
        total = lesson.doubt
        for trait in range(TRAITS):
            lesson.traits[trait] = (traits[trait] - own_traits[trait]) / UNLIKE[trait]
            total += lesson.traits[trait]
        size += math.isfinite(total)
    return found[:size]


@kernel
def _same_stage(own: Record, now: Record, head: Record, trail: Records, latest: float) -> float:
    """The span at which a teacher was most like the asking cell."""
    span, least = math.inf, math.inf
    for at in range(head.length):
        then = trail[at]
        if then.span >= latest:
            break
        distance = ((then.level_ah / head.nominal_ah - now.level_ah / own.nominal_ah) / STAGE_HEALTH) ** 2
        distance += ((then.log_span - now.log_span) / STAGE_LOG_SPAN) ** 2
        fades = (then.recent_fade - now.recent_fade) ** 2 + (then.long_fade - now.long_fade) ** 2
        distance += (fades + (then.total_fade - now.total_fade) ** 2) / STAGE_FADE**2
        if distance < least:
            span, least = then.span, distance
    return span


@kernel
def _add_traits(
    fitted: Boxed, head: Record, trail: Records, at: int, eol_ah: float, weight: float, traits: Floats
) -> None:
    then = trail[at]
    traits[OWN_LIFE] += weight * to_scale(own_history.life(fitted, then, eol_ah)[0], then.span)
    traits[LOG_SPAN] += weight * then.log_span
    traits[HEALTH] += weight * then.level_ah / head.nominal_ah
    traits[TOTAL_FADE] += weight * then.total_fade
    traits[RECENT_FADE] += weight * then.recent_fade
    traits[LONG_FADE] += weight * then.long_fade
    traits[SINCE_START] += weight * math.asinh((trail[0].level_ah - then.level_ah) / head.nominal_ah / START_UNIT)
