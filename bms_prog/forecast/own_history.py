"""A cell's life from the shape of its own history.

The first guess is a straight line at the cell's usual pace. A fitted network corrects it, for a knee that may come or
a fade that slows, and gives the interval. It sees ratios and the cell's age. It sees no chemistry or capacity, nor
the spacing of the readings, which says how a lab keeps its records and nothing of the cell.
"""

import math
from typing import NamedTuple

import numpy as np

from bms_prog.forecast import network
from bms_prog.forecast.trend import LATEST, LONG, MIDDLE, RECENT, WHOLE
from bms_prog.kernels import Boxed, Record, Records, kernel

NETWORK = network.layout(inputs=13, hidden=40, outputs=3)
SHIFT, LOG_BELOW, LOG_ABOVE = range(3)

# Floors, which keep the inputs finite for a cell that is flat, free of noise or at its threshold.
LEAST_PACE = 0.02
LEAST_NOISE = 0.003  # of the loss at the usual pace
LEAST_MARGIN = 1e-4  # of the threshold
LEAST_MARGIN_IN_NOISE = 0.3
ENOUGH_READINGS = 300  # more say no more about the shape
LOSS_UNIT = 0.02  # of the level

CLEAR_FADE = 2.0  # times the noise
LEAST_FADE = 1e-4  # of the level
BREAK_IN_CYCLES = 20
BREAK_IN_ECHO = 60  # cycles, for which the quick first loss still sways every window
BREAK_IN_LOSS = 0.5  # of the margin that is left

SLOWEST_POWER = 0.5  # loss by growth of the anode's film goes with the square root of time
SLOWING_ALLOWANCE = 1.25  # a window's rate lags behind the fade, and so shows too little of its slowing
UNSEEN_SLOWING = 1.0  # over the readings. Two of them show no slowing, however much there is
BENDING = 0.15  # a fade that has become this much faster is bending, and will not go on as it was
CONTINUATION_ROOM = 1.05  # so that the interval holds the continuation, and does not end at it
FURTHEST_CONTINUATION = 100.0  # spans; beyond it, no upper end is given


class OwnHistory(NamedTuple):
    """What a cell's present snapshot says by itself."""

    left: tuple[float, float, float]
    continuation: float
    is_fading: bool
    is_half_worn: bool
    span: float
    spacing: float
    readings: float
    total_fade: float


@kernel
def review(fitted: Boxed, heads: Records, trails: Records, row: int, eol_ah: float) -> OwnHistory:
    now = trails[row, heads[row].length - 1]
    left, further = life(fitted, now, eol_ah), continuation(now, eol_ah)
    is_half_worn = bool(now.loss_ah >= now.level_ah - eol_ah)
    return OwnHistory(left, further, is_fading(now), is_half_worn, now.span, now.spacing, now.readings, now.total_fade)


@kernel
def describe(now: Record, eol_ah: float) -> tuple[float, tuple[float, ...]]:
    """The first guess, as ln(cycles left / span), and the network's inputs."""
    level_ah = max(now.level_ah, eol_ah)
    margin_ah = max(level_ah - eol_ah, LEAST_MARGIN_IN_NOISE * now.noise_ah, LEAST_MARGIN * eol_ah)
    # A pace of 1 uses up the margin in as many cycles as the cell has run.
    rates, to_pace = now.fade_rates, now.span / margin_ah
    squares = 0.0
    for window in range(RECENT, WHOLE + 1):
        squares += (rates[window] * to_pace) ** 2
    pace = math.sqrt(squares / (WHOLE + 1 - RECENT)) + LEAST_PACE
    usual_loss_ah = pace * margin_ah
    usual_rate = usual_loss_ah / now.span
    return -math.log(pace), (
        _squash(rates[LATEST] / usual_rate),
        _squash(rates[RECENT] / usual_rate),
        _squash(rates[MIDDLE] / usual_rate),
        _squash(rates[LONG] / usual_rate),
        _squash(rates[WHOLE] / usual_rate),
        _squash(now.loss_ah / usual_loss_ah),
        math.log(pace),
        math.log(now.noise_ah / usual_loss_ah + LEAST_NOISE),
        math.asinh(now.loss_ah / level_ah / LOSS_UNIT),
        margin_ah / level_ah,
        math.log(1 / now.readings + 1 / ENOUGH_READINGS),
        1 / now.readings,
        np.float64(now.log_span),
    )


@kernel
def life(fitted: Boxed, now: Record, eol_ah: float) -> tuple[float, float, float]:
    """The median, p05 and p95 of the cycles from this snapshot until capacity crosses `eol_ah`."""
    guess, inputs = describe(now, eol_ah)
    hidden = network.activate(fitted[0].own_history, inputs)
    median = now.span * math.exp(guess + network.output(fitted[0].own_history, hidden, SHIFT))
    below = math.exp(network.output(fitted[0].own_history, hidden, LOG_BELOW))
    above = math.exp(network.output(fitted[0].own_history, hidden, LOG_ABOVE))
    return median, median * math.exp(-below), median * math.exp(above)


@kernel
def is_fading(now: Record) -> bool:
    """Whether one of the longer windows shows a loss above the noise. Half as long a window is twice as noisy."""
    rate = max(now.fade_rates[MIDDLE] / 4, now.fade_rates[LONG] / 2, now.fade_rates[WHOLE])
    return bool(rate * now.span > max(CLEAR_FADE * now.noise_ah, LEAST_FADE * now.level_ah))


@kernel
def is_breaking_in(now: Record, eol_ah: float, cycles: int) -> bool:
    """Whether what the cell has lost may be no more than the quick loss of its first cycles."""
    is_young = now.readings < cycles and now.spacing < 2
    return bool(is_young and now.loss_ah < BREAK_IN_LOSS * (now.level_ah - eol_ah))


@kernel
def continuation(now: Record, eol_ah: float) -> float:
    """The cycles left if the loss goes on as the power of time that it has followed so far.

    Most cells bend in the end, and the network expects that. This is the life that its interval must still reach.
    """
    rate, margin_ah = min(now.fade_rates[MIDDLE], now.fade_rates[LONG]), now.level_ah - eol_ah
    if not is_fading(now):
        return math.inf
    if is_breaking_in(now, eol_ah, BREAK_IN_ECHO):
        loss_ah = min(now.loss_ah, abs(now.fade_rates[WHOLE]) * now.span)
        spans = (CONTINUATION_ROOM + margin_ah / loss_ah) ** (1 / SLOWEST_POWER)
        return float(spans * now.span) if spans < FURTHEST_CONTINUATION else math.inf
    if min(rate, margin_ah, now.loss_ah) <= 0:
        return 0.0
    power = rate * now.span / max(now.loss_ah, LEAST_FADE * now.level_ah) - UNSEEN_SLOWING / now.readings
    if power < 1:
        power = max(1 - SLOWING_ALLOWANCE * (1 - power), SLOWEST_POWER)
        spans = CONTINUATION_ROOM * ((1 + margin_ah / now.loss_ah) ** (1 / power) - 1)
    else:
        spans = CONTINUATION_ROOM * margin_ah / (rate * now.span) * math.exp(-(((power - 1) / BENDING) ** 4))
    return float(spans * now.span) if spans < FURTHEST_CONTINUATION else math.inf


@kernel
def _squash(ratio: float) -> float:
    """Nearly the ratio itself up to 1, and never beyond 2."""
    return ratio / math.sqrt(1 + ratio * ratio / 4)
