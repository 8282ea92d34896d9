"""Set the teachers' signals beside the asking cell's, at the same age and in units of the fleet's own spread.

Each signal gives two clues: its level and, where it is measured, its change since the cell had settled.
"""

import math

import numpy as np

from bms_prog.forecast import signals
from bms_prog.forecast.signals import C_RATE, CHARGE_C_RATE, FIRST_CONDITION, SCALARS, SETTLED_READINGS
from bms_prog.forecast.trail import locate
from bms_prog.kernels import Floats, Record, Records, kernel

LEVEL, CHANGE = range(2)
RESOLUTIONS = tuple(signal.resolution for signal in signals.SIGNALS)
CHANGE_RESOLUTION = 0.05  # of the usual change
LEAST_C_RATE = 0.01  # rates compare by their ratio, and this keeps the logarithm finite
STILL_FRESH = 0.8  # of the span. A teacher whose signal stopped earlier does not have it
LEAST_TEACHERS = 2
FAULTY = 4.0  # standard deviations. A measured value further out is a fault, or nothing that this fleet can explain
FURTHEST = 3.0  # standard deviations, so that no one cell sets a slope


@kernel
def compare(heads: Records, trails: Records, own_row: int, teachers: Records) -> Floats:
    """By signal, clue and teacher, with the asking cell last. NaN where unknown, and all NaN if unknown for that."""
    cells = len(teachers) + 1
    clues = np.full((signals.COUNT, 2, cells), math.nan)
    for signal in range(signals.COUNT):
        # A signal that has stopped, here or in all the teachers, still tells what it told then.
        span = 0.0
        for teacher in teachers:
            span = max(span, heads[teacher.row].signal_spans[signal])
        span = min(span, heads[own_row].signal_spans[signal])
        if span == 0:
            continue
        levels, changes = clues[signal, LEVEL], clues[signal, CHANGE]
        settled = min(trails[own_row, 0].span + SETTLED_READINGS - 1, (trails[own_row, 0].span + span) // 2)
        for cell in range(cells):
            row = teachers[cell].row if cell < len(teachers) else own_row
            if heads[row].signal_spans[signal] >= STILL_FRESH * span:
                levels[cell] = _read(heads[row], trails[row], signal, span)
                if signal < FIRST_CONDITION:
                    changes[cell] = levels[cell] - _read(heads[row], trails[row], signal, settled)
        _standardise(levels, RESOLUTIONS[signal], not FIRST_CONDITION <= signal < SCALARS)
        _compress(changes, RESOLUTIONS[signal])
        _standardise(changes, CHANGE_RESOLUTION, signal < FIRST_CONDITION)
    return clues


@kernel
def _read(head: Record, trail: Records, signal: int, span: float) -> float:
    before, after, share = locate(head, trail, span)
    first, second = trail[before].signals[signal], trail[after].signals[signal]
    value = second if math.isnan(first) else first + share * (second - first)
    return math.log(abs(value) + LEAST_C_RATE) if signal in (C_RATE, CHARGE_C_RATE) else float(value)


@kernel
def _compress(changes: Floats, resolution: float) -> None:
    """Life tends to follow the logarithm of a large change."""
    total = known = 0.0
    for change in changes:
        if not math.isnan(change):
            total, known = total + abs(change), known + 1
    for cell in range(len(changes)):
        changes[cell] = math.asinh(changes[cell] / (total / known + resolution))


@kernel
def _standardise(values: Floats, resolution: float, can_be_faulty: bool) -> None:
    mean, spread, known = _moments(values)
    while can_be_faulty:
        for cell in range(len(values)):
            if abs(values[cell] - mean) > FAULTY * (spread + resolution):
                values[cell] = math.nan
        known_before = known
        mean, spread, known = _moments(values)
        can_be_faulty = known < known_before
    is_usable = known > LEAST_TEACHERS and not math.isnan(values[-1]) and spread > 0
    for cell in range(len(values)):
        standard = (values[cell] - mean) / (spread + resolution) if is_usable else math.nan
        values[cell] = math.copysign(FURTHEST, standard) if abs(standard) > FURTHEST else standard


@kernel
def _moments(values: Floats) -> tuple[float, float, int]:
    """The mean, standard deviation and number of those that are known."""
    mean = squares = 0.0
    known = 0
    for value in values:
        if not math.isnan(value):
            known += 1
            miss = value - mean
            mean += miss / known
            squares += miss * (value - mean)
    return mean, math.sqrt(squares / known), known
