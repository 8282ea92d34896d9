"""Each kernel against SciPy, or against the same mathematics done plainly on the whole history."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from bms_prog.estimators import double_exponential, dual_ekf, gamma, mixed_effects, recent, trp, wiener
from bms_prog.estimators.crossing import Z95, crossing, student95
from bms_prog.estimators.prior import SIGNS
from tests.support import own_models
from tests.support.own_models import KNEE_POPULATION


def state_after(module, cycles, capacity_ah, rest_s=None, state=None):
    state = np.zeros(1, module.STATE) if state is None else state
    for index, cycle in enumerate(cycles):
        module.update(state, float(cycle), capacity_ah[index], math.nan if rest_s is None else rest_s[index])
    return state


@pytest.mark.parametrize("freedom", [2, 3, 5, 10, 100])
def test_students_t(freedom):
    assert student95(float(freedom)) == pytest.approx(stats.t.ppf(0.95, freedom), rel=0.01)


@pytest.mark.parametrize("z", [-Z95, 0.0, Z95])
def test_crossing_solves_its_equation(z):
    t = crossing(0.1, 1e-3, (1e-4, 2e-6, 3e-8), z)
    assert (1e-3 * t - 0.1) / math.sqrt(1e-4 + 2e-6 * t + 3e-8 * t * t) == pytest.approx(z, abs=1e-6)


def test_a_line_that_may_be_flat_may_never_cross():
    assert crossing(0.1, 1e-3, (0.0, 0.0, 1e-6), Z95) == math.inf


def test_the_recent_line_is_weighted_least_squares():
    ages, capacity = np.arange(40.0) ** 1.2, np.random.default_rng(0).normal(1, 0.1, 40)
    line = np.zeros(1, recent.LINE)[0]
    for count, point in enumerate(zip(ages, capacity, strict=True), 1):
        recent.extend_line(line, *point, 2 / (count + 1))
    slope, height = np.polyfit(ages, capacity, 1, w=np.sqrt(np.arange(1, 41)))
    assert (recent.recent_fade(line), recent.recent_capacity(line, 0.0)) == pytest.approx((-slope, height))


@pytest.mark.parametrize("z", [-Z95, 0.0, Z95])
@pytest.mark.parametrize("sigma", [1e-4, 0.003, 0.015])
def test_wiener_life_without_recovery_is_inverse_gaussian(z, sigma):
    margin, drift = 0.19, 0.001
    law = stats.invgauss(sigma**2 / (margin * drift), scale=margin**2 / sigma**2)
    life = wiener.first_passage(margin, drift, sigma**2, (0.0, sigma**2, 0.0), z)
    assert life == pytest.approx(law.ppf(stats.norm.cdf(z)), rel=1e-3)


def test_wiener_life_with_recovery_has_the_papers_distribution():
    z = stats.norm.ppf(0.541740)
    assert wiener.first_passage(0.19, 0.001, 0.003**2, (0.01**2, 0.003**2, 0.0), z) == pytest.approx(190, abs=0.01)


@pytest.mark.parametrize("z", [-Z95, 0.0, Z95])
def test_wiener_life_averages_over_an_uncertain_drift(z):
    margin, sigma, drifts = 0.19, 0.004, stats.norm(0.001, 0.00015)
    life = wiener.first_passage(margin, drifts.mean(), sigma**2, (0.0, sigma**2, drifts.var()), z)

    def ended(drift):
        return drifts.pdf(drift) * stats.invgauss.cdf(life, sigma**2 / (margin * drift), scale=margin**2 / sigma**2)

    assert integrate.quad(ended, 1e-4, 2e-3)[0] == pytest.approx(stats.norm.cdf(z), abs=1e-4)


def test_wiener_drift_is_the_generalised_least_squares_one():
    rng = np.random.default_rng(1)
    cycles = np.sort(rng.choice(600, 300, replace=False))
    capacity = own_models.wiener_cell(rng, sigma=1.4e-3, recovery_sd=2e-3).capacity_ah[cycles]
    precision = np.linalg.inv(1.4e-3**2 * np.minimum.outer(cycles, cycles) + 2e-3**2 * np.eye(300))
    design = np.column_stack([np.ones(300), -cycles])
    covariance = np.linalg.inv(design.T @ precision @ design)
    state = state_after(wiener, cycles, capacity)
    assert wiener.parameters(state)[0] == pytest.approx((covariance @ design.T @ precision @ capacity)[1], rel=0.01)
    assert wiener.posterior(state[0])[4][2] * capacity[0] ** 2 == pytest.approx(covariance[1, 1], rel=0.3)


@pytest.mark.parametrize("z", [-2.9, -Z95, 0.0, Z95, 2.9])
@pytest.mark.parametrize("x", [1e-6, 0.1, 2.0, 4.1, 9.0, 10.0, 20.0, 21.0, 1e6])
def test_gamma_life_has_the_exact_distribution(x, z):
    exact = optimize.brentq(lambda s: special.gammaincc(s, x) - stats.norm.cdf(z), 1e-12, 2e6)
    assert gamma.passage_shape(x, z) == pytest.approx(exact, rel=1e-3)


def test_gamma_moments_are_those_of_the_whole_history():
    cycles = np.cumsum(np.random.default_rng(2).integers(1, 9, 80))
    capacity = own_models.gamma_cell(np.random.default_rng(2)).capacity_ah[cycles]
    steps, losses = np.diff(cycles), -np.diff(capacity)
    fade = losses.sum() / steps.sum()
    variance = ((losses - fade * steps) ** 2 / steps).sum() / (len(steps) - 1)
    expected = (fade**2 / variance, variance / fade)
    assert gamma.parameters(state_after(gamma, cycles, capacity)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("module", [gamma, trp, wiener])
def test_an_early_rise_does_not_hide_the_fade_after_it(module):
    cycles = np.arange(400)
    capacity = np.minimum(0.95 + 1e-3 * cycles, 1.025 - 5e-4 * cycles) + np.random.default_rng(3).normal(0, 1e-3, 400)
    assert module.life(state_after(module, cycles, capacity), 0.8)[0] == pytest.approx(51, rel=0.3)


@pytest.mark.parametrize(("count", "b"), [(90, 1.5e-3), (1400, 1e-4)])
def test_trp_refit_is_the_full_likelihoods_maximum(count, b):
    gaps = own_models.trp_cell(np.random.default_rng(4), a=0.55, b=b, sigma=0.01).capacity_ah[:count]
    times = np.cumsum(gaps)

    def deviance(b):
        a = count * b / np.expm1(b * times[-1])
        renewals = np.diff(a / b * np.expm1(b * times), prepend=0)
        return count * np.log(np.mean((renewals - 1) ** 2)) - 2 * np.sum(np.log(a) + b * times)

    best = optimize.minimize_scalar(deviance, bracket=(0.9 * b, 1.1 * b), tol=1e-12).x
    assert trp.parameters(state_after(trp, range(count), gaps))[1] == pytest.approx(best, rel=1e-5)


def test_trp_life_is_the_papers_end_of_performance():
    gaps = own_models.trp_cell(np.random.default_rng(5)).capacity_ah[:200]
    state = state_after(trp, range(1, 201), gaps)
    a, b, sigma = trp.parameters(state)
    i, r = np.arange(1, 2000), a / b
    expected = (np.log((i + r) / (i - 1 + r)) + sigma**2 / 2 * ((i - 1) / (i - 1 + r) ** 2 - i / (i + r) ** 2)) / b
    assert math.ceil(200 + trp.life(state, 0.8)[0]) == i[np.argmax(expected <= 0.8)]


def test_the_dual_ekf_agrees_with_one_joint_filter_in_matrices():
    """With θ constant the two are the same filter, so they may differ only by what α's walk adds."""
    cell = own_models.dual_ekf_cell(np.random.default_rng(6))
    z, x = cell.capacity_ah / cell.capacity_ah[0], np.array([1.0, 1.0, 0.0, math.log(50)])
    p, rested = np.diag([dual_ekf.MEASUREMENT_SD, 0.02, 0.02, 0.1]) ** 2, []
    for k in range(1, 300):
        exponent = math.exp(x[3]) * 3600 / cell.rest_s[k]
        rested.append(math.exp(-exponent))
        fade = np.array([0, 1, np.mean(rested) / x[0], 0])
        p[1, 1] += 3 / k * (fade @ p @ fade)
        jacobian = np.vstack([[x[1], x[0], rested[-1], -x[2] * rested[-1] * exponent], np.eye(4)[1:]])
        x[0] = x[1] * x[0] + x[2] * rested[-1]
        p = jacobian @ p @ jacobian.T + np.diag([dual_ekf.PROCESS_SD**2, 0, 0, 0])
        gain = p[0] / (p[0, 0] + dual_ekf.MEASUREMENT_SD**2)
        x, p = x + gain * (z[k] - x[0]), p - np.outer(gain, p[0])
    state = state_after(dual_ekf, range(300), cell.capacity_ah, cell.rest_s)
    alpha, beta1_ah, beta2_h = dual_ekf.parameters(state)
    assert (1 - alpha, beta1_ah, beta2_h) == pytest.approx((1 - x[1], x[2] * cell.capacity_ah[0], math.exp(x[3])), 0.02)

    capacity, cycles = x[0], 0
    while capacity > 0.7 / cell.capacity_ah[0]:
        capacity, cycles = x[1] * capacity + x[2] * np.mean(rested), cycles + 1
    assert dual_ekf.life(state, 0.7)[0] == pytest.approx(cycles, rel=0.03)


