"""The source tables of a configuration, which `bms-prog run` and `bms-bridge` share."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from msgspec import Struct, field, structs

from firmware_bridge.contract.limits import MAX_NAME_CHARS
from firmware_bridge.contract.records import DEFAULT_RIG, InputError
from firmware_bridge.files.watch import FolderSource, WatchSettings
from firmware_bridge.neware.settings import NewareSettings
from firmware_bridge.neware.source import NewareSource
from firmware_bridge.serial.settings import SerialSettings
from firmware_bridge.serial.source import SerialSource
from firmware_bridge.sources.interface import Source


class SourceSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    serial: list[SerialSettings] = field(default_factory=list)
    neware: list[NewareSettings] = field(default_factory=list)
    watch: list[WatchSettings] = field(default_factory=list)


def build_sources(settings: SourceSettings, rig: str | None = None, default_rig: str = DEFAULT_RIG) -> list[Source]:
    """Sources that name no rig get `rig`, which the user chose, or else `default_rig`.

    Rigs of one make use the same cell names, so where several ports or cyclers name none, each adds its address.
    """
    _refuse_repeats("the serial port", (port.port for port in settings.serial))
    _refuse_repeats("the Neware BTS", (f"{bts.host}:{bts.port}" for bts in settings.neware))
    _refuse_repeats("the Neware rig", (bts.rig for bts in settings.neware if bts.rig))
    base = rig or default_rig
    one_port = sum(port.rig is None for port in settings.serial) == 1
    one_bts = sum(bts.rig is None for bts in settings.neware) == 1
    sources: list[Source] = [
        SerialSource(structs.replace(port, rig=port.rig or rig), base)
        if one_port
        else SerialSource(port, _rig_for(base, port.port))
        for port in settings.serial
    ]
    for bts in settings.neware:
        sources.append(NewareSource(bts, base if one_bts else _rig_for(base, f"{bts.host}:{bts.port}")))
    tables = [structs.replace(table, rig=base) if table.rig == DEFAULT_RIG else table for table in settings.watch]
    return [*sources, *_folder_sources(tables)]


def _folder_sources(tables: list[WatchSettings]) -> Iterator[FolderSource]:
    """Tables on one folder get a name and bookmarks each. One that only repeats another is left out."""
    distinct: dict[tuple[Path, str, str], WatchSettings] = {}
    for table in tables:
        distinct.setdefault((table.path, table.rig, table.selection), table)
    readers = Counter((table.path, table.rig) for table in distinct.values())
    named: Counter[str] = Counter()
    for table in distinct.values():
        named[table.folder] += 1
        name = f"watch {table.folder}" + (f" (table {named[table.folder]})" if named[table.folder] > 1 else "")
        yield FolderSource(table, name, shares_folder=readers[table.path, table.rig] > 1)


def _rig_for(base: str, address: str) -> str:
    """`/dev/ttyUSB0` gives local-ttyUSB0, and `socket://rack2:4001` gives local-rack2-4001."""
    short = re.sub(r"^(\w+://|/dev/(serial/by-\w+/)?)", "", address)
    return re.sub(r"[^\w.]+", "-", f"{base}-{short}")[-MAX_NAME_CHARS:]


def _refuse_repeats(what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{what} {name} is given more than once")
