"""A table's own rows: without empty ones, comments, repeats of the header, other tables, and totals at the end."""

from collections.abc import Iterable, Iterator

from firmware_bridge.contract.fields import quote
from firmware_bridge.files.headers import Meaning, meaning_of
from firmware_bridge.files.tables.table import MAX_TITLE_ROWS, Row, Table, gives_cycles, roles_in
from firmware_bridge.files.tables.units import scale_of

_TOTALS = frozenset(("total", "totals", "sum", "average", "mean", "summe", "合计", "总计"))
_NUMBER_STARTS = frozenset("0123456789-")
_SUSPECT_STARTS = frozenset("# " + "".join(word[0] + word[0].upper() for word in _TOTALS))


def own_rows(table: Table, rows: Iterable[Row], key: int) -> Iterator[Row]:
    """`key` is a column of numbers. A row with a number there is passed on at once, which keeps large files fast."""
    totals: list[Row] = []
    names: set[str] = set()
    is_ours, harmless = True, None
    for row in rows:
        fields = row[1]
        has_number = len(fields) > key and fields[key][:1] in _NUMBER_STARTS
        if has_number and is_ours and not totals and (fields[0][:1] not in _SUSPECT_STARTS or fields[0] == harmless):
            yield row
            continue
        first = fields[0].strip().lower() if fields else ""
        if not has_number:
            if _is_header(table, fields):
                is_ours = _is_own_header(table, row)
                continue
            if first.startswith(("#", "```")) or _is_blank_or_banner(table, fields):
                continue
        if not is_ours or (len(fields) < len(table.header) and first.startswith("#")):
            continue
        if first in _TOTALS and first not in names and len(totals) < len(_TOTALS):
            totals.append(row)
            continue
        if totals:  # More rows follow, so those were a cell of that name.
            names.update(fields[0].strip().lower() for _, fields in totals)
            yield from totals
            totals.clear()
        harmless = None if first.startswith("#") else fields[0]  # Such as a cell's name, which the next row repeats.
        yield row
    for line, fields in totals:
        table.warnings.add(f"line {line} starts with {quote(fields[0])} and is left out as a total")


def _is_blank_or_banner(table: Table, fields: list[str]) -> bool:
    """Some logs start each step with a row that has a title in its first field and nothing in the others."""
    if "".join(fields[1:]).strip():
        return False
    is_full_width = len(fields) >= len(table.header)
    return not "".join(fields).strip() or (is_full_width and "current" in roles_in(table.header))


def _is_header(table: Table, fields: list[str]) -> bool:
    """Not a remark or a row of units, which may also hold a word that could head a column."""
    roles = roles_in(fields)
    if gives_cycles(roles) or len(roles) > 2:
        return True
    pairs = [(text.strip().lower(), name.lower()) for text, name in zip(fields, table.header, strict=False) if name]
    return len(pairs) > 1 and all(text == name for text, name in pairs[:2])


def _is_own_header(table: Table, row: Row) -> bool:
    """The same quantities in the same places, and in no other units."""
    line, fields = row
    pairs = [(meaning_of(text), meaning_of(name)) for text, name in zip(fields, table.header, strict=False)]
    if all(ours and _is_same(theirs, ours) for theirs, ours in pairs if theirs):
        return True
    roles = roles_in(fields)
    # Those near the top are weighed as tables of their own.
    if line > MAX_TITLE_ROWS and gives_cycles(roles) and ("current" in roles) >= ("current" in roles_in(table.header)):
        table.warnings.add(f"line {line} starts a table with other columns, which is not read", topic="other table")
    return False


def _is_same(theirs: Meaning, ours: Meaning) -> bool:
    return theirs.role == ours.role and (not theirs.unit or scale_of(*theirs[:2]) == scale_of(*ours[:2]))
