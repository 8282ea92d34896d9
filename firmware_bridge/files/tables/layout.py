"""Which column holds what, and how its values are written, decided from the top of the table."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.modes import mode_of
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.headers import squash
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables import dates
from firmware_bridge.files.tables.table import Progress, Row, Table, candidates
from firmware_bridge.files.tables.values import (
    ColumnReader,
    NumberReader,
    column_reader,
    decimal_mark,
    duration_s,
    is_missing,
    number_reader,
)

PLAIN = "plain table"
_SURVEYED_ROWS = 2000
_MOST_WITHOUT_UNIT = 500
_TOTALS = frozenset(("total", "totals", "sum", "average", "mean", "summe", "合计", "总计"))

# Squashed headers that give a vendor away: each pattern must start some header. The first vendor to match wins.
_SIGNATURES = {
    "Battery Data Format": ("testtimesecond|currentampere|cyclecount1|stepcount1",),
    "Battery Archive": ("cycleindex", "environmenttemperaturec|mincurrenta"),
    "Maccor": ("m?amphr|ahout|dpttime",),
    "BioLogic": ("ewev|ecellv|qdischargemah|nschanges", "times|cyclenumber"),
    "Neware": ("dchgcap|cap(acitance)?dchg|capacityofdischarge|record(id|index)|循环(号|序号)|(数据|记录)序号",),
    "Arbin": ("cycleindex", "testtime", "dvdt|vmaxoncycle|internalresistance|datapoint|dischargeenergy"),
    "Basytec": ("ahah$|cyccount",),
    "Digatron": ("ahaccu",),
    "Novonix": ("circuittemperature",),
}


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str


class Layout:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table = table
        self.options = options
        self.warnings = table.warnings.pending
        self.vendor = table.vendor or _vendor_of(table.header)
        self.top = [fields for _, fields in islice(self.rows(), _SURVEYED_ROWS)]
        if not self.top:
            raise InputError("there are no rows below the header")
        self.columns: dict[str, Column] = {}
        self._time_of_day: Column | None = None
        self._choose_columns()
        self._tell_dates_from_durations()

    def rows(self, progress: Progress | None = None) -> Iterator[Row]:
        """Without empty rows, comments, repeats of the header and totals at the end."""
        first_name, last = self.table.header[0].lower(), len(self.table.header) - 1
        suspect = _TOTALS | {first_name, "", "```"}
        totals: list[Row] = []
        names: set[str] = set()
        for row in self.table.rows(progress):
            fields = row[1]
            first = fields[0].strip().lower() if fields else ""
            if first in suspect or (len(fields) <= last and first[0] == "#"):
                if first in _TOTALS and first not in names and len(totals) < len(_TOTALS):
                    totals.append(row)
                    continue
                if self._is_filler(first, fields):
                    continue
            if totals:  # More rows follow, so those were a cell of that name.
                names.update(fields[0].strip().lower() for _, fields in totals)
                yield from totals
                totals.clear()
            yield row
        for line, fields in totals:
            self.warn_once(f"line {line}", f"line {line} starts with {quote(fields[0])} and is left out as a total")

    def _is_filler(self, first: str, fields: list[str]) -> bool:
        if first.startswith(("#", "```")) and first != self.table.header[0].lower():
            return True
        second = fields[1].strip().lower() if len(fields) > 1 else ""
        return (second != "" and second == self.table.header[1].lower()) or not "".join(fields).strip()

    def texts(self, column: Column) -> list[str]:
        """The column's fields at the top of the table, where they are filled in."""
        index = column.index
        return [fields[index] for fields in self.top if index < len(fields) and not is_missing(fields[index])]

    def numbers(self, role: str) -> list[float]:
        """Those of the column's fields at the top of the table that are numbers."""
        read, numbers = self.number_reader(role), []
        for text in self.texts(self.columns[role]):
            try:
                numbers.append(read(text) or 0.0)
            except InputError:
                continue
        return numbers

    def number_reader(self, role: str, column: Column | None = None) -> NumberReader:
        column = column or self.columns[role]
        return number_reader(quote(column.name), role, column.unit, self._decimal_mark(role, column))

    def column_reader(self, role: str) -> ColumnReader:
        column = self.columns[role]
        return column_reader(quote(column.name), role, column.unit, self._decimal_mark(role, column))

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

    def warn_once(self, topic: str, message: str) -> None:
        self.table.warnings.add(message, topic)

    def keep(self, *roles: str) -> None:
        """Forget the columns that will not be read."""
        self.columns = {role: self.columns[role] for role in roles if role in self.columns}

    def assume_unit(self, role: str, unit: str) -> None:
        """Arbin leaves units out. Elsewhere a missing one is reported, and refused if the values speak against it."""
        column = self.columns[role]
        if column.unit:
            return
        if self.vendor != "Arbin":
            advice = f"--column {role}_m{unit.lower()}={quote(column.name)}"
            if (largest := max(map(abs, self.numbers(role)), default=0.0)) > _MOST_WITHOUT_UNIT:
                raise InputError(f"{quote(column.name)} has no unit and reaches {largest:g}; if m{unit}, give {advice}")
            self.warnings.append(f"{quote(column.name)} has no unit and is read as {unit}; if m{unit}, give {advice}")
        self.columns[role] = replace(column, unit=unit.lower())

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
                self.warnings.append(f"{doubt}, so the dates are left out: {advice}")
                del self.columns["timestamp"]
                return None
        read = dates.date_reader(quote(column.name), order, dates.are_serials(texts))
        if (time_of_day := self._time_of_day) is not None:
            return lambda fields: read(f"{fields[index].strip()} {fields[time_of_day.index].strip()}")
        return lambda fields: read(fields[index])

    def _choose_columns(self) -> None:
        found = candidates(self.table.header, self.options)
        found["mode"] = found.get("mode", []) + found.get("step", [])
        for role, choices in found.items():
            columns = [Column(index, self.table.header[index], meaning.unit) for index, meaning in choices]
            if role in ("cell", "channel") and role not in self.options.columns:
                columns = [column for column in columns if self._names_cells(column)]
            elif role == "mode":
                columns = [column for column in columns if any(map(mode_of, self.texts(column)))]
            elif "capacity" in role and len(columns) > 1 and squash(columns[0].name) == squash(columns[1].name):
                self._refuse_twins(role, columns[0], columns[1])
            filled = [column for column in columns if self.texts(column)]
            if columns:
                self.columns[role] = (filled or columns)[0]
        if "cell" in self.columns:
            self.columns.pop("channel", None)
        if "capacity" in self.columns and "discharge_capacity" in self.columns:
            unfilled = not self.texts(self.columns["discharge_capacity"]) and self.texts(self.columns["capacity"])
            del self.columns["discharge_capacity" if unfilled and "current" not in self.columns else "capacity"]

    def _names_cells(self, column: Column) -> bool:
        """`Sample no` and `Serial no` often count rows, and `Battery` may hold its voltage."""
        texts = self.texts(column)
        if not texts or squash(column.name) in ("cell", "cellid"):
            return bool(texts)
        are_numbers = all(re.fullmatch(r"\s*[\d.,]{1,7}\s*", text) for text in texts)
        return not (are_numbers and len(set(texts)) > max(len(texts) / 2, 1))

    def _refuse_twins(self, role: str, first: Column, second: Column) -> None:
        if self.texts(first) != self.texts(second):
            raise InputError(
                f"columns {first.index + 1} and {second.index + 1} are both called {quote(first.name)}; "
                f"choose one, as in --column {role}={first.index + 1}"
            )

    def _tell_dates_from_durations(self) -> None:
        """`Time` may hold dates, or the time of day beside a date; `Timestamp` may hold a duration."""
        time, timestamp = self.columns.get("time"), self.columns.get("timestamp")
        times = self.texts(time)[:5] if time else []
        stamps = self.texts(timestamp)[:5] if timestamp else []
        if time and any(map(dates.is_date, times)):
            self.columns["timestamp"] = self.columns.pop("time")
        elif time and stamps and all(dates.is_date(text) and ":" not in text for text in stamps):
            if squash(time.name) in ("time", "zeit", "时间") and times and all(":" in text for text in times):
                self._time_of_day = self.columns.pop("time")
        elif timestamp and stamps and all(duration_s(text) is not None for text in stamps):
            self.columns.setdefault("time", self.columns.pop("timestamp"))

    def _decimal_mark(self, role: str, column: Column) -> str:
        """A colon stands for durations such as 01:30:00."""
        texts = self.texts(column)
        if role in ("time", "rest") and texts and ":" in texts[0]:
            return ":"
        if self.table.vendor:  # A binary file, whose numbers we spell ourselves.
            return "."
        if self.options.decimal:
            return "." if self.options.decimal == "point" else ","
        proven, doubtful = decimal_mark(texts)
        if not proven and len(doubtful) == 1 and column.unit in ("ah", "a", "v"):
            return doubtful.pop()
        if mark := proven or self._mark_of_table():
            return mark
        usual = "," if self.table.separator == ";" else "."
        if doubtful <= {usual}:
            return usual
        if "capacity" not in role and "current" not in role:
            return "."
        example = next(text for text in texts if re.search("[.,]", text)).strip()
        raise InputError(
            f"the mark in {quote(example)} in {quote(column.name)} could be for decimals or thousands: "
            "give --decimal comma or --decimal point"
        )

    def _mark_of_table(self) -> str | None:
        """What any number proves; or cycles such as 999 and 1.001, where the mark can only group thousands."""
        if mark := decimal_mark(text for fields in self.top[:200] for text in fields)[0]:
            return mark
        cycles = self.texts(self.columns["cycle"]) if "cycle" in self.columns else []
        grouping = decimal_mark(cycles)[1]
        if len(grouping) == 1 and any(text.strip().isdecimal() for text in cycles):
            return "." if grouping == {","} else ","
        return None


def _vendor_of(header: list[str]) -> str:
    if {"Test Time / s", "Current / A"} <= set(header):
        return "Battery Data Format"
    names = [squash(name) for name in header]
    for vendor, signatures in _SIGNATURES.items():
        if all(any(re.match(signature, name) for name in names) for signature in signatures):
            return vendor
    return PLAIN
