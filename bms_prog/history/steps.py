"""The kinds of input that a commit holds, and the inbox where they wait while the engine is busy."""

import sqlite3
from collections.abc import Iterable
from typing import get_args

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge.contract.records import Notice, Record
from firmware_bridge.contract.text import encodable


class Bookmark(Struct, frozen=True):
    key: str
    value: bytes


class Lesson(Struct, frozen=True):
    """Another gateway's summary of a finished cell."""

    gateway: str
    label: str
    payload: bytes


class CurveWanted(Struct, frozen=True):
    rig: str
    cell: str


class Lull(Struct, frozen=True):
    """All input is stored, and has been able to reach us for so long."""

    listening_s: float


Step = Record | Bookmark | Lesson | CurveWanted | Lull
_KINDS = {kind.__name__: kind for kind in get_args(Step)}
"""The store holds these names."""


class Inbox:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    @property
    def size(self) -> int:
        """Rows leave oldest first, so their ids have no gaps."""
        query = "SELECT (SELECT max(id) FROM inbox) - (SELECT min(id) FROM inbox) + 1"
        return int(self._connection.execute(query).fetchone()[0] or 0)

    def add(self, steps: Iterable[Step]) -> None:
        rows = [(type(step).__name__, msgspec.msgpack.encode(_storable(step))) for step in steps]
        self._connection.executemany("INSERT INTO inbox (kind, step) VALUES (?, ?)", rows)

    def oldest(self, most: int) -> list[Step]:
        return [
            _decode(*row)
            for row in self._connection.execute("SELECT kind, step FROM inbox ORDER BY id LIMIT ?", (most,))
        ]

    def remove_oldest(self, count: int) -> None:
        self._connection.execute("DELETE FROM inbox WHERE id < (SELECT min(id) FROM inbox) + ?", (count,))


def _storable(step: Step) -> Step:
    if isinstance(step, Notice):
        return replace(step, message=encodable(step.message), cell=step.cell and encodable(step.cell))
    return step


def _decode(kind: str, stored: bytes) -> Step:
    try:
        step: Step = msgspec.msgpack.decode(stored, type=_KINDS[kind])
    except (KeyError, ValueError) as error:
        return Notice("fault", f"Input that waited in the store cannot be read ({error}): {stored[:500]!a}", "")
    return step
