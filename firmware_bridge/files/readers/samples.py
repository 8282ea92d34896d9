"""Tables of raw samples, built into cycles."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from firmware_bridge.contract.records import InputError, Measurement, Notice
from firmware_bridge.cycles import CycleBuilder, Witness
from firmware_bridge.cycles.witnesses import COUNTER, VOLTAGE
from firmware_bridge.files.readers.batches import Batches
from firmware_bridge.files.readers.building import BuildingReader
from firmware_bridge.files.readers.directions import Counted, Directions
from firmware_bridge.files.readers.kinds import IDENTITY
from firmware_bridge.files.readers.own_summary import OwnSummary
from firmware_bridge.files.readers.reader import TRAITS, Item
from firmware_bridge.files.readers.sample_columns import ROLES, SampleColumns, settle_columns
from firmware_bridge.files.readers.sample_rows import CellRows
from firmware_bridge.files.readers.survey import Survey
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.table import Progress

_MOST_SURVEYED_LINES = 300_000


class _Cell(NamedTuple):
    rows: CellRows
    directions: Directions | None
    builder: CycleBuilder


class SampleReader(BuildingReader):
    kind = "samples"

    def __init__(self, layout: Layout, cell: str, silent_s: float | None, summary: Layout | None = None) -> None:
        layout.keep(*IDENTITY, *TRAITS, *ROLES)
        super().__init__(layout, cell, silent_s)
        settle_columns(layout)
        columns = layout.columns
        if layout.vendor == "Maccor" and "time" in columns and not columns["time"].unit:
            layout.set_unit("time", "s" if layout.is_spelled_time("time") else "min")
        read_date = layout.date_reader(essential="time" not in columns and layout.counter_role is None)
        as_headed = SampleColumns(layout, read_date)
        survey = Survey(layout, self._first_cell(as_headed))
        if as_headed.has_unnamed and not survey.counter_agrees():
            raise InputError("its rows have more fields than its header, and their values may have shifted")
        survey.settle_units()
        self._direction = survey.settle_direction()
        self._columns = SampleColumns(layout, read_date)
        self._batches = Batches(self._columns)
        self._cells: dict[tuple[str, str], _Cell] = {}
        self._summary = summary and OwnSummary(summary, silent_s is not None)

    def findings(self) -> dict[str, str]:
        return {"sign": self._direction.finding, **super().findings()}

    def witnesses(self) -> list[Witness]:
        """Not those that only repeat what was worked out from them."""
        echoes = {COUNTER: not self._columns.has_current, VOLTAGE: self._direction.source == "voltage"}
        witnesses = [witness for witness in super().witnesses() if not echoes.get(witness.name)]
        return witnesses + (self._summary.witnesses if self._summary else [])

    def read(self, progress: Progress | None) -> Iterator[Item]:
        for item in self._items(progress):
            if not isinstance(item, Notice):
                measurement = item if isinstance(item, Measurement) else item.measurement
                self.layout.doubt_size(measurement.capacity_ah)
                if self._summary:
                    self._summary.note(measurement)
            yield item
        yield from self._take_warnings()
        if self._summary and (doubt := self._summary.compare("cycle" in self.layout.columns)):
            yield Notice("witness", doubt, self.rig, self._only_cell())

    def _items(self, progress: Progress | None) -> Iterator[Item]:
        yield from self._take_warnings()
        columns, pending = self._columns, self.layout.table.warnings.pending
        one_cell = None if self.layout.columns.keys() & IDENTITY else self._cell_of(self.rig, self.cell)
        has_traits = bool(self.layout.columns.keys() & TRAITS)
        for line, fields, values, count in self._batches.parsed(progress):
            try:
                if values is None:
                    fields = columns.fit(fields)
                    values = [column[0] for column in columns.values([fields])]
                rows, directions, builder = one_cell or self._cell_of(*self._identity(fields))
                if has_traits:
                    builder.note_traits(self._checked_traits(fields))
                reading = rows.reading(line, fields, values)
            except InputError as error:
                yield from self._reject(line, fields, error)
                continue
            if reading is None:
                continue
            if directions is None:
                output = builder.add_row(reading, count)
            else:
                output = _add_all(builder, directions.add(reading, count))
            self.row = fields
            if output or pending:
                yield from self._take_warnings()
                yield from output
        for _, directions, builder in self._cells.values():
            yield from _add_all(builder, directions.flush() if directions else [])
        yield from self._last_items()

    def _first_cell(self, columns: SampleColumns) -> Iterator[Counted]:
        """One cycler wrote the file, so one cell's readings speak for all. Bad rows are reported later."""
        batches, first = Batches(columns), None
        rows = CellRows(columns, batches, by_counters=False, all_dates=True)
        for line, fields, values, count in batches.parsed(None):
            with suppress(InputError):
                if values is None:
                    fields = columns.fit(fields)
                    values = [column[0] for column in columns.values([fields])]
                first = first or self._identity(fields)
                if self._identity(fields) == first and (reading := rows.reading(line, fields, values)):
                    yield reading, count
            if line > _MOST_SURVEYED_LINES:
                return

    def _cell_of(self, rig: str, cell: str) -> _Cell:
        if (rig, cell) not in self._cells:
            source, sign, _ = self._direction
            builder = self._new_builder(rig, cell, sign)
            rows = CellRows(self._columns, self._batches, by_counters=source == "counters", all_dates=False)
            directions = Directions(self._columns.has_current) if source == "voltage" else None
            self._cells[rig, cell] = _Cell(rows, directions, builder)
        return self._cells[rig, cell]


def _add_all(builder: CycleBuilder, readings: list[Counted]) -> list[Measurement | Notice]:
    return [item for reading, rows in readings for item in builder.add_row(reading, rows)]
