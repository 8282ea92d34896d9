"""A trail as a `Summary`, and back.

Its cycles and capacities are enough to learn from, so it outlives any version of the forecast. With its `series` it
teaches as the cell itself does. A series that is missing is worked out from the capacities, or else unknown.
"""

import math
from itertools import pairwise

import numpy as np

from bms_prog.forecast import signals
from bms_prog.forecast import trail as trails
from bms_prog.forecast import trend as trends
from bms_prog.kernels import Floats, Record, Records, new_record
from bms_prog.results import Summary
from firmware_bridge.contract.limits import MAX_CAPACITY_AH, MAX_CYCLE
from firmware_bridge.contract.records import InputError

MOST_POINTS = 1000
DIGITS = 7  # about all that a snapshot holds
LARGEST_VALUE = 1e15  # in a series. A larger one is taken for unknown
RETRACED_STEPS = 16  # between two points, at most

_POSITIVE = {"readings": 1.0, "spacing": 1.0, "loss_ah": 0.0, "noise_ah": 0.0}  # snapshot fields, and their least


def points(head: Record, trail: Records) -> tuple[list[float], list[float]]:
    used = trail[: head["length"]]
    return (used["span"].astype(float) + head["origin"]).tolist(), _rounded(used["level_ah"]).tolist()


def summarise(cell_type: str, head: Record, trail: Records) -> Summary | None:
    used = trail[: head["length"]]
    if len(used) < 2:
        return None
    cycles, capacity_ah = points(head, trail)
    series = {name: _rounded(column) for name, column in _columns(used).items()}
    for at, signal in enumerate(signals.SIGNALS):
        # The first snapshot after a signal stopped holds its last value; the later ones only repeat it.
        series[signal.key][1:][used["span"][:-1] >= head["signal_spans"][at]] = math.nan
    temperature_c, c_rate = _listed(_rounded(used["signals"][-1, [signals.TEMPERATURE, signals.C_RATE]]))
    has_ended = head["eol_cycle"] >= 0
    return Summary(
        cell_type=cell_type,
        nominal_ah=float(head["nominal_ah"]),
        eol_ah=float(head["eol_ah"]),
        eol_cycle=float(head["eol_cycle"]) if has_ended else None,
        life_used=1.0 if has_ended else round(float(head["life_used"]), 3),
        temperature_c=temperature_c,
        c_rate=c_rate,
        cycles_between_readings=float(series["spacing"][-1]),
        noise_ah=float(f"{np.median(used['noise_ah'][len(used) // 3 :]):.3g}"),
        cycles=cycles,
        capacity_ah=[max(capacity, 0.0) for capacity in capacity_ah],
        series={name: _listed(values) for name, values in series.items() if not np.isnan(values).all()},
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


def unfold(summary: Summary) -> tuple[Record, Records]:
    """The head and the trail's snapshots."""
    head, trail, trend = trails.new_head(), np.zeros(trails.MOST_SNAPSHOTS, trails.SNAPSHOT), new_record(trends.TREND)
    cycles, capacities = np.array(summary.cycles, dtype=float), np.array(summary.capacity_ah, dtype=float)
    trails.retrace(head, trail, trend, cycles, capacities, float(summary.cycles_between_readings), RETRACED_STEPS)
    head["nominal_ah"], head["eol_ah"], head["life_used"] = summary.nominal_ah, summary.eol_ah, summary.life_used
    head["eol_cycle"] = math.nan if summary.eol_cycle is None else summary.eol_cycle

    used = trail[: head["length"]]
    kept = np.abs(cycles - head["origin"] - used["span"][:, None]).argmin(axis=1)
    used["level_ah"], used["noise_ah"][2:] = capacities[kept], summary.noise_ah
    used["spacing"][1:] = summary.cycles_between_readings
    used["readings"] = 1 + (used["span"] - used["span"][0]) / summary.cycles_between_readings
    for name, column in _columns(used).items():
        if len(given := summary.series.get(name, ())) == len(cycles):
            values = np.array(given, dtype=float)[kept]
            is_sound = (values >= _POSITIVE.get(name, -LARGEST_VALUE)) & (values < LARGEST_VALUE)
            column[is_sound] = values[is_sound]
    for at, usual in (signals.TEMPERATURE, summary.temperature_c), (signals.C_RATE, summary.c_rate):
        if usual is not None and abs(usual) < LARGEST_VALUE and np.isnan(used["signals"][:, at]).all():
            used["signals"][:, at] = usual
    for at, values in enumerate(used["signals"].T):
        if len(seen := np.flatnonzero(np.isfinite(values))):
            head["signal_spans"][at], values[seen[-1] :] = used["span"][seen[-1]], values[seen[-1]]
    for snapshot in used:
        trails.sign(snapshot)
    return head, used


def _columns(snapshots: Records) -> dict[str, Records]:
    """By the name of their series, as views."""
    return {
        **{name: snapshots[name] for name in _POSITIVE},
        **{f"fade_rate_p{power:.0f}": snapshots["fade_rates"][:, at] for at, power in enumerate(trends.POWERS)},
        **{signal.key: snapshots["signals"][:, at] for at, signal in enumerate(signals.SIGNALS)},
    }


def _rounded(values: Records) -> Floats:
    return np.array([float(f"{value:.{DIGITS}g}") for value in values.tolist()])


def _listed(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
