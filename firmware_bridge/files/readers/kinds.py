"""What a table's rows are. Headers cannot tell: Arbin's statistics have the same columns as its samples."""

from enum import IntEnum
from itertools import groupby, pairwise

from firmware_bridge.contract.modes import mode_of
from firmware_bridge.files.headers import squash
from firmware_bridge.files.tables.layout import TOP_ROWS, Layout

IDENTITY = ("rig", "cell", "channel")

_MOST = 0.6
_ROW_AH = 1e-15
"""Lets the rows decide where no charge moves."""
_SUMMARY_HEADERS = ("dischargetime", "vmaxoncycle", "coulombicefficiency")


class Kind(IntEnum):
    """Of several tables, the higher kind is read."""

    NO_DATA = 0
    STEPS = 1
    CYCLES = 2
    SAMPLES = 3


def kind_of(layout: Layout) -> Kind:
    if _are_cycles(layout):
        return Kind.CYCLES
    return Kind.STEPS if _are_steps(layout) else Kind.SAMPLES


def holds_data(layout: Layout) -> bool:
    """A plan has a row for each step but no record of its charge, and in a log of idle readings none moves."""
    if len(layout.top) >= TOP_ROWS:
        return True
    counts, currents = layout.numbers(layout.counter_role or "capacity"), layout.numbers("current")
    if len(counts) >= _MOST * len(layout.top):
        return any(counts) or any(currents)
    steps = layout.aligned_texts("step")
    return any(currents) and sum(earlier != later for earlier, later in pairwise(steps)) < _MOST * (len(steps) - 1)


def _are_cycles(layout: Layout) -> bool:
    columns = layout.columns
    if "cycle" not in columns or layout.counter_role is None:
        return False
    if not columns.keys() & {"current", "voltage", "time", "step_time", "mode", "step"}:
        return True
    if "capacity" in columns and "mode" in columns and "charge" in map(mode_of, layout.texts(columns["mode"])):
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


def _are_steps(layout: Layout) -> bool:
    """Among samples most of the charge moves within a step, and among steps from one row's step to the next's."""
    columns, role = layout.columns, layout.counter_role
    if role is None or not columns.keys() & {"step", "mode"}:
        return False
    if "voltage" not in columns and columns.keys() & {"end_voltage", "end_current"}:
        return True
    counters = [layout.aligned_numbers(one) for one in (role, "charge_capacity")]
    labels = zip(*(layout.aligned_texts(one) for one in ("step", "mode", "cycle")), strict=True)
    within = between = 0.0
    for (before, *then), (label, *now) in pairwise(zip(labels, *counters, strict=True)):
        moved = sum(_moved(one or 0.0, last or 0.0) for one, last in zip(now, then, strict=True))
        moved += _ROW_AH
        within, between = within + moved * (label == before), between + moved * (label != before)
    return between > _MOST * (within + between)


def _moved(now: float, last: float) -> float:
    """The lesser of a counter's change and its value, which is right whether or not it was reset."""
    return min(abs(now - last), abs(now))
