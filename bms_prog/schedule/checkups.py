"""A cell's check-ups: what they look like, and the one reading that each of them gives."""

from statistics import median

from msgspec import Struct, structs

from bms_prog.schedule.conditions import Conditions
from bms_prog.schedule.point import Point
from bms_prog.schedule.screening import LEAST_EVIDENCE

MOST_BETWEEN = 4
"""Cycles of a check-up may lie this far apart, with pulses, pauses or a lost row between them."""
AGREEMENT = 0.05
"""Cycles that repeat one measurement agree within this share, even across a rest."""
CLEARLY_UNDER = 0.97
"""Of the threshold. No rest brings a cell back from there."""
LEAST_SHARE, MOST_SHARE = 0.8, 1.35
"""Of the full capacity. Another rate or temperature moves it less; a fragment or a doubled row, more."""
MOST_OVER_RATING = 1.25
REMEMBERED = 2
"""A lone high reading shows the cycles between to be partial only when it recurs, and both are then needed."""


class CheckUps(Struct, array_like=True, gc=False):
    are_numbered: bool = False
    """Whether the record counts check-ups in place of cycles, so that each row is one."""
    count: int = 0
    recent: list[Point] = []
    """The last readings."""
    first_ah: float = 0.0
    size: int = 0
    """How many cycles gave the last reading."""
    last_cycle: int = -1
    gain: float = 0.0
    """How far the last one lay above the ageing cycles, as a share of them."""
    is_slow: bool = False
    """Whether the last one took longer than they do."""
    missed: bool = False
    """Whether the last one had no cycle run as those before it."""

    @property
    def conditions(self) -> Conditions | None:
        return self.recent[-1].conditions if self.recent else None

    def is_due(self, cycle: int) -> bool:
        """Whether the last check-up lies about as far back as the one before lay from it."""
        if len(self.recent) < REMEMBERED:
            return False
        return cycle - self.recent[-1].cycle >= self.recent[-1].cycle - self.recent[-2].cycle - MOST_BETWEEN

    def forget_from(self, cycle: int) -> None:
        """The cycles from there on have proved to be a new routine, beside which the old gain no longer holds."""
        self.recent, self.gain = [point for point in self.recent if point.cycle < cycle], 0.0
        self.count = self.count if self.recent else 0

    def latest_of(self, points: list[Point]) -> list[Point]:
        """The cycles of the last check-up among these."""
        run: list[Point] = []
        for point in reversed(points):
            if run and (self.are_numbered or run[0].cycle - point.cycle > MOST_BETWEEN):
                break
            if point.kind == "checkup":
                run.insert(0, point)
        return run

    def is_whole(self, run: list[Point], eol_ah: float) -> bool:
        """Whether a check-up in progress need not be waited for. A test often stops with its last one."""
        like = self._near_the_last(self._like_the_last(run))
        has_failed = len(like) >= LEAST_EVIDENCE and all(point.capacity_ah < CLEARLY_UNDER * eol_ah for point in like)
        return len(like) >= self.size > 0 or has_failed or self.are_numbered

    def take(self, run: list[Point]) -> Point | None:
        """The reading of these cycles: the median of those that measure alike, dated at the first of all.

        None if they belong to the check-up that was taken last, or cannot be compared with it.
        """
        previous_cycle, self.last_cycle = self.last_cycle, max(self.last_cycle, run[-1].cycle)
        like = self._like_the_last(run)
        if run[0].cycle - previous_cycle <= (MOST_BETWEEN if self.count and not self.are_numbered else 0):
            self.size = max(self.size, len(self._best_group(like)))
            return None
        if not like and self.count > 1 and not self.missed:
            self.missed = True
            return None
        group = self._best_group(self._near_the_last(like) or like or run)
        capacity_ah = median(point.capacity_ah for point in group)
        reading = structs.replace(group[0], cycle=run[0].cycle, capacity_ah=capacity_ah, rest_s=None)
        if not like:
            self.count, self.recent, self.first_ah = 0, [], capacity_ah
        self.recent = [*self.recent, reading.without_curve()][-REMEMBERED:]
        self.count, self.size, self.missed = self.count + 1, len(group), False
        return reading

    def _like_the_last(self, run: list[Point]) -> list[Point]:
        usual = self.conditions
        return [point for point in run if not point.conditions.differs(usual)] if usual else []

    def _near_the_last(self, run: list[Point]) -> list[Point]:
        return [point for point in run if point.capacity_ah > LEAST_SHARE * self.recent[-1].capacity_ah]

    def _best_group(self, run: list[Point]) -> list[Point]:
        """The most cycles that agree; of equally many, those nearest the last reading, or else the latest."""
        groups = [[other for other in run if _agree(point, other)] for point in reversed(run)]
        last_ah = self.recent[-1].capacity_ah if self.recent else None
        return max(
            groups, key=lambda group: (len(group), -abs(group[0].capacity_ah - last_ah) if last_ah else 0), default=[]
        )


def looks_like_checkup(point: Point, routine: Conditions, ageing_ah: float, rated_ah: float | None) -> bool:
    """Whether a cycle that is unlike the ageing cycles measures the whole capacity."""
    conditions, capacity_ah = point.conditions, point.capacity_ah
    least_share = LEAST_SHARE if conditions.differs(routine) else 1
    if conditions.is_narrower_than(routine) or capacity_ah < least_share * ageing_ah:
        return False
    if capacity_ah <= MOST_SHARE * ageing_ah:
        return not conditions.is_faster_than(routine) or routine.is_narrower_than(conditions)
    if conditions.has_window_of(routine) and not conditions.differs(routine):
        return False
    return rated_ah is None or capacity_ah <= MOST_OVER_RATING * rated_ah


def _agree(point: Point, other: Point) -> bool:
    is_near = abs(point.capacity_ah - other.capacity_ah) <= AGREEMENT * point.capacity_ah
    return is_near and not point.conditions.differs(other.conditions)
