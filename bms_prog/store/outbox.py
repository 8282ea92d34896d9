"""Messages wait in the store, from the commit that makes them until the broker confirms them."""

import sqlite3
from collections.abc import Iterable
from typing import Literal

import msgspec
from msgspec import Struct

from bms_prog.results import Curve, Estimate, Event, Summary
from bms_prog.store.tables import OWN

Leaf = Literal["rul", "event", "curve", "summary"]
Row = tuple[int, Leaf, str, str | None, bytes]
"""Id, leaf, rig, cell and payload."""


class Message(Struct, frozen=True, gc=False):
    """A summary has its label for a cell. A retained message without a body clears its topic."""

    leaf: Leaf
    rig: str
    cell: str | None
    body: Estimate | Event | Curve | Summary | None

    def payload(self) -> bytes:
        return b"" if self.body is None and is_retained(self.leaf) else msgspec.json.encode(self.body)


def is_retained(leaf: Leaf) -> bool:
    return leaf in ("rul", "summary")


class Outbox:
    """Ids only ever rise while this lives, even when the table empties, so a reader can keep its place."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self.size = 0
        self.last_id: int = connection.execute("SELECT coalesce(max(id), 0) FROM outbox").fetchone()[0]

    def add(self, messages: Iterable[Message]) -> None:
        self._insert((message.leaf, message.rig, message.cell, message.payload()) for message in messages)

    def add_retained(self, estimates: Iterable[Estimate]) -> None:
        """Say again all that the broker should retain, except where something newer is waiting."""
        waiting = set(self._connection.execute("SELECT DISTINCT leaf, rig, cell FROM outbox"))
        self.add(
            Message("rul", estimate.rig, estimate.cell, estimate)
            for estimate in estimates
            if ("rul", estimate.rig, estimate.cell) not in waiting
        )
        summaries = self._connection.execute(
            "SELECT 'summary', '', label, summary FROM summaries WHERE gateway = ?", (OWN,)
        )
        self._insert(row for row in summaries if row[:3] not in waiting)

    def after(self, row_id: int, most: int) -> list[Row]:
        return self._connection.execute(
            "SELECT * FROM outbox WHERE id > ? ORDER BY id LIMIT ?", (row_id, most)
        ).fetchall()

    def remove(self, row_ids: Iterable[int]) -> None:
        spans: list[list[int]] = []
        for row_id in sorted(row_ids):
            if spans and spans[-1][1] == row_id - 1:
                spans[-1][1] = row_id
            else:
                spans.append([row_id, row_id])
        if spans:
            self.size -= self._connection.executemany("DELETE FROM outbox WHERE id BETWEEN ? AND ?", spans).rowcount

    def recount(self) -> None:
        """Call at the start, and after a rollback."""
        (self.size,) = self._connection.execute("SELECT count(*) FROM outbox").fetchone()

    def _insert(self, rows: Iterable[tuple[str, str, str | None, bytes]]) -> None:
        numbered = [(row_id, *row) for row_id, row in enumerate(rows, self.last_id + 1)]
        self._connection.executemany("INSERT INTO outbox VALUES (?, ?, ?, ?, ?)", numbered)
        self.last_id += len(numbered)
        self.size += len(numbered)
