"""Fit a network of `bms_prog.forecast.network` by stochastic descent."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bms_prog.forecast.network import FURTHEST_INPUT
from bms_prog.kernels import Floats, Record

LEVELS = np.array([0.5, 0.05, 0.95])
LEVEL_WEIGHTS = np.array([1.0, 2.0, 2.0])  # the ends of an interval get a gradient from few examples
BATCH = 256
FIRST_STEP = 0.02
MEAN_GAIN, SQUARE_GAIN = 0.12, 0.015  # of Kingma and Ba's running moments
FIRST_WEIGHTS = 0.25, 0.05  # the standard deviations of the hidden and the output layer's

Slopes = Callable[[Floats, NDArray[np.int64]], Floats]
"""From the outputs for some examples, and the examples' numbers, to the loss's slope against each output."""


def fit_network(
    network: Record, inputs: Floats, slopes: Slopes, steps: int, decay: float, random: np.random.Generator
) -> None:
    """All examples count alike. The step falls to nothing."""
    network["input_means"], network["input_spreads"] = inputs.mean(axis=0), inputs.std(axis=0)
    standard = standardised(network, inputs)
    parts = [network[name] for name in ("hidden_weights", "hidden_biases", "output_weights", "output_biases")]
    hidden_weights, hidden_biases, output_weights, output_biases = parts
    hidden_weights[:] = random.normal(0, FIRST_WEIGHTS[0], hidden_weights.shape)
    output_weights[:] = random.normal(0, FIRST_WEIGHTS[1], output_weights.shape)
    hidden_biases[:] = output_biases[:] = 0.0
    means, squares = [np.zeros_like(part) for part in parts], [np.zeros_like(part) for part in parts]
    for step in range(steps):
        batch = random.integers(len(inputs), size=BATCH)
        seen = standard[batch]
        hidden, outputs = forward(network, seen)
        by_output = slopes(outputs, batch) / BATCH
        flatness = 1 - hidden * hidden
        by_total = by_output @ output_weights * flatness * np.sqrt(flatness)
        gradients = (
            seen.T @ by_total + decay * hidden_weights,
            by_total.sum(axis=0),
            by_output.T @ hidden + decay * output_weights,
            by_output.sum(axis=0),
        )
        for part, gradient, mean, square in zip(parts, gradients, means, squares, strict=True):
            mean += MEAN_GAIN * (gradient - mean)
            square += SQUARE_GAIN * (gradient**2 - square)
            size = np.sqrt(square / (1 - (1 - SQUARE_GAIN) ** (step + 1))) + np.finfo(np.float32).eps
            part -= FIRST_STEP * (1 - step / steps) * mean / size


def quantile_slopes(quantiles: Floats, truths: Floats) -> Floats:
    """Of the quantile loss, against each example's median, p05 and p95."""
    slopes: Floats = ((quantiles > truths[:, None]) - LEVELS) * LEVEL_WEIGHTS
    return slopes


def standardised(network: Record, inputs: Floats) -> Floats:
    standard: Floats = (inputs - network["input_means"]) / network["input_spreads"]
    return standard.clip(-FURTHEST_INPUT, FURTHEST_INPUT)


def forward(network: Record, standard: Floats) -> tuple[Floats, Floats]:
    """The hidden units' activity and the outputs, for each row of standardised inputs."""
    totals = standard @ network["hidden_weights"] + network["hidden_biases"]
    hidden = totals / np.sqrt(1 + totals * totals)
    return hidden, hidden @ network["output_weights"].T + network["output_biases"]
