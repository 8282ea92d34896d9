"""Weigh four opinions of a life: own history, the fleet at the same age and stage, and the spread of its lives.

Each counts by its precision. A fitted network corrects those weights and the two ends of the interval,
from how many teachers there are, how like the cell they are and how far the opinions disagree.
"""

import math
from typing import NamedTuple

from bms_prog.estimators.crossing import Z95
from bms_prog.forecast import network
from bms_prog.kernels import Boxed, kernel

NETWORK = network.layout(inputs=12, hidden=8, outputs=6)
OPINIONS = 4  # the first outputs correct their weights
LOG_BELOW, LOG_ABOVE = OPINIONS, OPINIONS + 1

ALIKE = 0.05  # a squared distance under which two cells are the same for any purpose


class Opinion(NamedTuple):
    """Of a life, on the common scale."""

    mean: float
    deviation: float
    teachers: float = 0.0
    """How many it rests on. An unfinished one counts for less."""
    distance: float = 0.0
    """Squared, to the nearest of them."""


def describe(own: Opinion, same_age: Opinion, same_stage: Opinion, total_fade: float) -> tuple[float, ...]:
    """The network's inputs."""
    inputs = [
        own.mean,
        math.log(own.deviation),
        total_fade,
        math.asinh((same_age.mean - same_stage.mean) / own.deviation),
    ]
    for view in same_age, same_stage:
        disagreement = math.asinh((view.mean - own.mean) / own.deviation)
        inputs += disagreement, math.log(view.deviation), math.log1p(view.teachers), math.log(ALIKE + view.distance)
    return tuple(inputs)


@kernel
def weigh(
    fitted: Boxed, inputs: tuple[float, ...], means: tuple[float, ...], deviations: tuple[float, ...]
) -> tuple[float, float, float]:
    """The median, p05 and p95, on the common scale."""
    hidden = network.activate(fitted[0].blend, inputs)
    total = mean = square = 0.0
    for at in range(OPINIONS):
        weight = math.exp(network.output(fitted[0].blend, hidden, at)) / deviations[at] ** 2
        total, mean = total + weight, mean + weight * means[at]
        square += weight * (deviations[at] ** 2 + means[at] ** 2)
    mean /= total
    deviation = math.sqrt(square / total - mean**2)
    below = Z95 * deviation * math.exp(network.output(fitted[0].blend, hidden, LOG_BELOW))
    above = Z95 * deviation * math.exp(network.output(fitted[0].blend, hidden, LOG_ABOVE))
    return mean, mean - below, mean + above
