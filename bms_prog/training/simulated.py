"""Simulated ageing curves of many shapes, under many test plans.

Sixteen public sets are too few to fit a forecaster that travels: a network learns to tell them apart by their noise and
spacing, and recites their lives. So most of what it sees is made up.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from bms_prog.forecast.usual_life import LOG_LIFE_SD, USUAL_LIFE, USUAL_LOSS
from bms_prog.kernels import Floats
from bms_prog.training.histories import Curve

DENSE = 100  # readings in a life
TEST_LENGTH = 2.2  # lives
LAST_HEALTH = 0.6
MOST_READINGS = 3000  # in a life; a longer one is read at intervals
RECORDS = {"every cycle": 0.42, "every few cycles": 0.13, "check-ups": 0.3, "numbered check-ups": 0.15}


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def sometimes(random: Generator, chance: float, value: float) -> float:
    return value if random.random() < chance else 0.0


class Plan:
    """How long a type lives, when it is read and how noisily. Each range is about what public tests span."""

    def __init__(self, random: Generator) -> None:
        self.life = float(np.clip(random.lognormal(np.log(USUAL_LIFE), LOG_LIFE_SD), 30, 20_000))
        self.spacing = int(np.ceil(self.life / MOST_READINGS))
        kind = random.choice(list(RECORDS), p=list(RECORDS.values()))
        if kind == "every few cycles":
            self.spacing = max(1, round(self.life / log_uniform(random, 50, 600)))
        elif kind == "check-ups":
            self.spacing = max(1, round(self.life / log_uniform(random, 6, 60)))
        elif kind == "numbered check-ups":
            self.life, self.spacing = log_uniform(random, 6, 50), 1
        self.has_early_check_ups = self.spacing > 8 and random.random() < 0.3
        self.is_dense = self.spacing == 1 and self.life > DENSE
        self.noise = log_uniform(random, 1e-4, 4e-3)
        self.drift, self.drift_time = sometimes(random, 0.6, log_uniform(random, 3e-4, 5e-3)), random.uniform(0.02, 0.2)
        self.rest_chance = sometimes(random, 0.25 * (self.spacing == 1), random.uniform(0.01, 0.08))
        self.regeneration, self.regeneration_kept = random.uniform(0.002, 0.012), random.uniform(0.6, 0.92)
        self.rest_every = int(sometimes(random, 0.1 * self.is_dense, random.uniform(20, 100)))
        # A room's temperature comes in waves, and some records keep few digits.
        self.wave, self.wave_time = sometimes(random, 0.12, log_uniform(random, 1e-3, 1e-2)), random.uniform(0.05, 0.6)
        self.rounding = sometimes(random, 0.06, log_uniform(random, 1e-3, 5e-3))

    def cycles(self, last: float) -> Floats:
        cycles = np.arange(1.0, max(8 * self.spacing, last), self.spacing)
        if self.has_early_check_ups:
            return np.insert(cycles, 1, np.ceil(1 + self.spacing * np.array([0.1, 0.3])))
        return cycles

    def read(self, random: Generator, cycles: Floats, health: Floats) -> Curve:
        """With noise, drift, waves, regeneration and rounding."""
        count, kept = len(cycles), np.exp(-self.spacing / self.life / self.drift_time)
        drift = _decaying(random.normal(0, self.drift * np.sqrt(1 - kept**2), count), kept)
        drift += self.wave * np.sin(2 * np.pi * (cycles / self.life / self.wave_time + random.random()))
        rests = (random.random(count) < self.rest_chance) * random.exponential(self.regeneration, count)
        if self.rest_every:
            rests[self.rest_every :: self.rest_every] += self.regeneration
        capacities = health + random.normal(0, self.noise, count) + drift + _decaying(rests, self.regeneration_kept)
        if self.rounding:
            capacities = np.round(capacities / self.rounding) * self.rounding
        first = _skipped(random) if self.is_dense else 0
        last = max(first + 8, int(np.argmax(capacities < LAST_HEALTH) or count) + 2)
        return Curve(cycles[first:last], np.maximum(capacities[first:last], 0.05))


class Design:
    """One made-up cell type. Time `t` is in usual lives."""

    def __init__(self, random: Generator) -> None:
        self.plan = Plan(random)
        self.start = random.uniform(0.92, 1.1)
        self.knee_share = sometimes(random, 0.82, random.triangular(0.05, 1.0, 1.0))
        self.knee_kind = random.choice(["power", "exponential", "hinge"])
        self.knee_lateness = random.beta(1.3, 1)
        self.knee_width = random.uniform(0.02, 0.12)
        self.power = sometimes(random, 0.5, random.uniform(0.45, 1.1))
        self.break_in, self.break_in_time = sometimes(random, 0.7, random.uniform(0, 0.4)), random.uniform(0.02, 0.25)
        self.rise, self.rise_time = sometimes(random, 0.25, log_uniform(random, 1e-3, 0.05)), random.uniform(0.01, 0.1)
        self.wander, self.shared_wander = sometimes(random, 0.5, random.uniform(0.1, 0.7)), random.random()
        self.shared_knots = random.normal(size=random.integers(8, 24))
        limits = {"life": (0.04, 0.6), "knee": (0.02, 0.25), "slow": (0.02, 0.3), "start": (0.002, 0.025)}
        self.spreads = {name: log_uniform(random, *pair) for name, pair in (limits | {"shape": (0.01, 0.12)}).items()}

    def cell(self, random: Generator) -> Curve:
        own = {name: random.lognormal(0, spread) for name, spread in self.spreads.items()}
        life = self.plan.life * own["life"]
        cycles = self.plan.cycles(TEST_LENGTH * life)
        t = (cycles - 1) / life
        slow = (1 - self.knee_share) * own["slow"] * self._slow(t, own["shape"])
        steps = np.diff(USUAL_LOSS * (slow + self.knee_share * self._knee(t * own["knee"])), prepend=0)
        health = 1 - np.cumsum(steps * self._pace(random, t)) + self.rise * (1 - np.exp(-t / self.rise_time))
        return self.plan.read(random, cycles, health * self.start * own["start"])

    def _slow(self, t: Floats, shape: float) -> Floats:
        if self.power:
            return t ** (self.power * shape)
        share = min(0.9, self.break_in * shape**2)
        return np.asarray(share * (1 - np.exp(-t / self.break_in_time)) + (1 - share) * t)

    def _knee(self, t: Floats) -> Floats:
        if self.knee_kind == "power":
            return t ** (2 + 5 * self.knee_lateness)
        if self.knee_kind == "exponential":
            rate = 2 + 7 * self.knee_lateness
            return np.asarray((np.expm1(rate * t) - rate * t) / (np.expm1(rate) - rate))
        hinge = np.logaddexp(0, (np.append(t, 1.0) - 0.45 - 0.45 * self.knee_lateness) / self.knee_width)
        return np.asarray((hinge[:-1] - hinge[0]) / (hinge[-1] - hinge[0]))

    def _pace(self, random: Generator, t: Floats) -> Floats:
        own_knots = random.normal(size=len(self.shared_knots))
        knots = np.sqrt(self.shared_wander) * self.shared_knots + np.sqrt(1 - self.shared_wander) * own_knots
        return np.asarray(np.exp(self.wander * np.interp(t, np.linspace(0, TEST_LENGTH, len(knots)), knots)))


def fleets(random: Generator, count: int, sizes: list[int]) -> Iterator[list[Curve]]:
    for _ in range(count):
        design = Design(random)
        yield [design.cell(random) for _ in range(random.choice(sizes))]


def varied(real: Curve, random: Generator) -> Curve:
    """A real curve as another test might have read it: without its first cycles, or only at intervals."""
    kept = slice(None)
    if len(real.cycles) > DENSE:
        kept = slice(_skipped(random), None)
        if random.random() < 0.3:
            kept = slice(None, None, round(log_uniform(random, 2, len(real.cycles) / 10)))
    return Curve(real.cycles[kept].copy(), real.capacities[kept].copy(), real.threshold)


def _skipped(random: Generator) -> int:
    """The first cycles, if they went on formation or a rate test."""
    return int(sometimes(random, 0.5, log_uniform(random, 1, 32)))


def _decaying(shocks: Floats, kept: float) -> Floats:
    """The sum of all shocks so far, of which each reading keeps a share."""
    size = 2 * len(shocks)
    return np.fft.irfft(np.fft.rfft(shocks, size) * np.fft.rfft(kept ** np.arange(len(shocks)), size))[: len(shocks)]
