"""Check-ups that only their height and timing give away, told from regeneration.

A slow cycle delays the cycle after it too, and its gain is gone at once. A rest delays only one, and its gain decays.
"""

from msgspec import Struct

from bms_prog.schedule.checkups import CheckUps, looks_like_checkup
from bms_prog.schedule.point import Point
from bms_prog.schedule.routine import LIKE_GAIN, Routine
from bms_prog.schedule.screening import RISE_READINGS

MOST_LEFT = 0.3
"""With no times to go by, the share of a check-up's gain that the cycle after it may keep."""
LIKELY_REGENERATION = 0.07
"""A larger rise after a long wait is more often a slow cycle than a recovery."""


def may_be_checkup(
    point: Point, before: list[Point], routine: Routine, checkups: CheckUps, rated_ah: float | None
) -> bool:
    """Whether a cycle is high, and came late or as the check-ups do. `before` are those like it just before."""
    screen = routine.screen
    if point.capacity_ah - screen.expected_ah(point.cycle) <= screen.least_rise_ah or screen.is_sparse:
        return False
    is_usual = len(before) < RISE_READINGS and _has_gain_of(checkups, point, routine)
    return (is_usual or routine.took_long(point)) and looks_like_checkup(
        point, routine.conditions, screen.level_ah, rated_ah
    )


def is_likely_checkup(point: Point, before: list[Point], routine: Routine, checkups: CheckUps) -> bool:
    """What to call it until the next cycle tells."""
    rise = routine.rise(point)
    if before and rise > LIKE_GAIN * routine.rise(before[-1]) and routine.is_outside_scatter(point):
        return True
    return _has_gain_of(checkups, point, routine) or (rise > LIKELY_REGENERATION and point.measurement.rest_s is None)


def was_checkup(run: list[Point], after: Point, routine: Routine, checkups: CheckUps) -> bool:
    """Whether the last of such cycles was part of a check-up, now that the next has come."""
    highest = max(run, key=routine.rise)
    is_gone = routine.is_outside_scatter(highest) and routine.rise(after) < LIKE_GAIN * routine.rise(highest)
    return is_gone and (routine.follows_slow_discharge(after) or _has_gain_of(checkups, run[-1], routine))


def _has_gain_of(checkups: CheckUps, point: Point, routine: Routine) -> bool:
    """Whether it lies above the trend as the last check-up did, and took as long to come."""
    if checkups.is_slow and point.interval_s and not routine.took_long(point):
        return False
    if checkups.recent and checkups.recent[-1].conditions.differs(routine.conditions):
        return False  # a check-up would say so
    return abs(routine.rise(point) - checkups.gain) < LIKE_GAIN * checkups.gain


class Spikes(Struct, array_like=True, gc=False):
    """High readings that screening set aside were a check-up, if there were several or the like came before."""

    lone: Point | None = None
    gain: float = 0.0

    def checkups_in(
        self, held: list[Point], rise_after: float, routine: Routine, rated_ah: float | None
    ) -> list[list[Point]]:
        first, screen = held[0], routine.screen
        gain = routine.rise(first)
        is_plateau = rise_after < MOST_LEFT * gain and routine.rise(held[-1]) > (1 - MOST_LEFT) * gain > 0
        if (
            not is_plateau
            or screen.is_sparse
            or not looks_like_checkup(first, routine.conditions, screen.level_ah, rated_ah)
        ):
            return []
        if len(held) > 1:
            return [held]
        if self.lone and abs(gain - self.gain) < MOST_LEFT * self.gain:
            found, self.lone = [[self.lone], held], None
            return found
        self.lone, self.gain = first.without_curve(), gain
        return []
