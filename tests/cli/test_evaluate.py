import json

from tests.support.command import cli
from tests.support.fading import measurements, steady, with_knee
from tests.support.gateway import write_csv


def test_the_command_gives_a_table_json_and_a_plot(tmp_path):
    rows = [m for life in (180, 200, 220) for m in measurements(with_knee(life, seed=life), f"[b]{life}")]
    rows += measurements(steady(cycles=30), "young")
    path, plot = write_csv(tmp_path / "cells.csv", rows), tmp_path / "plot.png"

    table = cli("evaluate", path, "--plot", plot)
    assert "[b]180" in table.stdout
    assert "--cell-type" in table.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")

    result = json.loads(cli("evaluate", path, "--cell-type=t", "--format=json").stdout)
    assert result["unfinished"] == ["young"]
    assert result["forecasters"]["fleet"]["error"] < result["forecasters"]["own_history"]["error"]


def test_a_sheet_a_spec_a_model_and_the_situations(tmp_path):
    rows = [m for life in (150, 160, 170, 300, 320) for m in measurements(with_knee(life, seed=life), f"c{life}")]
    path, sheet = write_csv(tmp_path / "cells.csv", rows), tmp_path / "sheet.csv"
    sheet.write_text("cell,cell_type,spec_cycles,group\nc1*,t,240,short\nc3*,t,240,long\n")

    def evaluate(*flags):
        return json.loads(cli("evaluate", path, "--cells", sheet, "--format=json", *flags).stdout)

    bold, careful = (evaluate("--confidence", confidence)["stopping"]["fleet"] for confidence in (0.8, 0.999))
    assert [cell["truth"] for cell in bold["cells"]] == ["fail"] * 3 + ["pass"] * 2
    assert bold["saved"] > careful["saved"] > 0
    assert "Stopping at the verdict" in cli("evaluate", path, "--spec-cycles", 240).stdout

    forecasters = evaluate("--model", "gamma")["forecasters"]
    assert forecasters["own_history"] == forecasters["gamma"]

    result = evaluate("--situation", "cold", "--situation", "few", "--split", "short", 100)
    assert (result["situations"]["cold"]["cells"], result["situations"]["few"]["cells"]) == (5, 2)
    assert list(result["split"]) == ["long"]


def test_cells_that_only_outlasted_their_spec_still_show_the_savings(tmp_path):
    path = write_csv(tmp_path / "cells.csv", measurements(steady(life=1000, cycles=310)))
    result = json.loads(cli("evaluate", path, "--spec-cycles", 300, "--format=json").stdout)
    assert (result["forecasters"], result["stopping"]["own_history"]["cells"][0]["truth"]) == ({}, "pass")
