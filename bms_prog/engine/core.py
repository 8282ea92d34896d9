"""The engine.

An estimate depends only on the calls made before it and on their order, so the same calls give the same bits.
"""

import hashlib
import itertools
import json
from collections.abc import Iterable

import msgspec

from bms_prog.engine import saving
from bms_prog.engine.cell import Cell
from bms_prog.engine.events import events_of
from bms_prog.engine.forecaster import CellKey, Fleets
from bms_prog.engine.settings import Settings
from bms_prog.kernels import source_digest
from bms_prog.results import Curve, Estimate, Explanation, Summary, Update
from bms_prog.schedule.course import Course
from firmware_bridge.contract.messages import check_measurement, check_name
from firmware_bridge.contract.records import InputError, Measurement


class Engine:
    """Forecasts for any number of cells. Those of one type learn from each other."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        version = source_digest(__name__).encode() + msgspec.json.encode(self._settings, order="sorted")
        self.stamp = hashlib.sha256(version).hexdigest()[:16]
        """Names the estimators' version and the settings. A checkpoint is valid only under the same stamp."""
        self._cells: dict[CellKey, Cell] = {}
        self._fleets = Fleets(self._settings)
        self._changed: set[CellKey | str] = set()

    def update(self, measurement: Measurement) -> Update:
        """Take a cell's next cycle. Raises InputError, and changes nothing, if it is invalid or not the latest."""
        measurement = check_measurement(measurement)
        key = measurement.rig, measurement.cell
        cell = self._cells.get(key)
        if cell is None:
            cell_type = measurement.cell_type or self._settings.cell_type
            cell = self._cells[key] = Cell(Course(self._settings.rating()), self._fleets.add(key, cell_type))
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

    def explain(self, rig: str, cell: str) -> Explanation | None:
        """The finished cells and the signals behind a cell's forecast; None if there are none."""
        found = self._cells.get((rig, cell))
        return found.forecaster.explain() if found and found.estimate and found.estimate.rul.median else None

    def history(self, rig: str, cell: str) -> tuple[list[float], list[float]]:
        """Cycles and smoothed, screened capacities, thinned to at most 64."""
        found = self._cells.get((rig, cell))
        return found.forecaster.points() if found else ([], [])

    def rebuild(self, rig: str, cell: str, measurements: Iterable[Measurement]) -> list[Update]:
        """Replace a cell's history by these measurements, in order of cycle. With none, the cell is forgotten."""
        history = sorted(measurements, key=lambda measurement: measurement.cycle)
        for measurement in history:
            check_measurement(measurement)
        if len({(m.rig, m.cell, m.cycle) for m in history if (m.rig, m.cell) == (rig, cell)}) != len(history):
            raise InputError(f"the history of {cell!r} repeats a cycle or holds another cell's")
        if old := self._cells.pop((rig, cell), None):
            self._fleets.remove(old.forecaster)
            self._changed.add((rig, cell))
        return [self.update(measurement) for measurement in history]

    def retire(self, rig: str, cell: str, label: str) -> None:
        """Let a cell go. What it taught the others stays, under `label`."""
        if old := self._cells.pop((rig, cell), None):
            self._fleets.retire(old.forecaster, label)
            self._changed.update([(rig, cell), label])

    def summary(self, rig: str, cell: str) -> Summary | None:
        """What a cell teaches, for another engine to `learn`. None if it has no type or no history."""
        found = self._cells.get((rig, cell))
        return found.forecaster.summary() if found else None

    def learn(self, label: str, summary: Summary) -> None:
        """Learn from a cell tested elsewhere, in place of any earlier one under this label."""
        check_name("cell_type", summary.cell_type)
        self._fleets.learn(label, summary)
        self._changed.add(label)

    def unlearn(self, label: str) -> None:
        if self._fleets.unlearn(label):
            self._changed.add(label)

    def fleet(self, cell_type: str, most: int = 50) -> list[Summary]:
        """The latest finished cells of a type."""
        return self._fleets.finished(cell_type, most)

    def checkpoint(self, most: int | None = None) -> dict[str, bytes | None]:
        """The parts that changed since the last call. Keep each under its key, and delete those that are None.

        With `most`, the rest wait for further calls, which must follow until one gives nothing.
        """
        keys = list(itertools.islice(self._changed, most))
        parts = {json.dumps(key): self._save(key) for key in keys}
        self._changed.difference_update(keys)
        return dict(sorted(parts.items()))

    @classmethod
    def restore(cls, settings: Settings | None, parts: Iterable[tuple[str, bytes]]) -> "Engine":
        """An engine that continues exactly as the one that gave these parts would."""
        engine = cls(settings)
        for text, data in parts:
            key, part = _key_of(text), saving.unpack(engine.stamp, text, data)
            if isinstance(key, str):
                engine._fleets.restore_teacher(key, part.forecast)
            else:
                assert part.course
                forecaster = engine._fleets.restore(key, part.forecast)
                engine._cells[key] = Cell(part.course, forecaster, part.estimate, part.warned)
        engine._fleets.put_in_order()
        engine._cells = dict(sorted(engine._cells.items(), key=lambda pair: pair[1].forecaster.seat.serial))
        return engine

    def _advance(self, cell: Cell, measurement: Measurement) -> Update:
        if measurement.cell_type is not None and measurement.cell_type != cell.forecaster.cell_type:
            cell.forecaster.set_type(measurement.cell_type)
        screen = cell.course.recogniser.routine.screen
        spacing = screen.spacing if screen.count >= 3 else 0.0
        news = cell.course.take(measurement, cell.forecaster)
        estimate = cell.estimate_after(measurement, news, self._settings)
        events = events_of(cell, estimate, news, spacing, self._settings.warn_cycles)
        cell.estimate = estimate
        return Update(estimate, events, tuple(news.revised.items()))

    def _save(self, key: CellKey | str) -> bytes | None:
        if isinstance(key, str):
            teacher = self._fleets.save_teacher(key)
            return teacher and saving.pack(saving.Part(self.stamp, teacher))
        if cell := self._cells.get(key):
            return saving.pack(saving.Part(self.stamp, cell.forecaster.save(), cell.course, cell.estimate, cell.warned))
        return None


def _key_of(text: str) -> CellKey | str:
    key = json.loads(text)
    return key if isinstance(key, str) else (key[0], key[1])
