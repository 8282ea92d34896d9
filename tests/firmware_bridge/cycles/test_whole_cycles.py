"""The fields besides the capacity, and the witnesses, on simulated readings."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from firmware_bridge.contract.messages import decode_readings, encode
from firmware_bridge.contract.records import Measurement, Reading
from firmware_bridge.cycles import CycleBuilder, Step
from tests.support.cycler_logs import FADING_AH, START, Log, build, capacities, notices, numbers

WITH_CYCLE = ("voltage_v", "time_s", "cycle")


@pytest.mark.parametrize("counter", [None, "step_ah", "cycle_out_ah", "net_ah"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_cycle_carries_its_charge_energies_and_limits(counter, sign):
    """The cell's voltage is 3 + 1.2 x + 0.03 I, so its mean is known."""
    log = Log(interval_s=10).charge(0.9, 0.5).taper(0.1 / (0.525 * 0.5) * 3600).rest().discharge(1.0, 2.0).rest()
    readings = [
        replace(r, temperature_c=30 - r.voltage_v, group="B", spec_cycles=800) for r in log.readings(sign, counter)
    ]
    (cycle,) = build(readings, nominal_ah=1.0)
    assert (cycle.charge_ah, cycle.charge_c_rate, cycle.c_rate) == approx((1.0, 0.5, 2.0), rel=1e-3)
    assert (cycle.discharge_wh, cycle.charge_wh) == approx((3.54, 0.9 * 3.555 + 0.1 * 4.095), rel=1e-4)
    assert (cycle.min_voltage_v, cycle.max_voltage_v, cycle.max_temperature_c) == approx((2.94, 4.14, 27.06))
    assert cycle.resistance_ohm == approx(0.03)
    assert cycle.cv_s == approx(1371, abs=20)
    assert (cycle.group, cycle.spec_cycles) == ("B", 800)


@pytest.mark.parametrize("cells_in_series", [1, 12, 0.05])
def test_the_curve_is_the_charge_at_round_voltages(cells_in_series):
    out_ah = np.linspace(0, 2, 2001)
    volts = cells_in_series * (4.17 - 0.3 * out_ah - 0.8 * (out_ah / 2) ** 12)
    readings = [
        Reading("A", -2.0, voltage_v=v, time_s=1800 * ah) for v, ah in zip(volts.tolist(), out_ah.tolist(), strict=True)
    ]
    (cycle,) = build(readings)
    assert 20 <= len(cycle.curve_v) <= 42
    assert cycle.curve_ah == approx(np.interp(cycle.curve_v, volts[::-1], out_ah[::-1]), abs=1e-5)
    spacing_v = cycle.curve_v[1] - cycle.curve_v[2]
    assert np.array(cycle.curve_v[1:-1]) / spacing_v == approx(
        np.round(np.array(cycle.curve_v[1:-1]) / spacing_v), abs=1e-3
    )
    assert cycle.discharge_wh == approx(np.trapezoid(volts, out_ah))


def test_pulses_add_to_the_charge_but_not_to_its_rate():
    log = Log(interval_s=5).charge(1.0, 0.5).discharge(0.5).run(3.6, 10).discharge(0.51).rest()
    (cycle,) = build(log.readings(), nominal_ah=1.0)
    assert (cycle.capacity_ah, cycle.charge_ah, cycle.charge_c_rate) == approx((1.01, 1.01, 0.5))


def test_the_cyclers_own_resistance_is_preferred_and_a_late_first_reading_gives_none():
    readings = Log().cycles([1.0]).readings()
    assert build(replace(r, resistance_ohm=0.017) for r in readings)[0].resistance_ohm == 0.017
    late = [r for before, r in pairwise(readings) if r.time_s > before.time_s]
    assert build(late)[0].resistance_ohm is None


def test_steps_give_what_they_state_and_no_curve():
    builder = CycleBuilder("rig", "A", 2.0)
    steps = [
        Step("charge", 2.0, 9000, cycle=1, energy_wh=7.9, start_v=3.3, end_v=4.2, start_a=1.0, end_a=0.1),
        Step("rest", 0.0, 600, cycle=1, start_v=4.19, end_v=4.18),
        Step("discharge", 1.98, 3564, timestamp=START, cycle=1, energy_wh=7.1, start_v=4.1, end_v=2.7),
    ]
    (cycle,) = [item for step in steps for item in builder.add_step(step)] + builder.finish()
    expected = {"c_rate": 1.0, "charge_c_rate": 0.5, "charge_ah": 2.0, "discharge_wh": 7.1, "charge_wh": 7.9}
    expected |= {"resistance_ohm": 0.04, "min_voltage_v": 2.7, "max_voltage_v": 4.2}
    assert cycle == Measurement("A", 1, 1.98, "rig", START, **expected)


