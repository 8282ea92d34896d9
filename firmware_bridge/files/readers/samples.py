"""Tables of raw samples or of steps, built into cycles."""

from collections.abc import Iterator
from itertools import islice, pairwise, repeat
from typing import Any

from msgspec import structs

from firmware_bridge.contract.limits import MAX_CELLS
from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.records import InputError, Measurement, Notice, Numbering, Reading
from firmware_bridge.cycles import CycleBuilder
from firmware_bridge.files.readers.reader import IDENTITY, THRESHOLDS, Item, Reader, Unfinished
from firmware_bridge.files.readers.sample_columns import SampleColumns
from firmware_bridge.files.readers.sample_rows import CellRows
from firmware_bridge.files.readers.thinning import is_steady
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.table import Progress

_BATCH_ROWS = 32
"""Larger batches of wide rows fall out of the processor's cache, and are slower."""
_KEPT_ROWS = ((0, 1), (1, 1), (-1, _BATCH_ROWS - 2))
"""Of a steady batch. The second row tells whether the interval before the first was a gap."""
_MOST_REJECTIONS = 20
_ROLES = ("time", "timestamp", "current", "voltage", "temperature", "cycle", "step", "mode")
_COUNTERS = ("discharge_capacity", "capacity", "charge_capacity")
_NO_DISCHARGE = (
    "no discharge was found; if positive current discharges, give --current-sign discharge, "
    "and if the current has no sign, name the step type with --column mode=HEADER"
)
_NUMBERINGS = {
    "auto": "the file's, as long as each holds one discharge",
    "vendor": "the file's",
    "discharge": "discharges counted from 1",
}


class SampleReader(Reader):
    def __init__(self, layout: Layout, cell: str, silent_s: float | None) -> None:
        super().__init__(layout, cell, silent_s)
        layout.keep(*IDENTITY, "cell_type", *_ROLES, *_COUNTERS, *THRESHOLDS)
        self._columns = SampleColumns(layout)
        self.kind = "one row for each step" if self._columns.are_steps else "samples"
        self._numbering = self._choose_numbering()
        self._thresholds = self._number_readers(THRESHOLDS)
        self._cells: dict[tuple[str, str], tuple[CellRows, CycleBuilder]] = {}
        self._rejections = 0

    def findings(self) -> list[tuple[str, str]]:
        of_cells = {("capacity", one): None for _, cell in self._cells.values() for one in cell.capacity_sources()}
        return [*super().findings(), *of_cells, ("numbering", _NUMBERINGS[self._numbering])]

    def read(self, progress: Progress | None) -> Iterator[Item]:
        yield from self._take_warnings()
        are_steps, warnings = self._columns.are_steps, self.layout.warnings
        one_cell = None if self.layout.columns.keys() & IDENTITY else self._cell_of(self.rig, self.cell)
        has_ratings = bool(self._thresholds) or "cell_type" in self.layout.columns
        thin = one_cell is not None and not (has_ratings or are_steps)
        for line, fields, values, count in self._parsed_rows(progress, thin):
            try:
                if values is None:
                    fields = self._columns.fit(fields)
                    values = [column[0] for column in self._columns.values([fields])]
                rows, builder = one_cell or self._cell_of(*self._identity(fields))
                if are_steps:
                    output = [item for reading in rows.step_ends(fields, values) for item in builder.add_row(reading)]
                else:
                    reading = rows.reading(fields, values)
                    output = builder.add_row(self._rated(reading, fields) if has_ratings else reading, count)
            except InputError as error:
                self._rejections += 1
                if self._rejections <= _MOST_REJECTIONS:
                    yield self._rejection(line, fields, error)
                continue
            self.row = fields
            if output or warnings:
                yield from self._take_warnings()
                yield from output
        if self._rejections > _MOST_REJECTIONS:
            message = f"{self._rejections - _MOST_REJECTIONS:,} more rows could not be read"
            yield Notice("rejected", message, self.rig, self._only_cell())
        yield from self._take_warnings()
        yield from self._last_cycles()

    def _last_cycles(self) -> Iterator[Item]:
        for (rig, cell), (_, builder) in self._cells.items():
            if self.silent_s is not None:
                yield from builder.lull(self.silent_s)
                continue
            is_whole = builder.looks_finished()
            for item in builder.finish():
                yield Unfinished(item) if isinstance(item, Measurement) and not is_whole else item
            if not builder.has_cycles:
                yield Notice("file", _NO_DISCHARGE, rig, cell)

    def _cell_of(self, rig: str, cell: str) -> tuple[CellRows, CycleBuilder]:
        if (rig, cell) not in self._cells:
            if len(self._cells) >= MAX_CELLS:
                raise InputError(f"the file has more cells than the limit of {MAX_CELLS:,}")
            builder = CycleBuilder(rig, cell, numbering=self._numbering, sign=self.layout.options.current_sign)
            self._cells[rig, cell] = CellRows(self._columns, rig, cell), builder
        return self._cells[rig, cell]

    def _parsed_rows(self, progress: Progress | None, thin: bool) -> Iterator[tuple[int, list[str], Any, int]]:
        """Line, fields, their `Values`, and how many rows they stand for.

        The values are None throughout a batch that has a bad row, which must then be read row by row.
        """
        rows, width, fit = self.layout.rows(progress), len(self.layout.table.header), self._columns.fit
        while batch := list(islice(rows, _BATCH_ROWS)):
            lines, unfitted = zip(*batch, strict=True)
            try:
                fitted = [fields if len(fields) == width else fit(fields) for fields in unfitted]
                columns = self._columns.values(fitted)
            except InputError:
                yield from zip(lines, unfitted, repeat(None), repeat(1))
                continue
            if thin and len(batch) == _BATCH_ROWS and is_steady(columns):
                for index, count in _KEPT_ROWS:
                    yield lines[index], fitted[index], [column[index] for column in columns], count
            else:
                yield from zip(lines, fitted, zip(*columns, strict=True), repeat(1))

    def _rated(self, reading: Reading, fields: list[str]) -> Reading:
        ratings = {field: read(fields[index]) for field, index, read in self._thresholds}
        rated = structs.replace(reading, cell_type=self._cell_type(fields), **ratings)
        check_measurement(structs.replace(Measurement(reading.cell, 0, 0.0), **ratings))
        return rated

    def _choose_numbering(self) -> Numbering:
        layout, numbering = self.layout, self.layout.options.numbering
        numbers = layout.numbers("cycle") if "cycle" in layout.columns else []
        if numbering == "vendor" and not numbers:
            layout.warnings.append("the file has no cycle numbers, so --numbering vendor adds all discharges up")
        if numbering != "auto":
            return numbering
        if self._only_cell() and any(later < earlier for earlier, later in pairwise(numbers)):
            layout.warnings.append("the cycle numbers go backwards, so cycles are counted from the current")
            return "discharge"
        return "auto" if "cycle" in layout.columns else "discharge"
