"""A whole history in fixed space: a few means of equally many readings, which merge in pairs as it grows."""

import numpy as np

from bms_prog.estimators.double_exponential import POINT
from bms_prog.kernels import Record, Records, kernel

_MOST = 10  # so at least five remain after a merge: one more than the curve has parameters
BLOCKS = np.dtype([("count", "i8"), ("points", POINT, _MOST)])


@kernel
def add_reading(blocks: Record, cycle: float, capacity: float) -> None:
    """Fill the last block to the size of the first, then open another."""
    points = blocks.points
    if blocks.count == 0 or points[blocks.count - 1].readings == points[0].readings:
        if blocks.count == _MOST:
            _merge_pairs(blocks)
        points[blocks.count].readings = 0.0
        blocks.count += 1
    last = points[blocks.count - 1]
    last.readings += 1
    last.cycle += (cycle - last.cycle) / last.readings
    last.capacity += (capacity - last.capacity) / last.readings


@kernel
def points_of(blocks: Record) -> Records:
    points: Records = blocks.points[: blocks.count]
    return points


@kernel
def fall_from_peak(blocks: Record) -> float:
    """How far the last two blocks lie below the highest of those before. It needs three."""
    full, newest = blocks.points[blocks.count - 2], blocks.points[blocks.count - 1]
    share = newest.readings / (full.readings + newest.readings)
    peak = 0.0
    for at in range(blocks.count - 2):
        peak = max(peak, blocks.points[at].capacity)
    return float(peak - (full.capacity + share * (newest.capacity - full.capacity)))


@kernel
def _merge_pairs(blocks: Record) -> None:
    blocks.count //= 2
    for at in range(blocks.count):
        merged, first, second = blocks.points[at], blocks.points[2 * at], blocks.points[2 * at + 1]
        merged.cycle = (first.cycle + second.cycle) / 2
        merged.capacity = (first.capacity + second.capacity) / 2
        merged.readings = first.readings + second.readings
