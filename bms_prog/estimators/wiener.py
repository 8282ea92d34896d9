"""Wiener process with recovery (Zhang et al. 2019): loss is `θt + σB(t) + Z`, with a fresh recovery Z at each reading.

Given the ratio σ²/σ1², a Kalman filter over the loss X and the drift θ is exact and σ1² has a closed form. One filter
runs for each of a few ratios, and they are averaged by their likelihood.
"""

import math

import numpy as np

from bms_prog.estimators.crossing import Variance, crossing, student95
from bms_prog.estimators.recent import LINE, extend_line, recent_fade
from bms_prog.estimators.track import (
    ENDED,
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
    usual_step,
)
from bms_prog.kernels import Record, Records, kernel

# Diffusion over one usual step, as a multiple of the recovery's variance: from a noisy line to a pure random walk.
_RATIOS = (0.001, 0.02, 0.15, 1.0, 20.0)
_FILTERS = len(_RATIOS)

_NEWTON_STEPS, _NEWTON_TOLERANCE = 4, 1e-3  # they give a life to a part in a thousand
_LEAST_NEWTON_SLOPE = 0.5  # the slope is near 1 at the root; this bounds a step from far away
_MILLS_ASYMPTOTE = 35  # a little further, exp(x²/2) overflows

_FILTER = np.dtype(
    [
        ("X", "f8"),
        ("theta", "f8"),
        # Their covariance, in units of σ1².
        ("P_xx", "f8"),
        ("P_xt", "f8"),
        ("P_tt", "f8"),
        ("squares", "f8"),  # Σ y²/S
        ("log_determinant", "f8"),  # Σ ln S
    ]
)
STATE = np.dtype([("track", TRACK), ("line", LINE), ("filters", _FILTER, _FILTERS)])


@kernel
def update(states: Records, cycle: float, capacity_ah: float, rest_s: float) -> None:
    state = states[0]
    track = state.track
    step, capacity = advance(track, cycle, capacity_ah)
    extend_line(state.line, track.age, capacity, recent_gain(track))
    if step == 0:
        return
    best, best_error, best_variance = -math.inf, 0.0, 0.0
    for i in range(_FILTERS):
        one, Q = state.filters[i], _RATIOS[i] * step / usual_step(track)
        if track.count == LINE_READINGS:
            _start(one, step, 1 - capacity, Q)
            continue
        likelihood, recovery_variance = _likelihood(one, max(1.0, track.count - 1 - LINE_READINGS))
        y, S = _filter(one, step, 1 - capacity, Q)
        if likelihood > best:
            best, best_error, best_variance = likelihood, y, S * recovery_variance
    note_error(track, best_error, best_variance)


@kernel
def life(states: Records, eol_ah: float) -> Quantiles:
    state = states[0]
    track = state.track
    if track.count < MIN_READINGS:
        return UNKNOWN
    loss, drift, diffusion, _, variance = posterior(state)
    margin = 1 - eol_ah / track.scale_ah - loss
    if margin <= 0:
        return ENDED
    drift += doubt(track) * (recent_fade(state.line) - drift)
    if not drift > 0:
        return UNKNOWN
    z = student95(track.count - LINE_READINGS)
    median = first_passage(margin, drift, diffusion, variance, 0.0)
    p05 = first_passage(margin, drift, diffusion, variance, -z)
    p95 = first_passage(margin, drift, diffusion, variance, z)
    return answer(track, (median, min(p05, median), p95))


@kernel
def fade(states: Records) -> Fade:
    state = states[0]
    if state.track.count < MIN_READINGS:
        return UNKNOWN
    loss, drift, _, _, variance = posterior(state)
    scale_ah = state.track.scale_ah
    return (1 - loss) * scale_ah, drift * scale_ah, math.sqrt(variance[2]) * scale_ah


@kernel
def parameters(states: Records) -> tuple[float, float, float]:
    """θ, σ and σ1, in Ah and cycles."""
    state = states[0]
    _, drift, diffusion, recovery, _ = posterior(state)
    scale_ah = state.track.scale_ah
    return drift * scale_ah, math.sqrt(diffusion) * scale_ah, math.sqrt(recovery) * scale_ah


