"""The course of one cell's test: each cycle's kind, the series that decides its life, and what is in doubt."""

from msgspec import Struct, field

from bms_prog.schedule.checkups import MOST_BETWEEN, CheckUps
from bms_prog.schedule.clock import Clock
from bms_prog.schedule.concerns import Concern
from bms_prog.schedule.conditions import Conditions
from bms_prog.schedule.decider import Basis, Decider
from bms_prog.schedule.opening import read_opening
from bms_prog.schedule.point import Finding, News, Point, Reading, pack, unpack
from bms_prog.schedule.rating import LATE_CYCLE, Rating
from bms_prog.schedule.recogniser import Recogniser
from bms_prog.schedule.screening import LASTING, LEAST_EVIDENCE, MOST_AWAY, SETTLING_READINGS, Screen
from bms_prog.schedule.series import Learner
from firmware_bridge.contract.records import CycleKind, LifeBasis, Measurement

EMPTY_SHARE = 0.01
"""Of the usual capacity. Less is no discharge, but a pulse or the noise of an idle channel."""
NOTHING_SHARE = 0.0002
"""Less is not even a pulse. It is also far under any rating that was merely given in mAh."""
LEAST_AH = 1e-15
"""No instrument resolves less, and ratios of smaller numbers could overflow."""
DEAD_AFTER, DEAD_AFTER_PULSES = 6, 12
"""Empty cycles in a row. A pause leaves fewer than the first, and one step of a pulse test fewer than the second."""
DOUBTFUL_CYCLES = 120
"""How long a second high cycle is waited for, when the first may have been formation or a check-up."""
OVERDUE_SPACINGS = 3
"""Check-ups that stay away this long have stopped, or are no longer recognised."""


