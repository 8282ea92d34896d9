"""Most of a large export is constant current or rest, where the rows between two others add nothing."""

from collections.abc import Sequence
from operator import sub
from typing import Any

_CURRENT_SPREAD = 5e-4
"""This also bounds what leaving rows out can do to an integral."""
_VOLTAGE_SPREAD = 0.03
"""A larger step would look like a change of cell."""
_PACE_SPREAD = 8


def is_steady(columns: Sequence[Sequence[Any]]) -> bool:
    """Whether these rows are one step at one current, without a gap or a reset. The columns are those of `Values`."""
    currents, voltages, times, counters, charge_counters, _, *labels = columns
    try:
        lowest, highest = min(currents), max(currents)
        if highest - lowest > _CURRENT_SPREAD * abs(highest):
            return False
        if voltages[0] is not None and abs(voltages[-1] - voltages[0]) > _VOLTAGE_SPREAD * abs(voltages[0]):
            return False
        intervals = list(map(sub, times[1:], times))
        return (
            max(intervals) < _PACE_SPREAD * min(intervals)
            and min(intervals) > 0
            and all(map(_is_constant, labels))
            and (_is_constant(counters) or (_runs_one_way(counters) and charge_counters[0] == charge_counters[-1]))
        )
    except TypeError:  # A value is missing.
        return False


def _is_constant(column: Sequence[object]) -> bool:
    return column.count(column[0]) == len(column)


def _runs_one_way(counters: Sequence[float]) -> bool:
    sizes = list(map(abs, counters))
    return counters[0] * counters[-1] >= 0 and sizes == sorted(sizes)
