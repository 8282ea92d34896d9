"""Where a study's cells come from: files or a gateway's store, narrowed to the cells that the user chose."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from msgspec.structs import replace

from bms_prog.cli.common.file_input import NO_CYCLES
from bms_prog.cli.common.gateway_options import read_cell_sheet, reading
from bms_prog.cli.common.progress import note, progress
from firmware_bridge.contract.records import InputError, Notice
from firmware_bridge.contract.text import some_names
from firmware_bridge.files import ReadOptions, read_cycles_with
from firmware_bridge.files.options import read_options

if TYPE_CHECKING:
    from bms_prog.history.sheet import CellSheet
    from bms_prog.studies.history import Row

_NOTICES_SHOWN = 3


@dataclass(frozen=True)
class Selection:
    files: Sequence[Path]
    state: Path | None
    cells: Sequence[str]
    options: ReadOptions

    @property
    def given(self) -> bool:
        return bool(self.files or self.state)

    def rows(self, columns: Sequence[str] = (), sheet_file: str | None = None) -> "list[Row]":
        """The chosen cells' measurements, each with those of the further numeric columns that it has."""
        if not self.given:
            raise click.UsageError("name one or more files, or a gateway's store with --state DIR")
        sheet = read_cell_sheet(sheet_file)
        read = [row for path in self.files for row in self._read(path, columns)]
        rows = [*self._stored(sheet), *(_described(read, sheet) if sheet else read)]
        if not rows:
            raise InputError(NO_CYCLES if self.files else f"the store in {self.state} has no cycles to use")
        chosen = self.chosen(list(dict.fromkeys((measurement.rig, measurement.cell) for measurement, _ in rows)))
        if sheet and not any(sheet.values_for(*name) for name in chosen):
            note(f"{sheet_file} names none of these cells: {some_names(sorted(cell for _, cell in chosen))}")
        return [row for row in rows if (row[0].rig, row[0].cell) in chosen]

    def chosen(self, found: Sequence[tuple[str, str]]) -> set[tuple[str, str]]:
        """Of these rigs and cells, those that the user asked for."""
        chosen = set() if self.cells else set(found)
        for pattern in self.cells:
            named = {(rig, cell) for rig, cell in found if matches(pattern, cell, f"{rig}/{cell}")}
            if not named:
                raise InputError(f"no cell matches {pattern!r}; there are {some_names([repr(c) for _, c in found])}")
            chosen |= named
        return chosen

    def _concerns(self, notice: Notice) -> bool:
        if notice.cell is None or not self.cells:
            return True
        return any(matches(pattern, notice.cell, f"{notice.rig}/{notice.cell}") for pattern in self.cells)

    def _stored(self, sheet: "CellSheet | None") -> "Iterator[Row]":
        """What this sheet says goes before what an earlier sheet or an import said."""
        if self.state:
            from bms_prog.store.reading import history, select
            from bms_prog.store.traits import layered

            with reading(self.state) as store:
                for name, test in select(store):
                    told = replace(test, given=layered(test.given, sheet.values_for(*test.name))) if sheet else test
                    yield from ((measurement, {}) for measurement in history(store, name, told))

    def _read(self, path: Path, columns: Sequence[str]) -> "Iterator[Row]":
        notices = 0
        with progress(f"Reading {path.name}") as advance:
            for item in read_cycles_with(path, self.options, columns, progress=advance):
                if not isinstance(item, Notice):
                    yield item
                elif self._concerns(item) and (notices := notices + 1) <= _NOTICES_SHOWN:
                    note(f"{path.name}: {item.message}")
        if notices > _NOTICES_SHOWN:
            note(f"{notices - _NOTICES_SHOWN} more notices about {path.name}; `bms-prog cycles` shows them all")


def selection_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the files, --state, --cell and the reader's flags, and pass them on as `selection`."""

    @click.argument("files", nargs=-1, metavar="[FILE]...", type=click.Path(dir_okay=False, path_type=Path))
    @click.option("--state", type=click.Path(file_okay=False, path_type=Path), help="Read a gateway's store.")
    @click.option("--cell", "patterns", multiple=True, metavar="NAME", help="Only this cell; repeatable; * matches.")
    @read_options
    @functools.wraps(command)
    def with_selection(
        files: Sequence[Path], state: Path | None, patterns: Sequence[str], read_options: ReadOptions, **others: Any
    ) -> None:
        command(selection=Selection(files, state, patterns, read_options), **others)

    return with_selection


def _described(rows: "Sequence[Row]", sheet: "CellSheet") -> "list[Row]":
    """Cell by cell, since a sheet's traits go on each one's first cycle and a file need not be in order."""
    from bms_prog.history.describing import described
    from bms_prog.studies.history import by_cell

    ordered = [row for its_rows in by_cell(rows).values() for row in its_rows]
    return list(zip(described((m for m, _ in ordered), sheet), (extra for _, extra in ordered), strict=True))


def matches(pattern: str, *names: str) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for name in names)
