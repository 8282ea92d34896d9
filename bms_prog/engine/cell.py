"""A live cell: its state, and the translation between the kernels' numbers and an `Estimate`."""

import math
import time
from dataclasses import dataclass

import numpy as np

from bms_prog.engine.fleet import Seat
from bms_prog.engine.settings import DEFAULT_EOL_FRACTION, Settings
from bms_prog.forecast import cell as kernels
from bms_prog.forecast import ending, models, trend
from bms_prog.forecast import trail as trails
from bms_prog.forecast.constants import CONSTANTS
from bms_prog.kernels import Floats
from bms_prog.results import Curve, Estimate, Flag, Life, Rul, Status, ThresholdLife
from bms_prog.schedule import screening
from firmware_bridge.contract.limits import MAX_TIMESTAMP
from firmware_bridge.contract.records import Measurement

NAN = math.nan
CURVE_LEVELS = 20

_MODEL_PLACES = [(name, 3 * at) for at, name in enumerate(models.NAMES, 1)]
_FLAGS: dict[int, Flag] = {
    screening.ACCEPTED: "accepted",
    screening.PLUNGE: "accepted",
    screening.FALSE_START: "accepted",
    screening.REGENERATION: "regeneration",
    screening.STEP: "step",
    screening.OUTLIER: "outlier",
    screening.EMPTY: "outlier",
    screening.WRONG_UNIT: "outlier",
}


def new_state(settings: Settings) -> Floats:
    state = np.zeros(kernels.STATE_SIZE)
    state[kernels.STATED_NOMINAL] = settings.nominal_ah or NAN
    state[kernels.STATED_EOL_AH] = settings.eol_ah or NAN
    state[kernels.STATED_EOL_FRACTION] = settings.eol_fraction or DEFAULT_EOL_FRACTION
    state[[kernels.TIMESTAMP, kernels.TIMED_CYCLE]] = NAN
    return state


