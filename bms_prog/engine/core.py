"""The engine.

An estimate depends only on the calls made before it and on their order, so the same calls give the same bits.
"""

import hashlib
import json
import math
from collections.abc import Iterable

import msgspec
import numpy as np

from bms_prog.engine import saving
from bms_prog.engine.cell import Cell, new_state
from bms_prog.engine.events import events_of
from bms_prog.engine.fleet import Fleet, Seat
from bms_prog.engine.settings import Settings
from bms_prog.estimators.mixed_effects import set_prior
from bms_prog.forecast import cell as kernels
from bms_prog.forecast import models, trend
from bms_prog.forecast import summary as summaries
from bms_prog.kernels import Floats, source_digest
from bms_prog.results import Curve, Estimate, Summary, Update
from firmware_bridge.contract.messages import check_measurement, check_name
from firmware_bridge.contract.records import InputError, Measurement

CellKey = tuple[str, str]


class Engine:
    """Forecasts for any number of cells. Those of one type learn from each other."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        version = source_digest(__name__).encode() + msgspec.json.encode(self._settings, order="sorted")
        self.stamp = hashlib.sha256(version).hexdigest()[:16]
        """Names the estimators' version and the settings. A checkpoint is valid only under the same stamp."""
        self._cells: dict[CellKey, Cell] = {}
        self._teachers: dict[str, Seat] = {}
        self._fleets: dict[str | None, Fleet] = {}
        self._serial = 0
        self._changed: set[CellKey | str] = set()
        self._new_state = new_state(self._settings)
        self._unused_models = np.zeros(models.STATE_SIZE)
        self._primed_models: dict[str | None, Floats] = {}
        for cell_type, prior in self._settings.priors.items():
            primed = self._primed_models[cell_type] = np.zeros(models.STATE_SIZE)
            set_prior(primed[models.MIXED_EFFECTS :], prior)

    def update(self, measurement: Measurement) -> Update:
        """Take a cell's next cycle. Raises InputError, and changes nothing, if it is invalid or not the latest."""
        measurement = check_measurement(measurement)
        key = measurement.rig, measurement.cell
        cell = self._cells.get(key)
        if cell is None:
            cell_type = measurement.cell_type or self._settings.cell_type
            cell = self._cells[key] = Cell(self._new_state.copy(), self._new_seat(cell_type))
        elif cell.estimate and measurement.cycle <= cell.estimate.cycle:
            raise InputError(f"cycle {measurement.cycle} of {key[1]!r} does not follow its cycle {cell.estimate.cycle}")
        self._changed.add(key)
        return self._advance(cell, measurement)

    def cells(self) -> list[CellKey]:
        """The rig and name of every cell."""
        return list(self._cells)

    def estimate(self, rig: str, cell: str) -> Estimate | None:
        """The last one given."""
        found = self._cells.get((rig, cell))
        return found.estimate if found else None

    def last_cycle(self, rig: str, cell: str) -> int | None:
        estimate = self.estimate(rig, cell)
        return estimate.cycle if estimate else None

    def curve(self, rig: str, cell: str) -> Curve | None:
        """The forecast capacity from now to the end of life; None if there is no life to forecast."""
        found = self._cells.get((rig, cell))
        return found.curve() if found else None

    def history(self, rig: str, cell: str) -> tuple[list[float], list[float]]:
        """Cycles and smoothed, screened capacities, thinned to at most 64."""
        found = self._cells.get((rig, cell))
        return summaries.points(found.seat.head, found.seat.trail) if found else ([], [])

    def rebuild(self, rig: str, cell: str, measurements: Iterable[Measurement]) -> list[Update]:
        """Replace a cell's history by these measurements, in order of cycle. With none, the cell is forgotten."""
        history = sorted(measurements, key=lambda measurement: measurement.cycle)
        for measurement in history:
            check_measurement(measurement)
        if len({(m.rig, m.cell, m.cycle) for m in history if (m.rig, m.cell) == (rig, cell)}) != len(history):
            raise InputError(f"the history of {cell!r} repeats a cycle or holds another cell's")
        if old := self._cells.pop((rig, cell), None):
            self._vacate(old.seat)
            self._changed.add((rig, cell))
        return [self.update(measurement) for measurement in history]

    def retire(self, rig: str, cell: str, label: str) -> None:
        """Let a cell go. What it taught the others stays, under `label`."""
        if old := self._cells.pop((rig, cell), None):
            self.unlearn(label)
            self._teachers[label] = old.seat
            self._changed.update([(rig, cell), label])

    def summary(self, rig: str, cell: str) -> Summary | None:
        """What a cell teaches, for another engine to `learn`. None if it has no type or no history."""
        found = self._cells.get((rig, cell))
        return found.seat.summary() if found else None

    def learn(self, label: str, summary: Summary) -> None:
        """Learn from a cell tested elsewhere, in place of any earlier one under this label."""
        check_name("cell_type", summary.cell_type)
        summaries.check(summary)
        seat = self._teachers.get(label)
        if seat is None or seat.fleet.cell_type != summary.cell_type:
            self.unlearn(label)
            seat = self._teachers[label] = self._new_seat(summary.cell_type)
        summaries.unfold(summary, seat.head, seat.trail)
        self._changed.add(label)

    def unlearn(self, label: str) -> None:
        if seat := self._teachers.pop(label, None):
            self._vacate(seat)
            self._changed.add(label)

    def fleet(self, cell_type: str, most: int = 50) -> list[Summary]:
        """The latest finished cells of a type."""
        fleet = self._fleets.get(cell_type)
        seats = fleet.finished()[::-1][:most] if fleet else []
        return [summary for seat in seats if (summary := seat.summary())]

    def checkpoint(self) -> dict[str, bytes | None]:
        """The parts that changed since the last call. Keep each under its key, and delete those that are None."""
        parts: dict[str, bytes | None] = {}
        for key in self._changed:
            cell = None if isinstance(key, str) else self._cells.get(key)
            seat = self._teachers.get(key) if isinstance(key, str) else cell.seat if cell else None
            parts[json.dumps(key)] = saving.pack(self.stamp, seat, cell) if seat else None
        self._changed.clear()
        return dict(sorted(parts.items()))

    @classmethod
    def restore(cls, settings: Settings | None, parts: Iterable[tuple[str, bytes]]) -> "Engine":
        """An engine that continues exactly as the one that gave these parts would."""
        engine = cls(settings)
        unpacked = [(key, saving.unpack(engine.stamp, key, data)) for key, data in parts]
        for key, part in sorted(unpacked, key=lambda pair: pair[1].serial):
            engine._serial = part.serial
            seat = engine._new_seat(part.cell_type)
            saving.fill(seat, part)
            if part.state is None:
                engine._teachers[json.loads(key)] = seat
            else:
                rig, name = json.loads(key)
                engine._cells[rig, name] = Cell(np.frombuffer(part.state).copy(), seat, part.estimate, part.warned)
        return engine

    def _advance(self, cell: Cell, measurement: Measurement) -> Update:
        cell_type = cell.seat.fleet.cell_type
        if measurement.cell_type is not None and measurement.cell_type != cell_type:
            cell_type = measurement.cell_type
            old, cell.seat = cell.seat, self._new_seat(cell_type)
            cell.seat.head[:], cell.seat.trail[:] = old.head, old.trail
            self._vacate(old)
        count = cell.state.item(kernels.TREND + trend.COUNT)
        spacing = cell.state.item(kernels.SNAPSHOT + trend.SPACING) if count >= 3 else 0.0
        first_cycle = cell.state.item(kernels.TREND + trend.FIRST_CYCLE) if count else math.nan

        verdict = cell.take_in(measurement, self._primed_models.get(cell_type, self._unused_models))
        estimate = cell.estimate_after(measurement, verdict, self._settings.thresholds)
        events = events_of(cell, estimate, verdict, spacing, first_cycle, self._settings.warn_cycles)
        cell.estimate = estimate
        return Update(estimate, events)

    def _new_seat(self, cell_type: str | None) -> Seat:
        if cell_type not in self._fleets:
            self._fleets[cell_type] = Fleet(cell_type)
        self._serial += 1
        return self._fleets[cell_type].add(self._serial - 1)

    def _vacate(self, seat: Seat) -> None:
        seat.fleet.remove(seat)
        if not seat.fleet.seats:
            del self._fleets[seat.fleet.cell_type]
