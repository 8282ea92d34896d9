"""Simulated test schedules, laid over a cell's capacities, as records that say more or less about each cycle."""

from dataclasses import dataclass, replace

from bms_prog import Measurement

WITNESSES = ("capacity", "time", "conditions", "stated")


@dataclass(frozen=True)
class Cycle:
    kind: str = "ageing"
    factor: float = 1.0
    """Its capacity over that of a full ageing cycle."""
    c_rate: float = 1.0
    temperature_c: float = 35.0
    depth: float = 1.0
    pause_s: float = 0.0


AGEING = Cycle()
SLOW = Cycle("checkup", 1.08, 0.1)
FULL = Cycle("checkup")
EMPTY = Cycle("other", 0.0)
PULSES = Cycle("other", 0.3, 3.0, depth=0.3)
DOUBLED = Cycle("other", 2.0)
FORMATION = Cycle("formation", 1.05, 0.1)


def partial(depth):
    return Cycle(factor=depth, depth=depth)


def rate_test(each):
    rungs = ((0.1, 1.08), (0.3, 1.04), (2.0, 0.93), (3.0, 0.85), (5.0, 0.72))
    return [Cycle("other", factor, c_rate) for c_rate, factor in rungs for _ in range(each)]


def periodic(checkup, every, between=AGEING):
    return [*checkup, *[between] * (every - len(checkup))]


def lay(capacities, first=(), repeated=(AGEING,), witness="conditions", **fields):
    """The record of a cell whose full ageing cycles would give these capacities, and each cycle's true kind."""
    record, kinds, now = [], {}, 1_800_000_000.0
    for at, capacity in enumerate(capacities):
        cycle = first[at] if at < len(first) else repeated[(at - len(first)) % len(repeated)]
        half_s = 3600 * cycle.factor / cycle.c_rate + 900
        told = dict(fields)
        if witness != "capacity":
            told["timestamp"] = now + cycle.pause_s + half_s
        if witness in ("conditions", "stated"):
            told |= {"c_rate": cycle.c_rate, "temperature_c": cycle.temperature_c}
            told |= {"min_voltage_v": 2.5 if cycle.depth == 1 else 3.3, "max_voltage_v": 4.2}
        if witness == "stated":
            told["cycle_kind"] = cycle.kind
        record.append(Measurement("A", at + 1, float(capacity * cycle.factor), **told))
        kinds[at + 1], now = cycle.kind, now + cycle.pause_s + 2 * half_s
    return record, kinds


SCHEDULES = {
    "slow check-ups": ((), periodic([SLOW] * 3, 50)),
    "single check-ups": ((), periodic([SLOW], 50)),
    "check-ups from cycle 60": ([AGEING] * 59, periodic([SLOW] * 2, 60)),
    "recovery after check-ups": (
        (),
        periodic([SLOW, SLOW, *(Cycle(factor=1 + 0.02 * 0.7**at) for at in range(8))], 50),
    ),
    "cooler check-ups": ((), periodic([Cycle("checkup", 0.96, temperature_c=25.0)] * 3, 50)),
    "mixed reference test": (
        (),
        periodic([replace(SLOW, factor=1.1, c_rate=0.05), *[replace(SLOW, factor=1.05, c_rate=0.3)] * 2, PULSES], 50),
    ),
    "pause within check-ups": ((), periodic([SLOW, SLOW, EMPTY, replace(SLOW, pause_s=5e5), SLOW, DOUBLED], 75)),
    "formation": ([FORMATION] * 5, [AGEING]),
    "rate test first": (rate_test(5), [AGEING]),
    "long rate test first": (rate_test(10), [AGEING]),
    "formation and rate test": ([*[FORMATION] * 3, *rate_test(3)], [AGEING]),
    "rate test in mid-life": ([*[AGEING] * 200, *rate_test(5)], [AGEING]),
}
"""Those whose ageing cycles are full: the cycles that come first, and those that then repeat."""

PARTIAL_SCHEDULES = {
    "70%, one full cycle": ((), periodic([FULL], 25, partial(0.7))),
    "20%, three full cycles": ((), periodic([FULL] * 3, 25, partial(0.2))),
    "every tenth cycle full": ((), periodic([FULL] * 3, 10, partial(0.5))),
    "starts partial": ([partial(0.6)] * 40, periodic([FULL] * 2, 25, partial(0.6))),
    "untidy check-ups": (
        (),
        periodic([FULL, FULL, EMPTY, FULL, PULSES, Cycle("other", 1.4, depth=0.8)], 25, partial(0.5)),
    ),
    "becomes partial": ([AGEING] * 100, periodic([FULL] * 2, 25, partial(0.5))[::-1]),
}
