"""When a cycle comes out, and what restarts, repeats and nonsense do to it."""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from pytest import approx

from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.records import InputError, Measurement, Reading
from firmware_bridge.cycles import CycleBuilder
from tests.support.cycler_logs import FADING_AH, START, Log, capacities, notices

READINGS = Log(interval_s=300).cycles(FADING_AH).charge(0.3).readings(-1, "step_ah")


def feed(builder, readings):
    return [item for reading in readings for item in builder.add(reading)]


def fresh():
    return CycleBuilder("rig", "A")


def test_the_first_cycle_comes_minutes_into_the_next_charge():
    log = Log(interval_s=10).charge(1.0).discharge(1.0).rest()
    assert feed(fresh(), log.readings()) == []
    assert capacities(feed(fresh(), log.run(1.0, 190).readings())) == approx([1.0])


def test_a_cycle_like_the_one_before_comes_a_minute_into_its_rest():
    log = Log(interval_s=10).cycles([1.0]).charge(1.0).discharge(1.0).rest(70)
    builder = fresh()
    assert capacities(feed(builder, log.readings())) == approx([1.0, 1.0])
    assert feed(builder, log.charge(0.5).readings()) == []


def test_a_discharge_that_resumes_after_it_was_published_is_reported():
    log = Log().cycles([1.0]).charge(1.0).discharge(1.0).rest().discharge(0.05, 0.1).charge(0.5)
    items = feed(fresh(), log.readings())
    assert capacities(items) == approx([1.0, 1.0])
    assert "went on for 0.05 Ah" in notices(items)[0].message


@pytest.mark.parametrize("rest_s", [0, 100_000])
def test_a_discharge_that_stops_half_way_is_never_published(rest_s):
    builder = fresh()
    items = feed(builder, Log().cycles([1.0]).charge(1.0).discharge(0.6).rest(rest_s).readings())
    assert capacities(items + builder.lull(1e6)) == approx([1.0])


def test_silence_below_the_end_of_a_partial_discharge_publishes_nothing():
    builder = fresh()
    items = feed(builder, Log().charge(1.0).discharge(0.5).charge(0.5).discharge(0.54).readings())
    assert capacities(items + builder.lull(1e6)) == approx([0.5])


def test_silence_at_the_cutoff_publishes_the_last_cycle_once():
    builder = fresh()
    assert len(feed(builder, Log().cycles([1.0]).charge(1.0).discharge(1.0).readings())) == 1
    assert builder.lull(120) == []
    assert capacities(builder.lull(240)) == approx([1.0])
    assert builder.lull(300) == builder.finish() == []


def test_a_tester_that_only_discharges_publishes_when_it_rests():
    builder = fresh()
    assert feed(builder, Log(full=True).discharge(1.0).rest(400).readings(-1, "cycle_out_ah")) == []
    assert capacities(builder.lull(7200)) == approx([1.0])
    weaker = Log(0.8, full=True).skip(20000).discharge(0.8).rest(400)
    assert capacities(feed(builder, weaker.readings(-1, "cycle_out_ah"))) == approx([0.8])


def test_saving_and_restoring_after_every_reading_changes_nothing():
    builder, items = fresh(), []
    for reading in READINGS:
        items += builder.add(reading)
        builder = CycleBuilder.restore(builder.save())
    assert items == feed(fresh(), READINGS)
    assert capacities(items) == approx(FADING_AH)


@given(data=st.data(), dated=st.booleans())
def test_redelivered_readings_change_nothing(data, dated):
    readings = [replace(r, timestamp=START + r.time_s) if dated else r for r in READINGS]
    stop = data.draw(st.integers(1, len(readings)))
    again = data.draw(st.integers(0, stop))
    assert feed(fresh(), readings[:stop] + readings[again:]) == feed(fresh(), readings)


def test_a_clock_that_restarts_below_the_first_time_seen_loses_nothing():
    readings = Log().skip(50_000).cycles([1.0]).readings() + Log().cycles([1.0]).charge(0.3).readings()
    assert capacities(feed(fresh(), readings)) == approx([1.0, 1.0])


def set_back_an_hour(readings, at_s):
    return [replace(r, timestamp=START + r.time_s - 3600 * (r.time_s > at_s)) for r in readings]


