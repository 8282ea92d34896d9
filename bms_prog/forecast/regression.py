"""Gaussian-process regression that finds out, from the teachers alone, which signals tell.

Two cells' lives covary by a constant for the type, by the product of their traits and clues, and by a term that falls
with their distance. The scale of all that has an inverse-gamma prior and is integrated out. The weight of each signal
and the noise are searched one after another, and every setting tried counts by its marginal likelihood.

In each matrix the asking cell comes last, and only the upper triangle is filled.
"""

import math

import numpy as np

from bms_prog.forecast.elimination import columns, eliminate
from bms_prog.forecast.signals import FIRST_CONDITION, SCALARS
from bms_prog.kernels import Floats, kernel

# Variances, relative to that of the term that falls with distance.
TYPE_VARIANCE = 10.0
NOISES = (0.01, 0.07, 0.5, 4.0)
FALL_OFF = 1.0  # that term has halved at a squared distance of 1
SHARED_DOUBT = 0.5  # the share of its variance that an unfinished cell's forecast has in common with the others'

WEAK, STRONG = 0.25, 1.0  # a signal's weight, beside the traits' 1
SURPRISE = 1.5  # ln of the prior odds against a measured signal telling, and against a condition not telling
PRIOR_CELLS = 3.0  # the usual scale counts as much as so many teachers

# Beliefs: the best setting's log posterior, and sums over all settings weighted by their posterior against that one.
BEST, TOTAL, MEAN, SQUARE = range(4)
Problem = tuple[Floats, Floats, Floats, float, Floats]
"""The cells' products, the teachers' lives and doubts, the usual scale, and room to work in."""


@kernel
def predict(
    traits: Floats, clues: Floats, lives: Floats, doubts: Floats, usual: float
) -> tuple[float, float, float, Floats]:
    """The mean and standard deviation of the asking cell's life, and two squared distances from that cell: the
    nearest teacher's by traits and conditions, and each teacher's by all that was found to tell.

    `traits` are by teacher, less the asking cell's. `clues` are by signal, clue and cell. `usual` is the prior scale.
    """
    cells = len(lives) + 1
    products = np.zeros((cells, cells))
    for i in range(cells - 1):
        for j in range(i, cells - 1):
            for trait in range(traits.shape[1]):
                products[i, j] += traits[i, trait] * traits[j, trait]
    for signal in range(FIRST_CONDITION, SCALARS):
        _add_clues(products, clues[signal], WEAK)
    nearest = math.inf
    for i in range(cells - 1):
        nearest = min(nearest, products[i, i])
    problem = products, lives, doubts, usual, np.empty((cells, cells + 1))

    beliefs, noise, log_prior = np.zeros(4), math.nan, 0.0
    beliefs[BEST] = -math.inf
    for other in NOISES:
        noise = other if _try(problem, other, log_prior, beliefs) else noise
    for signal in range(len(clues) - 1, -1, -1):  # from the curve, which tells most
        if math.isnan(clues[signal, 0, -1]) and math.isnan(clues[signal, 1, -1]):
            continue
        first = weight = chosen = WEAK if FIRST_CONDITION <= signal < SCALARS else 0.0
        for other in WEAK - first, STRONG:
            _add_clues(products, clues[signal], other - weight)
            weight, chosen = other, other if _try(problem, noise, log_prior - SURPRISE, beliefs) else chosen
        _add_clues(products, clues[signal], chosen - weight)
        log_prior -= SURPRISE * (chosen != first)
    for other in NOISES:  # signals that tell leave less noise
        if log_prior < 0 and other < noise:
            _try(problem, other, log_prior, beliefs)

    mean, distances = beliefs[MEAN] / beliefs[TOTAL], np.empty(cells - 1)
    for i in range(cells - 1):
        distances[i] = products[i, i]
    return mean, math.sqrt(beliefs[SQUARE] / beliefs[TOTAL] - mean**2), nearest, distances


@kernel
def _try(problem: Problem, noise: float, log_prior: float, beliefs: Floats) -> bool:
    """Add one setting to the beliefs, and say whether it is the best so far."""
    log_evidence, mean, variance = _solve(problem, noise)
    lead = log_prior + log_evidence - beliefs[BEST]
    old, new = math.exp(min(-lead, 0.0)), math.exp(min(lead, 0.0))
    beliefs[BEST] = max(beliefs[BEST], log_prior + log_evidence)
    beliefs[TOTAL] = old * beliefs[TOTAL] + new
    beliefs[MEAN] = old * beliefs[MEAN] + new * mean
    beliefs[SQUARE] = old * beliefs[SQUARE] + new * (variance + mean**2)
    return bool(lead > 0)


@kernel
def _add_clues(products: Floats, clues: Floats, weight: float) -> None:
    """A teacher that lacks a clue is taken to be average in it, give or take the fleet's spread."""
    cells = len(products)
    apart = np.empty(cells)
    for clue in clues:
        if math.isnan(clue[-1]) or weight == 0:
            continue
        for i in range(cells):
            apart[i] = (0.0 if math.isnan(clue[i]) else clue[i]) - clue[-1]
            products[i, i] += weight * math.isnan(clue[i])
        for i in range(cells):
            own = weight * apart[i]
            for j in columns(i, cells):
                products[i, j] += own * apart[j]


@kernel
def _solve(problem: Problem, noise: float) -> tuple[float, float, float]:
    """One setting's log evidence, and the mean and variance that it predicts."""
    products, lives, doubts, usual, work = problem
    n = len(lives)
    usual /= 1 + noise
    squares, unsure = np.zeros(n + 1), np.zeros(n + 1)
    for i in range(n):
        squares[i], unsure[i] = products[i, i], doubts[i] / math.sqrt(usual)
    for i in range(n + 1):
        square, shared = squares[i], SHARED_DOUBT * unsure[i]
        for j in columns(i, n + 1):
            nearness = 1 / (1 + FALL_OFF * (square + squares[j] - 2 * products[i, j]))
            work[i, j] = TYPE_VARIANCE + products[i, j] + nearness + shared * unsure[j]
        work[i, i] += noise + (1 - SHARED_DOUBT) * unsure[i] ** 2
        work[i, n + 1] = lives[i] if i < n else 0.0
    # Eliminating the teachers leaves the asking cell's variance, and minus its mean, in the last row.
    eliminate(work)
    misfit = log_determinant = 0.0
    for k in range(n):
        misfit += work[k, n + 1] ** 2 / work[k, k]
        log_determinant += math.log(work[k, k])
    scatter, freedom = PRIOR_CELLS * usual + misfit, PRIOR_CELLS + n
    log_evidence = (PRIOR_CELLS * math.log(usual) - freedom * math.log(scatter) - log_determinant) / 2
    return log_evidence, -work[n, n + 1], work[n, n] * scatter / freedom
