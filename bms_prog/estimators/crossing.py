"""When an uncertain straight line reaches a threshold, in closed form."""

import math

from bms_prog.kernels import kernel

Z95 = 1.6448536269514722  # the 95% point of the standard normal
LEAST_FREEDOM = 2.0  # at which `student95` holds

# The variance of the line's height t cycles ahead is v[0] + v[1]·t + v[2]·t².
Variance = tuple[float, float, float]


@kernel
def student95(freedom: float) -> float:
    """The 95% point of Student's t, within 1%, by a short series in 1/freedom."""
    return Z95 + (1.5238 + (1.4202 + 1.2 / freedom) / freedom) / freedom


@kernel
def crossing(margin: float, fade: float, variance: Variance, z: float) -> float:
    """The time t at which `fade·t − margin` is z standard deviations, for a positive margin and fade."""
    a = fade * fade - z * z * variance[2]
    b = fade * margin + z * z * variance[1] / 2
    c = margin * margin - z * z * variance[0]
    root = math.sqrt(max(0.0, b * b - a * c))
    if z > 0:
        return (b + root) / a if a > 0 else math.inf
    return c / (b + root) if c > 0 else 0.0


@kernel
def crossings(margin: float, fade: float, variance: Variance, z: float) -> tuple[float, float, float]:
    """The central crossing, and those z standard deviations early and late."""
    return margin / fade, crossing(margin, fade, variance, -z), crossing(margin, fade, variance, z)
