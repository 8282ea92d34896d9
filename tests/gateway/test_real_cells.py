"""Real cells through a whole gateway."""

import csv
import json

from tests.support.command import cli
from tests.support.gateway import online


def test_a_raw_partial_depth_cell_gets_the_estimates_of_replay_across_a_restart(shared_data, tmp_path, broker):
    with (shared_data / "ageing" / "snl_partial.csv").open() as file:
        header, *rows = (row for row in csv.reader(file) if row[0] in ("cell_id", "NMC_25C_20-80_0.5-0.5C_d"))
    files = []
    for part in (rows[:400], rows[400:1500]):
        files.append(tmp_path / f"{len(part)}.csv")
        files[-1].write_text("".join(",".join(row) + "\n" for row in [header, *part]))
    sheet = tmp_path / "cells.csv"
    sheet.write_text("cell,type,rating,threshold\nNMC*,nmc,3,2.5 Ah\n")
    replayed = cli("replay", *files, "--cells", sheet, "--format", "jsonl").stdout
    expected = [json.loads(line) for line in replayed.splitlines()]

    with broker.client("bms/+/+/rul") as client:
        for path, count in zip(files, (400, 1500), strict=True):
            with online(tmp_path / "state", broker, cells=str(sheet)):
                cli("replay", path, "--broker", broker.url, "--rate", 0)
                client.wait_for("rul", count)
        live = {estimate["cycle"]: estimate for estimate in client.wait_for("rul", 1500)}
    assert list(live.values()) == expected
    assert "end_of_life" not in {estimate["status"] for estimate in expected}
    assert (expected[-1]["status"], expected[-1]["life_basis"]) == ("ok", "checkup")
    assert "by check-ups" in cli("status", "--state", tmp_path / "state").stdout
