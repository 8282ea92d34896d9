"""A trail as a `Summary`, which holds only cycles and capacities and so outlives any version of the estimators."""

import math
from itertools import pairwise

import numpy as np

from bms_prog.forecast import trail as trails
from bms_prog.forecast import trend
from bms_prog.forecast.trail import Trail
from bms_prog.kernels import Floats, kernel
from bms_prog.results import Summary
from firmware_bridge.contract.limits import MAX_CAPACITY_AH, MAX_CYCLE
from firmware_bridge.contract.records import InputError

MOST_POINTS = 1000


def points(head: Floats, trail: Trail) -> tuple[list[float], list[float]]:
    used = trail[: int(head[trails.LENGTH])]
    digits = 5 - math.floor(math.log10(head[trails.NOMINAL])) if head[trails.NOMINAL] > 0 else 0
    return used[:, trend.AGE].tolist(), used[:, trend.LEVEL].astype(float).round(digits).tolist()


def summarise(cell_type: str, head: Floats, trail: Trail) -> Summary | None:
    length = int(head[trails.LENGTH])
    if length < 2:
        return None
    cycles, capacity_ah = points(head, trail)
    eol_cycle, temperature_c, c_rate = (
        None if math.isnan(head[field]) else float(head[field])
        for field in (trails.EOL_CYCLE, trails.TEMPERATURE, trails.C_RATE)
    )
    return Summary(
        cell_type=cell_type,
        nominal_ah=float(head[trails.NOMINAL]),
        eol_ah=float(head[trails.EOL_AH]),
        eol_cycle=eol_cycle,
        life_used=1.0 if eol_cycle is not None else round(float(head[trails.LIFE_USED]), 3),
        temperature_c=temperature_c,
        c_rate=c_rate,
        cycles_between_readings=float(trail[length - 1, trend.SPACING]),
        noise_ah=float(f"{np.median(trail[length // 3 : length, trend.NOISE]):.3g}"),
        cycles=cycles,
        capacity_ah=[max(capacity, 0.0) for capacity in capacity_ah],
    )


def check(summary: Summary) -> None:
    cycles = summary.cycles
    if not 2 <= len(cycles) == len(summary.capacity_ah) <= MOST_POINTS:
        raise InputError(f"a summary needs 2 to {MOST_POINTS} cycles, and as many capacities")
    ages = [*cycles, summary.eol_cycle or 0, summary.cycles_between_readings - 1]
    if not (
        all(0 <= age <= MAX_CYCLE for age in ages) and all(later - earlier >= 1 for earlier, later in pairwise(cycles))
    ):
        raise InputError(f"a summary's cycles must rise, and lie between 0 and {MAX_CYCLE:,}")
    capacities = [*summary.capacity_ah, summary.noise_ah, summary.nominal_ah, summary.eol_ah]
    if not (all(0 <= capacity <= 2 * MAX_CAPACITY_AH for capacity in capacities) and min(capacities[-2:]) > 0):
        raise InputError("a summary's capacities must be positive numbers")
    if not math.isfinite((summary.temperature_c or 0) + (summary.c_rate or 0) + summary.life_used):
        raise InputError("a summary's temperature, rate and life_used must be finite")


def unfold(summary: Summary, head: Floats, trail: Trail) -> None:
    trails.clear(head)
    cycles, capacities = np.array(summary.cycles, dtype=float), np.array(summary.capacity_ah, dtype=float)
    scratch = np.zeros(trend.STATE_SIZE), np.zeros(trend.SNAPSHOT_SIZE)
    _retrace(cycles, capacities, float(summary.cycles_between_readings), *scratch, head, trail)
    for field, value in (
        (trails.NOMINAL, summary.nominal_ah),
        (trails.EOL_AH, summary.eol_ah),
        (trails.EOL_CYCLE, summary.eol_cycle),
        (trails.TEMPERATURE, summary.temperature_c),
        (trails.C_RATE, summary.c_rate),
    ):
        head[field] = math.nan if value is None else value
    head[trails.LIFE_USED] = summary.life_used
    trail[2:, trend.NOISE] = summary.noise_ah


@kernel
def _retrace(
    cycles: Floats, capacities: Floats, spacing: float, state: Floats, snapshot: Floats, head: Floats, trail: Trail
) -> None:
    """Walk the thinned curve in small steps, as the cell itself was measured."""
    for index in range(len(cycles)):
        before = max(index - 1, 0)
        steps = max(1, min(16, int((cycles[index] - cycles[before]) / spacing)))
        for step in range(1, steps + 1):
            share = step / steps
            cycle = cycles[before] + share * (cycles[index] - cycles[before])
            trend.update(state, cycle, capacities[before] + share * (capacities[index] - capacities[before]))
        trend.take_snapshot(state, snapshot)
        snapshot[trend.SPACING], snapshot[trend.LEVEL] = spacing, capacities[index]
        trails.extend(head, trail, snapshot)
