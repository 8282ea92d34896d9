"""From a path to what it holds, safely. The kind of file is told by its content, never by its name."""

import logging
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar

from firmware_bridge.contract.limits import MAX_NAME_CHARS, MAX_UNPACKED_BYTES
from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.apart import Limits, run_apart
from firmware_bridge.files.containers.neware_binary import neware_table
from firmware_bridge.files.containers.text import text_table
from firmware_bridge.files.containers.workbook import workbook_tables
from firmware_bridge.files.names import tidy_name
from firmware_bridge.files.readers.reader import Reader
from firmware_bridge.files.readers.samples import SampleReader
from firmware_bridge.files.readers.summaries import SummaryReader, is_summary
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.table import Progress, Table

T = TypeVar("T")
Container = Literal["text", "workbook", ".nda", ".ndax"]
Read = Callable[[Path, Container, Progress | None], Iterator[T]]

log = logging.getLogger(__name__)

_BASE_BYTES: dict[Container, int] = {"text": 512 << 20, "workbook": 256 << 20, ".nda": 1 << 30, ".ndax": 1 << 30}
"""What reading a small file may take. Polars, under fastnda, reserves much more than it uses."""
_BYTES_PER_BYTE = 25
"""And for each byte of the unpacked file: several times what real ones need."""
_BASE_S, _S_PER_BYTE = 120.0, 5e-6
"""A desktop reads fifty times as fast, so a small busy machine has room."""
_STALLED_S = 60.0
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_UNREADABLE = {
    b"BIO-LOGIC MODULAR FILE": "a BioLogic mpr file; export it as text from EC-Lab or BT-Lab",
    b"\x00\x01\x00\x00Standard ": "an Arbin res database; export it as CSV or Excel",
    b"\x1f\x8b": "packed with gzip; unpack it first",
    b"PAR1\x15": "a Parquet file; convert it to CSV",
    b'{"': "JSON; convert it to CSV",
    b'[{"': "JSON; convert it to CSV",
    b"MATLAB ": "a MATLAB file; convert it to CSV",
    b"\x89HDF": "an HDF5 file; convert it to CSV",
}


class _CallersError(BaseException):
    """Carries an exception from the caller's `progress` past the guard."""


def read_safely(path: Path, read: Read[T], progress: Progress | None, apart: bool) -> Iterator[T]:
    """The items of `read`, from a child process unless the file is text and `apart` is false.

    Every failure comes out as an InputError with the path in front, but for those of `progress`.
    """
    try:
        with _explained(), _rereadable(path) as readable:
            container, size = _container_of(readable)
            guarded = partial(_guarded, read, readable, container)
            told = progress and partial(_tell, progress)
            if container == "text" and not apart:
                yield from guarded(told)
            else:
                memory_bytes = _BASE_BYTES[container] + _BYTES_PER_BYTE * size * (container != "text")
                yield from run_apart(guarded, Limits(memory_bytes, _BASE_S + _S_PER_BYTE * size), told)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _CallersError as error:
        raise error.args[0] from None


def readers_of(
    path: Path, container: Container, options: ReadOptions, cell: str, silent_s: float | None
) -> list[Reader]:
    """One for each table. With `silent_s` the file may still grow, and has not for that long."""
    if container == "text":
        tables = [text_table(path, options, growing=silent_s is not None)]
    else:
        tables = workbook_tables(path, options) if container == "workbook" else [neware_table(path, container)]
    return [_reader(table, options, cell, silent_s) for table in tables]


def cell_name(path: Path, options: ReadOptions) -> str:
    # Maccor gives the channel as the extension, and one test's name to all of its channels.
    name = path.name if path.suffix[1:].isdigit() else path.stem.removesuffix(".bdf")
    if options.cell_pattern and not options.cell:
        match = re.search(options.cell_pattern, path.name)
        if match is None:
            raise InputError(f"the name does not match the cell pattern {options.cell_pattern!r}")
        name = match[1 if match.re.groups else 0] or ""
    return check_name("cell", options.cell or tidy_name(name.encode(errors="replace").decode())[:MAX_NAME_CHARS])


def _reader(table: Table, options: ReadOptions, cell: str, silent_s: float | None) -> Reader:
    layout = Layout(table, options)
    if table.ends_in_mid_line and (silent_s or 0.0) >= _STALLED_S:
        layout.warnings.append("the last line has no line end, so it may be half written and is not read")
    if table.sheet is not None:
        cell = check_name("cell", f"{cell} {table.sheet}")
    return (SummaryReader if is_summary(layout) else SampleReader)(layout, cell, silent_s)


def _guarded(read: Read[T], path: Path, container: Container, progress: Progress | None) -> Iterator[T]:
    with _explained():
        yield from read(path, container, progress)


def _tell(progress: Progress, done: int, total: int) -> None:
    try:
        progress(done, total)
    except Exception as error:
        raise _CallersError(error) from None


@contextmanager
def _explained() -> Iterator[None]:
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


@contextmanager
def _rereadable(path: Path) -> Iterator[Path]:
    """A pipe is copied, since a table is read more than once."""
    try:
        source = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot be opened: {error.strerror}") from None
    with source:
        if not source.seekable():
            with tempfile.TemporaryDirectory() as folder:
                with Path(folder, "piped").open("wb") as copy:
                    shutil.copyfileobj(source, copy)
                yield Path(folder, "piped")
            return
    yield path.resolve()  # /dev/stdin means another file to a child.


def _container_of(path: Path) -> tuple[Container, int]:
    """And its size, unpacked."""
    with path.open("rb") as file:
        start = file.read(32)
    for magic, description in _UNREADABLE.items():
        if start.startswith(magic):
            raise InputError(f"this is {description}")
    if start.startswith(b"PK\x03\x04"):
        return _container_in_zip(path)
    if re.match(rb"NEWARE\d{8}", start):
        return ".nda", path.stat().st_size
    return "workbook" if start.startswith(_OLD_EXCEL) else "text", path.stat().st_size


def _container_in_zip(path: Path) -> tuple[Container, int]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise InputError("the file is damaged or only half written") from None
    if (size := sum(member.file_size for member in members)) > MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to {size:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}")
    if any(member.filename.endswith(".ndc") for member in members):
        return ".ndax", size
    if any(member.filename.startswith("xl/") or member.filename == "content.xml" for member in members):
        return "workbook", size
    raise InputError("this is a zip archive; unpack it first")
