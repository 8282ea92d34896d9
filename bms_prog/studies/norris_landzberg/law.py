"""The Norris-Landzberg law for ageing under temperature cycles, as Lin and Chung apply it to cells.

    AF = (ΔTa/ΔTu)^n · (fu/fa)^m · exp[(Ea/k)·(1/Tu − 1/Ta)], with T the peak temperature.

In logarithms this is a regression of each condition's mean life, which for two conditions is the paper's ratio.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from bms_prog.kernels import Floats
from bms_prog.studies.significance import Interval, Line, exponential_of, least_squares
from firmware_bridge.contract.records import InputError

BOLTZMANN_EV_PER_K = 8.617333e-5
ZERO_CELSIUS_K = 273.15

_TERMS = (("temperature range", "--range-exponent"), ("frequency", "--frequency-exponent"))


class Condition(Struct, frozen=True):
    peak_c: float
    range_k: float | None = None
    cycles_per_day: float | None = None


class Tested(Struct, frozen=True):
    condition: Condition
    lives: list[float]
    mean_life: float
    factor_over_mildest: float
    """The measured acceleration: the mildest condition's mean life over this one's."""
    factor_over_use: Interval


class Acceleration(Struct, frozen=True, kw_only=True):
    activation_energy_ev: Interval
    range_exponent: Interval | None
    frequency_exponent: Interval | None
    conditions: list[Tested]
    use: Condition
    life_at_use: Interval


@dataclass(frozen=True)
class Exponents:
    """The user's n and m, for a range or a frequency that the test does not vary."""

    range: float | None = None
    frequency: float | None = None


def fit_acceleration(lives: Sequence[tuple[Condition, float]], use: Condition, given: Exponents) -> Acceleration:
    """A use range or frequency of None is taken to be that of the mildest test."""
    groups: dict[Condition, list[float]] = {}
    for condition, life in sorted(lives, key=lambda pair: (pair[0].peak_c, pair[0].range_k or 0)):
        groups.setdefault(condition, []).append(life)
    mildest = next(iter(groups))
    if len({condition.peak_c for condition in groups}) < 2:
        raise InputError(f"lives at two or more peak temperatures are needed, and all are at {mildest.peak_c:g} °C")
    use = Condition(use.peak_c, use.range_k or mildest.range_k, use.cycles_per_day or mildest.cycles_per_day)
    law = _Law.fit(groups, use, given)
    means = {condition: float(np.mean(group)) for condition, group in groups.items()}
    return Acceleration(
        activation_energy_ev=law.coefficient(1),
        range_exponent=law.coefficient(2) if 2 in law.free or given.range is not None else None,
        frequency_exponent=law.coefficient(3) if 3 in law.free or given.frequency is not None else None,
        conditions=[
            Tested(condition, groups[condition], mean, means[mildest] / mean, law.factor(condition))
            for condition, mean in means.items()
        ],
        use=use,
        life_at_use=exponential_of(law.coefficient(0)),
    )


@dataclass(frozen=True, eq=False)
class _Law:
    """Coefficients are the log life at use, Ea, n and m. Those that are not free are known."""

    use: Condition
    free: list[int]
    known: Floats
    line: Line

    @classmethod
    def fit(cls, groups: dict[Condition, list[float]], use: Condition, given: Exponents) -> "_Law":
        design = np.array([_regressors(condition, use) for condition, group in groups.items() for _ in group])
        # Each cell keeps its distance from its condition's mean, so that the residuals hold the cells' spread.
        logs = np.concatenate([np.log(g) - np.log(g).mean() + math.log(np.mean(g)) for g in groups.values()])
        free, known = [0, 1], np.array([0, 0, given.range or 0, given.frequency or 0], dtype=float)
        for index, exponent, (name, flag) in zip((2, 3), (given.range, given.frequency), _TERMS, strict=True):
            if exponent is None and design[:, index].any():
                free.append(index)
                if np.linalg.matrix_rank(design[:, free], tol=1e-6) < len(free):
                    raise InputError(f"the tests do not vary the {name} on its own, so give its exponent with {flag}")
        return cls(use, free, known, least_squares(design[:, free], logs - design @ known))

    def coefficient(self, index: int) -> Interval:
        return self.line.predict(np.eye(4)[index, self.free]) if index in self.free else Interval(self.known[index])

    def factor(self, condition: Condition) -> Interval:
        row = np.eye(4)[0] - _regressors(condition, self.use)
        fitted, shift = self.line.predict(row[self.free]), float(row @ self.known)
        value, low, high = (shift + part for part in (fitted.value, fitted.low, fitted.high))
        return exponential_of(Interval(value, fitted.standard_error, low, high))


def arrhenius_term(peak_c: float, use_c: float) -> float:
    """The logarithm of life at a peak temperature over life in use, for each eV of activation energy."""
    return (1 / (peak_c + ZERO_CELSIUS_K) - 1 / (use_c + ZERO_CELSIUS_K)) / BOLTZMANN_EV_PER_K


def _regressors(condition: Condition, use: Condition) -> Floats:
    range_term = -_log_ratio(condition.range_k, use.range_k, _TERMS[0][0])
    frequency_term = _log_ratio(condition.cycles_per_day, use.cycles_per_day, _TERMS[1][0])
    return np.array([1, arrhenius_term(condition.peak_c, use.peak_c), range_term, frequency_term])


def _log_ratio(tested: float | None, use: float | None, name: str) -> float:
    if tested == use:
        return 0.0
    if not tested or not use or min(tested, use) < 0:
        raise InputError(f"the {name} must be above zero for every test and for use, or be left out for all")
    return math.log(tested / use)
