"""The course of one cell's test: which readings decide its life, its threshold, and whether it has ended."""

import math
from typing import Literal, Protocol

from msgspec import Struct, field

from bms_prog.schedule.clock import Clock
from bms_prog.schedule.ending import Ending
from bms_prog.schedule.rating import FIRST_READINGS, Rating, starting_capacity
from bms_prog.schedule.screening import Finding, Point, Screen
from firmware_bridge.contract.records import CycleKind, Measurement


class Learner(Protocol):
    """Is told of the deciding series, as `engine.forecaster.Forecaster` is."""

    def restart(self) -> None: ...
    def set_threshold(self, nominal_ah: float, eol_ah: float) -> None: ...
    def learn(self, cycle: int, capacity_ah: float, rest_s: float | None, measurement: Measurement) -> None: ...
    def observe(self, measurement: Measurement) -> None: ...
    def step(self, ratio: float) -> None: ...
    def set_end(self, cycle: int | None) -> None: ...


class Course(Struct, array_like=True, gc=False):
    rating: Rating
    clock: Clock = field(default_factory=Clock)
    screen: Screen = field(default_factory=Screen)
    ending: Ending = field(default_factory=Ending)
    first_readings: list[tuple[int, float]] = []
    capacity_ah: float = 0.0
    """The last accepted one."""
    told: tuple[float, float] | None = None
    """The rating and threshold that the learner knows."""
    told_end: int | None = None
    kind: CycleKind = "ageing"
    basis: Literal["ageing", "checkup"] = "ageing"

    def take(self, m: Measurement, learner: Learner) -> Finding:
        rating = self.rating
        rating.state(m.nominal_ah, m.eol_ah, m.eol_fraction)
        interval_s, rest_s = self.clock.tick(m.cycle, m.timestamp), m.rest_s
        if rest_s is None and interval_s:
            discharge_s = 3600 * self.capacity_ah / ((m.c_rate or math.nan) * (rating.nominal_ah or math.nan))
            rest_s = interval_s - discharge_s if discharge_s < interval_s else interval_s
        self._settle_threshold(learner)
        point = Point(int(m.cycle), float(m.capacity_ah), rest_s, m)
        finding, released, step = self.screen.screen(point, rating.stated_ah or math.nan, rating.eol_ah or math.nan)
        if finding == Finding.FALSE_START or (released and not self.first_readings):
            self.first_readings, self.ending, self.told, self.told_end = [], Ending(), None, None
            learner.restart()
        if finding == Finding.STEP:
            learner.step(max(1 + step / self.capacity_ah, 0.5 * point.capacity_ah / self.capacity_ah))
            if step > 0 and point.capacity_ah > (rating.eol_ah or 0):
                self.ending = Ending()
        for each in released:
            self._accept(each, learner)
        end = self.ending.cycle if self.ending.has_ended else None
        if end != self.told_end:
            self.told_end = end
            learner.set_end(end)
        return finding

    def _accept(self, point: Point, learner: Learner) -> None:
        self.capacity_ah = point.capacity_ah
        if len(self.first_readings) < FIRST_READINGS:
            self.first_readings.append((point.cycle, point.capacity_ah))
            self.rating.guessed_ah = starting_capacity(self.first_readings)
            self._settle_threshold(learner)
        learner.learn(point.cycle, point.capacity_ah, point.rest_s, point.measurement)
        screen = self.screen
        fall_ah = -screen.slope * screen.spacing if screen.count > 4 else 0.0
        when = point.measurement.timestamp or self.clock.time_of(point.cycle)
        self.ending.update(point.cycle, point.capacity_ah, when, self.rating.eol_ah or 0.0, fall_ah)

    def _settle_threshold(self, learner: Learner) -> None:
        nominal_ah, eol_ah = self.rating.nominal_ah, self.rating.eol_ah
        if nominal_ah and eol_ah and (nominal_ah, eol_ah) != self.told:
            if self.told and eol_ah < min(self.told[1], self.capacity_ah):
                self.ending = Ending()  # a lowered threshold lets the cell run on
            self.told = nominal_ah, eol_ah
            learner.set_threshold(nominal_ah, eol_ah)
