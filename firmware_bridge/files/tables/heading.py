"""Finding the tables among a sheet's rows: under titles, one below the other, in layers or side by side."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.headers import meaning_of, squash
from firmware_bridge.files.settings import ReadOptions, meaning_of_key
from firmware_bridge.files.tables.blocks import side_by_side
from firmware_bridge.files.tables.layers import layers_of, without_padding
from firmware_bridge.files.tables.table import (
    CAPACITIES,
    MAX_TITLE_ROWS,
    Progress,
    Row,
    Rows,
    Table,
    candidates,
    gives_cycles,
    roles_in,
)
from firmware_bridge.files.tables.units import UNITS
from firmware_bridge.files.tables.values import looks_numeric

_MOST_HEADERS = 6
_MOST_FIELDS = 500_000
"""Of the rows that are held at once, which bounds the memory that a very wide table takes."""
_SAMPLE_ROWS = 200
_ALL_UNITS = {unit for units in UNITS.values() for unit in units}
_SPECIFIC_CAPACITY = re.compile("[mu]?ah(?:k?g|cm)")


def top_of(rows: Iterable[Row], most_rows: int) -> list[Row]:
    top, fields = [], 0
    for row in islice(rows, most_rows):
        top.append(row)
        if (fields := fields + len(row[1])) > _MOST_FIELDS:
            break
    return top


def headers_in(rows: Iterable[Row], options: ReadOptions) -> Iterator[Row]:
    """The rows that name enough columns to give cycles. Columns that are named by position fit any row."""
    wanted = {meaning_of_key(key).role for key, name in options.columns.items() if name}
    by_position = any(name.isdecimal() for name in options.columns.values())
    for line, fields in rows:
        if len(fields) > 1 and (by_position or 2 * sum(map(looks_numeric, fields)) <= len(fields)):
            roles = candidates(fields, options).keys() if any(fields) else set()
            if wanted <= roles and gives_cycles(roles):
                yield line, fields
                if by_position:
                    return


def tables_in(sheet: Table, options: ReadOptions) -> list[Table]:
    """All that may be one. `sheet` has no header, and all of the rows."""
    top = [row for row in top_of(sheet.rows(None), MAX_TITLE_ROWS + _SAMPLE_ROWS) if "".join(row[1]).strip()]
    tables: list[Table] = []
    seen: list[list[str]] = []
    for line, header in headers_in((row for row in top if row[0] <= MAX_TITLE_ROWS), options):
        if header in seen or len(seen) >= _MOST_HEADERS:
            continue
        above, below = [fields for at, fields in top if at < line], [row for row in top if row[0] > line][:_SAMPLE_ROWS]
        if layered := layers_of(header, below):
            seen += [header, *(fields for _, fields in below[: layered.extra_headers])]
            rows = partial(_after, sheet.rows, below[layered.extra_headers - 1][0])
            tables += layered.tables(replace(sheet, rows=rows))
        else:
            seen.append(header)
            table = without_padding(_flat_table(sheet, (line, header), above, below), below)
            if gives_cycles(candidates(table.header, options)):  # Its units may have ruled a column out.
                tables += side_by_side(table, above, below, options)
    return tables


def no_header_error(rows: Iterable[Row], options: ReadOptions) -> InputError:
    """Say what the likeliest header lacks."""
    top = [[text.strip() for text in fields] for _, fields in top_of(rows, MAX_TITLE_ROWS) if any(fields)]
    if not top:
        return InputError("the file is empty")
    header = max(top, key=lambda fields: (len(candidates(fields, options)), len(fields) > 1))
    if (below := top[top.index(header) + 1 :]) and _is_units_row(below[0]):
        header = _with_units(header, below[0])
    found = candidates(header, options)
    listed = "its columns are " + ", ".join(quote(name) for name in header[:25])
    for key, name in options.columns.items():
        if name and meaning_of_key(key).role not in found:
            return InputError(f"there is no column {quote(name)}; {listed}")
    if "current" in found:
        lacking, example = "no time column", "time_s"
    elif CAPACITIES & found.keys():
        lacking, example = "no cycle column", "cycle"
    elif "cycle" in found:
        lacking, example = "no column of discharge capacity in Ah or mAh", "capacity_mah"
    else:
        lacking, example = (
            "no header with cycle and capacity, or time and current,",
            "cycle=HEADER --column capacity_ah",
        )
    return InputError(f"{lacking} was recognised; {listed}. Name it with --column {example}=HEADER")


def _flat_table(sheet: Table, header_row: Row, above: list[list[str]], below: list[Row]) -> Table:
    """The header is joined with its units, from the row under it or from a list of them among the titles."""
    line, header = header_row
    if all(looks_numeric(name) for name in header if name.strip()):
        header, line = [f"column {position}" for position in range(1, len(header) + 1)], line - 1
    elif below and _is_units_row(below[0][1]):
        line, units = below[0]
        header = _with_units(header, units)
    for names, units in pairwise(above):
        if len(roles_in(names)) > 1 and _is_units_row(units):
            header = [_with_listed_unit(name, names, units) for name in header]
    return replace(sheet, header=[name.strip() for name in header], rows=partial(_after, sheet.rows, line))


def _after(rows: Rows, last_line: int, progress: Progress | None) -> Iterator[Row]:
    source = rows(progress)
    for row in source:
        if row[0] > last_line and any(text.strip() for text in row[1]):
            yield row
            break
    yield from source


def _is_units_row(fields: Sequence[str]) -> bool:
    names = {squash(text) for text in fields} - {""}
    if any(map(looks_numeric, fields)) or len(roles_in(fields)) > 3:
        return False
    return bool(names & _ALL_UNITS) or any(map(_SPECIFIC_CAPACITY.match, names)) or all(len(name) < 3 for name in names)


def _with_units(header: list[str], units: list[str]) -> list[str]:
    return [_with_unit(name, unit) for name, unit in zip(header, units + [""] * len(header), strict=False)]


def _with_unit(name: str, unit: str) -> str:
    meaning = meaning_of(name)
    joined = f"{name.strip()} ({unit.strip('[]() ')})"
    if meaning is None:
        return joined if len(name.strip()) == 1 and meaning_of(joined) else name
    if meaning.role not in UNITS or meaning.unit or not squash(unit):
        return name
    # A unit that is not understood must not hide a clock, but a capacity in mAh/g is none in Ah.
    return joined if meaning_of(joined) or "capacity" in meaning.role or meaning.role == "current" else name


def _with_listed_unit(name: str, quantities: list[str], units: list[str]) -> str:
    """The unit that the list gives to any quantity of this column's sort."""
    if (meaning := meaning_of(name)) is not None:
        for quantity, unit in zip(quantities, units, strict=False):
            known = UNITS.get(meaning.role, {})
            if (listed := meaning_of(quantity)) and UNITS.get(listed.role) is known and squash(unit) in known:
                return _with_unit(name, unit)
    return name
