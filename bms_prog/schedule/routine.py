"""The way in which a cell is being aged, and how a further cycle stands to it."""

from statistics import median

from msgspec import Struct, field

from bms_prog.schedule import depth as depths
from bms_prog.schedule.checkups import MOST_OVER_RATING, MOST_SHARE, CheckUps, looks_like_checkup
from bms_prog.schedule.conditions import RESTLESS_SHARE, Conditions
from bms_prog.schedule.depth import Depth
from bms_prog.schedule.point import Point
from bms_prog.schedule.rating import Rating
from bms_prog.schedule.screening import LONG_REST, NEW_CELL_RATIO, Screen, towards_median
from firmware_bridge.contract.records import CycleKind

QUICK = 0.7
"""Of the usual time for each Ah. A failing cell's cycles shorten only in step with its capacity."""
LIKE_GAIN = 0.5
"""A check-up's gain over the ageing cycles changes by less than this share from one to the next."""
LEAST_FULL_SHARE = 0.7
"""Of the last full capacity: what a cycle must give to pass for a check-up by that alone."""
LEAST_KNOWN_SHARE = 0.3
"""The same, if it was run as the check-ups are, or came when one was due."""
LEAST_WAY_UP = 0.25
"""Of the way from the partial cycles to the last full one. They never recover as much."""
RESTLESS_GAIN = 0.04
"""The share of cycles that change their conditions is that of about the last 25."""


class Routine(Struct, array_like=True, gc=False):
    conditions: Conditions = field(default_factory=Conditions)
    """Of the last accepted cycle, so that a slow drift is followed."""
    screen: Screen = field(default_factory=Screen)
    start_ah: float = 0.0
    pace_s: float = 0.0
    """The usual interval."""
    depth: Depth = "full"
    is_first: bool = True
    """Whether the cell has been aged in no other way."""
    full_ah: float = 0.0
    """The last capacity of a check-up, or of full ageing cycles that have given way to these."""
    last_conditions: Conditions | None = None
    changing_share: float = 0.0
    """Of the latest cycles of any kind, those run otherwise than the one before."""

    def is_partial(self, rating: Rating) -> bool:
        """Also of cycles that start as low as the threshold: whatever they are, they cannot show a life."""
        is_out_of_reach = self.start_ah > 0 and rating.is_out_of_reach(self.start_ah, is_new=self.is_first)
        return self.depth == "partial" or is_out_of_reach or self.is_stated_partial(rating)

    def is_stated_partial(self, rating: Rating) -> bool:
        return depths.is_stated_partial(self.conditions, self.start_ah, rating.stated_ah)

    def rise(self, point: Point) -> float:
        """Above the trend, as a share of it."""
        return point.capacity_ah / self.screen.expected_ah(point.cycle) - 1

    def is_outside_scatter(self, point: Point) -> bool:
        return abs(point.capacity_ah - self.screen.expected_ah(point.cycle)) > self.screen.scatter_ah

    def took_long(self, point: Point) -> bool:
        return (point.interval_s or 0) > LONG_REST * self.pace_s > 0

    def follows_slow_discharge(self, point: Point) -> bool:
        """A stated rest tells how much of a long interval the discharge before took."""
        interval_s, rest_s = point.interval_s, point.measurement.rest_s
        if interval_s and rest_s and rest_s < interval_s and self.screen.usual_rest_s < self.pace_s:
            return interval_s - rest_s > LONG_REST * (self.pace_s - self.screen.usual_rest_s)
        return self.took_long(point)

    def kind_if_unlike(self, point: Point, checkups: CheckUps, rated_ah: float | None) -> CycleKind | None:
        """Of a cycle that was run otherwise than these full ones; None if nothing says that it was."""
        is_off = self.is_outside_scatter(point)
        if (is_off or self.changing_share < RESTLESS_SHARE) and point.conditions.differs(self.conditions, is_off):
            is_checkup = looks_like_checkup(point, self.conditions, self.screen.expected_ah(point.cycle), rated_ah)
            return "checkup" if is_checkup or self._is_run_as_checkups(point, checkups) else "other"
        if is_off and point.interval_s and self.rise(point) < 0:
            return "other" if point.interval_s < QUICK * self.pace_s * (1 + self.rise(point)) else None
        return None

    def kind_among_partial(self, point: Point, checkups: CheckUps, rating: Rating, follows_checkup: bool) -> CycleKind:
        """Partial cycles wander too far to be compared with each other, so it is held against the full capacity."""
        capacity_ah, level_ah, usual = point.capacity_ah, self.screen.level_ah, checkups.conditions
        full_ah = self.full_ah or rating.nominal_ah or rating.eol_ah or 0.0
        if capacity_ah > MOST_OVER_RATING * max(full_ah, level_ah):
            return "other"
        least_ah = max(LEAST_FULL_SHARE * full_ah, level_ah + LEAST_WAY_UP * (full_ah - level_ah))
        is_steady = self.screen.scatter_ah < LEAST_WAY_UP * checkups.gain * level_ah
        if is_steady and checkups.is_due(point.cycle) and abs(self.rise(point) / checkups.gain - 1) < LEAST_WAY_UP:
            least_ah = LEAST_KNOWN_SHARE * full_ah  # in a knee, the partial cycles and the full one fall together
        is_high = capacity_ah > max(least_ah, level_ah + self.screen.scatter_ah)
        is_cut_short = usual is not None and point.conditions.is_narrower_than(usual)
        if (is_high and not is_cut_short) or self._is_run_as_checkups(point, checkups):
            return "checkup"
        # The way from a full discharge back into the window is often logged as a cycle.
        return "other" if follows_checkup and capacity_ah > NEW_CELL_RATIO * level_ah else "ageing"

    def see(self, point: Point) -> None:
        """Any cycle."""
        has_changed = self.last_conditions is not None and point.conditions.differs(self.last_conditions, False)
        self.changing_share += RESTLESS_GAIN * (has_changed - self.changing_share)
        self.last_conditions = point.conditions

    def follow(self, point: Point) -> None:
        """An accepted ageing cycle."""
        self.conditions = point.conditions
        if point.interval_s:
            self.pace_s = towards_median(self.pace_s, point.interval_s, max(self.screen.count - 2, 0))

    def compare_with(self, checkups: CheckUps, ageing_ah: float, rating: Rating) -> None:
        """The last check-up, beside which these cycles gave `ageing_ah`."""
        checkups.gain = checkups.recent[-1].capacity_ah / ageing_ah - 1
        if self.depth != "partial":
            self.depth = depths.depth_beside(checkups, self.conditions, self.start_ah, ageing_ah, rating)

    def give_way_to(self, cycles: list[Point], full: Conditions, full_ah: float) -> None:
        """These are the routine from now on. The last full cycle before them was run as `full`."""
        self.start_ah, self.is_first = median(point.capacity_ah for point in cycles), False
        self.pace_s, self.full_ah = median(point.interval_s or 0.0 for point in cycles), full_ah
        self.depth = "partial" if depths.is_shallower(cycles[0].conditions, self.start_ah, full, full_ah) else "full"

    def _is_run_as_checkups(self, point: Point, checkups: CheckUps) -> bool:
        if not checkups.recent or not point.conditions.differs(self.conditions):
            return False
        last = checkups.recent[-1]
        is_plausible = LEAST_KNOWN_SHARE < point.capacity_ah / last.capacity_ah < MOST_SHARE
        is_alike = last.conditions.differs(self.conditions) and not point.conditions.differs(last.conditions)
        return is_plausible and is_alike
