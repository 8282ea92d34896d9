"""The order of precedence, and which tests a cell sheet reaches."""

import json

import pytest

from bms_prog.engine import Settings
from bms_prog.history.corrections import Continue, NewTest, Retire, SetTraits
from bms_prog.history.describing import StoredSheet, described
from bms_prog.history.sheet import CellSheet, SheetRow
from tests.support.command import cli
from tests.support.gateway import fading, undisturbed, write_csv
from tests.support.importing import load
from tests.support.stored import read_measurements


def rows(cell="*", **values):
    return (SheetRow(2, cell, None, values),)


def use_sheet(lab, cell="*", **values):
    lab.recorder.submit(lambda intake: str(intake.roster.use_sheet(StoredSheet(rows=rows(cell, **values)))))
    lab.recorder.catch_up()


def types(lab, cell="A"):
    return [lab.recorder.roster.estimates[test.id].cell_type for test in lab.tests(cell)]


def test_a_correction_beats_a_message_which_beats_the_sheet_which_beats_a_flag(lab):
    lab.settings = Settings(cell_type="flag", nominal_ah=2.4, eol_ah=1.0)
    lab.restart()
    use_sheet(lab, nominal_ah=2.3, eol_fraction=0.7, group="sheet", spec_cycles=300, temperature_c=45.0)
    cycles = fading([1], group="message", spec_cycles=200, temperature_c=30.0) + fading(range(2, 12))
    lab.feed(cycles[:5])
    lab.ask(SetTraits(cell="A", traits={"spec_cycles": "100"}))
    lab.feed(cycles[5:])
    last = lab.published("rul")[-1]
    assert [last[name] for name in ("cell_type", "nominal_ah", "eol_ah", "group")] == ["flag", 2.3, 1.61, "message"]
    assert last["spec"]["cycles"] == 100
    assert [cycle.temperature_c for cycle in read_measurements(lab.state)] == [30.0] + [45.0] * 10
    assert lab.records() == [cycles]
    assert "group = message, which wins over" in json.loads(status_json(lab))[0]["hints"][0]
    lab.ask(SetTraits(cell="A", traits={}, unset=("spec_cycles",)))
    assert lab.published("rul")[-1]["spec"]["cycles"] == 200


def status_json(lab):
    return cli("status", "--format", "json", "--state", lab.state).stdout


def test_a_changed_sheet_gives_what_it_would_have_given_from_the_start(lab):
    cycles = fading(range(1, 42))
    lab.feed(cycles[:40])
    use_sheet(lab, cell_type="nmc", nominal_ah=2.2, c_rate=0.5)
    lab.restart()
    lab.feed(cycles[40:])
    meant = undisturbed(fading(range(1, 42), cell_type="nmc", nominal_ah=2.2, c_rate=0.5))
    assert lab.published("rul")[40:] == meant[39:]
    assert [p.rul.median for p in lab.recorder.store.points(lab.tests()[0])] == [e["rul"]["median"] for e in meant]


def test_a_row_describes_the_cell_that_is_on_the_channel_now(lab):
    use_sheet(lab, "A", cell_type="first")
    lab.feed(fading(range(1, 21)))
    lab.ask(Retire(cell="A"))
    lab.feed(fading(range(1, 21), start_ah=2.1))
    assert types(lab) == ["first", "first"]
    use_sheet(lab, "A", cell_type="second")
    lab.feed(fading([1, 2], start_ah=2.2))
    use_sheet(lab, "A", cell_type="third")
    lab.ask(NewTest(cell="A"))
    assert types(lab) == ["first", "second", "third"]


def test_a_continued_test_takes_up_the_sheet_again(lab):
    lab.feed(fading(range(1, 21)) + fading([1, 2], start_ah=1.9))
    use_sheet(lab, cell_type="nmc")
    lab.ask(Continue(cell="A"))
    assert lab.published("rul")[-1]["cell_type"] == "nmc"


def test_an_import_keeps_what_it_was_told_and_the_sheet_gives_the_rest(lab):
    load(lab, fading(range(1, 21)), {"cell_type": "flag", "group": "flag"}, sheet=CellSheet(rows(cell_type="own")))
    use_sheet(lab, cell_type="gateway", spec_cycles=50)
    use_sheet(lab, "B", cell_type="other")
    estimate = lab.recorder.roster.estimates[1]
    assert (estimate.cell_type, estimate.group, estimate.spec.cycles) == ("own", "flag", 50)


