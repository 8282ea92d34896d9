"""Which column holds what, and how its values are written, decided from the top of the table."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import takewhile

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError, Mode
from firmware_bridge.files.headers import original_of, squash
from firmware_bridge.files.settings import ReadOptions, meaning_of_key
from firmware_bridge.files.tables import dates
from firmware_bridge.files.tables.body import own_rows
from firmware_bridge.files.tables.heading import top_of
from firmware_bridge.files.tables.marks import mark_of_column, mark_of_table, usual_mark
from firmware_bridge.files.tables.table import CAPACITIES, Progress, Row, Table, candidates
from firmware_bridge.files.tables.units import MOST_CELL_AH, TIME, UNITS
from firmware_bridge.files.tables.values import (
    ColumnReader,
    NumberReader,
    column_reader,
    duration_s,
    is_missing,
    number_reader,
)
from firmware_bridge.files.tables.vendors import step_type_reader, vendor_of

TOP_ROWS = 2000
_TOP_LINES = 30_000
"""Where a table's rows stand among another's, its top is what it has within these."""
_MOST_WITHOUT_UNIT = 500
_UNIX_FRACTIONS = re.compile(r"\s*[12]\d{12}(?:\d{3}){0,2}\s*")
"""Unix time in milliseconds or less, which is too long for any test."""


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str


class Layout:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table = table
        self.options = options
        self.vendor = table.vendor or vendor_of(table.header)
        found = candidates(table.header, options)
        self._key = next((found[role][0][0] for role in ("current", "cycle", *CAPACITIES) if role in found), 0)
        near = takewhile(lambda row: row[0] < _TOP_LINES, table.rows(None))
        self.top = [fields for _, fields in top_of(own_rows(table, near, self._key), TOP_ROWS)]
        self.columns: dict[str, Column] = {}
        self._texts: dict[int, list[str]] = {}
        self._twins: dict[str, Column] = {}
        self._time_of_day: Column | None = None
        found["mode"] = found.get("mode", []) + found.get("step", [])
        for role, choices in found.items():
            self._choose(role, [Column(index, table.header[index], meaning.unit) for index, meaning in choices])
        self._settle_rivals()
        self._tell_dates_from_durations()

    def rows(self, progress: Progress | None = None) -> Iterator[Row]:
        return own_rows(self.table, self.table.rows(progress), self._key)

    @property
    def counter_role(self) -> str | None:
        """The column that counts discharged capacity, alone or with the charge."""
        return next((role for role in ("discharge_capacity", "capacity") if role in self.columns), None)

    def warn(self, message: str, topic: str | None = None) -> None:
        self.table.warnings.add(message, topic)

    def is_spelled_time(self, role: str, column: Column | None = None) -> bool:
        """Whether it holds durations such as 01:30:00, whose unit is plain."""
        texts = self.texts(column or self.columns[role])
        return UNITS.get(role) is TIME and sum(":" in text for text in texts) > len(texts) / 2

    def is_stated(self, role: str) -> bool:
        """Whether the user has given this column's unit."""
        return any(meaning.role == role and meaning.unit for meaning in map(meaning_of_key, self.options.columns))

    def texts(self, column: Column) -> list[str]:
        """The column's fields at the top of the table, where they are filled in."""
        index = column.index
        if index not in self._texts:
            self._texts[index] = [row[index] for row in self.top if index < len(row) and not is_missing(row[index])]
        return self._texts[index]

    def aligned_texts(self, role: str) -> list[str]:
        """One for each row of the top, empty where there is none."""
        index = self.columns[role].index if role in self.columns else len(self.table.header)
        return [fields[index] if index < min(len(fields), len(self.table.header)) else "" for fields in self.top]

    def aligned_numbers(self, role: str) -> list[float | None]:
        return self._numbers_in(role, self.columns.get(role), self.aligned_texts(role))

    def numbers(self, role: str, column: Column | None = None) -> list[float]:
        """Those of the column's fields at the top of the table that are numbers."""
        column = column or self.columns.get(role)
        numbers = self._numbers_in(role, column, self.texts(column) if column else [])
        return [number for number in numbers if number is not None]

    def _numbers_in(self, role: str, column: Column | None, texts: list[str]) -> list[float | None]:
        numbers: list[float | None] = [None] * len(texts)
        if column is not None:
            read = self.number_reader(role, column)
            for position, text in enumerate(texts):
                with suppress(InputError):
                    numbers[position] = read(text)
        return numbers

    def number_reader(self, role: str, column: Column | None = None) -> NumberReader:
        column = column or self.columns[role]
        return number_reader(quote(column.name), role, column.unit, self._decimal_mark(role, column))

    def column_reader(self, role: str) -> ColumnReader:
        column = self.columns[role]
        return column_reader(quote(column.name), role, column.unit, self._decimal_mark(role, column))

    def mode_reader(self, column: Column | None = None) -> Callable[[str], Mode | None]:
        return step_type_reader(self.vendor, (column or self.columns["mode"]).name)

    def numbers_by_header(self, headers: Sequence[str]) -> Callable[[list[str]], dict[str, float]]:
        """A function from a row to the numbers that it has under these headers."""
        names = [squash(name) for name in self.table.header]
        indices = {name: names.index(squash(name)) for name in headers if squash(name) in names}
        readers = {name: self.number_reader("", Column(index, name, "")) for name, index in indices.items()}

        def numbers_in(fields: list[str]) -> dict[str, float]:
            numbers = {}
            for name, index in indices.items():
                with suppress(InputError, IndexError):
                    if (number := readers[name](fields[index])) is not None:
                        numbers[name] = number
            return numbers

        return numbers_in

    def fit(self, fields: list[str]) -> list[str]:
        """A row with as many fields as the header. Surplus ones mean that the values may have shifted."""
        width = len(self.table.header)
        if "".join(fields[width:]).strip():
            raise InputError(f"it has {len(fields)} fields, but the header has {width}")
        return fields + [""] * (width - len(fields))

    def keep(self, *roles: str) -> None:
        """Forget the columns that will not be read, and make sure of those that will."""
        self.columns = {role: self.columns[role] for role in roles if role in self.columns}
        for role, second in self._twins.items():
            if (first := self.columns.get(role)) is not None:
                advice = f"choose one, as in --column {role}={first.index + 1}"
                if first.name == second.name:
                    places = f"columns {first.index + 1} and {second.index + 1}"
                    raise InputError(f"{places} are both called {quote(first.name)}; {advice}")
                self.warn(f"{quote(first.name)} is read and {quote(second.name)} is not; to be sure, {advice}")
        self._twins.clear()

    def set_unit(self, role: str, unit: str) -> None:
        self.columns[role] = replace(self.columns[role], unit=unit)

    def share_unit(self, role: str, other: str) -> None:
        """With a column of the same quantity that states none."""
        if other in self.columns and not self.columns[other].unit:
            self.set_unit(other, self.columns[role].unit)

    def drop_without_unit(self, *roles: str) -> None:
        """Arbin leaves units out, and means the SI's."""
        for role in roles:
            if role in self.columns and not (
                self.columns[role].unit or self.vendor == "Arbin" or self.is_spelled_time(role)
            ):
                del self.columns[role]

    def assume_unit(self, role: str, unit: str, *, is_vouched_for: bool = False) -> None:
        """Arbin leaves units out. Elsewhere a missing one is reported, and refused if the values speak against it."""
        column = self.columns[role]
        if column.unit:
            return
        if self.vendor != "Arbin" and not is_vouched_for:
            advice = f"--column {role}_m{unit.lower()}={quote(column.name)}"
            if (largest := max(map(abs, self.numbers(role)), default=0.0)) > _MOST_WITHOUT_UNIT:
                raise InputError(f"{quote(column.name)} has no unit and reaches {largest:g}; if m{unit}, give {advice}")
            self.warn(f"{quote(column.name)} has no unit and is read as {unit}; if m{unit}, give {advice}")
        self.set_unit(role, unit.lower())

    def doubt_size(self, capacity_ah: float) -> None:
        """Where no other column can show that a header has lost its milli."""
        if capacity_ah > MOST_CELL_AH and not any(map(self.is_stated, (*CAPACITIES, "current"))):
            advice = "give the unit, as in --column capacity_mah=HEADER or --column current_ma=HEADER"
            self.warn(f"few cells hold {capacity_ah:.4g} Ah; if a header is wrong, {advice}", topic="size")

    def date_reader(self, *, essential: bool) -> Callable[[list[str]], float | None] | None:
        """A function from a row to its timestamp. Dates of doubtful order are left out, unless they are essential."""
        if (column := self.columns.get("timestamp")) is None:
            return None
        texts, order, index = self.texts(column), self.options.date_order, column.index
        if order is None and (example := next(filter(dates.needs_order, texts[:50]), None)):
            order = dates.find_order(fields[index] for _, fields in self.rows() if index < len(fields))
            if order is None:
                doubt = f"{quote(example.strip())} in {quote(column.name)} could have the day or the month first"
                advice = "give --date-order day-first or month-first"
                if essential:
                    raise InputError(f"{doubt}: {advice}")
                self.warn(f"{doubt}, so the dates are left out: {advice}")
                del self.columns["timestamp"]
                return None
        read = dates.date_reader(quote(column.name), order, dates.are_serials(texts))
        if (time_of_day := self._time_of_day) is not None:
            return lambda fields: read(f"{fields[index].strip()} {fields[time_of_day.index].strip()}")
        return lambda fields: read(fields[index])

    def _choose(self, role: str, columns: list[Column]) -> None:
        """The best named of the columns whose values suit the role."""
        if role in ("cell", "channel") and role not in self.options.columns:
            columns = [column for column in columns if self._names_cells(column)]
        elif role == "mode":
            columns = [column for column in columns if any(map(self.mode_reader(column), set(self.texts(column))))]
        if not columns:
            return
        first = self.columns[role] = next((column for column in columns if self.texts(column)), columns[0])
        if role in CAPACITIES or role == "current":
            spell = str if role == "current" else squash  # `<I>` and `I` are no twins.
            others = (other for other in columns if other != first)
            twins = (one for one in others if spell(original_of(one.name, [first.name])) == spell(first.name))
            if twin := next((other for other in twins if self.texts(other) not in ([], self.texts(first))), None):
                self._twins[role] = twin

    def _settle_rivals(self) -> None:
        columns = self.columns
        if "cell" in columns:
            columns.pop("channel", None)
        # BioLogic's flag calls a rest a reduction, so it serves only where nothing else gives the direction.
        is_flag = "mode" in columns and squash(columns["mode"].name) == "oxred"
        if is_flag and columns.keys() & {"current", "discharge_capacity"}:
            del columns["mode"]
        if "capacity" in columns and "discharge_capacity" in columns:
            unfilled = not self.texts(columns["discharge_capacity"]) and self.texts(columns["capacity"])
            is_doubtful = (unfilled and "current" not in columns) or "discharge_capacity" in self._twins
            for role in ("discharge_capacity", "charge_capacity") if is_doubtful else ("capacity",):
                columns.pop(role, None)

    def _names_cells(self, column: Column) -> bool:
        """`Sample no` and `Serial no` often count rows, and `Battery` may hold its voltage."""
        texts = self.texts(column)
        if not texts or squash(column.name) in ("cell", "cellid"):
            return bool(texts)
        are_numbers = all(re.fullmatch(r"\s*[\d.,]{1,7}\s*", text) for text in texts)
        return not (are_numbers and len(set(texts)) > max(len(texts) / 2, 1))

    def _tell_dates_from_durations(self) -> None:
        """`Time` may hold dates, or the time of day beside a date; `Timestamp` may hold a duration."""
        time, timestamp = self.columns.get("time"), self.columns.get("timestamp")
        times = self.texts(time)[:5] if time else []
        stamps = self.texts(timestamp)[:5] if timestamp else []
        is_unix = time and not time.unit and times and all(map(_UNIX_FRACTIONS.fullmatch, times))
        if time and (any(map(dates.is_date, times)) or (is_unix and not timestamp)):
            self.columns["timestamp"] = self.columns.pop("time")
        elif time and stamps and all(dates.is_date(text) and ":" not in text for text in stamps):
            self._time_of_day = self._find_time_of_day()
            if self._time_of_day and self._time_of_day.index == time.index:
                del self.columns["time"]
        elif timestamp and stamps and all(duration_s(text) is not None for text in stamps):
            self.columns.setdefault("time", self.columns.pop("timestamp"))

    def _find_time_of_day(self) -> Column | None:
        for index, name in enumerate(self.table.header):
            times = self.texts(Column(index, name, ""))[:5] if squash(name) in ("time", "zeit", "时间") else []
            if times and all(":" in text for text in times):
                return Column(index, name, "")
        return None

    def _decimal_mark(self, role: str, column: Column) -> str:
        """A colon stands for durations such as 01:30:00."""
        texts = self.texts(column)
        if self.is_spelled_time(role, column):
            return ":"
        if self.table.vendor:  # A binary file, whose numbers we spell ourselves.
            return "."
        if self.options.decimal:
            return "." if self.options.decimal == "point" else ","
        cycles = self.texts(self.columns["cycle"]) if "cycle" in self.columns else []
        mark = mark_of_column(texts, column.unit) or mark_of_table(self.top, cycles)
        return mark or usual_mark(texts, quote(column.name), role, self.table.separator)
