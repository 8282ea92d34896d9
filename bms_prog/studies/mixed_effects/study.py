"""Ossai's study: a population of double exponentials, its spread of lives, and the prior that it gives a new cell."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec import Struct

from bms_prog.estimators.double_exponential import capacity_at, cycle_at, terms_of
from bms_prog.estimators.prior import SIGNS, Prior, Shape
from bms_prog.kernels import Floats, Records
from bms_prog.studies.history import History, Progress, no_progress
from bms_prog.studies.mixed_effects.saem import Population, as_points, fit_alone, saem
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import some_names

MIN_CELLS = 3
MIN_READINGS = 6
ITERATIONS = 300
PAPER_FRACTIONS = (0.7, 0.6, 0.5)

_DRAWS = 4000
_LEAST_LOSS = 0.005
_UNLIKE_SIZE = 1.5
_POOR_FIT = 0.02
# A knee fitted to noise ends every life at once, so it must cut the squared residuals to this share to be believed.
_CLEAR_KNEE = 0.5
_CLOSE_ENOUGH = 0.001
# A threshold counts as seen once a cell has lost this share of the way to it.
_NEARLY_REACHED = 0.8


class Curve(Struct, frozen=True):
    """`Q(k) = P1·exp(∓e^λ1·k) + P2·exp(−e^λ2·k)`. The first term dies away if P1 is positive, and grows if not."""

    p1_ah: float
    lambda1: float
    p2_ah: float
    lambda2: float

    def capacity_ah(self, cycles: Floats) -> Floats:
        terms = self._terms()
        return np.maximum(0.0, [capacity_at(terms, cycle) for cycle in cycles.tolist()])

    def life(self, eol_ah: float) -> float:
        """The cycle at which the curve falls to the threshold."""
        return cycle_at(self._terms(), eol_ah)

    def _terms(self) -> tuple[float, float, float, float]:
        return self.p1_ah, -math.copysign(math.exp(self.lambda1), self.p1_ah), self.p2_ah, -math.exp(self.lambda2)


class CellFit(Struct, frozen=True):
    cell: str
    curve: Curve
    rmse_fixed_ah: float
    rmse_random_ah: float
    lives: list[float]
    """One for each threshold."""


class NewCellLife(Struct, frozen=True):
    """The cycle at which a new cell of the population reaches a threshold."""

    fraction: float
    eol_ah: float
    fixed: float
    """The life of the population's own curve."""
    median: float
    p05: float
    p95: float
    extrapolated: bool


class MixedEffectsStudy(Struct, frozen=True):
    shape: Shape
    fixed: Curve
    random_effect_covariance: list[list[float]]
    """Ψ, over the first term's size, λ1, log(P1 + P2) and λ2."""
    standard_errors: list[float]
    """Of the fixed effects, in the same order."""
    noise_sd_ah: float
    acceptance: float
    cells: list[CellFit]
    lives: list[NewCellLife]
    prior: Prior


def study_mixed_effects(
    histories: Sequence[History],
    *,
    shape: Shape | None = None,
    fractions: Sequence[float] = (),
    iterations: int = ITERATIONS,
    seed: int = 0,
    progress: Progress = no_progress,
) -> tuple[MixedEffectsStudy, list[str]]:
    """The study and its warnings. `fractions` are thresholds, as shares of nominal capacity."""
    histories, warnings = _usable(histories)
    reference_ah = float(np.median([history.capacity_ah[0] for history in histories]))
    cells = [as_points(h.cycles, h.capacity_ah / reference_ah) for h in histories]
    shape, starts = _starts(cells, shape)
    population = saem(cells, starts, SIGNS[shape], iterations, seed, progress)
    prior = _prior(population, shape, reference_ah, histories)
    fixed = _curve(population.mean, prior)
    lives = _new_cell_lives(prior, fractions, histories, seed)
    curves = [_curve(phi, prior) for phi in population.cells]
    fits = [
        CellFit(h.cell, curve, _rmse(fixed, h), _rmse(curve, h), [curve.life(life.eol_ah) for life in lives])
        for h, curve in zip(histories, curves, strict=True)
    ]
    if far := [f"{life.fraction:.0%}" for life in lives if life.extrapolated]:
        warnings.append(f"no cell came near {', '.join(far)} of nominal: those lives rest on the curve's shape alone")
    if poor := [fit.cell for fit in fits if fit.rmse_random_ah > _POOR_FIT * reference_ah]:
        warnings.append(f"the curve misses these cells by over {_POOR_FIT:.0%} of capacity: {some_names(poor)}")
    study = MixedEffectsStudy(
        shape=shape,
        fixed=fixed,
        random_effect_covariance=population.covariance.tolist(),
        standard_errors=np.sqrt(np.diag(population.mean_covariance)).tolist(),
        noise_sd_ah=population.noise_sd * reference_ah,
        acceptance=population.acceptance,
        cells=fits,
        lives=lives,
        prior=prior,
    )
    return study, warnings


