"""The forecast as the engine uses it: accepted readings of the deciding series in, lives out."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from bms_prog.engine.fleet import Fleet, Seat
from bms_prog.engine.settings import Settings
from bms_prog.estimators.mixed_effects import set_prior
from bms_prog.forecast import calibration, models, trend
from bms_prog.forecast import cell as kernels
from bms_prog.forecast import summary as summaries
from bms_prog.forecast import trail as trails
from bms_prog.forecast.constants import CONSTANTS
from bms_prog.kernels import Floats
from bms_prog.results import Explanation, Life, Rul, Summary
from firmware_bridge.contract.records import Measurement

CellKey = tuple[str, str]
"""A rig and a cell's name."""

_MODEL_PLACES = [(name, 3 * at) for at, name in enumerate(models.NAMES, 1)]


class Outlook(NamedTuple):
    rul: Rul
    """The combined answer, or that of `Settings.model`."""
    models: dict[str, Life]
    is_warm: bool
    """Whether `rul` has grounds enough to act on."""


class _Saved(Struct, array_like=True):
    serial: int
    cell_type: str | None
    head: bytes
    trail: bytes
    state: bytes | None


class Forecaster:
    """One live cell's forecast."""

    __slots__ = ("_fleets", "seat", "state")

    def __init__(self, fleets: "Fleets", seat: Seat, state: Floats) -> None:
        self._fleets, self.seat, self.state = fleets, seat, state

    @property
    def cell_type(self) -> str | None:
        return self.seat.fleet.cell_type

    @property
    def knee_cycle(self) -> int | None:
        cycle = self.state.item(kernels.KNEE_CYCLE)
        return int(cycle) if cycle >= 0 else None

    @property
    def level_ah(self) -> float:
        """The smoothed capacity at the last reading."""
        return self.state.item(kernels.SNAPSHOT + trend.LEVEL)

    def set_type(self, cell_type: str) -> None:
        old, self.seat = self.seat, self._fleets.new_seat(cell_type)
        self.seat.head[:], self.seat.trail[:] = old.head, old.trail
        self._fleets.vacate(old)

    def restart(self) -> None:
        """Forget all readings, the threshold and the end of life. It precedes a series' first reading."""
        self.state = self._fleets.new_state(self.cell_type)
        trails.clear(self.seat.head)

    def set_threshold(self, nominal_ah: float, eol_ah: float) -> None:
        """Called after a restart, before the first reading, and whenever either changes."""
        head = self.seat.head
        head[trails.NOMINAL], head[trails.EOL_AH] = nominal_ah, eol_ah

    def learn(self, cycle: int, capacity_ah: float, rest_s: float | None, measurement: Measurement) -> None:
        """An accepted reading. The first three prevail over the measurement's own, which is there for its signals."""
        seat, temperature_c, c_rate = self.seat, measurement.temperature_c, measurement.c_rate
        kernels.learn(
            self.state,
            seat.head,
            seat.trail,
            float(cycle),
            float(capacity_ah),
            math.nan if rest_s is None else float(rest_s),
            math.nan if temperature_c is None else float(temperature_c),
            math.nan if c_rate is None else float(c_rate),
        )

    def observe(self, measurement: Measurement) -> None:
        """An ageing cycle between the check-ups that decide. Its capacity is not the cell's."""

    def step(self, ratio: float) -> None:
        """The readings that follow lie on a lasting new level, this many times the old."""
        kernels.step(self.state, ratio)

    def set_end(self, cycle: int | None) -> None:
        """The life has ended at this cycle, or with None that is taken back."""
        head = self.seat.head
        head[trails.EOL_CYCLE], head[trails.SURPRISE] = math.nan if cycle is None else cycle, math.nan
        if cycle is not None:
            calibration.review(head, self.seat.trail)

    def outlook(self, cycle: int) -> Outlook:
        """Lives from `cycle`, which may lie after the last reading, to the cell's threshold."""
        lives = self._lives(cycle, self.seat.head.item(trails.EOL_AH), own=True)
        fleet_cells, at = int(lives[kernels.FLEET_CELLS] or 0), self._fleets.published_place
        rul = Rul(lives[at], lives[at + 1], lives[at + 2], "fleet" if fleet_cells else "own_history", fleet_cells)
        opinions = {name: Life(lives[at], lives[at + 1], lives[at + 2]) for name, at in _MODEL_PLACES}
        return Outlook(rul, opinions, bool(lives[kernels.WARM]))

    def life_to(self, cycle: int, level_ah: float) -> Life:
        """As `outlook`'s `rul`, to another capacity. It changes no state."""
        at = self._fleets.published_place
        return Life(*self._lives(cycle, level_ah, own=False)[at : at + 3])

    def explain(self) -> Explanation | None:
        """None while no other cell bears on the forecast. It changes no state."""
        return None

    def points(self) -> tuple[list[float], list[float]]:
        return summaries.points(self.seat.head, self.seat.trail)

    def summary(self) -> Summary | None:
        return self.seat.summary()

    def save(self) -> bytes:
        return _save(self.seat, self.state)

    def _lives(self, cycle: int, eol_ah: float, own: bool) -> list[float | None]:
        fleet, out = self.seat.fleet, np.empty(kernels.FORECAST_SIZE)
        members = 0 if fleet.cell_type is None else len(fleet.seats)
        kernels.forecast(
            CONSTANTS, self.state, fleet.heads, fleet.trails, self.seat.row, members, float(cycle), eol_ah, own, out
        )
        return [life if life >= 0 else None for life in out.tolist()]