def test_a_date_that_is_set_back_beside_a_running_clock_loses_nothing():
    readings = set_back_an_hour(Log().cycles([1.0] * 3).readings(), at_s=13_000)
    assert capacities(feed(fresh(), readings)) == approx([1.0] * 3)


def dated(readings, shift_s):
    return [replace(r, time_s=None, timestamp=START + r.time_s + shift_s(r.time_s)) for r in readings]


@pytest.mark.parametrize("hour", range(8, 14))
@pytest.mark.parametrize("interval_s", [60, 47])
def test_the_end_of_summer_time_on_the_only_clock_loses_nothing(hour, interval_s):
    readings = Log(interval_s=interval_s).cycles([1.0] * 7).readings()
    items = feed(fresh(), dated(readings, lambda time_s: -3600 * (time_s >= 3600 * hour)))
    assert capacities(items) == approx([1.0] * 7)


def test_readings_lost_to_the_only_clock_being_set_back_are_reported():
    items = feed(fresh(), dated(Log().cycles([1.0] * 9).readings(), lambda time_s: -1000 * (time_s > 68_000)))
    assert "were taken for repeats" in notices(items)[-1].message


@pytest.mark.parametrize("ahead_s", [5000, 4_294_967, 1e9])
@pytest.mark.parametrize("at", [170, 212, 250])
def test_one_time_far_ahead_costs_at_most_two_intervals(ahead_s, at):
    readings = Log().cycles([1.0] * 4).readings()
    readings[at] = replace(readings[at], time_s=readings[at].time_s + ahead_s)
    assert capacities(feed(fresh(), readings)) == approx([1.0] * 4, abs=2.01 / 60)


def test_a_date_that_is_wrong_for_a_while_costs_no_cycle():
    readings = dated(Log().cycles([1.0] * 4).readings(), lambda time_s: 3e7 * (9000 < time_s < 18_000))
    assert capacities(feed(fresh(), readings)) == approx([1.0] * 4)


def test_state_does_not_grow_with_the_readings():
    sizes = []
    for cycles in (5, 100):
        builder = fresh()
        feed(builder, Log().cycles([1.0] * cycles).readings())
        sizes.append(len(builder.save()))
    assert sizes[1] < 1.2 * sizes[0] < 5000


@pytest.mark.parametrize("data", [b"", b"{}", b"\xff", fresh().save().replace(b'"version":1', b'"version":2')])
def test_unusable_state_is_refused(data):
    with pytest.raises(InputError, match="saved state"):
        CycleBuilder.restore(data)


def maybe(strategy):
    return st.none() | strategy


WILD = st.floats(-1e7, 1e7) | st.sampled_from([0.0, 1.0, -1.0, 5e-324, 200.0])


@given(
    st.lists(
        st.builds(
            Reading,
            cell=st.just("A"),
            current_a=WILD,
            voltage_v=maybe(WILD),
            time_s=maybe(WILD),
            timestamp=maybe(st.floats(0, 4e9)),
            temperature_c=maybe(st.floats(-273, 2000)),
            cycle=maybe(st.integers(0, 10_000_000)),
            counter_ah=maybe(WILD),
            mode=st.sampled_from([None, "charge", "discharge", "rest"]),
        ),
        max_size=25,
    )
)
def test_any_readings_give_valid_measurements_in_rising_order(readings):
    builder = fresh()
    items = feed(builder, readings) + builder.lull(1e5) + CycleBuilder.restore(builder.save()).finish()
    measurements = [item for item in items if isinstance(item, Measurement)]
    for measurement in measurements:
        check_measurement(measurement)
    cycles = [measurement.cycle for measurement in measurements]
    assert cycles == sorted(cycles)


@pytest.mark.parametrize("sign", [1, -1])
def test_nasa_samples_with_nothing_but_time_current_and_voltage(shared_data, sign):
    with (shared_data / "ageing" / "nasa_B0005_samples.csv").open() as file:
        rows = list(csv.DictReader(file))
    expected = {row["cycle"]: float(row["nasa_capacity_ah"]) for row in rows if row["nasa_capacity_ah"]}
    readings = (
        Reading("A", sign * float(row["current_a"]), voltage_v=float(row["voltage_v"]), time_s=float(row["t_s"]))
        for row in rows
    )
    builder = fresh()
    items = feed(builder, readings) + builder.lull(7200)
    assert capacities(items) == approx(list(expected.values()), rel=0.005)
    assert not notices(items)
