"""The cell sheet: what a lab knows of its cells beforehand, by name or by pattern."""

import fnmatch
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from bms_prog.history.sheet_columns import Columns
from bms_prog.store.traits import layered
from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError
from firmware_bridge.files import clean_name, read_rows

MOST_PATTERNS = 1000
"""Each is tried on every new cell, where a name is only looked up."""


class SheetRow(msgspec.Struct, frozen=True):
    number: int
    """As a spreadsheet shows it."""
    cell: str
    rig: str | None
    values: dict[str, Any]
    """By the names of a measurement's fields."""

    @property
    def is_pattern(self) -> bool:
        return any(mark in self.cell for mark in "*?")


class CellSheet:
    def __init__(self, rows: Iterable[SheetRow] = (), ignored_columns: Iterable[str] = ()) -> None:
        self.rows, self.ignored_columns = tuple(rows), tuple(ignored_columns)
        content = msgspec.json.encode([(row.cell, row.rig, row.values) for row in self.rows], order="sorted")
        self.digest = hashlib.sha256(content).hexdigest()[:16]
        """Changes with what the sheet says, not with how it was saved."""
        self._patterns = [(_matcher(row.cell), row) for row in self.rows if row.is_pattern]
        self._by_name: dict[str, list[SheetRow]] = {}
        for row in self.rows:
            if not row.is_pattern:
                self._by_name.setdefault(row.cell.casefold(), []).append(row)

    def values_for(self, rig: str, cell: str) -> dict[str, Any]:
        """Of several rows that state one field, the most particular wins."""
        name = clean_name(cell)
        rows = [row for matcher, row in self._patterns if matcher.match(name)] + self._by_name.get(name.casefold(), [])
        in_rig = [row for row in rows if row.rig is None or _matcher(row.rig).match(clean_name(rig))]
        values = layered(*(row.values for row in sorted(in_rig, key=lambda row: _rank(row, name))))
        return {field: value for field, value in values.items() if value is not None}


def read_sheet(path: Path) -> CellSheet:
    """Raises InputError, naming the file and the row, unless the whole sheet can be used."""
    (header_number, header), *lines = read_rows(path, heading="cell")
    try:
        columns = Columns(header, [fields for _, fields in lines])
    except InputError as error:
        raise InputError(f"{path}: row {header_number}: {error}") from None
    rows: list[SheetRow] = []
    stated: dict[tuple[str | None, str, str], SheetRow] = {}
    for number, fields in lines:
        try:
            if row := _row(number, columns.read(fields)):
                _check_against_earlier(row, stated)
                rows.append(row)
        except InputError as error:
            raise InputError(f"{path}: row {number}: {error}") from None
    if (patterns := sum(row.is_pattern for row in rows)) > MOST_PATTERNS:
        raise InputError(f"{path}: there are {patterns:,} patterns; the limit is {MOST_PATTERNS:,}")
    return CellSheet(rows, columns.ignored)


def _row(number: int, values: dict[str, Any]) -> SheetRow | None:
    """None for a row that states nothing, such as a remark under the table."""
    cell, rig = values.pop("cell", None), values.pop("rig", None)
    if not values:
        return None
    if cell is None:
        raise InputError("cell is empty. Write * for every cell")
    if values.keys() >= {"eol_ah", "eol_fraction"}:
        raise InputError("give eol_ah or eol_fraction, not both")
    if "eol_ah" in values and "nominal_ah" in values and values["eol_ah"] >= values["nominal_ah"]:
        raise InputError(f"eol_ah, {values['eol_ah']:g}, must be under nominal_ah, {values['nominal_ah']:g}")
    return SheetRow(number, cell, rig, values)


def _check_against_earlier(row: SheetRow, stated: dict[tuple[str | None, str, str], SheetRow]) -> None:
    for field, value in row.values.items():
        earlier = stated.setdefault((row.rig, row.cell, field), row)
        if earlier.values[field] != value:
            raise InputError(f"{quote(row.cell)} has another {field} in row {earlier.number}")


def _rank(row: SheetRow, name: str) -> tuple[bool, int, bool, bool, int]:
    fixed_characters = len(row.cell) - row.cell.count("*") - row.cell.count("?")
    return not row.is_pattern, fixed_characters, row.rig is not None, row.cell == name, row.number


def _matcher(pattern: str) -> re.Pattern[str]:
    """Only * and ? are special, since names do hold brackets."""
    return re.compile(fnmatch.translate(pattern.replace("[", "[[]")), re.IGNORECASE)
