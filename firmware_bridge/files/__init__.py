"""The one reader of files: cycler exports and plain tables in, finished cycles out.

A file is unpacked to tables of text (`containers`), their columns are recognised (`tables`), and each is read as
cycles, steps or samples (`readers`). Whatever is wrong with a file, only InputError comes out.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from firmware_bridge.contract.records import InputError, Measurement, Notice
from firmware_bridge.files.account import Account, ColumnUse
from firmware_bridge.files.guard import run_guarded
from firmware_bridge.files.jobs import Extras, ReadAll, ReadRows, ReadWithExtras
from firmware_bridge.files.opening import cell_name
from firmware_bridge.files.readers.reader import Item, Unfinished
from firmware_bridge.files.safe_csv import clean_name
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.table import Progress, Row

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
    with _named(path):
        job = ReadAll(cell_name(Path(path), options), _plain(options), silent_s)
        yield from run_guarded(job, Path(path), progress, apart)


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
    with _named(path):
        job = ReadWithExtras(cell_name(Path(path), options), _plain(options), list(extra))
        for item in run_guarded(job, Path(path), progress, apart=False):
            if isinstance(item, Extras):
                yield item.measurement, item.numbers
            elif isinstance(notice := finished_only(item), Notice):
                yield notice


def read_rows(path: str | PathLike[str], heading: str = "cell") -> list[Row]:
    """A small table that holds no cycles, such as a cell sheet, however it was saved.

    Each row's number and trimmed fields, without empty rows, from the first that has a field `heading`.
    """
    with _named(path):
        return [(row.line, row.fields) for row in run_guarded(ReadRows(heading), Path(path), None, apart=False)]


def finished_only(item: Item) -> Measurement | Notice:
    """A notice in place of an unfinished cycle."""
    if not isinstance(item, Unfinished):
        return item
    partial = item.measurement
    message = f"cycle {partial.cycle} is left out: its discharge is unfinished, at {partial.capacity_ah:.6g} Ah"
    return Notice("unfinished", message, partial.rig, partial.cell, partial.cycle)


def _plain(options: ReadOptions) -> ReadOptions:
    """Without the settings that a subclass adds."""
    return ReadOptions(**{name: getattr(options, name) for name in ReadOptions.__struct_fields__})


@contextmanager
def _named(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
