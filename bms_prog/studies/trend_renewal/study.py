"""The trend-renewal study of one cell: choice of model, end of performance, checks, and a contest on held-back data."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from bms_prog.kernels import Floats
from bms_prog.studies.fade import observed_life
from bms_prog.studies.history import History
from bms_prog.studies.numerics import batches
from bms_prog.studies.significance import (
    LEVEL,
    Interval,
    Verdict,
    bootstrap_interval,
    kolmogorov_smirnov,
    lag_one_correlation,
    mann_kendall,
)
from bms_prog.studies.trend_renewal.baselines import BASELINES
from bms_prog.studies.trend_renewal.gaps import FEWEST_GAPS, Gaps, end_of_early_rise, make_gaps, usual_spacing
from bms_prog.studies.trend_renewal.process import LAWS, TRENDS, Law, Process, Trend, fit_process, refit_simulated
from firmware_bridge.contract.records import InputError

_TRAINING_SHARE = 2 / 3
_FAR_AHEAD = 5
_MANY_INTERPOLATED = 0.1
_POOR_FORECAST = 5
_POOR_MATCH = 0.1


@dataclass(frozen=True)
class TrpSettings:
    burn_in: int | None = None
    """None cuts off an early rise in capacity, if there is one."""
    group: int = 1
    train: int | None = None
    trends: tuple[Trend, ...] = TRENDS
    laws: tuple[Law, ...] = LAWS
    draws: int = 1000
    seed: int = 0


class Candidate(Struct, frozen=True):
    trend: Trend
    law: Law
    a: float
    b: float
    spread: float
    log_likelihood: float

    @property
    def process(self) -> Process:
        return Process(self.trend, self.law, np.asarray(self.a), np.asarray(self.b), np.asarray(self.spread))


class Contest(Struct, frozen=True):
    """Forecast errors in Ah over the gaps that were held back."""

    training_gaps: int
    held_back_gaps: int
    rmse_ah: dict[str, float]


class TrpStudy(Struct, frozen=True, kw_only=True):
    cell: str
    eol_ah: float
    burn_in: int
    cycles_per_gap: float
    gaps: int
    chosen: Candidate
    candidates: list[Candidate]
    eop_gap: float
    eop_cycle: Interval
    observed_eol_cycle: float | None
    kolmogorov_smirnov: Verdict
    mann_kendall: Verdict
    lag_one_correlation: Verdict
    comparison: Contest | None
    trend_suits: bool = True
    cautions: list[str] = []


def study_trp(history: History, settings: TrpSettings) -> TrpStudy:
    burn_in = end_of_early_rise(history) if settings.burn_in is None else settings.burn_in
    gaps = gaps_of(history, burn_in, settings.group)
    candidates = rank_candidates(gaps.charge_ah, settings)
    process = candidates[0].process
    eop_gap = float(process.end_of_performance(gaps.threshold_ah))
    renewals = process.renewals(gaps.charge_ah)
    study = TrpStudy(
        cell=history.cell,
        eol_ah=history.eol_ah,
        burn_in=burn_in,
        cycles_per_gap=gaps.grid.cycles_per_gap,
        gaps=len(renewals),
        chosen=candidates[0],
        candidates=candidates,
        eop_gap=float(np.ceil(eop_gap)),
        eop_cycle=bootstrap_interval(float(gaps.grid.cycle(eop_gap)), _bootstrap_cycles(process, gaps, settings)),
        observed_eol_cycle=observed_life(history),
        kolmogorov_smirnov=kolmogorov_smirnov(process.probabilities(renewals)),
        mann_kendall=mann_kendall(renewals),
        lag_one_correlation=lag_one_correlation(renewals),
        comparison=_contest(gaps, settings),
    )
    objections = _objections(study, gaps)
    return replace(study, trend_suits=not objections, cautions=objections + _cautions(study, gaps))


def gaps_of(history: History, burn_in: int, group: int) -> Gaps:
    return make_gaps(history, burn_in, group, usual_spacing([history]))


def rank_candidates(gaps: Floats, settings: TrpSettings) -> list[Candidate]:
    """Best first. All have three parameters, so likelihood alone ranks them."""
    fits = [fit_process(gaps, trend, law) for trend in settings.trends for law in settings.laws]
    candidates = [Candidate(p.trend, p.law, float(p.a), float(p.b), float(p.spread), fit) for p, fit in fits]
    return sorted(candidates, key=lambda candidate: -candidate.log_likelihood)


def held_back_forecasts(gaps: Gaps, training_gaps: int, settings: TrpSettings) -> dict[str, Floats]:
    """Capacities in Ah after the training gaps, by each model. The process is chosen from the training gaps alone."""
    head, count = gaps.charge_ah[:training_gaps], len(gaps.charge_ah)
    forecasts = {"TRP": rank_candidates(head, settings)[0].process.expected_gap(np.arange(training_gaps, count) + 1)}
    forecasts |= {name: forecast(head, count - training_gaps) for name, forecast in BASELINES.items()}
    return {name: forecast / gaps.grid.cycles_per_gap for name, forecast in forecasts.items()}


def _contest(gaps: Gaps, settings: TrpSettings) -> Contest | None:
    count = len(gaps.charge_ah)
    training = round(count * _TRAINING_SHARE) if settings.train is None else settings.train // settings.group
    if not FEWEST_GAPS <= training < count:
        if settings.train is None:
            return None
        least, most = FEWEST_GAPS * settings.group, count * settings.group - 1
        raise InputError(f"--train must be {least} to {most}, so that some of its readings are held back")
    tail_ah = gaps.charge_ah[training:] / gaps.grid.cycles_per_gap
    forecasts = held_back_forecasts(gaps, training, settings)
    errors = {name: math.sqrt(np.mean((forecast - tail_ah) ** 2)) for name, forecast in forecasts.items()}
    return Contest(training, count - training, errors)


def _bootstrap_cycles(process: Process, gaps: Gaps, settings: TrpSettings) -> Floats:
    random, count = np.random.default_rng(settings.seed), len(gaps.charge_ah)
    cycles = [np.empty(0)]
    for draws in batches(settings.draws, count):
        refits = refit_simulated(process, count, draws, random)
        cycles.append(gaps.grid.cycle(refits.end_of_performance(gaps.threshold_ah))[np.isfinite(refits.a)])
    return np.concatenate(cycles)


def _objections(study: TrpStudy, gaps: Gaps) -> list[str]:
    """Signs that the trend is wrong for this cell."""
    eop, observed = study.eop_cycle.value, study.observed_eol_cycle
    noise_ah = float(np.std(np.diff(gaps.charge_ah))) / math.sqrt(2) / study.cycles_per_gap
    tolerance_ah = max(_POOR_FORECAST * noise_ah, _POOR_MATCH * (gaps.history.nominal_ah - study.eol_ah))
    checks = {
        "the fitted capacity never falls to the threshold": math.isinf(eop),
        f"the fit misses the observed end of life by over {_POOR_MATCH:.0%}": (
            observed is not None and abs(eop - observed) > _POOR_MATCH * observed + study.cycles_per_gap
        ),
        "the held-back tail is forecast far worse than its noise explains": (
            study.comparison is not None and study.comparison.rmse_ah["TRP"] > tolerance_ah
        ),
    }
    return [objection for objection, applies in checks.items() if applies]


def _cautions(study: TrpStudy, gaps: Gaps) -> list[str]:
    """Signs that the interval says too much."""
    checks = {
        "the residuals are not independent, so the interval is too narrow": (
            min(study.mann_kendall.p_value, study.lag_one_correlation.p_value) < LEVEL / 2
        ),
        "the residuals do not follow the renewal law": study.kolmogorov_smirnov.p_value < LEVEL,
        f"the end of performance lies beyond {_FAR_AHEAD} times the length of the data": (
            _FAR_AHEAD * study.gaps < study.eop_gap < math.inf
        ),
        f"over {_MANY_INTERPOLATED:.0%} of the readings were missing and are interpolated": (
            gaps.interpolated_share > _MANY_INTERPOLATED
        ),
    }
    return [caution for caution, applies in checks.items() if applies]
