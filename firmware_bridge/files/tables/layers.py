"""Layered exports, as Neware and Landt write them, as flat tables.

There is a header for each layer (cycle, step, record), and a row's layer shows in how many empty fields lead it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from firmware_bridge.files.headers import meaning_of
from firmware_bridge.files.tables.table import Progress, Row, Rows, Table, roles_in

_CARRIED_ROLES = ("cycle", "step", "mode")


@dataclass(frozen=True)
class Layered:
    headers: list[list[str]]
    """Outermost first."""
    indents: list[int]
    """Of each layer's rows."""
    is_padded: bool

    @property
    def extra_headers(self) -> int:
        return len(self.headers) - 1

    def tables(self, sheet: Table) -> list[Table]:
        """The records, each led by its cycle and step, and the outermost layer."""
        outer = replace(sheet, header=self.headers[0], rows=partial(self._outermost, sheet.rows))
        if not {"current", "voltage"} <= roles_in(self.headers[-1]):
            return [outer]
        header = [self.headers[layer][index] for layer, index in self._carried()] + self.headers[-1]
        return [replace(sheet, header=header, rows=partial(self._records, sheet.rows)), outer]

    def _carried(self) -> list[tuple[int, int]]:
        return [
            (layer, index)
            for layer, header in enumerate(self.headers[:-1])
            for index, name in enumerate(header)
            if (meaning := meaning_of(name)) and meaning.role in _CARRIED_ROLES
        ]

    def _outermost(self, rows: Rows, progress: Progress | None) -> Iterator[Row]:
        for line, fields in rows(progress):
            if "".join(fields[: self.indents[1]]).strip():
                yield line, (_filled(fields) if self.is_padded else fields)[: len(self.headers[0])]

    def _records(self, rows: Rows, progress: Progress | None) -> Iterator[Row]:
        indents, carried, outer_width = self.indents, self._carried(), len(self.headers[0])
        latest: list[list[str]] = [[] for _ in self.headers]
        lead = [""] * len(carried)
        for line, padded in rows(progress):
            fields = _filled(padded) if self.is_padded else padded
            if not "".join(padded[: indents[-1]]).strip():
                yield line, lead + fields if any(fields) else fields
                continue
            layer = 0 if "".join(padded[: indents[1]]).strip() else 1
            latest[layer] = fields
            # BTSDA joins a test's first step row on to its first cycle row.
            if layer == 0 and "".join(fields[outer_width:]).strip():
                latest[1] = [""] * _indent(self.headers[1]) + fields[outer_width:]
            lead = [latest[layer][index] if index < len(latest[layer]) else "" for layer, index in carried]


def layers_of(header: Sequence[str], below: Sequence[Row]) -> Layered | None:
    """None unless the rows that follow the header are the headers of deeper layers."""
    headers = [_trimmed(header)]
    for _, fields in below[:2]:
        if _indent(fields) <= _indent(headers[-1]) or len(roles_in(fields)) < 2:
            break
        headers.append(_trimmed(fields))
    if len(headers) == 1:
        return None
    sample = [fields for _, fields in below[len(headers) - 1 :]]
    indents = sorted({_indent(fields) for fields in sample})
    if len(indents) == len(headers) and _is_padded(headers[-1], [row for row in sample if _indent(row) == indents[-1]]):
        return Layered([_filled(header) for header in headers], indents, is_padded=True)
    return Layered(headers, [_indent(header) for header in headers], is_padded=False)


def without_padding(table: Table, below: Sequence[Row]) -> Table:
    if not _is_padded(table.header, [fields for _, fields in below]):
        return table
    return replace(table, header=_filled(table.header), rows=partial(_filled_rows, table.rows))


def _is_padded(header: list[str], sample: list[list[str]]) -> bool:
    """Reports line their columns up with extra tabs, and not as many in the rows as in the header.

    Such a row has a value for each name, but not under it.
    """
    places = [index for index, name in enumerate(header) if name.strip()]
    of_rows = [[index for index, text in enumerate(fields) if text.strip()] for fields in sample]
    shifted = sum(len(filled) == len(places) and len(set(filled) - set(places)) > 1 for filled in of_rows)
    return shifted > len(sample) / 2


def _filled_rows(rows: Rows, progress: Progress | None) -> Iterator[Row]:
    return ((line, _filled(fields)) for line, fields in rows(progress))


def _filled(fields: Sequence[str]) -> list[str]:
    return [text for text in fields if text.strip()]


def _indent(fields: Sequence[str]) -> int:
    return next((index for index, text in enumerate(fields) if text.strip()), 0)


def _trimmed(fields: Sequence[str]) -> list[str]:
    names = [text.strip() for text in fields]
    while names and not names[-1]:
        names.pop()
    return names
