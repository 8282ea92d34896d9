"""What every estimator promises. A new one joins by a line in MODELS."""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms_prog.estimators import DualEkf, Gamma, MixedEffects, Trp, Wiener, dual_ekf, gamma, mixed_effects, trp, wiener
from bms_prog.estimators.track import REACH
from bms_prog.results import Life
from firmware_bridge.contract.records import InputError
from tests.support import own_models
from tests.support.own_models import EOL_AH, KNEE_POPULATION

NO_ANSWER = Life(None, None, None)


class Model(NamedTuple):
    new: type
    module: ModuleType
    simulate: Callable
    truth: dict
    """The simulator's arguments, in the order in which the module's `parameters` estimates them."""
    tolerance: tuple
    own_arguments: tuple = ()


MODELS = [
    Model(
        DualEkf, dual_ekf, own_models.dual_ekf_cell, {"alpha": 0.998, "beta1": 0.04, "beta2_h": 42}, (1e-4, 5e-3, 6.5)
    ),
    Model(
        Wiener, wiener, own_models.wiener_cell, {"drift": 4e-4, "sigma": 1e-3, "recovery_sd": 3e-3}, (4e-5, 2e-4, 2e-4)
    ),
    Model(Trp, trp, own_models.trp_cell, {"a": 1.0, "b": 8e-4, "sigma": 0.01}, (1e-3, 1e-5, 5e-4)),
    Model(Gamma, gamma, own_models.gamma_cell, {"shape": 0.4, "scale": 1e-3}, (0.06, 1.5e-4)),
    Model(
        MixedEffects,
        mixed_effects,
        own_models.mixed_effects_cell,
        {"size": -5.7, "lambda1": -4.7, "log_start": 0.0, "lambda2": -8.9},
        (0.15, 0.04, 1e-3, 0.1),
        (KNEE_POPULATION,),
    ),
]


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: model.new.__name__)
def model(request):
    return request.param


def fed(estimator, cycles, capacity_ah, rest_s=None):
    for index, (cycle, capacity) in enumerate(zip(cycles, capacity_ah, strict=True)):
        estimator.update(cycle, capacity, None if rest_s is None else rest_s[index])
    return estimator


@functools.cache
def fading():
    """200 cycles that lose 10% and would reach EOL_AH at about cycle 400."""
    cycles = np.arange(200)
    return cycles, 1 - 5e-4 * cycles + np.random.default_rng(1).normal(0, 1e-3, 200)


def triple(life):
    return [math.inf if cycles is None else cycles for cycles in (life.p05, life.median, life.p95)]


def test_asking_changes_nothing(model):
    asked, quiet = model.new(), fed(model.new(), *fading())
    for cycle, capacity in zip(*fading(), strict=True):
        asked.life(EOL_AH)
        asked.update(cycle, capacity)
    assert asked.life(EOL_AH) == asked.life(EOL_AH) != NO_ANSWER
    assert asked.save() == quiet.save()


@pytest.mark.parametrize("pause", [0, 1, 2, 77])
def test_save_restore_and_continue_is_bit_identical(model, pause):
    cell = model.simulate(np.random.default_rng(2))
    readings = (np.arange(200), cell.capacity_ah[:200], cell.rest_s[:200])
    saved = fed(model.new(*model.own_arguments), *(column[:pause] for column in readings)).save()
    resumed = fed(model.new.restore(saved), *(column[pause:] for column in readings))
    assert resumed.save() == fed(model.new(*model.own_arguments), *readings).save()


def test_restore_refuses_what_it_did_not_save(model):
    saved = model.new().save()
    other = (Trp if model.new is Wiener else Wiener)().save()
    for damaged in (b"", saved[:-1], saved + b"\0", saved[:-1] + b"\x7f", other):
        with pytest.raises(InputError, match="replay the measurements"):
            model.new.restore(damaged)


@pytest.mark.parametrize("size_ah", [0.001, 300.0])
def test_scaling_capacity_changes_no_life(model, size_ah):
    cycles, capacity = fading()
    scaled = fed(model.new(), cycles, size_ah * capacity).life(size_ah * EOL_AH)
    assert triple(scaled) == pytest.approx(triple(fed(model.new(), cycles, capacity).life(EOL_AH)), rel=1e-6)


