"""The series that decides a cell's life: what the forecast is told of it, its default rating, and its end."""

from typing import Protocol

from msgspec import Struct, field

from bms_prog.schedule.ending import NEEDED, Ending
from bms_prog.schedule.point import Point
from bms_prog.schedule.rating import FIRST_READINGS, Rating, starting_capacity
from firmware_bridge.contract.records import Measurement


class Learner(Protocol):
    """Is told of the series, as `engine.forecaster.Forecaster` is."""

    def restart(self) -> None: ...
    def set_threshold(self, nominal_ah: float, eol_ah: float) -> None: ...
    def learn(self, cycle: int, capacity_ah: float, rest_s: float | None, measurement: Measurement) -> None: ...
    def observe(self, measurement: Measurement) -> None: ...
    def step(self, ratio: float) -> None: ...
    def set_end(self, cycle: int | None) -> None: ...


class Series(Struct, array_like=True, gc=False):
    count: int = 0
    cycle: int = -1
    capacity_ah: float = 0.0
    """Both of the last reading that the learner was given."""
    start_ah: float = 0.0
    first_readings: list[tuple[int, float]] = []
    """Kept until they have settled the default rating."""
    ending: Ending = field(default_factory=Ending)
    told_threshold: tuple[float, float] | None = None
    told_end: int | None = None

    def add(self, point: Point, capacity_ah: float, rating: Rating, learner: Learner) -> None:
        if point.cycle <= self.cycle:
            return  # held back for so long that later readings have overtaken it
        self.count, self.cycle, self.capacity_ah = self.count + 1, point.cycle, capacity_ah
        if self.count == 1 or self.first_readings:
            self.first_readings.append((point.cycle, capacity_ah))
            self.start_ah = rating.guessed_ah = starting_capacity(self.first_readings)
            # Later check-ups have faded too far to say more of the start.
            if self.count == FIRST_READINGS or point.kind == "checkup":
                self.first_readings = []
            self.settle_threshold(rating, learner)
        learner.learn(point.cycle, capacity_ah, point.rest_s, point.measurement)

    def step(self, ratio: float, sets_rating: bool, rating: Rating, learner: Learner) -> None:
        """`sets_rating` says that the new level is the one on which the cell should have been rated."""
        learner.step(ratio)
        self.first_readings = []
        if ratio > 1 and ratio * self.capacity_ah > (rating.eol_ah or 0):
            self.ending = Ending()
        if sets_rating:
            self.start_ah = rating.guessed_ah = ratio * self.start_ah
            self.settle_threshold(rating, learner)

    def look_for_end(self, point: Point, capacity_ah: float, rating: Rating, in_a_row: int | None) -> None:
        timestamp = point.measurement.timestamp
        self.ending.update(point.cycle, capacity_ah, timestamp, rating.eol_ah or 0.0, in_a_row or NEEDED)

    def settle_threshold(self, rating: Rating, learner: Learner) -> None:
        nominal_ah, eol_ah = rating.nominal_ah, rating.eol_ah
        if nominal_ah and eol_ah and (nominal_ah, eol_ah) != self.told_threshold:
            if self.told_threshold and eol_ah < min(self.told_threshold[1], self.capacity_ah):
                self.ending = Ending()  # a lowered threshold lets the cell run on
            self.told_threshold = nominal_ah, eol_ah
            learner.set_threshold(nominal_ah, eol_ah)

    def tell_end(self, is_trusted: bool, learner: Learner) -> None:
        """No end is declared in doubt, but one that has been declared stands."""
        end = self.ending.cycle if self.ending.has_ended and (is_trusted or self.told_end is not None) else None
        if end != self.told_end:
            self.told_end = end
            learner.set_end(end)
