import numpy as np
import pytest
from scipy import optimize, special, stats

from bms_prog.studies.trend_renewal import baselines
from bms_prog.studies.trend_renewal.gaps import end_of_early_rise
from bms_prog.studies.trend_renewal.process import LAWS, TRENDS, Process, fit_process
from bms_prog.studies.trend_renewal.study import TrpSettings, gaps_of, rank_candidates, study_trp
from firmware_bridge.contract.records import InputError
from tests.support.ageing import history_of

MODELS = [(trend, law) for trend in TRENDS for law in LAWS]
PLAIN = {"burn_in": 0, "trends": ("log-linear",), "laws": ("normal",)}


def process(trend="log-linear", law="normal", spread=0.01):
    return Process(trend, law, *map(np.asarray, (0.5, 0.001 if trend == "log-linear" else 1.05, spread)))


def simulated(truth, count=150, seed=0):
    return truth.simulate(count, 1, np.random.default_rng(seed))[0]


def cell(capacities, step=1, eol_ah=1.4):
    return history_of("A", step * np.arange(1, len(capacities) + 1), capacities, eol_ah)


def scipy_law(law, spread):
    if law == "normal":
        return stats.norm(1, spread)
    if law == "log-normal":
        return stats.lognorm(spread, scale=np.exp(-(spread**2) / 2))
    return stats.weibull_min(1 / spread, scale=1 / special.gamma(1 + spread))


def log_likelihood(gaps, trend, law, a, b, spread):
    times = np.cumsum(gaps)
    integral, intensity = (
        (a / b * np.expm1(b * times), a * np.exp(b * times))
        if trend == "log-linear"
        else (a * times**b, a * b * times ** (b - 1))
    )
    return scipy_law(law, spread).logpdf(np.diff(integral, prepend=0)).sum() + np.log(intensity).sum()


@pytest.mark.parametrize(("trend", "law"), MODELS)
def test_the_fit_is_the_maximum_of_the_papers_likelihood(trend, law):
    gaps = simulated(process(trend, law))
    fitted, likelihood = fit_process(gaps, trend, law)
    ours = np.array([fitted.a, fitted.b, fitted.spread])
    assert likelihood == pytest.approx(log_likelihood(gaps, trend, law, *ours))
    polished = optimize.minimize(lambda x: -log_likelihood(gaps, trend, law, *ours * (1 + x / 1000)), np.zeros(3))
    assert -polished.fun < likelihood + 1e-4


@pytest.mark.parametrize(("trend", "law"), MODELS)
def test_likelihood_picks_the_model_that_made_the_data(trend, law):
    best = rank_candidates(simulated(process(trend, law, spread=0.15), 1500), TrpSettings())[0]
    assert (best.trend, best.law) == (trend, law)
    assert best.b == pytest.approx(process(trend).b, rel=0.05)


@pytest.mark.parametrize("law", LAWS)
def test_renewal_laws_match_scipy(law):
    ours, theirs = process(law=law, spread=0.1), scipy_law(law, 0.1)
    renewals = np.array([0.8, 1.0, 1.1])
    assert ours.probabilities(renewals) == pytest.approx(theirs.cdf(renewals))
    assert ours.quantiles(4) == pytest.approx(theirs.ppf([0.125, 0.375, 0.625, 0.875]))
    assert ours.variance == pytest.approx(theirs.var())


def test_the_expected_gap_is_the_papers_formula():
    i, r = np.arange(1.0, 300), 0.5 / 0.001
    printed = (np.log((i + r) / (i - 1 + r)) + 0.2**2 / 2 * ((i - 1) / (i - 1 + r) ** 2 - i / (i + r) ** 2)) / 0.001
    assert process(spread=0.2).expected_gap(i) == pytest.approx(printed, rel=1e-10)


@pytest.mark.parametrize("trend", TRENDS)
def test_the_expected_gap_is_the_mean_of_simulated_ones(trend):
    truth = process(trend, "weibull", 0.1)
    gaps = truth.simulate(30, 40_000, np.random.default_rng(0))
    assert truth.expected_gap(np.arange(1, 31)) == pytest.approx(gaps.mean(axis=0), rel=0.003)


