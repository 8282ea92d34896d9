"""The five models with a fleet, through the engine. All cells here are simulated."""

import math

import msgspec
import numpy as np
import pytest
from scipy import integrate, stats

from bms_prog import DualEkf, Engine, Gamma, MixedEffects, Settings, Trp, Wiener
from bms_prog.forecast import models, rerun, taught_models, time_scale
from bms_prog.results import Summary
from tests.support.fading import feed, last, measurements, steady, with_knee
from tests.support.own_models import KNEE_POPULATION

KIND = {"cell_type": "lfp", "nominal_ah": 1.0}
LIVES = (400, 480, 560, 640, 720, 800)
CLASSES = dict(zip(models.NAMES, (DualEkf, Wiener, Trp, Gamma, MixedEffects), strict=True))


def fleet_of(lives=LIVES, engine=None, shape=with_knee, **fields):
    engine = engine or Engine()
    for at, life in enumerate(lives):
        feed(shape(life, seed=at + 1), engine, f"old{at}", **KIND | fields)
    return engine


def outline(life, shape=lambda u: 1 - 0.04 * u - 0.16 * u**7, points=20):
    """A summary with no more than the first release sent."""
    shares = np.linspace(0, 1, points)
    return Summary(
        cell_type="lfp",
        nominal_ah=1.0,
        eol_ah=0.8,
        eol_cycle=float(life),
        temperature_c=None,
        c_rate=None,
        cycles=(life * shares).tolist(),
        capacity_ah=shape(shares).tolist(),
    )


def taught_by(summaries, settings=None):
    engine = Engine(settings)
    for at, summary in enumerate(summaries):
        engine.learn(f"old{at}", summary)
    return engine


def assert_foreseen(estimate, life, rel):
    for name, left in estimate.models.items():
        assert estimate.cycle + left.median == pytest.approx(life, rel=rel), name
        assert left.p05 < life - estimate.cycle < left.p95, name


def published(estimator, capacities):
    for cycle, capacity in enumerate(capacities):
        estimator.update(cycle, capacity)
    return pytest.approx(msgspec.structs.astuple(estimator.life(0.8)), abs=0.051)


@pytest.mark.parametrize("company", ["none", "another type", "no type", "none finished"])
def test_without_finished_cells_of_its_type_each_model_is_as_published(company):
    engine, kind = Engine(), KIND | {"cell_type": None} if company == "no type" else KIND
    if company == "none finished":
        feed(with_knee(600, 550), engine, "ahead", **KIND)
    elif company != "none":
        fleet_of([300], engine, cell_type=None if company == "no type" else "nmc")
    capacities = steady(cycles=150)
    for name, life in last(capacities, engine, **kind).models.items():
        assert msgspec.structs.astuple(life) == published(CLASSES[name](), capacities), name


def test_a_fitted_prior_is_not_overruled_by_the_fleet():
    engine, capacities = fleet_of(engine=Engine(Settings(priors={"lfp": KNEE_POPULATION}))), with_knee(600, 240)
    estimate = last(capacities, engine, **KIND)
    assert msgspec.structs.astuple(estimate.models["mixed_effects"]) == published(
        MixedEffects(KNEE_POPULATION), capacities
    )
    assert estimate.models["wiener"] == last(capacities, fleet_of(), **KIND).models["wiener"]


def test_a_knee_is_foreseen_before_it_shows():
    young = with_knee(600, cycles=240)
    assert last(young, **KIND).models["wiener"].median > 1500
    assert_foreseen(last(young, fleet_of(), **KIND), 600, rel=0.15)


def test_before_a_model_can_read_a_pace_it_gives_the_spread_of_the_fleets_lives():
    for life in last([1.0, 1.0], taught_by(map(outline, LIVES)), **KIND).models.values():
        assert life.median == pytest.approx(stats.gmean(LIVES), rel=0.02)
        assert 250 < life.p05 < min(LIVES) < max(LIVES) < life.p95 < 1400


@pytest.mark.parametrize("life", [420, 780])
def test_each_answer_follows_its_own_recursion_and_not_the_fleets_mean(life):
    estimate = last(with_knee(life, cycles=300), fleet_of(), **KIND)
    assert_foreseen(estimate, life, rel=0.15)
    assert len({estimate.rul.median, *(left.median for left in estimate.models.values())}) == 6


def test_a_running_cell_learns_as_if_its_fleet_had_always_been_there():
    *before, newest = measurements(with_knee(600, cycles=240), **KIND)
    engine = Engine()
    for measurement in before:
        engine.update(measurement)
    late = fleet_of(engine=engine).update(newest).estimate
    assert late.models == last(with_knee(600, cycles=240), fleet_of(), **KIND).models


def test_cells_known_by_their_summaries_teach_the_same():
    young, engine = with_knee(600, cycles=240), fleet_of()
    here, there = last(young, engine, **KIND), last(young, taught_by(engine.fleet("lfp")), **KIND)
    for name, life in here.models.items():
        assert there.models[name].median == pytest.approx(life.median, rel=0.01)
    assert_foreseen(last(young, taught_by(map(outline, LIVES)), **KIND), 600, rel=0.15)


def test_teachers_that_are_replaced_or_forgotten_are_followed():
    young, engine = with_knee(600, cycles=100), taught_by([outline(500)])
    last(young, engine, "first", **KIND)
    engine.learn("old0", outline(900))
    assert last(young, engine, "second", **KIND).models == last(young, taught_by([outline(900)]), **KIND).models
    engine.unlearn("old0")
    assert last(young, engine, "third", **KIND).models == last(young, **KIND).models


