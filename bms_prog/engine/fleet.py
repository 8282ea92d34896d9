"""The cells that teach each other. Those of one type are rows of the two arrays that the forecast's kernels read."""

from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec import Struct

from bms_prog.forecast import summary as summaries
from bms_prog.forecast import trail as trails
from bms_prog.forecast.answer import Advice
from bms_prog.forecast.consultation import Place
from bms_prog.forecast.taught_models import TaughtModels
from bms_prog.kernels import Record, Records
from bms_prog.results import Summary

CellKey = tuple[str, str]
"""A rig and a cell's name."""


class Saved(Struct, array_like=True):
    """A seat in a checkpoint."""

    serial: int
    cell_type: str | None
    head: bytes
    snapshots: bytes
    # A cell that only teaches has none of these.
    cell: bytes = b""
    models: bytes = b""
    advice: list[Advice] = []


@dataclass(slots=True, eq=False)
class Seat:
    """One cell's row. Rows are in the order of `serial`, which fixes the order of every sum over a fleet."""

    fleet: "Fleet"
    row: int
    serial: int
    holder: CellKey | str
    """A live cell, or the label of one that only teaches."""

    @property
    def head(self) -> Record:
        return self.fleet.heads[self.row]

    @property
    def trail(self) -> Records:
        trail: Records = self.fleet.trails[self.row]
        return trail

    @property
    def snapshots(self) -> Records:
        """The part of the trail that is in use."""
        return self.trail[: self.head["length"]]

    @property
    def place(self) -> Place:
        """Among the others of its type. A cell without a type is alone."""
        fleet = self.fleet
        if fleet.cell_type is None:
            return Place(fleet.heads[self.row : self.row + 1], fleet.trails[self.row : self.row + 1], 0)
        return Place(fleet.heads[: len(fleet.seats)], fleet.trails, self.row)

    def fill(self, head: Record, snapshots: Records) -> None:
        self.fleet.heads[self.row], self.trail[: len(snapshots)] = head, snapshots

    def clear(self) -> None:
        self.fleet.heads[self.row] = trails.new_head()

    def save(self, cell: bytes = b"", models: bytes = b"", advice: Iterable[Advice] = ()) -> bytes:
        own = self.serial, self.fleet.cell_type, self.head.tobytes(), self.snapshots.tobytes()
        return msgspec.msgpack.encode(Saved(*own, cell, models, list(advice)))

    def load(self, saved: Saved) -> None:
        self.serial = saved.serial
        self.fill(np.frombuffer(saved.head, trails.HEAD)[0], np.frombuffer(saved.snapshots, trails.SNAPSHOT))

    def summary(self) -> Summary | None:
        cell_type = self.fleet.cell_type
        return None if cell_type is None else summaries.summarise(cell_type, self.head, self.trail)


class Fleet:
    def __init__(self, cell_type: str | None) -> None:
        self.cell_type = cell_type
        self.seats: list[Seat] = []
        self.heads = np.zeros(1, trails.HEAD)
        self.trails = np.zeros((1, trails.MOST_SNAPSHOTS), trails.SNAPSHOT)
        self.models = TaughtModels()

    def add(self, serial: int, holder: CellKey | str) -> Seat:
        row = len(self.seats)
        if row == len(self.heads):
            heads, all_trails = self.heads, self.trails
            self.heads = np.zeros(2 * row, trails.HEAD)
            self.trails = np.zeros((2 * row, trails.MOST_SNAPSHOTS), trails.SNAPSHOT)
            self.heads[:row], self.trails[:row] = heads, all_trails
        seat = Seat(self, row, serial, holder)
        seat.clear()
        self.seats.append(seat)
        return seat

    def remove(self, seat: Seat) -> None:
        del self.seats[seat.row]
        count = len(self.seats)
        for rows in self._as_bytes():
            rows[seat.row : count] = rows[seat.row + 1 : count + 1]
        for later in self.seats[seat.row :]:
            later.row -= 1

    def put_in_order(self) -> None:
        self.seats.sort(key=lambda seat: seat.serial)
        for rows in self._as_bytes():
            rows[: len(self.seats)] = rows[[seat.row for seat in self.seats]]
        for row, seat in enumerate(self.seats):
            seat.row = row

    def finished(self) -> list[Seat]:
        ended = np.isfinite(self.heads["eol_cycle"][: len(self.seats)])
        return [self.seats[row] for row in np.flatnonzero(ended)]

    def _as_bytes(self) -> tuple[Records, Records]:
        """For moving rows, since NumPy copies records field by field."""
        return self.heads.view(np.uint8).reshape(len(self.heads), -1), self.trails.view(np.uint8)