@kernel
def posterior(state: Record) -> tuple[float, float, float, float, Variance]:
    """The present loss, θ, σ², σ1² and the variance of the loss ahead, averaged over the filters."""
    freedom = state.track.count - LINE_READINGS
    best = -math.inf
    for i in range(_FILTERS):
        best = max(best, _likelihood(state.filters[i], freedom)[0])
    total = loss = drift = diffusion = recovery = P_xx = P_xt = P_tt = 0.0
    for i in range(_FILTERS):
        one = state.filters[i]
        likelihood, recovery_variance = _likelihood(one, freedom)
        weight = math.exp(likelihood - best)
        total += weight
        loss += weight * one.X
        drift += weight * one.theta
        weight *= recovery_variance
        recovery += weight
        diffusion += weight * _RATIOS[i] / usual_step(state.track)
        P_xx += weight * one.P_xx
        P_xt += weight * one.P_xt
        P_tt += weight * one.P_tt
    variance = (P_xx / total, (2 * P_xt + diffusion) / total, P_tt / total)
    return loss / total, drift / total, diffusion / total, recovery / total, variance


@kernel
def first_passage(margin: float, drift: float, diffusion: float, variance: Variance, z: float) -> float:
    """The time at which the distribution of life reaches Φ(z).

    The paper's distribution is `Φ(a) + φ(a)·Φ(−b)/φ(b)`, where a is the standardised loss beyond the threshold and the
    second term counts paths that crossed and came back. Written so it cannot overflow. Newton's method finds a.
    """
    a = z
    for _ in range(_NEWTON_STEPS):
        t = crossing(margin, drift, variance, a)
        if t == 0 or t == math.inf:
            return t
        reflected = margin + drift * t + 2 * (drift * variance[0] + margin * t * variance[2]) / diffusion
        returned = mills_ratio(reflected / math.sqrt(variance[0] + t * (variance[1] + t * variance[2])))
        excess = mills_ratio(-a) + returned - mills_ratio(-z) * math.exp((a * a - z * z) / 2)
        change = excess / max(_LEAST_NEWTON_SLOPE, 1 - a * returned)
        a -= change
        if abs(change) < _NEWTON_TOLERANCE:
            break
    return crossing(margin, drift, variance, a)


@kernel
def mills_ratio(x: float) -> float:
    """Φ(−x)/φ(x)."""
    if x > _MILLS_ASYMPTOTE:
        return x / (x * x + 1)
    return math.sqrt(math.pi / 2) * math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2)


@kernel
def _start(one: Record, step: float, loss: float, Q: float) -> None:
    """Two readings fix X and θ, with no prior."""
    one.X, one.theta = loss, loss / step
    one.P_xx, one.P_xt, one.P_tt = 1.0, 1 / step, (2 + Q) / (step * step)


@kernel
def _filter(one: Record, step: float, loss: float, Q: float) -> tuple[float, float]:
    """One Kalman step, with F = [[1, step], [0, 1]], H = [1, 0] and R = 1. Gives the innovation and its variance."""
    P_xt = one.P_xt + step * one.P_tt
    P_xx = one.P_xx + step * (one.P_xt + P_xt) + Q
    y, S = loss - one.X - step * one.theta, P_xx + 1
    one.X = loss - y / S
    one.theta += y * P_xt / S
    one.P_xx, one.P_xt = P_xx / S, P_xt / S
    one.P_tt -= P_xt * P_xt / S
    one.squares += y * y / S
    one.log_determinant += math.log(S)
    return y, S


@kernel
def _likelihood(one: Record, freedom: float) -> tuple[float, float]:
    """A filter's log-likelihood at its best σ1², and that σ1²."""
    recovery_variance = one.squares / freedom + MIN_VARIANCE
    return -(one.log_determinant + freedom * math.log(recovery_variance)) / 2, recovery_variance
