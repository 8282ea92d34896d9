"""The rows of a small table that holds no cycles, such as a cell sheet, however it was saved."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.containers.text import text_readings
from firmware_bridge.files.containers.workbook import sheets_of
from firmware_bridge.files.headers import squash
from firmware_bridge.files.opening import Container, read_safely
from firmware_bridge.files.tables.table import MAX_TITLE_ROWS, Progress, Row, Rows
from firmware_bridge.files.tables.values import decimal_mark, number_reader

MAX_ROWS = 100_000


def read_rows(path: str | PathLike[str], heading: str = "cell") -> list[Row]:
    """Each row's number and trimmed fields, without empty rows, from the first that has a field `heading`."""
    return list(read_safely(Path(path), partial(_rows, heading), None, apart=False))


def read_number(text: str, *, whole: bool = False) -> float | None:
    """None for an empty field. `1,100` is 1.1, unless the number must be `whole`."""
    proven, doubtful = decimal_mark([text])
    mark = proven or ("," if doubtful == ({"."} if whole else {","}) else ".")
    return number_reader("the value", "", "", mark)(text)


def _rows(heading: str, path: Path, container: Container, _progress: Progress | None) -> Iterator[Row]:
    if container not in ("text", "workbook"):
        raise InputError("this is a Neware file, not a CSV file or a workbook")
    readings = text_readings(path) if container == "text" else list(sheets_of(path).values())
    headed = [(header, rows) for rows in readings if (header := _header(rows, heading))]
    if not headed:
        raise InputError(f"it has no column {quote(heading)}")
    # Under a wrong separator a header is one field.
    (first_line, _), rows = next((one for one in headed if len(one[0][1]) > 1), headed[0])
    for line, fields in rows(None):
        if line > MAX_ROWS:
            raise InputError(f"it has more rows than the limit of {MAX_ROWS:,}")
        if line >= first_line and any(trimmed := [field.strip() for field in fields]):
            yield line, trimmed


def _header(rows: Rows, heading: str) -> Row | None:
    names = {squash(heading) + suffix for suffix in ("", "id", "name")}
    return next((row for row in islice(rows(None), MAX_TITLE_ROWS) if names & set(map(squash, row[1]))), None)
