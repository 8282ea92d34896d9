"""Simulated ageing curves of many shapes. Seven public sets alone are too few to fit a forecaster that travels."""

import numpy as np
from scipy.signal import lfilter

from bms_prog.training.cells import Cell


def log_uniform(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


class Design:
    """One made-up cell type under one test plan. Time `t` is in usual lives, at which it has lost about 20%."""

    def __init__(self, random):
        def sometimes(chance, value):
            return value if random.random() < chance else 0.0

        self.life = log_uniform(random, 60, 3000)
        self.spacing = 1 if random.random() < 0.65 else max(1, round(self.life / log_uniform(random, 8, 50)))
        self.start = random.uniform(0.95, 1.1)
        self.knee_share = sometimes(0.7, random.uniform(0.1, 0.95))
        self.knee_kind, self.knee_lateness = random.integers(3), random.random()
        self.knee_width = random.uniform(0.02, 0.12)
        self.power = sometimes(0.5, random.uniform(0.45, 1.1))
        self.break_in, self.break_in_time = sometimes(0.7, random.uniform(0, 0.4)), random.uniform(0.02, 0.25)
        self.rise, self.rise_time = sometimes(0.25, random.uniform(0, 0.015)), random.uniform(0.01, 0.1)
        self.wander, self.shared_wander = sometimes(0.5, random.uniform(0.1, 0.7)), random.random()
        self.shared_knots = random.normal(size=random.integers(8, 24))
        self.noise = log_uniform(random, 1e-4, 4e-3)
        self.drift, self.drift_time = sometimes(0.6, log_uniform(random, 3e-4, 5e-3)), random.uniform(0.02, 0.2)
        self.rest_chance = sometimes(0.25 * (self.spacing == 1), random.uniform(0.01, 0.08))
        self.regeneration, self.regeneration_kept = random.uniform(0.002, 0.012), random.uniform(0.6, 0.92)
        limits = {"life": (0.04, 0.5), "knee": (0.02, 0.25), "slow": (0.02, 0.3), "start": (0.002, 0.025)}
        self.spread = {name: log_uniform(random, *pair) for name, pair in limits.items()}
        self.spread["shape"] = log_uniform(random, 0.01, 0.12)

    def cell(self, random):
        own = {name: np.exp(random.normal(0, spread)) for name, spread in self.spread.items()}
        life = self.life * own["life"]
        cycles = np.arange(max(8, int(2.2 * life / self.spacing))) * float(self.spacing)
        t = cycles / life
        slow = (1 - self.knee_share) * own["slow"] * self._slow(t, own["shape"])
        steps = np.diff(0.2 * (slow + self.knee_share * self._knee(t * own["knee"])), prepend=0)
        health = 1 - np.cumsum(steps * self._pace(random, t)) + self.rise * (1 - np.exp(-t / self.rise_time))
        capacity = (health + self._noise(random, len(t), life)) * self.start * own["start"]
        end = max(8, np.argmax(capacity < 0.6) + 2 if capacity.min() < 0.6 else len(t))
        return Cell("simulated", 1.0, 0.8, cycles[:end], np.maximum(capacity[:end], 0.05))

    def _slow(self, t, shape):
        if self.power:
            return t ** (self.power * shape)
        share = min(0.9, self.break_in * shape**2)
        return share * (1 - np.exp(-t / self.break_in_time)) + (1 - share) * t

    def _knee(self, t):
        if self.knee_kind == 0:
            return t ** (2 + 5 * self.knee_lateness)
        if self.knee_kind == 1:
            rate = 2 + 7 * self.knee_lateness
            return (np.expm1(rate * t) - rate * t) / (np.expm1(rate) - rate)
        hinge = np.logaddexp(0, (np.append(t, 1.0) - 0.45 - 0.45 * self.knee_lateness) / self.knee_width)
        return (hinge[:-1] - hinge[0]) / (hinge[-1] - hinge[0])

    def _pace(self, random, t):
        own_knots = random.normal(size=len(self.shared_knots))
        knots = np.sqrt(self.shared_wander) * self.shared_knots + np.sqrt(1 - self.shared_wander) * own_knots
        return np.exp(self.wander * np.interp(t, np.linspace(0, 2.2, len(knots)), knots))

    def _noise(self, random, count, life):
        kept = np.exp(-self.spacing / life / self.drift_time)
        drift = lfilter([1], [1, -kept], random.normal(0, self.drift * np.sqrt(1 - kept**2), count))
        rests = (random.random(count) < self.rest_chance) * random.exponential(self.regeneration, count)
        return random.normal(0, self.noise, count) + drift + lfilter([1], [1, -self.regeneration_kept], rests)


def fleets(random, count, sizes):
    for _ in range(count):
        design = Design(random)
        yield [design.cell(random) for _ in range(random.choice(sizes))]
