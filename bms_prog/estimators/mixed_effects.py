"""Nonlinear mixed effects (Ossai): a cell's double exponential, with the population as its prior.

The history is kept as a few block means. Each reading moves the parameters to their posterior mode from where they
were. Unlike an extended Kalman filter, this linearises the old readings afresh, so a knee is not judged by a guess made
before it showed.
"""

import math

import numpy as np

from bms_prog.estimators.blocks import BLOCKS, add_reading, fall_from_peak, points_of
from bms_prog.estimators.crossing import Z95
from bms_prog.estimators.double_exponential import (
    KNEE,
    LAMBDA1,
    LAMBDA2,
    LOG_Q0,
    NORMAL,
    PARAMETERS,
    Noise,
    capacity_at,
    cycle_at,
    gradient,
    misfit,
    refine,
    solve_lower,
    terms_of,
)
from bms_prog.estimators.prior import SIGNS, Prior, pack
from bms_prog.estimators.track import (
    ENDED,
    LINE_READINGS,
    LONGER_IF_SLOWING,
    MIN_READINGS,
    MIN_VARIANCE,
    REACH,
    TRACK,
    UNKNOWN,
    Fade,
    Quantiles,
    advance,
    distrust,
    doubt,
    note_error,
    recent_gain,
    usual_step,
    widen,
    within,
)
from bms_prog.kernels import Record, Records, kernel

# The default knows nothing of the time scale, which moves λ1 and λ2 together. It expects a knee, at some time.
BROAD_MEAN = np.array([-6.0, -4.2, 0.0, -8.4])
BROAD_COVARIANCE = np.array([[5.0, 0, 0, 0], [0, 9.5, 0, 8.5], [0, 0, 0.0002, 0], [0, 8.5, 0, 9.5]])
BROAD_MISFIT = 0.002
_BROAD_PRECISION = pack(BROAD_MEAN, BROAD_COVARIANCE)["precision"].copy()

_UNLIKE = 0.15  # a first reading this far from the population's curve is of another kind, or is numbered differently
_OFF_THE_CURVE = 0.35  # how far the bounds move, as the log of a factor, for a cell that does not keep to its curve
_LEAST_FALL = 0.001  # until a cell has fallen this far from its peak, only a population can give it a life,
_WELL_SEEN = 0.5  # and only within this share of the population's longest record
_POPULATION_REACH = 3  # times that record: the longest life that a population supports
_OFFSET_HASTE = 3  # the offset follows a cell this many times faster than the other running means
_MOST_STEPS, _SETTLED = 12, 0.05  # Gauss-Newton stops at a fall in −2 log posterior too small to matter
_SECOND_DIFFERENCE = 6  # its variance over that of one reading, whatever the trend

STATE = np.dtype(
    [
        ("track", TRACK),
        # The population, as in `Prior`. The default has no last cycle.
        ("shape", "f8"),
        ("reference_ah", "f8"),
        ("misfit", "f8"),
        ("last_cycle", "f8"),
        ("prior", NORMAL),
        # The cell.
        ("phi", "f8", PARAMETERS),
        ("L", "f8", (PARAMETERS, PARAMETERS)),  # L·Lᵀ is φ's posterior precision
        ("last_capacity", "f8"),
        ("last_slope", "f8"),
        ("roughness", "f8"),  # the sum of the readings' variances, as their second differences show them
        ("excess", "f8"),  # of the last fit's squared residuals over what was expected
        ("offset", "f8"),  # of the latest readings from the curve
        ("blocks", BLOCKS),
    ]
)


def set_prior(states: Records, prior: Prior) -> None:
    """Use a fitted population in place of the broad default. Call it before the first update."""
    state = states[0]
    state["shape"], state["reference_ah"] = SIGNS[prior.shape], prior.reference_ah
    state["misfit"], state["last_cycle"] = prior.misfit, prior.last_cycle
    state["prior"] = pack(np.array(prior.mean), np.array(prior.covariance))


@kernel
def update(states: Records, cycle: float, capacity_ah: float, rest_s: float) -> None:
    state = states[0]
    track = state.track
    step, _ = advance(track, cycle, capacity_ah)
    if step == 0:
        _choose_prior(state, cycle, capacity_ah)
    now, capacity = _present(state), capacity_ah / state.reference_ah
    _note_noise(state, step, capacity)
    add_reading(state.blocks, now, capacity)
    if track.count < MIN_READINGS:
        return
    points, noise = points_of(state.blocks), _noise(state)
    note_error(track, capacity_at(terms_of(state.phi, state.shape), now) - capacity, noise[0])
    for _ in range(_MOST_STEPS):
        if refine(state.phi, state.shape, points, noise, state.prior, state.L) < _SETTLED:
            break
    freedom = len(points) - LINE_READINGS
    state.excess = max(1.0, state.excess) * misfit(state.phi, state.shape, points, noise) / freedom
    offset = capacity - capacity_at(terms_of(state.phi, state.shape), now)
    state.offset += min(1.0, _OFFSET_HASTE * recent_gain(track)) * (offset - state.offset)


