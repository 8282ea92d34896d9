"""A simulated rack of ageing cells: steady fade, regeneration after rests, and a knee, with the odd outlier.

The curves are made up to look like the usual kinds of ageing. They follow none of the estimators' models exactly.
"""

import heapq
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from firmware_bridge.contract.records import Measurement

RIG = "sim"
CYCLE_S = 3 * 3600.0
START = 1_767_225_600.0  # 2026-01-01T00:00:00Z

_FADE_AT_END = 0.2
_LIFE_SPREAD = 0.22
_NOISE = 0.001
_OUTLIER_CHANCE = 0.003
_USUAL_REST_S = 2 * 3600.0
_LONG_REST_S = (12 * 3600.0, 36 * 3600.0)
_REGAIN_PER_DAY = 0.018
_REGAIN_KEPT_PER_CYCLE = 0.8
_CYCLES_PAST_END = 25
_IDLE_BETWEEN_CELLS_S = 150 * CYCLE_S


@dataclass(frozen=True)
class _Design:
    cell_type: str
    nominal_ah: float
    usual_life: float
    fade: Callable[[float], float]
    """From the share of life used to the share of the fade at end of life."""
    long_rest_chance: float = 0.0


def knee_fade(used: float) -> float:
    """The share of the fade at end of life, for a cell that bends at about 70% of it."""

    def bend(share: float) -> float:
        return math.log1p(math.exp((share - 0.72) * 14))

    return 0.3 * used + 0.7 * bend(used) / bend(1.0)


_DESIGNS = (
    _Design("sim-knee", 1.1, 310, knee_fade),
    _Design("sim-steady", 3.2, 330, lambda used: math.pow(used, 0.85)),
    _Design("sim-regen", 2.0, 260, lambda used: 0.8 * used + 0.2 * used**2, long_rest_chance=0.03),
)


def simulate_rack(
    channels: int = 15, *, seed: int = 0, cells_per_channel: int = 1, start: float = START
) -> Iterator[Measurement]:
    """Every cell's cycles in time order. A cell runs a little past 80% of nominal; then its channel takes the next.

    Cell `ch07-2` is the second cell on channel 7. Its curve depends only on that name and the seed.
    """
    histories = (_channel(number, cells_per_channel, seed, start) for number in range(1, channels + 1))
    return heapq.merge(*histories, key=lambda measurement: measurement.timestamp or 0.0)


def channel_of(cell: str) -> str:
    return cell.rpartition("-")[0]


def _channel(number: int, cells: int, seed: int, start: float) -> Iterator[Measurement]:
    design = _DESIGNS[(number - 1) % len(_DESIGNS)]
    for turn in range(1, cells + 1):
        name = f"ch{number:02}-{turn}"
        for measurement in _cell(name, design, random.Random(f"{seed} {name}"), start):
            yield measurement
        start = (measurement.timestamp or start) + _IDLE_BETWEEN_CELLS_S


def _cell(name: str, design: _Design, chance: random.Random, timestamp: float) -> Iterator[Measurement]:
    life = design.usual_life * chance.lognormvariate(0.0, _LIFE_SPREAD)
    first_soh = chance.gauss(1.0, 0.004)
    regained = 0.0
    for cycle in range(1, round(life) + _CYCLES_PAST_END):
        extra_rest_s = round(chance.uniform(*_LONG_REST_S)) if chance.random() < design.long_rest_chance else 0
        regained = regained * _REGAIN_KEPT_PER_CYCLE + _REGAIN_PER_DAY * extra_rest_s / 86_400
        timestamp += CYCLE_S + extra_rest_s
        soh = first_soh - (first_soh - 1 + _FADE_AT_END) * design.fade(cycle / life) + regained
        soh += chance.gauss(0.0, _NOISE)
        if chance.random() < _OUTLIER_CHANCE:
            soh *= chance.uniform(0.55, 0.9)  # an interrupted discharge
        yield Measurement(
            rig=RIG,
            cell=name,
            cycle=cycle,
            capacity_ah=round(soh * design.nominal_ah, 5),
            timestamp=timestamp,
            rest_s=_USUAL_REST_S + extra_rest_s,
            temperature_c=25.0,
            c_rate=1.0,
            nominal_ah=design.nominal_ah,
            cell_type=design.cell_type,
        )
