"""Trend-renewal process (Wang, Tseng, Lindqvist and Tsui), with the log-linear trend and the normal renewal law.

Capacities Z are the gaps of an event process with trend `λ(t) = a·e^(bt)`. With M the middle of a gap, `X = Z·λ(M)` are
independent with mean 1. Given b, the likelihood needs only `ΣZ·e^(bM)` and `ΣZ²·e^(2bM)`, which are power series in b
over running sums. So the whole history is refitted after every reading in constant time.

Skipped cycles move the event time on by their interpolated capacity, and add nothing to the likelihood.
"""

import math

import numpy as np

from bms_prog.estimators.crossing import crossings, student95
from bms_prog.estimators.recent import LINE, extend_line, recent_capacity
from bms_prog.estimators.track import (
    ENDED,
    LEAST_FADING_SHARE,
    LINE_READINGS,
    MIN_READINGS,
    MIN_VARIANCE,
    TRACK,
    UNKNOWN,
    Fade,
    Quantiles,
    advance,
    answer,
    doubt,
    note_error,
    recent_gain,
)
from bms_prog.kernels import Floats, Record, Records, kernel

_TERMS = 16  # they give the full fit's b to six digits
_MAX_EXPONENT = 1.6  # the series hold while |b|·T is under this, which is until capacity has fallen to a fifth
# A rise this many standard errors strong, over at least this many gaps, is the burn-in and is cut off.
_RISING, _RISING_GAPS = 3.0, 8
_NEWTON_STEPS, _NEWTON_TOLERANCE = 8, 1e-10  # from the last b, two or three steps reach that

_FIT = np.dtype(
    [
        ("n", "f8"),  # gaps
        ("T", "f8"),  # the event time, ΣZ
        ("T_sum", "f8"),
        ("last_gap", "f8"),
        ("a", "f8"),
        ("b", "f8"),
        ("variance", "f8"),  # σ², of X
        ("centre", "f8"),  # the mean and the variance of M, weighted by X
        ("spread", "f8"),
        ("sums", "f8", _TERMS),  # Σ Z·M^m/m!
        ("square_sums", "f8", _TERMS),  # Σ Z²·M^m/m!
    ]
)
STATE = np.dtype([("track", TRACK), ("line", LINE), ("fit", _FIT)])


@kernel
def update(states: Records, cycle: float, capacity_ah: float, rest_s: float) -> None:
    state = states[0]
    track, fit = state.track, state.fit
    step, Z = advance(track, cycle, capacity_ah)
    extend_line(state.line, track.age, Z, recent_gain(track))
    if fit.n >= _RISING_GAPS and fit.b < -_RISING * math.sqrt(_b_variance(fit)):
        _forget(fit)
    skipped = (step - 1) * (fit.last_gap + Z) / 2 if fit.n > 0 else 0.0
    M = fit.T + skipped + Z / 2
    if fit.n >= MIN_READINGS:
        note_error(track, 1 - Z * fit.a * math.exp(fit.b * M), fit.variance * (1 + _leverage(fit, M)))
    _add_gap(fit, Z, M)
    if fit.n >= LINE_READINGS:
        _refit(fit)


@kernel
def life(states: Records, eol_ah: float) -> Quantiles:
    """Expected capacity is 1/λ, and λ grows by b each cycle: the paper's E(Z) to within σ²/i²."""
    state = states[0]
    track, fit = state.track, state.fit
    if fit.n < max(MIN_READINGS, LEAST_FADING_SHARE * track.count):
        return UNKNOWN
    M, capacity, threshold = fit.T - fit.last_gap / 2, _capacity(state), eol_ah / track.scale_ah
    if capacity <= threshold:
        return ENDED
    if not 0 < fit.b * fit.T < _MAX_EXPONENT:
        return UNKNOWN
    variance = (
        fit.variance * _leverage(fit, M) / capacity**2,
        2 * _b_variance(fit) * (M - fit.centre) / capacity,
        _b_variance(fit),
    )
    return answer(track, crossings(1 / threshold - 1 / capacity, fit.b, variance, student95(fit.n - LINE_READINGS)))


@kernel
def fade(states: Records) -> Fade:
    """As 1/Z grows by b a cycle, Z falls by b·Z²."""
    state = states[0]
    if state.fit.n < MIN_READINGS:
        return UNKNOWN
    capacity = _capacity(state)
    per_b = capacity * capacity * state.track.scale_ah
    return capacity * state.track.scale_ah, state.fit.b * per_b, math.sqrt(_b_variance(state.fit)) * per_b


@kernel
def parameters(states: Records) -> tuple[float, float, float]:
    """a and b per Ah, and σ."""
    state = states[0]
    fit, scale_ah = state.fit, state.track.scale_ah
    return fit.a / scale_ah, fit.b / scale_ah, math.sqrt(fit.variance)


@kernel
def _capacity(state: Record) -> float:
    """1/λ in the last gap or, in doubt, the recent capacity."""
    fit = state.fit
    fitted = math.exp(-fit.b * (fit.T - fit.last_gap / 2)) / fit.a
    return float(fitted + doubt(state.track) * (recent_capacity(state.line, state.track.age) - fitted))


@kernel
def _forget(fit: Record) -> None:
    fit.n = fit.T = fit.T_sum = fit.a = fit.b = fit.variance = 0.0
    for m in range(_TERMS):
        fit.sums[m] = fit.square_sums[m] = 0.0


@kernel
def _add_gap(fit: Record, Z: float, M: float) -> None:
    fit.n += 1
    fit.last_gap, fit.T = Z, M + Z / 2
    fit.T_sum += fit.T
    term = Z
    for m in range(_TERMS):
        fit.sums[m] += term
        fit.square_sums[m] += term * Z
        term *= M / (m + 1)


@kernel
def _refit(fit: Record) -> None:
    """Newton's method on the profile likelihood's score, from the last b."""
    n, b, bound = fit.n, fit.b, _MAX_EXPONENT / fit.T
    for _ in range(_NEWTON_STEPS):
        total, centre, spread = _series(fit.sums, b)
        squares, square_centre, square_spread = _series(fit.square_sums, 2 * b)
        mean_square = n * squares / (total * total)
        variance = max(mean_square - 1, 0.0)
        slope = 2 * (square_centre - centre)
        score = mean_square * slope - 2 * variance * (fit.T_sum / n - centre)
        fit.a, fit.b, fit.centre, fit.spread = n / total, b, centre, spread
        fit.variance = variance * n / max(1.0, n - LINE_READINGS) + MIN_VARIANCE
        change = score / (mean_square * max(slope * slope + 4 * square_spread - 2 * spread, spread))
        if not abs(change) > _NEWTON_TOLERANCE * bound:
            break
        b = min(bound, max(-bound, b - change))


@kernel
def _series(sums: Floats, x: float) -> tuple[float, float, float]:
    """`Σw·e^(xM)` from the sums of `w·M^m/m!`, then the mean and variance of M under those weights."""
    value = first = second = 0.0
    for m in range(_TERMS - 1, -1, -1):
        second = second * x + 2 * first
        first = first * x + value
        value = value * x + sums[m]
    return value, first / value, second / value - (first / value) ** 2


@kernel
def _b_variance(fit: Record) -> float:
    return float(fit.variance / (fit.n * fit.spread))


@kernel
def _leverage(fit: Record, M: float) -> float:
    """The variance of the fitted log λ at an event time, over σ²."""
    return float((1 + (M - fit.centre) ** 2 / fit.spread) / fit.n)
