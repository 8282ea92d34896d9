"""Excel and OpenDocument workbooks, read by python-calamine. It loads one whole sheet at a time."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.table import (
    Progress,
    Row,
    Rows,
    Table,
    below_header,
    candidates,
    find_header,
    no_header_error,
)

MAX_SHEET_CELLS = 100_000_000
_CELL_REFERENCE = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"')
_PART_NUMBER = re.compile(r"[_ -]*\(?\d+\)?$")


def sheets_of(path: Path) -> dict[str, Rows]:
    try:
        import python_calamine
    except ImportError:
        raise InputError("reading workbooks needs an extra: pip install 'bms-prog[excel]'") from None
    with _damage_reported(), path.open("rb") as file:
        _check_extent(path)
        workbook = python_calamine.CalamineWorkbook.from_filelike(file)
    load = lru_cache(maxsize=1)(workbook.get_sheet_by_name)
    return {name: partial(_rows, load, name) for name in workbook.sheet_names}


def workbook_tables(path: Path, options: ReadOptions) -> list[Table]:
    """The sheets with the most detail: samples, else cycles, else steps."""
    sheets = sheets_of(path)
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise InputError(f"there is no sheet {quote(options.sheet)}; its sheets are {quote(list(sheets))}")
        sheets = {options.sheet: sheets[options.sheet]}
    tables = [table for name, rows in sheets.items() if (table := _table(name, rows, options))]
    if not tables:
        raise no_header_error((row for rows in sheets.values() for row in rows(None)), options)
    tables = [table for table in tables if next(table.rows(None), None)] or tables[:1]
    most_detail = max(_detail(table, options) for table in tables)
    tables = _join_parts([table for table in tables if _detail(table, options) == most_detail], options)
    return tables if len(tables) > 1 else [replace(tables[0], sheet=None)]


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        raise InputError(f"the workbook is damaged, locked or half written ({str(error)[:100]!r})") from None


def _check_extent(path: Path) -> None:
    """calamine allocates the rectangle around a sheet's cells, so one stray far cell could end the process."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as member:
                    cells = _extent(iter(partial(member.read, 1 << 20), b""))
                if cells > MAX_SHEET_CELLS:
                    raise InputError(f"a sheet spans {cells:,} cells; the limit is {MAX_SHEET_CELLS:,}")


def _extent(chunks: Iterator[bytes]) -> int:
    columns: set[bytes] = set()
    height, tail = 0, b""
    for chunk in chunks:
        if found := _CELL_REFERENCE.findall(tail + chunk):
            letters, numbers = zip(*found, strict=True)
            columns.update(letters)
            height = max(height, *map(int, set(numbers)))
        tail = chunk[-200:]
    widths = (sum((letter - 64) * 26**place for place, letter in enumerate(reversed(name))) for name in columns)
    return height * max(widths, default=0)


def _rows(load: Any, name: str, progress: Progress | None) -> Iterator[Row]:
    with _damage_reported():
        sheet = load(name)
    if sheet.start is None:
        return
    rows = enumerate(sheet.iter_rows(), 1)
    while True:
        with _damage_reported():
            batch = [(number, list(map(_text, cells))) for _, (number, cells) in zip(range(500), rows, strict=False)]
        if not batch:
            return
        yield from batch
        if progress:
            progress(min(batch[-1][0], sheet.height), sheet.height)


def _text(value: object) -> str:
    if type(value) is float:
        text = str(int(value)) if value.is_integer() else repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.8560 cannot be taken for 1856.
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    return str(value)


def _table(name: str, rows: Rows, options: ReadOptions) -> Table | None:
    header_row = find_header(rows(None), options)
    if header_row is None:
        return None
    header, data = below_header(rows, header_row)
    return Table(header, data, f"workbook, sheet {quote(name)}", sheet=name)


def _detail(table: Table, options: ReadOptions) -> int:
    roles = candidates(table.header, options).keys()
    if {"current", "voltage"} <= roles and not re.search("statis|step", table.sheet or "", re.IGNORECASE):
        return 2
    return 1 if "cycle" in roles and "mode" not in roles else 0


def _join_parts(tables: list[Table], options: ReadOptions) -> list[Table]:
    """A long test runs on over sheets named like `Channel_1_1`, `Channel_1_2`. Other sheets are other cells."""
    groups = [[tables[0]]]
    for table in tables[1:]:
        if _continues(groups[-1][-1], table, options):
            groups[-1].append(table)
        else:
            groups.append([table])
    return [
        replace(
            parts[0],
            rows=partial(_rows_of_all, parts),
            container=parts[0].container + (f" and {len(parts) - 1} more" if len(parts) > 1 else ""),
        )
        for parts in groups
    ]


def _rows_of_all(parts: list[Table], progress: Progress | None) -> Iterator[Row]:
    for part in parts:
        yield from part.rows(progress)


def _continues(earlier: Table, later: Table, options: ReadOptions) -> bool:
    stem = _PART_NUMBER.sub("", earlier.sheet or "")
    if earlier.header != later.header or not (later.sheet or "").startswith(stem):
        return False
    before, after = Layout(earlier, options), Layout(later, options)
    for role in ("cycle", "time"):
        if role in before.columns and role in after.columns:
            ended, started = before.numbers(role)[-1:], after.numbers(role)[:1]
            if started < ended:
                return False
            if started > ended:
                return True
    return False
