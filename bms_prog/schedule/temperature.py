"""Take the effect of a wandering temperature out of a series of capacities.

Temperature and log capacity each pass the same trend filter, and the cell's sensitivity is the regression of what is
left of one on what is left of the other. A seasonal drift is too slow to tell from fade: until quicker changes have
shown the cell's own sensitivity, a typical one is used, and what that leaves open widens the interval.
"""

import math

from msgspec import Struct, field

from bms_prog.schedule.rating import FIRST_READINGS

TYPICAL_SENSITIVITY, SENSITIVITY_SPREAD = 0.004, 0.003
"""The share of capacity that a degree gives, and its standard deviation among cells."""
MOST_SENSITIVITY = 0.02
TREND_GAIN = 0.15
"""The trend follows within about a dozen readings, so that break-in and knees leave little."""
DEPENDENT_READINGS = 10
"""What is left of a real cell's capacity comes in waves: so many readings tell as much as one independent one."""
FIRST_NOISE = 0.002
SENSOR_NOISE_C = 0.35
"""Changes this small may be the sensor's or its rounding, and would show no sensitivity in any cell."""
LEAST_SHIFT = 0.001
"""A smaller change of the reference waits, so as not to shift the past at every cycle."""


class _Trend(Struct, array_like=True, gc=False):
    level: float = 0.0
    slope: float = 0.0

    def miss(self, value: float, count: int) -> float:
        """Take the next value, and give how far it lay from the line. The gains start as a least-squares fit's."""
        miss = value - self.level - self.slope
        self.level += self.slope + max(TREND_GAIN, (4 * count - 2) / (count * (count + 1))) * miss
        self.slope += max(TREND_GAIN**2 / (2 - TREND_GAIN), 6 / (count * (count + 1))) * miss
        return miss if count > 2 else 0.0


class Thermal(Struct, array_like=True, gc=False):
    first_c: float
    first_ah: float
    count: int = 1
    temperature: _Trend = field(default_factory=_Trend)
    capacity: _Trend = field(default_factory=_Trend)
    # Sums of the two trends' misses.
    degrees_squared: float = 0.0
    products: float = 0.0
    shares_squared: float = 0.0
    # From here on, temperatures are counted from `first_c`.
    mean_c: float = 0.0
    variance_c: float = 0.0
    reference_c: float = 0.0
    """Capacities are given as at this temperature, which follows the mean."""
    doubt: float = 0.0
    """The standard deviation of what the correction may have left of the swings, as a share of the capacity."""

    def correct(self, capacity_ah: float, temperature_c: float) -> tuple[float, float]:
        """The corrected capacity, and the ratio by which those before must be shifted to compare with it."""
        offset_c, self.count = temperature_c - self.first_c, self.count + 1
        degrees = self.temperature.miss(offset_c, self.count)
        share = self.capacity.miss(math.log(capacity_ah / self.first_ah), self.count)
        self.degrees_squared += degrees * degrees
        self.products += degrees * share
        self.shares_squared += share * share
        from_mean_c = offset_c - self.mean_c
        self.mean_c += from_mean_c / self.count
        self.variance_c += (from_mean_c * (offset_c - self.mean_c) - self.variance_c) / self.count
        sensitivity, spread = self._sensitivity()
        self.doubt = spread * math.sqrt(self.variance_c)
        if self.count <= FIRST_READINGS:
            sensitivity = 0.0  # they set the rating, and cannot yet show a faulty sensor
        shift = sensitivity * (self.mean_c - self.reference_c)
        if abs(shift) > LEAST_SHIFT or not sensitivity:
            self.reference_c = self.mean_c
        else:
            shift = 0.0
        return capacity_ah * math.exp(sensitivity * (self.reference_c - offset_c)), math.exp(shift)

    def _sensitivity(self) -> tuple[float, float]:
        """With its standard deviation. It is never negative: a cell that warms as it fades is heated by its age."""
        felt = self.degrees_squared - self.count * SENSOR_NOISE_C**2
        if felt <= 0:
            return TYPICAL_SENSITIVITY, SENSITIVITY_SPREAD
        seen = self.products / self.degrees_squared
        unexplained = max(self.shares_squared - seen * self.products, 0.0) + FIRST_NOISE**2
        weight = felt * self.count / (DEPENDENT_READINGS * unexplained)
        precision = weight + 1 / SENSITIVITY_SPREAD**2
        sensitivity = TYPICAL_SENSITIVITY + (seen - TYPICAL_SENSITIVITY) * weight / precision
        return min(max(sensitivity, 0.0), MOST_SENSITIVITY), 1 / math.sqrt(precision)
