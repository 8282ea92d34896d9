import math

import numpy as np
import pytest
from msgspec.structs import replace

from bms_prog.estimators import MixedEffects
from bms_prog.estimators.double_exponential import KNEE, refine
from bms_prog.estimators.prior import pack
from bms_prog.studies.mixed_effects.saem import as_points, metropolis
from bms_prog.studies.mixed_effects.study import study_mixed_effects
from bms_prog.studies.papers.mixed_effects import figures
from firmware_bridge.contract.records import InputError
from tests.support.ageing import history_of, read_histories
from tests.support.own_models import CYCLES, EOL_AH, KNEE_POPULATION, curve, mixed_effects_cell

SETTLING_POPULATION = replace(KNEE_POPULATION, shape="settling", mean=(-2.5, -3.8, 0.0, -7.8))


def simulated(population, count, size_ah=1.0):
    """Cells with a reading every fifth cycle, each stopped at its end of life; and those lives."""
    rng = np.random.default_rng(0)
    cells = [mixed_effects_cell(rng, population) for _ in range(count)]
    seen = [slice(0, int(cell.end), 5) for cell in cells]
    histories = [
        history_of(f"c{i}", CYCLES[seen[i]], size_ah * cell.capacity_ah[seen[i]], size_ah * EOL_AH)
        for i, cell in enumerate(cells)
    ]
    return histories, [cell.end for cell in cells]


@pytest.mark.parametrize("population", [KNEE_POPULATION, SETTLING_POPULATION], ids=lambda population: population.shape)
def test_saem_recovers_a_simulated_population(population):
    histories, lives = simulated(population, 150, size_ah=3.0)
    study, warnings = study_mixed_effects(histories, fractions=[0.8], iterations=200)
    truth = np.add(population.mean, [0, 0, math.log(3.0 / study.prior.reference_ah), 0])
    assert (study.shape, warnings) == (population.shape, [])
    assert (np.abs(study.prior.mean - truth) < 3 * np.array(study.standard_errors)).all()
    assert max(study.standard_errors) < 0.05
    assert np.sqrt(np.diag(study.random_effect_covariance)) == pytest.approx(
        np.sqrt(np.diag(population.covariance)), rel=0.2
    )
    assert study.noise_sd_ah == pytest.approx(3.0 * 0.002, rel=0.03)
    life = study.lives[0]
    assert (life.p05, life.median, life.p95) == pytest.approx(np.quantile(lives, [0.05, 0.5, 0.95]), rel=0.07)
    assert all(fit.rmse_random_ah < fit.rmse_fixed_ah for fit in study.cells)


def test_the_sampler_draws_from_a_cells_posterior():
    """Against importance sampling from the prior, on a record so short that the posterior is far from normal."""
    rng, cycles, noise_sd = np.random.default_rng(1), np.arange(0.0, 320, 40), 0.01
    capacity = curve(KNEE_POPULATION.mean, cycles) + rng.normal(0, noise_sd, len(cycles))
    candidates = rng.multivariate_normal(KNEE_POPULATION.mean, KNEE_POPULATION.covariance, 100_000)
    weights = np.exp(-(((curve(candidates.T[:, :, None], cycles) - capacity) / noise_sd) ** 2).sum(axis=1) / 2)
    mean, sd = np.average(candidates, 0, weights), np.sqrt(np.diag(np.cov(candidates.T, aweights=weights)))

    points = as_points(cycles, capacity)
    mode, factor, draws = np.array(KNEE_POPULATION.mean), np.zeros((4, 4)), []
    prior, phi = pack(mode, np.array(KNEE_POPULATION.covariance)), mode.copy()
    for _ in range(20):
        refine(mode, KNEE, points, (noise_sd**2, 0.0, 0.0), prior, factor)
    for _ in range(20_000):
        metropolis(phi, mode, factor, KNEE, points, noise_sd**2, prior, rng.normal(size=(2, 4)), rng.random(2))
        draws.append(phi.copy())
    assert (np.mean(draws, axis=0) - mean) / sd == pytest.approx(0, abs=0.05)
    assert np.std(draws, axis=0) == pytest.approx(sd, rel=0.04)


def test_the_seed_decides_the_result_and_progress_is_reported():
    histories, calls = simulated(KNEE_POPULATION, 5)[0], []
    first = study_mixed_effects(histories, iterations=30, progress=lambda *call: calls.append(call))
    assert first == study_mixed_effects(histories, iterations=30)
    assert first != study_mixed_effects(histories, iterations=30, seed=1)
    assert calls == [(done, 30) for done in range(1, 31)]


def test_unsuitable_cells_are_told_what_is_needed():
    histories = simulated(KNEE_POPULATION, 3)[0]
    with pytest.raises(InputError, match="at least 3 cells with 6 or more readings each; found 2"):
        study_mixed_effects([*histories[:2], histories[2].select(slice(5))])
    with pytest.raises(InputError, match="begun to fade"):
        study_mixed_effects([history_of(name, range(20), np.full(20, 1.1), EOL_AH) for name in "abc"])
    with pytest.raises(InputError, match="number the cycles from the start"):
        study_mixed_effects([history_of(h.cell, h.cycles + 5000, h.capacity_ah, EOL_AH) for h in histories])


def test_short_unlike_and_unfinished_cells_are_warned_of():
    histories = simulated(KNEE_POPULATION, 4)[0] + simulated(KNEE_POPULATION, 1, size_ah=2.0)[0]
    histories[1] = histories[1].select(slice(5))
    warnings = " ".join(study_mixed_effects(histories, fractions=[0.3], iterations=30)[1])
    assert all(part in warnings for part in ("under 6 readings: c1", "not one population", "no cell came near 30%"))


def test_lives_from_the_papers_parameters():
    ours = {
        figure.name: math.floor(figure.ours) for figure in figures({}) if math.floor(figure.ours) != figure.published
    }
    assert ours == {"B0026: life to 50%, from its parameters": 3449}


def test_the_papers_nasa_cells_show_no_knee_and_gain_from_random_effects(shared_data):
    cells = [h for h in read_histories(shared_data, "nasa") if h.cell in ("B0025", "B0026", "B0027", "B0028")]
    study, warnings = study_mixed_effects(cells)
    assert study.shape == "settling"
    assert study.fixed.p2_ah == pytest.approx(1.8117, abs=0.03)
    assert [fit.rmse_random_ah < fit.rmse_fixed_ah for fit in study.cells] == [True] * 4
    assert "no cell came near" in warnings[0]


def test_a_fitted_prior_helps_the_live_estimator_on_held_out_severson_cells(shared_data):
    cells, eol_ah = read_histories(shared_data, "severson"), 0.9
    prior = study_mixed_effects(cells[::4], iterations=100)[0].prior

    def judge(prior):
        marks = []
        for cell in cells[1::4]:
            estimator, end = MixedEffects(prior), cell.cycles[cell.capacity_ah <= eol_ah][0]
            stops = cell.cycles.searchsorted(end * np.array([0.2, 0.4, 0.6, 0.8]))
            for index, cycle in enumerate(cell.cycles[: stops[-1] + 1]):
                estimator.update(cycle, cell.capacity_ah[index])
                if index in stops:
                    life, left = estimator.life(eol_ah), end - cycle
                    error = min(1, abs((life.median or math.inf) - left) / end)
                    marks.append((error, (life.p05 or math.inf) <= left <= (life.p95 or math.inf)))
        return np.mean(marks, axis=0)

    (fitted_error, covered), (broad_error, _) = judge(prior), judge(None)
    assert fitted_error < 0.6 * broad_error
    assert covered > 0.85
