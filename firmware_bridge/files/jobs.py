"""What can be asked of a file. Jobs and their items are msgspec structs, so that a child process can do the work."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from msgspec import Struct

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError, Measurement, Notice
from firmware_bridge.files.account import Account
from firmware_bridge.files.containers.text import text_readings
from firmware_bridge.files.containers.workbook import sheets_of
from firmware_bridge.files.headers import squash
from firmware_bridge.files.opening import Container, readers_of
from firmware_bridge.files.readers.reader import Item, Unfinished
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.table import MAX_TITLE_ROWS, Progress, Row, Rows

MAX_TEXT_ROWS = 100_000

log = logging.getLogger(__name__)


class Extras(Struct, frozen=True):
    measurement: Measurement
    numbers: dict[str, float]


class TextRow(Struct, frozen=True):
    line: int
    fields: list[str]


class ReadAll(Struct, frozen=True, tag=True):
    cell: str
    options: ReadOptions
    silent_s: float | None

    def run(self, path: Path, container: Container, progress: Progress | None) -> Iterator[Item | Account]:
        for reader in readers_of(path, container, self.options, self.cell, self.silent_s):
            yield from reader.read_with_account(progress)


class ReadWithExtras(Struct, frozen=True, tag=True):
    cell: str
    options: ReadOptions
    headers: list[str]

    def run(
        self, path: Path, container: Container, progress: Progress | None
    ) -> Iterator[Extras | Unfinished | Notice]:
        for reader in readers_of(path, container, self.options, self.cell, None):
            numbers_in = reader.layout.numbers_by_header(self.headers)
            for item in reader.read(progress):
                yield Extras(item, numbers_in(reader.row)) if isinstance(item, Measurement) else item


class ReadRows(Struct, frozen=True, tag=True):
    heading: str

    def run(self, path: Path, container: Container, progress: Progress | None) -> Iterator[TextRow]:
        if container not in ("text", "workbook"):
            raise InputError("this is a Neware file, not a CSV file or a workbook")
        readings = text_readings(path) if container == "text" else list(sheets_of(path).values())
        headed = [(header, rows) for rows in readings if (header := self._header(rows))]
        if not headed:
            raise InputError(f"it has no column {quote(self.heading)}")
        # Under a wrong separator a header is one field.
        (first_line, _), rows = next((one for one in headed if len(one[0][1]) > 1), headed[0])
        for line, fields in rows(progress):
            if line > MAX_TEXT_ROWS:
                raise InputError(f"it has more rows than the limit of {MAX_TEXT_ROWS:,}")
            if line >= first_line and any(trimmed := [field.strip() for field in fields]):
                yield TextRow(line, trimmed)

    def _header(self, rows: Rows) -> Row | None:
        names = {squash(self.heading) + suffix for suffix in ("", "id", "name")}
        return next((row for row in islice(rows(None), MAX_TITLE_ROWS) if names & set(map(squash, row[1]))), None)


Job = ReadAll | ReadWithExtras | ReadRows
ITEM_TYPES = (Measurement, Unfinished, Notice, Account, Extras, TextRow)


@contextmanager
def failures_explained() -> Iterator[None]:
    """A library's traceback tells a user nothing."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError("reading it needs more memory than the limit; export it as text, or in parts") from None
    except Exception as error:
        log.debug("the reader failed", exc_info=True)
        cause = f"{type(error).__name__}: {str(error)[:100]!r}"
        raise InputError(f"it is damaged, or in a shape that the reader cannot follow ({cause})") from None
