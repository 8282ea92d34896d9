"""The other cells of a type, and when each reaches the asking cell's threshold.

A cell that has not reached it, because it is still running, was stopped or had another threshold, is given its own
forecast as the rest of its life, and that forecast's doubt goes with it. Leaving such cells out would teach that all
cells die as young as the first to finish.
"""

import math

import numpy as np

from bms_prog.estimators.crossing import Z95
from bms_prog.forecast import own_history
from bms_prog.kernels import Boxed, Record, Records, kernel

# The latest of each are searched, which bounds the cost.
MOST_MATURE, MOST_YOUNG = 200, 20
MATURE = 0.8  # the share of its life that a cell has used
LATE_IN_LIFE = 0.6  # with no finished cell, one that has used this much makes a fleet
AHEAD = 1.3  # times the asking cell's span. An unfinished cell that is no further has seen nothing of what will come
LEAST_SNAPSHOTS = 3
SAME_THRESHOLD = 1e-3
OUTLIVING = 0.2  # in ln span. A running cell's doubt falls by e for each such step beyond the finished cells' life

TEACHER = np.dtype(
    [
        ("row", "i8"),  # in the fleet
        ("eol_ah", "f8"),  # the asking cell's threshold, at the teacher's rating
        ("end", "f8"),  # the span at which it crosses that
        ("doubt", "f8"),  # the standard deviation of `end`; 0 if the crossing was seen
    ]
)


@kernel
def count(heads: Records, own_row: int) -> tuple[int, float, float]:
    """The finished cells or, while there are none, those far ahead and late in life; then the longest life and the
    sum of all lives, which changes whenever the finished cells do."""
    finished = ahead = 0
    longest = total = 0.0
    for row in range(len(heads)):
        head = heads[row]
        if row != own_row and head.length >= LEAST_SNAPSHOTS:
            if head.eol_cycle >= 0:
                life = head.eol_cycle - head.origin
                finished, longest, total = finished + 1, max(longest, life), total + life
            ahead += head.life_used >= LATE_IN_LIFE and head.span > AHEAD * heads[own_row].span
    return finished if finished else ahead, longest, total


@kernel
def find(fitted: Boxed, heads: Records, trails: Records, own_row: int, eol_ah: float) -> Records:
    found, own = np.empty(MOST_MATURE + MOST_YOUNG, TEACHER), heads[own_row]
    size = mature = young = 0
    for row in range(len(heads) - 1, -1, -1):
        head = heads[row]
        if row == own_row or head.length < LEAST_SNAPSHOTS:
            continue
        if head.eol_cycle >= 0 or head.life_used >= MATURE:
            mature += 1
            is_wanted = mature <= MOST_MATURE
        else:
            young += head.span > AHEAD * own.span
            is_wanted = head.span > AHEAD * own.span and young <= MOST_YOUNG
        if is_wanted:
            teacher = found[size]
            teacher.row, teacher.eol_ah = row, eol_ah / own.nominal_ah * head.nominal_ah
            teacher.end, teacher.doubt = _end_of(fitted, head, trails[row], teacher.eol_ah)
            size += trails[row, 0].span < teacher.end < math.inf
    _credit_outliving(heads, found[:size])
    return found[:size]


@kernel
def _end_of(fitted: Boxed, head: Record, trail: Records, eol_ah: float) -> tuple[float, float]:
    if head.eol_cycle >= 0 and abs(eol_ah - head.eol_ah) < SAME_THRESHOLD * eol_ah:
        # A life ends at the first reading after the crossing.
        return head.eol_cycle - head.origin - trail[head.length - 1].spacing / 2, 0.0
    if trail[0].level_ah <= eol_ah:
        return 0.0, 0.0
    for at in range(1, head.length):
        before, after = trail[at - 1], trail[at]
        if after.level_ah <= eol_ah:
            share = (before.level_ah - eol_ah) / (before.level_ah - after.level_ah)
            return before.span + share * (after.span - before.span), 0.0
    median, p05, p95 = own_history.life(fitted, trail[head.length - 1], eol_ah)
    return head.span + median, median * math.log(p95 / p05) / (2 * Z95)


@kernel
def _credit_outliving(heads: Records, found: Records) -> None:
    """However unsure its end, a cell that has outlived the finished ones proves that lives can be longer."""
    total = finished = 0.0
    for teacher in found:
        if teacher.doubt == 0:
            total, finished = total + math.log(teacher.end), finished + 1
    for teacher in found:
        watched = heads[teacher.row].span
        if teacher.doubt > 0 and math.log(watched) * finished > total:
            teacher.doubt *= math.exp((total / finished - math.log(watched)) / OUTLIVING)
