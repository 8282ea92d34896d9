"""Stochastic approximation EM for the double exponential's population, with Metropolis-Hastings as its E step.

Long records pin a cell's parameters to a thin ridge, on which a plain random walk hardly moves. So proposals take their
shape from the normal approximation at each cell's mode (Karimi, Lavielle and Moulines 2020).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bms_prog.estimators.double_exponential import (
    KNEE,
    LAMBDA2,
    PARAMETERS,
    POINT,
    misfit,
    prior_distance,
    refine,
    solve_upper,
)
from bms_prog.estimators.prior import pack
from bms_prog.estimators.track import MIN_VARIANCE
from bms_prog.kernels import Floats, Record, Records, kernel
from bms_prog.studies.history import Progress

_MOVES = 4
_WALK = 0.8
# Weak priors, which decide only what the data leave open: on the population's mean, and one cell's worth on Ψ.
_MEAN_COVARIANCE = np.diag([9.0, 2.0, 1.0, 9.0])
_USUAL_EFFECTS = np.diag([0.1, 0.1, 1e-4, 0.1])
# A second term that loses less than this over a record is no loss at all. Its λ2 could drift off and inflate Ψ.
_LEAST_FADE = 0.001
_FIRST_VARIANCE = 0.002**2


@dataclass(frozen=True)
class Population:
    mean: Floats
    covariance: Floats
    """Ψ, of the random effects."""
    mean_covariance: Floats
    """The uncertainty of the mean."""
    noise_sd: float
    cells: Floats
    """Each cell's most likely parameters."""
    acceptance: float


def as_points(cycles: Floats, capacities: Floats) -> Records:
    """Single readings, as the fits take them."""
    points = np.ones(len(cycles), POINT)
    points["cycle"], points["capacity"] = cycles, capacities
    return points


def fit_alone(points: Records, shape: float) -> tuple[Floats, float]:
    """One cell's parameters, as the best of several starts, and its mean squared residual."""
    noise, factor, fits = (_FIRST_VARIANCE, 0.0, 0.0), np.zeros((PARAMETERS, PARAMETERS)), []
    prior = pack(_guess(points, shape, 4.0), _MEAN_COVARIANCE)
    for bend in (1.5, 4.0, 12.0):
        phi = _guess(points, shape, bend)
        _climb(phi, shape, points, _FIRST_VARIANCE, prior, factor)
        fits.append((misfit(phi, shape, points, noise) + prior_distance(phi, prior), phi))
    best = min(fits, key=lambda fit: fit[0])[1]
    return best, _squares(best, shape, points) / len(points)


