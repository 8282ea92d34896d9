"""A table of text fields, whatever file it came from, and the columns that its header offers."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

from firmware_bridge.files.headers import Meaning, meaning_of, meanings_of, squash, unit_in
from firmware_bridge.files.settings import ReadOptions, meaning_of_key
from firmware_bridge.files.tables.units import UNITS

Row = tuple[int, list[str]]
"""A line number and the fields on that line."""
Progress = Callable[[int, int], None]
Rows = Callable[[Progress | None], Iterator[Row]]
"""Each call starts again from the top."""

MAX_TITLE_ROWS = 2000
CAPACITIES = frozenset(("capacity", "discharge_capacity"))
CLOCKS = frozenset(("time", "step_time", "timestamp"))
_MOST_WARNINGS = 100
_PER_MASS = re.compile(r"\W*Ah\[m?Ah/", re.IGNORECASE)
"""Basytec gives the unit of all its counters on the first, as in `Ah[Ah/kg]`."""
_EFFICIENCY = re.compile("efficiency|效率")
_NUMBER = re.compile(r"\s*[-+.,]*\d[-+.,:/\deE ]*")


class Warnings:
    """Each is given once, however often the table is read."""

    def __init__(self) -> None:
        self.pending: list[str] = []
        self._topics: set[str] = set()

    def add(self, message: str, topic: str | None = None) -> None:
        if (topic or message) not in self._topics and len(self._topics) < _MOST_WARNINGS:
            self._topics.add(topic or message)
            self.pending.append(message)


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: Rows
    """Only those below the header."""
    container: str
    """For a person, such as `text, utf-8, separated by tabs`."""
    separator: str = ""
    label: str = ""
    """Its sheet, or its place beside others: what tells its cell from theirs."""
    guessed_encoding: str | None = None
    warnings: Warnings = field(default_factory=Warnings)
    """Of the whole file."""
    ends_in_mid_line: bool = False
    vendor: str | None = None
    """Where the container tells it."""


def candidates(header: Sequence[str], options: ReadOptions) -> dict[str, list[tuple[int, Meaning]]]:
    """For each role, the columns that may hold it, best first. Those that the user named displace all others."""
    named = _named_columns(header, options)
    taken = {index for found in named.values() for index, _ in found}
    displaced = set(named) | (CAPACITIES if any(named.get(role) for role in CAPACITIES) else set())
    displaced |= {"step_time"} if "time" in named else set()
    displaced |= {*CAPACITIES, "charge_capacity"} if any(map(_PER_MASS.match, header)) else set()
    found: dict[str, list[tuple[int, Meaning]]] = {}
    for index, meaning in enumerate(meanings_of(header)):
        if index not in taken and meaning and meaning.role not in displaced:
            found.setdefault(meaning.role, []).append((index, meaning))
    if "cycle" not in displaced and _is_indexed_summary(header, found):
        found["cycle"] = [(0, Meaning("cycle", ""))]
    for columns in found.values():
        columns.sort(key=lambda column: column[1].rank)
    return found | {role: columns for role, columns in named.items() if columns}


def gives_cycles(roles: Collection[str]) -> bool:
    """Whether these columns are enough to read cycles from."""
    has_capacity, has_clock = not CAPACITIES.isdisjoint(roles), not CLOCKS.isdisjoint(roles)
    if "current" in roles:
        return has_capacity or has_clock
    are_steps = "step" in roles and any(role in roles for role in ("mode", "end_current", "end_voltage"))
    return has_capacity and ("cycle" in roles or are_steps or ("voltage" in roles and has_clock))


def roles_in(fields: Sequence[str]) -> set[str]:
    """None at all in a row with numbers, which is no header."""
    if any(map(_NUMBER.fullmatch, fields)):
        return set()
    return {meaning.role for text in fields if (meaning := meaning_of(text))}


def _is_indexed_summary(header: Sequence[str], roles: Collection[str]) -> bool:
    """Landt's sheet of cycles numbers them under `Index`. Only a whole cycle has an efficiency."""
    if "discharge_capacity" not in roles or not {"cycle", "step", "mode", "current", "voltage"}.isdisjoint(roles):
        return False
    return squash(header[0]) in ("index", "序号") and any(_EFFICIENCY.search(squash(name)) for name in header)


def _named_columns(header: Sequence[str], options: ReadOptions) -> dict[str, list[tuple[int, Meaning]]]:
    named: dict[str, list[tuple[int, Meaning]]] = {}
    for key, wanted in options.columns.items():
        role, unit, _ = meaning_of_key(key)
        indices = [index for index, name in enumerate(header) if name.strip() == wanted.strip()]
        indices += [index for index, name in enumerate(header) if name.strip().lower() == wanted.strip().lower()]
        if wanted.isdecimal() and len(wanted) < 6:
            indices = [int(wanted) - 1] if 0 < int(wanted) <= len(header) else []
        named[role] = [(index, Meaning(role, unit or _unit_of(header[index], role))) for index in indices[:1] if wanted]
    return named


def _unit_of(name: str, role: str) -> str:
    meaning = meaning_of(name)
    return meaning.unit if meaning and meaning.unit in UNITS.get(role, ()) else unit_in(name, role)