def new_cells(prior: Prior, count: int, seed: int) -> list[Curve]:
    """Curves drawn from the population."""
    draws = np.random.default_rng(seed).multivariate_normal(prior.mean, prior.covariance, count, method="cholesky")
    return [_curve(phi, prior) for phi in draws]


def _usable(histories: Sequence[History]) -> tuple[list[History], list[str]]:
    usable = [history for history in histories if len(history) >= MIN_READINGS]
    if len(usable) < MIN_CELLS:
        raise InputError(
            f"a population needs at least {MIN_CELLS} cells with {MIN_READINGS} or more readings each; "
            f"found {len(usable)}"
        )
    if np.median([_loss(history) for history in usable]) < _LEAST_LOSS:
        raise InputError(f"most cells have lost under {_LEAST_LOSS:.1%}: the fit needs cells that have begun to fade")
    if all(history.cycles[0] > history.cycles[-1] / 2 for history in usable):
        raise InputError(
            "every record begins in the later half of its cycles, but the curve describes a life from its start: "
            "add the early cycles, or number the cycles from the start of this test"
        )
    warnings = []
    if short := [history.cell for history in histories if len(history) < MIN_READINGS]:
        warnings.append(f"left out, with under {MIN_READINGS} readings: {some_names(short)}")
    sizes_ah = [history.capacity_ah.max() for history in usable]
    if max(sizes_ah) > _UNLIKE_SIZE * min(sizes_ah) or len({history.cell_type for history in usable}) > 1:
        warnings.append("these cells differ in size or type, so they are not one population: choose with --cell")
    return usable, warnings


def _loss(history: History) -> float:
    """The share of capacity lost over the record, along a straight line."""
    slope = np.polyfit(history.cycles, history.capacity_ah, 1)[0]
    return float(-slope * np.ptp(history.cycles) / history.capacity_ah.max())


def _starts(cells: Sequence[Records], shape: Shape | None) -> tuple[Shape, Floats]:
    """Each cell fitted alone, which is where SAEM starts, and the shape if none was asked for."""
    fits = {one: [fit_alone(points, SIGNS[one]) for points in cells] for one in ([shape] if shape else SIGNS)}
    if shape is None:
        misfit = {one: np.mean([math.log(square + _CLOSE_ENOUGH**2) for _, square in fits[one]]) for one in fits}
        shape = "knee" if misfit["knee"] - misfit["settling"] < math.log(_CLEAR_KNEE) else "settling"
    return shape, np.array([phi for phi, _ in fits[shape]])


def _prior(population: Population, shape: Shape, reference_ah: float, histories: Sequence[History]) -> Prior:
    """A new cell differs from the fitted mean by its own effect and by that mean's error. Few cells understate Ψ."""
    count = len(histories)
    covariance = population.covariance * (count + 1) / (count - 1) + population.mean_covariance
    second_differences = np.concatenate([np.diff(history.capacity_ah, 2) for history in histories])
    reading_variance = np.mean(second_differences**2) / 6 / reference_ah**2
    fields = {
        "shape": shape,
        "reference_ah": reference_ah,
        "mean": population.mean.tolist(),
        "covariance": ((covariance + covariance.T) / 2).tolist(),
        "misfit": min(0.5, math.sqrt(max(0.0, population.noise_sd**2 - reading_variance))),
        "last_cycle": max(float(history.cycles[-1]) for history in histories),
    }
    try:
        return msgspec.convert(fields, Prior)
    except msgspec.ValidationError as error:
        raise InputError("these cells do not follow a double exponential: the fit did not settle") from error


def _new_cell_lives(
    prior: Prior, fractions: Sequence[float], histories: Sequence[History], seed: int
) -> list[NewCellLife]:
    nominal_ah = float(np.median([history.nominal_ah for history in histories]))
    own_fraction = float(np.median([history.eol_ah / history.nominal_ah for history in histories]))
    lowest_ah = min(history.capacity_ah.min() for history in histories)
    fixed, curves, lives = _curve(np.array(prior.mean), prior), new_cells(prior, _DRAWS, seed), []
    for fraction in sorted(set(fractions or (round(own_fraction, 6), *PAPER_FRACTIONS)), reverse=True):
        eol_ah = fraction * nominal_ah
        median, p05, p95 = np.quantile([curve.life(eol_ah) for curve in curves], [0.5, 0.05, 0.95]).tolist()
        far = bool(prior.reference_ah - lowest_ah < _NEARLY_REACHED * (prior.reference_ah - eol_ah))
        lives.append(NewCellLife(fraction, eol_ah, fixed.life(eol_ah), median, p05, p95, far))
    return lives


def _curve(phi: Floats, prior: Prior) -> Curve:
    p1, _, p2, _ = terms_of(phi, SIGNS[prior.shape])
    return Curve(p1 * prior.reference_ah, float(phi[1]), p2 * prior.reference_ah, float(phi[3]))


def _rmse(curve: Curve, history: History) -> float:
    return math.sqrt(np.mean((curve.capacity_ah(history.cycles) - history.capacity_ah) ** 2))
