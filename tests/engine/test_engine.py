import json
import math
from datetime import UTC, datetime

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bms_prog
from bms_prog import Engine, InputError, Measurement, Settings
from bms_prog.results import MODEL_NAMES
from tests.support.fading import events, feed, last, measurements, steady, with_knee
from tests.support.schedules import PARTIAL_SCHEDULES, SCHEDULES, lay


def rack():
    cells = [measurements(with_knee(life, seed=life), f"c{life}", cell_type="t") for life in (80, 95, 130, 170)]
    return sorted((m for cell in cells for m in cell), key=lambda m: m.cycle)


def test_every_public_name_loads():
    assert all(getattr(bms_prog, name).__name__ == name for name in bms_prog.__all__)


def test_restoring_a_checkpoint_continues_bit_for_bit():
    undisturbed, engine, stored = Engine(), Engine(), {}
    for at, measurement in enumerate(rack()):
        assert engine.update(measurement) == undisturbed.update(measurement)
        if at == 400:
            for each in (engine, undisturbed):
                each.learn("copy", each.summary("local", "c95"))
                each.retire("local", "c80", "gone")
        if at % 37 == 0:
            while parts := engine.checkpoint(most=2):
                assert len(parts) <= 2
                stored.update(parts)
            engine = Engine.restore(None, [(key, part) for key, part in reversed(stored.items()) if part])
            assert engine.cells() == undisturbed.cells()
    assert len(engine.fleet("t")) == 5


@pytest.mark.parametrize("witness", ["time", "conditions"])
@pytest.mark.parametrize("name", ["mixed reference test", "rate test first", "untidy check-ups"])
def test_a_checkpoint_may_fall_anywhere_in_a_schedule(name, witness):
    undisturbed, engine = Engine(), Engine()
    record, _ = lay(with_knee(100), *(SCHEDULES | PARTIAL_SCHEDULES)[name], witness, curve_v=(4, 3), curve_ah=(0, 1))
    for measurement in record:
        assert engine.update(measurement) == undisturbed.update(measurement)
        engine = Engine.restore(None, engine.checkpoint().items())


def test_a_damaged_or_foreign_checkpoint_is_refused():
    engine = Engine()
    feed(steady(cycles=20), engine)
    ((key, part),) = engine.checkpoint().items()
    with pytest.raises(InputError, match="damaged"):
        Engine.restore(None, [(key, part[:-1] + b"!")])
    with pytest.raises(InputError, match="other settings"):
        Engine.restore(Settings(eol_fraction=0.7), [(key, part)])


def test_asking_and_refused_input_change_nothing():
    asked, left_alone = Engine(), Engine()
    for measurement in rack():
        assert asked.update(measurement) == left_alone.update(measurement)
        asked.curve("local", measurement.cell), asked.summary("local", measurement.cell), asked.fleet("t")
        for refused in (measurement, Measurement(measurement.cell, 9999, math.nan)):
            with pytest.raises(InputError):
                asked.update(refused)


def test_what_a_cell_states_sticks_and_beats_the_defaults():
    engine = Engine(Settings(nominal_ah=1.1, eol_ah=0.7, cell_type="usual"))
    plain = engine.update(Measurement("plain", 1, 1.0)).estimate
    engine.update(Measurement("own", 1, 1.0, nominal_ah=1.0, eol_fraction=0.75, cell_type="special"))
    own = engine.update(Measurement("own", 2, 1.0)).estimate
    assert (plain.nominal_ah, plain.eol_ah, plain.cell_type) == (1.1, 0.7, "usual")
    assert (own.nominal_ah, own.eol_ah, own.cell_type) == (1.0, 0.75, "special")


def test_group_spec_and_basis_stick():
    engine = Engine()
    engine.update(Measurement("A", 0, 1.0, group="new", spec_cycles=300, life_basis="checkup"))
    estimate = engine.update(Measurement("A", 100, 0.99)).estimate
    assert (estimate.group, estimate.spec.cycles, estimate.life_basis) == ("new", 300, "checkup")
    assert estimate.doubts == ("rating_guessed", "no_type")


@pytest.mark.parametrize(("spec_cycles", "verdict"), [(250, "pass"), (900, "fail")])
def test_a_verdict_is_told_once(spec_cycles, verdict):
    updates = feed(steady(), spec_cycles=spec_cycles)
    (event,) = events(updates, "verdict")
    assert event.message.startswith(verdict)
    assert updates[event.cycle].estimate.spec.verdict == updates[-1].estimate.spec.verdict == verdict


