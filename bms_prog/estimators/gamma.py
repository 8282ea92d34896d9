"""Gamma process (Lin and Chung 2019): loss grows by independent `Gamma(shape α·τ, scale β)` steps.

A gamma process never falls, so it is fitted to the greatest loss so far: a reading that regained capacity is pooled
with those after it until the loss passes that mark. The mean distance of readings from the mark is taken as noise.
α and β follow from the running mean and variance of the pooled steps.
"""

import math

import numpy as np

from bms_prog.estimators.crossing import LEAST_FREEDOM, student95
from bms_prog.estimators.recent import LINE, extend_line, recent_fade
from bms_prog.estimators.track import (
    ENDED,
    LEAST_FADING_SHARE,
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
    widen,
)
from bms_prog.kernels import Record, Records, kernel

_LEAST_STEPS = 2  # for a variance
_LEAST_LOSS = 2  # slacks. Noise alone moves the mark by about one
_PASSING_RISE = 2  # readings. So short a rise never starts the process afresh
_HALF_KURTOSIS = 3  # a gamma step of shape s has an excess kurtosis of 6/s
# The secants' first step and tolerance in ln s, and the series' last term: ample for a part in a thousand.
_SECANT_STEPS, _FIRST_SECANT, _SECANT_TOLERANCE, _LAST_TERM = 20, 0.1, 1e-5, 1e-8

STATE = np.dtype(
    [
        ("track", TRACK),
        ("line", LINE),
        ("start_age", "f8"),  # of the process, after any early rise
        ("start_loss", "f8"),
        ("mark_age", "f8"),
        ("mark_loss", "f8"),
        ("slack", "f8"),  # the recent mean distance of a reading from the mark
        ("steps", "f8"),
        ("squares", "f8"),  # of the steps about their mean, per cycle
    ]
)


@kernel
def update(states: Records, cycle: float, capacity_ah: float, rest_s: float) -> None:
    state = states[0]
    step, capacity = advance(state.track, cycle, capacity_ah)
    age, loss, gain = state.track.age, 1 - capacity, recent_gain(state.track)
    extend_line(state.line, age, capacity, gain)
    if step == 0:
        return
    state.slack += gain * (max(0.0, state.mark_loss - loss) - state.slack)
    if loss >= state.mark_loss:
        _add_step(state, age - state.mark_age, loss - state.mark_loss)
        state.mark_age, state.mark_loss = age, loss
    elif age - state.mark_age > state.mark_age - state.start_age + _PASSING_RISE * step:
        # The rise has outlasted all the fade before it: the process has yet to begin.
        state.start_age = state.mark_age = age
        state.start_loss = state.mark_loss = loss
        state.steps = state.squares = 0.0


@kernel
def life(states: Records, eol_ah: float) -> Quantiles:
    state = states[0]
    track = state.track
    if track.count < MIN_READINGS:
        return UNKNOWN
    margin = 1 - eol_ah / track.scale_ah - (state.mark_loss - state.slack)
    if margin <= 0:
        return ENDED
    if not _has_faded(state):
        return UNKNOWN
    alpha, beta = _alpha_and_beta(state)
    rate, span = alpha * beta, track.age - state.start_age
    rate_error = _rate_error(state) / rate
    # Skewed steps tell less about their variance than normal ones would.
    z = student95(max(LEAST_FREEDOM, (state.steps - 1) / (1 + _HALF_KURTOSIS * state.steps / (alpha * span))))
    alpha += doubt(track) * (recent_fade(state.line) - rate) / beta
    if not alpha > 0:
        return UNKNOWN
    x = margin / beta
    known = (passage_shape(x, 0.0) / alpha, passage_shape(x, -z) / alpha, passage_shape(x, z) / alpha)
    return answer(track, widen(known, z * rate_error, z * rate_error))


@kernel
def fade(states: Records) -> Fade:
    state = states[0]
    if state.steps < _LEAST_STEPS:
        return UNKNOWN
    (alpha, beta), scale_ah = _alpha_and_beta(state), state.track.scale_ah
    return (1 - state.mark_loss + state.slack) * scale_ah, alpha * beta * scale_ah, _rate_error(state) * scale_ah


@kernel
def parameters(states: Records) -> tuple[float, float]:
    """α per cycle, and β in Ah."""
    state = states[0]
    alpha, beta = _alpha_and_beta(state)
    return alpha, beta * state.track.scale_ah


@kernel
def passage_shape(x: float, z: float) -> float:
    """The s at which `Γ(s, x)/Γ(s)` is Φ(z). Life to a further loss of β·x has the quantile s/α."""
    if x > 4 + 2 * z * z:
        # The asymptotic inverse, good to a part in a thousand here and ever better beyond.
        root = math.sqrt(x)
        return x + z * root + (z * z + 2) / 6 - z * (z * z + 2) / (72 * root) + (3 * z**4 + 7 * z * z - 16) / (810 * x)
    # Secants, on scales that make the curve nearly straight.
    target = math.log(-math.log(math.erfc(z / math.sqrt(2)) / 2))
    log_s, change = math.log(x + 0.5), _FIRST_SECANT
    miss = math.log(-log_lower_tail(math.exp(log_s), x)) - target
    for _ in range(_SECANT_STEPS):
        log_s += change
        before, miss = miss, math.log(-log_lower_tail(math.exp(log_s), x)) - target
        change *= miss / (before - miss)
        if abs(change) < _SECANT_TOLERANCE:
            break
    return math.exp(log_s + change)


@kernel
def log_lower_tail(s: float, x: float) -> float:
    """log(γ(s, x)/Γ(s)), by its series."""
    term = total = 1.0
    k = s
    while term > _LAST_TERM * total:
        k += 1
        term *= x / k
        total += term
    return s * math.log(x) - x - math.lgamma(s + 1) + math.log(total)


@kernel
def _has_faded(state: Record) -> bool:
    """Whether the loss has gone on for long enough, and further than noise alone would move the mark."""
    age, loss = state.track.age, state.mark_loss - state.start_loss
    has_lasted = age - state.start_age >= LEAST_FADING_SHARE * age
    return bool(has_lasted and state.steps >= _LEAST_STEPS and loss > _LEAST_LOSS * state.slack)


@kernel
def _alpha_and_beta(state: Record) -> tuple[float, float]:
    """From the loss's mean α·β and variance α·β² per cycle, as shares of the first capacity."""
    rate = (state.mark_loss - state.slack - state.start_loss) / (state.track.age - state.start_age)
    variance = state.squares / (state.steps - 1) + MIN_VARIANCE
    return rate * rate / variance, variance / rate


@kernel
def _rate_error(state: Record) -> float:
    """The standard error of α·β: from the steps, and from the noise at either end."""
    (alpha, beta), span = _alpha_and_beta(state), state.track.age - state.start_age
    return math.sqrt(alpha * beta * beta / span + 2 * (state.slack / span) ** 2)


@kernel
def _add_step(state: Record, cycles: float, loss: float) -> None:
    """Welford's update, for steps of unequal length."""
    span = state.mark_age - state.start_age
    if span > 0:
        error = loss - cycles * (state.mark_loss - state.start_loss) / span
        spread = cycles * (1 + cycles / span)
        state.squares += error * error / spread
        note_error(state.track, error, spread * state.squares / state.steps)
    state.steps += 1
