import itertools

import numpy as np
import pytest
from scipy import stats

from bms_prog.studies.norris_landzberg.law import Condition, Exponents, fit_acceleration
from bms_prog.studies.norris_landzberg.study import ThermalSettings, study_cells, study_lives
from firmware_bridge.contract.records import InputError
from tests.support.ageing import history_of

USE = Condition(30, 20, 1)
SETTINGS = ThermalSettings(Condition(25), Exponents())


def true_factor(test, energy=0.6):
    heat = np.exp(energy / 8.617333e-5 * (1 / (USE.peak_c + 273.15) - 1 / (test.peak_c + 273.15)))
    return (test.range_k / USE.range_k) ** 1.9 * (USE.cycles_per_day / test.cycles_per_day) ** 0.3 * heat


def lives(ranges, frequencies):
    tests = itertools.starmap(Condition, itertools.product((45, 60), ranges, frequencies))
    return [(test, 1e5 / true_factor(test)) for test in tests]


def test_all_three_exponents_are_recovered_where_the_tests_vary_them():
    law = fit_acceleration(lives((40, 70), (0.2, 2)), USE, Exponents())
    found = (law.activation_energy_ev, law.range_exponent, law.frequency_exponent, law.life_at_use)
    assert [one.value for one in found] == pytest.approx([0.6, 1.9, 0.3, 1e5])


def test_an_exponent_that_the_tests_cannot_show_is_asked_for_and_then_used():
    with pytest.raises(InputError, match="--frequency-exponent"):
        fit_acceleration(lives((70,), (0.2,)), USE, Exponents(range=1.9))
    law = fit_acceleration(lives((70,), (0.2,)), USE, Exponents(1.9, 0.3))
    assert law.life_at_use.value == pytest.approx(1e5)
    assert [one.factor_over_use.value for one in law.conditions] == pytest.approx(
        [true_factor(one.condition) for one in law.conditions]
    )


def test_the_energys_interval_is_that_of_a_t_test_on_log_lives():
    cool, hot = [1000, 1100, 950], [500, 640, 560]
    study, warnings = study_lives([*((40, life) for life in cool), *((50, life) for life in hot)], SETTINGS)
    energy = study.acceleration.activation_energy_ev
    low, high = stats.ttest_ind(np.log(cool), np.log(hot)).confidence_interval()
    assert energy.high - energy.low == pytest.approx((high - low) * 8.617333e-5 / (1 / 313.15 - 1 / 323.15))
    assert warnings == []


@pytest.mark.parametrize(
    ("pairs", "warning"),
    [
        ([(25, 300), (25, 320), (45, 600), (45, 640)], "longer when hotter"),
        ([(25, 300), (25, 520), (45, 280), (45, 500)], "by chance"),
        ([(25, 600), (45, 300)], "one life at each"),
    ],
)
def test_lives_that_do_not_show_the_law_are_warned_of(pairs, warning):
    assert warning in study_lives(pairs, SETTINGS)[1][0]


def fading_cell(temperature_c, life, last_cycle):
    cycles = np.arange(0, last_cycle, 10)
    return history_of(f"at {temperature_c}", cycles, 1 - 0.2 * cycles / life, 0.8, temperature_c=temperature_c)


def test_an_unfinished_life_is_extrapolated_and_said_to_be():
    study, warnings = study_cells([fading_cell(25, 1000, 500), fading_cell(45, 400, 500)], SETTINGS)
    assert [cell.life for cell in study.cells] == pytest.approx([1000, 400])
    assert "1 of 2 lives are extrapolated" in warnings[-1]
    energies = [point.activation_energy_ev.value for point in study.energy_by_loss]
    assert energies == pytest.approx([study.acceleration.activation_energy_ev.value] * 10)


def test_a_cell_that_has_hardly_faded_gives_no_life():
    with pytest.raises(InputError, match=r"two or more peak temperatures.*25% is needed"):
        study_cells([fading_cell(25, 1000, 100), fading_cell(45, 400, 500)], SETTINGS)
