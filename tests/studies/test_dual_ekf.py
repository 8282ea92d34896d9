import math

import numpy as np
import pytest

from bms_prog import Engine, Measurement
from bms_prog.studies.dual_ekf.comparison import METHODS, compare, score
from bms_prog.studies.papers.dual_ekf import EOL_FRACTIONS, cases, figures
from firmware_bridge.contract.records import InputError
from tests.support.ageing import history_of, read_histories
from tests.support.own_models import CYCLES, EOL_AH, dual_ekf_cell

PAPERS_MEAN_ERROR = 6.75


def simulated(seed, alpha=0.997, cycles=300):
    cell = dual_ekf_cell(np.random.default_rng(seed), alpha=alpha, beta1=0.03, beta2_h=25)
    return history_of("cell", CYCLES[:cycles], cell.capacity_ah[:cycles], EOL_AH, rest_s=cell.rest_s[:cycles])


@pytest.fixture(scope="module")
def nasa(shared_data):
    return {history.cell: history for history in read_histories(shared_data, "nasa", screen=False)}


def test_all_three_methods_foresee_cells_simulated_from_model_a():
    comparisons = [compare(simulated(seed), particles=500) for seed in range(15)]
    predictions = [prediction for comparison in comparisons for prediction in comparison.predictions]
    for method in METHODS:
        assert score(comparisons, method).failed == 0
        assert score(comparisons, method).mean_error < np.mean([p.true_rul for p in predictions]) / 2
        assert np.mean([p.rul[method].p05 <= p.true_rul <= (p.rul[method].p95 or math.inf) for p in predictions]) > 0.8


def test_only_model_b_learns_another_alpha():
    comparisons = [compare(simulated(seed, alpha=0.994), particles=500) for seed in range(8)]
    assert score(comparisons, "model_b").mean_error < score(comparisons, "model_a").mean_error / 3


def test_without_rests_model_a_is_a_plain_exponential():
    cycles = np.arange(0, 100, 5)
    (prediction,) = compare(history_of("cell", cycles, 0.999**cycles, EOL_AH), efficiency=0.999).predictions
    assert (prediction.cycle, prediction.true_rul) == (95, None)
    for method in METHODS:
        assert prediction.rul[method].median == pytest.approx(math.log(EOL_AH, 0.999) - 95, rel=0.1)


def test_the_seed_decides_the_result():
    assert compare(simulated(0), particles=200) == compare(simulated(0), particles=200)
    assert compare(simulated(0), particles=200) != compare(simulated(0), particles=200, seed=1)


def test_too_short_a_history_is_told_what_is_needed():
    with pytest.raises(InputError, match="at least 3 readings above"):
        compare(simulated(0, cycles=2))


def test_the_dual_ekf_matches_the_paper_on_its_twelve_cases(nasa):
    assert [case.eol_cycle for case in cases(nasa)] == [162, 102, 160, 99]
    mean = figures(nasa)[0]
    assert mean.ours <= mean.published == PAPERS_MEAN_ERROR
    assert figures({}) == []


def test_the_dual_ekf_keeps_its_accuracy_behind_the_engines_screening(nasa):
    errors = []
    for case in cases(nasa):
        engine, cell = Engine(), nasa[case.cell]
        truth = {prediction.cycle: prediction.true_rul for prediction in case.predictions}
        for cycle, capacity_ah, rest_s in zip(cell.cycles, cell.capacity_ah, cell.column("rest_s"), strict=True):
            rest = None if math.isnan(rest_s) else float(rest_s)
            reading = Measurement(case.cell, int(cycle), float(capacity_ah), rest_s=rest, eol_ah=float(case.eol_ah))
            estimate = engine.update(reading).estimate
            if cycle in truth:
                errors.append(abs(estimate.models["dual_ekf"].median - truth[cycle]))
    assert len(errors) == 3 * len(EOL_FRACTIONS)
    assert np.mean(errors) <= 9
