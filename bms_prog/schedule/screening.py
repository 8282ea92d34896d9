"""Decide which capacities of one series may reach the estimators.

A reading near the recent trend is accepted at once, and so is a rise after a long rest. Any other is held back and
flagged. If the next readings return to the trend it was an outlier; if they stay with it, all are released together.
Every tolerance is a share of the cell's own capacity or a multiple of its own noise.
"""

import math
from enum import IntEnum
from itertools import pairwise

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from firmware_bridge.contract.records import Measurement


class Finding(IntEnum):
    """From OUTLIER on, the reading is set aside."""

    ACCEPTED, REGENERATION, STEP, PLUNGE, FALSE_START, OUTLIER, EMPTY, WRONG_UNIT = range(8)


class Point(Struct, array_like=True, gc=False):
    cycle: int
    capacity_ah: float
    rest_s: float | None
    measurement: Measurement


MOST_HELD = 10
FIRST_NOISE = 0.008
NOISE_MULTIPLE = 6.0  # of the mean absolute residual, so about 5 standard deviations
LEAST_TOLERANCE = 0.01
MOST_REGENERATION = 0.15
LONG_REST = 1.3  # times the usual one
SETTLING_READINGS = 5
STALE_AFTER = 12


class Screen(Struct, array_like=True, gc=False):
    count: int = 0
    cycle: int = 0
    level: float = 0.0
    slope: float = 0.0
    noise: float = 0.0
    surplus: float = 0.0
    peak: float = 0.0
    last_fall: float = 0.0
    spacing: float = 0.0
    usual_rest: float = 0.0
    regenerates: bool = False
    is_coarse: bool = False
    last_seen: int = 0
    set_aside: int = 0
    run: int = 0
    longest_run: float = 0.0
    held: list[Point] = []

    def screen(self, point: Point, nominal: float, eol_ah: float) -> tuple[Finding, list[Point], float]:
        """The finding, the readings that it releases, and the height of a step. `nominal` is NaN unless stated."""
        capacity = point.capacity_ah
        skipped, self.last_seen = point.cycle - self.last_seen, point.cycle
        self.set_aside += 1
        familiar = self.level if self.count >= 3 else nominal
        if capacity <= 0 or capacity < 0.01 * familiar:
            return Finding.EMPTY, [], 0.0
        if capacity > 100 * familiar:
            return Finding.WRONG_UNIT, [], 0.0
        finding, step = self._judge(point, nominal, skipped), 0.0
        if finding == Finding.OUTLIER:
            self._hold(point)
            self.run += 1
            implausible = self.count <= SETTLING_READINGS and capacity < 0.6 * nominal and not capacity > 0.8 * eol_ah
            if implausible or (self.longest_run > 3 and self.run <= 1.5 * self.longest_run):
                return finding, [], 0.0
            finding, step = self._judge_held()
            if finding == Finding.OUTLIER:
                return finding, [], 0.0
            released = self.held
        else:
            self.longest_run = max(self.run, 0.95 * self.longest_run)
            released = [point]
        self._follow(finding, step, released)
        return finding, released, step

    def is_stale(self) -> bool:
        patience = max(STALE_AFTER, 1.5 * self.longest_run)
        return self.set_aside >= patience or self.last_seen - self.cycle > 4 * patience * max(self.spacing, 1)

    def _expected(self, cycle: int) -> float:
        return self.level + self.slope * (cycle - self.cycle)

    def _scatter(self) -> float:
        return max(NOISE_MULTIPLE * self.noise, LEAST_TOLERANCE * self.level)

    def _judge(self, point: Point, nominal: float, skipped: int) -> Finding:
        capacity, level = point.capacity_ah, self.level
        if self.count == 0:
            return Finding.OUTLIER if capacity < 0.75 * nominal or capacity > 1.3 * nominal else Finding.ACCEPTED
        expected = self._expected(point.cycle)
        residual, trend = capacity - expected, abs(expected - level)
        if residual > 0:
            rested = (point.rest_s or 0) > LONG_REST * self.usual_rest > 0 and self.count >= 3
            if rested and max(2 * self.noise, 0.003 * level) < capacity - level < MOST_REGENERATION * level:
                return Finding.REGENERATION
            tolerance = self._scatter() + trend
            if self.regenerates and tolerance < residual < 0.03 * level:
                return Finding.REGENERATION
        else:
            unknown_trend = 0.1 / self.count**2
            unseen = min(0.0004 * (skipped - 1), 0.2 if skipped > 3 * self.spacing else 0.04)
            quickening = min(2 * max(trend, self.last_fall), 0.15 * level)
            tolerance = self._scatter() + quickening + self.surplus + (unknown_trend + unseen) * level
        if abs(residual) <= tolerance:
            return Finding.ACCEPTED
        if abs(residual) < 2 * tolerance and not self.held:
            self.noise *= 1.1  # frequent near misses mean that the channel has become noisier
        return Finding.OUTLIER

    def _hold(self, point: Point) -> None:
        if self.held:
            capacity, previous = point.capacity_ah, self.held[-1].capacity_ah
            same_side = (capacity > self.level) == (previous > self.level)
            agrees = abs(capacity - previous) <= max(0.04 * previous, self._scatter())
            falls_on = 0.4 * previous < capacity < previous < self.level
            if len(self.held) == MOST_HELD or not (same_side and (agrees or falls_on)):
                self.held = []
        self.held.append(point)

    def _judge_held(self) -> tuple[Finding, float]:
        count = len(self.held)
        if self.count <= 1:
            return (Finding.FALSE_START if count >= 3 - self.count else Finding.OUTLIER), 0.0
        sparse = self.spacing >= 10 or self.slope * self.spacing < -0.01 * self.level
        evidence = 2 * count - 1 if sparse else count
        if evidence < 3:
            return Finding.OUTLIER, 0.0
        first, last = self.held[0].capacity_ah, self.held[-1].capacity_ah
        jump = first - self._expected(self.held[0].cycle)
        change = last - self._expected(self.held[-1].cycle) - jump
        size = abs(jump) / self.level
        keeps_falling = all(later.capacity_ah < earlier.capacity_ah for earlier, later in pairwise(self.held))
        if jump < 0 and keeps_falling and (change < 0.5 * jump or last < 0.7 * first) and (size < 0.2 or evidence > 3):
            return Finding.PLUNGE, 0.0
        if 0 < jump < MOST_REGENERATION * self.level and keeps_falling and change < -0.15 * jump:
            return Finding.REGENERATION, 0.0
        if self.count <= SETTLING_READINGS and (jump > 0 or count > self.count) and count >= 3:
            return Finding.FALSE_START, 0.0
        if evidence < (4 if size < 0.08 else 6 if size < 0.4 else MOST_HELD):
            return Finding.OUTLIER, 0.0
        if last > 1.25 * self.peak:
            return Finding.FALSE_START, 0.0
        if abs(jump) < 2 * NOISE_MULTIPLE * self.noise and size < 0.04:
            return (Finding.REGENERATION if jump > 0 else Finding.PLUNGE), 0.0  # such a cell wanders this far anyway
        if jump < 0 and size < 0.15 and first == last and abs(self.slope * self.spacing) < -1e-3 * jump:
            self.is_coarse = True
            return Finding.PLUNGE, 0.0
        return Finding.STEP, max(jump + change / 2, 0.5 * last - self.level)

    def _follow(self, finding: Finding, step: float, released: list[Point]) -> None:
        if finding == Finding.FALSE_START:
            self.count = 0
        self.level += step
        for index, point in enumerate(released):
            capacity, rest_s = point.capacity_ah, point.rest_s
            if self.count == 0:
                self.level, self.noise = capacity, FIRST_NOISE * capacity
                self.slope = self.surplus = self.peak = self.last_fall = self.spacing = self.usual_rest = 0.0
            elif finding == Finding.REGENERATION and index == 0:
                self.surplus += max(0.0, capacity - self._expected(point.cycle))
                self.level, self.regenerates = capacity, True
            else:
                self._track(point.cycle, capacity)
            if rest_s:
                usual, gain = self.usual_rest, max(0.1, 1 / (self.count + 1))
                self.usual_rest = usual * min(max(rest_s / usual, 0.1), 1.5) ** gain if usual else rest_s
            self.cycle, self.peak = point.cycle, max(self.peak, capacity)
            self.count += 1
        self.held, self.set_aside, self.run = [], 0, 0

    def _track(self, cycle: int, capacity: float) -> None:
        """An alpha-beta filter. A fall uses up regenerated capacity before it counts as trend or noise."""
        count, elapsed, expected = self.count, cycle - self.cycle, self._expected(cycle)
        given_back = min(self.surplus, max(0.0, expected - capacity))
        self.surplus = 0.9 * (self.surplus - given_back)
        residual = capacity - expected + given_back
        self.spacing += (elapsed - self.spacing) * max(0.3, 1 / count)
        self.last_fall = (self.level - capacity - given_back) * min(1.0, self.spacing / elapsed)
        self.level = expected - given_back + max(0.6, 2 / (count + 1)) * residual
        self.slope += max(0.12, 1 / (count + 1)) * residual / max(elapsed, self.spacing)
        self.noise += (abs(residual) - self.noise) * max(0.05, 1 / (count + 2))


def screen_history(cycles: ArrayLike, capacity_ah: ArrayLike, rest_s: ArrayLike | None = None) -> NDArray[np.bool_]:
    """Which readings of one whole history, in order of cycle, the live screening lets through in the end."""
    ages, capacities = np.array(cycles, dtype=float), np.array(capacity_ah, dtype=float)
    rests = np.full(len(ages), math.nan) if rest_s is None else np.array(rest_s, dtype=float)
    keep, screen = np.zeros(len(ages), dtype=bool), Screen()
    for cycle, capacity, rest in zip(ages.tolist(), capacities.tolist(), rests.tolist(), strict=True):
        point = Point(cycle, capacity, rest if rest > 0 else None, Measurement("", cycle, capacity))
        finding, released, _ = screen.screen(point, math.nan, math.nan)
        if finding == Finding.FALSE_START:
            keep[:] = False
        keep[ages.searchsorted([each.cycle for each in released])] = True
    return keep
