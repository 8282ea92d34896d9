"""Cycles in the making: each builder's state, and the raw readings that came after it.

A state is kilobytes and a reading a few bytes, so readings are appended at every commit and states saved seldom.
"""

import sqlite3
import zlib
from collections.abc import Iterator, Sequence

import msgspec

from bms_prog.store.cell_test import Name
from firmware_bridge.contract.records import InputError, Reading

_FASTEST = 1


class Journal:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute

    def states(self) -> list[tuple[Name, bytes]]:
        return [((rig, cell), state) for rig, cell, state in self._run("SELECT * FROM builders ORDER BY rowid")]

    def set_state(self, name: Name, state: bytes | None) -> None:
        if state is None:
            self._run("DELETE FROM builders WHERE rig = ? AND cell = ?", name)
        else:
            self._run(
                "INSERT INTO builders VALUES (?, ?, ?3) ON CONFLICT (rig, cell) DO UPDATE SET state = ?3",
                (*name, state),
            )

    def append(self, readings: Sequence[Reading]) -> None:
        self._run(
            "INSERT INTO readings (batch) VALUES (?)", (zlib.compress(msgspec.msgpack.encode(readings), _FASTEST),)
        )

    def readings(self) -> Iterator[Reading]:
        for (batch,) in self._run("SELECT batch FROM readings ORDER BY id"):
            try:
                yield from msgspec.msgpack.decode(zlib.decompress(batch), type=list[Reading])
            except (zlib.error, ValueError) as error:
                raise InputError(f"the store is damaged: raw readings cannot be read ({error})") from None

    def clear_readings(self) -> None:
        self._run("DELETE FROM readings")