@dataclass(slots=True, eq=False)
class Cell:
    state: Floats
    seat: Seat
    estimate: Estimate | None = None
    warned: int = 0
    """The bits of the warnings that stand."""

    def take_in(self, m: Measurement, unused_models: Floats) -> int:
        state, seat = self.state, self.seat
        if m.nominal_ah is not None:
            state[kernels.STATED_NOMINAL] = m.nominal_ah
        if m.eol_ah is not None:
            state[kernels.STATED_EOL_AH] = m.eol_ah
        elif m.eol_fraction is not None:
            state[kernels.STATED_EOL_AH], state[kernels.STATED_EOL_FRACTION] = NAN, m.eol_fraction
        return kernels.take_in(
            state,
            unused_models,
            seat.head,
            seat.trail,
            float(m.cycle),
            float(m.capacity_ah),
            NAN if m.timestamp is None else float(m.timestamp),
            NAN if m.rest_s is None else float(m.rest_s),
            NAN if m.temperature_c is None else float(m.temperature_c),
            NAN if m.c_rate is None else float(m.c_rate),
        )

    def estimate_after(self, m: Measurement, verdict: int, thresholds: tuple[float, ...]) -> Estimate:
        state = self.state
        head = self.seat.head.tolist()
        nominal_ah, eol_ah = head[trails.NOMINAL], head[trails.EOL_AH]
        lives = self._lives(eol_ah, own=True)
        fleet_cells = int(lives[kernels.FLEET_CELLS] or 0)
        rul = Rul(lives[0], lives[1], lives[2], "fleet" if fleet_cells else "own_history", fleet_cells)
        status: Status
        if head[trails.EOL_CYCLE] >= 0:
            status, eol_cycle = "end_of_life", head[trails.EOL_CYCLE]
            eol_time = state.item(kernels.ENDING + ending.TIMESTAMP)
        elif rul.median is None:
            status, eol_cycle, eol_time = "warming_up", None, NAN
        else:
            status = "ok" if lives[kernels.WARM] else "warming_up"
            eol_cycle = round(m.cycle + rul.median, 1)
            cycles_to_go = eol_cycle - state.item(kernels.TIMED_CYCLE)
            eol_time = state.item(kernels.TIMESTAMP) + cycles_to_go * (lives[kernels.SECONDS_PER_CYCLE] or NAN)
        knee_cycle, capacity_ah = state.item(kernels.KNEE_CYCLE), state.item(kernels.CAPACITY)
        return Estimate(
            rig=m.rig,
            cell=m.cell,
            cell_type=self.seat.fleet.cell_type,
            cycle=int(m.cycle),
            timestamp=None if m.timestamp is None else _iso(m.timestamp),
            capacity_ah=float(m.capacity_ah),
            flag=_FLAGS[verdict],
            soh=round(capacity_ah / nominal_ah, 5) if capacity_ah and not lives[kernels.STALE] else None,
            nominal_ah=round(nominal_ah, 12) if nominal_ah > 0 else None,
            eol_ah=round(eol_ah, 12) if eol_ah > 0 else None,
            status=status,
            rul=rul,
            eol_cycle=eol_cycle,
            eol_date=_iso(eol_time),
            knee_cycle=int(knee_cycle) if knee_cycle >= 0 else None,
            thresholds=self._threshold_lives(thresholds, nominal_ah, eol_ah, rul) if thresholds else (),
            models={name: Life(lives[at], lives[at + 1], lives[at + 2]) for name, at in _MODEL_PLACES},
        )

    def curve(self) -> Curve | None:
        estimate = self.estimate
        level = self.state.item(kernels.SNAPSHOT + trend.LEVEL)
        if estimate is None or not estimate.rul.median or estimate.eol_ah is None or level <= estimate.eol_ah:
            return None
        levels = np.linspace(level, estimate.eol_ah, CURVE_LEVELS + 1).tolist()
        lives = [estimate.rul, *self._ladder(levels[-2:0:-1], estimate.rul, shorter=True), Life(0.0, 0.0, 0.0)][::-1]
        median, p05, p95 = (
            [None if (life := getattr(each, name)) is None else round(estimate.cycle + life, 1) for each in lives]
            for name in ("median", "p05", "p95")
        )
        return Curve(levels, median, p05, p95)

    def _lives(self, eol_ah: float, own: bool) -> list[float | None]:
        fleet, out = self.seat.fleet, np.empty(kernels.FORECAST_SIZE)
        members = 0 if fleet.cell_type is None else len(fleet.seats)
        kernels.forecast(CONSTANTS, self.state, fleet.heads, fleet.trails, self.seat.row, members, eol_ah, own, out)
        return [life if life >= 0 else None for life in out.tolist()]

    def _threshold_lives(
        self, fractions: tuple[float, ...], nominal_ah: float, eol_ah: float, rul: Life
    ) -> tuple[ThresholdLife, ...]:
        if not nominal_ah > 0:
            return ()
        levels = sorted(fraction * nominal_ah for fraction in fractions)
        above = [level for level in levels if level > eol_ah * (1 + 1e-9)]
        below = [level for level in reversed(levels) if level < eol_ah * (1 - 1e-9)]
        lives = dict(zip(above, self._ladder(above, rul, shorter=True), strict=True))
        lives.update(zip(below, self._ladder(below, rul, shorter=False), strict=True))
        found = [(fraction, lives.get(fraction * nominal_ah, rul)) for fraction in fractions]
        return tuple(
            ThresholdLife(life.median, life.p05, life.p95, at, round(at * nominal_ah, 12)) for at, life in found
        )

    def _ladder(self, levels: list[float], start: Life, shorter: bool) -> list[Life]:
        """Lives to levels ever further from that of `start`, kept in order: a higher level is never reached later."""
        lives, pick = [], min if shorter else max
        bounds = [math.inf if life is None else life for life in (start.median, start.p05, start.p95)]
        for level in levels:
            found = self._lives(level, own=False)[:3]
            if found[0] is None:
                lives.append(Life(*found))
                continue
            bounds = [
                pick(bound, math.inf if life is None else life) for bound, life in zip(bounds, found, strict=True)
            ]
            lives.append(Life(*(bound if bound < math.inf else None for bound in bounds)))
        return lives


def _iso(unix_s: float) -> str | None:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(unix_s)) if 0 <= unix_s < MAX_TIMESTAMP else None
