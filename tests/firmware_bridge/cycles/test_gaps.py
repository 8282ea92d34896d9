"""Readings that are missing, late or far apart give the true capacity or a warning."""

import random

import pytest
from msgspec.structs import replace
from pytest import approx

from firmware_bridge.contract.records import Reading
from tests.support.blemishes import random_test
from tests.support.cycler_logs import Log, build, capacities, notices


def without(log, is_lost):
    log.samples = [sample for sample in log.samples if not is_lost(sample)]
    return log


def random_readings(rng, counter):
    log = Log()
    log.samples, true_ah = random_test(rng)
    return log.readings(counter=counter), true_ah


@pytest.mark.parametrize("counter", [None, "step_ah", "total_out_ah"])
def test_a_random_hole_after_the_first_cycle_gives_the_true_capacities_or_a_warning(counter):
    for seed in range(25):
        rng = random.Random(seed)
        readings, true_ah = random_readings(rng, counter)
        start = rng.randrange(len(readings) * 3 // 5, len(readings) - 25)
        items = build(readings[:start] + readings[start + rng.randint(3, 20) :])
        assert notices(items) or capacities(items) == approx(true_ah, rel=0.02), seed


@pytest.mark.parametrize("counter", [None, "step_ah"])
def test_shuffled_readings_give_the_true_capacities_or_a_warning(counter):
    for seed in range(25):
        rng = random.Random(seed)
        readings, true_ah = random_readings(rng, counter)
        for start in rng.sample(range(len(readings) - 5), 6):
            readings[start : start + 5] = rng.sample(readings[start : start + 5], 5)
        items = build(readings)
        assert notices(items) or capacities(items) == approx(true_ah, rel=0.02), seed


def test_a_late_reading_is_not_counted_twice():
    for at in range(32, 48):
        readings = Log(interval_s=720).cycles([1.0], current_a=0.2).readings(counter="step_ah")
        readings[at : at + 6] = [readings[at + offset] for offset in (1, 0, 3, 5, 4, 2)]
        assert capacities(build(readings)) == approx([1.0]), at


def test_a_few_rows_missing_from_the_end_of_a_discharge_are_reported():
    log = without(Log().cycles([1.0] * 3), lambda s: s.cycle == 2 and s.step_ah > 0.94 and s.mode == "discharge")
    assert [(notice.kind, notice.cycle) for notice in notices(build(log.readings(counter="step_ah")))] == [
        ("logging_gap", 2)
    ]


def test_a_gap_in_a_rest_is_no_reason_for_a_change_of_capacity():
    log = without(Log().cycles([1.0, 0.9, 0.8]), lambda s: s.cycle == 2 and s.mode == "rest" and s.step_s)
    assert notices(build(log.readings(counter="step_ah"))) == []


def test_a_cycler_that_logs_no_start_of_a_step_has_its_first_interval_counted():
    log = without(Log(interval_s=170).charge(1.0).rest(680).discharge(1.0).run(0.0, 60, 10), lambda s: not s.step_s)
    items = build(log.readings())
    assert (capacities(items), notices(items)) == (approx([1.0]), [])


@pytest.mark.parametrize(("interval_s", "warnings"), [(30, 0), (300, 1)])
def test_a_logger_too_slow_to_see_the_load_switch_is_told_so_once(interval_s, warnings):
    currents = ([1.0] * (3600 // interval_s) + [0.0] * 3 + [-1.0] * (3600 // interval_s)) * 3 + [1.0]
    items = build(Reading("A", current, voltage_v=3.7, time_s=n * interval_s) for n, current in enumerate(currents))
    assert ["log more often" in notice.message for notice in notices(items)] == [True] * warnings


@pytest.mark.parametrize("counter", [None, "step_ah"])
def test_a_trickle_that_is_logged_slowly_is_counted_from_its_start(counter):
    log = Log(interval_s=10).cycles([1.0], current_a=4.0).charge(1.0, 4.0).rest()
    log.run(-0.01, 360_000, 3600).charge(0.5, 4.0)
    readings = without(log, lambda s: not s.step_s).readings(counter=counter)
    assert capacities(build(readings)) == approx([1.0, 1.0], rel=0.002)


@pytest.mark.parametrize(("counter", "warnings"), [("step_ah", 1), ("cycle_out_ah", 0)])
def test_a_thinned_log_is_doubted_if_its_counter_resets_unseen(counter, warnings):
    readings = without(Log(interval_s=10).cycles([1.0] * 3), lambda s: not s.step_s).readings(counter=counter)
    items = build(readings[7::34])
    assert ["log more often" in notice.message for notice in notices(items)] == [True] * warnings
    assert warnings or capacities(items) == approx([1.0] * 3)


@pytest.mark.parametrize(("counter", "first_ah", "warnings"), [(None, 0.5, 1), ("step_ah", 1.0, 0)])
def test_a_log_that_begins_in_mid_discharge_is_doubted_unless_its_counter_has_the_rest(counter, first_ah, warnings):
    items = build(without(Log().cycles([1.0] * 3), lambda s: s.time_s < 6000).readings(counter=counter))
    assert capacities(items) == approx([first_ah, 1.0, 1.0])
    assert ["begins under load" in notice.message for notice in notices(items)] == [True] * warnings


@pytest.mark.parametrize("counter", ["step_ah", "total_out_ah", "net_ah"])
@pytest.mark.parametrize("factor", [0, 0.9, 10])
def test_one_stray_value_of_the_counter_changes_nothing(counter, factor):
    readings = Log().cycles([1.0] * 2).readings(counter=counter)
    for at in range(80, 128, 7):
        stray = replace(readings[at], counter_ah=factor * readings[at].counter_ah)
        items = build([*readings[:at], stray, *readings[at + 1 :]])
        assert (capacities(items), notices(items)) == (approx([1.0] * 2), []), at


def test_a_reading_of_nothing_but_zeros_is_no_reset_of_the_counter():
    readings = Log().cycles([1.0] * 2).readings(counter="step_ah")
    readings[80] = replace(readings[80], current_a=0.0, voltage_v=0.0, counter_ah=0.0)
    assert capacities(build(readings)) == approx([1.0] * 2)
