"""What enters a cell's record, and what is kept aside."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bms_prog.history import intake
from bms_prog.history.corrections import Continue, Dismiss, NewTest, Retire
from bms_prog.history.rework import rebuild
from bms_prog.history.steps import Lull
from firmware_bridge.contract.records import Measurement, Notice, Reading
from tests.support.gateway import HOUR_S, START, Lab, fading, undisturbed

with_and_without_timestamps = pytest.mark.parametrize("start", [START, None])


def two_runs(start, second=range(1, 4)):
    return fading(range(1, 41), start_time=start), fading(
        second, start_ah=1.83, start_time=start and start + 50 * HOUR_S
    )


@with_and_without_timestamps
def test_a_repeat_changes_nothing(lab, start):
    cycles = fading(range(1, 31), start_time=start)
    lab.feed(cycles[:20] + cycles[:25] + cycles[24:])
    assert lab.records() == [cycles]
    assert lab.published("rul") == undisturbed(cycles)
    assert lab.published("event") == []
    assert lab.recorder.counters.repeats == 21


def test_the_last_cycle_sent_again_with_a_later_stamp_is_a_repeat(lab):
    cycles = fading(range(1, 11), start_time=START)
    lab.feed([*cycles, replace(cycles[-1], timestamp=cycles[-1].timestamp + 30)])
    assert lab.records() == [cycles]
    assert lab.aside() == []


@with_and_without_timestamps
def test_a_late_cycle_takes_its_place(lab, start):
    cycles = fading(range(1, 32), start_time=start)
    lab.feed([*cycles[:11], *cycles[12:30], cycles[11], cycles[30]])
    assert lab.records() == [cycles]
    assert lab.published("rul")[-2:] == undisturbed(cycles)[-2:]
    assert [event["cycle"] for event in lab.events("late")] == [12]
    assert lab.recorder.store.points(lab.tests()[0])[11].rul.median == undisturbed(cycles)[11]["rul"]["median"]


@settings(max_examples=25)
@given(st.permutations([*range(20), *range(0, 20, 3)]), st.integers(1, 27), st.sampled_from([START, None]))
def test_any_order_with_repeats_ends_in_the_same_estimate(tmp_path_factory, order, batch, start):
    cycles = fading(range(20), start_time=start)
    with contextlib.closing(Lab(tmp_path_factory.mktemp("state"))) as lab:
        for first in range(0, len(order), batch):
            lab.feed(cycles[index] for index in order[first : first + batch])
        assert lab.records() == [cycles]
        assert len(lab.published("rul")) == 20
        assert lab.published("rul")[-1] == undisturbed(cycles)[-1]


@with_and_without_timestamps
@pytest.mark.parametrize("cycle", [1, 12, 39, 40])
def test_another_value_for_a_stored_cycle_leaves_the_record_alone(lab, start, cycle):
    cycles = fading(range(1, 43), start_time=start)
    other = replace(cycles[cycle - 1], capacity_ah=1.5)
    lab.feed([*cycles[:40], other, other, *cycles[40:]])
    assert lab.records() == [cycles]
    assert lab.aside() == [other]
    assert lab.published("rul") == undisturbed(cycles)
    [event] = lab.published("event")
    assert event["cycle"] == cycle
    assert event["kind"] == ("restart" if cycle == 1 and start is None else "conflict")


@with_and_without_timestamps
def test_a_restarted_counter_never_reaches_the_old_record(lab, start):
    old, new = two_runs(start, range(1, 61))
    lab.feed(old + new)
    assert lab.records() == [old]
    assert lab.aside() == new
    assert lab.published("rul") == undisturbed(old)
    [message] = [event["message"] for event in lab.events("restart")]
    assert "bms-prog cell new-test A --rig local" in message
    assert "bms-prog cell continue A --rig local" in message


@with_and_without_timestamps
def test_a_restart_is_seen_even_if_its_first_cycles_were_missed(lab, start):
    old, new = two_runs(start, range(10, 50))
    lab.feed(old + new)
    assert lab.records() == [old]
    assert lab.aside() == new


def test_capacity_tells_a_restart_from_a_backfill_in_a_record_that_began_in_mid_test(lab):
    whole = fading(range(1, 91))
    lab.feed(whole[50:] + whole[:50])
    assert lab.records() == [whole]
    old, restarted = fading(range(51, 91), "B"), fading([1, 2], "B", start_ah=1.64)
    lab.feed(old + restarted)
    assert (lab.records("B"), lab.aside("B")) == ([old], restarted)
    lab.ask(Dismiss(cell="B"))
    assert lab.records("B") == [restarted + old]


def test_a_new_cell_does_not_fill_the_gaps_between_old_check_ups(lab):
    old = fading(range(100, 400, 100), fade_ah=0.001, start_time=START)
    new = fading([0, 50, 150, 250, 350], fade_ah=0.001, start_time=START + 500 * HOUR_S)
    lab.feed(old + new)
    assert lab.records() == [old]
    assert lab.aside() == new


@with_and_without_timestamps
def test_new_test_adopts_what_was_kept_aside(lab, start):
    old, new = two_runs(start, range(1, 11))
    lab.feed(old + new[:3])
    assert "3 cycles kept aside" in lab.ask(NewTest(cell="A"))
    lab.feed(old[-2:] + new)
    assert lab.records() == [old, new]
    assert lab.aside() == []
    assert lab.published("rul")[40:] == [None, *undisturbed(new)]


@with_and_without_timestamps
def test_continue_numbers_the_cycles_on(lab, start):
    old, new = two_runs(start, range(1, 11))
    lab.feed(old + new[:3])
    assert "now at cycle 43" in lab.ask(Continue(cell="A"))
    lab.feed(old + new)
    whole = old + [replace(measurement, cycle=measurement.cycle + 40) for measurement in new]
    assert lab.records() == [whole]
    assert lab.published("rul") == undisturbed(whole)


def test_two_restarts_before_anyone_looks(lab):
    old, second = two_runs(START)
    third = fading([1, 2], start_ah=1.81, start_time=START + 90 * HOUR_S)
    lab.feed(old + second + third)
    lab.ask(Continue(cell="A"))
    [record] = lab.records()
    assert [m.cycle for m in record] == list(range(1, 46))
    assert [m.capacity_ah for m in record] == [m.capacity_ah for m in old + second + third]


def test_a_false_alarm_can_be_dismissed(lab):
    cycles = fading(range(1, 44))
    rounded = [replace(measurement, capacity_ah=measurement.capacity_ah + 1e-4) for measurement in cycles[:40]]
    lab.feed(cycles[:40] + rounded + cycles[40:42])
    assert lab.tests()[0].restarted
    lab.ask(Dismiss(cell="A"))
    lab.feed(cycles[42:])
    assert lab.records() == [cycles]
    assert lab.aside() == rounded


@pytest.mark.parametrize(("policy", "lengths"), [("new-test", [40, 3]), ("continue", [43])])
def test_a_restart_can_be_resolved_by_configuration(tmp_path, policy, lengths):
    old, new = two_runs(START)
    with contextlib.closing(Lab(tmp_path, on_restart=policy)) as lab:
        lab.feed(old + new)
        assert [len(record) for record in lab.records()] == lengths
        assert len(lab.events("restart")) == 1


def test_a_bad_measurement_gives_an_event_and_leaves_no_cell(lab):
    lab.feed([Measurement("B", 1, -2.0), *fading([1]), Measurement("A", 0, float("nan")), *fading([2])])
    assert [event["cell"] for event in lab.events("rejected") if "capacity_ah" in event["message"]] == ["B", "A"]
    assert list(lab.recorder.roster.tests) == [("local", "A")]
    assert lab.records() == [fading([1, 2])]
    assert lab.tests()[0].rejected == 1


def test_a_notice_about_a_file_with_an_undecodable_name_is_published(lab):
    lab.feed([Notice("file", "cannot read caf\udce9.csv", cell="caf\udce9")])
    assert "cannot read caf" in lab.events("file")[0]["message"]


def test_cells_beyond_the_limit_are_refused(tmp_path):
    with contextlib.closing(Lab(tmp_path, max_cells=2)) as lab:
        lab.feed([*fading([1], "A"), *fading([1], "B"), *fading([1], "C"), Reading("D", 1.0, time_s=0), *fading([2])])
        assert [estimate["cell"] for estimate in lab.published("rul")] == ["A", "B", "A"]
        assert ["limit of 2 cells" in event["message"] for event in lab.events("rejected")] == [True, True]


def readings(cycles):
    """Simulated: an hour of charge, then an hour of discharge at 1 A, sampled every minute."""
    for minute in range(120 * cycles):
        phase = minute % 120
        voltage_v = 3 + phase / 50 if phase < 60 else 4.2 - (phase - 60) / 50
        yield Reading("A", 1.0 if phase < 60 else -1.0, voltage_v=voltage_v, time_s=60.0 * minute)


def test_a_restart_in_mid_discharge_loses_no_charge(lab):
    samples = list(readings(4))
    lab.feed(samples[:210])
    lab.restart()
    lab.feed(samples[200:])
    assert [estimate["capacity_ah"] for estimate in lab.published("rul")] == pytest.approx([1.0] * 3, rel=0.02)


def test_a_tests_last_discharge_is_published_after_a_long_silence(lab):
    lab.feed(readings(3))
    lab.restart()
    lab.feed([Lull(10)])
    assert len(lab.published("rul")) == 2
    lab.feed([Lull(86_400), Lull(86_410)])
    assert len(lab.published("rul")) == 3


def test_a_backfill_of_several_cells_newest_first_rebuilds_each_once(lab, monkeypatch):
    cells = [fading(range(1, 101), name, start_time=START) for name in "ABC"]
    rebuilt = []
    monkeypatch.setattr(intake, "rebuild", lambda roster, test: (rebuilt.append(test.cell), rebuild(roster, test)))
    lab.feed([m for row in reversed(list(zip(*cells, strict=True))) for m in row])
    latest = {estimate["cell"]: estimate for estimate in lab.published("rul")}
    assert list(latest.values()) == [undisturbed(cell)[-1] for cell in cells]
    assert rebuilt == ["A", "B", "C"]


def restamped(cycles, hours):
    return [replace(measurement, timestamp=START + hours * HOUR_S + measurement.cycle) for measurement in cycles]


def test_a_history_sent_again_under_new_timestamps_changes_nothing(lab):
    cycles = fading(range(1, 33), start_time=START)
    lab.feed(cycles[:29] + restamped(cycles[:29], 29.1) + restamped(cycles[:29], 29.5) + cycles[29:])
    assert (lab.records(), lab.aside(), lab.published("event")) == ([cycles], [], [])
    assert lab.published("rul") == undisturbed(cycles)
    assert lab.tests()[0].kept_aside == 0


def test_a_new_cell_that_begins_with_the_old_ones_capacity_keeps_its_first_cycle(lab):
    old, new = two_runs(START, range(1, 6))
    new[0] = replace(new[0], capacity_ah=old[0].capacity_ah)
    lab.feed(old + new)
    assert lab.events("restart")
    lab.ask(NewTest(cell="A"))
    assert lab.records() == [old, new]


@with_and_without_timestamps
def test_a_lone_mistyped_cycle_number_is_left_out_once_the_count_goes_on(lab, start):
    cycles = fading(range(1, 60), start_time=start)
    slip = replace(cycles.pop(29), cycle=3000)
    lab.feed([*cycles[:29], slip, *cycles[29:]])
    assert (lab.records(), lab.aside()) == ([[*cycles, slip]], [])
    assert lab.published("rul")[-29:] == undisturbed(cycles)[-29:]
    [event] = lab.events("correction")
    assert "bms-prog cell exclude A --rig local 3000 --undo" in event["message"]


@pytest.mark.parametrize(("start", "fade_ah"), [(START, 0.00001), (None, 0.001)])
def test_a_long_gap_that_is_filled_late_is_no_mistyped_number(lab, start, fade_ah):
    cycles = fading(range(1, 301), fade_ah=fade_ah, start_time=start)
    lab.feed([*cycles[:29], cycles[-1], *cycles[29:-1]])
    assert lab.published("rul")[-1] == undisturbed(cycles)[-1]
    assert lab.events("correction") == []


@with_and_without_timestamps
def test_a_retired_cells_further_cycles_join_its_test(lab, start):
    cycles = fading(range(1, 44), start_time=start)
    lab.feed(cycles[:40])
    lab.ask(Retire(cell="A"))
    lab.feed(cycles[:41])
    lab.feed(cycles[41:42])
    assert (lab.records()[0], lab.tests()[0].state, lab.published("rul")[-1]) == (cycles[:42], "retired", None)
    assert [test.state for test in lab.tests()[1:]] == ([] if start else ["removed"])
    assert lab.recorder.roster.estimates[1].cycle == 42
    *_, joined = lab.events("correction")
    assert "bms-prog cell continue A --rig local" in joined["message"]
    lab.ask(Continue(cell="A"))
    lab.feed(cycles[42:])
    assert lab.published("rul")[-1] == undisturbed(cycles)[-1]


def test_a_retired_cells_last_cycles_find_it_behind_the_next_cell(lab):
    old, new = fading(range(1, 43), start_time=START), fading(range(1, 5), start_time=START + 90 * HOUR_S)
    lab.feed(old[:40])
    lab.ask(Retire(cell="A"))
    lab.feed(new[:3] + old + new[3:])
    assert (lab.records(), lab.aside()) == ([old, new], [])


def test_a_fresh_cell_under_a_retired_cells_counter_gets_its_own_test_and_the_way_back(lab):
    old, new = fading(range(1, 61)), fading([61, 62], start_ah=2.25)
    lab.feed(old)
    lab.ask(Retire(cell="A"))
    lab.feed(new)
    assert lab.records() == [old, new]
    assert "bms-prog cell continue 'A (test 1)' --rig local" in lab.events("correction")[-1]["message"]


def test_a_new_cells_cycle_0_leaves_the_old_record_once_the_restart_shows(lab):
    old, new = two_runs(None, range(4))
    lab.feed(old + new[:1])
    lab.feed(new[1:2])
    lab.restart()
    lab.feed(new[2:])
    assert (lab.records(), lab.aside()) == ([old], new)
    assert lab.published("rul")[-1] == undisturbed(old)[-1]
    lab.ask(NewTest(cell="A"))
    assert lab.records() == [old, new]
