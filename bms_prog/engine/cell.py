"""A live cell: the course of its test and its forecast, joined into an `Estimate`."""

import math
import time
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from msgspec import structs

from bms_prog.engine.forecaster import Forecaster, Outlook
from bms_prog.engine.settings import Settings
from bms_prog.forecast.verdict import assess
from bms_prog.results import MODEL_NAMES, Curve, Doubt, Estimate, Flag, Life, Rul, Status, ThresholdLife
from bms_prog.schedule.concerns import DOUBTS, Concern
from bms_prog.schedule.course import Course
from bms_prog.schedule.point import Finding, News
from firmware_bridge.contract.limits import MAX_TIMESTAMP
from firmware_bridge.contract.records import Measurement

CURVE_LEVELS = 20

AnyLife = TypeVar("AnyLife", bound=Life)

_FLAGS: dict[Finding, Flag] = {
    **{finding: "outlier" if finding >= Finding.OUTLIER else "accepted" for finding in Finding},
    Finding.RECOVERING: "regeneration",
    Finding.REGENERATION: "regeneration",
    Finding.STEP: "step",
    Finding.NEW_PROTOCOL: "step",
}
_UNKNOWN = Life(None, None, None)


@dataclass(slots=True, eq=False)
class Cell:
    course: Course
    forecaster: Forecaster
    estimate: Estimate | None = None
    warned: int = 0
    """The bits of the warnings that stand."""

    def estimate_after(self, m: Measurement, news: News, settings: Settings) -> Estimate:
        course, before, cycle = self.course, self.estimate, int(m.cycle)
        nominal_ah, eol_ah, series = course.rating.nominal_ah, course.rating.eol_ah, course.decider.series
        status: Status
        eol_cycle: float | None
        if course.end_cycle is not None:
            rul, models, _ = _all_at(0.0)
            status, eol_cycle, eol_time = "end_of_life", float(course.end_cycle), series.ending.timestamp
        else:
            rul, models, is_warm = self._outlook(cycle)
            status, eol_cycle, eol_time = "warming_up", None, None
            if rul.median is not None:
                status, eol_cycle = "ok" if is_warm else "warming_up", round(cycle + rul.median, 1)
                eol_time = course.clock.time_of(eol_cycle)
        has_health = series.count and course.concern <= Concern.OPENING
        estimate = Estimate(
            rig=m.rig,
            cell=m.cell,
            cell_type=self.forecaster.cell_type,
            cycle=cycle,
            timestamp=_iso(m.timestamp),
            capacity_ah=float(m.capacity_ah),
            flag=_FLAGS[news.finding],
            soh=round(series.capacity_ah / nominal_ah, 5) if has_health and nominal_ah else None,
            nominal_ah=nominal_ah and round(nominal_ah, 12),
            eol_ah=eol_ah and round(eol_ah, 12),
            status=status,
            rul=rul,
            eol_cycle=eol_cycle,
            eol_date=_iso(eol_time),
            knee_cycle=self.forecaster.knee_cycle,
            thresholds=self._threshold_lives(cycle, settings.thresholds, rul) if settings.thresholds else (),
            models=models,
            cycle_kind=news.kind,
            life_basis=course.basis,
            group=m.group or (before.group if before else None),
            doubts=self._doubts(),
        )
        spec = before.spec if before else None
        if spec_cycles := m.spec_cycles or (spec and spec.cycles):
            return structs.replace(estimate, spec=assess(spec, spec_cycles, estimate, settings.confidence))
        return estimate

    def curve(self) -> Curve | None:
        estimate, level = self.estimate, self.forecaster.level_ah
        if estimate is None or self.course.concern or not estimate.rul.median or level <= (estimate.eol_ah or level):
            return None
        levels = np.linspace(level, estimate.eol_ah or level, CURVE_LEVELS + 1).tolist()
        between = self._ladder(estimate.cycle, levels[-2:0:-1], estimate.rul, shorter=True)
        lives = [estimate.rul, *between, Life(0.0, 0.0, 0.0)][::-1]
        median, p05, p95 = (
            [None if (life := getattr(each, name)) is None else round(estimate.cycle + life, 1) for each in lives]
            for name in ("median", "p05", "p95")
        )
        return Curve(levels, median, p05, p95)

    def _outlook(self, cycle: int) -> Outlook:
        course = self.course
        if course.concern > Concern.OPENING or not course.decider.series.count:
            return _all_at(None)
        outlook = self.forecaster.outlook(cycle)
        if course.concern:
            # The type's own lives hold whatever these few cycles turn out to be.
            return _all_at(None)._replace(rul=outlook.rul) if outlook.rul.fleet_cells else _all_at(None)
        is_warm = outlook.is_warm and course.decider.is_settled
        return Outlook(self._allowing_for_schedule(outlook.rul), outlook.models, is_warm)

    def _allowing_for_schedule(self, life: AnyLife) -> AnyLife:
        """What the forecast cannot know from the readings that it was given."""
        if self.course.deciding_screen.is_coarse:
            return structs.replace(life, p05=0.0, p95=None)  # stairs look like knees and plateaus
        # A life ends at the first check-up after the crossing, which comes up to one spacing later.
        wait, widening = self.course.decider.wait_cycles, self.course.decider.widening
        if not wait and widening == 1:
            return life
        return structs.replace(
            life,
            median=None if life.median is None else round(life.median + wait / 2, 1),
            p05=None if life.p05 is None else round(life.p05 / widening, 1),
            p95=None if life.p95 is None else round(life.p95 * widening + wait, 1),
        )

    def _doubts(self) -> tuple[Doubt, ...]:
        doubts = DOUBTS[self.course.concern]
        if self.course.rating.is_guessed:
            doubts += ("rating_guessed",)
        return doubts if self.forecaster.cell_type else (*doubts, "no_type")

    def _threshold_lives(self, cycle: int, fractions: tuple[float, ...], rul: Life) -> tuple[ThresholdLife, ...]:
        nominal_ah, eol_ah = self.course.rating.nominal_ah, self.course.rating.eol_ah
        if not (nominal_ah and eol_ah):
            return ()
        levels = sorted(fraction * nominal_ah for fraction in fractions)
        others = [level for level in levels if not math.isclose(level, eol_ah)]
        above, below = [at for at in others if at > eol_ah], [at for at in reversed(others) if at < eol_ah]
        lives = dict(zip(above, self._ladder(cycle, above, rul, shorter=True), strict=True))
        lives.update(zip(below, self._ladder(cycle, below, rul, shorter=False), strict=True))
        found = [(fraction, lives.get(fraction * nominal_ah, rul)) for fraction in fractions]
        return tuple(
            ThresholdLife(life.median, life.p05, life.p95, at, round(at * nominal_ah, 12)) for at, life in found
        )

    def _ladder(self, cycle: int, levels: list[float], start: Life, shorter: bool) -> list[Life]:
        """Lives to levels ever further from that of `start`, kept in order: a higher level is never reached later."""
        lives, pick = [], min if shorter else max
        bounds = [math.inf if life is None else life for life in (start.median, start.p05, start.p95)]
        for level in levels:
            found = _UNKNOWN if self.course.concern else self.forecaster.life_to(cycle, level)
            found = self._allowing_for_schedule(found) if found.median else found
            if found.median is None:
                lives.append(found)
                continue
            bounds = [
                pick(bound, math.inf if life is None else life)
                for bound, life in zip(bounds, structs.astuple(found), strict=True)
            ]
            lives.append(Life(*(bound if bound < math.inf else None for bound in bounds)))
        return lives


def _all_at(life: float | None) -> Outlook:
    return Outlook(Rul(life, life, life, "own_history", 0), dict.fromkeys(MODEL_NAMES, Life(life, life, life)), False)


def _iso(unix_s: float | None) -> str | None:
    if unix_s is None or not 0 <= unix_s < MAX_TIMESTAMP:
        return None
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(unix_s))