def test_the_first_cycle_number_changes_no_life(model):
    cycles, capacity = fading()
    assert fed(model.new(), cycles + 5000, capacity).life(EOL_AH) == fed(model.new(), cycles, capacity).life(EOL_AH)


@pytest.mark.parametrize("rest_s", [None, 0.0, 600.0, 86_400.0, 3e6])
def test_steady_fade_is_foreseen_whatever_the_usual_rest(model, rest_s):
    life = fed(model.new(), *fading(), [rest_s] * 200).life(0.87)
    assert life.median == pytest.approx(61, rel=0.3)
    assert life.p05 < 61 < life.p95


def test_a_dozen_check_ups_are_enough(model):
    cycles, capacity = (column[::17] for column in fading())
    life = fed(model.new(), 6 * cycles, capacity).life(0.87)
    assert life.median == pytest.approx(6 * 73, rel=0.3)
    assert life.p05 < 6 * 73 < life.p95


def test_uneven_gaps_give_the_same_life(model):
    cycles, capacity = fading()
    keep = (cycles < 20) | (cycles % 13 == 4) & (cycles > 70)
    life = fed(model.new(), cycles[keep], capacity[keep]).life(0.87)
    assert life.median == pytest.approx(fed(model.new(), cycles, capacity).life(0.87).median, rel=0.15)


@pytest.mark.parametrize("readings", [0, 1, 2])
def test_under_three_readings_give_no_answer(model, readings):
    assert fed(model.new(), range(readings), [1.0, 0.99][:readings]).life(EOL_AH) == NO_ANSWER


@pytest.mark.parametrize("gain_per_cycle", [0.0, 1e-4])
@pytest.mark.parametrize("noise_sd", [0.0, 1e-3])
def test_a_flat_or_rising_cell_gets_no_confident_life(model, gain_per_cycle, noise_sd):
    estimator, rng, answers = model.new(), np.random.default_rng(3), 0
    for cycle in range(3000):
        estimator.update(cycle, 1 + gain_per_cycle * cycle + rng.normal(0, noise_sd))
        life = estimator.life(EOL_AH)
        answers += life != NO_ANSWER
        assert life.p95 is None or life.p95 > 5 * life.p05, cycle
    assert answers < 30


def test_a_cell_past_its_threshold_has_no_life_left(model):
    assert fed(model.new(), *fading()).life(0.95) == Life(0.0, 0.0, 0.0)


def test_a_lower_threshold_is_reached_later(model):
    estimator = fed(model.new(), *fading())
    medians = [estimator.life(eol_ah).median for eol_ah in (0.89, 0.85, 0.8, 0.7)]
    assert medians == sorted(set(medians))


def test_a_knee_is_inside_the_interval_once_it_shows(model):
    cycles = np.arange(600)
    path = 1 - 5e-5 * cycles - 4e-4 * np.exp(cycles / 100)
    end = np.argmax(path < 0.85)
    life = fed(model.new(), cycles[:400], path[:400] + np.random.default_rng(4).normal(0, 2e-4, 400)).life(0.85)
    assert life.p05 < end - 399 < triple(life)[2]


def test_age_costs_neither_memory_nor_accuracy(model):
    cycles = np.arange(50_000)
    estimator = fed(model.new(), cycles, 1 - 3.6e-6 * cycles + np.random.default_rng(5).normal(0, 1e-3, len(cycles)))
    assert estimator.life(EOL_AH).median == pytest.approx(5556, rel=0.3)
    assert len(estimator.save()) == len(model.new().save())


@given(
    readings=st.lists(
        st.tuples(st.integers(1, 2000), st.floats(0.01, 3.0), st.none() | st.floats(0, 1e8)), min_size=3, max_size=60
    ),
    eol_ah=st.floats(0.01, 3.0),
)
def test_any_readings_give_an_ordered_answer_or_none(model, readings, eol_ah):
    estimator, cycle = model.new(), 0
    for step, capacity_ah, rest_s in readings:
        cycle += step
        estimator.update(cycle, capacity_ah, rest_s)
        life = estimator.life(eol_ah)
        if life != NO_ANSWER:
            assert 0 <= life.p05 <= life.median <= min(triple(life)[2], REACH * cycle)
    assert np.isfinite(np.frombuffer(estimator.save()[-model.module.STATE.itemsize :])).all()


