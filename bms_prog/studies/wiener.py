"""The Wiener process with recovery of Zhang et al., fitted to several cells at once.

The loss since a cell's first reading is `θt + σB(t) + Z`, with a fresh Z ~ N(μ1, σ1²) at each later reading. So the
covariance is `σ²·min(ti, tj) + σ1²·I`, and a regeneration spike stays out of σ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict
from numpy.typing import ArrayLike

from bms_prog.estimators.wiener import mills_ratio
from bms_prog.kernels import Floats, kernel
from bms_prog.studies.fade import common_scale, observed_life, usable
from bms_prog.studies.history import History, fit_each
from bms_prog.studies.numerics import bisect, minimise_on_grid
from bms_prog.studies.significance import Interval, normal_tails, student_interval
from bms_prog.studies.steady import (
    CURVE_POINTS,
    QUANTILES,
    LifeCurve,
    LifeDistribution,
    require_fade,
    steady_fade_warnings,
)
from firmware_bridge.contract.records import InputError

_FEWEST_READINGS = 3
_FEWEST_STEPS = 6
_SMALLEST_SQUARES = 1e-14
# σ1²/σ² in usual steps, from no recovery to no diffusion.
_LOG_RATIOS = np.linspace(-10.0, 20.0, 16)


@dataclass(frozen=True)
class Passage:
    """The first passage over a distance D = ω − μ1."""

    distance: float
    drift: float
    diffusion: float
    recovery_deviation: float = 0.0

    @property
    def mean(self) -> float:
        return self.distance / self.drift

    @property
    def variance(self) -> float:
        return self._weight / self.drift**3

    def density(self, times: ArrayLike) -> Floats:
        score, deviation = self._standardised(times)
        return self._weight / deviation**3 * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)

    def distribution(self, times: ArrayLike) -> Floats:
        """The paper's second term overflows; as φ(score) times a Mills ratio it cannot."""
        score, deviation = self._standardised(times)
        reflected = score + 2 * self.drift * deviation / self.diffusion**2
        returned = np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi) * [mills_ratio(x) for x in reflected]
        return np.minimum(normal_tails(score) + returned, 1)

    def quantiles(self, shares: ArrayLike) -> Floats:
        wanted = np.asarray(shares)
        longest = self.mean + 40 * math.sqrt(self.variance)
        return bisect(lambda times: self.distribution(times) - wanted, np.zeros_like(wanted), longest)

    @property
    def _weight(self) -> float:
        return self.distance * self.diffusion**2 + self.drift * self.recovery_deviation**2

    def _standardised(self, times: ArrayLike) -> tuple[Floats, Floats]:
        t = np.maximum(np.atleast_1d(np.asarray(times, dtype=float)), 1e-9)
        deviation = np.sqrt(self.recovery_deviation**2 + self.diffusion**2 * t)
        return (self.distance - self.drift * t) / deviation, deviation


class WienerFit(Struct, frozen=True, kw_only=True):
    drift_ah: Interval
    """θ, per cycle."""
    diffusion_ah: float
    """σ, per root cycle."""
    recovery_mean_ah: float
    recovery_deviation_ah: float
    log_likelihood: float
    aic: float


class WienerModel(WienerFit, frozen=True, kw_only=True):
    life: LifeDistribution | None
    """None if the fitted loss does not head for the threshold."""
    at: LifeCurve | None


class WienerStudy(Struct, frozen=True, kw_only=True):
    cells: int
    readings: int
    eol_ah: float
    first_cycle: float
    allowed_loss_ah: float
    """ω."""
    chosen: str
    models: dict[str, WienerModel]
    observed_eol_cycles: dict[str, float | None]


def study_wiener(
    histories: Sequence[History], at: Sequence[float] = ()
) -> tuple[WienerStudy, list[History], list[str]]:
    """Also gives the histories that were fitted, and warnings."""
    cells, left_out = fit_each(histories, lambda history: usable(history, _FEWEST_READINGS))
    cells, scale_warnings = common_scale(cells)
    readings = sum(map(len, cells))
    if readings - len(cells) < _FEWEST_STEPS:
        raise InputError(f"there are {readings} readings, and at least {_FEWEST_STEPS + len(cells)} are needed")
    require_fade(cells)
    first_cycle = float(np.median([cell.cycles[0] for cell in cells]))
    allowed_loss_ah = float(np.median([cell.capacity_ah[0] - cell.eol_ah for cell in cells]))
    models = {
        name: _with_life(fit_wiener(cells, recovery=name == "recovery"), allowed_loss_ah, first_cycle, at)
        for name in ("plain", "recovery")
    }
    chosen = min(models, key=lambda name: models[name].aic)
    model = models[chosen]
    if model.life is None:
        raise InputError("the fitted loss does not head for the threshold; cells that fade towards it are needed")
    study = WienerStudy(
        cells=len(cells),
        readings=readings,
        eol_ah=cells[0].eol_ah,
        first_cycle=first_cycle,
        allowed_loss_ah=allowed_loss_ah,
        chosen=chosen,
        models=models,
        observed_eol_cycles={cell.cell: observed_life(cell) for cell in cells},
    )
    times, losses = np.array([_losses(cell)[-1] for cell in cells]).T
    mean, deviation = loss_at(model, times)
    return (
        study,
        cells,
        steady_fade_warnings(cells, model.life, (losses - mean) / deviation) + scale_warnings + left_out,
    )


