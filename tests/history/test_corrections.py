"""What `cell` and `import` do to the store."""

import pytest
from msgspec.structs import replace

from bms_prog.history.corrections import Continue, Exclude, NewTest, Retire, SetTraits
from firmware_bridge.contract.records import InputError
from tests.support.gateway import START, fading, undisturbed


def finished(cell, fade_ah=0.004, **fields):
    return fading(range(1, 131), cell, fade_ah=fade_ah, **{"cell_type": "nmc", "nominal_ah": 2.0, **fields})


def fleet_size(lab):
    return len(lab.recorder.roster.engine.fleet("nmc"))


def test_a_setting_is_not_undone_by_a_message_with_the_old_value(lab):
    cycles = fading(range(1, 32), cell_type="old", nominal_ah=2.0, eol_ah=1.6)
    lab.feed(cycles[:30])
    lab.ask(SetTraits(cell="A", traits={"cell_type": "new", "nominal_ah": 2.1, "eol_fraction": 0.7, "eol_ah": None}))
    lab.feed(cycles[30:])
    meant = fading(range(1, 32), cell_type="new", nominal_ah=2.1, eol_fraction=0.7)
    assert lab.published("rul")[30:] == undisturbed(meant)[29:]
    lab.ask(SetTraits(cell="A", traits={}, clear=True))
    assert lab.published("rul")[-1] == undisturbed(cycles)[-1]


def test_an_excluded_cycle_leaves_the_forecast_but_not_the_store(lab):
    cycles = fading(range(1, 31))
    lab.feed(cycles)
    lab.ask(Exclude(cell="A", cycles=(5, 30)))
    lab.feed([cycles[4], cycles[29]])
    assert lab.published("rul")[30:] == undisturbed(cycles[:4] + cycles[5:29])[-1:]
    assert lab.records() == [cycles]
    assert lab.recorder.store.points(lab.tests()[0])[4].flag == "excluded"
    lab.ask(Exclude(cell="A", cycles=(5, 30), undo=True))
    assert lab.published("rul")[-1] == undisturbed(cycles)[-1]


def test_excluded_cycles_are_named_in_runs(lab):
    lab.feed(fading(range(1, 31)))
    assert "leaves out cycles 3, 4, 10 to 20." in lab.ask(Exclude(cell="A", cycles=(*range(10, 21), 4, 3)))


def test_excluding_a_mistyped_cycle_number_lets_the_true_ones_follow(lab):
    cycles = fading(range(1, 23))
    lab.feed([*cycles[:20], replace(cycles[20], cycle=2100)])
    lab.ask(Exclude(cell="A", cycles=(2100,)))
    lab.feed(cycles[20:])
    assert lab.published("rul")[-3:] == undisturbed(cycles)[-3:]
    assert lab.events("late") == []


def test_a_continued_test_steps_over_an_excluded_last_cycle(lab):
    lab.feed(fading(range(1, 21)) + fading([1, 2], start_ah=1.9))
    lab.ask(Exclude(cell="A", cycles=(20,)))
    assert "now at cycle 22" in lab.ask(Continue(cell="A"))
    assert lab.aside() == []


def test_what_an_excluded_cycle_stated_still_holds(lab):
    lab.feed(fading([1], cell_type="nmc", eol_ah=1.2) + fading(range(2, 10)))
    lab.ask(Exclude(cell="A", cycles=(1,)))
    assert (lab.published("rul")[-1]["cell_type"], lab.published("rul")[-1]["eol_ah"]) == ("nmc", 1.2)


def test_a_retired_cell_still_teaches_and_can_come_back(lab):
    cycles = finished("A", start_time=START)
    lab.feed(cycles[:-1])
    lab.ask(Retire(cell="A"))
    lab.feed(cycles[:-1])
    assert lab.published("rul")[-1] is None
    assert not lab.recorder.roster.live
    assert fleet_size(lab) == 1
    lab.ask(Continue(cell="A"))
    lab.feed(cycles[-1:])
    assert lab.records() == [cycles]
    assert fleet_size(lab) == 1


def test_a_faulty_cell_can_be_kept_from_teaching(lab):
    lab.feed(finished("A"))
    lab.ask(Retire(cell="A", teaches=False))
    assert fleet_size(lab) == 0
    shared, withdrawn = lab.published("summary")
    assert (shared["cell_type"], withdrawn) == ("nmc", None)


def test_the_next_cell_on_a_retired_channel_gets_its_own_test(lab):
    lab.feed(fading(range(1, 11)))
    lab.ask(Retire(cell="A"))
    lab.feed(fading(range(1, 4)))
    assert lab.records() == [fading(range(1, 11)), fading(range(1, 4))]


def test_a_new_cell_under_a_running_counter_can_be_split_off(lab):
    old, new = fading(range(1, 41)), fading(range(41, 62), start_ah=2.2)
    lab.feed(old + new[:-1])
    lab.ask(NewTest(cell="A", from_cycle=41))
    lab.feed(new[-1:])
    assert lab.records() == [old, new]
    assert lab.published("rul")[-2:] == undisturbed(new)[-2:]


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (Retire(cell="A1"), "no cell A1 is stored: did you mean A"),
        (Retire(cell="B"), "add --rig with one of left, right"),
        (Exclude(cell="A", cycles=(2, 99)), "no cycle 99: those in use run from 1 to 5"),
        (Exclude(cell="A", cycles=()), "say which"),
        (Continue(cell="A"), "has not restarted"),
        (NewTest(cell="A", from_cycle=1), "first of this test"),
        (SetTraits(cell="A", traits={"nominal_ah": 1e12}), "nominal_ah must be"),
    ],
)
def test_a_refused_request_changes_nothing(lab, request_, cause):
    lab.feed(fading(range(1, 6)) + fading([1], "B", rig="left") + fading([1], "B", rig="right"))
    before = [line for line in lab.connection.iterdump() if "sqlite_sequence" not in line]
    with pytest.raises(InputError, match=cause):
        lab.ask(request_)
    assert [line for line in lab.connection.iterdump() if "sqlite_sequence" not in line] == before
