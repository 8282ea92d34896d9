"""The recursive and hand-factored kernels against plain NumPy."""

import numpy as np
import pytest

from bms_prog.forecast import answer, knee_aware, neighbours, regression, trend
from bms_prog.forecast.constants import CONSTANTS
from bms_prog.training import own_history
from tests.support.fading import with_knee


def snapshot_of(capacities):
    state, snapshot = np.zeros(trend.STATE_SIZE), np.zeros(trend.SNAPSHOT_SIZE)
    for cycle, capacity in enumerate(capacities):
        trend.update(state, float(cycle), capacity)
    trend.take_snapshot(state, snapshot)
    return snapshot


def test_each_window_is_a_weighted_least_squares_line():
    capacities = with_knee(cycles=350)
    cycles = np.arange(350)
    rates = [-np.polyfit(cycles, capacities, 1, w=((cycles + 1) / 350) ** (p / 2))[0] for p in trend.POWERS]
    assert snapshot_of(capacities)[trend.RATES : trend.SIGNATURE] == pytest.approx(rates, rel=1e-5)


def test_the_network_that_is_fitted_is_the_one_that_runs():
    features = np.empty(knee_aware.FEATURES)
    parabola = knee_aware.describe(snapshot_of(with_knee(cycles=250)), 0.8, features)
    median, below, above = knee_aware.life(CONSTANTS, features, parabola)
    _, fitted = own_history._network(CONSTANTS[: knee_aware.WEIGHTS], features[None], parabola)
    assert fitted[0] == pytest.approx([median, median - below, median + above])


def test_regression_is_the_textbook_gaussian_process():
    random, c, count = np.random.default_rng(0), CONSTANTS[answer.REGRESSION :], 12
    rows, own = random.normal(0, 0.3, (count, neighbours.ROW_SIZE)), random.normal(0, 0.5, neighbours.TRAITS)
    rows[:, neighbours.CELL] = np.arange(count) // 3
    rows[:, neighbours.DOUBT] = rows[:, neighbours.CELL] == 1
    rows[:, neighbours.WATCHED] = -10  # no cell has outlived another

    def per_trait(start):
        return c[start : start + neighbours.TRAITS]

    x = np.vstack([rows[:, : neighbours.TRAITS], np.zeros(neighbours.TRAITS)])
    cell, doubt = np.append(rows[:, neighbours.CELL], -1), np.append(rows[:, neighbours.DOUBT], 0)
    covariance = (
        1 / c[regression.TYPE_PRECISION]
        + x * per_trait(regression.SLOPE_VARIANCE) @ x.T
        + c[regression.LOCAL] / (1 + (x[:, None] - x) ** 2 @ per_trait(regression.CLOSENESS))
        + (cell[:, None] == cell) * (c[regression.PER_CELL] + c[regression.UNFINISHED] * np.outer(doubt, doubt))
        + c[regression.MOMENT] * np.eye(count + 1)
    )
    slopes = (
        per_trait(regression.SLOPE)
        + np.tanh(own[0]) * per_trait(regression.SLOPE_BY_STAGE)
        + np.tanh(2 * own[regression.NOISE_TRAIT]) * per_trait(regression.SLOPE_BY_NOISE)
    )
    residuals, known, across = rows[:, neighbours.LIFE] - own[0] - x[:-1] @ slopes, covariance[:-1, :-1], covariance[-1]
    gain = np.linalg.solve(known, across[:-1])
    scale = c[regression.SCALE_WEIGHT] * c[regression.USUAL_SCALE] + residuals @ np.linalg.solve(known, residuals)
    variance = (across[-1] - gain @ across[:-1]) * scale / (c[regression.SCALE_WEIGHT] + count - 1)
    assert regression._predict(c, rows, own, 1.0) == pytest.approx((own[0] + gain @ residuals, variance))
