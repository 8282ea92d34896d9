"""The cell sheet in force, and how a sheet and flags describe cells that do not describe themselves."""

from collections.abc import Iterable, Iterator

import msgspec
from msgspec import Struct

from bms_prog.history.sheet import CellSheet, SheetRow
from bms_prog.store.cell_test import Name
from bms_prog.store.tables import Store
from bms_prog.store.traits import Traits, layered, with_conditions, with_defaults
from firmware_bridge.contract.records import Measurement


class StoredSheet(Struct, frozen=True):
    """The last good sheet. It stays in the store, for a start that finds the file broken."""

    name: str = ""
    """Empty where there is no sheet."""
    is_watched: bool = False
    read_at: float | None = None
    rows: tuple[SheetRow, ...] = ()
    problem: str = ""
    """Why the file as it now is cannot be used."""


def stored_sheet(store: Store) -> StoredSheet:
    return msgspec.json.decode(store.meta("sheet", b"{}"), type=StoredSheet)


def told_of(name: Name, sheet: CellSheet | None, flags: Traits) -> Traits:
    return layered(flags, sheet.values_for(*name) if sheet else {})


def described(
    measurements: Iterable[Measurement], sheet: CellSheet | None, flags: Traits | None = None
) -> Iterator[Measurement]:
    """As a gateway with this sheet and these flags takes them. Traits stick, so a cell's first cycle bears them."""
    told: dict[Name, Traits] = {}
    for measurement in measurements:
        if (name := (measurement.rig, measurement.cell)) in told:
            yield with_conditions(measurement, told[name])
        else:
            told[name] = told_of(name, sheet, flags or {})
            yield with_defaults(measurement, told[name])
