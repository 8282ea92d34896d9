"""Holds an import's cycles on disk until all are read, so that memory stays flat and a bad file changes nothing."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

import msgspec

from bms_prog.history.arrivals import same
from bms_prog.store.cell_test import Name
from bms_prog.store.traits import traits_of
from firmware_bridge.contract.records import InputError, Measurement

_BATCH_BYTES = 300_000
_decode = msgspec.msgpack.Decoder(Measurement).decode
_TABLE = """
PRAGMA journal_mode = OFF;
CREATE TABLE cycles (cell INTEGER NOT NULL, cycle INTEGER NOT NULL, measurement BLOB NOT NULL, UNIQUE (cell, cycle));
BEGIN;
"""


@dataclass(slots=True)
class StagedCell:
    name: Name
    number: int
    cycles: int = 0
    stated: set[str] = field(default_factory=set)
    """The traits that its own rows state."""


class Staging:
    def __init__(self) -> None:
        self.cells: dict[Name, StagedCell] = {}
        self._connection = sqlite3.connect("", isolation_level=None)
        self._connection.executescript(_TABLE)

    def close(self) -> None:
        self._connection.close()

    def add(self, measurements: Iterable[Measurement]) -> None:
        for measurement in measurements:
            name = (measurement.rig, measurement.cell)
            cell = self.cells.get(name) or self.cells.setdefault(name, StagedCell(name, len(self.cells)))
            row = (cell.number, measurement.cycle, msgspec.msgpack.encode(measurement))
            try:
                is_new = self._connection.execute("INSERT OR IGNORE INTO cycles VALUES (?, ?, ?)", row).rowcount
            except sqlite3.OperationalError as error:
                raise InputError(f"the folder for temporary files cannot hold the import: {error}") from None
            if is_new:
                cell.cycles += 1
                cell.stated.update(traits_of(measurement))
            else:
                self._check_repeat(cell, measurement)

    def cycles_of(self, cell: StagedCell) -> Iterator[Measurement]:
        rows = self._connection.execute("SELECT measurement FROM cycles WHERE cell = ? ORDER BY cycle", (cell.number,))
        return (_decode(stored) for (stored,) in rows)

    def batches(self, numbers: Collection[int]) -> Iterator[list[tuple[int, Measurement]]]:
        """The cycles of these cells in row order, each with its cell's number."""
        batch, size = [], 0
        for number, stored in self._connection.execute("SELECT cell, measurement FROM cycles ORDER BY rowid"):
            if number in numbers:
                batch.append((number, _decode(stored)))
                if (size := size + len(stored)) >= _BATCH_BYTES:
                    yield batch
                    batch, size = [], 0
        if batch:
            yield batch

    def _check_repeat(self, cell: StagedCell, measurement: Measurement) -> None:
        """Two values for one cycle may be two cells, whose blend would misteach the fleet."""
        query = "SELECT measurement FROM cycles WHERE cell = ? AND cycle = ?"
        first = _decode(self._connection.execute(query, (cell.number, measurement.cycle)).fetchone()[0])
        if not same(first, measurement):
            raise InputError(
                f"{first.cell} has two different measurements of cycle {first.cycle}, {first.capacity_ah:.7g} and "
                f"{measurement.capacity_ah:.7g} Ah, so nothing was imported. If they are two tests, import them one "
                "at a time; if the counter restarted, add --numbering discharge"
            )
