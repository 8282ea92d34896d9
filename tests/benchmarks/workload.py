"""Simulated cells of one type that bend into a knee, with every field that a cycler would send."""

import itertools
import random

from firmware_bridge.contract.records import Measurement

NOMINAL_AH = 1.1
EOL_AH = 0.8 * NOMINAL_AH

_START = 1.7e9
_CYCLE_S = 7200.0
_CELLS_PER_RIG = 100


def life_of(name, usual_life):
    return round(usual_life * random.Random(name).lognormvariate(0, 0.15))


def cell(name, life, cycles, rig="lab"):
    noise = random.Random(f"{name} {cycles}")
    for cycle in cycles:
        used = cycle / life
        soh = max(0.3, 1 - 0.2 * (0.5 * used + 0.5 * used**4)) + noise.gauss(0, 0.001)
        conditions = {"temperature_c": round(noise.gauss(25, 0.3), 1), "c_rate": 1.0}
        traits = {"nominal_ah": NOMINAL_AH, "cell_type": "lfp-1100"}
        yield Measurement(
            name, cycle, round(soh * NOMINAL_AH, 5), rig, _START + cycle * _CYCLE_S, **conditions, **traits
        )


def finished_cells(count, usual_life):
    """One after another, each with about a hundred check-ups."""
    for name in (f"old{number}" for number in range(count)):
        life = life_of(name, usual_life)
        yield from cell(name, life, range(1, round(1.08 * life), usual_life // 100))


def rack(count, usual_life, cycles):
    """Cells that run side by side, cycle by cycle."""
    names = {f"ch{number}": f"rig{number // _CELLS_PER_RIG}" for number in range(count)}
    cells = [cell(name, life_of(name, usual_life), cycles, rig) for name, rig in names.items()]
    return itertools.chain.from_iterable(zip(*cells, strict=True))
