"""Fit the own-history network, by quantile loss over all of life and several thresholds."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bms_prog.forecast import own_history
from bms_prog.forecast.own_history import LOG_ABOVE, LOG_BELOW, NETWORK, SHIFT
from bms_prog.kernels import Floats, Record, Records, kernel
from bms_prog.training.descent import fit_network, forward, quantile_slopes, standardised
from bms_prog.training.histories import Curve

THRESHOLDS = {0.9: 0.4, 0.85: 0.7, 0.7: 0.5}  # as shares of the rating, and how much each counts
OWN_WORTH = 2.0  # of a cell's own threshold
LEAST_SHARE = 0.01  # of a life, for which an early snapshot counts at least
EXAMPLES, STEPS, DECAY = 200_000, 8000, 5e-5
FITS, COPYING_STEPS, COPYING_DECAY = 5, 16_000, 1e-6
NEAR_END_WEIGHT = 0.15  # of an error in the last cycles. One far from the end costs more cycles, and counts 1

QUESTION = np.dtype([("inputs", "f8", NETWORK["input_means"].shape), ("guess", "f8"), ("left", "f8"), ("weight", "f8")])


def ask(curves: Iterable[Curve]) -> Records:
    """At every snapshot before each threshold. `left` is ln(cycles left / span), and the weights sum to 1."""
    found = []
    for curve in curves:
        traced = curve.trace(min(THRESHOLDS))
        for threshold, worth in (THRESHOLDS | {curve.threshold: OWN_WORTH}).items():
            if (crossing := curve.crossing(threshold)) is not None:
                found.append(_ask_one(traced.snapshots, threshold, crossing - traced.head["origin"], worth))
    questions = np.frombuffer(bytearray().join(part.tobytes() for part in found), QUESTION)
    questions["weight"] /= questions["weight"].sum()
    return questions


@kernel
def _ask_one(snapshots: Records, threshold: float, end: float, worth: float) -> Records:
    """Each snapshot counts for the share of the life until the next one."""
    count = 0
    while count < len(snapshots) and snapshots[count].span < end:
        count += 1
    questions = np.empty(count, QUESTION)
    for at in range(count):
        question, span = questions[at], snapshots[at].span
        question.guess, inputs = own_history.describe(snapshots[at], threshold)
        for index in range(len(inputs)):
            question.inputs[index] = inputs[index]
        stood = (snapshots[at + 1].span if at + 1 < count else end) - span
        question.left, question.weight = math.log(end / span - 1), worth * max(stood / end, LEAST_SHARE)
    return questions


def fit(network: Record, shares: list[tuple[Records, float]], random: Generator) -> None:
    """Each lot of questions makes up its share. Fits differ by chance, so the network copies the mean of several."""
    inputs = _draw(shares, random)["inputs"]
    wanted = np.zeros((len(inputs), len(network["output_biases"])))
    for _ in range(FITS):
        _fit_once(network, _draw(shares, random), random)
        wanted += forward(network, standardised(network, inputs))[1] / FITS
    fit_network(network, inputs, lambda outputs, batch: outputs - wanted[batch], COPYING_STEPS, COPYING_DECAY, random)


def _draw(shares: list[tuple[Records, float]], random: Generator) -> Records:
    return np.concatenate([random.choice(lot, round(share * EXAMPLES), p=lot["weight"]) for lot, share in shares])


def _fit_once(network: Record, drawn: Records, random: Generator) -> None:
    guesses, lefts = drawn["guess"].copy(), drawn["left"].copy()

    def slopes(outputs: Floats, batch: NDArray[np.int64]) -> Floats:
        reaches = np.exp(outputs[:, [LOG_BELOW, LOG_ABOVE]]) * [-1, 1]
        medians = guesses[batch] + outputs[:, SHIFT]
        quantiles = np.column_stack([medians, medians[:, None] + reaches])
        weights = NEAR_END_WEIGHT + (1 - NEAR_END_WEIGHT) / (1 + np.exp(-quantiles) / 2)
        by_quantile = quantile_slopes(quantiles, lefts[batch]) * weights
        return np.column_stack([by_quantile.sum(axis=1), by_quantile[:, 1:] * reaches])

    fit_network(network, drawn["inputs"], slopes, STEPS, DECAY, random)