def test_a_clock_in_milliseconds_is_found_out_by_the_dates():
    readings = [
        replace(r, time_s=1000 * r.time_s, timestamp=START + r.time_s) for r in Log().cycles(FADING_AH).readings()
    ]
    items = build(readings)
    assert capacities(items) == approx(FADING_AH)
    assert [(notice.kind, "milliseconds" in notice.message) for notice in notices(items)] == [("witness", True)]


@pytest.mark.parametrize(("nominal_ah", "wrong"), [(None, "counter_ah"), (1.0, "counter_ah"), (1.0, "current_a")])
def test_of_a_counter_and_a_current_in_different_units_the_likelier_is_used(nominal_ah, wrong):
    readings = [replace(r, **{wrong: 1000 * getattr(r, wrong)}) for r in Log().cycles(FADING_AH).readings(1, "step_ah")]
    items = build(readings, nominal_ah=nominal_ah)
    assert (capacities(items), [notice.kind for notice in notices(items)]) == (approx(FADING_AH), ["counter"])


def test_a_rig_whose_current_changes_its_sign_publishes_no_charge_as_a_discharge():
    first = Log().cycles(FADING_AH)
    later = Log().skip(first.time_s + 60).rest().cycles([0.5] * 3)
    items = build(first.readings() + later.readings(sign=-1))
    assert "changed its sign" in notices(items)[-1].message
    assert len(capacities(items)) == 3


def test_more_discharge_than_charge_is_reported():
    readings = [
        replace(r, current_a=r.current_a / 3) if r.current_a > 0 else r for r in Log().cycles([1.0] * 6).readings()
    ]
    (notice,) = notices(build(readings))
    assert (notice.kind, "the cycles so far charge 1" in notice.message) == ("witness", True)


def test_one_discharge_under_several_numbers_and_a_number_with_only_a_pulse_are_reported():
    log = Log(interval_s=10).charge(1.0).discharge(0.5).next_cycle().discharge(0.5).rest().next_cycle()
    log.charge(1.0).run(-1.0, 10, interval_s=1).rest().next_cycle().charge(0.1).discharge(1.0).rest()
    items = build(log.readings(fields=WITH_CYCLE))
    assert numbers(items) == [2, 4]
    assert "runs over several" in notices(items)[0].message
    assert "cycle 3 holds only a pulse" in notices(items)[1].message


def test_short_numbered_cycles_after_a_partial_discharge_are_cycles():
    log = Log(interval_s=10).charge(1.0).discharge(0.5).rest()
    for _ in range(3):
        log.next_cycle().run(2.0, 60).run(-2.0, 60).rest(10)
    assert capacities(build(log.readings(fields=WITH_CYCLE))) == approx([0.5, *[1 / 30] * 3])


def test_readings_that_come_too_late_are_reported():
    readings = Log(4.0, interval_s=600).cycles([4.0] * 2).readings()
    readings[35:40] = [readings[39], *readings[35:39]]
    assert "logging_gap" in [notice.kind for notice in notices(build(readings))]


SAVED = [json.loads(line) for line in Path(__file__).with_name("states_of_0.1.0.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("saved", SAVED, ids=lambda saved: f"after {saved['readings']}")
def test_a_cycle_that_the_first_release_began_is_finished(saved):
    """It keeps its capacity, and gets no field whose start was not followed."""
    readings = Log(interval_s=300).cycles(FADING_AH).charge(0.3).readings(-1, "step_ah", WITH_CYCLE)
    items = build(readings[saved["readings"] :], CycleBuilder.restore(json.dumps(saved["state"]).encode()))
    whole = build(readings)[saved["cycles"] :]
    assert (numbers(items), capacities(items), notices(items)) == (numbers(whole), capacities(whole), [])
    for resumed, unbroken in zip(items, whole, strict=True):
        for name in ("charge_ah", "discharge_wh", "curve_ah"):
            assert getattr(resumed, name) in (None, getattr(unbroken, name))
    assert items[-1].curve_ah == whole[-1].curve_ah


def test_a_readings_further_counters_travel_in_a_message_and_bad_ones_cost_nothing():
    reading = Reading("A", 1.0, "rig", time_s=0.0, charge_counter_ah=0.5, counter_wh=1.9, resistance_ohm=0.02)
    assert decode_readings(encode(reading), "rig", "A") == [reading]
    bad = b'{"time_s": 0, "current_a": 1, "charge_counter_ah": 1e999, "counter_wh": "n/a", "resistance_ohm": -1}'
    assert decode_readings(bad, "rig", "A") == [Reading("A", 1.0, "rig", time_s=0.0)]
