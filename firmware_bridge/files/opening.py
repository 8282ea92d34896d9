"""From a path to its readers. The kind of file is told by its content, never by its name."""

import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from firmware_bridge.contract.limits import MAX_NAME_CHARS, MAX_UNPACKED_BYTES
from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.containers.neware_binary import neware_table
from firmware_bridge.files.containers.text import text_tables
from firmware_bridge.files.containers.workbook import workbook_tables
from firmware_bridge.files.names import tidy_name
from firmware_bridge.files.readers.choice import choose_readers
from firmware_bridge.files.readers.reader import Reader
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.table import Table

Container = Literal["text", "workbook", ".nda", ".ndax"]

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


def readers_of(
    path: Path, container: Container, options: ReadOptions, cell: str, silent_s: float | None
) -> list[Reader]:
    """One for each table. With `silent_s` the file may still grow, and has not for that long."""
    tables: Iterable[Table]
    if container == "text":
        tables = text_tables(path, options, growing=silent_s is not None)
        if tables and tables[0].ends_in_mid_line and (silent_s or 0.0) >= _STALLED_S:
            tables[0].warnings.add("the last line has no line end, so it may be half written and is not read")
    else:
        tables = workbook_tables(path, options) if container == "workbook" else [neware_table(path, container)]
    return choose_readers(tables, options, cell, silent_s)


def cell_name(path: Path, options: ReadOptions) -> str:
    # Maccor gives the channel as the extension, and one test's name to all of its channels.
    name = path.name if path.suffix[1:].isdigit() else path.stem.removesuffix(".bdf") or "unnamed"
    if options.cell_pattern and not options.cell:
        match = re.search(options.cell_pattern, path.name)
        if match is None:
            raise InputError(f"the name does not match the cell pattern {options.cell_pattern!r}")
        name = match[1 if match.re.groups else 0] or ""
    return check_name("cell", options.cell or tidy_name(name.encode(errors="replace").decode())[:MAX_NAME_CHARS])


def container_of(path: Path) -> tuple[Container, int]:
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
