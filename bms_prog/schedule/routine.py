"""The way in which a cell is being aged, and how a further cycle stands to it."""

from msgspec import Struct, field

from bms_prog.schedule.checkups import MOST_OVER_RATING, MOST_SHARE, CheckUps, looks_like_checkup
from bms_prog.schedule.conditions import Conditions
from bms_prog.schedule.point import Point
from bms_prog.schedule.screening import LONG_REST, NEW_CELL_RATIO, Screen
from firmware_bridge.contract.records import CycleKind

QUICK = 0.7
"""Of the usual time for each Ah. A failing cell's cycles shorten only in step with its capacity."""
LIKE_GAIN = 0.5
"""A check-up's gain over the ageing cycles changes by less than this share from one to the next."""
LEAST_FULL_SHARE = 0.7
"""Of the last full capacity: what a cycle must give to pass for a check-up by that alone."""
LEAST_KNOWN_SHARE = 0.3
"""The same, if it was run as the check-ups are."""
LEAST_WAY_UP = 0.25
"""Of the way from the partial cycles to the last full one. They never recover as much."""


class Routine(Struct, array_like=True, gc=False):
    conditions: Conditions = field(default_factory=Conditions)
    """Of the last accepted cycle, so that a slow drift is followed."""
    screen: Screen = field(default_factory=Screen)
    start_ah: float = 0.0
    pace_s: float = 0.0
    """The usual interval."""

    def took_long(self, point: Point) -> bool:
        return (point.interval_s or 0) > LONG_REST * self.pace_s > 0

    def follows_slow_discharge(self, point: Point) -> bool:
        """A stated rest tells how much of a long interval the discharge before took."""
        interval_s, rest_s = point.interval_s, point.measurement.rest_s
        if interval_s and rest_s and rest_s < interval_s and self.screen.usual_rest_s < self.pace_s:
            return interval_s - rest_s > LONG_REST * (self.pace_s - self.screen.usual_rest_s)
        return self.took_long(point)

    def rise(self, point: Point) -> float:
        """Above the trend, as a share of it."""
        return point.capacity_ah / self.screen.expected_ah(point.cycle) - 1

    def is_run_otherwise(self, point: Point) -> bool:
        screen = self.screen
        miss_ah = point.capacity_ah - screen.expected_ah(point.cycle)
        if point.conditions.differs(self.conditions, abs(miss_ah) > screen.scatter_ah):
            return True
        usual_s = self.pace_s * point.capacity_ah / screen.level_ah
        return miss_ah < -screen.scatter_ah and (point.interval_s or usual_s) < QUICK * usual_s

    def kind_of_unlike(self, point: Point, checkups: CheckUps, rated_ah: float | None) -> CycleKind:
        """Of a cycle that was run otherwise than these full ones."""
        ageing_ah = self.screen.expected_ah(point.cycle)
        if not point.conditions.differs(self.conditions):
            return "other"  # only its pace gave it away
        is_checkup = looks_like_checkup(point, self.conditions, ageing_ah, rated_ah)
        return "checkup" if is_checkup or self._is_run_as_checkups(point, checkups) else "other"

    def has_gain_of(self, checkups: CheckUps, point: Point) -> bool:
        """Whether it lies above the trend as the last check-up did, and took as long to come."""
        if checkups.is_slow and point.interval_s and not self.took_long(point):
            return False
        if checkups.recent and checkups.recent[-1].conditions.differs(self.conditions):
            return False  # a check-up would say so
        rise = self.rise(point)
        is_raised = rise * self.screen.level_ah > self.screen.least_rise_ah
        return is_raised and abs(rise - checkups.gain) < LIKE_GAIN * checkups.gain

    def kind_among_partial(self, point: Point, checkups: CheckUps, full_ah: float, follows_checkup: bool) -> CycleKind:
        """Partial cycles wander too far to be compared with each other, so it is held against the full capacity."""
        capacity_ah, level_ah, usual = point.capacity_ah, self.screen.level_ah, checkups.conditions
        if capacity_ah > MOST_OVER_RATING * max(full_ah, level_ah):
            return "other"
        least_ah = max(LEAST_FULL_SHARE * full_ah, level_ah + LEAST_WAY_UP * (full_ah - level_ah))
        is_high = capacity_ah > max(least_ah, level_ah + self.screen.scatter_ah)
        is_cut_short = usual is not None and point.conditions.is_narrower_than(usual)
        if (is_high and not is_cut_short) or self._is_run_as_checkups(point, checkups):
            return "checkup"
        # The way from a full discharge back into the window is often logged as a cycle.
        return "other" if follows_checkup and capacity_ah > NEW_CELL_RATIO * level_ah else "ageing"

    def _is_run_as_checkups(self, point: Point, checkups: CheckUps) -> bool:
        if not checkups.recent or not point.conditions.differs(self.conditions):
            return False
        last = checkups.recent[-1]
        is_plausible = LEAST_KNOWN_SHARE < point.capacity_ah / last.capacity_ah < MOST_SHARE
        return (
            is_plausible and last.conditions.differs(self.conditions) and not point.conditions.differs(last.conditions)
        )
