"""A small neural network with one hidden layer. `bms_prog.training` fits it."""

import math

import numpy as np

from bms_prog.kernels import Floats, Record, kernel

FURTHEST_INPUT = 5.0  # standard deviations. An input further out than the fit ever saw counts as no more than this


def layout(inputs: int, hidden: int, outputs: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("input_means", "f8", (inputs,)),
            ("input_spreads", "f8", (inputs,)),
            ("hidden_weights", "f8", (inputs, hidden)),
            ("hidden_biases", "f8", (hidden,)),
            ("output_weights", "f8", (outputs, hidden)),
            ("output_biases", "f8", (outputs,)),
        ]
    )


@kernel
def activate(network: Record, inputs: tuple[float, ...]) -> Floats:
    """The activity of each hidden unit."""
    standard, hidden = np.empty(len(inputs)), np.empty(len(network.hidden_biases))
    for at in range(len(inputs)):
        apart = (inputs[at] - network.input_means[at]) / network.input_spreads[at]
        standard[at] = min(max(apart, -FURTHEST_INPUT), FURTHEST_INPUT)
    for unit in range(len(hidden)):
        total = network.hidden_biases[unit]
        for at in range(len(inputs)):
            total += network.hidden_weights[at, unit] * standard[at]
        hidden[unit] = total / math.sqrt(1 + total * total)
    return hidden


@kernel
def output(network: Record, hidden: Floats, which: int) -> float:
    total = network.output_biases[which]
    for unit in range(len(hidden)):
        total += network.output_weights[which, unit] * hidden[unit]
    return float(total)
