"""What bars a forecast is said once, and stands in `doubts`."""

import numpy as np
import pytest

from bms_prog import Engine, Measurement
from bms_prog.engine import review_history
from tests.support.fading import events, feed, measurements, steady
from tests.support.schedules import FULL, lay, partial, periodic


@pytest.mark.parametrize(
    ("nominal_ah", "advice"), [(2.5, "rating of 2.5 Ah"), (1000, "not mAh"), (0.001, "capacity_mah"), (0.5, "0.5 Ah")]
)
def test_a_wrong_rating_gives_one_warning_that_names_it(nominal_ah, advice):
    updates = feed(steady(cycles=100), nominal_ah=nominal_ah)
    (event,) = [event for update in updates for event in update.events]
    assert (event.kind, "nominal_ah" in event.message, advice in event.message) == ("warning", True, True)
    assert {(update.estimate.status, update.estimate.rul.median) for update in updates} == {("warming_up", None)}
    assert "rating_wrong" in updates[-1].estimate.doubts


def test_a_corrected_rating_lifts_the_doubt():
    record = measurements(steady(cycles=50), nominal_ah=2.5) + measurements(steady(), nominal_ah=1.0)[50:]
    review = review_history(record)
    assert review.doubts == ()
    assert review.eol_cycle == pytest.approx(400, abs=5)


def test_cycles_that_start_under_the_threshold_end_no_life_unless_they_are_said_to_be_full():
    capacities = 0.75 * steady(cycles=60)
    updates = feed(capacities, nominal_ah=1.0)
    (warning,) = events(updates, "warning")
    assert "life_basis = ageing" in warning.message
    assert {update.estimate.status for update in updates} == {"warming_up"}
    assert feed(capacities, nominal_ah=1.0, life_basis="ageing")[-1].estimate.eol_cycle == 0


def test_a_late_start_with_no_rating_gives_no_life():
    record = measurements(steady(life=600))[405:]
    updates = Engine().rebuild("local", "A", record)
    (warning,) = events(updates, "warning")
    assert "cycle 405" in warning.message
    assert {(u.estimate.rul.median, u.estimate.soh, u.estimate.doubts[0]) for u in updates} == {
        (None, None, "late_start")
    }
    assert review_history(measurements(steady(life=600), nominal_ah=1.0)[405:]).eol_cycle == pytest.approx(600, abs=6)


def test_a_first_check_up_after_one_spacing_is_no_late_start():
    assert review_history(measurements(steady(life=30), every=100)[1:]).doubts == ()


@pytest.mark.parametrize("reading", [0.0, 1e-6, 0.003])
def test_a_cell_that_reads_nothing_for_good_is_dead(reading):
    updates = feed([*steady(cycles=100), *[reading] * 100], spec_cycles=150)
    assert len(events(updates, "dead")) == 1
    assert len(events(updates, "outlier")) == 3
    last = updates[-1].estimate
    assert (last.doubts[0], last.rul.median, last.spec.verdict) == ("dead", None, None)


def test_a_channel_that_never_gave_anything_is_dead():
    assert [event.cycle for event in events(feed([0.0] * 20), "dead")] == [5]


def test_a_sudden_flat_drop_ends_a_life_only_if_the_voltages_show_full_cycles():
    capacities = steady(life=1000, cycles=140)
    capacities[100:] *= 0.5
    assert review_history(measurements(capacities)).doubts == ("schedule_unclear",)
    assert review_history(measurements(capacities, min_voltage_v=2.5, max_voltage_v=4.2)).eol_cycle == 100


def test_one_high_first_cycle_is_doubted_only_until_a_check_up_would_have_come():
    updates = feed([1.4, *steady(cycles=150)])
    assert ["schedule_unclear" in updates[at].estimate.doubts for at in (100, 150)] == [True, False]
    assert updates[-1].estimate.nominal_ah == pytest.approx(1.0, abs=0.003)


def test_check_ups_that_stop_coming_withdraw_the_forecast():
    record, _ = lay(steady(cycles=300), periodic([FULL], 25, partial(0.5)) * 6, [partial(0.5)], nominal_ah=1.0)
    updates = Engine().rebuild("local", "A", record)
    assert updates[160].estimate.status == "ok"
    assert (updates[-1].estimate.rul.median, updates[-1].estimate.doubts[0]) == (None, "schedule_unclear")


def test_tiny_capacities_get_no_word_of_mah():
    capacities = [1e-4, 6e-5, 3e-5, 2e-5, 1.4e-5, 6e-6, 2.2e-6, 2e-6, 2e-6, 1e-4, *3e-5 * steady(cycles=20), 5e-3]
    assert not any("mAh" in event.message for update in feed(capacities) for event in update.events)


@pytest.mark.parametrize(("period", "sensitivity"), [(70, 0.005), (70, 0.002), (70, 0.0), (1500, 0.004)])
def test_a_stated_swing_of_temperature_is_taken_out(period, sensitivity):
    truth = steady(life=1000, cycles=700, noise=0.0005)
    degrees = 5 * np.sin(2 * np.pi * np.arange(700) / period)
    read = truth * np.exp(sensitivity * degrees)
    review = review_history(Measurement("A", at, read[at], temperature_c=25 + degrees[at]) for at in range(700))
    shifts = np.cumprod([review.steps.get(at, 1.0) for at in range(len(review.cycles))])
    left = np.array(review.capacity_ah) / shifts / truth[review.cycles]
    assert len(review.cycles) > 690
    assert left[100:].std() < 0.0015
