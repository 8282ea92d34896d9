import numpy as np
import pytest
from scipy import integrate, special, stats

from bms_prog.studies.gamma import GammaProcess, fit_gamma, study_gamma
from firmware_bridge.contract.records import InputError
from tests.support.ageing import history_of


def simulated_cells(count=20, readings=40, noise=0.0):
    """Check-ups every 10 cycles, which take 600 h."""
    random = np.random.default_rng(0)
    for number in range(count):
        health = 1 - np.cumsum([0, *random.gamma(0.2 * 10, 0.003, readings)]) + random.normal(0, noise, readings + 1)
        cycles = 10 * np.arange(readings + 1)
        yield history_of(f"sim{number}", cycles, 2 * health, 1.6, elapsed_h=60 * cycles)


def test_even_steps_give_scipys_fit():
    losses = np.random.default_rng(0).gamma(1.5, 0.002, 200)
    process, likelihood = fit_gamma(np.full(200, 5.0), losses)
    shape, _, scale = stats.gamma.fit(losses, floc=0)
    assert (5 * process.shape, process.scale) == pytest.approx((shape, scale), rel=1e-5)
    assert likelihood == pytest.approx(stats.gamma.logpdf(losses, shape, scale=scale).sum())


@pytest.mark.parametrize("scale", [1.0, 0.05, 0.002, 1e-6])
def test_the_distribution_and_its_paths_match_scipys_incomplete_gamma(scale):
    process = GammaProcess(0.001 / scale, scale)
    times = np.array([0.0, 50, 199, 200, 201, 600])
    assert process.distribution(times[1:], 0.2) == pytest.approx(
        special.gammaincc(process.shape * times[1:], 0.2 / scale), abs=1e-5
    )
    lives = process.simulate_lives(0.2, 2000, np.random.default_rng(1))
    assert stats.kstest(special.gammaincc(process.shape * lives, 0.2 / scale), "uniform").pvalue > 0.01


def test_known_parameters_are_recovered_and_the_moments_are_exact():
    study, _, warnings = study_gamma(list(simulated_cells()))
    assert (study.shape, study.scale) == pytest.approx((0.2, 0.003), rel=0.1)
    assert study.pooled_readings == 0
    assert all("check-up" in warning for warning in warnings)

    def survival(t):
        return special.gammainc(study.shape * t, 0.2 / study.scale)

    mean = integrate.quad(survival, 0, 1000)[0]
    second_moment = integrate.quad(lambda t: 2 * t * survival(t), 0, 1000)[0]
    assert (study.life.mean, study.life.variance) == pytest.approx((mean, second_moment - mean**2), rel=1e-3)


@pytest.mark.parametrize("precision", [0.01, 0.003])
def test_the_number_of_paths_follows_the_papers_rule(precision):
    study = study_gamma(list(simulated_cells()), precision=precision)[0]
    paths, life = study.monte_carlo, study.life
    assert paths.runs == pytest.approx((1.96 * np.sqrt(life.variance) / life.mean / precision) ** 2, rel=0.3)
    assert paths.mean == pytest.approx(life.mean, rel=1.5 * precision)
    assert paths.against_exact.p_value > 0.01


def test_rising_readings_are_pooled_and_life_stays_near_the_truth():
    study = study_gamma(list(simulated_cells(noise=0.004)))[0]
    assert study.pooled_readings > 50
    assert study.life.median == pytest.approx(0.2 / (0.2 * 0.003), rel=0.06)


def test_hours_scale_the_life():
    cells = list(simulated_cells(3))
    assert study_gamma(cells, "hours")[0].life.median == pytest.approx(60 * study_gamma(cells)[0].life.median)


def test_a_cell_that_will_end_before_its_next_check_up_is_named():
    nearly_ended = history_of("close", [0, 100, 200, 300, 400], [2, 1.91, 1.8, 1.72, 1.62], 1.6)
    assert "before the next check-up: close" in study_gamma([nearly_ended])[2][0]


def test_too_few_falls_say_what_is_needed():
    with pytest.raises(InputError, match="at least 3 are needed"):
        study_gamma([history_of("A", [1, 2, 3], [2, 1.9, 1.81], 1.6)])
