"""Reading a store, whether or not a gateway is writing to it. Nothing here needs the engine."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import msgspec
from msgspec.structs import replace

from bms_prog.store import database
from bms_prog.store.cell_test import CellTest, find, named
from bms_prog.store.tables import Store
from bms_prog.store.traits import Traits, traits_of
from firmware_bridge.contract.records import InputError, Measurement


@contextlib.contextmanager
def snapshot(state: Path) -> Iterator[Store]:
    """The store as of one moment."""
    with database.explained(state), contextlib.closing(database.open_for_reading(state)) as connection:
        connection.execute("BEGIN")
        yield Store(connection)


def select(store: Store, cells: tuple[str, ...] = (), rig: str | None = None) -> list[tuple[str, CellTest]]:
    """The tests that a user asks for, or all but the removed, each with a name that tells it from its namesakes."""
    tests = store.tests()
    if cells:
        return [(cell, find(tests, cell, rig)) for cell in cells]
    chosen = [(name, test) for name, test in named(tests) if rig in (None, test.rig)]
    if rig is not None and not chosen:
        raise InputError(f"no cell of rig {rig} is stored")
    return [(name, test) for name, test in chosen if test.state != "removed"]


def last_settings(store: Store) -> SimpleNamespace:
    """Those of the gateway that last ran on this store, whatever its version."""
    return SimpleNamespace(**msgspec.json.decode(store.meta("settings", b"{}")))


def history(store: Store, name: str, test: CellTest) -> Iterator[Measurement]:
    """The measurements that the forecast uses, with corrections, the cell sheet and the gateway's defaults."""
    usable = test.usable(store.record(test), traits_of(last_settings(store)))
    return (replace(measurement, cell=name) for measurement in usable)


def traits_in_force(store: Store, test: CellTest) -> Traits:
    stated: Traits = {}
    for measurement in test.usable(store.record(test, with_curves=False), traits_of(last_settings(store))):
        stated |= traits_of(measurement)
    return stated
