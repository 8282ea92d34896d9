"""Which of a file's tables are read, as which cells, and by which reader."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from firmware_bridge.contract.limits import MAX_NAME_CHARS
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.readers.kinds import Kind, holds_data, kind_of
from firmware_bridge.files.readers.reader import Reader
from firmware_bridge.files.readers.samples import SampleReader
from firmware_bridge.files.readers.steps import StepReader
from firmware_bridge.files.readers.summaries import SummaryReader
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.table import Progress, Row, Rows, Table

_PART_NUMBER = re.compile(r"[_ -]*\(?\d+\)?$")


def choose_readers(tables: Iterable[Table], options: ReadOptions, cell: str, silent_s: float | None) -> list[Reader]:
    """The tables with the most detail: samples, else cycles, else steps. A summary beside samples is their witness."""
    layouts = [layout for table in tables if (layout := Layout(table, options)).top]
    if not layouts:
        raise InputError("there are no rows below the header")
    kinds = [kind_of(layout) if len(layouts) == 1 or holds_data(layout) else Kind.NO_DATA for layout in layouts]
    by_kind = {kind: [one for one, its in zip(layouts, kinds, strict=True) if its is kind] for kind in Kind}
    if (kind := max(kinds)) is Kind.NO_DATA:
        by_kind[kind := kind_of(layouts[-1])] = layouts[-1:]
    chosen = _cells_among(_joined(by_kind[kind]), kind)
    if kind is Kind.SAMPLES and len(chosen) == 1 and len(summaries := _joined(by_kind[Kind.CYCLES])) == 1:
        return [SampleReader(chosen[0], cell, silent_s, summaries[0])]
    reader = {Kind.SAMPLES: SampleReader, Kind.CYCLES: SummaryReader, Kind.STEPS: StepReader}[kind]
    names = [f"{cell} {layout.table.label}"[:MAX_NAME_CHARS] if len(chosen) > 1 else cell for layout in chosen]
    return [reader(layout, name, silent_s) for layout, name in zip(chosen, names, strict=True)]


def _cells_among(layouts: list[Layout], kind: Kind) -> list[Layout]:
    """Other cells stand under other labels, and one cycler writes the same columns for each."""
    main = max(layouts, key=lambda layout: len(layout.top))
    chosen = {main.table.label: main}
    for layout in layouts:
        is_alike = kind is Kind.CYCLES or layout.columns.keys() == main.columns.keys()
        if not (is_alike and chosen.setdefault(layout.table.label, layout) is layout):
            main.warn(f"another table, with other columns, is not read ({layout.table.container})")
    return [layout for layout in layouts if chosen.get(layout.table.label) is layout]


def _joined(layouts: list[Layout]) -> list[Layout]:
    """A long test runs on over sheets named like `Channel_1_1`, `Channel_1_2`."""
    groups: list[list[Layout]] = []
    for layout in layouts:
        if groups and _continues(groups[-1][-1], layout):
            groups[-1].append(layout)
        else:
            groups.append([layout])
    for first, *rest in groups:
        if rest:
            rows = partial(_rows_of_all, [part.table.rows for part in (first, *rest)])
            first.table = replace(first.table, rows=rows, container=f"{first.table.container} and {len(rest)} more")
    return [parts[0] for parts in groups]


def _rows_of_all(parts: list[Rows], progress: Progress | None) -> Iterator[Row]:
    for rows in parts:
        yield from rows(progress)


def _continues(earlier: Layout, later: Layout) -> bool:
    stem = _PART_NUMBER.sub("", earlier.table.label)
    if earlier.table.header != later.table.header or not later.table.label.startswith(stem):
        return False
    for role in ("record", "cycle", "time", "step"):
        ended, started = earlier.numbers(role)[-1:], later.numbers(role)[:1]
        if started != ended:
            return started > ended
    return False
