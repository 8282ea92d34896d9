"""The gamma process of Lin and Chung: loss, as a share of the first capacity, grows by Gamma(α·τ, β) steps.

A gamma process never recovers and real capacity does, so it is fitted to each cell's closest falling path. Readings
that only fall are their own path.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from bms_prog.estimators.crossing import Z95
from bms_prog.estimators.gamma import log_lower_tail, passage_shape
from bms_prog.kernels import Floats, kernel
from bms_prog.studies.fade import Clock, falling_path, on_clock, usable
from bms_prog.studies.history import History, fit_each
from bms_prog.studies.numerics import minimise
from bms_prog.studies.significance import Z_975, Verdict, kolmogorov_smirnov
from bms_prog.studies.steady import (
    CURVE_POINTS,
    QUANTILES,
    LifeCurve,
    LifeDistribution,
    require_fade,
    steady_fade_warnings,
)
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import some_names

_FEWEST_STEPS = 3
_PILOT_RUNS = 200
_MOST_RUNS = 1_000_000
_STEPS_PER_LIFE = 300
_MOSTLY_NOISE = 0.85


@dataclass(frozen=True)
class GammaProcess:
    shape: float
    """α, per unit of time."""
    scale: float

    def distribution(self, times: Floats, loss: float) -> Floats:
        """The chance of having lost this much by each time."""
        return _upper_tails(self.shape * times, loss / self.scale)

    def quantile(self, loss: float, score: float) -> float:
        """The time by which the chance of the loss is Φ(score)."""
        return passage_shape(loss / self.scale, score) / self.shape

    def simulate_lives(self, loss: float, runs: int, random: np.random.Generator) -> Floats:
        step = self.quantile(loss, 0.0) / _STEPS_PER_LIFE
        return step * _steps_to_cross(self.shape * step, loss / self.scale, runs, int(random.integers(2**32)))


class MonteCarlo(Struct, frozen=True, kw_only=True):
    runs: int
    precision: float
    mean: float
    variance: float
    p05: float
    median: float
    p95: float
    against_exact: Verdict
    histogram: LifeCurve


class GammaCell(Struct, frozen=True, kw_only=True):
    """A finished cell has a life and the error of the median against it; a running one has a remaining life."""

    cell: str
    last_time: float
    loss: float
    observed_life: float | None = None
    relative_error: float | None = None
    rul_p05: float | None = None
    rul_median: float | None = None
    rul_p95: float | None = None
    ends_before_next_reading: bool = False


class GammaStudy(Struct, frozen=True, kw_only=True):
    time_unit: Clock
    shape: float
    scale: float
    log_likelihood: float
    steps: int
    pooled_readings: int
    start_time: float
    allowed_loss: float
    life: LifeDistribution
    monte_carlo: MonteCarlo
    cells: list[GammaCell]


def study_gamma(
    histories: Sequence[History], clock: Clock = "cycles", precision: float = 0.01, seed: int = 0
) -> tuple[GammaStudy, list[History], list[str]]:
    """Also gives the histories that were fitted, on the chosen clock, and warnings."""
    cells, left_out = fit_each(histories, lambda history: usable(on_clock(history, clock), 3))
    require_fade(cells)
    paths = [falling_path(cell.cycles, cell.capacity_ah / cell.capacity_ah[0]) for cell in cells]
    durations = np.concatenate([np.diff(path.times) for path in paths])
    process, log_likelihood = fit_gamma(durations, np.concatenate([-np.diff(path.capacity_ah) for path in paths]))
    start = float(np.median([path.times[0] for path in paths]))
    margins = [path.capacity_ah[0] - cell.eol_ah / cell.capacity_ah[0] for path, cell in zip(paths, cells, strict=True)]
    allowed_loss = float(np.median(margins))
    life = _exact_life(process, allowed_loss, start)
    study = GammaStudy(
        time_unit=clock,
        shape=process.shape,
        scale=process.scale,
        log_likelihood=log_likelihood,
        steps=len(durations),
        pooled_readings=sum(len(cell) - 1 for cell in cells) - len(durations),
        start_time=start,
        allowed_loss=allowed_loss,
        life=life,
        monte_carlo=_monte_carlo(process, allowed_loss, start, precision, seed),
        cells=[_cell(process, cell, life.median) for cell in cells],
    )
    shapes = process.shape * np.array([np.ptp(cell.cycles) for cell in cells])
    scores = (np.array([np.ptp(path.capacity_ah) for path in paths]) / process.scale - shapes) / np.sqrt(shapes)
    return study, cells, _warnings(study) + steady_fade_warnings(cells, life, scores) + left_out


def fit_gamma(durations: Floats, losses: Floats) -> tuple[GammaProcess, float]:
    """Maximum likelihood. The mean rate αβ is the total loss over the total time, so only α is searched."""
    if len(losses) < _FEWEST_STEPS:
        raise InputError(f"capacity reaches a new low {len(losses)} times, and at least {_FEWEST_STEPS} are needed")
    rate, usual = float(losses.sum() / durations.sum()), float(durations.mean())

    def cost(log_step_shape: Floats) -> Floats:
        shape = math.exp(log_step_shape) / usual
        return np.asarray(-_log_likelihood(shape * durations, losses, rate / shape))

    best = minimise(cost, -8, 14)
    shape = math.exp(best) / usual
    return GammaProcess(shape, rate / shape), -float(cost(best))


def runs_needed(lives: Floats, precision: float) -> int:
    """The paper's (z·s/e)², with the spread s and the error e both as shares of the mean life."""
    return math.ceil((Z_975 * float(lives.std(ddof=1) / lives.mean()) / precision) ** 2)


