import msgspec
import numpy as np
import pytest

from bms_prog import Engine, Measurement, Settings
from bms_prog.results import Summary
from tests.support.fading import feed, last, steady, with_knee

KIND = {"cell_type": "lfp", "nominal_ah": 1.0}


def fleet_of(lives, engine=None, share=1.05, name="old", **fields):
    engine = engine or Engine()
    for at, life in enumerate(lives):
        feed(with_knee(life, int(share * life), seed=at + 1), engine, f"{name}{at}", **KIND | fields)
    return engine


def width(estimate):
    return estimate.rul.p95 - estimate.rul.p05


def test_two_finished_cells_already_help():
    young = with_knee(600, cycles=180)
    alone, helped = last(young, **KIND), last(young, fleet_of([560, 640]), **KIND)
    assert (helped.rul.basis, helped.rul.fleet_cells) == ("fleet", 2)
    assert helped.eol_cycle == pytest.approx(600, rel=0.1)
    assert width(helped) < 0.6 * width(alone)


@pytest.mark.parametrize("cell_type", [None, "nmc"])
def test_other_types_teach_nothing(cell_type):
    young = with_knee(600, cycles=180)
    assert last(young, fleet_of([560, 640]), cell_type=cell_type) == last(young, cell_type=cell_type)


def test_cells_without_a_type_do_not_teach_each_other():
    assert last(steady(cycles=100), fleet_of([300, 320], cell_type=None)).rul.basis == "own_history"


@pytest.mark.parametrize(("life", "cycles"), [(120, 60), (2400, 1200)])
def test_an_unlike_cell_falls_back_towards_its_own_history(life, cycles):
    estimate = last(steady(life, cycles), fleet_of(np.linspace(560, 640, 10)), **KIND)
    assert estimate.rul.p05 < life - cycles < estimate.rul.p95
    assert estimate.eol_cycle == pytest.approx(life, rel=0.3)


def test_a_flat_cell_that_outlives_its_fleet_has_no_upper_end():
    assert last(np.ones(500), fleet_of([280, 300, 320]), **KIND).rul.p95 is None


@pytest.mark.parametrize(("field", "mild", "harsh"), [("temperature_c", 25.0, 45.0), ("c_rate", 0.5, 3.0)])
def test_conditions_tell_apart_cells_that_look_alike(field, mild, harsh):
    def curve(life, cycles, seed):
        age = np.arange(cycles)
        return 1 - 5e-5 * age - 0.17 * (age / life) ** 9 + np.random.default_rng(seed).normal(0, 0.001, cycles)

    engine = Engine()
    for at in range(8):
        life, condition = ((800, mild), (400, harsh))[at % 2]
        feed(curve(life, int(1.1 * life), at), engine, f"old{at}", **KIND, **{field: condition})
    assert last(curve(800, 120, 9), engine, "A", **KIND, **{field: mild}).eol_cycle == pytest.approx(800, rel=0.2)
    assert last(curve(800, 120, 9), engine, "B", **KIND, **{field: harsh}).eol_cycle == pytest.approx(400, rel=0.2)


def test_cells_stopped_early_still_teach():
    young = with_knee(600, cycles=180)
    helped = last(young, fleet_of([570, 590, 610, 630], share=0.9), **KIND)
    assert helped.rul.basis == "fleet"
    assert helped.eol_cycle == pytest.approx(600, rel=0.12)
    assert width(helped) < width(last(young, **KIND))


def test_the_fleet_is_read_at_the_asking_cells_threshold():
    engine = fleet_of([580, 600, 620])
    estimate = last(with_knee(600, cycles=250), engine, **KIND, eol_fraction=0.9)
    assert estimate.eol_cycle == pytest.approx(np.argmax(with_knee(600, noise=0) < 0.9), rel=0.08)


def test_a_further_threshold_gets_the_answer_that_it_would_as_the_cells_own():
    engine = fleet_of([280, 300, 320], Engine(Settings(thresholds=(0.9,))))
    (further,) = last(with_knee(300, cycles=120), engine, **KIND).thresholds
    engine.rebuild("local", "A", [])
    own = last(with_knee(300, cycles=120), engine, **KIND, eol_fraction=0.9).rul
    assert (further.median, further.p05, further.p95) == (own.median, own.p05, own.p95)


def test_the_forecast_curve_follows_the_fleets_shape_to_the_answer():
    engine = fleet_of([280, 300, 320])
    feed(with_knee(300, cycles=120), engine, **KIND)
    curve, true = engine.curve("local", "A"), with_knee(300, noise=0)
    assert min(np.diff(curve.median)) > 0
    shares = [np.argmax(true < level) / 300 for level in curve.capacity_ah[2:]]
    assert np.divide(curve.median[2:], engine.estimate("local", "A").eol_cycle) == pytest.approx(shares, abs=0.05)


@pytest.mark.parametrize("seed", range(20))
def test_nonsense_in_a_summary_breaks_no_forecast(source, seed):
    random = np.random.default_rng(seed)

    def spoilt(values, choices):
        return [float(random.choice(choices)) if random.random() < 0.05 * (seed % 5) else value for value in values]

    engine = Engine()
    for at, summary in enumerate(source[0]):
        series = {name: spoilt(values, [0, -1e14, 1e14, 1e-30]) for name, values in summary.series.items()}
        changes = {"capacity_ah": spoilt(summary.capacity_ah, [0, 1e7]), "eol_cycle": spoilt([600.0], [0, 1e7])[0]}
        engine.learn(str(at), msgspec.structs.replace(summary, series=series, **changes))
    for update in feed(with_knee(600)[:400:20], engine, every=20, **KIND, temperature_c=25.0)[5:]:
        rul = update.estimate.rul
        assert rul.p05 <= rul.median <= (rul.p95 or np.inf)
    assert b"null" not in msgspec.json.encode([each.weight for each in engine.explain("local", "A").similar])


