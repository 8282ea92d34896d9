"""`compare` and `report`."""

import json

import pytest
from click.testing import CliRunner

from bms_prog.cli.main import main
from tests.support.command import cli
from tests.support.fading import measurements, with_knee
from tests.support.gateway import write_csv

LIVES = {"A1": 290, "A2": 300, "A3": 320, "B1": 140, "B2": 150, "B3": 165}


@pytest.fixture
def files(tmp_path):
    """All but A3 have finished."""
    rows = [m for cell, life in LIVES.items() for m in measurements(with_knee(life, 310, seed=life)[: life + 9], cell)]
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("cell,group,cell_type,nominal_ah,spec_cycles\nA*,new,t,1,200\nB*,old,t,1,200\n")
    return write_csv(tmp_path / "cells.csv", rows), "--cells", sheet


def compare(*arguments):
    return json.loads(cli("compare", *arguments, "--format=json").stdout)


def test_files_and_a_sheet_give_a_comparison(files):
    result = compare(*files)
    new, old = result["groups"]
    assert (new["name"], new["finished"], new["running"], new["spec"]["passed"]) == ("new", 2, 1, 3)
    assert (old["median_life"]["value"], old["spec"]["failed"]) == (pytest.approx(151, abs=4), 3)
    assert result["differences"][0]["ratio"]["value"] == pytest.approx(2, abs=0.1)
    assert result["differences"][0]["summary"] in cli("compare", *files).stdout


def test_the_order_of_rows_changes_nothing(files):
    before = compare(*files)
    header, *rows = files[0].read_text().splitlines()
    files[0].write_text("\n".join([header, *reversed(rows), ""]))
    assert compare(*files) == before


def test_a_store_gives_what_its_files_give_and_a_sheet_can_regroup_it(files, tmp_path, monkeypatch):
    state = tmp_path / "state"
    cli("import", *files, "--state", state)
    monkeypatch.setenv("BMS_PROG_STATE", str(state))
    stored, read = compare()["groups"], compare(*files)["groups"]
    assert stored[1]["median_life"] == read[1]["median_life"]
    assert (stored[0]["stopped"], len(stored[0]["cells"][0]["soh"])) == (1, 64)
    (sheet := tmp_path / "other.csv").write_text("cell,group\n*,one\n")
    (group,) = compare("--state", state, "--cells", sheet, "--spec-cycles", 100)["groups"]
    assert (group["name"], group["stopped"], group["spec"]["passed"]) == ("one", 1, 6)


def test_groups_can_be_chosen(files):
    assert [group["name"] for group in compare(*files, "--group", "o*")["groups"]] == ["old"]
    assert [group["name"] for group in compare(*files, "--by", "cell_type")["groups"]] == ["t"]
    assert "there are 'new', 'old'" in cli("compare", *files, "--group", "odd", status=1).stderr


def test_a_report_goes_to_a_file_or_a_pipe_and_never_over_its_input(files, tmp_path):
    cli("report", *files, "--title", "Zelle Ü", "-o", tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>Zelle Ü</h1>" in report
    assert compare(*files)["differences"][0]["summary"] in report
    assert cli("report", *files).stdout.startswith("<!doctype html>")
    cli("report", *files, "-o", files[0], status=2)


def test_a_name_that_the_terminal_cannot_show_is_escaped(files):
    files[2].write_text("cell,group\nA*,新\nB*,old\n", encoding="utf-8")
    result = CliRunner(charset="cp1252").invoke(main, ["compare", *map(str, files)], catch_exceptions=False)
    assert r"\u65b0 lives" in result.stdout
