"""Dual extended Kalman filter with regeneration (Deng, Hsu and Li): `C' = α·C + β1·exp(−β2/rest) + noise`.

One filter tracks the capacity C. The other tracks θ = (α, β1, log β2), using dC/dθ carried from step to step (Wan and
Nelson 2001). The noise settings fix the gains; the size of the interval comes from the errors that the filter makes.
"""

import math

import numpy as np

from bms_prog.estimators.crossing import crossings, student95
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
    note_error,
)
from bms_prog.kernels import Record, Records, kernel

# With the first capacity as 1 and rests in hours. The paper gives none: see docs/methods.md for how they were chosen.
MEASUREMENT_SD = 0.005
PROCESS_SD = 0.002
_START = (1.0, 0.0, math.log(50.0))
_START_SD = (0.02, 0.02, 0.1)
# α walks by this many times the fade's variance while the age grows by a factor e, so memory grows with age.
_FORGETTING = 3.0
_LEAST_ALPHA, _MOST_ALPHA = 0.5, 1.1  # beyond any real cell, but they keep α^step finite
_SHORTEST_REST_S = 1.0  # a shorter one regains nothing
_HOUR_S = 3600

_ALPHA, _BETA1, _LOG_BETA2 = range(3)
_PARAMETERS = len(_START)

STATE = np.dtype(
    [
        ("track", TRACK),
        ("C", "f8"),
        ("P", "f8"),  # the variance of C
        ("theta", "f8", _PARAMETERS),
        ("P_theta", "f8", (_PARAMETERS, _PARAMETERS)),
        ("dC_dtheta", "f8", _PARAMETERS),
        ("squares", "f8"),  # of the innovations, each over its variance
        ("rested_sum", "f8"),  # of exp(−β2/rest)
        ("rested_squares", "f8"),
    ]
)

_Vector = tuple[float, float, float]


@kernel
def update(states: Records, cycle: float, capacity_ah: float, rest_s: float) -> None:
    state = states[0]
    step, z = advance(state.track, cycle, capacity_ah)
    if step == 0:
        state.C, state.P = z, MEASUREMENT_SD**2
        for i in range(_PARAMETERS):
            state.theta[i], state.P_theta[i, i] = _START[i], _START_SD[i] ** 2
        return
    alpha, beta1, beta2 = state.theta[_ALPHA], state.theta[_BETA1], math.exp(state.theta[_LOG_BETA2])
    exponent = beta2 * _HOUR_S / rest_s if rest_s > _SHORTEST_REST_S else math.inf
    rested = math.exp(-exponent)
    state.rested_sum += rested
    state.rested_squares += rested * rested
    state.P_theta[_ALPHA, _ALPHA] += _FORGETTING * step / state.track.age * _loss_variance(state, state.C) / state.C**2

    # Predict: C⁻ = α^step·C + β1·rested, P⁻ = α^(2·step)·P + step·Q, and H = dC⁻/dθ.
    decay = alpha**step
    predicted = decay * state.C + beta1 * rested
    P = decay * decay * state.P + step * PROCESS_SD**2
    H = (
        decay * (state.dC_dtheta[_ALPHA] + step * state.C / alpha),
        decay * state.dC_dtheta[_BETA1] + rested,
        decay * state.dC_dtheta[_LOG_BETA2] - (beta1 * rested * exponent if rested > 0 else 0.0),
    )

    # Correct θ by the innovation y, and then C by the part of y that θ did not explain. `kept` is 1 − K.
    y, noise = z - predicted, P + MEASUREMENT_SD**2
    S = _correct_theta(state, H, y, noise)
    kept = MEASUREMENT_SD**2 / noise
    state.C, state.P = z - kept * y * noise / S, kept * P
    for i in range(_PARAMETERS):
        state.dC_dtheta[i] = kept * H[i]
    state.squares += y * y / S
    note_error(state.track, -y, S * _noise_factor(state))


