"""What the readers of cycles, steps and samples share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.further import reader_of
from firmware_bridge.contract.limits import MAX_CELLS
from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import FURTHER, RULES, STICKING, InputError, Measurement, Notice
from firmware_bridge.cycles import Witness
from firmware_bridge.files.account import Account, ColumnUse
from firmware_bridge.files.safe_csv import clean_name
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.table import Progress
from firmware_bridge.files.tables.units import shown_unit

_THRESHOLDS = {"nominal": "nominal_ah", "eol": "eol_ah", "eol_fraction": "eol_fraction"}
_LABELS = {field: reader_of(RULES[field]) for field in STICKING if field in FURTHER}
TRAITS = ("cell_type", *_THRESHOLDS, *_LABELS)
"""The roles of the fields that stick to a cell."""
_WARNINGS_KEPT = 20


class Unfinished(Struct, frozen=True):
    """What a discharge had given when the file ended. It can be shown, but is no measurement of the cell."""

    measurement: Measurement


Item = Measurement | Unfinished | Notice


class Reader(ABC):
    """Reads one table. `row` is the row that gave the latest item."""

    kind = ""

    def __init__(self, layout: Layout, cell: str, silent_s: float | None) -> None:
        self.layout = layout
        self.silent_s = silent_s
        """For a file that may still grow: how long it has not."""
        self.rig = layout.options.rig
        self.cell = cell
        self.row: list[str] = []
        self._names: dict[str, str] = {}
        self._rig_index, self._cell_index, self._type_index = map(self._index, ("rig", "cell", "cell_type"))
        self._channel_index = self._index("channel")
        columns = layout.columns
        self._thresholds = [
            (field, columns[role].index, layout.number_reader(role))
            for role, field in _THRESHOLDS.items()
            if role in columns
        ]
        self._labels = [(field, columns[field].index, read) for field, read in _LABELS.items() if field in columns]

    @abstractmethod
    def read(self, progress: Progress | None) -> Iterator[Item]: ...

    @abstractmethod
    def findings(self) -> dict[str, str]:
        """Complete once `read` has ended, like `witnesses`."""

    @abstractmethod
    def witnesses(self) -> list[Witness]: ...

    def read_with_account(self, progress: Progress | None) -> Iterator[Item | Account]:
        cells: dict[tuple[str, str], None] = {}
        cycles, rejected = 0, 0
        warnings: list[str] = []
        for item in self.read(progress):
            if not isinstance(item, Notice):
                measurement = item if isinstance(item, Measurement) else item.measurement
                cells[measurement.rig, measurement.cell] = None
                cycles += 1
            elif item.kind == "rejected":
                rejected += 1
            elif len(warnings) < _WARNINGS_KEPT:
                warnings.append(item.message)
            yield item
        layout = self.layout
        yield Account(
            format=layout.vendor,
            kind=self.kind,
            container=layout.table.container,
            columns=[ColumnUse(role, one.name, shown_unit(role, one.unit)) for role, one in layout.columns.items()],
            findings=self.findings(),
            witnesses=self.witnesses(),
            cells=[cell for _, cell in cells],
            cycles=cycles,
            rejected=rejected,
            warnings=warnings,
        )

    def _index(self, role: str) -> int | None:
        column = self.layout.columns.get(role)
        return None if column is None else column.index

    def _identity(self, fields: list[str]) -> tuple[str, str]:
        rig = self.rig if self._rig_index is None else self._name("rig", fields[self._rig_index]) or self.rig
        if self._channel_index is not None:
            return rig, check_name("cell", f"{self.cell} {self._name('cell', fields[self._channel_index])}")
        if self._cell_index is None:
            return rig, self.cell
        if not (cell := self._name("cell", fields[self._cell_index])):
            raise InputError("it names no cell")
        return rig, cell

    def _traits(self, fields: list[str]) -> dict[str, Any]:
        """By field of a measurement. A threshold that is no number costs the row."""
        traits: dict[str, Any] = {field: read(fields[index]) for field, index, read in self._thresholds}
        if self._type_index is not None:
            traits["cell_type"] = self._name("cell_type", fields[self._type_index]) or None
        for field, index, read_label in self._labels:
            traits[field] = read_label(clean_name(fields[index])) if fields[index] else None
            self._mind_encoding(fields[index])
        return traits

    def _name(self, role: str, field: str) -> str:
        """The name in a field of text, or an empty string."""
        name = self._names.get(field)
        if name is None:
            name = clean_name(field)
            if name:
                check_name(role, name)
            if len(self._names) > 3 * MAX_CELLS:
                self._names.clear()
            self._mind_encoding(name)
            self._names[field] = name
        return name

    def _mind_encoding(self, name: str) -> None:
        if (encoding := self.layout.table.guessed_encoding) and not name.isascii():
            self.layout.warn(
                f"the file is not UTF-8 and was read as {encoding}, which gives the name "
                f"{quote(name)}; if that is wrong, give --encoding",
                topic="encoding",
            )

    def _take_warnings(self) -> list[Notice]:
        pending = self.layout.table.warnings.pending
        notices = [Notice("file", message, self.rig, self._only_cell()) for message in pending]
        pending.clear()
        return notices

    def _rejection(self, line: int, fields: list[str], error: InputError) -> Notice:
        try:
            return Notice("rejected", f"line {line}: {error}", *self._identity(fields))
        except (InputError, IndexError):
            return Notice("rejected", f"line {line}: {error}", self.rig)

    def _only_cell(self) -> str | None:
        return None if self.layout.columns.keys() & {"cell", "channel"} else self.cell