def test_running_cells_correct_the_bias_of_the_first_to_finish():
    def curve(knee, cycles, seed):
        age = np.arange(cycles)
        return 1 - 1e-4 * age - 0.002 * np.maximum(age - knee, 0) + np.random.default_rng(seed).normal(0, 5e-4, cycles)

    engine = Engine()
    for at in range(2):
        feed(curve(250, 400, at), engine, f"short{at}", **KIND)
    biased = last(curve(900, 150, 20), engine, "A", **KIND)
    for at in range(8):
        feed(curve(900, 700, at), engine, f"running{at}", **KIND)
    assert last(curve(900, 150, 20), engine, "B", **KIND).eol_cycle > 1.5 * biased.eol_cycle


def test_intervals_widen_where_finished_cells_that_looked_alike_ended_far_apart():
    def forecast(lives):
        engine = Engine()
        for at, life in enumerate(lives):
            age = np.arange(life + 30)
            feed(1 - 1e-4 * age - 0.008 * np.maximum(age - life + 20, 0), engine, f"old{at}", **KIND)
        return last(1 - 1e-4 * np.arange(50), engine, **KIND)

    assert width(forecast([300, 310, 290, 305, 295, 300])) < 0.3 * width(forecast([300, 150, 600, 100, 900, 250]))


@pytest.mark.parametrize("readings", [1, 2, 6, 10])
def test_a_new_cell_gets_the_spread_of_its_types_lives(readings):
    lives = np.geomspace(200, 400, 16).round()
    estimate = last(with_knee(300, cycles=readings), fleet_of(lives), **KIND)
    assert estimate.eol_cycle == pytest.approx(np.median(lives), rel=0.15)
    assert 120 < readings + estimate.rul.p05 < lives[2]
    assert lives[-3] < readings + estimate.rul.p95 < 650


def taught_by(summaries):
    engine = Engine()
    for at, summary in enumerate(summaries):
        engine.learn(str(at), msgspec.json.decode(msgspec.json.encode(summary), type=Summary))
    return last(with_knee(600, cycles=240), engine, **KIND, temperature_c=30.0)


@pytest.fixture(scope="module")
def source():
    """The summaries of a fleet, and the forecast that it gives itself."""
    engine = fleet_of([560, 600, 640], temperature_c=25.0)
    return engine.fleet("lfp")[::-1], last(with_knee(600, cycles=240), engine, **KIND, temperature_c=30.0)


def test_a_summary_teaches_as_the_cell_itself(source):
    summaries, direct = source
    assert msgspec.structs.asdict(taught_by(summaries).rul) == pytest.approx(
        msgspec.structs.asdict(direct.rul), abs=0.11
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda series: {},  # as the first release wrote them
        lambda series: {name: values[1:] for name, values in series.items()},
        lambda series: {name: [1e300] * len(values) for name, values in series.items()},
        lambda series: {name: [None] * len(values) for name, values in series.items()} | {"newer": [1.0]},
    ],
)
def test_a_summary_without_sound_series_teaches_nearly_as_well(source, spoil):
    summaries, direct = source
    taught = taught_by(msgspec.structs.replace(each, series=spoil(each.series)) for each in summaries)
    assert taught.rul.fleet_cells == 3
    assert taught.eol_cycle == pytest.approx(direct.eol_cycle, rel=0.08)


def test_a_forecast_answers_at_once_to_a_sudden_fall():
    capacities = with_knee(600, cycles=310)
    capacities[300:] -= 0.004 * np.arange(10)
    updates = feed(capacities, fleet_of([560, 600, 640]), **KIND)
    assert updates[-1].estimate.eol_cycle < 0.85 * updates[299].estimate.eol_cycle


def test_an_explanation_names_the_most_similar_finished_cells():
    engine = fleet_of([200, 400, 800])
    engine.retire("local", "old2", "long")
    feed(with_knee(400, cycles=250), engine, "running", **KIND)
    feed(with_knee(400, cycles=300), engine, **KIND)
    first, *others = engine.explain("local", "A").similar
    assert (first.rig, first.cell, first.label) == ("local", "old1", None)
    assert first.life == engine.estimate("local", "old1").eol_cycle
    assert {(other.cell, other.label) for other in others} == {("old0", None), (None, "long")}
    assert first.weight > 0.5
    assert first.weight + sum(other.weight for other in others) == pytest.approx(1, abs=0.002)


def test_a_cell_on_its_own_has_no_explanation():
    engine = Engine()
    feed(steady(cycles=100), engine, **KIND)
    assert engine.explain("local", "A") is None


def test_a_retired_cell_teaches_until_it_is_unlearned():
    engine = fleet_of([300])
    engine.retire("local", "old0", "first")
    assert engine.cells() == []
    assert last(with_knee(cycles=100), engine, **KIND).rul.fleet_cells == 1
    engine.unlearn("first")
    assert engine.update(Measurement("A", 100, 0.99)).estimate.rul.basis == "own_history"
