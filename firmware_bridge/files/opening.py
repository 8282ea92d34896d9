"""From a path to its readers. The kind of file is told by its content, never by its name."""

import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from firmware_bridge.contract.limits import MAX_UNPACKED_BYTES
from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.layout import Layout
from firmware_bridge.files.neware_binary import neware_table
from firmware_bridge.files.reader import Reader
from firmware_bridge.files.samples import SampleReader
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.summaries import SummaryReader, is_summary
from firmware_bridge.files.table import Table
from firmware_bridge.files.text import text_table
from firmware_bridge.files.workbook import workbook_tables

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


@contextmanager
def open_readers(path: Path, options: ReadOptions, *, silent_s: float | None = None) -> Iterator[list[Reader]]:
    """One reader for each table. With `silent_s` the file may still grow, and has not for that long.

    An InputError, also one raised while reading, comes out with the path in front.
    """
    try:
        with ExitStack() as stack:
            readable = stack.enter_context(_rereadable(path))
            cell = cell_name(path, options)
            tables = _tables(readable, options, silent_s)
            yield [_reader(table, options, cell, silent_s) for table in tables]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _reader(table: Table, options: ReadOptions, cell: str, silent_s: float | None) -> Reader:
    layout = Layout(table, options)
    if table.ends_in_mid_line and (silent_s or 0.0) >= _STALLED_S:
        layout.warnings.append("the last line has no line end, so it may be half written and is not read")
    if table.sheet is not None:
        cell = check_name("cell", f"{cell} {table.sheet}")
    return (SummaryReader if is_summary(layout) else SampleReader)(layout, cell, silent_s)


def cell_name(path: Path, options: ReadOptions) -> str:
    # Maccor gives the channel as the extension, and one test's name to all of its channels.
    name = path.name if path.suffix[1:].isdigit() else path.stem.removesuffix(".bdf")
    if options.cell_pattern and not options.cell:
        match = re.search(options.cell_pattern, path.name)
        if match is None:
            raise InputError(f"the name does not match the cell pattern {options.cell_pattern!r}")
        name = match[1 if match.re.groups else 0] or ""
    return check_name("cell", options.cell or name.encode(errors="replace").decode()[:200])


@contextmanager
def _rereadable(path: Path) -> Iterator[Path]:
    """A pipe is copied, since the top of a table is read more than once."""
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
    yield path


def _tables(path: Path, options: ReadOptions, silent_s: float | None) -> list[Table]:
    with path.open("rb") as file:
        start = file.read(32)
    for magic, description in _UNREADABLE.items():
        if start.startswith(magic):
            raise InputError(f"this is {description}")
    if re.match(rb"NEWARE\d{8}", start):
        return [neware_table(path, ".nda")]
    if start.startswith(_OLD_EXCEL):
        return workbook_tables(path, options)
    if not start.startswith(b"PK\x03\x04"):
        return [text_table(path, options, growing=silent_s is not None)]
    members = _members(path)
    if any(name.endswith(".ndc") for name in members):
        return [neware_table(path, ".ndax")]
    if any(name.startswith("xl/") or name == "content.xml" for name in members):
        return workbook_tables(path, options)
    raise InputError("this is a zip archive; unpack it first")


def _members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise InputError("the file is damaged or only half written") from None
    if (size := sum(member.file_size for member in members)) > MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to {size:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}")
    return [member.filename for member in members]
