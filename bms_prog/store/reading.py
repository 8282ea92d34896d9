"""Reading a store, whether or not a gateway is writing to it. Nothing here needs the engine."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec.structs import replace

from bms_prog.store import database
from bms_prog.store.cell_test import CellTest, find, named, traits_of
from bms_prog.store.tables import Store
from firmware_bridge.contract.records import InputError, Measurement


class _Defaults(msgspec.Struct):
    """The part of the engine's stored settings that describes cells."""

    cell_type: str | None = None
    nominal_ah: float | None = None
    eol_ah: float | None = None
    eol_fraction: float | None = None


@contextlib.contextmanager
def snapshot(state: Path) -> Iterator[Store]:
    """The store as of one moment."""
    with database.explained(state), contextlib.closing(database.open_for_reading(state)) as connection:
        connection.execute("BEGIN")
        yield Store(connection)


def select(store: Store, cells: tuple[str, ...] = (), rig: str | None = None) -> list[tuple[str, CellTest]]:
    """The tests that a user asks for, or all, each with a cell name that tells it from its namesakes."""
    tests = store.tests()
    if cells:
        return [(cell, find(tests, cell, rig)) for cell in cells]
    chosen = [(name, test) for name, test in named(tests) if rig in (None, test.rig)]
    if rig is not None and not chosen:
        raise InputError(f"no cell of rig {rig} is stored")
    return chosen


def history(store: Store, name: str, test: CellTest) -> Iterator[Measurement]:
    """The measurements that the forecast uses, with the user's corrections and the gateway's defaults."""
    defaults = traits_of(msgspec.json.decode(store.meta("settings", b"{}"), type=_Defaults))
    return (replace(measurement, cell=name) for measurement in test.usable(store.record(test), defaults))


def read_measurements(state: Path) -> Iterator[Measurement]:
    """Every test's history in turn, ended and imported ones too."""
    with snapshot(state) as store:
        for name, test in select(store):
            yield from history(store, name, test)
