"""Ossai's curve `Q(k) = P1·exp(−e^λ1·k) + P2·exp(−e^λ2·k)`, and its fit under a normal prior.

The curve has two shapes, told apart by a sign. SETTLING is the paper's: the first term is positive and dies away. In
KNEE it is negative and grows.

The parameters are φ = (size, λ1, log Q0, λ2). Q0 is P1 + P2, which data fix far better than either part. The size is
log(P1/P2) when settling and log(−P1/Q0) for a knee. So every φ is a falling curve, and a normal prior suits it.
"""

import math

import numpy as np

from bms_prog.kernels import Floats, Record, Records, kernel

SETTLING, KNEE = 1.0, -1.0
PARAMETERS = 4
SIZE, LAMBDA1, LOG_Q0, LAMBDA2 = range(PARAMETERS)

POINT = np.dtype([("cycle", "f8"), ("capacity", "f8"), ("readings", "f8")])
"""The mean of so many evenly spaced readings."""
NORMAL = np.dtype([("mean", "f8", PARAMETERS), ("precision", "f8", (PARAMETERS, PARAMETERS))])

_LARGEST_EXPONENT = 50.0  # far past any end of life, and far short of an overflow
_LARGEST_BEND = 1.0  # what a block's width adds to an exponent. That is a second-order term, and wrong beyond
_NEWTON_STEPS, _NEWTON_TOLERANCE = 50, 1e-7  # a tenth of a cycle in a million
_LONGEST_STEP = 1.0  # in φ, which holds logarithms: over a larger factor the linearised curve is no guide
_RETREATS, _RETREAT = 6, 3  # a step that makes the fit worse is cut by this factor, down to a few thousandths
_LEAST_PIVOT = 1e-14  # of its diagonal entry. A smaller one is rounding error

# The variance of one reading, the variance of misfit that averaging does not remove, and the cycles between readings.
Noise = tuple[float, float, float]
# The two terms' sizes P1 and P2, and their exponents per cycle.
Terms = tuple[float, float, float, float]


@kernel
def terms_of(phi: Floats, shape: float) -> Terms:
    start, size = math.exp(phi[LOG_Q0]), math.exp(phi[SIZE])
    p1 = start * (size / (1 + size) if shape == SETTLING else -size)
    return p1, -shape * math.exp(phi[LAMBDA1]), start - p1, -math.exp(phi[LAMBDA2])


@kernel
def gradient(terms: Terms, cycle: float, cycle_variance: float) -> tuple[float, float, float, float]:
    """dQ/dφ, for Q averaged over cycles of the given mean and variance. The entry for log Q0 is Q itself."""
    p1, rate1, p2, rate2 = terms
    first = math.exp(min(_LARGEST_EXPONENT, rate1 * cycle + min(_LARGEST_BEND, rate1 * rate1 * cycle_variance / 2)))
    second = math.exp(rate2 * cycle)
    p1_slope = p1 * p2 / (p1 + p2) if p1 > 0 else p1
    return (
        p1_slope * (first - second),
        p1 * first * rate1 * cycle,
        p1 * first + p2 * second,
        p2 * second * rate2 * cycle,
    )


@kernel
def capacity_at(terms: Terms, cycle: float) -> float:
    return gradient(terms, cycle, 0.0)[LOG_Q0]


@kernel
def cycle_at(terms: Terms, capacity: float) -> float:
    """The cycle at which the curve falls to a capacity; 0 if it starts below."""
    p1, rate1, p2, rate2 = terms
    if p1 + p2 <= capacity:
        return 0.0
    if capacity <= 0:
        return math.inf
    # Each term alone bounds the answer, on the side from which Newton's method closes in without overshooting.
    cycle = max(0.0, math.log(capacity / p2) / rate2)
    if p1 < 0:
        cycle = min(cycle, math.log((capacity - p2) / p1) / rate1)
    for _ in range(_NEWTON_STEPS):
        first, second = p1 * math.exp(rate1 * cycle), p2 * math.exp(rate2 * cycle)
        change = (first + second - capacity) / (first * rate1 + second * rate2)
        cycle -= change
        if not abs(change) > _NEWTON_TOLERANCE * cycle:
            break
    return cycle


