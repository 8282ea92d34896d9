"""From an empty gateway to a verdict, a comparison and a report, in a browser alone and with real cells.

Set BMS_PROG_SCREENSHOTS to a folder, to be left a picture of each step at both widths.
"""

import csv
import gzip
import os
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.web import drop, overflow

WIDTHS = {"phone": 375, "desk": 1280}
FINISHED = ["b2c3", "b2c4", "b2c5", "b2c6", "b2c10", "b3c0", "b3c1", "b3c3", "b3c4", "b3c5"]
RUNNING = {"b2c11": 330, "b2c13": 120, "b3c8": 560, "b3c9": 150}
"""With the cycle that each has reached."""
SPEC = 650
SHEET = (
    f"Cell;Type;Design;Rating (mAh);eol_ah;Spec\nb2*;LFP;Batch 2;1100;0,885;{SPEC}\nb3*;LFP;Batch 3;1100;0,885;{SPEC}\n"
)


@pytest.fixture
def look(page):
    """Checks that the page fits each width, and holds no word of a programmer's."""

    def at(step, shown=page):
        for name, width in WIDTHS.items():
            shown.set_viewport_size({"width": width, "height": 900})
            shown.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
            if folder := os.environ.get("BMS_PROG_SCREENSHOTS"):
                shown.screenshot(path=Path(folder) / f"{step}-{name}.png", full_page=True)
            assert overflow(shown) <= 0, f"{step} is wider than a {name}"
        assert not re.search(r"\b(NaN|Infinity|undefined|null|None)\b|\[object", shown.inner_text("body"))

    return at


def severson(shared_data):
    """The rows of our cells, with their energies, resistance and curves."""
    rows = {}
    for path, opener in [("severson.csv", open), ("signals/severson.csv.gz", gzip.open)]:
        with opener(shared_data / "ageing" / path, "rt") as file:
            for row in csv.DictReader(file):
                if row["cell_id"] in FINISHED or row["cell_id"] in RUNNING:
                    rows.setdefault((row["cell_id"], int(row["cycle"])), {}).update(row)
    return [row for row in rows.values() if "capacity_ah" in row]


def write(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(max(rows, key=len)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def keep(page, kept_as, cells):
    page.get_by_role("radio", name=kept_as).check()
    page.get_by_role("button", name=f"Keep {cells} cell").click()
    expect(page.locator("#uploads")).to_be_hidden(timeout=120_000)


def test_dropped_files_lead_to_a_verdict_a_comparison_and_a_report(site, page, look, shared_data, tmp_path):
    rows = severson(shared_data)
    lives = {
        cell: min(int(row["cycle"]) for row in rows if row["cell_id"] == cell and float(row["capacity_ah"]) < 0.885)
        for cell in RUNNING
    }
    page.goto(site.edit_url)
    expect(page.locator("#welcome")).to_be_visible()
    look("1-empty")

    page.get_by_role("link", name="Files", exact=True).click()
    (tmp_path / "cells.csv").write_text(SHEET)
    drop(page, [tmp_path / "cells.csv"], "#sheet")
    page.get_by_role("button", name="Use this sheet").click()
    expect(page.locator("#sheet-rows tbody tr")).to_have_count(2)

    drop(page, [write(tmp_path / "last year.csv", [row for row in rows if row["cell_id"] in FINISHED])])
    expect(page.locator(".upload tbody tr")).to_have_count(len(FINISHED), timeout=120_000)
    assert site.tests() == {}
    look("2-understood")
    keep(page, "History", len(FINISHED))

    so_far = {
        cell: [r for r in rows if r["cell_id"] == cell and int(r["cycle"]) <= last] for cell, last in RUNNING.items()
    }
    drop(page, [write(tmp_path / f"{cell}.csv", its) for cell, its in so_far.items()])
    expect(page.get_by_role("button", name=f"Keep {len(RUNNING)} cells")).to_be_enabled(timeout=120_000)
    look("3-several-files")
    keep(page, "Running cells", len(RUNNING))

    page.get_by_role("link", name="Rack", exact=True).click()
    for cell in ("b2c11", "b3c8"):
        truth = "Pass" if lives[cell] > SPEC else "Fail"
        expect(page.locator("#cells tbody tr", has_text=cell).locator(".spec .badge")).to_have_text(truth)
    expect(page.locator("#calls")).to_contain_text("The verdict is in")
    look("4-verdicts")

    page.locator("#cells").get_by_role("link", name="b2c11").click()
    expect(page.locator("#figures")).to_contain_text("can stop")
    expect(page.locator("#similar a").first).to_contain_text("b2c")
    for caption in ("Coulombic efficiency", "Mean discharge voltage", "Resistance"):
        expect(page.locator("figure", has_text=caption).locator(".frame .ageing")).to_be_visible()
    expect(page.locator("#slope-chart .frame .curve").first).to_be_visible()
    look("5-cell")

    page.keyboard.press("Escape")
    page.locator("#cells").get_by_role("link", name="b2c13").click()
    expect(page.locator("#signals li").first).to_contain_text(re.compile(r"\d% (shorter|longer)"))
    look("5-young-cell")
    page.locator("#similar a").first.click()
    expect(page.locator("#cell-badges")).to_contain_text("Imported")

    page.get_by_role("link", name="Groups", exact=True).click()
    expect(page.locator("#difference")).to_contain_text(re.compile(r"^Batch 3 lives .* Batch 2 .* over 99%"))
    expect(page.locator("#fade-chart .legend")).to_contain_text("Batch 2")
    look("6-groups")

    with page.expect_popup() as opened:
        page.get_by_role("link", name="Open report").click()
    for words in (page.inner_text("#difference"), "b2c11", "b3c0"):
        expect(opened.value.locator("body")).to_contain_text(words)
    look("7-report", opened.value)
    opened.value.close()

    page.get_by_role("link", name="Tests", exact=True).click()
    expect(page.locator("#tests-table tbody tr")).to_have_count(len(FINISHED) + len(RUNNING))
    look("8-tests")


def test_a_real_cyclers_export_is_explained(site, page, look, shared_data):
    page.goto(site.edit_url)
    page.get_by_role("link", name="choose them").click()
    page.set_input_files("#choose-files", shared_data / "cycler_files" / "maccor_loop.070")
    expect(page.locator(".account")).to_contain_text("Maccor", timeout=120_000)
    expect(page.locator(".upload .line")).to_contain_text("15 cycles")
    look("raw-export")


def test_a_real_partial_depth_cell_is_drawn_by_its_check_ups(site, page, look, shared_data, tmp_path):
    with (shared_data / "ageing" / "snl_partial.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["cell_id"] == "NMC_25C_20-80_0.5-0.5C_a"][:1800]
    site.keep(write(tmp_path / "sandia.csv", rows), "running", cell_type="NMC", nominal_ah=3.0, eol_ah=2.5)
    page.goto(site.url)
    page.locator("#cells td.health").click()
    expect(page.locator("#figures")).to_contain_text("by check-ups")
    expect(page.locator("#capacity-chart .legend")).to_contain_text("Check-ups")
    expect(page.locator("#capacity-chart .legend")).not_to_contain_text("Ageing")
    expect(page.locator("#partial-chart .frame .ageing")).to_be_visible()
    expect(page.locator("#cell-badges")).not_to_contain_text("Finished")
    measured, forecast = (page.locator(f"#capacity-chart .frame .{line}").first for line in ("measured", "forecast"))
    last_check_up = (box := measured.bounding_box())["x"] + box["width"]
    assert forecast.bounding_box()["x"] == pytest.approx(last_check_up, abs=10)
    look("partial-depth")
