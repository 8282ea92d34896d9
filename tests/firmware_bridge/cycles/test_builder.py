"""Capacities and conditions from simulated readings, where the truth is known."""

import random
from dataclasses import replace as replace_sample

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from pytest import approx

from firmware_bridge.contract.records import Reading
from firmware_bridge.cycles import CycleBuilder
from tests.support.cycler_logs import FADING_AH, START, Log, build, capacities, notices, numbers

COUNTERS = [None, "step_ah", "cycle_out_ah", "total_out_ah", "net_ah"]
WITH_CYCLE = ("voltage_v", "time_s", "cycle")
# Seconds and share of the peak current, after the dynamic stress test.
DRIVE = [(16, 0), (28, -0.125), (12, -0.25), (8, 0.125)] * 3
DRIVE += [(16, 0), (36, -0.125), (8, -1), (24, -0.625), (8, 0.25), (32, -0.25), (8, 0.5), (44, 0)]


def drive(log, repeats, counting=False):
    for _ in range(repeats):
        for seconds, share in DRIVE:
            log.run(3 * share, seconds, interval_s=2)
        log.cycle += counting
    return log


@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("scale", [1e-3, 1, 300])
def test_any_counter_sign_and_size_gives_the_capacities(counter, sign, scale):
    expected = [scale * capacity for capacity in FADING_AH]
    items = build(Log(scale).cycles(expected, current_a=scale).readings(sign, counter))
    assert capacities(items) == approx(expected)
    assert numbers(items) == [1, 2, 3]
    assert not notices(items)


@pytest.mark.parametrize("sign", [1, -1])
def test_without_a_voltage_the_counter_shows_the_sign(sign):
    readings = Log().cycles(FADING_AH).readings(sign, "cycle_out_ah", fields=("time_s",))
    assert capacities(build(readings)) == approx(FADING_AH)


def test_a_stated_sign_needs_no_evidence():
    log = Log().charge(1.0).discharge(0.9).charge(0.8)
    assert capacities(build(log.readings(-1, fields=("time_s",)), sign="discharge")) == approx([0.9])


@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize("rest_s", [0, 600, 3600])
def test_a_discharge_in_two_steps_is_one_cycle(counter, rest_s):
    log = Log(1.1)
    for _ in range(3):
        log.charge(1.1).discharge(0.9).rest(rest_s).discharge(0.2, current_a=0.2).rest()
    assert capacities(build(log.readings(counter=counter))) == approx([1.1] * 3)


def test_a_counter_and_number_that_restart_in_a_rest_give_no_empty_cycle():
    log = Log()
    for capacity in FADING_AH:
        log.charge(capacity).discharge(capacity).rest(300).next_cycle().rest(300)
    items = build(log.readings(counter="cycle_out_ah", fields=WITH_CYCLE))
    assert (numbers(items), capacities(items)) == ([1, 2, 3], approx(FADING_AH))


def test_the_counter_is_preferred_to_a_rounded_current():
    readings = [replace(r, current_a=round(r.current_a, 1)) for r in Log().cycles([1.0], 0.17).readings(1, "step_ah")]
    assert capacities(build(readings)) == approx([1.0])


def test_a_counter_in_another_unit_is_reported():
    readings = [replace(r, counter_ah=r.counter_ah * 1000) for r in Log().cycles(FADING_AH).readings(1, "step_ah")]
    assert [notice.kind for notice in notices(build(readings))] == ["counter"]


def test_a_counter_that_stands_still_is_ignored():
    readings = [replace(r, counter_ah=5.0 - r.cycle) for r in Log().cycles(FADING_AH).readings(fields=WITH_CYCLE)]
    assert capacities(build(readings)) == approx(FADING_AH)


@pytest.mark.parametrize(("counter", "expected"), [("cycle_out_ah", 0.97), ("total_out_ah", 0.47)])
def test_a_log_that_starts_in_mid_discharge_trusts_only_a_counter_that_resets(counter, expected):
    log = Log().cycles(FADING_AH)
    log.samples = [s for s in log.samples if (s.cycle, s.cycle_out_ah) >= (2, 0.4999)]
    assert capacities(build(log.readings(counter=counter, fields=WITH_CYCLE))) == approx([expected, 0.94])


@pytest.mark.parametrize("interval_s", [1, 10, 60])
def test_a_gap_after_a_discharge_is_not_integrated(interval_s):
    log = Log(interval_s=interval_s).charge(1.0).discharge(1.0).skip(170).rest().charge(0.2)
    assert capacities(build(log.readings())) == approx([1.0])


def test_a_gap_within_a_discharge_is_not_integrated_and_is_reported():
    log = Log(interval_s=10).charge(1.0).discharge(0.5).skip(5000).discharge(0.5).charge(0.2)
    items = build(log.readings())
    assert capacities(items) == approx([1.0])
    assert [(notice.kind, notice.message[:6]) for notice in notices(items)] == [("logging_gap", "5000 s")]


