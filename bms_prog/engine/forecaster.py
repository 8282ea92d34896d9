"""The forecast as the engine uses it: accepted readings of the deciding series in, lives out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from bms_prog.engine.fleet import CellKey as CellKey
from bms_prog.engine.fleet import Fleet, Saved, Seat
from bms_prog.engine.settings import Settings
from bms_prog.forecast import answer, cell, explanation, models, signals
from bms_prog.forecast import summary as summaries
from bms_prog.forecast.answer import Advice, Answer
from bms_prog.forecast.consultation import Place, Quantiles
from bms_prog.forecast.fitted import FITTED
from bms_prog.kernels import Records
from bms_prog.results import Explanation, Life, Rul, Summary
from firmware_bridge.contract.records import Measurement

LONGEST_LIFE = 1e7  # cycles; beyond it a life counts as unbounded

_NO_CURVE = np.empty(0)
_NO_LIFE = Life(None, None, None)


class Outlook(NamedTuple):
    rul: Rul
    """The combined answer, or that of `Settings.model`."""
    models: dict[str, Life]
    is_warm: bool
    """Whether `rul` has grounds enough to act on."""


class Forecaster:
    """One live cell's forecast."""

    __slots__ = ("_advice", "_cell", "_fleets", "_models", "seat")

    def __init__(self, fleets: "Fleets", seat: Seat, saved: Saved | None = None) -> None:
        self._fleets, self.seat = fleets, seat
        self._cell = np.frombuffer(saved.cell, cell.CELL).copy() if saved else cell.new_cell()
        self._models = np.frombuffer(saved.models, models.MODELS).copy() if saved else fleets.new_models(self.cell_type)
        self._advice = {advice.grounds[0]: advice for advice in saved.advice} if saved else {}
        """By threshold: the cell's own, and the further ones of the settings."""

    @property
    def cell_type(self) -> str | None:
        return self.seat.fleet.cell_type

    @property
    def knee_cycle(self) -> int | None:
        cycle = self._cell[0]["knee_cycle"]
        return int(cycle) if cycle >= 0 else None

    @property
    def level_ah(self) -> float:
        """The smoothed capacity at the last reading, or 0 before the first."""
        snapshots = self.seat.snapshots
        return float(snapshots[-1]["level_ah"]) if len(snapshots) else 0.0

    def set_type(self, cell_type: str) -> None:
        old, self.seat, self._advice = self.seat, self._fleets.new_seat(cell_type, self.seat.holder), {}
        self.seat.fill(old.head, old.snapshots)
        self._fleets.vacate(old)

    def restart(self) -> None:
        """Forget all readings, the threshold and the end of life. It precedes a series' first reading."""
        self._cell, self._models, self._advice = cell.new_cell(), self._fleets.new_models(self.cell_type), {}
        self.seat.clear()

    def set_threshold(self, nominal_ah: float, eol_ah: float) -> None:
        """Called after a restart, before the first reading, and whenever either changes."""
        head = self.seat.head
        head["nominal_ah"], head["eol_ah"], self._advice = nominal_ah, eol_ah, {}

    def learn(self, cycle: int, capacity_ah: float, rest_s: float | None, measurement: Measurement) -> None:
        """An accepted reading. The first three prevail over the measurement's own, which is there for its signals."""
        unstepped_ah = float(capacity_ah / self._cell[0]["gain"])
        models.update(self._models, float(cycle), unstepped_ah, math.nan if rest_s is None else float(rest_s))
        place = self.seat.place
        cell.learn(FITTED, self._cell, *place, float(cycle), float(capacity_ah))
        self._follow_signals(place, measurement, signals.scalars_of(measurement), is_between=False)

    def observe(self, measurement: Measurement) -> None:
        """An ageing cycle between the check-ups that decide. Its capacity tells its depth, not the cell's health."""
        head = self.seat.head
        if head["length"]:
            depth = min(measurement.capacity_ah / head["nominal_ah"], 1.0)
            self._follow_signals(self.seat.place, measurement, signals.scalars_of(measurement, depth), is_between=True)

    def step(self, ratio: float) -> None:
        """The readings that follow lie on a lasting new level, this many times the old."""
        cell.step(self._cell, float(ratio))

    def set_end(self, cycle: int | None) -> None:
        """The life has ended at this cycle, or with None that is taken back."""
        self.seat.head["eol_cycle"] = math.nan if cycle is None else cycle

    def outlook(self, cycle: int) -> Outlook:
        """Lives from `cycle`, which may lie after the last reading, to the cell's threshold."""
        head = self.seat.head
        if not head["length"]:
            return Outlook(Rul(None, None, None, "own_history", 0), dict.fromkeys(models.NAMES, _NO_LIFE), False)
        place, eol_ah = self.seat.place, float(head["eol_ah"])
        left, fleet_cells, is_warm, _ = self._answer(place, cycle, eol_ah)
        for fraction in self._fleets.thresholds:
            if (level_ah := fraction * float(head["nominal_ah"])) < self.level_ah:
                self._answer(place, cycle, level_ah)
        opinions, teachers = self._opinions(place, cycle, eol_ah)
        if model := self._fleets.model:
            life, fleet_cells = opinions[model], teachers[models.NAMES.index(model)]
        else:
            life = self._life_from(cycle, left, eol_ah)
        rul = Rul(life.median, life.p05, life.p95, "fleet" if fleet_cells else "own_history", fleet_cells)
        return Outlook(rul, opinions, is_warm)

    def life_to(self, cycle: int, level_ah: float) -> Life:
        """As `outlook`'s `rul`, to another capacity. It changes no state."""
        if not self.seat.head["length"]:
            return _NO_LIFE
        if self.level_ah <= level_ah:
            return Life(0.0, 0.0, 0.0)
        if self._fleets.model:
            return self._opinions(self.seat.place, cycle, level_ah)[0][self._fleets.model]
        place, faded_at_span, level_ah = self.seat.place, self._cell[0]["faded_at_span"], float(level_ah)
        if level_ah in self._advice:
            left = answer.answer(FITTED, place, faded_at_span, cycle, level_ah, self._advice[level_ah]).left
        else:
            left = answer.on_the_way(FITTED, place, faded_at_span, level_ah, self._own_advice())
        return self._life_from(cycle, left, level_ah)

    def explain(self) -> Explanation | None:
        """None while no other cell bears on the forecast. It changes no state."""
        advice = self._own_advice()
        if not (advice and advice.ends):
            return None
        holders = [seat.holder for seat in self.seat.fleet.seats]
        return explanation.explain(FITTED, self.seat.place, holders, reads_signals=not self._fleets.model)

    def points(self) -> tuple[list[float], list[float]]:
        return summaries.points(self.seat.head, self.seat.trail)

    def summary(self) -> Summary | None:
        return self.seat.summary()

    def save(self) -> bytes:
        return self.seat.save(self._cell.tobytes(), self._models.tobytes(), self._advice.values())

    def _answer(self, place: Place, cycle: int, eol_ah: float) -> Answer:
        """Renews the advice for this threshold, if that is due."""
        found = answer.answer(
            FITTED, place, self._cell[0]["faded_at_span"], cycle, eol_ah, self._advice.pop(eol_ah, None)
        )
        if found.advice:
            self._advice[eol_ah] = found.advice
        return found

    def _own_advice(self) -> Advice | None:
        return self._advice.get(float(self.seat.head["eol_ah"]))

    def _follow_signals(self, place: Place, m: Measurement, scalars: signals.Scalars, is_between: bool) -> None:
        curve_v = curve_ah = _NO_CURVE
        if m.curve_v and m.curve_ah:
            curve_v, curve_ah = np.array(m.curve_v, dtype=float), np.array(m.curve_ah, dtype=float)
        cell.follow_signals(self._cell, *place, scalars, curve_v, curve_ah, is_between)

    def _opinions(self, place: Place, cycle: int, eol_ah: float) -> tuple[dict[str, Life], Sequence[int]]:
        """The five models' lives, and how many finished cells taught each."""
        state = self._cell[0]
        lives, teachers = self.seat.fleet.models.opinions(place, self._models, float(eol_ah), float(state["gain"]))
        since = cycle - float(state["trend"]["cycle"])
        return {name: _life(left, since) for name, left in zip(models.NAMES, lives, strict=True)}, teachers

    def _life_from(self, cycle: int, left: Quantiles, eol_ah: float) -> Life:
        trend, (median, p05, p95) = self._cell[0]["trend"], left
        since = cycle - float(trend["cycle"])
        if since and self.level_ah > eol_ah:
            # However overdue, a life ends at the next reading at the earliest.
            soonest = max(float(trend["spacing"]), since + 1)
            median, p95 = max(median, soonest), max(p95, soonest)
        return _life((median, p05, p95), since)


