import re
import time

import pytest
from playwright.sync_api import expect

from bms_prog.simulation.rack import simulate_rack
from firmware_bridge.contract.records import Measurement
from tests.support.command import cli
from tests.support.gateway import HOUR_S, fading
from tests.support.web import overflow

MARKUP = '<img src=x onerror="document.title=1"></a><script>alert(1)</script> &amp; 50%/#?'


def test_the_view_draws_measurements_marks_forecast_and_finished_cells(site, page):
    rack = [m for m in simulate_rack(6) if m.cell == "ch03-1"]
    running = [m for m in simulate_rack(6) if m.cell == "ch06-1"][:150]
    site.load([*rack, *running, *fading([151], cell="ch06-1", rig="sim", start_ah=1.2)])
    page.goto(f"{site.url}#sim/ch06-1")
    chart = page.locator("#capacity-chart")
    for label in ("Finished cells of its type (1)", "90% band", "End of life, 1.600 Ah", "Outlier", "Regeneration"):
        expect(chart.locator(".legend")).to_contain_text(label)
    for kind in ("fleet", "band", "threshold", "forecast", "measured", "outlier", "regeneration"):
        expect(chart.locator(f".frame .{kind}")).to_have_attribute("d", re.compile(r"^M[\d. MLh-]+$"))
    expect(chart.locator(".axes")).to_contain_text("Discharge capacity (Ah)")
    expect(page.locator("#life-chart .frame .prediction")).to_be_visible()
    expect(page.locator("#models tbody tr")).to_have_count(1 + len(site.row("sim", "ch06-1").estimate.models))
    expect(page.locator("#events li").first).to_contain_text("outlier cycle 151")


def test_values_are_read_by_pointer_and_by_key_in_a_unit_that_suits(site, page):
    site.load([Measurement("coin", m.cycle, m.capacity_ah / 1000) for m in fading(range(1, 41))])
    page.goto(f"{site.url}#local/coin")
    picture, tip = page.locator("#capacity-chart .frame > svg"), page.locator("#capacity-chart .tip")
    picture.hover(position={"x": 5, "y": 100})
    expect(tip).to_have_text("Cycle 11.997 mAh")
    picture.press("Shift+ArrowRight")
    expect(tip).to_have_text("Cycle 111.957 mAh")
    picture.press("End")
    expect(tip).to_contain_text("Forecast")


def test_the_view_follows_its_cell_until_it_is_retired(site, page):
    site.load(fading([1]))
    page.goto(f"{site.url}#local/A")
    expect(page.locator("#figures")).to_contain_text("cycle 1")
    site.load(fading(range(2, 140)))
    expect(page.locator("#life-chart .legend")).to_contain_text("Actual end")
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 140
    cli("cell", "retire", "A", "--state", site.gateway.config.state)
    expect(page.locator("#cell-badges")).to_contain_text("Retired")
    page.goto(f"{site.url}#local/nobody")
    expect(page.locator("#cell-name")).to_have_text("No such cell")


@pytest.mark.parametrize("capacities", [[0.0], [0.0] * 8, [2.0] * 30, [2.0, 2000.0, 2.0], [1e-9, 1e-9]])
def test_odd_histories_still_draw(site, page, capacities):
    site.load([Measurement("A", cycle, capacity) for cycle, capacity in enumerate(capacities)])
    page.goto(f"{site.url}#local/A")
    expect(page.locator("#capacity-chart .axes")).to_be_visible()
    assert not re.search("NaN|Infinity|undefined|null|∞", page.inner_html("#cell"))


@pytest.mark.parametrize("name", [MARKUP, ".."])
def test_a_name_stays_text_everywhere(site, page, name):
    site.load(
        [*fading(range(1, 20), cell=name, rig=name, cell_type=name, group=name), *fading([20], name, 0.5, rig=name)]
    )
    page.goto(site.url)
    for place in ("#suspects", "#events", "#cells .name"):
        expect(page.locator(f"{place} a").first).to_have_text(name)
    page.locator("#cells td.health").click()
    expect(page.locator("#capacity-chart .axes")).to_be_visible()
    expect(page.locator("#cell-name")).to_have_text(name)
    expect(page).to_have_title(f"{name} · bms-prog")
    for view, place in [("timeline", "#undated a"), ("tests", "#tests-table a"), ("groups", "#groups-table .swatch")]:
        page.goto(f"{site.url}#{view}")
        expect(page.locator(place)).to_have_text(name)
    assert page.locator("main img, main script").count() == 0


def test_every_view_fits_a_phone_even_with_the_longest_name(site, page):
    name, start = "W" * 200, time.time() - 60 * HOUR_S
    traits = {"cell_type": name, "group": name, "spec_cycles": 110, "start_time": start}
    site.load([*fading(range(1, 60), name, **traits), *fading([60], name, 0.5, **traits)])
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(site.edit_url)
    views = {"": "#cells td.health", "timeline": "#timeline li", "groups": "#members", "tests": "#tests-table tbody"}
    for address, part in {**views, "files": "#sheet", f"local/{name}": "#models"}.items():
        page.evaluate("(address) => (location.hash = address)", address)
        expect(page.locator(part)).to_be_visible()
        assert overflow(page) <= 0, address
    page.get_by_role("button", name="Set…").first.click()
    assert page.get_by_role("dialog").evaluate("(dialog) => dialog.scrollWidth - dialog.clientWidth") == 0


def test_signals_and_the_slope_of_the_curve_are_worked_out_from_the_cycle(site, page):
    def read(chart, *keys):
        for key in keys:
            chart.locator(".frame > svg").press(key)
        return chart.locator(".tip")

    signals = {"charge_ah": 2.5, "discharge_wh": 7.2, "charge_wh": 9.0, "resistance_ohm": 0.025}
    curve = {"curve_v": (4.0, 3.5, 3.5, 3.0), "curve_ah": (0.0, 0.5, 1.0, 2.0)}
    site.load([Measurement("A", cycle, 2.0, **signals, **curve) for cycle in (1, 2, 3)])
    page.goto(f"{site.url}#local/A")
    figures = page.locator("#signal-charts figure:visible")
    expect(figures).to_have_count(4)
    for figure, value in zip(figures.all(), ["80.00 %", "80.00 %", "3.600 V", "25.00 mΩ"], strict=True):
        expect(read(figure, "Home")).to_have_text(f"Cycle 1{value}")
    expect(read(page.locator("#slope-chart"), "Home")).to_have_text("Cycle 11.000 Ah/V at 3.750 V")
    expect(read(page.locator("#slope-chart"), "ArrowRight")).to_have_text("Cycle 13.000 Ah/V at 3.250 V")
    expect(read(page.locator("#slope-chart"), "ArrowRight")).to_contain_text("Cycle 2")