def test_the_bootstrap_interval_covers_the_truth_and_a_sound_fit_is_rarely_cautioned():
    truth = process()
    studies = [study_trp(cell(simulated(truth, 80, seed)), TrpSettings(draws=200, **PLAIN)) for seed in range(60)]
    true_end = truth.end_of_performance(1.4)
    assert 52 <= sum(study.eop_cycle.low <= true_end <= study.eop_cycle.high for study in studies) < 60
    assert sum(bool(study.cautions) for study in studies) <= 9


def test_grouping_check_ups_and_capacity_scale_leave_the_end_where_it_is():
    capacities = simulated(process(spread=0.001), 200)

    def end(history, group=1):
        return study_trp(history, TrpSettings(group=group, draws=0, **PLAIN)).eop_cycle.value

    every_cycle = end(cell(capacities))
    assert end(cell(capacities), group=10) == pytest.approx(every_cycle, rel=0.002)
    assert end(cell(capacities[9::10], step=10)) == pytest.approx(every_cycle, rel=0.01)
    assert end(cell(capacities / 2000, eol_ah=1.4 / 2000)) == pytest.approx(every_cycle)


def test_a_missing_cycle_is_interpolated():
    gaps = gaps_of(history_of("A", [1, 2, 3, 5, 6, 7], [9, 8, 7, 5, 4, 3], 1), burn_in=0, group=1)
    assert gaps.charge_ah.tolist() == [9, 8, 7, 6, 5, 4, 3]


def test_only_a_clear_early_rise_is_cut_off():
    fade = simulated(process(spread=0.001), 300)
    assert end_of_early_rise(cell(fade)) == 0
    assert end_of_early_rise(cell([*np.linspace(1.9, 2.0, 70), *fade])) == pytest.approx(70, abs=3)


def test_a_knee_is_cautioned_against():
    cycles = np.arange(400)
    capacities = 2 - 1e-4 * cycles - 0.003 * np.exp(cycles / 70) + np.random.default_rng(0).normal(0, 0.002, 400)
    cautions = " ".join(study_trp(cell(capacities), TrpSettings(draws=0)).cautions)
    assert all(words in cautions for words in ("not independent", "held-back tail", "misses the observed"))


def test_rising_capacity_has_no_end():
    study = study_trp(cell(simulated(process())[::-1]), TrpSettings(burn_in=0, draws=20))
    assert study.eop_cycle.value == np.inf
    assert "never falls" in study.cautions[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (TrpSettings(burn_in=147), "3 usable readings after cycle 147, and at least 6"),
        (TrpSettings(group=30), "at least 180"),
        (TrpSettings(train=150), "--train must be 6 to 149"),
    ],
)
def test_too_little_data_says_what_is_needed(settings, message):
    with pytest.raises(InputError, match=message):
        study_trp(cell(simulated(process())), settings)


@pytest.mark.parametrize(
    ("name", "curve"),
    [
        ("M2", lambda i: 2 * np.exp(-0.001 * i) - 0.01 * np.exp(0.03 * i)),
        ("M3", lambda i: 2 - 0.001 * i - 1e-5 * i**2),
        ("M4", lambda i: 1.8 - 2e-5 * i**2 + 0.2 * np.exp(-0.05 * i)),
        ("M5", lambda i: 2 - 0.003 * i),
    ],
)
def test_each_baseline_continues_its_own_curve(name, curve):
    series = curve(np.arange(1.0, 121))
    assert baselines.BASELINES[name](series[:90], 30) == pytest.approx(series[90:], abs=1e-5)


def test_the_ar1_line_matches_a_direct_maximum_of_the_likelihood():
    i = np.arange(1.0, 66)
    lags = np.abs(i[:60, None] - i[:60])
    series = 2 - 0.01 * i[:60] + stats.multivariate_normal(cov=1e-4 * 0.7**lags).rvs(random_state=0)

    def cost(x):
        return -stats.multivariate_normal(x[0] + x[1] * i[:60], np.exp(x[2]) * np.tanh(x[3]) ** lags).logpdf(series)

    level, slope, _, rho = optimize.minimize(cost, [2, -0.01, -9, 0.8], method="Nelder-Mead", tol=1e-7).x
    line = level + slope * i
    expected = line[60:] + (series[-1] - line[59]) * np.tanh(rho) ** np.arange(1, 6)
    assert baselines.line_with_ar1_errors(series, 5) == pytest.approx(expected, abs=1e-5)