def fit_wiener(cells: Sequence[History], *, recovery: bool) -> WienerFit:
    """For a given σ1²/σ² the rest is generalised least squares, so only that ratio is searched."""
    losses = [_losses(cell) for cell in cells]
    usual_step = float(np.mean([loss[0, 0] for loss in losses]))

    def fit_at(log_ratio: float) -> WienerFit:
        return _fit_at_ratio(losses, usual_step * math.exp(log_ratio))

    if not recovery:
        return _fit_at_ratio(losses, 0.0)
    return fit_at(minimise_on_grid(lambda log_ratio: -fit_at(log_ratio).log_likelihood, _LOG_RATIOS))


def loss_at(fit: WienerFit, times: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of the loss."""
    variance = fit.diffusion_ah**2 * times + fit.recovery_deviation_ah**2
    return fit.drift_ah.value * times + fit.recovery_mean_ah, np.sqrt(variance)


def _losses(cell: History) -> Floats:
    """Rows of time and loss since the first reading."""
    return np.column_stack([cell.cycles - cell.cycles[0], cell.capacity_ah[0] - cell.capacity_ah])[1:]


def _fit_at_ratio(losses: list[Floats], ratio: float) -> WienerFit:
    parts = [_whitened_products(loss, ratio) for loss in losses]
    products, log_determinant = np.sum([part[0] for part in parts], axis=0), sum(part[1] for part in parts)
    terms, count = (2 if ratio else 1), sum(map(len, losses))
    inverse = np.linalg.inv(products[:terms, :terms])
    means = inverse @ products[:terms, 2]
    variance = max(products[2, 2] - means @ products[:terms, 2], _SMALLEST_SQUARES * products[2, 2]) / count
    log_likelihood = -(count * math.log(2 * math.pi * math.e * variance) + log_determinant) / 2
    return WienerFit(
        drift_ah=student_interval(float(means[0]), math.sqrt(variance * inverse[0, 0]), count - 2 * terms),
        diffusion_ah=math.sqrt(variance),
        recovery_mean_ah=float(means[1]) if ratio else 0.0,
        recovery_deviation_ah=math.sqrt(ratio * variance),
        log_likelihood=log_likelihood,
        aic=4 * terms - 2 * log_likelihood,
    )


def _with_life(fit: WienerFit, allowed_loss_ah: float, first_cycle: float, at: Sequence[float]) -> WienerModel:
    passage = Passage(
        allowed_loss_ah - fit.recovery_mean_ah, fit.drift_ah.value, fit.diffusion_ah, fit.recovery_deviation_ah
    )
    if min(passage.distance, passage.drift) <= 0:
        return WienerModel(**asdict(fit), life=None, at=None)

    def curve(cycles: Floats) -> LifeCurve:
        return LifeCurve(cycles, passage.density(cycles - first_cycle), passage.distribution(cycles - first_cycle))

    first, p05, median, p95, last = (first_cycle + passage.quantiles([0.0005, *QUANTILES, 0.998])).tolist()
    life = LifeDistribution(
        mean=first_cycle + passage.mean,
        variance=passage.variance,
        p05=p05,
        median=median,
        p95=p95,
        curve=curve(np.linspace(first, last, CURVE_POINTS)),
    )
    return WienerModel(**asdict(fit), life=life, at=curve(np.array(at, dtype=float)) if at else None)


@kernel
def _whitened_products(losses: Floats, ratio: float) -> tuple[Floats, float]:
    """`M'·C⁻¹·M` for M = (t, 1, loss) and `ln|C|`, with C = min(ti, tj) + ratio·I. A Kalman filter gives both."""
    products, level, error = np.zeros((3, 3)), np.zeros(3), np.zeros(3)
    P = before = log_determinant = 0.0
    for i in range(len(losses)):
        t = losses[i, 0]
        P += t - before
        S = P + ratio
        error[0], error[1], error[2] = t - level[0], 1 - level[1], losses[i, 1] - level[2]
        for row in range(3):
            level[row] += P / S * error[row]
            for column in range(3):
                products[row, column] += error[row] * error[column] / S
        P, before = P * ratio / S, t
        log_determinant += math.log(S)
    return products, log_determinant
