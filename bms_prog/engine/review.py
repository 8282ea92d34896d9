"""A whole history as the gateway sees it in the end, for the fits and back-tests."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from bms_prog.engine.settings import Settings
from bms_prog.results import Doubt
from bms_prog.schedule.concerns import DOUBTS
from bms_prog.schedule.course import Course
from firmware_bridge.contract.records import CycleKind, Measurement


@dataclass(slots=True)
class Review:
    kinds: dict[int, CycleKind] = field(default_factory=dict)
    """By cycle, after all revisions."""
    life_basis: Literal["ageing", "checkup"] = "ageing"
    cycles: list[int] = field(default_factory=list)
    """The accepted readings of the series that decides, with the next three. A check-up is one reading; between
    those that decide, an ageing cycle may stand in with what a check-up would have given."""
    capacity_ah: list[float] = field(default_factory=list)
    rest_s: list[float | None] = field(default_factory=list)
    measurements: list[Measurement] = field(default_factory=list)
    steps: dict[int, float] = field(default_factory=dict)
    """The ratio of each lasting step, by the index of the first reading after it."""
    nominal_ah: float | None = None
    """As stated, or else the default rating."""
    eol_ah: float | None = None
    eol_cycle: int | None = None
    doubts: tuple[Doubt, ...] = ()
    """What bars a forecast at the end."""


def review_history(measurements: Iterable[Measurement], settings: Settings | None = None) -> Review:
    """One cell's valid measurements, in rising order of cycle. It forecasts nothing, so it compiles nothing."""
    course, notes, kinds = Course((settings or Settings()).rating()), _Notes(), {}
    for measurement in measurements:
        news = course.take(measurement, notes)
        kinds.update(news.revised)
        kinds[measurement.cycle] = news.kind
    review = notes.review
    review.doubts = DOUBTS[course.concern]
    review.kinds, review.life_basis = kinds, course.basis
    review.nominal_ah, review.eol_ah = course.rating.nominal_ah, course.rating.eol_ah
    return review


class _Notes:
    """Stands in the forecaster's place, and writes down what it is told."""

    def __init__(self) -> None:
        self.review = Review()

    def restart(self) -> None:
        self.review = Review()

    def set_threshold(self, nominal_ah: float, eol_ah: float) -> None:
        pass

    def learn(self, cycle: int, capacity_ah: float, rest_s: float | None, measurement: Measurement) -> None:
        self.review.cycles.append(cycle)
        self.review.capacity_ah.append(capacity_ah)
        self.review.rest_s.append(rest_s)
        self.review.measurements.append(measurement)

    def observe(self, measurement: Measurement) -> None:
        pass

    def step(self, ratio: float) -> None:
        at = len(self.review.cycles)
        self.review.steps[at] = ratio * self.review.steps.get(at, 1.0)

    def set_end(self, cycle: int | None) -> None:
        self.review.eol_cycle = cycle