@pytest.mark.parametrize(
    ("cycle", "capacity_ah", "cause"),
    [
        (199, 0.9, "cycle must be 200 or more"),
        (math.nan, 0.9, "cycle"),
        (200, 0.0, "capacity_ah"),
        (200, math.nan, "capacity_ah"),
        (200, math.inf, "capacity_ah"),
    ],
)
def test_a_bad_reading_is_refused_and_changes_nothing(model, cycle, capacity_ah, cause):
    saved = fed(model.new(), *fading()).save()
    estimator = model.new.restore(saved)
    with pytest.raises(InputError, match=cause):
        estimator.update(cycle, capacity_ah)
    assert estimator.save() == saved


def test_a_bad_threshold_is_refused(model):
    with pytest.raises(InputError, match="eol_ah"):
        model.new().life(math.nan)


def test_it_recovers_the_parameters_of_its_own_model(model):
    rng, estimates = np.random.default_rng(6), []
    for _ in range(30):
        cell, state = model.simulate(rng, **model.truth), np.zeros(1, model.module.STATE)
        for cycle in range(500):
            model.module.update(state, float(cycle), cell.capacity_ah[cycle], cell.rest_s[cycle])
        estimates.append(model.module.parameters(state))
    errors = np.median(estimates, axis=0) - list(model.truth.values())
    assert (np.abs(errors) < model.tolerance).all(), errors


@pytest.mark.parametrize(("step", "most"), [(1, 0.95), (4, 0.98)])
def test_about_90_percent_of_lives_from_its_own_model_are_covered(model, step, most):
    """With few readings the model is untested, so the interval errs wide."""
    rng, covered, early = np.random.default_rng(7), [], []
    for _ in range(400):
        cell, now = model.simulate(rng), int(rng.choice([100, 160, 220]))
        seen = slice(0, now + 1, step)
        estimator = model.new(*model.own_arguments)
        life = fed(estimator, own_models.CYCLES[seen], cell.capacity_ah[seen], cell.rest_s[seen]).life(EOL_AH)
        if cell.end > now and life != NO_ANSWER:
            covered.append(life.p05 <= cell.end - now <= triple(life)[2])
            early.append(life.median < cell.end - now)
    assert len(covered) > 360
    assert 0.85 < np.mean(covered) < most
    assert 0.4 < np.mean(early) < 0.6


def test_it_reads_the_capacity_and_its_rate_of_loss(model):
    state = np.zeros(1, model.module.STATE)
    for cycle, capacity in zip(*fading(), strict=True):
        assert cycle > 2 or math.isnan(model.module.fade(state)[1])
        model.module.update(state, float(cycle), 2 * capacity, math.nan)
    capacity_ah, loss_ah, loss_error_ah = model.module.fade(state)
    assert capacity_ah == pytest.approx(1.8, abs=0.005)
    assert loss_ah == pytest.approx(1e-3, rel=0.15)
    assert 0 <= loss_error_ah < 0.3 * loss_ah


RELEASED_LIVES = {
    DualEkf: (172.6569, 193.7015, 219.7015),
    Wiener: (32.2325, 182.9698, 198.1862),
    Trp: (37.5918, 256.0001, 259.6132),
    Gamma: (113.8805, 193.6425, 225.5843),
    MixedEffects: (60.6333, 106.8988, 272.7964),
}


def test_it_answers_as_the_first_release_did(model):
    cycles = np.arange(200)
    capacity = 1 - 4e-4 * cycles - 5e-7 * cycles**2 + 1e-3 * np.sin(cycles**2)
    life = fed(model.new(), cycles, capacity, 3600.0 * (1 + cycles % 50)).life(EOL_AH)
    assert triple(life) == pytest.approx(RELEASED_LIVES[model.new], abs=1e-3)
