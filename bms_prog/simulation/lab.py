"""A simulated qualification test: two designs against a spec, with check-ups, and some cells on partial cycles.

Each cycle has every signal that a measurement can carry, but does not state its kind. The cell is made up: three
plateaus of voltage behind a resistance that grows with age, and a capacity that bends into a knee.
"""

import heapq
import itertools
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bms_prog.simulation.rack import RIG, START, knee_fade
from firmware_bridge.contract.records import Measurement

CELL_TYPE = "sim-nmc"
NOMINAL_AH = 3.0
SPEC_CYCLES = 250

_FULL_V, _EMPTY_V, _PARTIAL_V = 4.2, 3.0, 3.6
_PLATEAUS = ((4.05, 0.05, 0.25), (3.75, 0.07, 0.45), (3.5, 0.08, 0.3))
"""Each one's voltage, width in volts and share of the charge."""
_CURVE_POINTS = 25
_NEW_OHM, _OHM_GROWTH = 0.025, 0.8
_NEW_CV_S = 900.0
_COULOMBIC_LOSS = 0.001
_AMBIENT_C, _KELVIN_PER_W = 25.0, 20.0
_REST_S = 1800.0

_FADE_AT_END = 0.2
_LIFE_SPREAD = 0.1
_NOISE, _SIGNAL_NOISE = 0.001, 0.005
_OUTLIER_CHANCE = 0.002
_CHECK_UP_CYCLES = 2
_LAST_SOH = 0.73
"""Low enough for check-ups, which give more, to have shown the end of life too."""
_STAGGER_S, _IDLE_S = 0.4 * 86_400, 10 * 86_400


@dataclass(frozen=True)
class _Step:
    c_rate: float
    lowest_v: float
    gain: float
    """Capacity over that at 1C."""


_FULL, _PARTIAL, _CHECK_UP = _Step(1.0, _EMPTY_V, 1.0), _Step(1.0, _PARTIAL_V, 1.0), _Step(0.2, _EMPTY_V, 1.04)


@dataclass(frozen=True)
class _Plan:
    group: str
    usual_life: float
    ageing: _Step = _FULL
    check_up_every: int = 50


_A, _B = _Plan("design-A", 310), _Plan("design-B", 200)
_PLANS = (_A, _B, _A, _B, _Plan("A-partial", 360, _PARTIAL, check_up_every=25))


def simulate_lab(
    channels: int = 15, *, seed: int = 0, cells_per_channel: int = 1, start: float = START
) -> Iterator[Measurement]:
    """Every cell's cycles in time order. Cells are named as in `simulate_rack`."""
    histories = (_channel(number, cells_per_channel, seed, start) for number in range(1, channels + 1))
    return heapq.merge(*histories, key=lambda measurement: measurement.timestamp or 0.0)


def _channel(number: int, cells: int, seed: int, start: float) -> Iterator[Measurement]:
    plan = _PLANS[(number - 1) % len(_PLANS)]
    for turn in range(1, cells + 1):
        name = f"ch{number:02}-{turn}"
        for measurement in _cell(name, plan, random.Random(f"{seed} {name}"), start):
            yield measurement
        start = (measurement.timestamp or start) + _IDLE_S + number * _STAGGER_S


def _cell(name: str, plan: _Plan, chance: random.Random, timestamp: float) -> Iterator[Measurement]:
    life = plan.usual_life * chance.lognormvariate(0.0, _LIFE_SPREAD)
    first_soh = chance.gauss(1.0, 0.004)
    last_soh = first_soh
    for cycle in itertools.count(1):
        is_check_up = (cycle - 1) % plan.check_up_every < _CHECK_UP_CYCLES
        if last_soh < _LAST_SOH and not is_check_up:
            return
        soh = first_soh - (first_soh - 1 + _FADE_AT_END) * knee_fade(cycle / life)
        if is_check_up or plan.ageing is _FULL:
            last_soh = soh
        step = _CHECK_UP if is_check_up else plan.ageing
        signals = _signals(step, soh + chance.gauss(0.0, _NOISE), cycle / life, chance)
        if not is_check_up and chance.random() < _OUTLIER_CHANCE:
            signals = {"capacity_ah": round(signals["capacity_ah"] * chance.uniform(0.55, 0.9), 5)}  # interrupted
        step_s = round(3600 * signals["capacity_ah"] / (step.c_rate * NOMINAL_AH))
        rest_s = step_s + 2 * _REST_S
        yield Measurement(
            rig=RIG,
            cell=name,
            cycle=cycle,
            timestamp=timestamp + rest_s,
            rest_s=rest_s,
            temperature_c=_AMBIENT_C,
            c_rate=step.c_rate,
            charge_c_rate=step.c_rate,
            nominal_ah=NOMINAL_AH,
            cell_type=CELL_TYPE,
            group=plan.group,
            spec_cycles=SPEC_CYCLES,
            **signals,
        )
        timestamp += rest_s + step_s


def _signals(step: _Step, soh: float, life_used: float, chance: random.Random) -> dict[str, Any]:
    """What a cycler would measure, by the names of a measurement's fields."""
    growth = (1 + _OHM_GROWTH * life_used) * chance.gauss(1.0, _SIGNAL_NOISE)
    current_a, resistance_ohm = step.c_rate * NOMINAL_AH, _NEW_OHM * growth
    drop_v = current_a * resistance_ohm

    def given_out(volts: float) -> float:
        return _discharged_at(volts + drop_v) - _discharged_at(_FULL_V + drop_v)

    whole_ah = NOMINAL_AH * soh * step.gain
    volts = [_FULL_V + (step.lowest_v - _FULL_V) * point / (_CURVE_POINTS - 1) for point in range(_CURVE_POINTS)]
    charges = [whole_ah * given_out(at) / given_out(_EMPTY_V) for at in volts]
    pieces = itertools.pairwise(zip(volts, charges, strict=True))
    discharge_wh = sum((v_from + v_to) / 2 * (ah_to - ah_from) for (v_from, ah_from), (v_to, ah_to) in pieces)
    charge_ah = charges[-1] * (1 + _COULOMBIC_LOSS * growth)
    return {
        "capacity_ah": round(charges[-1], 5),
        "charge_ah": round(charge_ah, 5),
        "discharge_wh": round(discharge_wh, 4),
        "charge_wh": round(charge_ah * (discharge_wh / charges[-1] + 2 * drop_v), 4),
        "resistance_ohm": round(resistance_ohm, 6),
        "cv_s": round(_NEW_CV_S * growth * step.c_rate),
        "min_voltage_v": step.lowest_v,
        "max_voltage_v": _FULL_V,
        "max_temperature_c": round(_AMBIENT_C + _KELVIN_PER_W * current_a * drop_v, 1),
        "depth_of_discharge": round(_discharged_at(step.lowest_v + step.c_rate * NOMINAL_AH * _NEW_OHM), 1),
        "curve_v": tuple(round(at, 3) for at in volts),
        "curve_ah": tuple(round(charge, 4) for charge in charges),
    }


def _discharged_at(open_circuit_v: float) -> float:
    return sum(share / (1 + math.exp((open_circuit_v - at) / width)) for at, width, share in _PLATEAUS)