def saem(
    cells: Sequence[Records], starts: Floats, shape: float, iterations: int, seed: int, progress: Progress
) -> Population:
    """Explore for the first half of the iterations, then average."""
    rng, count = np.random.default_rng(seed), len(cells)
    readings = sum(map(len, cells))
    modes, draws, factors = starts.copy(), starts.copy(), np.zeros((count, PARAMETERS, PARAMETERS))
    guess = np.mean([_guess(points, shape, 4.0) for points in cells], axis=0)
    mean, covariance = starts.mean(axis=0), np.cov(starts.T) + _USUAL_EFFECTS
    variance = sum(_squares(phi, shape, points) for phi, points in zip(starts, cells, strict=True)) / readings
    floors = np.full((count, PARAMETERS), -math.inf)
    floors[:, LAMBDA2] = [math.log(_LEAST_FADE / points["cycle"][-1]) for points in cells]
    first, second, accepted = np.zeros(PARAMETERS), np.zeros((PARAMETERS, PARAMETERS)), 0
    for iteration in range(iterations):
        prior, squares, variance = pack(mean, covariance), 0.0, max(variance, MIN_VARIANCE)
        normals, uniforms = rng.normal(size=(count, _MOVES, PARAMETERS)), rng.random((count, _MOVES))
        for i, points in enumerate(cells):
            refine(modes[i], shape, points, (variance, 0.0, 0.0), prior, factors[i])
            moved, rest = metropolis(
                draws[i], modes[i], factors[i], shape, points, variance, prior, normals[i], uniforms[i]
            )
            accepted, squares = accepted + moved, squares + rest
        gain = 1 / max(1, iteration - iterations // 2)
        seen = np.maximum(draws, floors)
        first += gain * (seen.mean(axis=0) - first)
        second += gain * (seen.T @ seen / count - second)
        variance += gain * (squares / readings - variance)
        mean, covariance = _maximise(first, second, count, covariance, guess)
        progress(iteration + 1, iterations)
    for mode, points, factor in zip(modes, cells, factors, strict=True):
        _climb(mode, shape, points, variance, pack(mean, covariance), factor)
    acceptance = accepted / (iterations * count * _MOVES)
    return Population(mean, covariance, _mean_covariance(covariance, factors), math.sqrt(variance), modes, acceptance)


@kernel
def metropolis(
    phi: Floats,
    mode: Floats,
    factor: Floats,
    shape: float,
    points: Records,
    variance: float,
    prior: Record,
    normals: Floats,
    uniforms: Floats,
) -> tuple[int, float]:
    """Move φ: once by a fresh draw about the mode, then by random walk. Gives the moves taken and the squares left."""
    noise, trial = (variance, 0.0, 0.0), np.empty(PARAMETERS)
    fit, accepted = misfit(phi, shape, points, noise), 0
    for move in range(len(uniforms)):
        for i in range(PARAMETERS):
            trial[i] = normals[move, i]
        solve_upper(factor, trial)
        for i in range(PARAMETERS):
            trial[i] = mode[i] + trial[i] if move == 0 else phi[i] + _WALK * trial[i]
        trial_fit = misfit(trial, shape, points, noise)
        rise = trial_fit + prior_distance(trial, prior) - fit - prior_distance(phi, prior)
        if move == 0:
            rise += _proposal_distance(phi, mode, factor) - _proposal_distance(trial, mode, factor)
        if uniforms[move] < math.exp(-rise / 2):
            for i in range(PARAMETERS):
                phi[i] = trial[i]
            fit, accepted = trial_fit, accepted + 1
    return accepted, fit * variance


@kernel
def _proposal_distance(phi: Floats, mode: Floats, factor: Floats) -> float:
    """|Lᵀ·(φ − mode)|²."""
    total = 0.0
    for column in range(PARAMETERS):
        part = 0.0
        for row in range(column, PARAMETERS):
            part += factor[row, column] * (phi[row] - mode[row])
        total += part * part
    return total


def _maximise(first: Floats, second: Floats, count: int, covariance: Floats, guess: Floats) -> tuple[Floats, Floats]:
    """The M step, from the running means of φ and of φ·φᵀ."""
    mean = guess + _MEAN_COVARIANCE @ np.linalg.solve(_MEAN_COVARIANCE + covariance / count, first - guess)
    scatter = second - np.outer(first, first) + np.outer(first - mean, first - mean)
    return mean, (count * scatter + _USUAL_EFFECTS) / (count + 1)


def _mean_covariance(covariance: Floats, factors: Floats) -> Floats:
    """The inverse of the linearised model's information, so a term that no cell shows stays uncertain."""
    precision, information = np.linalg.inv(covariance), np.linalg.inv(_MEAN_COVARIANCE)
    for lower in np.tril(factors):
        information += precision - precision @ np.linalg.solve(lower @ lower.T, precision)
    return np.asarray(np.linalg.inv(information), dtype=float)


def _guess(points: Records, shape: float, bend: float) -> Floats:
    """A first term of 2% of the capacity at its largest, which changes by e^bend over the record."""
    last_cycle, log_start = points["cycle"][-1], math.log(points["capacity"].max())
    size = math.log(0.02) - (bend if shape == KNEE else 0.0)
    return np.array([size, math.log(bend / last_cycle), log_start, math.log(0.05 / last_cycle)])


def _climb(phi: Floats, shape: float, points: Records, variance: float, prior: Record, factor: Floats) -> None:
    for _ in range(200):
        if refine(phi, shape, points, (variance, 0.0, 0.0), prior, factor) < 1e-3:
            return


def _squares(phi: Floats, shape: float, points: Records) -> float:
    return misfit(phi, shape, points, (1.0, 0.0, 0.0))
