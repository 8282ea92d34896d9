"""Take the effect of a wandering temperature out of a series of capacities.

A Kalman filter follows log capacity = level + sensitivity × (T − T₀), where the level fades at a slowly changing rate.
The sensitivity is the cell's own: nothing is corrected until its readings have shown one.
"""

import math

from msgspec import Struct

PRIOR_SENSITIVITY = 0.005
"""The standard deviation of the share of capacity that a degree gives. Cells show from 0.001 to 0.01."""
MOST_SENSITIVITY = 0.02
PRIOR_RATE = 0.002
"""The same of the fade in a cycle."""
LEAST_RATE = 1e-4
"""The rate may change by its own size, plus this, while the cell's age doubles."""
FIRST_NOISE, LEAST_NOISE, NOISE_GAIN = 0.003, 1e-4, 0.03
WANDER = 0.02
"""The variance that the level gains in a cycle, over that of a reading: real cells do not fade along a smooth curve."""
SIGNIFICANCE = 2.0
"""A sensitivity of fewer standard errors corrects nothing, and a larger one is believed gradually."""
LEAST_SHIFT = 0.001
"""A smaller change in the correction waits, so as not to shift the past at every cycle."""


class Thermal(Struct, array_like=True, gc=False):
    first_c: float
    first_cycle: int
    cycle: int
    level: float
    rate: float = 0.0
    sensitivity: float = 0.0
    # The covariance of level (l), rate (r) and sensitivity (s).
    p_ll: float = FIRST_NOISE**2
    p_lr: float = 0.0
    p_ls: float = 0.0
    p_rr: float = PRIOR_RATE**2
    p_rs: float = 0.0
    p_ss: float = PRIOR_SENSITIVITY**2
    noise: float = FIRST_NOISE**2
    """The variance of a reading."""
    count: int = 1
    mean_offset_c: float = 0.0
    reference_c: float = 0.0
    """Capacities are given as at this offset, which follows the mean."""

    def correct(self, cycle: int, capacity_ah: float, temperature_c: float) -> tuple[float, float]:
        """The corrected capacity, and the ratio by which those before must be shifted to compare with it."""
        offset_c = temperature_c - self.first_c
        self._predict(cycle)
        self._update(math.log(capacity_ah), offset_c)
        self.count += 1
        self.mean_offset_c += (offset_c - self.mean_offset_c) / self.count
        sensitivity, shift = self._believed_sensitivity(), 0.0
        pending = sensitivity * (self.mean_offset_c - self.reference_c)
        if abs(pending) > LEAST_SHIFT or not sensitivity:
            shift, self.reference_c = pending, self.mean_offset_c
        return capacity_ah * math.exp(sensitivity * (self.reference_c - offset_c)), math.exp(shift)

    def _believed_sensitivity(self) -> float:
        """A capacity that falls as the cell warms is ageing, which heats it."""
        if self.sensitivity <= 0:
            return 0.0
        share = max(0.0, 1 - (SIGNIFICANCE**2 * self.p_ss / self.sensitivity**2) ** 2)
        return min(share * self.sensitivity, MOST_SENSITIVITY)

    def _predict(self, cycle: int) -> None:
        elapsed, self.cycle = cycle - self.cycle, cycle
        self.level += self.rate * elapsed
        self.p_ll += elapsed * (2 * self.p_lr + elapsed * self.p_rr + WANDER * self.noise)
        self.p_lr += elapsed * self.p_rr
        self.p_ls += elapsed * self.p_rs
        self.p_rr += (abs(self.rate) + LEAST_RATE) ** 2 * elapsed / (cycle - self.first_cycle)

    def _update(self, log_capacity: float, offset_c: float) -> None:
        with_level = self.p_ll + offset_c * self.p_ls
        with_rate = self.p_lr + offset_c * self.p_rs
        with_sensitivity = self.p_ls + offset_c * self.p_ss
        variance = max(with_level + offset_c * with_sensitivity, 0.0) + self.noise
        error = log_capacity - self.level - self.sensitivity * offset_c
        self.level += with_level * error / variance
        self.rate += with_rate * error / variance
        self.sensitivity += with_sensitivity * error / variance
        self.p_ll -= with_level * with_level / variance
        self.p_lr -= with_level * with_rate / variance
        self.p_ls -= with_level * with_sensitivity / variance
        self.p_rr -= with_rate * with_rate / variance
        self.p_rs -= with_rate * with_sensitivity / variance
        self.p_ss -= with_sensitivity * with_sensitivity / variance
        seen = max(self.noise * error * error / variance, LEAST_NOISE**2)
        self.noise += (seen - self.noise) * max(NOISE_GAIN, 1 / (self.count + 2))
