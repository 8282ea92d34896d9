"""Tables with one row for each cycle."""

import math
import statistics
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.modes import mode_of
from firmware_bridge.contract.records import FURTHER, RULES, InputError, Measurement
from firmware_bridge.files.headers import squash
from firmware_bridge.files.readers.reader import IDENTITY, THRESHOLDS, Item, Reader, Unfinished
from firmware_bridge.files.safe_csv import unprotect
from firmware_bridge.files.tables.layout import PLAIN, Layout
from firmware_bridge.files.tables.table import Progress

_CONDITIONS = {"rest": "rest_s", "temperature": "temperature_c", "c_rate": "c_rate"}
_FURTHER_NUMBERS = {"charge_capacity": "charge_ah"} | {
    field: field for field in FURTHER if RULES[field].shape in ("number", "whole")
}
_FURTHER_TEXTS = [field for field in FURTHER if RULES[field].shape in ("text", "numbers")]
_SUMMARY_HEADERS = ("dischargetime", "vmaxoncycle", "coulombicefficiency")


def is_summary(layout: Layout) -> bool:
    """By the rows rather than the header: Arbin's statistics have the same columns as its samples."""
    columns = layout.columns
    if "cycle" not in columns or not columns.keys() & {"capacity", "discharge_capacity"}:
        return False
    if not columns.keys() & {"current", "voltage", "time", "mode"}:
        return True
    if "capacity" in columns and "mode" in columns and "charge" in map(mode_of, layout.texts(columns["mode"])):
        return False
    if len(layout.top) == 1:
        named_so = any(squash(name).startswith(_SUMMARY_HEADERS) for name in layout.table.header)
        return named_so or "current" not in columns or not columns.keys() & {"time", "timestamp", "step"}
    indices, cycle_index = [columns[role].index for role in IDENTITY if role in columns], columns["cycle"].index
    latest: dict[tuple[str, ...], list[str]] = {}
    changes = 0
    for fields in layout.top:
        cell = tuple(fields[index] for index in indices if index < len(fields))
        cycle = fields[cycle_index : cycle_index + 1]
        changes += cycle != latest.get(cell)
        latest[cell] = cycle
    return changes - len(latest) >= 0.6 * (len(layout.top) - len(latest))