@kernel
def refine(phi: Floats, shape: float, points: Records, noise: Noise, prior: Record, L: Floats) -> float:
    """One damped Gauss-Newton step of φ towards its posterior mode. Gives the fall in −2 log posterior.

    The lower triangle of `L` receives the Cholesky factor of the posterior precision.
    """
    step, trial = np.empty(PARAMETERS), np.empty(PARAMETERS)
    before = _normal_equations(phi, shape, points, noise, prior, L, step)
    cholesky(L)
    solve_lower(L, step)
    solve_upper(L, step)
    length = _LONGEST_STEP / max(_LONGEST_STEP, abs(step[0]), abs(step[1]), abs(step[2]), abs(step[3]))
    for _ in range(_RETREATS):
        for i in range(PARAMETERS):
            trial[i] = phi[i] + length * step[i]
        after = misfit(trial, shape, points, noise) + prior_distance(trial, prior)
        if after <= before:
            for i in range(PARAMETERS):
                phi[i] = trial[i]
            return before - after
        length /= _RETREAT
    return 0.0


@kernel
def misfit(phi: Floats, shape: float, points: Records, noise: Noise) -> float:
    """The sum of squared residuals, each over its variance."""
    terms, total = terms_of(phi, shape), 0.0
    for at in range(len(points)):
        residual, weight, _ = _residual(terms, points[at], noise)
        total += weight * residual * residual
    return total


@kernel
def prior_distance(phi: Floats, prior: Record) -> float:
    """The squared Mahalanobis distance of φ from the prior's mean."""
    total = 0.0
    for i in range(PARAMETERS):
        for j in range(PARAMETERS):
            total += (phi[i] - prior.mean[i]) * prior.precision[i, j] * (phi[j] - prior.mean[j])
    return total


@kernel
def cholesky(A: Floats) -> None:
    """Replace the lower triangle of a positive definite A by L, where L·Lᵀ = A."""
    for i in range(PARAMETERS):
        for j in range(i + 1):
            rest = whole = A[i, j]
            for k in range(j):
                rest -= A[i, k] * A[j, k]
            A[i, j] = math.sqrt(max(rest, _LEAST_PIVOT * whole)) if i == j else rest / A[j, j]


@kernel
def solve_lower(L: Floats, v: Floats) -> None:
    """Replace v by L⁻¹·v."""
    for i in range(PARAMETERS):
        for k in range(i):
            v[i] -= L[i, k] * v[k]
        v[i] /= L[i, i]


@kernel
def solve_upper(L: Floats, v: Floats) -> None:
    """Replace v by L⁻ᵀ·v."""
    for i in range(PARAMETERS - 1, -1, -1):
        for k in range(i + 1, PARAMETERS):
            v[i] -= L[k, i] * v[k]
        v[i] /= L[i, i]


@kernel
def _normal_equations(
    phi: Floats, shape: float, points: Records, noise: Noise, prior: Record, A: Floats, b: Floats
) -> float:
    """Fill in A = Ψ⁻¹ + Jᵀ·W·J and b = Ψ⁻¹·(mean − φ) + Jᵀ·W·residuals. Gives −2 log posterior at φ."""
    for i in range(PARAMETERS):
        b[i] = 0.0
        for j in range(PARAMETERS):
            A[i, j] = prior.precision[i, j]
            b[i] += A[i, j] * (prior.mean[j] - phi[j])
    terms, total = terms_of(phi, shape), prior_distance(phi, prior)
    for at in range(len(points)):
        residual, weight, J = _residual(terms, points[at], noise)
        total += weight * residual * residual
        for i in range(PARAMETERS):
            b[i] += weight * J[i] * residual
            for j in range(i + 1):
                A[i, j] += weight * J[i] * J[j]
    return total


@kernel
def _residual(terms: Terms, point: Record, noise: Noise) -> tuple[float, float, tuple[float, float, float, float]]:
    """A point's residual, its weight and the curve's gradient there."""
    n, (reading_variance, misfit_variance, spacing) = point.readings, noise
    # The variance of n evenly spaced cycles.
    J = gradient(terms, point.cycle, (n * n - 1) * spacing * spacing / 12)
    return point.capacity - J[LOG_Q0], n / (reading_variance + n * misfit_variance), J
