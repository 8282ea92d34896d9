"""What a cell shows beside its capacity, each as one smoothed number.

A short median takes out faulty readings, and an average over a share of the cell's age takes out noise and rounding.
A signal that stops keeps its last value.
"""

import math
from typing import NamedTuple

import numpy as np

from bms_prog.kernels import Floats, Record, kernel
from firmware_bridge.contract.records import Measurement


class Signal(NamedTuple):
    key: str
    """In a summary."""
    shown_as: str
    """In an explanation."""
    resolution: float
    """Cells that differ by less are alike, however little the fleet varies."""


MEASURED = (
    Signal("mean_voltage_v", "mean_voltage", 1e-3),
    Signal("resistance_ohm", "resistance", 1e-6),
    Signal("cv_s", "cv_time", 1.0),
    Signal("max_temperature_c", "max_temperature", 0.1),
    Signal("coulombic_efficiency", "coulombic_efficiency", 1e-4),
)
CONDITIONS = (
    Signal("temperature_c", "temperature", 1.0),
    Signal("c_rate", "c_rate", 0.03),
    Signal("charge_c_rate", "charge_c_rate", 0.03),
    Signal("depth_of_discharge", "depth_of_discharge", 0.02),
)
# ln of the standard deviation, over voltage, of the change in the discharge curve (Severson et al., 2019). The first
# cycles are unsettled, so a later curve is the better reference; but a test of a dozen check-ups cannot wait for it.
CURVE_CHANGES = (
    Signal("curve_change_since_start", "discharge_curve", 0.05),
    Signal("curve_change_since_settled", "discharge_curve", 0.05),
)
SIGNALS = (*MEASURED, *CONDITIONS, *CURVE_CHANGES)
COUNT, FIRST_CONDITION, SCALARS = len(SIGNALS), len(MEASURED), len(MEASURED) + len(CONDITIONS)
TEMPERATURE, C_RATE, CHARGE_C_RATE, DEPTH, CURVE_SINCE_START, CURVE_SINCE_SETTLED = range(FIRST_CONDITION, COUNT)

SETTLED_READINGS = 10
LATEST_FIRST_CURVE = 20  # readings. A later one is no reference: the other cells took theirs when they were new
CURVE_VOLTAGES = 11  # they tell as much as 101 do
LEAST_CURVE_CHANGE = 1e-5  # of the rating, under any cycler's resolution; it keeps the logarithm finite
MEDIAN_OF = 5
AVERAGED_SHARE = 0.05  # of the readings so far

_CHANNELS = SCALARS + CURVE_VOLTAGES
TRACKER = np.dtype(
    [
        # A channel for each scalar signal, then one for the charge at each voltage of the curve.
        ("smoothed", "f8", _CHANNELS),
        ("latest", "f4", (_CHANNELS, MEDIAN_OF)),
        ("readings", "i4", _CHANNELS),
        ("from_ageing", "i4", _CHANNELS),  # whether the cycles between check-ups feed it
        ("curve_top_v", "f4"),
        ("curve_bottom_v", "f4"),
        ("first_curve_ah", "f4", CURVE_VOLTAGES),
        ("settled_curve_ah", "f4", CURVE_VOLTAGES),
    ]
)

Scalars = tuple[float, ...]


def scalars_of(m: Measurement, depth: float | None = None) -> Scalars:
    """In the order of SIGNALS, with NaN for the unknown. `depth` stands in where none is stated."""
    values = (
        m.discharge_wh / m.capacity_ah if m.discharge_wh and m.capacity_ah else None,
        m.resistance_ohm,
        m.cv_s,
        m.max_temperature_c,
        m.capacity_ah / m.charge_ah if m.charge_ah and m.capacity_ah else None,
        m.temperature_c,
        m.c_rate,
        m.charge_c_rate,
        m.depth_of_discharge or depth,
    )
    return tuple([math.nan if value is None else float(value) for value in values])


@kernel
def follow(tracker: Record, scalars: Scalars, curve_v: Floats, curve_ah: Floats, is_between: bool, head: Record,
           now: Record) -> None:  # fmt: skip
    """Take one cycle's signals into the snapshot `now`. `is_between`: it is a cycle between the deciding check-ups."""
    for signal in range(SCALARS):
        if _smooth(tracker, signal, scalars[signal], is_between):
            _note(head, now, signal, tracker.smoothed[signal])
    if len(curve_v) and (tracker.readings[SCALARS] or now.readings <= LATEST_FIRST_CURVE):
        _follow_curve(tracker, curve_v, curve_ah, is_between, head, now)