class SummaryReader(Reader):
    kind = "one row for each cycle"

    def __init__(self, layout: Layout, cell: str, silent_s: float | None) -> None:
        super().__init__(layout, cell, silent_s)
        role = "discharge_capacity" if "discharge_capacity" in layout.columns else "capacity"
        further = (*_FURTHER_NUMBERS, *_FURTHER_TEXTS)
        layout.keep(*IDENTITY, "cell_type", "cycle", role, "timestamp", *_CONDITIONS, *THRESHOLDS, "finished", *further)
        layout.assume_unit(role, "Ah")
        self._capacity = layout.columns[role]
        self._read_capacity = layout.number_reader(role)
        self._read_cycle = layout.number_reader("cycle")
        self._read_date = layout.date_reader(essential=layout.vendor == PLAIN)
        self._cycle_index = layout.columns["cycle"].index
        self._numbers = self._number_readers(_CONDITIONS | THRESHOLDS | _FURTHER_NUMBERS)
        self._texts = [(field, layout.columns[field].index) for field in _FURTHER_TEXTS if field in layout.columns]
        capacities = layout.numbers(role)
        self._negated = min(capacities, default=0) < 0 >= max(capacities)
        self._totals: dict[tuple[str, str], float] | None = None
        if role == "discharge_capacity" and _accumulates([abs(capacity) for capacity in capacities]):
            self._totals = {}
            self.layout.warn_once(
                "totals", f"{quote(self._capacity.name)} adds up over the cycles, so its rises are read"
            )
        self._counts: dict[tuple[str, str], int] | None = {} if layout.options.numbering == "discharge" else None

    def findings(self) -> list[tuple[str, str]]:
        numbering = "the file's" if self._counts is None else "rows counted from 1"
        return [*super().findings(), ("numbering", numbering)]

    def read(self, progress: Progress | None) -> Iterator[Item]:
        items = self._items(progress)
        # A cycler also lists the cycle that it is running, and cycles without a discharge.
        return items if self.layout.vendor == PLAIN else self._doubt_last(items)

    def _items(self, progress: Progress | None) -> Iterator[Item]:
        yield from self._take_warnings()
        width, finished_index = len(self.layout.table.header), self._index("finished")
        keeps_zeros = self.layout.vendor == PLAIN
        for line, fields in self.layout.rows(progress):
            try:
                self.row = fields = fields if len(fields) == width else self.layout.fit(fields)
                measurement = self._measurement(line, fields, keeps_zeros)
            except InputError as error:
                yield self._rejection(line, fields, error)
                continue
            if self.layout.warnings:
                yield from self._take_warnings()
            if measurement is not None:
                unfinished = finished_index is not None and fields[finished_index].strip().lower() == "no"
                yield Unfinished(measurement) if unfinished else measurement
        yield from self._take_warnings()

    def _measurement(self, line: int, fields: list[str], keeps_zeros: bool) -> Measurement | None:
        rig, cell = self._identity(fields)
        cycle = self._read_cycle(fields[self._cycle_index])
        if cycle is None or not cycle.is_integer():
            raise InputError(f"the cycle must be a whole number, not {quote(fields[self._cycle_index].strip())}")
        capacity_ah = self._read_capacity(fields[self._capacity.index])
        if capacity_ah is None and keeps_zeros:
            raise InputError(f"{quote(self._capacity.name)} has no value")
        capacity_ah = abs(capacity_ah or 0.0) if self._negated else capacity_ah or 0.0
        if self._totals is not None and capacity_ah:
            before, self._totals[rig, cell] = self._totals.get((rig, cell), 0.0), capacity_ah
            capacity_ah -= before if capacity_ah >= before else 0.0
        if not capacity_ah and not keeps_zeros:
            return None
        if self._counts is not None:
            cycle = self._counts[rig, cell] = self._counts.get((rig, cell), 0) + 1
        return check_measurement(Measurement(cell, int(cycle), capacity_ah, rig, **self._details(line, fields)))

    def _details(self, line: int, fields: list[str]) -> dict[str, Any]:
        """A bad condition is left out, but a bad threshold costs the row."""
        details: dict[str, Any] = {"cell_type": self._cell_type(fields)}
        details.update((field, unprotect(fields[index]) or None) for field, index in self._texts)
        for field, index, read in self._numbers:
            try:
                details[field] = value = read(fields[index])
                is_condition = field in ("rest_s", "temperature_c", "c_rate")
                low, high = (RULES[field].low, RULES[field].high) if is_condition else (-math.inf, math.inf)
                if value is not None and not low <= value <= high:
                    raise InputError(f"{field} cannot be {details.pop(field):g}")
            except InputError as error:
                if field in THRESHOLDS.values():
                    raise
                self.layout.warn_once(field, f"line {line}: {error}; such values are left out")
        if self._read_date is not None:
            try:
                details["timestamp"] = self._read_date(fields)
            except InputError as error:
                self.layout.warn_once("timestamp", f"line {line}: {error}; such values are left out")
        return details

    def _doubt_last(self, items: Iterator[Item]) -> Iterator[Item]:
        """The last row may be half a discharge: always while the file grows, else if it falls well short."""
        previous: Measurement | None = None
        last: Measurement | None = None
        last_row = self.row
        for item in items:
            if not isinstance(item, Measurement):
                yield item
                continue
            row, self.row = self.row, last_row
            if last is not None:
                yield last
            previous, last, last_row = last, item, row
        if last is not None:
            self.row = last_row
            short = (
                previous is not None and previous.cell == last.cell and last.capacity_ah < 0.8 * previous.capacity_ah
            )
            yield Unfinished(last) if self.silent_s is not None or short else last


def _accumulates(capacities: list[float]) -> bool:
    """Whether each row adds about one more capacity to the row before. No cell gains so much."""
    rises = [later - earlier for earlier, later in pairwise(capacities)]
    if len(rises) < 2 or sum(rise < 0 for rise in rises) > 0.1 * len(rises):
        return False
    usual = statistics.median(rises)
    steady = sum(usual / 3 < rise < usual * 3 for rise in rises) >= 0.6 * len(rises)
    return usual > 0 and steady and min(capacities) < 1.5 * max(rises[:5]) and max(capacities) > 2.2 * usual