def test_a_verdict_that_a_correction_brings_is_told_once(lab):
    lab.feed(fading(range(1, 41), nominal_ah=2.0))
    lab.ask(SetTraits(cell="A", traits={"spec_cycles": 10}))
    lab.ask(SetTraits(cell="A", traits={"group": "x"}))
    assert [event["cycle"] for event in lab.events("verdict")] == [40]


def test_a_wrong_rating_that_a_correction_brings_is_named_once(lab):
    lab.feed(fading(range(1, 41), nominal_ah=2.0))
    lab.ask(SetTraits(cell="A", traits={"nominal_ah": 2000.0}))
    lab.ask(SetTraits(cell="A", traits={"group": "x"}))
    [warning] = lab.events("warning")
    assert "far from its rating of 2000 Ah" in warning["message"]
    assert "check nominal_ah" in cli("status", "--state", lab.state).stdout


def test_an_end_of_life_that_a_correction_ends_is_taken_back(lab):
    lab.feed(fading(range(1, 141), nominal_ah=2.0))
    assert (len(lab.events("end_of_life")), lab.events("revived")) == (1, [])
    lab.ask(SetTraits(cell="A", traits={"eol_fraction": 0.5}))
    assert "Let the test run on" in lab.events("revived")[0]["message"]


def test_a_verdict_that_a_correction_ends_is_taken_back(lab):
    lab.feed(fading(range(1, 41), nominal_ah=2.0, spec_cycles=10))
    lab.ask(SetTraits(cell="A", traits={"spec_cycles": round(lab.published("rul")[-1]["eol_cycle"])}))
    assert lab.published("rul")[-1]["spec"]["verdict"] is None
    assert "the pass is taken back" in lab.events("verdict")[-1]["message"]


@pytest.mark.parametrize(("change", "is_anew"), [({"nominal_ah": 2.2}, True), ({"warn_cycles": 5.0}, False)])
def test_past_forecasts_are_worked_out_again_only_when_the_cell_is_described_otherwise(lab, change, is_anew):
    cycles = fading(range(1, 31))
    lab.feed(cycles)
    lab.connection.execute("UPDATE measurements SET rul_median = 7")
    lab.settings = Settings(**change)
    lab.restart()
    anew = [estimate["rul"]["median"] for estimate in undisturbed(cycles, lab.settings)]
    assert [p.rul.median for p in lab.recorder.store.points(lab.tests()[0])] == (anew if is_anew else [7] * 30)


def test_replay_and_a_plain_list_take_the_sheet_alike(tmp_path):
    (tmp_path / "cells.csv").write_text("Cell;Type;Rating (mAh);Spec;Temperature\nA*;nmc;2100;20;45\n")
    cycles = fading(range(1, 41), "A1") + fading(range(1, 9), "B")
    flags = [write_csv(tmp_path / "rack.csv", cycles), "--cells", tmp_path / "cells.csv", "--eol-fraction", 0.7]
    sheet = CellSheet(rows("A*", cell_type="nmc", nominal_ah=2.1, spec_cycles=20, temperature_c=45.0))
    replayed = list(map(json.loads, cli("replay", *flags, "--format", "jsonl").stdout.splitlines()))
    assert replayed == undisturbed(described(cycles, sheet, {"eol_fraction": 0.7}))
    table = cli("replay", *flags).stdout.splitlines()
    typed, untyped = (next(line for line in table if line.startswith(name)) for name in ("A1", "B "))
    assert ("PASS" in typed, "no type" in typed, "rating guessed" in typed) == (True, False, False)
    assert ("no type" in untyped, "rating guessed" in untyped) == (True, True)


def test_a_type_that_differs_from_a_fleets_only_in_spelling_gets_a_hint(lab):
    load(lab, fading(range(1, 131), "past", cell_type="NCA-3", nominal_ah=2.0))
    lab.feed(fading(range(1, 9), cell_type="nca 3") + fading([1], "B") + fading([1], "C", cell_type="NCA-3"))
    [event] = lab.events("hint")
    assert "The type nca 3 is not the type NCA-3" in event["message"]
    misspelt, untyped, right = (cell["hints"] for cell in json.loads(status_json(lab)))
    assert (misspelt, right) == ([event["message"]], [])
    assert "Types with finished cells: NCA-3" in untyped[0]