@kernel
def _follow_curve(
    tracker: Record, curve_v: Floats, curve_ah: Floats, is_between: bool, head: Record, now: Record
) -> None:
    if tracker.from_ageing[SCALARS] and not is_between:
        return
    if tracker.readings[SCALARS] == 0 or is_between > tracker.from_ageing[SCALARS]:
        tracker.curve_top_v, tracker.curve_bottom_v = curve_v[0], curve_v[-1]
    for at in range(CURVE_VOLTAGES):
        volts = tracker.curve_top_v + (tracker.curve_bottom_v - tracker.curve_top_v) * at / (CURVE_VOLTAGES - 1)
        _smooth(tracker, SCALARS + at, _charge_at(curve_v, curve_ah, volts), is_between)
        if tracker.readings[SCALARS + at] == 1:
            tracker.first_curve_ah[at] = tracker.smoothed[SCALARS + at]
        if tracker.readings[SCALARS + at] == SETTLED_READINGS:
            tracker.settled_curve_ah[at] = tracker.smoothed[SCALARS + at]
    if tracker.readings[SCALARS] > 1:
        _note(head, now, CURVE_SINCE_START, _curve_change(tracker, tracker.first_curve_ah, head.nominal_ah))
    if tracker.readings[SCALARS] > SETTLED_READINGS:
        _note(head, now, CURVE_SINCE_SETTLED, _curve_change(tracker, tracker.settled_curve_ah, head.nominal_ah))


@kernel
def _note(head: Record, now: Record, signal: int, value: float) -> None:
    now.signals[signal], head.signal_spans[signal] = value, now.span


@kernel
def _smooth(tracker: Record, channel: int, value: float, is_between: bool) -> bool:
    """Whether the value was taken. To compare like with like, a signal of the ageing cycles ignores the check-ups."""
    if not math.isfinite(np.float32(value)) or (tracker.from_ageing[channel] and not is_between):
        return False
    if is_between and not tracker.from_ageing[channel]:
        tracker.from_ageing[channel], tracker.readings[channel] = True, 0
    latest, readings = tracker.latest[channel], tracker.readings[channel] + 1
    for at in range(MEDIAN_OF - 1, 0, -1):
        latest[at] = latest[at - 1]
    latest[0], tracker.readings[channel] = value, readings
    # A median lags, which the first few check-ups cannot afford: it is of one reading, then of three, then of five.
    median = _median(latest, 1 if readings < MEDIAN_OF else min(readings - 2, MEDIAN_OF))
    tracker.smoothed[channel] += (median - tracker.smoothed[channel]) / max(1.0, AVERAGED_SHARE * readings)
    return True


@kernel
def _median(values: Floats, count: int) -> float:
    """Of the first `count`: the highest value that has at most half of them under it."""
    median = -math.inf
    for candidate in range(count):
        lower = 0
        for other in range(count):
            lower += values[other] < values[candidate]
        if lower <= count // 2:
            median = max(median, values[candidate])
    return median


@kernel
def _charge_at(curve_v: Floats, curve_ah: Floats, volts: float) -> float:
    if volts >= curve_v[0]:
        return float(curve_ah[0])
    for at in range(1, len(curve_v)):
        if curve_v[at] <= volts:
            share = (curve_v[at - 1] - volts) / (curve_v[at - 1] - curve_v[at])
            return float(curve_ah[at - 1] + share * (curve_ah[at] - curve_ah[at - 1]))
    return float(curve_ah[-1])


@kernel
def _curve_change(tracker: Record, reference_ah: Floats, nominal_ah: float) -> float:
    total = squares = 0.0
    for at in range(CURVE_VOLTAGES):
        change = (tracker.smoothed[SCALARS + at] - reference_ah[at]) / nominal_ah
        total, squares = total + change, squares + change * change
    variance = squares / CURVE_VOLTAGES - (total / CURVE_VOLTAGES) ** 2
    return math.log(math.sqrt(max(variance, 0.0)) + LEAST_CURVE_CHANGE)