class Fleets:
    """All that teach each other, by type: the live cells, and those known only by a label."""

    def __init__(self, settings: Settings) -> None:
        self.model, self.thresholds = settings.model, settings.thresholds
        self._priors = settings.priors
        self._fleets: dict[str | None, Fleet] = {}
        self._teachers: dict[str, Seat] = {}
        self._serial = 0

    def add(self, key: CellKey, cell_type: str | None) -> Forecaster:
        return Forecaster(self, self.new_seat(cell_type, key))

    def remove(self, forecaster: Forecaster) -> None:
        self.vacate(forecaster.seat)

    def retire(self, forecaster: Forecaster, label: str) -> None:
        self.unlearn(label)
        forecaster.seat.holder = label
        self._teachers[label] = forecaster.seat

    def learn(self, label: str, summary: Summary) -> None:
        summaries.check(summary)
        seat = self._teachers.get(label)
        if seat is None or seat.fleet.cell_type != summary.cell_type:
            self.unlearn(label)
            seat = self._teachers[label] = self.new_seat(summary.cell_type, label)
        seat.fill(*summaries.unfold(summary))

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
        return seat.save() if seat else None

    def restore(self, key: CellKey, data: bytes) -> Forecaster:
        """From `Forecaster.save`."""
        return Forecaster(self, *self._restore_seat(key, data))

    def restore_teacher(self, label: str, data: bytes) -> None:
        self._teachers[label], _ = self._restore_seat(label, data)

    def put_in_order(self) -> None:
        """Once all are restored, which may be in any order."""
        for fleet in self._fleets.values():
            fleet.put_in_order()
        self._serial = max((fleet.seats[-1].serial + 1 for fleet in self._fleets.values()), default=0)

    def new_models(self, cell_type: str | None) -> Records:
        return models.new_models(self._priors.get(cell_type or ""))

    def new_seat(self, cell_type: str | None, holder: CellKey | str) -> Seat:
        if cell_type not in self._fleets:
            self._fleets[cell_type] = Fleet(cell_type)
        self._serial += 1
        return self._fleets[cell_type].add(self._serial - 1, holder)

    def vacate(self, seat: Seat) -> None:
        seat.fleet.remove(seat)
        if not seat.fleet.seats:
            del self._fleets[seat.fleet.cell_type]

    def _restore_seat(self, holder: CellKey | str, data: bytes) -> tuple[Seat, Saved]:
        saved = msgspec.msgpack.decode(data, type=Saved)
        seat = self.new_seat(saved.cell_type, holder)
        seat.load(saved)
        return seat, saved


def _life(left: Sequence[float], since: float) -> Life:
    """From cycles after the last reading, which was `since` cycles ago."""
    median, p05, p95 = left
    return Life(_rounded(median - since), _rounded(p05 - since), _rounded(p95 - since))


def _rounded(cycles: float) -> float | None:
    if cycles <= 0:
        return 0.0
    return int(10 * cycles + 0.5) / 10 if cycles < LONGEST_LIFE else None
