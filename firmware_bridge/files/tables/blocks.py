"""Tables that stand side by side: several cells, or a test's cycles beside its samples."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from firmware_bridge.contract.records import InputError
from firmware_bridge.files.headers import meaning_of
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.table import Progress, Row, Rows, Table, candidates, gives_cycles

MAX_BLOCKS = 256
_COPY_MARK = re.compile(r"\.\d+$")
"""pandas tells repeated headers apart so."""


def side_by_side(table: Table, titles: list[list[str]], below: list[Row], options: ReadOptions) -> list[Table]:
    """A new table starts where the first header comes again, or else after a column without a header.

    Where the first column ends before the others, one also starts at the number of a cycle, step or record.
    """
    header = [_COPY_MARK.sub("", name) if _COPY_MARK.sub("", name) in table.header else name for name in table.header]
    first = next(filter(None, header), "")
    again = [index for index, name in enumerate(header) if name == first]
    after_gaps = [index for index, name in enumerate(header) if name and not (index and header[index - 1])]
    is_ragged = bool(below) and bool(below[0][1][0].strip()) and not below[-1][1][0].strip()
    at_numbers = [index for index, name in enumerate(header) if is_ragged and _numbers_rows(name)]
    for starts in (again, after_gaps, at_numbers):
        if len(starts) < 2:
            continue
        spans = [span for span in pairwise([*starts, len(header)]) if _is_table(header[slice(*span)], options)]
        if len(spans) > MAX_BLOCKS:
            raise InputError(f"it has {len(spans):,} tables side by side; the limit is {MAX_BLOCKS}")
        if len(spans) > 1:
            return [
                replace(
                    table,
                    header=header[start:end],
                    rows=partial(_within, table.rows, start, end),
                    container=f"{table.container}, columns {start + 1} to {end}",
                    label=f"{table.label} {label}".strip(),
                )
                for (start, end), label in zip(spans, _labels(spans, titles), strict=True)
            ]
    return [table]


def _numbers_rows(name: str) -> bool:
    meaning = meaning_of(name)
    return meaning is not None and meaning.role in ("cycle", "step", "record")


def _is_table(header: list[str], options: ReadOptions) -> bool:
    """A column that the user has named by position belongs to the whole."""
    return not any(map(str.isdecimal, options.columns.values())) and gives_cycles(candidates(header, options).keys())


def _labels(spans: list[tuple[int, int]], titles: list[list[str]]) -> list[str]:
    """The nearest titles that tell the tables apart, or else their places."""
    for fields in reversed(titles):
        labels = [" ".join(filter(None, map(str.strip, fields[start:end]))) for start, end in spans]
        if all(labels) and len(set(labels)) == len(spans):
            return labels
    return [str(place) for place in range(1, len(spans) + 1)]


def _within(rows: Rows, start: int, end: int, progress: Progress | None) -> Iterator[Row]:
    return ((line, fields[start:end]) for line, fields in rows(progress))
