"""The scale on which lives are compared: ln(cycles left / span + NEARNESS).

Early in life it is the logarithm of the whole life, whatever the age. Near the end it is the cycles left, so that a
cell about to finish is no outlier.
"""

import math

from bms_prog.kernels import kernel

NEARNESS = 0.25


@kernel
def to_scale(cycles_left: float, span: float) -> float:
    return math.log(cycles_left / span + NEARNESS)


@kernel
def from_scale(life: float, span: float) -> float:
    return span * max(math.exp(life) - NEARNESS, 0.0)
