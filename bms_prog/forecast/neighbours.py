"""Choose the moments in other cells' lives that are most like this cell's present.

A cell that has not reached this cell's threshold, because it is still running, was stopped or had another threshold,
is given its own forecast as the rest of its life, and that forecast's doubt goes with it. Leaving such cells out would
teach that all cells die as young as the first to finish.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bms_prog.forecast import knee_aware, trend
from bms_prog.forecast import trail as trails
from bms_prog.forecast.trail import Trail
from bms_prog.kernels import Floats, kernel

Rows = NDArray[np.int64]

MOST_ROWS = 20
MOST_YOUNG = 5  # of the rows, so that a new batch cannot crowd out the finished cells
MOST_MATURE_SEARCHED, MOST_YOUNG_SEARCHED = 300, 30  # the latest of each

# A row: its traits less the asking cell's, then the life that followed, the doubt in that life, how much of it
# was actually watched, and whose it was.
KNEE_AWARE_LIFE, LOG_SPAN, TEMPERATURE, LOG_C_RATE, PARABOLA, FADES = range(6)
SHAPE = FADES + 3
TRAITS = SHAPE + 9
LIFE, DOUBT, WATCHED, CELL = range(TRAITS, TRAITS + 4)
ROW_SIZE = TRAITS + 4


@kernel
def count_teachers(heads: Floats, own_row: int, span: float) -> int:
    """The finished cells or, while there are none, those that are late in life and well ahead of this one."""
    finished = ahead = 0
    for row in range(len(heads)):
        if row != own_row and heads[row, trails.LENGTH] >= 4:
            finished += heads[row, trails.EOL_CYCLE] >= 0
            ahead += heads[row, trails.LIFE_USED] >= 0.6 and heads[row, trails.SPAN] > 1.3 * span
    return finished if finished else ahead


@kernel
def has_outlived_all(heads: Floats, age: float) -> bool:
    """Whether this cell is half as old again as the longest life that has ended."""
    any_finished = False
    for row in range(len(heads)):
        if 1.5 * heads[row, trails.EOL_CYCLE] > age:
            return False
        any_finished |= heads[row, trails.EOL_CYCLE] >= 0
    return any_finished


@kernel
def traits_of(
    weights: Floats, snapshot: Floats, head: Floats, eol_ah: float, features: Floats, traits: Floats
) -> tuple[float, float, float]:
    """Fill `traits`, and return the knee-aware life. An unknown condition is NaN."""
    parabola = knee_aware.describe(snapshot, eol_ah, features)
    median, below, above = knee_aware.life(weights, features, parabola)
    traits[KNEE_AWARE_LIFE], traits[LOG_SPAN], traits[PARABOLA] = median, snapshot[trend.LOG_SPAN], parabola
    traits[TEMPERATURE], traits[LOG_C_RATE] = head[trails.TEMPERATURE] / 10, math.log(head[trails.C_RATE] + 0.01)
    for index in range(3):
        traits[FADES + index] = snapshot[trend.RECENT_FADE + index] / 2
    for index in range(TRAITS - SHAPE):
        traits[SHAPE + index] = features[knee_aware.RATES + 1 + index] / 2
    return median, below, above


@kernel
def gather(
    weights: Floats,
    snapshot: Floats,
    head: Floats,
    own_traits: Floats,
    eol_ah: float,
    heads: Floats,
    all_trails: Trail,
    own_row: int,
    rows: Floats,
) -> int:
    """Fill `rows` and return how many. With few cells to learn from, each gives up to four moments."""
    cells = _nearest_cells(snapshot, head, heads, all_trails, own_row)
    moments_each = min(4, max(1, MOST_ROWS // max(1, len(cells))))
    other, features = np.empty(trend.SNAPSHOT_SIZE), np.empty(knee_aware.FEATURES)
    count = 0
    for cell in cells:
        its_head, trail = heads[cell], all_trails[cell]
        its_eol_ah = eol_ah / head[trails.NOMINAL] * its_head[trails.NOMINAL]
        end, doubt = _end_of(weights, its_head, trail, its_eol_ah, other, features)
        usable = _first_beyond(trail, int(its_head[trails.LENGTH]), min(0.98 * end, _last_usable(its_head, doubt > 0)))
        if usable < 2:
            continue
        best, least = 1, math.inf
        for index in range(1, usable):
            distance = _distance(snapshot, head, trail, index, its_head)
            if distance < least:
                best, least = index, distance
        same_age = min(max(_first_beyond(trail, usable, 1.04 * snapshot[trend.SPAN]) - 1, 1), usable - 1)
        for rank in range(moments_each):
            index = (best, same_age, best - 3, best + 3)[rank]
            if not 1 <= index < usable or (rank > 0 and index == best) or (rank > 1 and index == same_age):
                continue
            _copy(trail, index, other)
            row = rows[count]
            traits_of(weights, other, its_head, its_eol_ah, features, row)
            for trait in range(TRAITS):
                difference = row[trait] - own_traits[trait]
                row[trait] = 0.0 if math.isnan(difference) else difference
            left = end - other[trend.SPAN]
            row[LIFE], row[DOUBT], row[CELL] = math.log(left / other[trend.SPAN]), doubt / left, cell
            row[WATCHED] = math.log(min(end, its_head[trails.SPAN]) / other[trend.SPAN] - 1) if doubt else row[LIFE]
            count += 1
    return count


@kernel
def _nearest_cells(snapshot: Floats, head: Floats, heads: Floats, all_trails: Trail, own_row: int) -> Rows:
    """A first, rough choice: each cell is tried at this cell's age, then earlier or later while that fits better."""
    mature, young = np.empty(MOST_ROWS, np.int64), np.empty(MOST_YOUNG, np.int64)
    mature_distances, young_distances = np.full(MOST_ROWS, math.inf), np.full(MOST_YOUNG, math.inf)
    matures = youngs = 0
    for cell in range(len(heads) - 1, -1, -1):
        finished = heads[cell, trails.EOL_CYCLE] >= 0
        is_mature = finished or heads[cell, trails.LIFE_USED] >= 0.8
        if cell == own_row or heads[cell, trails.LENGTH] < 4:
            continue
        if is_mature and matures == MOST_MATURE_SEARCHED:
            continue
        if not is_mature and (youngs == MOST_YOUNG_SEARCHED or heads[cell, trails.SPAN] < 0.9 * snapshot[trend.SPAN]):
            continue
        its_head, trail = heads[cell], all_trails[cell]
        length, last_span = int(its_head[trails.LENGTH]), _last_usable(its_head, not finished)
        at = max(_first_beyond(trail, length, min(1.04 * snapshot[trend.SPAN], last_span)) - 1, 1)
        least = _distance(snapshot, head, trail, at, its_head)
        for step in (-3, 3):
            while 1 <= at + step < length and trail[at + step, trend.SPAN] <= last_span:
                distance = _distance(snapshot, head, trail, at + step, its_head)
                if not distance < least:
                    break
                at, least = at + step, distance
        warmer = (its_head[trails.TEMPERATURE] - head[trails.TEMPERATURE]) / 10
        faster = (its_head[trails.C_RATE] - head[trails.C_RATE]) / (its_head[trails.C_RATE] + head[trails.C_RATE])
        least += (0.0 if math.isnan(warmer) else 2 * warmer**2) + (0.0 if math.isnan(faster) else 16 * faster**2)
        if is_mature:
            matures += 1
            _rank(mature, mature_distances, cell, least)
        else:
            youngs += 1
            _rank(young, young_distances, cell, least)
    matures, youngs = _ranked(mature_distances), _ranked(young_distances)
    matures = min(matures, MOST_ROWS - youngs)
    for index in range(youngs):
        mature[matures + index] = young[index]
    return mature[: matures + youngs]