@pytest.mark.parametrize(("shape", "phi"), [("knee", (-6, -4.6, 0.1, -8.7)), ("settling", (-2, -4, 0.1, -8))])
def test_the_double_exponentials_gradient_and_inverse(shape, phi):
    terms = double_exponential.terms_of(np.array(phi), SIGNS[shape])
    slopes = optimize.approx_fprime(phi, own_models.curve, 1e-7, 300.0, shape)
    assert double_exponential.gradient(terms, 300.0, 0.0) == pytest.approx(slopes, rel=1e-4)
    for capacity in (1.1, 0.9, 0.3):
        assert own_models.curve(phi, double_exponential.cycle_at(terms, capacity), shape) == pytest.approx(capacity)
    assert double_exponential.cycle_at(terms, 1.2) == 0


def test_mixed_effects_keeps_to_the_whole_historys_posterior_mode():
    cycles, capacity = np.arange(380), own_models.mixed_effects_cell(np.random.default_rng(7)).capacity_ah[:380]
    whiten = np.linalg.inv(np.linalg.cholesky(KNEE_POPULATION.covariance))

    def residuals(phi):
        return np.append((capacity - own_models.curve(phi, cycles)) / 0.002, whiten @ (phi - KNEE_POPULATION.mean))

    best = optimize.least_squares(residuals, KNEE_POPULATION.mean)
    state = np.zeros(1, mixed_effects.STATE)
    mixed_effects.set_prior(state, KNEE_POPULATION)
    error = mixed_effects.parameters(state_after(mixed_effects, cycles, capacity, state=state)) - best.x
    assert np.linalg.norm(best.jac @ error) < 1.5, "in posterior standard deviations"
