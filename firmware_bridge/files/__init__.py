"""The one reader of files: cycler exports and plain tables in, finished cycles out.

A file is unpacked to tables of text (`containers`), their columns are recognised (`tables`), and each is read as
cycles, steps or samples (`readers`). Whatever is wrong with a file, only InputError comes out.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path

from msgspec import structs

from firmware_bridge.contract.records import Measurement, Notice
from firmware_bridge.files.account import Account, ColumnUse
from firmware_bridge.files.names import clean_name
from firmware_bridge.files.opening import Container, cell_name, read_safely, readers_of
from firmware_bridge.files.readers.reader import Item, Unfinished
from firmware_bridge.files.rows import read_number, read_rows
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.table import Progress

__all__ = [
    "Account",
    "ColumnUse",
    "ReadOptions",
    "Unfinished",
    "clean_name",
    "finished_only",
    "read_cycles",
    "read_cycles_with",
    "read_file",
    "read_number",
    "read_rows",
]

_DEFAULTS = ReadOptions()


def read_file(
    path: str | PathLike[str],
    options: ReadOptions = _DEFAULTS,
    *,
    progress: Progress | None = None,
    silent_s: float | None = None,
    apart: bool = False,
) -> Iterator[Measurement | Unfinished | Notice | Account]:
    """All that the file holds, streamed in row order. Each table ends with its account.

    With `silent_s` the file may still grow, and has not for that long. With `apart` text too is read in a child
    process, as workbooks and Neware's binaries always are.
    """
    read = partial(_items, Path(path), _for_a_child(options), silent_s)
    return read_safely(Path(path), read, progress, apart)


def read_cycles(
    path: str | PathLike[str], options: ReadOptions = _DEFAULTS, *, progress: Progress | None = None
) -> Iterator[Measurement | Notice]:
    """The file's finished cycles, streamed in row order.

    A bad row gives a Notice of kind `rejected`; other kinds are warnings. An unreadable file raises InputError.
    `progress(done, total)` is called now and then.
    """
    for item in read_file(path, options, progress=progress):
        if not isinstance(item, Account):
            yield finished_only(item)


def read_cycles_with(
    path: str | PathLike[str],
    options: ReadOptions = _DEFAULTS,
    extra: Sequence[str] = (),
    progress: Progress | None = None,
) -> Iterator[tuple[Measurement, dict[str, float]] | Notice]:
    """As `read_cycles`, with the numbers that the columns named in `extra` have in the row that ends each cycle.

    A column that is absent, or a field that is no number, is left out.
    """
    read = partial(_items_with, Path(path), _for_a_child(options), extra)
    return read_safely(Path(path), read, progress, apart=False)


def finished_only(item: Item) -> Measurement | Notice:
    """A notice in place of an unfinished cycle."""
    if not isinstance(item, Unfinished):
        return item
    partial = item.measurement
    message = f"cycle {partial.cycle} is left out: its discharge is unfinished, at {partial.capacity_ah:.6g} Ah"
    return Notice("unfinished", message, partial.rig, partial.cell, partial.cycle)


def _for_a_child(options: ReadOptions) -> ReadOptions:
    """Without what a subclass adds, whose module a child would have to import."""
    values = structs.asdict(options)
    return ReadOptions(**{name: values[name] for name in ReadOptions.__struct_fields__})


def _items(
    named: Path,
    options: ReadOptions,
    silent_s: float | None,
    path: Path,
    container: Container,
    progress: Progress | None,
) -> Iterator[Item | Account]:
    for reader in readers_of(path, container, options, cell_name(named, options), silent_s):
        yield from reader.read_with_account(progress)


def _items_with(
    named: Path, options: ReadOptions, extra: Sequence[str], path: Path, container: Container, progress: Progress | None
) -> Iterator[tuple[Measurement, dict[str, float]] | Notice]:
    for reader in readers_of(path, container, options, cell_name(named, options), None):
        numbers_in = reader.layout.numbers_by_header(extra)
        for item in map(finished_only, reader.read(progress)):
            yield (item, numbers_in(reader.row)) if isinstance(item, Measurement) else item
