"""What a table's rows are. Headers cannot tell: Arbin's statistics have the same columns as its samples."""

from collections import Counter
from enum import IntEnum
from itertools import groupby, pairwise
from typing import NamedTuple

from firmware_bridge.files.headers import squash
from firmware_bridge.files.tables.layout import TOP_ROWS, Layout

IDENTITY = ("rig", "cell", "channel")

_MOST = 0.6
_SAME_LOAD = 0.05
_FEWEST_SAMPLES = 10
_ROW_AH = 1e-15
"""Lets the rows decide where no charge moves."""
_SUMMARY_HEADERS = ("dischargetime", "vmaxoncycle", "coulombicefficiency")


class Kind(IntEnum):
    """Of several tables, the higher kind is read."""

    NO_DATA = 0
    STEPS = 1
    CYCLES = 2
    SAMPLES = 3


class _Row(NamedTuple):
    labels: tuple[str, ...]
    counter: float | None
    charge_counter: float | None
    current: float | None
    voltage: float | None


def kind_of(layout: Layout) -> Kind:
    if _are_cycles(layout):
        return Kind.CYCLES
    return Kind.STEPS if _are_steps(layout) else Kind.SAMPLES


def holds_data(layout: Layout) -> bool:
    """A plan has a row for each step but no record of its charge, and in a log of idle readings none moves."""
    if len(layout.top) >= TOP_ROWS:
        return True
    counts, currents = layout.numbers(layout.counter_role or "capacity"), layout.numbers("current")
    if len(counts) >= _MOST * len(layout.top) or _are_cycles(layout):
        return any(counts) or any(currents)
    steps = layout.aligned_texts("step")
    return any(currents) and sum(earlier != later for earlier, later in pairwise(steps)) < _MOST * (len(steps) - 1)


def _are_cycles(layout: Layout) -> bool:
    columns = layout.columns
    if "cycle" not in columns or layout.counter_role is None:
        return False
    if not columns.keys() & {"current", "voltage", "time", "step_time", "mode", "step"}:
        return not _counts_within_cycles(layout)
    modes = map(layout.mode_reader(), layout.texts(columns["mode"])) if "mode" in columns else ()
    if "capacity" in columns and "charge" in modes:
        return False
    rows = [fields for fields, _ in groupby(layout.top)]
    if len(rows) == 1:
        named_so = any(squash(name).startswith(_SUMMARY_HEADERS) for name in layout.table.header)
        return named_so or "current" not in columns or not columns.keys() & {"time", "timestamp", "step"}
    indices, cycle_index = [columns[role].index for role in IDENTITY if role in columns], columns["cycle"].index
    latest: dict[tuple[str, ...], list[str]] = {}
    changes = 0
    for fields in rows:
        cell = tuple(fields[index] for index in indices if index < len(fields))
        cycle = fields[cycle_index : cycle_index + 1]
        changes += cycle != latest.get(cell)
        latest[cell] = cycle
    return changes - len(latest) >= _MOST * (len(rows) - len(latest))


def _counts_within_cycles(layout: Layout) -> bool:
    """Samples of which only the counters were exported: they grow from row to row under one number."""
    cells = zip(*map(layout.aligned_texts, (*IDENTITY, "cycle")), strict=True)
    counts = zip(*map(layout.aligned_numbers, ("discharge_capacity", "charge_capacity")), strict=True)
    totals = [abs(out_ah or 0.0) + abs(in_ah or 0.0) for out_ah, in_ah in counts]
    pairs = pairwise(zip(cells, totals, strict=True))
    within = [cell == same and ah > before_ah for (same, before_ah), (cell, ah) in pairs if ah != before_ah]
    return sum(within) > max(_MOST * len(within), _FEWEST_SAMPLES)


def _are_steps(layout: Layout) -> bool:
    """Among samples most of the charge moves within a step, and among steps from one row's step to the next's."""
    columns, role = layout.columns, layout.counter_role
    if role is None or not columns.keys() & {"step", "mode"}:
        return False
    if "voltage" not in columns and columns.keys() & {"end_voltage", "end_current"}:
        return True
    texts, numbers = layout.aligned_texts, layout.aligned_numbers
    cells = zip(*map(texts, IDENTITY), strict=True)
    labels = zip(*map(texts, ("step", "mode", "cycle")), strict=True)
    rows = map(_Row, labels, *map(numbers, (role, "charge_capacity", "current", "voltage")))
    within = between = 0.0
    moves: Counter[bool] = Counter()
    latest: dict[tuple[str, ...], _Row] = {}
    for cell, row in zip(cells, rows, strict=True):
        if (before := latest.get(cell)) is not None:
            moved = _ROW_AH + _moved(row.counter, before.counter) + _moved(row.charge_counter, before.charge_counter)
            is_within = row.labels == before.labels or _is_same_load(row, before)
            within, between = within + moved * is_within, between + moved * (not is_within)
            moves[is_within] += moved > _ROW_AH
        latest[cell] = row
    # Where cycles were cut out of a log, a counter that never resets leaps in a single row.
    return between > _MOST * (within + between) and moves[True] <= _FEWEST_SAMPLES * moves[False] + _FEWEST_SAMPLES


def _is_same_load(row: _Row, before: _Row) -> bool:
    """For a `step` that only counts rows."""
    pairs = [
        (now, then) for now, then in ((row.current, before.current), (row.voltage, before.voltage)) if now is not None
    ]
    return bool(pairs) and all(then and abs(now - then) < _SAME_LOAD * abs(then) for now, then in pairs)


def _moved(now: float | None, last: float | None) -> float:
    """The lesser of a counter's change and its value, which is right whether or not it was reset."""
    return min(abs((now or 0.0) - (last or 0.0)), abs(now or 0.0))