def _exact_life(process: GammaProcess, loss: float, start: float) -> LifeDistribution:
    times = np.linspace(process.quantile(loss, -4.5), process.quantile(loss, 4.5), CURVE_POINTS)
    distribution = process.distribution(times, loss)
    middles, chances = (times[1:] + times[:-1]) / 2, np.diff(distribution)
    mean = float(np.average(middles, weights=chances))
    p05, median, p95 = (start + process.quantile(loss, score) for score in (-Z95, 0.0, Z95))
    return LifeDistribution(
        mean=start + mean,
        variance=float(np.average((middles - mean) ** 2, weights=chances)),
        p05=p05,
        median=median,
        p95=p95,
        curve=LifeCurve(start + times, np.gradient(distribution, times), distribution),
    )


def _monte_carlo(process: GammaProcess, loss: float, start: float, precision: float, seed: int) -> MonteCarlo:
    random = np.random.default_rng(seed)
    needed = runs_needed(process.simulate_lives(loss, _PILOT_RUNS, random), precision)
    if needed > _MOST_RUNS:
        raise InputError(f"a precision of {precision:g} takes {needed} paths, over the limit of {_MOST_RUNS}")
    lives = process.simulate_lives(loss, max(needed, _PILOT_RUNS), random)
    density, edges = np.histogram(start + lives, bins=min(round(math.sqrt(len(lives))), 40), density=True)
    p05, median, p95 = np.quantile(start + lives, QUANTILES).tolist()
    return MonteCarlo(
        runs=len(lives),
        precision=precision,
        mean=start + float(lives.mean()),
        variance=float(lives.var(ddof=1)),
        p05=p05,
        median=median,
        p95=p95,
        against_exact=kolmogorov_smirnov(process.distribution(lives, loss)),
        histogram=LifeCurve(edges, np.append(0, density), np.append(0, np.cumsum(density * np.diff(edges)))),
    )


def _cell(process: GammaProcess, cell: History, median_life: float) -> GammaCell:
    path, first_ah = falling_path(cell.cycles, cell.capacity_ah), cell.capacity_ah[0]
    known = GammaCell(cell=cell.cell, last_time=float(cell.cycles[-1]), loss=float(1 - path.capacity_ah[-1] / first_ah))
    margin = float(path.capacity_ah[-1] - cell.eol_ah) / first_ah
    if margin <= 0:
        life = path.crossing(cell.eol_ah) or known.last_time
        return replace(known, observed_life=life, relative_error=median_life / life - 1)
    p05, median, p95 = (process.quantile(margin, score) for score in (-Z95, 0.0, Z95))
    soon = bool(median < np.median(np.diff(cell.cycles)))
    return replace(known, rul_p05=p05, rul_median=median, rul_p95=p95, ends_before_next_reading=soon)


def _warnings(study: GammaStudy) -> list[str]:
    warnings = []
    if ending := [cell.cell for cell in study.cells if cell.ends_before_next_reading]:
        warnings.append(f"expected to end before the next check-up: {some_names(ending)}")
    if study.pooled_readings > _MOSTLY_NOISE * (study.pooled_readings + study.steps):
        warnings.append("most readings rose and were pooled, so noise rather than fade sets the spread of life")
    return warnings


@kernel
def _log_likelihood(shapes: Floats, losses: Floats, scale: float) -> float:
    total = 0.0
    for i in range(len(losses)):
        x = losses[i] / scale
        total += shapes[i] * math.log(x) - x - math.lgamma(shapes[i]) - math.log(losses[i])
    return total


@kernel
def _upper_tails(shapes: Floats, x: float) -> Floats:
    """Γ(s, x)/Γ(s). Far under x it is zero, and the series would overflow."""
    tails = np.zeros(len(shapes))
    for i in range(len(shapes)):
        if shapes[i] > max(x - 8 * math.sqrt(x), 0.0):
            tails[i] = max(1 - math.exp(log_lower_tail(shapes[i], x)), 0.0)
    return tails


@kernel
def _steps_to_cross(step_shape: float, level: float, runs: int, seed: int) -> Floats:
    np.random.seed(seed)
    counts = np.empty(runs)
    for run in range(runs):
        total = step = count = 0.0
        while total < level:
            step = np.random.gamma(step_shape, 1.0)
            total += step
            count += 1
        counts[run] = count - (total - level) / step
    return counts
