"""Neware's layered export as one flat table.

It has a header for each layer (cycle, step, record), and a row's layer shows in how many empty fields lead it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from firmware_bridge.files.headers import meaning_of

_CARRIED_ROLES = ("cycle", "step", "mode")


@dataclass(frozen=True)
class Layered:
    layers: list[list[str]]
    """The headers, outermost first."""
    has_records: bool

    @property
    def extra_headers(self) -> int:
        return len(self.layers) - 1

    @property
    def header(self) -> list[str]:
        if not self.has_records:
            return self.layers[0]
        return [self.layers[layer][index] for layer, index in self._carried()] + self.layers[-1]

    def rows(self, rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        """The records, each led by its cycle and step; without records, the cycles."""
        if self.has_records:
            return self._records(rows)
        return ((line, fields[: len(self.layers[0])]) for line, fields in rows if fields and fields[0].strip())

    def _carried(self) -> list[tuple[int, int]]:
        return [
            (layer, index)
            for layer, header in enumerate(self.layers[:-1])
            for index, name in enumerate(header)
            if (meaning := meaning_of(name)) and meaning.role in _CARRIED_ROLES
        ]

    def _records(self, rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        indents = [_indent(header) for header in self.layers]
        carried, outer_width = self._carried(), len(self.layers[0])
        latest: list[list[str]] = [[] for _ in self.layers]
        lead = [""] * len(carried)
        for line, fields in rows:
            if not "".join(fields[: indents[-1]]).strip():
                yield line, lead + fields if any(fields) else fields
                continue
            layer = 0 if fields[0].strip() else 1
            latest[layer] = fields
            # BTSDA joins a test's first step row on to its first cycle row.
            if layer == 0 and "".join(fields[outer_width:]).strip():
                latest[1] = [""] * indents[1] + fields[outer_width:]
            lead = [latest[layer][index] if index < len(latest[layer]) else "" for layer, index in carried]


def flatten(header: Sequence[str], following: Sequence[Sequence[str]]) -> Layered | None:
    """None unless the rows that follow the header are the headers of deeper layers."""
    layers = [_trimmed(header)]
    for fields in following:
        if _indent(fields) <= _indent(layers[-1]) or len(_roles(fields)) < 2:
            break
        layers.append(_trimmed(fields))
    if len(layers) == 1:
        return None
    return Layered(layers, has_records={"current", "voltage"} <= _roles(layers[-1]))


def _roles(fields: Sequence[str]) -> set[str]:
    return {meaning.role for field in fields if (meaning := meaning_of(field))}


def _indent(fields: Sequence[str]) -> int:
    return next((index for index, field in enumerate(fields) if field.strip()), 0)


def _trimmed(fields: Sequence[str]) -> list[str]:
    names = [field.strip() for field in fields]
    while names and not names[-1]:
        names.pop()
    return names
