"""Five published life models, each as compiled kernels over a state of fixed size, and as a Python class.

A model's module has a record type `STATE`, and these functions:

- `update(states, cycle, capacity_ah, rest_s)`. Cycles must rise and capacities be positive; an unknown rest is NaN.
- `life(states, eol_ah)`: the median, p05 and p95 in cycles from the last update. NaN if unknown, infinity if unbounded.
- `fade(states)`: the present capacity and its rate of loss, which is what a fleet's time scale reads.
- `parameters(states)`: the paper's parameters as now estimated.

`states` is an array of one record, which Numba takes from Python several times faster than the record itself.
`np.zeros(1, STATE)` is a new estimator, and only `update` changes it.
"""

from bms_prog.estimators.classes import DualEkf, Estimator, Gamma, MixedEffects, Trp, Wiener
from bms_prog.estimators.prior import Prior, read_prior

__all__ = ["DualEkf", "Estimator", "Gamma", "MixedEffects", "Prior", "Trp", "Wiener", "read_prior"]