def test_the_counter_bridges_missing_rows():
    log = Log(interval_s=10).cycles([1.0])
    log.samples = [s for s in log.samples if not (s.mode == "discharge" and 0.2 < s.step_ah < 0.7)]
    assert capacities(build(log.readings(counter="step_ah"))) == approx([1.0])


def test_a_log_that_slows_down_is_no_gap():
    log = Log().charge(1.0).run(-0.1, 10, interval_s=0.1).run(-0.1, 35990, interval_s=900).charge(0.2)
    assert capacities(build(log.readings())) == approx([1.0])


@pytest.mark.parametrize("interval_s", [10, 60, 300])
def test_a_logger_that_knows_nothing_of_steps(interval_s):
    currents = ([1.0] * (3600 // interval_s) + [0.0] * 3 + [-2.0] * (1800 // interval_s)) * 2 + [1.0]
    readings = [Reading("A", current, voltage_v=3.7, time_s=n * interval_s) for n, current in enumerate(currents)]
    assert capacities(build(readings)) == approx([1.0, 1.0])


@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("charged_first", [True, False])
def test_charge_pulses_of_a_driving_profile_are_not_cycles(counter, sign, charged_first):
    log = Log(interval_s=10).charge(1.0) if charged_first else Log(interval_s=10, full=True)
    drive(log, 20).charge(0.9)
    drive(log, 18).charge(0.3)
    per_repeat = -sum(3 * share * seconds for seconds, share in DRIVE if share < 0) / 3600
    assert capacities(build(log.readings(sign, counter))) == approx([20 * per_repeat, 18 * per_repeat])


def test_a_schedule_that_counts_each_repeat_of_a_profile_still_gives_one_discharge():
    log = drive(Log().charge(0.9), 20, counting=True).charge(0.5)
    assert len(capacities(build(log.readings(fields=WITH_CYCLE)))) == 1


def test_a_number_that_changes_just_before_the_cutoff_splits_nothing():
    log = Log(full=True)
    for _ in range(3):
        log.discharge(0.99).next_cycle().discharge(0.01).charge(1.0)
    assert capacities(build(log.readings(counter="step_ah", fields=WITH_CYCLE))) == approx([1.0] * 3)


def test_resistance_pulses_are_not_cycles():
    log = Log(interval_s=5)
    for _ in range(2):
        log.charge(0.5).rest(60).run(-2.0, 10).rest(60).charge(0.5056).rest()
        for _ in range(4):
            log.run(-2.0, 10).rest(40).run(1.5, 10).rest(60).discharge(0.24).rest(1800)
    assert capacities(build(log.readings())) == approx([4 * (0.24 + 20 / 3600)] * 2)


@pytest.mark.parametrize("offset_a", [-0.003, 0.0, 0.003])
@pytest.mark.parametrize("sign", [1, -1])
def test_sensor_noise_in_rests_makes_no_cycle(offset_a, sign):
    noise = random.Random(1)
    log = Log(2.0, interval_s=10).rest(7200).cycles([2.0, 1.9], current_a=2.0).rest(7200)
    readings = [
        replace(
            r,
            current_a=r.current_a + offset_a + noise.gauss(0, 0.002),
            voltage_v=r.voltage_v + noise.gauss(0, 0.002),
        )
        for r in log.readings(sign)
    ]
    assert capacities(build(readings)) == approx([2.0, 1.9], rel=0.003)


def test_a_slow_check_up_between_fast_cycles():
    log = Log().cycles([1.0], current_a=4.0).cycles([1.02], current_a=0.04).cycles([0.99], current_a=4.0)
    assert capacities(build(log.readings())) == approx([1.0, 1.02, 0.99])


@pytest.mark.parametrize("first_a", [50, 500])
def test_a_much_smaller_cell_on_the_channel_is_not_taken_for_rest(first_a):
    large = Log(first_a).cycles([first_a] * 2, current_a=first_a)
    small = Log().skip(large.time_s + 60).cycles([1.0, 0.9], current_a=0.2)
    assert capacities(build(large.readings() + small.readings())) == approx([first_a, first_a, 1.0, 0.9])


def test_a_discharge_under_the_idle_current_is_counted_from_its_start():
    log = Log(interval_s=10).cycles([1.0], current_a=15.0).charge(1.0).rest().discharge(1.0, 0.05).charge(1.0)
    assert capacities(build(log.readings())) == approx([1.0, 1.0])


@pytest.mark.parametrize("fault_a", [-9999, -327.68, 32.767])
@pytest.mark.parametrize("at", [30, 170, 200, 250], ids=["first charge", "charge", "rest", "discharge"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_sensors_fault_value_is_reported_and_changes_nothing(fault_a, at, count):
    readings = Log().cycles(FADING_AH).readings()
    readings[at : at + count] = [replace(reading, current_a=fault_a) for reading in readings[at : at + count]]
    items = build(readings)
    assert capacities(items) == approx(FADING_AH)
    assert [notice.kind for notice in notices(items)] == ["spike"]


def test_a_load_far_above_the_charge_is_no_fault_value():
    readings = Log(interval_s=10).charge(1.0, 0.04).discharge(1.0, 2.0).charge(0.5).readings(fields=("time_s",))
    items = build(readings, sign="charge")
    assert (capacities(items), notices(items)) == (approx([1.0]), [])


def test_a_gap_that_swallows_the_end_of_a_discharge_is_reported():
    log = Log().cycles(FADING_AH)
    log.samples = [s for s in log.samples if not (s.cycle == 2 and s.cycle_out_ah > 0.3)]
    assert [(notice.kind, notice.cycle) for notice in notices(build(log.readings()))] == [("logging_gap", 2)]


def test_unsigned_current_takes_its_direction_from_the_mode():
    readings = Log().cycles(FADING_AH).readings(fields=("voltage_v", "time_s", "mode"))
    assert capacities(build(replace(r, current_a=abs(r.current_a)) for r in readings)) == approx(FADING_AH)


def test_unsigned_current_without_a_mode_gives_no_number():
    readings = Log(full=True).discharge(1.0).cycles(FADING_AH).readings()
    items = build(replace(r, current_a=abs(r.current_a)) for r in readings)
    assert not capacities(items)
    assert "same sign in charge and discharge" in notices(items)[0].message


@pytest.mark.parametrize("counter", [None, "step_ah"])
@pytest.mark.parametrize("restarts", [True, False])
def test_a_tester_that_only_discharges_and_prints_positive_current(counter, restarts):
    readings = []
    for number, capacity in enumerate(FADING_AH):
        log = Log(capacity, interval_s=4, full=True).skip(0 if restarts else number * 20000)
        readings += log.discharge(capacity, current_a=0.5).readings(-1, counter)
    items = build(readings)
    assert (numbers(items), capacities(items)) == ([1, 2, 3], approx(FADING_AH, rel=0.01))


def test_a_power_cut_in_mid_discharge_does_not_split_the_cycle():
    log = Log(interval_s=10).charge(1.0).discharge(0.6)
    log.time_s = 0.5
    log.discharge(0.4).charge(0.2)
    assert capacities(build(log.readings(counter="step_ah"))) == approx([1.0], rel=0.01)


def test_conditions_are_derived():
    log = Log(2.0).cycles([2.0, 1.9], current_a=1.0)
    readings = [
        replace(r, timestamp=START + r.time_s, temperature_c=31.0 if r.current_a < 0 else 25.0, cell_type="lfp")
        for r in log.readings()
    ]
    first, second = build(readings, nominal_ah=2.5)
    assert (first.timestamp, first.rest_s) == (START + 7800, None)
    assert (second.rest_s, second.temperature_c, second.c_rate) == (approx(600 + 6840 + 600), 31.0, 0.4)
    assert (second.rig, second.cell, second.cell_type) == ("rig", "A", "lfp")


@pytest.mark.parametrize(
    ("stated", "expected", "warns"),
    [
        ([0, 1, 2], [0, 1, 2], False),
        ([100, 200, 300], [100, 200, 300], False),
        ([1, 1, 1], [1, 2, 3], True),
        ([4, 4, 5], [4, 5, 6], True),
        ([7, 2, 900], [7, 8, 9], True),
    ],
)
def test_the_cyclers_numbers_are_kept_while_they_make_sense(stated, expected, warns):
    log = Log().cycles(FADING_AH)
    log.samples = [replace_sample(sample, cycle=stated[sample.cycle - 1]) for sample in log.samples]
    items = build(log.readings(fields=WITH_CYCLE))
    assert (numbers(items), capacities(items)) == (expected, approx(FADING_AH))
    assert [notice.kind for notice in notices(items)] == ["numbering"] * warns


@given(
    steps=st.lists(
        st.tuples(st.lists(st.floats(0.1, 0.5), min_size=1, max_size=3), st.floats(0.2, 3), st.integers(0, 3000)),
        min_size=1,
        max_size=3,
    ),
    counter=st.sampled_from(COUNTERS),
    sign=st.sampled_from([1, -1]),
)
def test_each_discharge_between_two_charges_is_one_cycle(steps, counter, sign):
    log = Log(1.5, interval_s=120)
    for parts, current_a, rest_s in steps:
        log.charge(sum(parts))
        for part in parts:
            log.discharge(part, current_a).rest(rest_s)
        log.next_cycle()
    builder = CycleBuilder("rig", "A")
    items = [item for reading in log.readings(sign, counter) for item in builder.add_row(reading)] + builder.finish()
    assert capacities(items) == approx([sum(parts) for parts, _, _ in steps], rel=1e-4)
