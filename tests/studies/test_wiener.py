import numpy as np
import pytest
from scipy import integrate, stats

from bms_prog.studies.wiener import Passage, fit_wiener, study_wiener
from firmware_bridge.contract.records import InputError
from tests.support.ageing import history_of


def simulated_cells(count, readings, recovery_mean=-0.02, recovery_deviation=0.01, drift=0.001):
    random = np.random.default_rng(0)
    for number in range(count):
        steps = random.integers(1, 4, readings)
        loss = np.cumsum(random.normal(drift * steps, 0.003 * np.sqrt(steps)))
        loss += random.normal(recovery_mean, recovery_deviation, readings)
        yield history_of(f"sim{number}", np.cumsum([1, *steps]), 2 - np.append(0, loss), 1.7)


def test_without_recovery_life_is_inverse_gaussian():
    ours, shape = Passage(0.19, 0.001, 0.003), (0.19 / 0.003) ** 2
    theirs, times = stats.invgauss(190 / shape, scale=shape), np.array([80.0, 190, 400])
    assert ours.density(times) == pytest.approx(theirs.pdf(times))
    assert ours.distribution(times) == pytest.approx(theirs.cdf(times))
    assert ours.quantiles([0.05, 0.95]) == pytest.approx(theirs.ppf([0.05, 0.95]))
    assert (ours.mean, ours.variance) == pytest.approx(theirs.stats())


@pytest.mark.parametrize("diffusion", [0.003, 1e-6], ids=["usual", "where the printed form overflows"])
def test_with_recovery_the_distribution_is_the_integral_of_the_density(diffusion):
    passage = Passage(0.19, 0.001, diffusion, 0.01)
    area = integrate.quad(lambda t: passage.density(t)[0], 1, 200)[0]
    assert passage.distribution(200)[0] == pytest.approx(area, abs=1e-7)


@pytest.mark.parametrize("recovery", [False, True])
def test_the_likelihood_is_the_multivariate_normal(recovery):
    cells = list(simulated_cells(3, 25))
    fit, total = fit_wiener(cells, recovery=recovery), 0
    for cell in cells:
        t = cell.cycles[1:] - 1
        covariance = fit.diffusion_ah**2 * np.minimum.outer(t, t) + fit.recovery_deviation_ah**2 * np.eye(25)
        mean = fit.drift_ah.value * t + fit.recovery_mean_ah
        total += stats.multivariate_normal(mean, covariance).logpdf(2 - cell.capacity_ah[1:])
    assert fit.log_likelihood == pytest.approx(total)


def test_known_parameters_are_recovered_and_recovery_stays_out_of_the_diffusion():
    study, _, warnings = study_wiener(list(simulated_cells(100, 250)))
    fit = study.models["recovery"]
    assert (study.chosen, warnings) == ("recovery", [])
    assert (fit.drift_ah.value, fit.diffusion_ah, fit.recovery_deviation_ah) == pytest.approx(
        (1e-3, 3e-3, 0.01), rel=0.07
    )
    assert fit.recovery_mean_ah == pytest.approx(-0.02, abs=0.004)
    assert fit.life.mean == pytest.approx(321, rel=0.07)
    assert study.models["plain"].diffusion_ah > 3 * fit.diffusion_ah


def test_the_plain_model_is_chosen_where_nothing_recovers():
    assert study_wiener(list(simulated_cells(5, 200, 0, 0)))[0].chosen == "plain"


def test_unlike_cells_and_a_knee_are_warned_of():
    unlike = [*simulated_cells(3, 100), *simulated_cells(3, 100, drift=0.004)]
    assert "cells differ" in " ".join(study_wiener(unlike)[2])
    knee = history_of("A", np.arange(100), 2 - 0.3 * np.linspace(0, 1, 100) ** 4, 1.6)
    assert "speeds up" in " ".join(study_wiener([knee])[2])


@pytest.mark.parametrize(
    ("capacities", "message"),
    [([2, 1.9, 1.8, 1.7], "at least 7 are needed"), ([2] * 20, "begun to fall"), (np.linspace(1.5, 1, 20), "--eol-ah")],
)
def test_unsuitable_data_say_what_is_needed(capacities, message):
    with pytest.raises(InputError, match=message):
        study_wiener([history_of("A", np.arange(len(capacities)), capacities, 1.6)])
