"""Tell each cycle's kind, and turn the cycles into readings: believed ageing cycles, and whole check-ups.

Cycles that depart from the routine are kept aside until it comes back. If another way of cycling lasts instead, that
becomes the routine.
"""

from statistics import median

from msgspec import Struct, field

from bms_prog.schedule import depth as depths
from bms_prog.schedule.checkups import LEAST_SHARE, MOST_BETWEEN, MOST_SHARE, CheckUps, looks_like_checkup
from bms_prog.schedule.depth import Depth
from bms_prog.schedule.point import Finding, News, Point, Reading
from bms_prog.schedule.rating import Rating
from bms_prog.schedule.routine import LIKE_GAIN, Routine
from bms_prog.schedule.screening import (
    LARGE_STEP,
    LASTING,
    MOST_REGENERATION,
    RISE_READINGS,
    SPARSE_SPACING,
    Ruling,
    towards_median,
)
from firmware_bridge.contract.records import CycleKind

MOST_AWAY = 80
"""Cycles that are kept aside at once: room for a long rate test."""
SPARSE_LASTING = 3
"""Readings that make a new routine, in a record that holds only one in many cycles."""
MOST_LEFT = 0.3
"""Of a check-up's gain, in the cycle after it. What fades more slowly was regeneration."""
LIKELY_REGENERATION = 0.07
"""A larger rise after a long wait is more often a slow cycle than a recovery."""


