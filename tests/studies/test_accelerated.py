import numpy as np
import pytest
from scipy import optimize, stats

from bms_prog.studies.accelerated.planning import PAPER_TRUTH, plan_tests
from bms_prog.studies.accelerated.process import PAPER_DESIGN, PAPER_MODEL, Atrp, Design, best_fit
from bms_prog.studies.accelerated.stress import check_stress_law, stressed_cells
from bms_prog.studies.accelerated.study import accelerated_test, study_atrp
from bms_prog.studies.numerics import levels_of
from firmware_bridge.contract.records import InputError
from tests.support.ageing import history_of

SECOND_FORM = Atrp(2, np.array([[30.0, -2.5], [2.1e-4, 1.1e-5], [5.8, -0.12]]))


def simulated_cells(model=PAPER_MODEL, design=PAPER_DESIGN, seed=0, unlikeness=0.0):
    """`unlikeness` gives each cell a hidden stress of its own."""
    random = np.random.default_rng(seed)
    for number, (stress, length) in enumerate(zip(design.stress, design.lengths, strict=True)):
        gaps = model.at(stress + random.normal(0, unlikeness)).simulate(length, 1, random)[0]
        yield history_of(f"sim{number}", 10 * np.arange(1, length + 1), gaps / 10, 0.8, c_rate=stress)


def study(cells, **options):
    return study_atrp(accelerated_test(list(cells), None, None, 1), 0.5, **{"draws": 200, **options})


def log_likelihood(form, coefficients, gaps):
    total = 0
    for stress, cell in zip(PAPER_DESIGN.stress, gaps.reshape(8, 45), strict=True):
        a, b, third = coefficients @ [1, stress]
        times = np.cumsum(cell)
        renewals = np.diff(a / b * np.expm1(b * times), prepend=0)
        total += stats.norm.logpdf(renewals, *((1, third) if form == 1 else (np.exp(third), 1))).sum()
        total += np.sum(np.log(a) + b * times)
    return total


@pytest.mark.parametrize("form", [1, 2])
def test_the_fit_is_the_maximum_of_the_papers_likelihood(form):
    gaps = PAPER_MODEL.simulate(PAPER_DESIGN, 1, np.random.default_rng(0))
    model, likelihood = best_fit(form, PAPER_DESIGN, gaps[0])
    ours = model.coefficients
    assert likelihood == pytest.approx(log_likelihood(form, ours, gaps))
    polished = optimize.minimize(
        lambda x: -log_likelihood(form, ours * (1 + x.reshape(3, 2) / 1000), gaps), np.zeros(6)
    )
    assert -polished.fun < likelihood + 1e-4


@pytest.mark.parametrize("truth", [PAPER_MODEL, SECOND_FORM], ids=["form 1", "form 2"])
def test_known_parameters_are_recovered_and_their_intervals_cover(truth):
    fits = [study(simulated_cells(truth, seed=seed), forms=[truth.form])[0].chosen for seed in range(40)]
    true_values = [*truth.coefficients.ravel(), 10 * truth.end_of_performance(0.5, 8)]
    estimates = [[*fitted.parameters.values(), fitted.eop_cycle] for fitted in fits]
    for true_value, intervals in zip(true_values, zip(*estimates, strict=True), strict=True):
        assert np.mean([one.value for one in intervals]) == pytest.approx(
            true_value, abs=intervals[0].standard_error / 2
        )
        assert sum(one.low <= true_value <= one.high for one in intervals) >= 34


def test_data_from_the_model_draw_no_warning():
    result, warnings = study(simulated_cells())
    assert result.stress_law.supported
    assert warnings == []


def test_the_interval_between_cells_covers_when_cells_differ_and_the_bootstraps_does_not():
    design = Design(np.repeat([1.0, 3.0, 5.0], 4), np.full(12, 45))
    studies = [study(simulated_cells(design=design, seed=s, unlikeness=1.0), forms=[1], draws=50) for s in range(30)]
    true_end = 10 * PAPER_MODEL.end_of_performance(0.5, 8)

    def covered(name):
        return sum((one := getattr(result.chosen, name)).low <= true_end <= one.high for result, _ in studies)

    assert covered("eop_cycle_between_cells") >= 26 > covered("eop_cycle")


@pytest.mark.parametrize(
    ("rates", "objection"),
    [
        ([1.0, 1.2, 0.9, 1.1, 1.0, 1.2], "by more than cells differ"),
        ([3.0, 3.1, 2.0, 2.1, 1.0, 1.1], "more slowly at higher stress"),
        ([1.0, 1.01, 1.1, 1.11, 3.0, 3.01], "not a straight line"),
    ],
)
def test_the_stress_law_is_rejected_for_its_reason(rates, objection):
    law = check_stress_law(np.repeat([1.0, 2.0, 3.0], 2), np.array(rates))
    assert not law.supported
    assert objection in law.objections[0]


def test_measured_stresses_fall_into_levels():
    assert levels_of(np.array([0.99, 1.0, 1.01, 2.0, 2.2])).tolist() == [1.0, 1.0, 1.0, 2.0, 2.2]


@pytest.mark.parametrize(
    ("column", "message"), [(None, "two or more stresses"), ("c_rate", "every cell ran at"), ("dod", "no cell has")]
)
def test_one_stress_says_what_is_needed(column, message):
    with pytest.raises(InputError, match=message):
        stressed_cells(list(simulated_cells())[:3], column)


def test_more_cells_narrow_a_plan_by_the_root_of_their_number():
    one, four = plan_tests(PAPER_TRUTH, [(1, 40), (4, 40)], 1000, seed=0)
    assert one.relative_spread / four.relative_spread == pytest.approx(2, rel=0.1)
    assert abs(four.relative_bias) < four.mean_relative_error < four.relative_spread