def test_a_verdict_that_is_taken_back_is_told_too():
    updates = feed([*steady(cycles=280), *[0.0] * 10], spec_cycles=300)
    given, taken_back = events(updates, "verdict")
    assert (given.message[:4], taken_back.cycle) == ("pass", 285)
    assert "taken back" in taken_back.message


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_a_chosen_model_gives_the_life_the_thresholds_and_the_curve(model):
    engine = Engine(Settings(model=model, thresholds=(0.85,)))
    estimate = last(steady(cycles=200), engine)
    own = estimate.models[model]
    assert (estimate.rul.median, estimate.rul.p05, estimate.rul.p95) == (own.median, own.p05, own.p95)
    assert estimate.eol_cycle == pytest.approx(199 + own.median) == engine.curve("local", "A").median[-1]
    at_threshold = last(steady(cycles=200), Engine(Settings(eol_fraction=0.85))).models[model]
    assert estimate.thresholds[0].median == at_threshold.median


def test_nominal_is_the_robust_start_of_the_curve():
    assert last([1.012, 0.998, 0.996, 0.994, 0.992, 0.99]).nominal_ah == pytest.approx(1.0)


def test_the_date_follows_the_pace_of_the_test_and_not_one_pause():
    engine, start = Engine(), 1_800_000_000
    for cycle, capacity in enumerate(steady(cycles=200).tolist()):
        timestamp = start + 7200 * cycle + 3e6 * (cycle > 20)
        estimate = engine.update(Measurement("A", cycle, capacity, timestamp=timestamp)).estimate
    assert estimate.timestamp == datetime.fromtimestamp(timestamp, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    wait_s = datetime.fromisoformat(estimate.eol_date).timestamp() - timestamp
    assert wait_s == pytest.approx(7200 * estimate.rul.median, rel=0.02)
    assert last(steady(cycles=200)).eol_date is None


def test_further_thresholds_are_in_order():
    estimate = last(steady(cycles=150), Engine(Settings(thresholds=(0.7, 0.95, 0.9, 0.8))))
    far, passed, near, own = estimate.thresholds
    assert (passed.median, own.median) == (0, estimate.rul.median)
    assert near.median == pytest.approx(50, rel=0.25)
    assert near.median < own.median < far.median


def test_the_curve_runs_from_now_to_the_published_life():
    engine = Engine()
    estimate = last(with_knee(cycles=300), engine)
    curve = engine.curve("local", "A")
    assert (curve.median[0], curve.median[-1]) == (299, estimate.eol_cycle)
    assert curve.capacity_ah[-1] == estimate.eol_ah
    assert curve.median == sorted(curve.median)
    assert all(low <= middle <= high for low, middle, high in zip(curve.p05, curve.median, curve.p95, strict=True))


def test_warnings_come_once():
    (warning,) = events(feed(steady(), Engine(Settings(warn_cycles=50))), "warning")
    assert 335 < warning.cycle < 365
    (warning,) = events(feed(steady(life=20.5, cycles=24, noise=0), every=100), "warning")
    assert (warning.cycle, "check-up" in warning.message) == (2000, True)


def test_a_gap_is_reported_but_regular_check_ups_are_not():
    history = measurements(steady(cycles=60))
    assert [event.cycle for event in events(Engine().rebuild("local", "A", history[:30] + history[40:]), "gap")] == [40]
    assert not events(feed(steady(life=30), every=100), "gap")


@pytest.mark.parametrize(
    "settings", [{"eol_fraction": 80}, {"nominal_ah": -1}, {"thresholds": (0,)}, {"cell_type": ""}]
)
def test_unsound_settings_are_refused(settings):
    with pytest.raises(InputError):
        Settings(**settings)


capacities = st.one_of(st.floats(0.7, 1.05), st.floats(0, 1e7), st.just(1.0))
conditions = st.fixed_dictionaries(
    {},
    optional={
        "timestamp": st.floats(0, 3e10),
        "rest_s": st.floats(0, 1e8),
        "c_rate": st.floats(0, 50),
        "temperature_c": st.floats(-273, 2000),
        "min_voltage_v": st.floats(-5, 5),
        "depth_of_discharge": st.floats(0.01, 1),
        "cycle_kind": st.sampled_from(["ageing", "checkup", "formation", "other"]),
        "life_basis": st.sampled_from(["auto", "ageing", "checkup"]),
        "spec_cycles": st.integers(1, 10_000),
        "nominal_ah": st.floats(1e-6, 1e3),
        "eol_ah": st.floats(1e-6, 1e3),
        "cell_type": st.sampled_from("tu"),
    },
)


@given(
    st.lists(st.tuples(st.sampled_from("AB"), st.just(1) | st.integers(1, 5000), capacities, conditions), max_size=60)
)
def test_any_valid_input_gives_finite_ordered_lives(steps):
    engine, cycle = Engine(Settings(thresholds=(0.9, 0.6), cell_type="t")), 0
    feed(with_knee(40), engine, "finished")
    for cell, skipped, capacity, fields in steps:
        cycle += skipped
        estimate = engine.update(Measurement(cell, cycle, capacity, **fields)).estimate
        json.dumps(msgspec.to_builtins([estimate, engine.curve("local", cell)]), allow_nan=False)
        for life in (estimate.rul, *estimate.thresholds, *estimate.models.values()):
            known = [value for value in (0, life.p05, life.median, life.p95) if value is not None]
            assert known == sorted(known)
