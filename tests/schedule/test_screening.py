from itertools import product

import numpy as np
import pytest

from bms_prog import Engine, Measurement
from bms_prog.engine import review_history
from tests.support.fading import events, feed, last, measurements, steady, with_knee


@pytest.mark.parametrize("bad", [[0.0], [0.4], [0.85], [1.6], [950.0], [0.0, 0.0, 0.0], [0.5, 0.5, 0.5], [0.3, 1.7]])
def test_bad_readings_are_flagged_and_leave_no_trace(bad):
    capacities = steady(cycles=200)
    capacities[100 : 100 + len(bad)] = bad
    updates = feed(capacities)
    before = updates[99].estimate
    for update in updates[100 : 100 + len(bad)]:
        now = update.estimate
        assert (now.flag, now.status, now.soh) == ("outlier", "ok", before.soh)
        assert now.eol_cycle == pytest.approx(before.eol_cycle)
        assert [event.kind for event in update.events] == ["outlier"]

    without = Engine().rebuild("local", "A", [m for m in measurements(capacities) if m.capacity_ah not in bad])
    assert updates[-1].estimate == without[-1].estimate


def test_wrong_unit_is_named_and_never_believed():
    updates = feed([*1.86 * steady(cycles=40), *[1856.0] * 30])
    assert "mAh" in updates[40].events[0].message
    assert {update.estimate.flag for update in updates[40:]} == {"outlier"}


def test_forecast_is_withdrawn_while_nothing_usable_comes():
    capacities = steady(cycles=150)
    capacities[100:130] = 0
    updates = feed(capacities)
    assert (updates[129].estimate.rul.median, updates[129].estimate.soh) == (None, None)
    assert [event.cycle for event in events(updates, "dead")] == [105]
    assert "dead" in updates[129].estimate.doubts
    assert updates[-1].estimate.status == "ok"


@pytest.mark.parametrize(("first", "nominal_ah"), [*product([0.0, 0.05, 0.6, 0.9], [None, 1.0]), (2.5, 1.0)])
def test_a_false_first_cycle_is_forgotten(first, nominal_ah):
    history = measurements([first, *steady(cycles=60)], nominal_ah=nominal_ah)
    updates = Engine().rebuild("local", "A", history)
    assert updates[-1].estimate == Engine().rebuild("local", "A", history[1:])[-1].estimate
    assert 0 in [event.cycle for event in events(updates, "outlier")]
    assert not events(updates, "end_of_life")


@pytest.mark.parametrize("height", [-0.05, 0.05, -0.11])
def test_a_lasting_step_is_accepted_and_not_taken_for_fade(height):
    capacities = steady(life=1000, cycles=320)
    undisturbed = last(capacities)
    capacities[300:] += height
    updates = feed(capacities)
    now = updates[-1].estimate
    assert len(events(updates, "step")) == 1
    assert now.soh == pytest.approx(undisturbed.soh + height, abs=0.003)
    assert now.knee_cycle is None
    assert (now.rul.median > undisturbed.rul.median) == (height > 0)
    assert now.rul.p05 < (capacities[-1] - 0.8) / 0.0002 < now.rul.p95


def test_regeneration_after_a_rest_is_accepted_at_once():
    capacities = steady(cycles=130)
    capacities[100:] += 0.05 * 0.75 ** np.arange(30)
    engine = Engine()
    flags = [
        engine.update(Measurement("A", k, q, rest_s=2e5 if k == 100 else 9e3)).estimate.flag
        for k, q in enumerate(capacities.tolist())
    ]
    assert flags[100] == "regeneration"
    assert "outlier" not in flags


def test_regeneration_without_rest_data_is_accepted_once_it_decays():
    capacities = steady(cycles=130)
    capacities[100:] += 0.05 * 0.8 ** np.arange(30)
    assert [event.cycle for event in events(feed(capacities), "regeneration")] == [102]
    assert len(review_history(measurements(capacities)).cycles) == 130


def test_an_outlier_under_a_wild_cycle_number_does_not_count_the_life_down():
    engine = Engine()
    feed(steady(cycles=100), engine)
    update = engine.update(Measurement("A", 10_000, 2.0))
    assert (update.estimate.status, update.estimate.rul.median) == ("warming_up", None)
    assert "cell exclude" in update.events[0].message


def test_rounded_capacity_gives_no_false_confidence():
    updates = feed(steady(life=600, cycles=500, noise=0).round(2), nominal_ah=1.0)
    coarse = feed(0.05 * (steady(life=600, cycles=400, noise=0) / 0.05).round(), nominal_ah=1.0)
    for estimate in (updates[-1].estimate, coarse[-1].estimate):
        assert estimate.rul.p05 < 600 - estimate.cycle < (estimate.rul.p95 or np.inf)


def test_a_sudden_death_is_believed():
    assert last([*steady(cycles=100), 0.85, 0.7, 0.5, 0.3, 0.2]).eol_cycle == 101


@pytest.mark.parametrize("noise", [0.0, 0.0002, 0.005, 0.02])
def test_plain_noise_is_seldom_flagged(noise):
    assert len(review_history(measurements(with_knee(noise=noise))).cycles) > 0.97 * 420


def test_end_of_life_waits_for_confirmation():
    capacities = np.linspace(1, 0.803, 200).tolist()
    dip = feed([*capacities, 0.799, 0.802, 0.802, 0.801, 0.801], nominal_ah=1.0)
    assert not events(dip, "end_of_life")
    ended = feed([*capacities, 0.799, 0.801, 0.798, 0.797, 0.796], nominal_ah=1.0)
    assert [event.cycle for event in events(ended, "end_of_life")] == [203]
    assert (ended[-1].estimate.eol_cycle, ended[-1].estimate.rul.median) == (200, 0)


def test_an_end_of_life_is_taken_back_when_the_capacity_returns():
    capacities = steady(life=800, cycles=200)
    capacities[100:140] *= 0.82
    updates = feed(capacities)
    statuses = [update.estimate.status for update in updates]
    assert (statuses[139], statuses[-1]) == ("end_of_life", "ok")
    (revived,) = events(updates, "revived")
    assert statuses[revived.cycle - 1 : revived.cycle + 1] == ["end_of_life", "ok"]
