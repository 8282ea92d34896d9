"""Simulated schedules over one cell: its life must be what it is without them."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from bms_prog import Engine, Measurement
from bms_prog.engine import review_history
from tests.support import schedules
from tests.support.fading import events, measurements, steady, with_knee
from tests.support.schedules import AGEING, FULL, PARTIAL_SCHEDULES, SCHEDULES, SLOW, WITNESSES, Cycle, lay, periodic

CELL = with_knee(400, 470, noise=0.0005)
NEEDS_MORE = {
    ("cooler check-ups", "capacity"),
    ("cooler check-ups", "time"),
    ("rate test in mid-life", "capacity"),
}
"""Nothing in such a record tells these from dips and steps."""


def run(record):
    return Engine().rebuild("local", "A", record)


@pytest.mark.parametrize("witness", WITNESSES)
@pytest.mark.parametrize("name", SCHEDULES)
def test_life_follows_the_full_ageing_cycles(name, witness):
    record, kinds = lay(CELL, *SCHEDULES[name], witness, nominal_ah=1.0)
    review = review_history(record)
    assert (review.life_basis, review.doubts) == ("ageing", ())
    assert review.eol_cycle == pytest.approx(401, abs=6)
    if (name, witness) not in NEEDS_MORE:
        assert {kinds[cycle] for cycle in review.cycles} == {"ageing"}
        assert len(review.cycles) >= list(kinds.values()).count("ageing") - 5


@pytest.mark.parametrize("witness", WITNESSES)
@pytest.mark.parametrize("name", ["slow check-ups", "single check-ups", "formation", "long rate test first"])
def test_every_kind_is_right_in_the_end(name, witness):
    record, kinds = lay(CELL, *SCHEDULES[name], witness)
    assert review_history(record).kinds == kinds


@pytest.mark.parametrize("nominal_ah", [None, 1.0])
@pytest.mark.parametrize("witness", WITNESSES)
@pytest.mark.parametrize("name", PARTIAL_SCHEDULES)
def test_life_follows_the_check_ups_between_partial_cycles(name, witness, nominal_ah):
    record, kinds = lay(CELL, *PARTIAL_SCHEDULES[name], witness, nominal_ah=nominal_ah)
    review = review_history(record)
    assert (review.life_basis, review.doubts) == ("checkup", ())
    assert review.nominal_ah == pytest.approx(1.0, abs=0.006)
    assert kinds[review.eol_cycle] == "checkup"
    assert 400 <= review.eol_cycle <= 426


def test_partial_cycles_that_wander_give_no_events():
    record, kinds = lay(CELL, (), periodic([FULL], 50, schedules.partial(0.5)), "capacity", nominal_ah=1.0)
    dips = {cycle for cycle in range(110, 400, 17) if kinds[cycle] == "ageing"}
    updates = run(structs.replace(m, capacity_ah=0.9 * m.capacity_ah) if m.cycle in dips else m for m in record)
    assert "outlier" in {update.estimate.flag for update in updates[100:]}
    assert events(updates[100:], "outlier") == []


def test_the_revisions_of_a_live_cell_add_up_to_the_review():
    record, _ = lay(CELL, *SCHEDULES["slow check-ups"], "time")
    kinds = {}
    for update in run(record):
        kinds.update(update.revised)
        kinds[update.estimate.cycle] = update.estimate.cycle_kind
    assert kinds == review_history(record).kinds


@pytest.mark.parametrize("witness", WITNESSES)
def test_a_slow_cycle_is_neither_a_rest_nor_an_outlier(witness):
    record, kinds = lay(CELL[:300], *SCHEDULES["slow check-ups"], witness)
    updates = run(record)
    assert not events(updates, "regeneration") + events(updates, "outlier")
    assert all(update.estimate.cycle_kind == kinds[update.estimate.cycle] for update in updates[12:])
    rests = review_history(record).rest_s
    assert max(rest_s or 0 for rest_s in rests) < 10_000


@pytest.mark.parametrize("witness", ["time", "conditions"])
def test_recovery_after_a_check_up_is_regeneration(witness):
    record, _ = lay(steady(cycles=160, noise=0.0005), *SCHEDULES["recovery after check-ups"], witness)
    assert [event.cycle for event in events(run(record), "regeneration")] == [53, 103, 153]


def test_several_cycles_in_a_row_are_one_check_up():
    capacities = np.where(np.arange(160) % 50 < 3, steady(cycles=160, noise=0), 0.5)
    review = review_history(measurements(capacities, nominal_ah=1.0))
    assert review.cycles == [0, 50, 100, 150]
    assert review.capacity_ah == capacities[1::50].tolist()


def test_a_check_up_is_still_known_after_a_steep_knee():
    capacities = np.interp(np.arange(420), [0, 250, 300, 420], [1, 0.95, 0.6, 0.4])
    record, _ = lay(capacities, (), periodic([FULL], 50, schedules.partial(0.5)), "capacity", nominal_ah=1.0)
    assert review_history(record).eol_cycle == 301


def test_a_fixed_charge_near_the_full_capacity_is_found_out():
    capacities = np.full(300, 0.88)
    capacities[::50] = steady(life=600, cycles=300)[::50]
    assert review_history(measurements(capacities, nominal_ah=1.0)).life_basis == "checkup"


@pytest.mark.parametrize("witness", WITNESSES)
def test_the_default_rating_is_that_of_the_series_that_decides(witness):
    first, repeated = (), periodic([SLOW] * 2, 50)
    assert review_history(lay(CELL, first, repeated, witness)[0]).nominal_ah == pytest.approx(1.0, abs=0.003)
    by_checkups = review_history(lay(CELL, first, repeated, witness, life_basis="checkup")[0])
    assert by_checkups.nominal_ah == pytest.approx(1.08, abs=0.003)
    assert by_checkups.eol_cycle == 401


def test_ageing_cycles_move_the_forecast_between_check_ups_that_decide():
    capacities = steady(life=1000, cycles=390, noise=0.0003)
    capacities[320:] -= 2e-5 * np.arange(70) ** 2
    updates = run(lay(capacities, (), periodic([SLOW], 100), life_basis="checkup")[0])
    before, after = updates[310].estimate, updates[-1].estimate
    assert (before.life_basis, before.status, after.status) == ("checkup", "ok", "ok")
    assert after.eol_cycle < 550 < before.eol_cycle


def test_check_ups_that_fade_less_than_the_ageing_cycles_are_not_dragged_down():
    age = np.arange(480)
    capacities = np.where(age % 100 == 0, 1.05 - 1e-4 * age, 1 - 3e-4 * age)
    record = [
        Measurement("A", cycle, capacity, c_rate=1 if cycle % 100 else 0.1, life_basis="checkup")
        for cycle, capacity in enumerate(capacities.tolist())
    ]
    assert review_history(record).capacity_ah[-1] == pytest.approx(1.05 - 1e-4 * 479, abs=0.002)


@pytest.mark.parametrize("witness", WITNESSES[:3])
def test_a_rate_test_gives_no_confident_number(witness):
    engine = Engine()
    for life in (380, 420, 450):
        engine.rebuild("local", f"old{life}", measurements(with_knee(life), f"old{life}", cell_type="t"))
    record, _ = lay(CELL[:60], schedules.rate_test(5), witness=witness, nominal_ah=1.0, cell_type="t", spec_cycles=300)
    estimates = [update.estimate for update in engine.rebuild("local", "A", record)]
    for estimate in estimates[5:30]:
        assert (estimate.status, estimate.spec.verdict) == ("warming_up", None)
        assert "schedule_unclear" in estimate.doubts
        assert (estimate.rul.p95 or np.inf) > 400 - estimate.cycle
    assert (estimates[-1].status, estimates[-1].doubts) == ("ok", ())


@pytest.mark.parametrize("witness", WITNESSES[1:3])
@pytest.mark.parametrize(("factor", "c_rate"), [(0.94, 2.0), (1.05, 0.3)])
def test_a_lasting_change_of_protocol_is_a_step_and_no_fade(factor, c_rate, witness):
    record, _ = lay(steady(1000, 300), [AGEING] * 200, [Cycle(factor=factor, c_rate=c_rate)], witness)
    review = review_history(record)
    assert set(review.kinds.values()) == {"ageing"}
    assert list(review.steps.values()) == [pytest.approx(factor, abs=0.004)]
    assert review.nominal_ah == pytest.approx(1.0, abs=0.003)


def test_conditioning_cycles_do_not_set_the_rating():
    record, _ = lay(steady(1000, 100), [replace(SLOW, kind="formation")] * 20)
    assert review_history(record).nominal_ah == pytest.approx(1.0, abs=0.003)


@pytest.mark.parametrize("witness", WITNESSES[:3])
def test_a_pulse_test_logged_as_many_cycles_leaves_no_trace(witness):
    pulses = [Cycle("other", 0.05, depth=0.05)] * 20
    record, kinds = lay(steady(1000, 200), [*[AGEING] * 100, *pulses], witness=witness, nominal_ah=1.0)
    review = review_history(record)
    assert (review.kinds, review.steps, review.life_basis) == (kinds, {}, "ageing")


def test_full_cycles_may_return_after_partial_ones():
    record, _ = lay(steady(400), [*[AGEING] * 100, *[schedules.partial(0.5)] * 100], nominal_ah=1.0)
    updates = run(record)
    assert updates[190].estimate.doubts[0] == "schedule_unclear"
    assert updates[190].estimate.rul.median is None
    assert (updates[300].estimate.life_basis, updates[300].estimate.status) == ("ageing", "ok")
    assert updates[-1].estimate.eol_cycle == pytest.approx(401, abs=6)


@pytest.mark.parametrize("every", [1, 100])
def test_each_row_of_a_record_of_check_ups_counts(every):
    review = review_history(measurements(steady(life=20.5, cycles=24, noise=0), every=every, cycle_kind="checkup"))
    assert (len(review.cycles), review.life_basis, review.eol_cycle) == (24, "checkup", 21 * every)


def test_a_record_of_check_ups_at_two_rates_follows_one():
    record = [
        Measurement("A", 100 * at + row, capacity * factor, c_rate=c_rate)
        for at, capacity in enumerate(steady(life=20.5, cycles=24, noise=0).tolist())
        for row, (c_rate, factor) in enumerate([(0.05, 1.0), (1.0, 0.93)])
    ]
    review = review_history(record)
    assert (review.cycles, review.eol_cycle, review.doubts) == (list(range(0, 2400, 100)), 2100, ())


def test_a_stated_depth_does_not_make_full_capacities_partial():
    review = review_history(measurements(steady(life=20.5, cycles=24), depth_of_discharge=0.4, nominal_ah=1.0))
    assert (review.life_basis, review.eol_cycle) == ("ageing", 21)


@pytest.mark.parametrize("field", ["c_rate", "temperature_c", "min_voltage_v"])
def test_a_restless_condition_costs_few_readings(field):
    values = np.random.default_rng(0).uniform(1, 40, 440).tolist()
    record = [Measurement("A", at, q, **{field: values[at]}) for at, q in enumerate(steady().tolist())]
    review = review_history(record)
    assert len(review.cycles) > 425
    assert review.eol_cycle == pytest.approx(400, abs=8)
