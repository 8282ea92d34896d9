"""The two distributions that lives may follow. Each is that of a score: (log life - log median) / spread.

The spread is the standard deviation of log life in both, so that one prior serves them.
"""

import math
from statistics import NormalDist
from typing import Protocol

import numpy as np

from bms_prog.kernels import Floats

_SCORES = np.linspace(-8, 36, 2201)
"""Below them survival is 1 to a float's precision, and above them 0."""
_LOG_NORMAL_TAILS = np.log([math.erfc(score / math.sqrt(2)) / 2 for score in _SCORES])
_LARGEST_EXPONENT = 300.0


class Family(Protocol):
    def log_density(self, scores: Floats, shifts: Floats) -> Floats:
        """The sum, over the last axis of `scores`, of the log density at score - shift. One for each shift."""

    def log_survival(self, scores: Floats) -> Floats: ...

    def quantile(self, share: float) -> float: ...


class Lognormal:
    def log_density(self, scores: Floats, shifts: Floats) -> Floats:
        count = scores.shape[-1]
        squares = _total(scores**2) - 2 * shifts * _total(scores) + count * shifts**2
        return np.asarray(-(squares + count * math.log(2 * math.pi)) / 2)

    def log_survival(self, scores: Floats) -> Floats:
        return np.asarray(np.interp(scores, _SCORES, _LOG_NORMAL_TAILS))

    def quantile(self, share: float) -> float:
        return NormalDist().inv_cdf(share)


class Weibull:
    """Its log life follows Gumbel's law of the smallest value, here moved to a median of 0 and a spread of 1."""

    _SLOPE = math.pi / math.sqrt(6)
    _AT_MEDIAN = math.log(math.log(2))

    def log_density(self, scores: Floats, shifts: Floats) -> Floats:
        count, gumbel = scores.shape[-1], self._gumbel(scores)
        hazard = _total(np.exp(gumbel)) * np.exp(-self._SLOPE * shifts)
        return np.asarray(_total(gumbel) + count * (math.log(self._SLOPE) - self._SLOPE * shifts) - hazard)

    def log_survival(self, scores: Floats) -> Floats:
        return -np.exp(self._gumbel(scores))

    def quantile(self, share: float) -> float:
        return (math.log(-math.log1p(-share)) - self._AT_MEDIAN) / self._SLOPE

    def _gumbel(self, scores: Floats) -> Floats:
        return np.minimum(self._SLOPE * scores + self._AT_MEDIAN, _LARGEST_EXPONENT)


FAMILIES: tuple[Family, ...] = (Lognormal(), Weibull())


def _total(values: Floats) -> Floats:
    return np.asarray(values.sum(axis=-1, keepdims=True))
