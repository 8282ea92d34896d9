"""A table of text fields, whatever file it came from, and how its header is found among other rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.headers import UNITS, Meaning, meaning_of, squash, unit_in
from firmware_bridge.files.settings import ReadOptions, meaning_of_key
from firmware_bridge.files.tables.layers import flatten

Row = tuple[int, list[str]]
"""A line number and the fields on that line."""
Progress = Callable[[int, int], None]
Rows = Callable[[Progress | None], Iterator[Row]]
"""Each call starts again from the top."""

MAX_TITLE_ROWS = 2000
_MOST_WARNINGS = 100
_CAPACITIES = {"capacity", "discharge_capacity"}
_ALL_UNITS = {unit for units in UNITS.values() for unit in units}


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
    sheet: str | None = None
    """Set where a workbook holds several cells, one on each sheet."""
    guessed_encoding: str | None = None
    warnings: Warnings = field(default_factory=Warnings)
    ends_in_mid_line: bool = False
    vendor: str | None = None
    """Where the container tells it."""


def candidates(header: Sequence[str], options: ReadOptions) -> dict[str, list[tuple[int, Meaning]]]:
    """For each role, the columns that may hold it, best first. Those that the user named displace all others."""
    named = _named_columns(header, options)
    taken = {index for found in named.values() for index, _ in found}
    displaced = set(named) | (_CAPACITIES if any(named.get(role) for role in _CAPACITIES) else set())
    found: dict[str, list[tuple[int, Meaning]]] = {}
    for index, name in enumerate(header):
        if index not in taken and (meaning := meaning_of(name)) and meaning.role not in displaced:
            found.setdefault(meaning.role, []).append((index, meaning))
    for columns in found.values():
        columns.sort(key=lambda column: column[1].rank)
    return found | {role: columns for role, columns in named.items() if columns}


def find_header(rows: Iterable[Row], options: ReadOptions) -> Row | None:
    """The first row that names enough columns to give cycles."""
    wanted = {meaning_of_key(key).role for key, name in options.columns.items() if name}
    for line, fields in islice(rows, MAX_TITLE_ROWS):
        if len(fields) > 1 and any(fields):
            roles = candidates(fields, options).keys()
            has_capacity = bool(_CAPACITIES & roles)
            if wanted <= roles and (
                (has_capacity and ("cycle" in roles or {"mode", "step"} <= roles or {"voltage", "time"} <= roles))
                or ("current" in roles and (has_capacity or "time" in roles or "timestamp" in roles))
            ):
                return line, fields
    return None


def below_header(rows: Rows, header_row: Row) -> tuple[list[str], Rows]:
    """The header, joined with a row of units or further layers under it, and the data."""
    header_line, header = header_row
    if all(_is_number(name) for name in header if name.strip()):
        return [f"column {position}" for position in range(1, len(header) + 1)], _after(rows, header_line - 1)
    following = list(islice(_after(rows, header_line)(None), 2))
    if following and _is_units_row(following[0][1]):
        units = following[0][1] + [""] * len(header)
        header = [_with_unit(name, unit) for name, unit in zip(header, units, strict=False)]
        header_line = following[0][0]
    elif layered := flatten(header, [fields for _, fields in following]):
        data = _after(rows, following[layered.extra_headers - 1][0])
        return layered.header, lambda progress: layered.rows(data(progress))
    return [name.strip() for name in header], _after(rows, header_line)


def no_header_error(rows: Iterable[Row], options: ReadOptions) -> InputError:
    """Say what the likeliest header lacks."""
    top = [[text.strip() for text in fields] for _, fields in islice(rows, MAX_TITLE_ROWS) if any(fields)]
    if not top:
        return InputError("the file is empty")
    header = max(top, key=lambda fields: (len(candidates(fields, options)), len(fields) > 1))
    found = candidates(header, options)
    listed = "its columns are " + ", ".join(quote(name) for name in header[:25])
    for key, name in options.columns.items():
        if name and meaning_of_key(key).role not in found:
            return InputError(f"there is no column {quote(name)}; {listed}")
    if "current" in found:
        lacking, example = "no time column", "time_s"
    elif _CAPACITIES & found.keys():
        lacking, example = "no cycle column", "cycle"
    elif "cycle" in found:
        lacking, example = "no column of discharge capacity in Ah or mAh", "capacity_mah"
    else:
        lacking, example = (
            "no header with cycle and capacity, or time and current,",
            "cycle=HEADER --column capacity_ah",
        )
    return InputError(f"{lacking} was recognised; {listed}. Name it with --column {example}=HEADER")


def _named_columns(header: Sequence[str], options: ReadOptions) -> dict[str, list[tuple[int, Meaning]]]:
    named: dict[str, list[tuple[int, Meaning]]] = {}
    for key, wanted in options.columns.items():
        role, unit, _ = meaning_of_key(key)
        indices = [index for index, name in enumerate(header) if name.strip().lower() == wanted.strip().lower()]
        if wanted.isdecimal() and len(wanted) < 6:
            indices = [int(wanted) - 1] if 0 < int(wanted) <= len(header) else []
        named[role] = [(index, Meaning(role, unit or _unit_of(header[index], role))) for index in indices[:1] if wanted]
    return named


def _unit_of(name: str, role: str) -> str:
    meaning = meaning_of(name)
    return meaning.unit if meaning and meaning.unit in UNITS.get(role, ()) else unit_in(name, role)


def _after(rows: Rows, last_line: int) -> Rows:
    def data(progress: Progress | None) -> Iterator[Row]:
        source = rows(progress)
        for row in source:
            if row[0] > last_line and any(text.strip() for text in row[1]):
                yield row
                break
        yield from source

    return data


def _is_number(text: str) -> bool:
    return text.strip().lstrip("+-.")[:1].isdigit()


def _is_units_row(fields: Sequence[str]) -> bool:
    names = {squash(text) for text in fields} - {""}
    if any(_is_number(text) for text in fields) or sum(meaning_of(text) is not None for text in fields) > 3:
        return False
    return bool(names & _ALL_UNITS) or all(len(name) < 3 for name in names)


def _with_unit(name: str, unit: str) -> str:
    meaning = meaning_of(name)
    if meaning is None or meaning.role not in UNITS or meaning.unit or not squash(unit):
        return name
    return f"{name.strip()} ({unit.strip('[]() ')})"
