"""status, cell, import, export and backup with the gateway stopped."""

import csv
import io
import json

from msgspec.structs import replace

from bms_prog.engine import Settings
from tests.support.command import cli
from tests.support.gateway import START, fading, undisturbed, write_csv
from tests.support.stored import read_measurements


def status(state, *arguments):
    return json.loads(cli("status", "--state", state, "--format", "json", *arguments).stdout)


def exported(state, *arguments):
    return list(csv.DictReader(io.StringIO(cli("export", "--state", state, *arguments).stdout)))


def test_status_lists_the_rack_in_natural_order(lab):
    cycles = fading(range(1, 41), "A10")
    lab.feed(cycles + fading([1], "A2") + fading([1], "gone") + fading([1, 2], "A10", start_ah=1.7))
    cli("cell", "retire", "gone", "--state", lab.state)
    first, second = status(lab.state)
    assert first["cell"] == "A2"
    assert undisturbed(cycles)[-1].items() <= second.items()
    assert (second["restarted"], second["kept_aside"]) == (True, 2)
    assert [cell["state"] for cell in status(lab.state, "--all")] == ["live", "live", "retired"]
    table = cli("status", "--state", lab.state).stdout
    assert "2 live cells; the gateway is stopped" in table
    assert "RESTARTED" in table
    assert "gone" not in table


def test_status_as_csv_has_the_verdict_and_names_that_a_spreadsheet_does_not_run(lab):
    lab.feed(fading(range(1, 41), "=A", group="+B", spec_cycles=20, nominal_ah=2.0) + fading([1], "new"))
    first, second = csv.DictReader(io.StringIO(cli("status", "--state", lab.state, "--format", "csv").stdout))
    assert (first["cell"], first["group"], first["spec_cycles"], first["spec_verdict"]) == ("'=A", "'+B", "20", "pass")
    assert float(first["rul_median"]) == status(lab.state)[0]["rul"]["median"]
    assert (second["spec_verdict"], second["rul_median"], second["activity"]) == ("", "", "busy")
    assert "no_type" in second["doubts"].split()


def test_a_folder_without_a_store_is_named_and_not_made(tmp_path):
    for command in (["status"], ["export"], ["cell", "retire", "A"], ["backup", tmp_path / "b.db"]):
        assert "no store in" in cli(*command, "--state", tmp_path / "typo", status=1).stderr
    assert list(tmp_path.iterdir()) == []


def test_corrections_and_exports_use_the_settings_of_the_last_run(lab):
    lab.settings = Settings(eol_fraction=0.7)
    lab.restart()
    cycles = fading(range(1, 31))
    lab.feed(cycles)
    cli("cell", "exclude", "A", 30, "--state", lab.state)
    assert undisturbed(cycles[:-1], lab.settings)[-1].items() <= status(lab.state)[0].items()
    assert exported(lab.state)[0]["eol_fraction"] == "0.7"
    assert [(row["cycle"], row["flag"]) for row in exported(lab.state, "--unused")] == [("30", "excluded")]


def test_every_cell_command_is_wired(lab, tmp_path):
    (tmp_path / "lab.toml").write_text('state = "state"')
    lab.feed(fading(range(1, 21)) + fading([1, 2], start_ah=1.9))
    for *command, outcome in [
        ("continue", "A", "now at cycle 22"),
        ("new-test", "A", "--from-cycle", 21, "begins at cycle 21"),
        ("set", "A", "--nominal-ah", 3, "nominal_ah = 3"),
        ("set", "?", "--group", "x", "--life-basis", "checkup", "--unset", "nominal_ah", "Set group = x, life_basis"),
        ("retire", "A (test 1)", "--no-teach", "do not learn"),
        ("remove", "A (test 1)", "Removed"),
        ("remove", "*", "--undo", "Restored, as retired"),
    ]:
        assert outcome in cli("cell", *command, "--config", tmp_path / "lab.toml").stdout
    assert "has not restarted" in cli("cell", "dismiss", "A", "--state", lab.state, status=1).stderr
    cli("cell", "set", "A", "--state", lab.state, status=2)


def test_import_reads_back_what_export_wrote(lab, tmp_path):
    names = ["=1+1", "@x", "-2", "'quoted", 'a,"b" c', "电池", "007"]
    for name in names:
        fields = {
            "cell_type": "+nmc",
            "rig": "=r",
            "rest_s": 12.5,
            "temperature_c": -10.0,
            "c_rate": 0.5,
            "eol_ah": 1.5,
        }
        lab.feed(fading(range(5), name, start_time=START + 0.25, **fields))
    lab.feed(fading(range(1, 9)) + fading([1, 2], start_ah=1.9))
    cli("cell", "new-test", "A", "--state", lab.state)
    cli("cell", "set", "A", "--eol-fraction", 0.7, "--state", lab.state)
    assert not any(
        row[column][:1] in set("=+-@") for row in exported(lab.state) for column in ("rig", "cell", "cell_type")
    )
    cli("export", "--state", lab.state, "-o", tmp_path / "all.csv")
    cli("import", tmp_path / "all.csv", "--state", tmp_path / "other")
    stored = list(read_measurements(lab.state))
    assert {measurement.cell for measurement in stored} == {*names, "A", "A (test 1)"}
    assert list(read_measurements(tmp_path / "other")) == stored
    again = cli("import", tmp_path / "all.csv", "--state", lab.state).stdout
    assert again.count("already stored") == 9


def test_import_says_when_its_cells_teach_nobody(tmp_path):
    path = write_csv(tmp_path / "past.csv", fading(range(1, 131)))
    assert "--cell-type" in cli("import", path, "--state", tmp_path / "state").stderr
    assert "--cell-type" not in cli("import", path, "--state", tmp_path / "state", "--cell-type", "nmc").stderr
    assert [cell["cell_type"] for cell in status(tmp_path / "state", "--all")] == ["nmc"]


def test_import_refuses_to_blend_two_tests(tmp_path):
    cycles = fading(range(1, 11))
    path = write_csv(tmp_path / "past.csv", [*cycles, replace(cycles[2], capacity_ah=1.0)])
    assert "cycle 3" in cli("import", path, "--state", tmp_path / "state", status=1).stderr
    assert not (tmp_path / "state").exists()


def test_a_backup_is_a_file_or_a_folder(lab, tmp_path):
    lab.feed(fading(range(5)))
    for target in (tmp_path / "monday.db", tmp_path / "tuesday"):
        cli("backup", target, "--state", lab.state)
        assert exported(target) == exported(lab.state)
    assert (tmp_path / "tuesday" / "store.db").is_file()


def test_import_says_when_cells_keep_their_own_type_and_status_how_to_see_them(tmp_path):
    past, state = write_csv(tmp_path / "past.csv", fading(range(10), cell_type="nmc")), tmp_path / "state"
    assert "keep theirs: nmc" in cli("import", past, "--cell-type", "lfp", "--state", state).stderr
    assert "--all adds 1" in cli("status", "--format", "json", "--state", state).stderr


def test_a_store_whose_tests_are_all_removed_says_so(tmp_path):
    state = ("--state", tmp_path / "state")
    cli("import", write_csv(tmp_path / "a.csv", fading(range(1, 9))), *state)
    cli("cell", "remove-import", 1, *state)
    assert "All tests have been removed" in cli("status", *state).stdout
    assert "has no cycles to use" in cli("compare", *state, status=1).stderr
