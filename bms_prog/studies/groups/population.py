"""From what is known of some cells' lives to the population that they came from.

1. Forecast lives are filled in many times over, with errors that the cells share in part.
2. Each filling gives a posterior of the population's median, spread and family, on a grid.
3. Draws from all these posteriors together carry both doubts: of the forecasts, and of having few cells.

The draws have a fixed seed and the cells are sorted, so the same cells always give the same answer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from bms_prog.kernels import Floats
from bms_prog.studies.groups.families import FAMILIES, Family

DRAWS = 4000
LEAST_LIVES = 2
"""One life shows no spread."""
SPREADS = (0.02, 2.0)
"""The prior is even in log spread between these. The floor keeps two equal lives from claiming certainty."""
SHARED_VARIANCE = (0.5, 1.0)
"""The part of a forecast's error that its whole group shares is taken to lie anywhere between these."""

_FILLINGS = 100
_SHIFTS = (-6.0, 10.0)
"""How many spreads the median may lie from the mean log life. Survivors can only pull it up."""
_GRID, _ZOOMS = 20, 3
_NEGLIGIBLE = 9.0
"""A grid point whose log posterior is this far under the best holds nothing."""
_MOST_AGES = 16
_Z_95 = NormalDist().inv_cdf(0.95)
_SHARED_ERRORS = np.array([NormalDist().inv_cdf((at + 0.5) / _FILLINGS) for at in range(_FILLINGS)])


@dataclass(frozen=True, order=True)
class Forecast:
    """Of a whole life."""

    median: float
    p05: float
    p95: float
    age: float


@dataclass(frozen=True)
class Evidence:
    ended: Sequence[float] = ()
    forecasts: Sequence[Forecast] = ()
    outlived: Sequence[float] = ()
    """Cycles that cells without a forecast are known to outlive."""


@dataclass(frozen=True)
class Population:
    """Equally likely draws of it."""

    log_median: Floats
    spread: Floats
    family: NDArray[np.intp]
    families: Sequence[Family]

    def thinned(self, step: int) -> "Population":
        return Population(self.log_median[::step], self.spread[::step], self.family[::step], self.families)

    def life(self, share_ended: float) -> Floats:
        scores = np.array([family.quantile(share_ended) for family in self.families])
        return np.asarray(np.exp(self.log_median + self.spread * scores[self.family]))

    def share_alive(self, cycle: float) -> Floats:
        scores = (math.log(cycle) - self.log_median) / self.spread
        by_family = np.exp([family.log_survival(scores) for family in self.families])
        return np.asarray(np.choose(self.family, by_family))


def infer(evidence: Evidence, families: Sequence[Family] = FAMILIES) -> Population | None:
    """None if too few cells have a life, measured or forecast."""
    if len(evidence.ended) + len(evidence.forecasts) < LEAST_LIVES:
        return None
    chance = np.random.default_rng(0)
    log_lives = _fillings(evidence, chance)
    grids = [_posterior(family, log_lives, _log(evidence.outlived)) for family in families]
    log_masses = np.concatenate([grid.log_masses.reshape(len(log_lives), -1) for grid in grids], axis=1)
    filling, point = _draw_from_rows(log_masses, chance)
    family, row, column = np.unravel_index(point, (len(families), _GRID, _GRID))
    spread = np.exp(np.choose(family, [grid.log_spreads.within(filling, row, chance) for grid in grids]))
    shift = np.choose(family, [grid.shifts.within(filling, column, chance) for grid in grids])
    return Population(log_lives.mean(axis=1)[filling] + shift * spread, spread, family, families)


def _fillings(evidence: Evidence, chance: np.random.Generator) -> Floats:
    """Log lives, a row for each filling. A forecast is taken as normal in log life on each side of its median."""
    ended = _log(evidence.ended)
    if not evidence.forecasts:
        return ended[None]
    columns = [(each.median, each.p05, each.p95, each.age) for each in sorted(evidence.forecasts)]
    median, p05, p95, age = np.log(np.maximum(columns, 1.0)).T
    # A filling and its mirror image get the same split and opposite errors, which steadies the result.
    half = (_FILLINGS // 2, len(median))
    shared, own = chance.permutation(np.linspace(*SHARED_VARIANCE, half[0])), chance.standard_normal(half)
    shared, own = np.concatenate([shared, shared[::-1]])[:, None], np.concatenate([own, -own[::-1]])
    errors = np.sqrt(shared) * _SHARED_ERRORS[:, None] + np.sqrt(1 - shared) * own
    filled = np.maximum(median + errors / _Z_95 * np.where(errors < 0, median - p05, p95 - median), age)
    return np.hstack([np.tile(ended, (_FILLINGS, 1)), filled])


@dataclass(frozen=True)
class _Axis:
    """`_GRID` equal steps, over a span of its own for each filling."""

    low: Floats
    high: Floats

    @property
    def step(self) -> Floats:
        return (self.high - self.low) / _GRID

    @property
    def points(self) -> Floats:
        return self.low[:, None] + self.step[:, None] * (np.arange(_GRID) + 0.5)

    def zoomed(self, matters: NDArray[np.bool_]) -> "_Axis":
        """To the steps that matter, and one more at each end."""
        before, after = matters.argmax(axis=1), matters[:, ::-1].argmax(axis=1)
        return _Axis(self.low + self.step * np.maximum(before - 1, 0), self.high - self.step * np.maximum(after - 1, 0))

    def within(self, filling: NDArray[np.intp], index: NDArray[np.intp], chance: np.random.Generator) -> Floats:
        return self.low[filling] + self.step[filling] * (index + chance.random(len(index)))


@dataclass(frozen=True)
class _Grid:
    log_spreads: _Axis
    shifts: _Axis
    log_masses: Floats
    """By filling, spread and shift."""


def _posterior(family: Family, log_lives: Floats, log_outlived: Floats) -> _Grid:
    """The median is measured in spreads from the mean log life, which makes even two cells' posterior compact."""
    centre, ones = log_lives.mean(axis=1)[:, None, None], np.ones(len(log_lives))
    log_spreads, shifts = (_Axis(low * ones, high * ones) for low, high in (np.log(SPREADS), _SHIFTS))
    for _ in range(_ZOOMS):
        spread, shift = np.exp(log_spreads.points)[:, :, None], shifts.points[:, None, :]
        log_masses = family.log_density((log_lives[:, None, :] - centre) / spread, shift)
        log_masses -= (log_lives.shape[1] - 1) * np.log(spread)
        for ages in np.array_split(log_outlived, _MOST_AGES):
            if len(ages):
                log_masses += len(ages) * family.log_survival((ages.mean() - centre) / spread - shift)
        grid = _Grid(log_spreads, shifts, log_masses + np.log(log_spreads.step * shifts.step)[:, None, None])
        matters = log_masses > log_masses.max(axis=(1, 2), keepdims=True) - _NEGLIGIBLE
        log_spreads, shifts = log_spreads.zoomed(np.any(matters, axis=2)), shifts.zoomed(np.any(matters, axis=1))
    return grid


def _draw_from_rows(log_masses: Floats, chance: np.random.Generator) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows and columns of `DRAWS` draws, as many from each row."""
    masses = np.exp(log_masses - log_masses.max(axis=1, keepdims=True))
    running = np.cumsum(masses / masses.sum(axis=1, keepdims=True))
    evenly = (np.arange(DRAWS) + chance.random(DRAWS)) / DRAWS * running[-1]
    return np.divmod(running.searchsorted(evenly), masses.shape[1])


def _log(cycles: Sequence[float]) -> Floats:
    return np.sort(np.log(np.maximum(cycles, 1.0)))