@kernel
def life(states: Records, eol_ah: float) -> Quantiles:
    """Future rests are like those seen. Capacity then falls in a straight line against `u = (1 − α^t)/(1 − α)`."""
    state = states[0]
    track = state.track
    if track.count < MIN_READINGS:
        return UNKNOWN
    margin, loss = state.C - eol_ah / track.scale_ah, _loss(state)
    if margin <= 0:
        return ENDED
    if not loss > 0:
        return UNKNOWN
    factor, rested, shrink = _noise_factor(state), state.rested_sum / track.age, 1 - state.theta[_ALPHA]
    rest_variance = state.theta[_BETA1] ** 2 * (state.rested_squares / track.age - rested * rested)
    variance = (
        factor * state.P,
        factor * PROCESS_SD**2 + rest_variance,
        factor * _loss_variance(state, state.C - margin / 2) + rest_variance / track.age,
    )
    median, p05, p95 = crossings(margin, loss, variance, student95(track.count - LINE_READINGS))
    return answer(track, (cycles_for(median, shrink), cycles_for(p05, shrink), cycles_for(p95, shrink)))


@kernel
def fade(states: Records) -> Fade:
    state = states[0]
    if state.track.count < MIN_READINGS:
        return UNKNOWN
    scale_ah, variance = state.track.scale_ah, _noise_factor(state) * _loss_variance(state, state.C)
    return state.C * scale_ah, _loss(state) * scale_ah, math.sqrt(variance) * scale_ah


@kernel
def parameters(states: Records) -> tuple[float, float, float]:
    """α, β1 in Ah and β2 in hours."""
    state = states[0]
    return state.theta[_ALPHA], state.theta[_BETA1] * state.track.scale_ah, math.exp(state.theta[_LOG_BETA2])


@kernel
def cycles_for(u: float, shrink: float) -> float:
    """The cycles that lose u times the present loss per cycle, when that loss shrinks by `1 − α` each cycle."""
    if shrink == 0:
        return u
    return math.log1p(-u * shrink) / math.log1p(-shrink) if u * shrink < 1 else math.inf


@kernel
def _correct_theta(state: Record, H: _Vector, y: float, noise: float) -> float:
    """With S = H·P·Hᵀ + noise and K = P·Hᵀ/S: θ += K·y and P −= K·S·Kᵀ. Gives S."""
    PH = _times_p_theta(state, H)
    S = _dot(H, PH) + noise
    for i in range(_PARAMETERS):
        state.theta[i] += PH[i] * y / S
        for j in range(_PARAMETERS):
            state.P_theta[i, j] -= PH[i] * PH[j] / S
    state.theta[_ALPHA] = min(_MOST_ALPHA, max(_LEAST_ALPHA, state.theta[_ALPHA]))
    return S


@kernel
def _loss(state: Record) -> float:
    """Per cycle: (1 − α)·C, less what the usual rest regains."""
    return float((1 - state.theta[_ALPHA]) * state.C - state.theta[_BETA1] * (state.rested_sum / state.track.age))


@kernel
def _loss_variance(state: Record, capacity: float) -> float:
    """Of the loss per cycle at a capacity. With even rests it is well known although α and β1 are not."""
    slopes = (capacity, state.rested_sum / state.track.age, 0.0)
    return _dot(slopes, _times_p_theta(state, slopes))


@kernel
def _noise_factor(state: Record) -> float:
    """The variance of the errors made, over what the noise settings expect."""
    return float(state.squares / max(1.0, state.track.count - LINE_READINGS) + MIN_VARIANCE)


@kernel
def _times_p_theta(state: Record, v: _Vector) -> _Vector:
    P = state.P_theta
    return (
        _dot((P[0, 0], P[0, 1], P[0, 2]), v),
        _dot((P[1, 0], P[1, 1], P[1, 2]), v),
        _dot((P[2, 0], P[2, 1], P[2, 2]), v),
    )


@kernel
def _dot(u: _Vector, v: _Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