def test_a_dozen_check_ups_a_life_are_enough():
    engine = fleet_of(
        [10, 11, 12, 13, 14, 15], shape=lambda life, seed: with_knee(life, life + 3, seed=seed), every=100
    )
    assert_foreseen(last(with_knee(12.5, cycles=7), engine, every=100, **KIND), 1300, rel=0.2)


@pytest.mark.parametrize(("eol_ah", "life"), [(0.9, 530), (0.7, 641)])
def test_another_threshold_than_the_fleets(eol_ah, life):
    """The finished cells were stopped before they reached the lower one."""
    assert_foreseen(last(with_knee(600, 240), taught_by(map(outline, LIVES)), eol_ah=eol_ah, **KIND), life, rel=0.15)


def test_a_life_far_past_the_fleets_records_is_less_sure():
    def spread(eol_ah):
        engine = taught_by(outline(life, lambda u: 1 - 0.2 * u) for life in np.linspace(560, 640, 10))
        life = last(steady(600, 100), engine, eol_ah=eol_ah, **KIND).models["wiener"]
        return math.log(life.p95 / life.p05)

    assert spread(0.5) > 1.5 * spread(0.8)


@pytest.mark.parametrize(("life", "cycles"), [(120, 60), (3000, 1200)])
def test_a_cell_unlike_its_fleet_is_believed(life, cycles):
    engine = taught_by(outline(life, lambda u: 1 - 0.2 * u) for life in np.linspace(560, 640, 10))
    assert_foreseen(last(steady(life, cycles), engine, **KIND), life, rel=0.2)


@pytest.mark.parametrize(
    "odd",
    [
        outline(1, points=2),
        outline(500, lambda u: 1 + 0 * u),
        outline(500, lambda u: 0.5 + u),
        outline(500, lambda u: 0 * u),
        msgspec.structs.replace(outline(500), eol_cycle=0.0),
    ],
)
@pytest.mark.parametrize("eol_ah", [0.8, 0.6])
def test_a_senseless_teacher_still_leaves_ordered_answers(odd, eol_ah):
    for company in [], [outline(600)]:
        for life in last(steady(cycles=100), taught_by([odd, *company]), eol_ah=eol_ah, **KIND).models.values():
            assert 0 < life.p05 < life.median < (life.p95 or math.inf)


def test_only_the_latest_finished_cells_teach():
    latest = [outline(life, points=4) for life in np.linspace(500, 700, taught_models.MOST_TEACHERS)]
    young = with_knee(600, 20)
    assert (
        last(young, taught_by([outline(50), *latest]), **KIND).models == last(young, taught_by(latest), **KIND).models
    )


def test_a_restored_engine_goes_on_bit_for_bit_while_finished_cells_run_on():
    cells = [measurements(steady(life, 260, seed=life), f"c{life}", **KIND) for life in (100, 130, 170, 400)]
    stream = [measurement for together in zip(*cells, strict=True) for measurement in together]
    steady_engine, restarted, parts = Engine(), Engine(), {}
    for at, measurement in enumerate(stream):
        if at % 37 == 0:
            parts |= restarted.checkpoint()
            restarted = Engine.restore(None, parts.items())
        assert restarted.update(measurement).estimate.models == steady_engine.update(measurement).estimate.models


@pytest.mark.parametrize("name", models.NAMES)
def test_a_chosen_model_is_published_as_rul_with_its_own_basis(name):
    engine = Engine(Settings(model=name, thresholds=(0.9,)))
    feed(with_knee(600, 560), engine, "ahead", **KIND)
    alone = last(steady(cycles=100), engine, "alone", **KIND)
    assert (alone.rul.median, alone.rul.basis, alone.rul.fleet_cells) == (alone.models[name].median, "own_history", 0)
    taught = last(with_knee(600, 240), fleet_of(LIVES[1:5], engine), **KIND)
    assert msgspec.structs.astuple(taught.rul) == (*msgspec.structs.astuple(taught.models[name]), "fleet", 4)
    assert taught.cycle + taught.thresholds[0].median == pytest.approx(530, rel=0.15)


def test_the_posterior_is_bayes_rule():
    """Against quadrature, on a time scale whose pace is that of a straight fade."""
    span, states = 200.0, models.new_models()
    for cycle, capacity in enumerate(steady(500, int(span))):
        models.update(states, float(cycle), capacity, math.nan)
    scales = np.zeros(1, time_scale.TIME_SCALE)
    scales["log_life"], scales["log_life_variance"], scales["pace_variance"] = math.log(800), 0.3**2, 0.4**2
    scales["pace"] = np.arcsinh(np.exp(time_scale.LOGITS) / rerun.PACE_UNIT)
    capacity, loss, error = models.fades(states)[0]
    seen, higher = (math.asinh(each * span / (capacity - 0.8) / rerun.PACE_UNIT) for each in (loss, loss + error))

    def density(log_life):
        expected = math.asinh(span / (math.exp(log_life) - span) / rerun.PACE_UNIT)
        prior = stats.t.pdf(log_life, time_scale.LIFE_FREEDOM, math.log(800), 0.3)
        return prior * stats.t.pdf(seen, time_scale.PACE_FREEDOM, expected, math.hypot(0.4, higher - seen))

    grid = math.log(span) + np.linspace(1e-3, 5, 1000)
    mass = integrate.cumulative_trapezoid([density(at) for at in grid], grid, initial=0)
    expected = np.exp(np.interp([0.5, 0.05, 0.95], mass / mass[-1], grid)) - span
    assert time_scale.lives(scales, states, 0.8, span, 0.0)[0] == pytest.approx(expected, rel=0.01)
