"""Whether the ageing cycles use the whole cell, so that their capacity is the cell's."""

from typing import Literal

from bms_prog.schedule.checkups import CheckUps
from bms_prog.schedule.conditions import Conditions
from bms_prog.schedule.rating import Rating

Depth = Literal["full", "doubtful", "partial"]

FULL_SHARE = 0.92
"""Of a full cycle's capacity. Cycles that give this much follow the cell well enough, whatever their limits."""
PARTIAL_SHARE = 0.82
"""With no other witness, less is taken for partial: a faster rate seldom costs as much."""
LEAST_FADE, MOST_FIXED_FADE = 0.015, 0.001
"""Cycles that lose no more than the second share while the check-ups lose the first move a fixed charge."""
DEPTH_SLACK = 0.1
"""How far a partial cycle's share of the rating may lie from its stated depth."""


def is_shallower(ageing: Conditions, ageing_ah: float, full: Conditions, full_ah: float) -> bool:
    """Whether cycles are partial beside a full one."""
    if ageing_ah > FULL_SHARE * full_ah or ageing.has_window_of(full):
        return False
    return _is_known_partial(ageing, ageing_ah, full, full_ah) or ageing_ah < PARTIAL_SHARE * full_ah


def depth_beside(checkups: CheckUps, ageing: Conditions, start_ah: float, level_ah: float, rating: Rating) -> Depth:
    """Of ageing cycles that began at `start_ah` and now give `level_ah`."""
    last = checkups.recent[-1]
    has_faded = last.capacity_ah < (1 - LEAST_FADE) * checkups.first_ah
    if has_faded and abs(level_ah / start_ah - 1) < MOST_FIXED_FADE and level_ah < last.capacity_ah:
        return "partial"
    if not is_shallower(ageing, start_ah, last.conditions, last.capacity_ah):
        return "full"
    # High cycles that came once may have been formation, or a faulty row.
    is_borne_out = checkups.count > 1 or _is_known_partial(ageing, start_ah, last.conditions, last.capacity_ah)
    return "partial" if is_borne_out or start_ah < PARTIAL_SHARE * (rating.stated_ah or 0) else "doubtful"


def is_stated_partial(ageing: Conditions, ageing_ah: float, rated_ah: float | None) -> bool:
    """The capacity must bear the depth out: a record of check-ups may state the depth of the cycles between them."""
    if ageing.depth is None or ageing.depth > FULL_SHARE or rated_ah is None:
        return False
    return abs(ageing_ah / rated_ah - ageing.depth) < DEPTH_SLACK and ageing_ah < FULL_SHARE * rated_ah


def _is_known_partial(ageing: Conditions, ageing_ah: float, full: Conditions, full_ah: float) -> bool:
    return ageing.is_narrower_than(full) or is_stated_partial(ageing, ageing_ah, full_ah)
