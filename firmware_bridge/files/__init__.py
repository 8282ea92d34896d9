"""The one reader of files: cycler exports and plain tables in, finished cycles out."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

from firmware_bridge.contract.records import InputError, Measurement, Notice
from firmware_bridge.files.headers import squash
from firmware_bridge.files.layout import Column
from firmware_bridge.files.opening import open_readers
from firmware_bridge.files.reader import Item, Reader, Unfinished
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.table import Progress
from firmware_bridge.files.values import NumberReader

__all__ = ["ReadOptions", "read_cycles", "read_cycles_with"]

_DEFAULTS = ReadOptions()


def read_cycles(
    path: str | PathLike[str], options: ReadOptions = _DEFAULTS, *, progress: Progress | None = None
) -> Iterator[Measurement | Notice]:
    """The file's finished cycles, streamed in row order.

    A bad row gives a Notice of kind `rejected`; other kinds are warnings. An unreadable file raises InputError.
    `progress(done, total)` is called now and then.
    """
    with open_readers(Path(path), options) as readers:
        for reader in readers:
            for item in reader.read(progress):
                yield item if type(item) is Measurement else _finished_only(item)


def read_cycles_with(
    path: str | PathLike[str],
    options: ReadOptions = _DEFAULTS,
    extra: Sequence[str] = (),
    progress: Progress | None = None,
) -> Iterator[tuple[Measurement, dict[str, float]] | Notice]:
    """As `read_cycles`, with the numbers that the columns named in `extra` have in the row that ends each cycle.

    A column that is absent, or a field that is no number, is left out.
    """
    with open_readers(Path(path), options) as readers:
        for reader in readers:
            columns = _extra_columns(reader, extra)
            for item in map(_finished_only, reader.read(progress)):
                yield (item, _extra_values(columns, reader.row)) if isinstance(item, Measurement) else item


def _finished_only(item: Item) -> Measurement | Notice:
    if not isinstance(item, Unfinished):
        return item
    partial = item.measurement
    message = f"cycle {partial.cycle} is left out: its discharge is unfinished, at {partial.capacity_ah:.6g} Ah"
    return Notice("unfinished", message, partial.rig, partial.cell, partial.cycle)


def _extra_columns(reader: Reader, extra: Sequence[str]) -> list[tuple[str, int, NumberReader]]:
    names = [squash(name) for name in reader.layout.table.header]
    indices = {name: names.index(squash(name)) for name in extra if squash(name) in names}
    return [(name, index, reader.layout.number_reader("", Column(index, name, ""))) for name, index in indices.items()]


def _extra_values(columns: list[tuple[str, int, NumberReader]], row: list[str]) -> dict[str, float]:
    values = {}
    for name, index, read in columns:
        try:
            if (value := read(row[index])) is not None:
                values[name] = value
        except (InputError, IndexError):
            continue
    return values
