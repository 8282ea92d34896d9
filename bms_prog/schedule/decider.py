"""Make one series of the readings: of the ageing cycles, or of the check-ups with what lies between them."""

from typing import Literal

from msgspec import Struct, field

from bms_prog.schedule.checkups import CLEARLY_UNDER, LEAST_SHARE
from bms_prog.schedule.point import Finding, Point, Reading
from bms_prog.schedule.projection import Projection
from bms_prog.schedule.rating import Rating
from bms_prog.schedule.screening import LEAST_EVIDENCE, Ruling, Screen
from bms_prog.schedule.series import Learner, Series
from bms_prog.schedule.temperature import Thermal

Basis = Literal["ageing", "checkup"]

CLOSE_CYCLES = 25
"""A cell fades little within so many, so that a difference between two series is one of level."""
CONDITIONING_CYCLES = 30
"""A protocol that gives way this early only prepared the cell, and the next one sets the default rating."""
SWING_REACH = 3.0
"""A swing rises and falls by about so many of its standard deviations."""
LEAST_LOSS = 0.02
"""Until a cell has lost this share, its interval is wide enough to hold a small swing."""
CLEAR_MARGIN = 2
"""Times the check-ups' noise. One that lies this far under the threshold needs no second."""


class Decider(Struct, array_like=True, gc=False):
    series: Series = field(default_factory=Series)
    source: Basis = "ageing"
    """Whose capacity the series gives."""
    checkup_screen: Screen = field(default_factory=Screen)
    projection: Projection = field(default_factory=Projection)
    is_projected: bool = False
    """Whether the last reading stands for a check-up, but came from an ageing cycle."""
    thermal: Thermal | None = None

    @property
    def wait_cycles(self) -> float:
        """How long a crossing of the threshold may go unseen, beyond what the readings' spacing shows."""
        return self.checkup_screen.spacing if self.is_projected else 0.0

    @property
    def is_settled(self) -> bool:
        """False while check-ups decide and the last is in question, or none has yet tested the projection."""
        is_untested = self.is_projected and self.projection.intervals == 0
        return self.source == "ageing" or not (is_untested or self.checkup_screen.held)

    @property
    def widening(self) -> float:
        """The factor by which swings of temperature that may be left in the series put the rate of fade in doubt."""
        if not (self.thermal and self.thermal.doubt):
            return 1.0
        loss, doubt = max(0.0, 1 - self.series.capacity_ah / self.series.start_ah), SWING_REACH * self.thermal.doubt
        return 1 + doubt / max(loss, doubt, LEAST_LOSS)

    def restart(self, rating: Rating, learner: Learner) -> None:
        self.series, self.thermal, self.is_projected, rating.guessed_ah = Series(), None, False, None
        learner.restart()

    def follow_ageing(self, reading: Reading, is_sparse: bool, rating: Rating, learner: Learner) -> None:
        """An ageing cycle, where those decide."""
        point = reading.point
        self.projection.take_ageing(point.capacity_ah, reading.step)
        if reading.is_first:
            self.restart(rating, learner)
        elif reading.step != 1 and self.source == "ageing" and self.series.count:
            sets_rating = reading.is_new_protocol and self.series.count <= CONDITIONING_CYCLES
            self.series.step(reading.step, sets_rating, rating, learner)
            self.thermal = None
        capacity_ah = self._at_mean_temperature(point, learner)
        self._add(point, capacity_ah, "ageing", rating, learner)
        self.is_projected = False
        # Neither a cold spell nor the correction for a warm one ends a life.
        self.series.look_for_end(point, max(capacity_ah, point.capacity_ah), rating, 2 if is_sparse else None)

    def project_ageing(self, reading: Reading, is_partial: bool, rating: Rating, learner: Learner) -> None:
        """An ageing cycle, where the check-ups decide. A partial one's capacity shows little but its window's drift."""
        point, projection = reading.point, self.projection
        self.projection.take_ageing(point.capacity_ah, reading.step)
        self.is_projected = projection.checkup_ah > 0 and not is_partial
        if self.is_projected:
            self._add(point, projection.checkup_now(), "checkup", rating, learner)
        else:
            learner.observe(point.measurement)

    def take_checkup(self, reading: Reading, decides: bool, rating: Rating, learner: Learner) -> None:
        screen, point = self.checkup_screen, reading.point
        finding, released, step = screen.screen(point, rating.eol_ah or 0.0)
        if not released and reading.is_repeated and LEAST_SHARE < point.capacity_ah / screen.level_ah < 1:
            released = [point]  # it has confirmed itself, and the next one is far off
            screen.follow(Ruling(Finding.PLUNGE, released))
        if not released:
            return
        if decides and self.source == "checkup" and self.series.count:
            if self.is_projected:
                learner.step(point.capacity_ah / self.projection.checkup_now())
            elif finding == Finding.FALSE_START:
                self.restart(rating, learner)
            elif finding == Finding.STEP:
                self.series.step(step, False, rating, learner)
        for each in released if decides else ():
            self._add(each, each.capacity_ah, "checkup", rating, learner)
            eol_ah = rating.eol_ah or 0.0
            clear_ah = max(eol_ah - CLEAR_MARGIN * screen.noise_ah, CLEARLY_UNDER * eol_ah)
            is_clear = screen.count >= LEAST_EVIDENCE and each.capacity_ah < clear_ah
            self.series.look_for_end(each, each.capacity_ah, rating, 1 if is_clear else 2)
        self.projection.take_checkup(point.capacity_ah)

    def _add(self, point: Point, capacity_ah: float, source: Basis, rating: Rating, learner: Learner) -> None:
        series = self.series
        if source != self.source and series.count:
            is_close = point.cycle - series.cycle <= CLOSE_CYCLES
            if is_close or capacity_ah > series.capacity_ah:
                series.step(capacity_ah / series.capacity_ah, True, rating, learner)
            self.thermal = None
        self.source = source
        series.add(point, capacity_ah, rating, learner)

    def _at_mean_temperature(self, point: Point, learner: Learner) -> float:
        thermal, temperature_c = self.thermal, point.conditions.temperature_c
        if temperature_c is None or point.cycle <= self.series.cycle:
            return point.capacity_ah
        if thermal is None:
            thermal = self.thermal = Thermal(temperature_c, point.capacity_ah)
        if thermal.count == 1 and temperature_c == thermal.first_c:
            thermal.first_ah = point.capacity_ah  # a set temperature may never change
            return point.capacity_ah
        capacity_ah, shift = thermal.correct(point.capacity_ah, temperature_c)
        if shift != 1:
            learner.step(shift)
        return capacity_ah
