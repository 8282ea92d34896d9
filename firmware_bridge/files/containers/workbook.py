"""Excel and OpenDocument workbooks, read by python-calamine. It loads one whole sheet at a time."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.heading import no_header_error, tables_in
from firmware_bridge.files.tables.table import Progress, Row, Rows, Table, Warnings

MAX_EMPTY_CELLS = 4_000_000
"""And as many again as a sheet has values. Each takes 32 bytes."""
_CELL_REFERENCE = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
"""Not of a cell that is only formatted, which calamine skips."""
_BATCH_ROWS = 500
_DAY_ZERO = datetime(1899, 12, 31)
"""A duration of over a day, in a cell that is formatted as a time, comes as a date soon after this."""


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


def workbook_tables(path: Path, options: ReadOptions) -> Iterator[Table]:
    """Sheet by sheet, so that a caller can look at each while it is loaded."""
    sheets, warnings, found = sheets_of(path), Warnings(), False
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise InputError(f"there is no sheet {quote(options.sheet)}; its sheets are {quote(list(sheets))}")
        sheets = {options.sheet: sheets[options.sheet]}
    for name, rows in sheets.items():
        for table in tables_in(Table([], rows, f"workbook, sheet {quote(name)}", "", name, None, warnings), options):
            found = True
            yield table
    if not found:
        raise no_header_error((row for rows in sheets.values() for row in islice(rows(None), 100)), options)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        raise InputError(f"the workbook is damaged, locked or half written ({str(error)[:100]!r})") from None


def _check_extent(path: Path) -> None:
    """calamine allocates the rectangle around a sheet's values. This names the cause before the memory limit does."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as member:
                    letters, height, count = _extent(iter(partial(member.read, 1 << 20), b""))
                width = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))
                if width * height > (most := MAX_EMPTY_CELLS + 2 * count):
                    raise InputError(
                        f"a sheet with {count:,} values spans {width * height:,} cells, up to {letters}{height}; "
                        f"the limit for it is {most:,}. Delete what stands far from the table, or save it as CSV"
                    )


def _extent(chunks: Iterator[bytes]) -> tuple[str, int, int]:
    """The last column's letters, the last row and the number of values."""
    columns: set[bytes] = set()
    height, count, tail = 0, 0, b""
    for chunk in chunks:
        if found := _CELL_REFERENCE.findall(tail + chunk):
            letters, numbers = zip(*found, strict=True)
            columns.update(letters)
            height, count = max(height, *map(int, set(numbers))), count + len(found)
        tail = chunk[-200:]
    return max(columns, key=lambda name: (len(name), name), default=b"").decode(), height, count


def _rows(load: Any, name: str, progress: Progress | None) -> Iterator[Row]:
    with _damage_reported():
        sheet = load(name)
    if sheet.start is None:
        return
    rows = enumerate(sheet.iter_rows(), 1)
    while True:
        with _damage_reported():
            batch = [(number, list(map(_text, cells))) for number, cells in islice(rows, _BATCH_ROWS)]
        if not batch:
            return
        yield from batch
        if progress:
            progress(min(batch[-1][0], sheet.height), sheet.height)


def _text(value: object) -> str:
    if type(value) is float:
        text = str(int(value)) if value.is_integer() else repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.8560 cannot be taken for 1856.
    if type(value) is datetime and value.year <= _DAY_ZERO.year + 2:
        value = value - _DAY_ZERO
    if type(value) is timedelta:
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    return str(value)