class Course(Struct, array_like=True, gc=False):
    rating: Rating
    stated_basis: LifeBasis = "auto"
    clock: Clock = field(default_factory=Clock)
    first_cycle: int | None = None
    opening: list[bytes] | None = []
    """The first points, packed, until their kinds are final."""
    is_opening_clear: bool = True
    leading: list[int] = []
    """Slow cycles before the first ageing one: formation, unless they decide or a check-up like them follows."""
    recogniser: Recogniser = field(default_factory=Recogniser)
    decider: Decider = field(default_factory=Decider)
    is_partial: bool = False
    follows_checkups: bool = False
    empties: int = 0
    """In a row."""
    is_dead: bool = False
    concern: Concern = Concern.NONE

    @property
    def basis(self) -> Basis:
        return "checkup" if self.follows_checkups or self.stated_basis == "checkup" else "ageing"

    @property
    def end_cycle(self) -> int | None:
        return self.decider.series.told_end

    @property
    def start_ah(self) -> float:
        """The capacity with which the cell began, as far as is known."""
        return self.decider.series.start_ah or self.recogniser.routine.start_ah

    @property
    def deciding_screen(self) -> Screen:
        return self.decider.checkup_screen if self.follows_checkups else self.recogniser.routine.screen

    @property
    def may_be_starting_over(self) -> bool:
        """Whether a reading has been set aside so early that it may be the cycles before it that are odd."""
        screen = self.recogniser.routine.screen
        is_early = self.opening is not None and screen.count <= SETTLING_READINGS
        return is_early and screen.set_aside > 0 and not screen.is_sparse

    @property
    def _may_be_formation(self) -> bool:
        return not self.follows_checkups and self.recogniser.checkups.count <= 1

    def take(self, measurement: Measurement, learner: Learner) -> News:
        """Take the next cycle, and tell the learner what comes of it."""
        news, point = News(), self._point_of(measurement)
        self._take_statements(measurement)
        usual_ah = self.recogniser.routine.screen.level_ah
        is_nothing = point.capacity_ah <= NOTHING_SHARE * (usual_ah or self.rating.stated_ah or 0.0) + LEAST_AH
        if is_nothing or (self.opening is None and point.capacity_ah <= EMPTY_SHARE * usual_ah):
            news.kind, news.finding = measurement.cycle_kind or "other", Finding.EMPTY
            self.empties += measurement.cycle_kind != "other"
            self.is_dead |= self.empties >= (DEAD_AFTER if is_nothing else DEAD_AFTER_PULSES)
        else:
            self.empties, self.is_dead = 0, False
            if self.opening is None:
                self.recogniser.take(point, self.rating, self.is_partial, news)
            else:
                self._take_opening(self.opening, point, news, learner)
        self._choose_basis(news, learner)
        if self.leading and not self._may_be_formation:
            news.revised.update(dict.fromkeys(self.leading, "checkup"))
            self.leading = []
        self._pass_on(news, learner)
        self.concern = self._concern(point.cycle)
        self.decider.series.tell_end(not self.concern, learner)
        return news

    def _take_statements(self, m: Measurement) -> None:
        self.rating.state(m.nominal_ah, m.eol_ah, m.eol_fraction)
        self.stated_basis = m.life_basis or self.stated_basis
        if self.first_cycle is None:
            self.first_cycle, self.rating.starts_late = int(m.cycle), m.cycle > LATE_CYCLE
        elif self.rating.starts_late and self.opening and len(self.opening) == 1:
            self.rating.starts_late = m.cycle < 2 * self.first_cycle - 1  # else it began with its first check-up

    def _point_of(self, m: Measurement) -> Point:
        interval_s, rest_s = self.clock.tick(int(m.cycle), m.timestamp), m.rest_s
        if rest_s is None and interval_s:
            current_a = (m.c_rate or 0.0) * (self.rating.nominal_ah or 0.0)
            discharge_s = 3600 * self.decider.projection.latest_ah / current_a if current_a else 0.0
            rest_s = interval_s - discharge_s if discharge_s < interval_s else interval_s
        return Point(int(m.cycle), float(m.capacity_ah), rest_s, interval_s or rest_s, Conditions.of(m), m)

    def _take_opening(self, packed: list[bytes], point: Point, news: News, learner: Learner) -> None:
        """If an earlier cycle is now seen otherwise, all are filed again from the start."""
        points = [*map(unpack, packed), point]
        view = read_opening(points, self.rating.stated_ah)
        shown = {each.cycle: "formation" if each.cycle in self.leading else each.kind for each in points[:-1]}
        first = len(packed)
        is_unchanged = view.numbers_checkups == self.recogniser.checkups.are_numbered
        if not is_unchanged or [each.kind for each in points[:-1]] != view.kinds[:-1]:
            self.recogniser, self.decider, first = Recogniser(checkups=CheckUps(view.numbers_checkups)), Decider(), 0
            self.decider.restart(self.rating, learner)
            self.is_partial = False
        del packed[first:]
        for each, kind in zip(points[first:], view.kinds[first:], strict=True):
            each.kind, news.regenerated = kind, None
            # The forecast has had the curve of an ageing cycle. Only the very first may yet prove a check-up.
            packed.append(pack(each.without_curve() if kind == "ageing" and packed else each))
            self.recogniser.file(each, kind, self.rating, news)
        self._choose_basis(news, learner)
        self.leading = _leading(points, view.kinds) if self._may_be_formation else []
        for each, kind in zip(points[:-1], view.kinds, strict=False):
            now: CycleKind = "formation" if each.cycle in self.leading else kind
            if now != shown[each.cycle]:
                news.revised[each.cycle] = now
        if view.kinds[:2] == ["other", "ageing"] and points[0].cycle in news.revised:
            news.false_start = points[0].cycle
        if point.kind == "other" and not view.is_clear:
            news.finding = Finding.ACCEPTED  # it may be the first of the ageing cycles
        self.is_opening_clear = view.is_clear
        if view.is_final:
            self.opening, news.opening = None, dict(zip((each.cycle for each in points), view.kinds, strict=True))

    def _choose_basis(self, news: News, learner: Learner) -> None:
        recogniser, was_partial = self.recogniser, self.is_partial
        self.is_partial = recogniser.routine.is_partial(self.rating) and self.stated_basis != "ageing"
        wants_checkups = self.stated_basis == "checkup" or not recogniser.routine.screen.count
        self.follows_checkups = self.is_partial or (wants_checkups and recogniser.checkups.count > 0)
        has_followed_them = self.decider.series.count and self.decider.source == "ageing"
        if self.is_partial and not was_partial and has_followed_them and recogniser.routine.is_first:
            self.decider = Decider()
            self.decider.restart(self.rating, learner)
            news.readings = [*map(Reading, recogniser.checkups.recent)]

    def _pass_on(self, news: News, learner: Learner) -> None:
        decider, rating, screen = self.decider, self.rating, self.recogniser.routine.screen
        decider.series.settle_threshold(rating, learner)
        for reading in news.readings:
            if reading.point.kind == "checkup":
                decider.take_checkup(reading, self.follows_checkups, rating, learner)
            elif self.follows_checkups:
                decider.project_ageing(reading, self.is_partial, rating, learner)
            else:
                if reading.is_first and decider.series.count:
                    news.false_start = self.first_cycle
                decider.follow_ageing(reading, screen.count >= SETTLING_READINGS and screen.is_sparse, rating, learner)

    def _concern(self, cycle: int) -> Concern:
        """The weightiest."""
        rating, start_ah = self.rating, self.start_ah
        if self.is_dead:
            return Concern.DEAD
        if rating.starts_late and rating.is_guessed:
            return Concern.LATE_START
        if not self.is_opening_clear or self.may_be_starting_over:
            return Concern.OPENING
        concern = self._concern_of_checkups(cycle) if self.follows_checkups else self._concern_of_ageing(cycle)
        is_meant = concern == Concern.NO_CHECKUP or (self.stated_basis == "ageing" and rating.stated_eol_ah)
        if start_ah and not is_meant and not rating.fits(start_ah):
            concern = Concern.RATING
        # The very first cycle is often a fragment.
        is_early = self.opening is not None and len(self.opening) < LEAST_EVIDENCE
        return Concern.OPENING if concern and is_early else concern

    def _concern_of_checkups(self, cycle: int) -> Concern:
        routine, screen = self.recogniser.routine, self.decider.checkup_screen
        if self.decider.source != "checkup":
            is_known = routine.depth == "partial" or routine.is_stated_partial(self.rating) or not self.is_partial
            return Concern.NO_CHECKUP if is_known else Concern.TOO_LOW
        is_overdue = cycle - screen.cycle > OVERDUE_SPACINGS * screen.spacing + LASTING
        return Concern.OVERDUE if screen.spacing and is_overdue else Concern.NONE

    def _concern_of_ageing(self, cycle: int) -> Concern:
        recogniser, screen = self.recogniser, self.recogniser.routine.screen
        if self.stated_basis == "checkup" and screen.spacing <= MOST_BETWEEN:
            return Concern.NO_CHECKUP
        if screen.set_aside > LASTING or (screen.count and cycle - screen.cycle > MOST_AWAY * max(screen.spacing, 1)):
            return Concern.LOST
        is_doubtful = recogniser.routine.depth == "doubtful" and self.stated_basis == "auto"
        is_waiting = cycle - recogniser.checkups.last_cycle < DOUBTFUL_CYCLES
        return Concern.DEPTH if is_doubtful and is_waiting else Concern.NONE


def _leading(points: list[Point], kinds: list[CycleKind]) -> list[int]:
    before = points[: kinds.index("ageing")] if "ageing" in kinds else []
    return [
        point.cycle
        for point, kind in zip(before, kinds, strict=False)
        if kind == "checkup" and not point.measurement.cycle_kind
    ]