@kernel
def _rank(cells: Rows, distances: Floats, cell: int, distance: float) -> None:
    at = len(cells) - 1
    if distance < distances[at]:
        while at > 0 and distance < distances[at - 1]:
            cells[at], distances[at] = cells[at - 1], distances[at - 1]
            at -= 1
        cells[at], distances[at] = cell, distance


@kernel
def _ranked(distances: Floats) -> int:
    count = 0
    for distance in distances:
        count += distance < math.inf
    return count


@kernel
def _distance(snapshot: Floats, head: Floats, trail: Trail, index: int, its_head: Floats) -> float:
    health = trail[index, trend.LEVEL] / its_head[trails.NOMINAL] - snapshot[trend.LEVEL] / head[trails.NOMINAL]
    distance = 750 * health**2 + 2 * (trail[index, trend.LOG_SPAN] - snapshot[trend.LOG_SPAN]) ** 2
    for field in range(trend.RECENT_FADE, trend.SNAPSHOT_SIZE):
        distance += (trail[index, field] - snapshot[field]) ** 2
    return float(distance)


@kernel
def _last_usable(head: Floats, unfinished: bool) -> float:
    """An unfinished cell teaches only from moments after which it was watched for a while."""
    return float(head[trails.SPAN] * (0.8 if unfinished else 1.0))


@kernel
def _first_beyond(trail: Trail, length: int, span: float) -> int:
    low, high = 0, length
    while low < high:
        middle = (low + high) // 2
        if trail[middle, trend.SPAN] > span:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _end_of(
    weights: Floats, head: Floats, trail: Trail, eol_ah: float, snapshot: Floats, features: Floats
) -> tuple[float, float]:
    """The span at which a cell crossed `eol_ah` or is expected to, and the standard deviation of that."""
    last = int(head[trails.LENGTH]) - 1
    if head[trails.EOL_CYCLE] >= 0 and abs(eol_ah - head[trails.EOL_AH]) < 1e-3 * eol_ah:
        crossing = head[trails.EOL_CYCLE] - 0.5 * trail[last, trend.SPACING]
        return float(crossing + trail[last, trend.SPAN] - trail[last, trend.AGE]), 0.0
    if trail[0, trend.LEVEL] <= eol_ah:
        return 0.0, 0.0
    for index in range(1, last + 1):
        if trail[index, trend.LEVEL] <= eol_ah:
            before = trail[index - 1]
            share = (before[trend.LEVEL] - eol_ah) / (before[trend.LEVEL] - trail[index, trend.LEVEL])
            return float(before[trend.SPAN] + share * (trail[index, trend.SPAN] - before[trend.SPAN])), 0.0
    _copy(trail, last, snapshot)
    median, below, above = knee_aware.life(weights, features, knee_aware.describe(snapshot, eol_ah, features))
    left = math.exp(median) * snapshot[trend.SPAN]
    return float(snapshot[trend.SPAN] + left), float(left * (below + above) / 3.29)


@kernel
def _copy(trail: Trail, index: int, snapshot: Floats) -> None:
    for field in range(trend.SNAPSHOT_SIZE):
        snapshot[field] = trail[index, field]
