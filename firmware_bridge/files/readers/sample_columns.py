"""The values in a table of samples."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.limits import MAX_CYCLE
from firmware_bridge.contract.records import InputError, Mode
from firmware_bridge.files.headers import squash
from firmware_bridge.files.tables import dates
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.vendors import PLAIN

_EARLIEST_UNIX_S = 1e8
_LENIENT = ("temperature", "resistance_ohm", "cycle", "step", "mode")
"""Their values repeat, and a bad one does not cost the row."""
_COUNTERS = ("discharge_capacity", "capacity", "charge_capacity")
ROLES = ("time", "step_time", "timestamp", "current", "voltage", *_COUNTERS, *_LENIENT)

Number = float | None
Values = tuple[Number, Number, Number, Number, Number, Number, Number, int | None, int | None, Mode | None]
"""Current, voltage, time, counter, charge counter, temperature, resistance, cycle, step and mode."""
ColumnReader = Callable[[list[str]], Sequence[Any]]


def settle_columns(layout: Layout) -> None:
    """Keep one clock, and the counters that can be used."""
    columns, counter = layout.columns, layout.counter_role
    if counter is not None and not layout.texts(columns[counter]) and "current" in columns:
        del columns[counter]
    if layout.counter_role != "discharge_capacity":
        columns.pop("charge_capacity", None)
    layout.drop_without_unit("resistance_ohm")
    clocks = [column for role in ("time", "step_time") if (column := columns.pop(role, None))]
    readable = [column for column in clocks if len(layout.numbers("time", column)) > len(layout.top) / 2]
    if readable or (clocks and not (layout.counter_role or "timestamp" in columns)):
        columns["time"] = (readable or clocks)[0]
    elif stamp := columns.get("timestamp"):
        numbers = layout.numbers("timestamp")
        if numbers and max(numbers) < _EARLIEST_UNIX_S and not dates.are_serials(layout.texts(stamp)):
            columns["time"] = replace(columns.pop("timestamp"), unit="ms" * squash(stamp.name).endswith("ms"))
    if "current" not in columns and layout.counter_role is None:
        raise InputError("neither a current nor a capacity was found: name one with --column current_a=HEADER")
    if layout.counter_role is None and not columns.keys() & {"time", "timestamp"}:
        raise InputError("there is no time to integrate the current over: name it with --column time_s=HEADER")


class SampleColumns:
    """Readers for the columns in the units that they have now."""

    def __init__(self, layout: Layout, read_date: Callable[[list[str]], float | None] | None) -> None:
        self.layout, self.read_date = layout, read_date
        columns, counter = layout.columns, layout.counter_role or "capacity"
        self.has_current, self.has_time, self.has_counter = "current" in columns, "time" in columns, counter in columns
        self.has_charge_counter = "charge_capacity" in columns
        self._readers: dict[str, tuple[Callable[[list[str]], str], ColumnReader] | None] = {
            role: (itemgetter(columns[role].index), self._reader(role)) if role in columns else None
            for role in ("current", "voltage", "time", counter, "charge_capacity", *_LENIENT)
        }
        self._last_needed = max(columns[role].index for role in ("current", counter) if role in columns)
        has_witness = self.has_current and self.has_time and self.has_counter and layout.vendor != PLAIN
        self.has_unnamed = has_witness and bool("".join(layout.top[0][len(layout.table.header) :]).strip())
        """Its rows go on past the header. Whether their values have shifted, the counter can tell."""
        self._last_read = max(column.index for column in columns.values())

    def values(self, rows: Sequence[list[str]]) -> list[Sequence[Any]]:
        """The rows' `Values` by column, which is the faster way to read them. InputError if any row is bad."""
        return [self.column(role, rows) for role in self._readers]

    def column(self, role: str, rows: Sequence[list[str]]) -> Sequence[Any]:
        reader = self._readers[role]
        return [None] * len(rows) if reader is None else reader[1](list(map(reader[0], rows)))

    def fit(self, fields: list[str]) -> list[str]:
        """A row that has every column that is read. One that stops early may do so in the middle of a number."""
        layout, count = self.layout, len(fields)
        width, usual = len(layout.table.header), len(layout.top[0])
        if count == width or (self.has_unnamed and count == usual):
            return fields
        if count == usual and (self._last_read < count < width or (count == width + 1 and not fields[-1])):
            return fields
        if count <= self._last_needed + 1 and count < usual:
            raise InputError(f"it is cut short after {count} fields")
        return layout.fit(fields)

    def _reader(self, role: str) -> ColumnReader:
        if role not in _LENIENT:
            return self.layout.column_reader(role)
        return partial(_read_each, self.layout.mode_reader() if role == "mode" else self._lenient_reader(role))

    def _lenient_reader(self, role: str) -> Callable[[str], object]:
        read = self.layout.number_reader(role)

        @lru_cache(maxsize=4096)
        def read_leniently(text: str) -> float | None:
            number = None
            with suppress(InputError):
                number = read(text)
            if number is None or role not in ("cycle", "step"):
                return number
            if number.is_integer() and 0 <= number <= MAX_CYCLE:
                return int(number)
            if role == "cycle":
                message = f"{quote(text.strip())} is no cycle number, so cycles are counted from the current"
                self.layout.warn(message, topic=role)
            return None

        return read_leniently


def _read_each(read: Callable[[str], object], texts: list[str]) -> list[object]:
    return [read(texts[0])] * len(texts) if texts.count(texts[0]) == len(texts) else list(map(read, texts))
