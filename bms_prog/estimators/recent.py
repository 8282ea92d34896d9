"""A straight line through the recent part of a record: what an estimator leans on as its model falls into doubt."""

import numpy as np

from bms_prog.kernels import Record, kernel

LINE = np.dtype([("mean_age", "f8"), ("mean_capacity", "f8"), ("age_variance", "f8"), ("covariance", "f8")])


@kernel
def extend_line(line: Record, age: float, capacity: float, gain: float) -> None:
    """Weighted least squares, in which the new reading has the share `gain` of all weight."""
    later, higher = age - line.mean_age, capacity - line.mean_capacity
    line.mean_age += gain * later
    line.mean_capacity += gain * higher
    line.age_variance = (1 - gain) * (line.age_variance + gain * later * later)
    line.covariance = (1 - gain) * (line.covariance + gain * later * higher)


@kernel
def recent_fade(line: Record) -> float:
    """Capacity lost per cycle."""
    return float(-line.covariance / line.age_variance)


@kernel
def recent_capacity(line: Record, age: float) -> float:
    return float(line.mean_capacity - recent_fade(line) * (age - line.mean_age))