@kernel
def life(states: Records, eol_ah: float) -> Quantiles:
    """The interval comes from the posterior of the parameters, by the delta method on the log of life."""
    state = states[0]
    track = state.track
    if track.count < MIN_READINGS:
        return UNKNOWN
    terms = terms_of(state.phi, state.shape)
    # A cell that has left its curve is taken to run on beside it.
    end, now = cycle_at(terms, eol_ah / state.reference_ah - doubt(track) * state.offset), _present(state)
    if end <= now:
        return ENDED
    if now > _WELL_SEEN * state.last_cycle and fall_from_peak(state.blocks) <= _LEAST_FALL:
        return UNKNOWN
    # Raising both λ together is the same as raising ln(cycle).
    slopes, scaled = gradient(terms, end, 0.0), np.empty(PARAMETERS)
    for i in range(PARAMETERS):
        scaled[i] = slopes[i] / (slopes[LAMBDA1] + slopes[LAMBDA2])
    solve_lower(state.L, scaled)
    left, spread = end - now, Z95 * math.sqrt(scaled[0] ** 2 + scaled[1] ** 2 + scaled[2] ** 2 + scaled[3] ** 2)
    # Downwards the spread acts on what is left, since the end cannot come before now.
    quantiles = (left, left * math.exp(-spread * end / left), end * math.exp(spread) - now)
    # The default expects a knee, so a cell that defies it is one that lasts longer.
    longer = _OFF_THE_CURVE if state.last_cycle > 0 else LONGER_IF_SLOWING
    quantiles = widen(quantiles, distrust(track) * _OFF_THE_CURVE, distrust(track) * longer)
    return within(quantiles, max(REACH * track.age, _POPULATION_REACH * state.last_cycle))


@kernel
def fade(states: Records) -> Fade:
    """The curve's slope, with no error of its own: the fit is far surer of it than the curve deserves."""
    state = states[0]
    if state.track.count < MIN_READINGS:
        return UNKNOWN
    now = _present(state)
    slopes = gradient(terms_of(state.phi, state.shape), now, 0.0)
    capacity = slopes[LOG_Q0] + doubt(state.track) * state.offset
    return capacity * state.reference_ah, -(slopes[LAMBDA1] + slopes[LAMBDA2]) / now * state.reference_ah, 0.0


@kernel
def parameters(states: Records) -> tuple[float, float, float, float]:
    """(size, λ1, log Q0, λ2)."""
    state = states[0]
    return state.phi[0], state.phi[1], state.phi[2], state.phi[3]


@kernel
def _present(state: Record) -> float:
    """A fitted population goes by cycle number, so a cell may join in mid-life. The default goes by age."""
    return float(state.track.age + (state.track.first_cycle if state.last_cycle > 0 else 0.0))


@kernel
def _choose_prior(state: Record, cycle: float, capacity_ah: float) -> None:
    prior = state.prior
    expected = capacity_at(terms_of(prior.mean, state.shape), cycle)
    if not (cycle < state.last_cycle and abs(capacity_ah / state.reference_ah - expected) < _UNLIKE):
        state.shape, state.reference_ah, state.misfit, state.last_cycle = KNEE, capacity_ah, BROAD_MISFIT, 0.0
        for i in range(PARAMETERS):
            prior.mean[i] = BROAD_MEAN[i]
            for j in range(PARAMETERS):
                prior.precision[i, j] = _BROAD_PRECISION[i, j]
    for i in range(PARAMETERS):
        state.phi[i] = prior.mean[i]


@kernel
def _noise(state: Record) -> Noise:
    track, excess = state.track, max(1.0, state.excess)
    reading_variance = state.roughness / (track.count - LINE_READINGS) + MIN_VARIANCE
    # Misfit changes slowly over a life, so the blocks of a young record mostly share theirs.
    misfit_variance = state.misfit**2 * max(1.0, state.last_cycle / track.age)
    return excess * reading_variance, excess * misfit_variance, usual_step(track)


@kernel
def _note_noise(state: Record, step: float, capacity: float) -> None:
    if state.track.count > LINE_READINGS:
        state.roughness += (capacity - state.last_capacity - step * state.last_slope) ** 2 / _SECOND_DIFFERENCE
    if step > 0:
        state.last_slope = (capacity - state.last_capacity) / step
    state.last_capacity = capacity
