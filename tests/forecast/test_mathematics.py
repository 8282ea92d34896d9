"""The recursive and hand-factored kernels against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import stats

from bms_prog.forecast import blend, elimination, own_history, regression, signals, trail, trend
from bms_prog.forecast.fitted import FITTED
from bms_prog.training import descent, fleet
from bms_prog.training.histories import Curve
from tests.support.fading import with_knee


def snapshots_of(capacities):
    return Curve(np.arange(len(capacities), dtype=float), capacities).trace(0.0).snapshots


def test_each_window_is_a_weighted_least_squares_line():
    capacities, cycles = with_knee(cycles=350), np.arange(350)
    rates = [-np.polyfit(cycles, capacities, 1, w=((cycles + 1) / 350) ** (p / 2))[0] for p in trend.POWERS]
    assert snapshots_of(capacities)[-1]["fade_rates"] == pytest.approx(rates, rel=1e-5)


def test_a_full_trail_keeps_every_age():
    spans = snapshots_of(with_knee(life=50_000, cycles=50_000))["span"]
    assert (len(spans), spans[0], spans[-1]) == (trail.MOST_SNAPSHOTS, 1, 50_000)
    assert max(spans[2:] / spans[1:-1]) <= 1.7
    assert max(spans[-12:] / spans[-13:-1]) < 1.11


def test_the_network_that_is_fitted_is_the_one_that_runs():
    now = snapshots_of(with_knee(cycles=250))[-1]
    guess, inputs = own_history.describe(now, 0.8)
    network = FITTED[0]["own_history"]
    shift, log_below, log_above = descent.forward(network, descent.standardised(network, np.array([inputs])))[1][0]
    expected = now["span"] * np.exp(guess + shift + np.array([0, -np.exp(log_below), np.exp(log_above)]))
    assert own_history.life(FITTED, now, 0.8) == pytest.approx(expected)


@pytest.mark.parametrize("life", [-2.0, 0.25, 2.0])
def test_the_blends_gradient_is_that_of_the_blend_that_runs(life):
    inputs, means, deviations = (
        tuple(FITTED[0]["blend"]["input_means"].tolist()),
        (0.1, 0.4, 0.3, 0.6),
        (0.5, 0.2, 0.3, 0.9),
    )

    def loss(output, nudge):
        fitted = FITTED.copy()
        fitted[0]["blend"]["output_biases"][output] += nudge
        misses = life - np.array(blend.weigh(fitted, inputs, means, deviations))
        return descent.LEVEL_WEIGHTS @ (misses * (descent.LEVELS - (misses < 0))) / (1 + fleet.NEAR_END / np.exp(life))

    _, outputs = descent.forward(FITTED[0]["blend"], descent.standardised(FITTED[0]["blend"], np.array([inputs])))
    slopes = fleet.blend_slopes(outputs, np.array([means]), np.array([deviations]), np.array([life]))[0]
    assert slopes == pytest.approx([(loss(at, 1e-6) - loss(at, -1e-6)) / 2e-6 for at in range(len(slopes))], abs=1e-6)


@pytest.mark.parametrize("size", [1, 3, 4, 5, 8, 11])
def test_elimination_gives_choleskys_factor(size):
    random = np.random.default_rng(size)
    matrix, column = np.cov(random.normal(size=(size, 50))).reshape(size, size), random.normal(size=(size, 1))
    work, lower = np.hstack([np.triu(matrix), column]), np.linalg.cholesky(matrix)
    elimination.eliminate(work)
    assert work == pytest.approx(np.diag(lower)[:, None] * np.hstack([lower.T, np.linalg.solve(lower, column)]))


def test_regression_is_the_textbook_student_process_averaged_over_the_noise():
    random, count, usual = np.random.default_rng(0), 12, 0.03
    traits, lives = random.normal(0, 0.3, (count, 6)), random.normal(0, 0.2, count)
    doubts = np.where(np.arange(count) < 3, 0.2, 0.0)
    x, unsure = np.vstack([traits, np.zeros(6)]), np.append(doubts, 0)

    def textbook(noise):
        scale, shared = usual / (1 + noise), regression.SHARED_DOUBT
        nearness = 1 / (1 + regression.FALL_OFF * ((x[:, None] - x) ** 2).sum(axis=2))
        covariance = scale * (regression.TYPE_VARIANCE + x @ x.T + nearness + noise * np.eye(count + 1))
        covariance += shared * np.outer(unsure, unsure) + (1 - shared) * np.diag(unsure**2)
        known, across, freedom = covariance[:-1, :-1], covariance[-1], regression.PRIOR_CELLS
        gain = np.linalg.solve(known, across[:-1])
        widening = (freedom + lives @ np.linalg.solve(known, lives)) / (freedom + count)
        evidence = stats.multivariate_t(shape=known, df=freedom).pdf(lives)
        return evidence, gain @ lives, (across[-1] - gain @ across[:-1]) * widening

    evidence, means, variances = np.array([textbook(noise) for noise in regression.NOISES]).T
    mean = np.average(means, weights=evidence)
    deviation = np.sqrt(np.average(variances + (means - mean) ** 2, weights=evidence))
    no_clues = np.full((signals.COUNT, 2, count + 1), np.nan)
    assert regression.predict(traits, no_clues, lives, doubts, usual)[:2] == pytest.approx((mean, deviation))
