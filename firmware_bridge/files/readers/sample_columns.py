"""What the columns of a table of samples or steps mean, and their values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise
from operator import itemgetter
from typing import Any

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.limits import MAX_CYCLE
from firmware_bridge.contract.modes import mode_of
from firmware_bridge.contract.records import InputError, Mode
from firmware_bridge.files.headers import squash
from firmware_bridge.files.tables import dates
from firmware_bridge.files.tables.layout import Layout

_EARLIEST_UNIX_S = 1e8

Number = float | None
Values = tuple[Number, Number, Number, Number, Number, Number, int | None, int | None, Mode | None]
"""Current, voltage, time, counter, charge counter, temperature, cycle, step and mode."""


def _read_each(read: Callable[[str], object], texts: list[str]) -> list[object]:
    return [read(texts[0])] * len(texts) if texts.count(texts[0]) == len(texts) else list(map(read, texts))


class SampleColumns:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        columns = layout.columns
        counter = next((role for role in ("discharge_capacity", "capacity") if role in columns), None)
        if counter is not None and not layout.texts(columns[counter]) and "current" in columns:
            del columns[counter]
            counter = None
        self.are_steps = counter is not None and self._rows_are_steps()
        self._settle_time(counter)
        self._require_direction(counter)
        for role, unit in ((counter, "Ah"), ("current", "A")):
            if role is not None and role in columns:
                layout.assume_unit(role, unit)
        if "mode" in columns or counter != "discharge_capacity":
            columns.pop("charge_capacity", None)
        self.infers_mode = "mode" not in columns and ("charge_capacity" in columns or "current" not in columns)
        self.read_date = layout.date_reader(essential="time" not in columns and counter is None)
        self.has_current, self.has_time, self.has_counter = "current" in columns, "time" in columns, counter is not None
        self.has_charge_counter = "charge_capacity" in columns
        self._readers: list[tuple[int, Callable[[list[str]], Sequence[Any]]] | None] = [
            (columns[role].index, layout.column_reader(role)) if role in columns else None
            for role in ("current", "voltage", "time", counter or "capacity", "charge_capacity")
        ]
        self._readers += [
            (columns[role].index, partial(_read_each, self._label_reader(role))) if role in columns else None
            for role in ("temperature", "cycle", "step", "mode")
        ]
        self._last_needed = max(columns[role].index for role in ("current", counter or "capacity") if role in columns)
        self._last_read = max(column.index for column in columns.values())

    def values(self, rows: list[list[str]]) -> list[Sequence[Any]]:
        """The rows' `Values` by column, which is the faster way to read them. InputError if any row is bad."""
        return [
            [None] * len(rows) if reader is None else reader[1](list(map(itemgetter(reader[0]), rows)))
            for reader in self._readers
        ]

    def fit(self, fields: list[str]) -> list[str]:
        """A row that has every column that is read. One that stops early may do so in the middle of a number."""
        layout, count = self.layout, len(fields)
        width, usual = len(layout.table.header), len(layout.top[0])
        if count == width:
            return fields
        if count == usual and (self._last_read < count < width or (count == width + 1 and not fields[-1])):
            return fields
        if count <= self._last_needed + 1 and count < usual:
            raise InputError(f"it is cut short after {count} fields")
        return layout.fit(fields)

    def _label_reader(self, role: str) -> Callable[[str], object]:
        """For a column whose values repeat, and whose bad values should not cost the row."""
        if role == "mode":
            return mode_of
        read = self.layout.number_reader(role)

        @lru_cache(maxsize=4096)
        def read_label(text: str) -> float | None:
            try:
                number = read(text)
            except InputError:
                return None
            if number is None or role == "temperature":
                return number
            if number.is_integer() and 0 <= number <= MAX_CYCLE:
                return int(number)
            if role == "cycle":
                message = f"{quote(text.strip())} is no cycle number, so cycles are counted from the current"
                self.layout.warn_once(role, message)
            return None

        return read_label

    def _rows_are_steps(self) -> bool:
        columns = self.layout.columns
        if "mode" not in columns or {"current", "voltage"} <= columns.keys():
            return False
        labels = self.layout.texts(columns.get("step") or columns["mode"])
        return sum(earlier != later for earlier, later in pairwise(labels)) >= 0.6 * (len(labels) - 1)

    def _settle_time(self, counter: str | None) -> None:
        layout, columns = self.layout, self.layout.columns
        if "time" not in columns and (stamp := columns.get("timestamp")):
            texts, numbers = layout.texts(stamp), layout.numbers("timestamp")
            if numbers and max(numbers) < _EARLIEST_UNIX_S and not dates.are_serials(texts):
                columns["time"] = replace(columns.pop("timestamp"), unit="ms" * squash(stamp.name).endswith("ms"))
        time = columns.get("time")
        if time is None or time.unit or any(":" in text for text in layout.texts(time)[:1]):
            return
        if layout.vendor == "Maccor":
            columns["time"] = replace(time, unit="min")
        elif counter is None and layout.vendor != "Arbin":
            layout.warnings.append(
                f"{quote(time.name)} has no unit and is read as seconds; if not, give for example "
                f"--column time_ms={quote(time.name)}"
            )

    def _require_direction(self, counter: str | None) -> None:
        columns = self.layout.columns
        if "current" in columns:
            if counter is None and not columns.keys() & {"time", "timestamp"}:
                raise InputError("there is no time to integrate the current over: name it with --column time_s=HEADER")
        elif counter is None:
            raise InputError("neither a current nor a capacity was found: name one with --column current_a=HEADER")
        elif counter == "capacity" and "mode" not in columns and not self._voltage_only_falls():
            name = quote(columns[counter].name)
            raise InputError(
                f"each cycle has several rows, and nothing tells charge from discharge: name the current with --column "
                f"current_a=HEADER, or give --column discharge_capacity={name} if {name} only counts discharge"
            )

    def _voltage_only_falls(self) -> bool:
        voltages = self.layout.numbers("voltage") if "voltage" in self.layout.columns else []
        changes = [later - earlier for earlier, later in pairwise(voltages) if abs(later - earlier) < abs(earlier) / 10]
        return bool(voltages) and sum(changes) < -0.05 * abs(voltages[0])
