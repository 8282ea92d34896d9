"""Tell each cycle's kind, and turn the cycles into readings: believed ageing cycles, and whole check-ups.

Cycles that depart from the routine are kept aside until it comes back. If another way of cycling lasts instead, that
becomes the routine.
"""

from statistics import median

from msgspec import Struct, field

from bms_prog.schedule import heights
from bms_prog.schedule.checkups import LEAST_SHARE, MOST_BETWEEN, MOST_SHARE, CheckUps
from bms_prog.schedule.heights import Spikes
from bms_prog.schedule.point import Finding, News, Point, Reading
from bms_prog.schedule.rating import Rating
from bms_prog.schedule.routine import Routine
from bms_prog.schedule.screening import LARGE_STEP, MOST_AWAY, MOST_REGENERATION, SPARSE_SPACING, Ruling, has_lasted
from firmware_bridge.contract.records import CycleKind

SPARSE_LASTING = 3
"""Readings that make a new routine, in a record that holds only one in many cycles."""
LEAST_PULSES = 3
"""So many fragments in a row were planned."""


class Recogniser(Struct, array_like=True, gc=False):
    routine: Routine = field(default_factory=Routine)
    checkups: CheckUps = field(default_factory=CheckUps)
    spikes: Spikes = field(default_factory=Spikes)
    away: list[Point] = []
    """The cycles since the last one of the routine."""
    is_guess: bool = False
    """Whether nothing but their height sets those apart, so that they may yet prove to be a recovery."""

    def take(self, point: Point, rating: Rating, is_partial: bool, news: News) -> None:
        """Recognise a cycle, and file it."""
        if kind := point.measurement.cycle_kind or self._kind_of(point, rating, is_partial):
            self.file(point, kind, rating, news)
        else:
            self._guess(point, rating, news)
        if self.away and not point.measurement.cycle_kind:
            self._look_for_new_routine(rating, is_partial, news)

    def file(self, point: Point, kind: CycleKind, rating: Rating, news: News) -> None:
        """Put a cycle of known kind into its series."""
        point.kind = news.kind = kind
        self.routine.see(point)
        if self.away and "ageing" in (kind, self.away[-1].kind):
            self._come_back(point, rating, news)
        if kind == "ageing":
            self._age(point, rating, news)
            return
        if self.is_guess:
            news.revise(self.away, "checkup")
        if self.away and point.cycle - self.away[-1].cycle > MOST_BETWEEN:
            self._take_checkup(self.checkups.latest_of(self.away), rating, news)
        self.away, self.is_guess = [*self.away[1 - MOST_AWAY :], point], False
        news.finding = Finding.ACCEPTED if kind != "other" else self._finding_on_other(point)
        run = self.checkups.latest_of(self.away)
        if kind == "checkup" and self.checkups.is_whole(run, rating.eol_ah or 0.0):
            self._take_checkup(run, rating, news)

    def _kind_of(self, point: Point, rating: Rating, is_partial: bool) -> CycleKind | None:
        """None if only the next cycle can tell."""
        routine, checkups = self.routine, self.checkups
        follows_checkup = bool(self.away) and self.away[-1].kind == "checkup"
        if not routine.screen.count:
            return "ageing"
        if is_partial:
            return routine.kind_among_partial(point, checkups, rating, follows_checkup)
        if kind := routine.kind_if_unlike(point, checkups, rating.stated_ah):
            return kind
        if heights.may_be_checkup(point, self.away if self.is_guess else [], routine, checkups, rating.stated_ah):
            return None
        return "other" if follows_checkup and not LEAST_SHARE < 1 + routine.rise(point) < MOST_SHARE else "ageing"

    def _guess(self, point: Point, rating: Rating, news: News) -> None:
        if not self.is_guess:
            self._take_checkup(self.checkups.latest_of(self.away), rating, news)
            self.away, self.is_guess = [], True
        if heights.is_likely_checkup(point, self.away, self.routine, self.checkups):
            point.kind = news.kind = "checkup"
        else:
            news.finding = Finding.RECOVERING if self.routine.rise(point) < MOST_REGENERATION else Finding.OUTLIER
        self.away.append(point)

    def _come_back(self, point: Point, rating: Rating, news: News) -> None:
        """Settle what the cycles before this one were."""
        away, checkups = self.away, self.checkups
        if self.is_guess and not heights.was_checkup(away, point, self.routine, checkups):
            # The last of them, at least, was an ageing cycle. It may have been recovering from the others.
            last = away.pop()
            news.revise([last], "ageing")
            if away:
                self._come_back(last, rating, news)
            self._age(last, rating, news)
        else:
            if self.is_guess:
                news.revise(away, "checkup")
                checkups.is_slow = self.routine.follows_slow_discharge(point)
            self._take_checkup(checkups.latest_of(away), rating, news)
            point.interval_s = None  # it is not the routine's
        self.away, self.is_guess = [], False

    def _age(self, point: Point, rating: Rating, news: News) -> None:
        routine, screen, last_checkup = self.routine, self.routine.screen, self.checkups.last_cycle
        held, rest_s = screen.held, point.rest_s
        rise = routine.rise(point) if held else 0.0
        follows_checkup = screen.cycle < last_checkup < point.cycle <= last_checkup + MOST_BETWEEN
        if follows_checkup:
            point.rest_s = None  # a slow cycle is not a rest
        ruling = screen.screen(point, rating.eol_ah or 0.0, has_rested=follows_checkup)
        news.finding = ruling.finding
        if ruling.finding == Finding.REGENERATION:
            point.rest_s, news.regenerated = rest_s, point
        if not ruling.released:
            return
        if held and held is not ruling.released and routine.depth != "partial":
            self._look_at_discarded(held, rise, rating, news)
        has_dropped = ruling.step < 1 - LARGE_STEP and not screen.is_sparse and routine.depth != "partial"
        if has_dropped and not point.conditions.has_window_of(routine.conditions):
            routine.give_way_to(ruling.released, routine.conditions, screen.level_ah / ruling.step)
        self._release(ruling, rating, news)

    def _release(self, ruling: Ruling, rating: Rating, news: News) -> None:
        routine, (first, *rest) = self.routine, ruling.released
        is_first = routine.screen.count == len(ruling.released)
        news.readings.append(Reading(first, ruling.step, is_first, ruling.finding == Finding.NEW_PROTOCOL))
        if rest:
            news.readings += map(Reading, rest)
        routine.follow(ruling.released[-1])
        if is_first:
            routine.start_ah, routine.depth = first.capacity_ah, "full"
            if self.checkups.recent:
                routine.compare_with(self.checkups, first.capacity_ah, rating)

    def _look_at_discarded(self, held: list[Point], rise_after: float, rating: Rating, news: News) -> None:
        if held[0].measurement.cycle_kind:
            return
        if len(held) >= LEAST_PULSES and self.routine.rise(held[0]) < -LARGE_STEP:
            news.revise(held, "other")
        for run in self.spikes.checkups_in(held, rise_after, self.routine, rating.stated_ah):
            if run[0].cycle > self.checkups.last_cycle:
                news.revise(run, "checkup")
                self._take_checkup(run, rating, news)

    def _take_checkup(self, run: list[Point], rating: Rating, news: News) -> None:
        if run and (point := self.checkups.take(run)):
            routine = self.routine
            routine.full_ah = max(point.capacity_ah, LEAST_SHARE * routine.full_ah)  # one bad reading must not lead on
            news.readings.append(Reading(point, is_repeated=self.checkups.size > 1))
            if routine.screen.count:
                routine.compare_with(self.checkups, routine.screen.expected_ah(point.cycle), rating)

    def _finding_on_other(self, point: Point) -> Finding:
        """A lone cycle cut short or doubled is an outlier; what was run at another rate is not at fault."""
        is_planned = point.measurement.cycle_kind or point.conditions.differs(self.routine.conditions, False)
        return Finding.NOT_COMPARABLE if is_planned or len(self.away) > 1 else Finding.OUTLIER

    def _look_for_new_routine(self, rating: Rating, was_partial: bool, news: News) -> None:
        routine, screen, latest = self.routine, self.routine.screen, self.away[-1]
        alike = [
            point
            for point in self.away
            if not (point.measurement.cycle_kind or point.conditions.differs(latest.conditions))
            and abs(point.capacity_ah / latest.capacity_ah - 1) < LARGE_STEP
        ]
        is_sparse_run = screen.spacing >= SPARSE_SPACING and len(alike) >= SPARSE_LASTING
        if not (has_lasted(alike, screen.level_ah) or is_sparse_run or len(self.away) >= MOST_AWAY):
            return
        first_cycle = alike[0].cycle
        before = [point for point in self.away if point.cycle < first_cycle]
        self._take_checkup(self.checkups.latest_of(before), rating, news)
        self.checkups.forget_from(first_cycle)
        news.revise(alike, "ageing")
        self.away, self.is_guess, news.kind, news.finding = [], False, "ageing", Finding.NEW_PROTOCOL
        before_ah = screen.expected_ah(first_cycle)
        step = median(point.capacity_ah for point in alike[:SPARSE_LASTING]) / before_ah
        if was_partial and self.checkups.recent:
            routine.give_way_to(alike, self.checkups.recent[-1].conditions, self.checkups.recent[-1].capacity_ah)
        else:
            routine.give_way_to(alike, routine.conditions, before_ah)
        ruling = Ruling(Finding.NEW_PROTOCOL, alike, step)
        screen.follow(ruling)
        self._release(ruling, rating, news)
