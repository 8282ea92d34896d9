"""Simulated cells of one type that bend into a knee, with every field that a cycler would send."""

import itertools
import math
import random

from firmware_bridge.contract.records import Measurement

NOMINAL_AH = 1.1
EOL_AH = 0.8 * NOMINAL_AH

_START = 1.7e9
_CYCLE_S = 7200.0
_CELLS_PER_RIG = 100
_CURVE_V = tuple(round(3.5 - 0.075 * point, 3) for point in range(21))


def life_of(name, usual_life):
    return round(usual_life * random.Random(name).lognormvariate(0, 0.15))


def cell(name, life, cycles, rig="lab", signals=False):
    noise = random.Random(f"{name} {cycles}")
    for cycle in cycles:
        used = cycle / life
        soh = max(0.3, 1 - 0.2 * (0.5 * used + 0.5 * used**4)) + noise.gauss(0, 0.001)
        conditions = {"temperature_c": round(noise.gauss(25, 0.3), 1), "c_rate": 1.0}
        traits = {"nominal_ah": NOMINAL_AH, "cell_type": "lfp-1100"}
        capacity_ah = round(soh * NOMINAL_AH, 5)
        further = _signals(capacity_ah, min(used, 2.0), noise) if signals else {}
        yield Measurement(name, cycle, capacity_ah, rig, _START + cycle * _CYCLE_S, **conditions, **traits, **further)


def _signals(capacity_ah, used, noise):
    """The plateau sinks and resistance grows as life is used."""
    plateau_v = 3.15 - 0.1 * used + noise.gauss(0, 0.0005)
    return {
        "charge_ah": round(1.001 * capacity_ah, 5),
        "discharge_wh": round(plateau_v * capacity_ah, 5),
        "charge_wh": round(3.4 * capacity_ah, 5),
        "resistance_ohm": round(0.017 * (1 + 0.3 * used), 6),
        "cv_s": round(600 * (1 + used) + noise.gauss(0, 5), 1),
        "min_voltage_v": 2.0,
        "max_voltage_v": 3.6,
        "max_temperature_c": round(noise.gauss(31, 0.3), 1),
        "charge_c_rate": 1.0,
        "curve_v": _CURVE_V,
        "curve_ah": tuple(round(capacity_ah / (1 + math.exp(12 * (volts - plateau_v))), 5) for volts in _CURVE_V),
    }


def finished_cells(count, usual_life):
    """One after another, each with about a hundred check-ups."""
    for name in (f"old{number}" for number in range(count)):
        life = life_of(name, usual_life)
        yield from cell(name, life, range(1, round(1.08 * life), usual_life // 100), signals=True)


def rack(count, usual_life, cycles, signals=True):
    """Cells that run side by side, cycle by cycle."""
    names = {f"ch{number}": f"rig{number // _CELLS_PER_RIG}" for number in range(count)}
    cells = [cell(name, life_of(name, usual_life), cycles, rig, signals) for name, rig in names.items()]
    return itertools.chain.from_iterable(zip(*cells, strict=True))