class Recogniser(Struct, array_like=True, gc=False):
    routine: Routine = field(default_factory=Routine)
    checkups: CheckUps = field(default_factory=CheckUps)
    away: list[Point] = []
    """The cycles since the last one of the routine."""
    is_guess: bool = False
    """Whether nothing but their height sets those apart, so that they may yet prove to be a recovery."""
    spike: Point | None = None
    """The last lone high reading. Its gain is in `spike_gain`; if that recurs, both were check-ups."""
    spike_gain: float = 0.0
    depth: Depth = "full"
    has_changed: bool = False
    """Whether the routine is no longer the first."""
    full_ah: float = 0.0
    """The last capacity of a check-up, or of full ageing cycles that have given way to partial ones."""

    def is_partial(self, rating: Rating) -> bool:
        """Also of cycles that start as low as the threshold: whatever they are, they cannot show a life."""
        start_ah = self.routine.start_ah
        is_out_of_reach = start_ah > 0 and rating.is_out_of_reach(start_ah, is_new=not self.has_changed)
        return self.depth == "partial" or is_out_of_reach or self.is_stated_partial(rating)

    def is_stated_partial(self, rating: Rating) -> bool:
        return depths.is_stated_partial(self.routine.conditions, self.routine.start_ah, rating.stated_ah)

    def take(self, point: Point, rating: Rating, is_partial: bool, news: News) -> None:
        """Recognise a cycle, and file it."""
        routine, stated = self.routine, point.measurement.cycle_kind
        if stated or not routine.screen.count:
            kind = stated or "ageing"
        elif is_partial:
            full_ah = self.full_ah or rating.nominal_ah or rating.eol_ah or 0.0
            follows_checkup = bool(self.away) and self.away[-1].kind == "checkup"
            kind = routine.kind_among_partial(point, self.checkups, full_ah, follows_checkup)
        elif routine.is_run_otherwise(point):
            kind = routine.kind_of_unlike(point, self.checkups, rating.stated_ah)
        elif self._guess_checkup(point, rating, news):
            return
        else:
            follows_checkup = bool(self.away) and self.away[-1].kind == "checkup"
            is_fragment = not LEAST_SHARE < 1 + routine.rise(point) < MOST_SHARE
            kind = "other" if follows_checkup and is_fragment else "ageing"
        self.file(point, kind, rating, news)
        if kind != "ageing" and not stated:
            self._look_for_new_routine(rating, is_partial, news)

    def file(self, point: Point, kind: CycleKind, rating: Rating, news: News) -> None:
        """Put a cycle of known kind into its series."""
        point.kind, has_been_away = kind, bool(self.away)
        if kind == "ageing":
            if has_been_away:
                self._come_back(point, rating, news)
            self._age(point, rating, news)
        else:
            if has_been_away and self.away[-1].kind == "ageing":
                self._come_back(point, rating, news)
            elif self.is_guess:
                _revise(self.away, "checkup", news)
            if self.away and point.cycle - self.away[-1].cycle > MOST_BETWEEN:
                self._take_checkup(self.checkups.latest_of(self.away), rating, news)
            self.away = [*self.away[1 - MOST_AWAY :], point]
            self.is_guess = False
            news.finding = self._finding_on(point)
            if kind == "checkup" and self.checkups.is_whole(
                run := self.checkups.latest_of(self.away), rating.eol_ah or 0.0
            ):
                self._take_checkup(run, rating, news)
        news.kind = kind

    def _guess_checkup(self, point: Point, rating: Rating, news: News) -> bool:
        """Keep aside a cycle that states nothing unusual, if it is high and came late or as a check-up does."""
        routine, screen, guessed = self.routine, self.routine.screen, self.away if self.is_guess else []
        rise, took_long = routine.rise(point), routine.took_long(point)
        if rise * screen.level_ah <= screen.least_rise_ah or screen.is_sparse:
            return False
        is_known = routine.has_gain_of(self.checkups, point)
        if not (is_known or took_long) or len(guessed) >= (LASTING if took_long else RISE_READINGS):
            return False
        if not looks_like_checkup(point, routine.conditions, screen.level_ah, rating.stated_ah):
            return False
        stays_up = bool(guessed) and rise > max(
            LIKE_GAIN * routine.rise(guessed[-1]), screen.scatter_ah / screen.level_ah
        )
        if is_known or stays_up or (rise > LIKELY_REGENERATION and point.measurement.rest_s is None):
            point.kind = news.kind = "checkup"
        else:
            news.finding = Finding.RECOVERING if rise < MOST_REGENERATION else Finding.OUTLIER
        if self.away and not guessed:
            self._take_checkup(self.checkups.latest_of(self.away), rating, news)
        self.away, self.is_guess = [*guessed, point], True
        return True

    def _come_back(self, point: Point, rating: Rating, news: News) -> None:
        """A slow cycle delays the one after it too, and its gain is gone at once. A rest does neither."""
        routine, away, was_guess = self.routine, self.away, self.is_guess
        was_slow = routine.follows_slow_discharge(point)
        if was_guess:
            gain, screen = max(map(routine.rise, away)), routine.screen
            is_gone = routine.rise(point) < LIKE_GAIN * gain and gain * screen.level_ah > screen.scatter_ah
            if not (is_gone and (was_slow or routine.has_gain_of(self.checkups, away[-1]))):
                # The last of them, at least, was an ageing cycle. It may have been recovering from the others.
                last = away.pop()
                _revise([last], "ageing", news)
                if away:
                    self._come_back(last, rating, news)
                self.is_guess = False
                self._age(last, rating, news)
                return
            _revise(away, "checkup", news)
        if run := self.checkups.latest_of(away):
            self._take_checkup(run, rating, news)
            self.checkups.is_slow = was_guess and was_slow
        self.away, self.is_guess, point.interval_s = [], False, None

    def _age(self, point: Point, rating: Rating, news: News) -> None:
        screen = self.routine.screen
        held, rest_s = screen.held, point.rest_s
        rise = self.routine.rise(point) if held else 0.0
        last_checkup = self.checkups.last_cycle
        has_checked = screen.cycle < last_checkup < point.cycle <= last_checkup + MOST_BETWEEN
        if has_checked:
            point.rest_s = None  # a slow cycle is not a rest
        ruling = screen.screen(point, rating.eol_ah or 0.0, has_rested=has_checked)
        if ruling.finding == Finding.REGENERATION:
            point.rest_s = rest_s
            news.regenerated = point
        news.finding = ruling.finding
        if ruling.released:
            if held and ruling.released is not held and self.depth != "partial":
                self._look_at_discarded(held, rise, rating, news)
            if ruling.step < 1 - LARGE_STEP and not screen.is_sparse and self.depth != "partial":
                self._change_routine(ruling.released, screen.level_ah / ruling.step, rating, news)
            self._release(ruling, rating, news)

    def _release(self, ruling: Ruling, rating: Rating, news: News, is_new_protocol: bool = False) -> None:
        routine, first = self.routine, ruling.released[0]
        is_first = routine.screen.count == len(ruling.released)
        news.readings.append(Reading(first, ruling.step, is_first, is_new_protocol))
        news.readings += map(Reading, ruling.released[1:])
        last = ruling.released[-1]
        routine.conditions = last.conditions
        if last.interval_s:
            routine.pace_s = towards_median(routine.pace_s, last.interval_s, routine.screen.count - 2)
        if is_first:
            routine.start_ah, self.depth = first.capacity_ah, "full"
            if self.checkups.recent:
                self._compare_with_checkup(first.capacity_ah, rating)

    def _look_at_discarded(self, held: list[Point], rise_after: float, rating: Rating, news: News) -> None:
        """High readings that came to nothing were a check-up, if there were several or the like came before."""
        routine, first = self.routine, held[0]
        gain = routine.rise(first)
        if gain <= 0 or rise_after > MOST_LEFT * gain or routine.rise(held[-1]) < (1 - MOST_LEFT) * gain:
            return
        if first.measurement.cycle_kind or routine.screen.is_sparse:
            return
        if not looks_like_checkup(first, routine.conditions, routine.screen.level_ah, rating.stated_ah):
            return
        if len(held) == 1:
            spike, is_like = self.spike, abs(gain - self.spike_gain) < LIKE_GAIN / 2 * self.spike_gain
            if spike is None or not is_like:
                self.spike, self.spike_gain = first.without_curve(), gain
                return
            if not self.checkups.count:
                _revise([spike], "checkup", news)
                self._take_checkup([spike], rating, news)
        self.spike = None
        _revise(held, "checkup", news)
        self._take_checkup(held, rating, news)

    def _take_checkup(self, run: list[Point], rating: Rating, news: News) -> None:
        if run and (reading := self.checkups.take(run)):
            self.full_ah = reading.capacity_ah
            news.readings.append(Reading(reading))
            if self.routine.screen.count:
                self._compare_with_checkup(self.routine.screen.expected_ah(reading.cycle), rating)

    def _compare_with_checkup(self, ageing_ah: float, rating: Rating) -> None:
        routine = self.routine
        self.checkups.gain = self.full_ah / ageing_ah - 1
        if self.depth != "partial":
            self.depth = depths.depth_beside(self.checkups, routine.conditions, routine.start_ah, ageing_ah, rating)

    def _finding_on(self, point: Point) -> Finding:
        """A lone cycle cut short or doubled is an outlier; what was run at another rate is not at fault."""
        if point.kind != "other":
            return Finding.ACCEPTED
        is_planned = point.measurement.cycle_kind or point.conditions.differs(self.routine.conditions, False)
        return Finding.NOT_COMPARABLE if is_planned or len(self.away) > 1 else Finding.OUTLIER

    def _look_for_new_routine(self, rating: Rating, was_partial: bool, news: News) -> None:
        latest = self.away[-1]
        alike = [
            point
            for point in self.away
            if not (point.measurement.cycle_kind or point.conditions.differs(latest.conditions))
            and abs(point.capacity_ah / latest.capacity_ah - 1) < LARGE_STEP
        ]
        needed = SPARSE_LASTING if self.routine.screen.spacing >= SPARSE_SPACING else LASTING
        if len(alike) < needed and len(self.away) < MOST_AWAY:
            return
        before = [point for point in self.away if point.cycle < alike[0].cycle]
        self._take_checkup(self.checkups.latest_of(before), rating, news)
        routine, screen = self.routine, self.routine.screen
        before_ah = screen.expected_ah(alike[0].cycle)
        step = median(point.capacity_ah for point in alike[:3]) / before_ah
        _revise(alike, "ageing", news)
        self.away, news.kind, news.finding = [], "ageing", Finding.NEW_PROTOCOL
        self.checkups.recent = [point for point in self.checkups.recent if point.cycle < alike[0].cycle]
        if was_partial:
            self.depth, routine.start_ah, self.has_changed = "full", alike[0].capacity_ah, True
        else:
            self._change_routine(alike, before_ah, rating, news)
        ruling = Ruling(Finding.STEP, alike, step)
        screen.slope_ah *= step
        screen.follow(ruling)
        routine.pace_s = median(point.interval_s or 0.0 for point in alike)
        self._release(ruling, rating, news, is_new_protocol=True)

    def _change_routine(self, cycles: list[Point], before_ah: float, rating: Rating, news: News) -> None:
        """Full cycles have given way to these."""
        routine, first = self.routine, cycles[0]
        is_otherwise = first.conditions.differs(routine.conditions)
        if not is_otherwise and first.conditions.has_window_of(routine.conditions):
            return  # the cell itself has changed
        routine.start_ah = median(point.capacity_ah for point in cycles)
        if depths.is_shallower(first.conditions, routine.start_ah, routine.conditions, before_ah):
            self.depth = "partial"
        self.full_ah, self.checkups.gain, self.has_changed = before_ah, 0.0, True


def _revise(points: list[Point], kind: CycleKind, news: News) -> None:
    for point in points:
        if point.kind != kind:
            point.kind = news.revised[point.cycle] = kind