class Fleets:
    """All that teach each other, by type: the live cells, and those known only by a label."""

    def __init__(self, settings: Settings) -> None:
        self.published_place = dict(_MODEL_PLACES).get(settings.model or "", 0)
        self._priors = settings.priors
        self._fleets: dict[str | None, Fleet] = {}
        self._teachers: dict[str, Seat] = {}
        self._serial = 0

    def add(self, key: CellKey, cell_type: str | None) -> Forecaster:
        return Forecaster(self, self.new_seat(cell_type), self.new_state(cell_type))

    def remove(self, forecaster: Forecaster) -> None:
        self.vacate(forecaster.seat)

    def retire(self, forecaster: Forecaster, label: str) -> None:
        self.unlearn(label)
        self._teachers[label] = forecaster.seat

    def learn(self, label: str, summary: Summary) -> None:
        summaries.check(summary)
        seat = self._teachers.get(label)
        if seat is None or seat.fleet.cell_type != summary.cell_type:
            self.unlearn(label)
            seat = self._teachers[label] = self.new_seat(summary.cell_type)
        summaries.unfold(summary, seat.head, seat.trail)

    def unlearn(self, label: str) -> bool:
        """Whether there was such a teacher."""
        if seat := self._teachers.pop(label, None):
            self.vacate(seat)
        return seat is not None

    def finished(self, cell_type: str, most: int) -> list[Summary]:
        fleet = self._fleets.get(cell_type)
        seats = fleet.finished()[::-1][:most] if fleet else []
        return [summary for seat in seats if (summary := seat.summary())]

    def save_teacher(self, label: str) -> bytes | None:
        seat = self._teachers.get(label)
        return _save(seat, None) if seat else None

    def restore(self, saved: Iterable[tuple[CellKey | str, bytes]]) -> dict[CellKey, Forecaster]:
        """Take back all that `Forecaster.save` and `save_teacher` gave, in any order."""
        parts = [(key, msgspec.msgpack.decode(data, type=_Saved)) for key, data in saved]
        forecasters = {}
        for key, part in sorted(parts, key=lambda pair: pair[1].serial):
            self._serial = part.serial
            seat = self.new_seat(part.cell_type)
            trail = np.frombuffer(part.trail, dtype=np.float32).reshape(-1, trails.WIDTH)
            seat.head[:], seat.trail[: len(trail)] = np.frombuffer(part.head), trail
            if isinstance(key, str):
                self._teachers[key] = seat
            else:
                forecasters[key] = Forecaster(self, seat, np.frombuffer(part.state or b"").copy())
        return forecasters

    def new_state(self, cell_type: str | None) -> Floats:
        state = np.zeros(kernels.STATE_SIZE)
        state[kernels.GAIN], state[kernels.KNEE_CYCLE] = 1.0, math.nan
        if prior := self._priors.get(cell_type or ""):
            set_prior(state[kernels.MODELS + models.MIXED_EFFECTS :], prior)
        return state

    def new_seat(self, cell_type: str | None) -> Seat:
        if cell_type not in self._fleets:
            self._fleets[cell_type] = Fleet(cell_type)
        self._serial += 1
        return self._fleets[cell_type].add(self._serial - 1)

    def vacate(self, seat: Seat) -> None:
        seat.fleet.remove(seat)
        if not seat.fleet.seats:
            del self._fleets[seat.fleet.cell_type]


def _save(seat: Seat, state: Floats | None) -> bytes:
    trail = seat.trail[: int(seat.head[trails.LENGTH])]
    saved_state = None if state is None else state.tobytes()
    return msgspec.msgpack.encode(
        _Saved(seat.serial, seat.fleet.cell_type, seat.head.tobytes(), trail.tobytes(), saved_state)
    )
