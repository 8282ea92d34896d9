"""Fit the own-history network, by quantile loss over all of life and several thresholds."""

from collections.abc import Iterable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bms_prog.forecast import own_history
from bms_prog.forecast.own_history import LOG_ABOVE, LOG_BELOW, NETWORK, SHIFT
from bms_prog.kernels import Floats, Record, Records
from bms_prog.training.descent import fit_network, quantile_slopes
from bms_prog.training.histories import Curve

THRESHOLDS = {0.9: 0.4, 0.85: 0.7, 0.8: 2.0, 0.7: 0.5}  # as shares of the rating, and how much each counts
LEAST_SHARE = 0.01  # of a life, for which an early snapshot counts at least
EXAMPLES, STEPS, DECAY = 150_000, 10_000, 5e-5
NEAR_END_WEIGHT = 0.15  # of an error in the last cycles. One far from the end costs more cycles, and counts 1

QUESTION = np.dtype([("inputs", "f8", NETWORK["input_means"].shape), ("guess", "f8"), ("left", "f8"), ("weight", "f8")])


def ask(curves: Iterable[Curve]) -> Records:
    """At every snapshot before each threshold. `left` is ln(cycles left / span), and the weights sum to 1."""
    found = []
    for curve in curves:
        head, trail = curve.trace(min(THRESHOLDS))
        snapshots = trail[: head["length"]]
        spans = snapshots["span"].astype(float)
        for threshold, worth in THRESHOLDS.items():
            if (crossing := curve.crossing(threshold)) is None:
                continue
            end = crossing - head["origin"]
            before = spans[spans < end]
            weights = worth * np.maximum(np.diff(before, append=end) / end, LEAST_SHARE)
            for snapshot, left, weight in zip(snapshots, np.log(end / before - 1), weights, strict=False):
                guess, inputs = own_history.describe(snapshot, threshold)
                found.append((inputs, guess, left, weight))
    questions = np.array(found, QUESTION)
    questions["weight"] /= questions["weight"].sum()
    return questions


def fit(network: Record, shares: list[tuple[Records, float]], random: Generator) -> None:
    """Each lot of questions makes up its share of the fit."""
    drawn = np.concatenate([random.choice(lot, round(share * EXAMPLES), p=lot["weight"]) for lot, share in shares])
    guesses, lefts = drawn["guess"].copy(), drawn["left"].copy()

    def slopes(outputs: Floats, batch: NDArray[np.int64]) -> Floats:
        reaches = np.exp(outputs[:, [LOG_BELOW, LOG_ABOVE]]) * [-1, 1]
        medians = guesses[batch] + outputs[:, SHIFT]
        quantiles = np.column_stack([medians, medians[:, None] + reaches])
        weights = NEAR_END_WEIGHT + (1 - NEAR_END_WEIGHT) / (1 + np.exp(-quantiles) / 2)
        by_quantile = quantile_slopes(quantiles, lefts[batch]) * weights
        return np.column_stack([by_quantile.sum(axis=1), by_quantile[:, 1:] * reaches])

    fit_network(network, drawn["inputs"], slopes, STEPS, DECAY, random)
