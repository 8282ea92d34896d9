import re
import subprocess
from unittest.mock import patch
from urllib.parse import urlsplit

from msgspec.structs import replace
from playwright.sync_api import expect

from bms_prog.gateway.view import Progress
from bms_prog.web.server import serve
from firmware_bridge.serial.settings import SerialSettings
from tests.support.gateway import HOUR_S, fading
from tests.support.waiting import free_port, wait_until
from tests.support.web import changed, lately, running_site, staged

NAMES = "#cells .name a"


def load_three(site):
    site.load(lately(range(1, 140), cell="done"))
    site.load(lately(range(1, 41), cell="young", fade_ah=0.001, cell_type="lfp"))
    site.load(lately(range(1, 96), cell="old"))


def test_the_command_on_the_empty_page_brings_up_the_first_cell(tmp_path, page):
    with running_site(tmp_path, prefix="lab 2/bms", rig="it's") as site:
        page.goto(site.url)
        expect(page.locator("#first-message")).to_contain_text("mosquitto_pub")
        subprocess.run(page.inner_text("#first-message"), shell=True, check=True)
        expect(page.locator(NAMES)).to_have_text(["A1"])
        expect(page.locator("#welcome")).to_be_hidden()


def test_the_empty_page_takes_every_spelling_of_the_brokers_address(site, page):
    flags = {
        "mqtt://lab": "-h lab -p 1883 -q",
        "lab:1884": "-h lab -p 1884 -q",
        "mqtts://lab/": "-h lab -p 8883 --cafile",
        "mqtt://[::1]": "-h ::1 -p 1883 -q",
        "mqtt://[::1]:1884": "-h ::1 -p 1884 -q",
    }
    command_for = """async (broker) => {
        (await import("./page/rack/welcome.js")).showWelcome({ broker, prefix: "bms", rigs: [] });
        return document.getElementById("first-message").textContent;
    }"""
    page.goto(site.url)
    for broker, expected in flags.items():
        assert expected in page.evaluate(command_for, broker)


def test_the_rack_shows_each_cell_and_follows_it(site, page):
    load_three(site)
    page.goto(site.url)
    expect(page.locator(NAMES)).to_have_text(["old", "young", "done"])
    expect(page.locator("#soonest a")).to_have_text(["old", "young"])
    expect(page.locator("#coming-free li").first).to_have_text("Free now1")
    old, estimate = page.locator("#cells tbody tr").first, site.row("local", "old").estimate
    expect(old.locator(".health")).to_contain_text(f"{estimate.soh:.1%}")
    expect(old.locator(".life b")).to_have_text(str(int(estimate.rul.median + 0.5)))
    expect(old.locator(".end")).to_contain_text(" h to go")
    expect(old.locator(".sparkline polyline")).to_be_visible()
    site.load(lately([96], cell="old"))
    expect(old.locator(".health")).to_contain_text("cycle 96")


def test_a_straight_fade_has_a_straight_sparkline(site, page):
    site.load(fading(range(1, 400), fade_ah=0.0009))
    page.goto(site.url)
    points = [point.split(",") for point in page.locator(".sparkline polyline").get_attribute("points").split()]
    assert len(points) > 10
    assert all(abs(float(y) - 0.9 * float(x)) < 4 for x, y in points)


def test_sorting_and_filtering(site, page):
    load_three(site)
    page.goto(site.url)
    page.get_by_role("button", name="State of health").click()
    expect(page.locator(NAMES)).to_have_text(["done", "old", "young"])
    page.get_by_role("button", name="State of health").click()
    expect(page.locator(NAMES)).to_have_text(["young", "old", "done"])
    page.get_by_role("button", name="Running").click()
    expect(page.locator(NAMES)).to_have_text(["young", "old"])
    page.fill("#search", "LFP local")
    expect(page.locator(NAMES)).to_have_text(["young"])
    page.fill("#search", "nothing")
    expect(page.locator("#no-match")).to_be_visible()


def test_rejected_input_stands_out_even_from_a_cell_that_has_no_row(site, page):
    site.load(fading(range(1, 9), cell_type="t", nominal_ah=2.0))
    page.goto(site.url)
    site.publish("bms/local/A/cycle", "{")
    site.publish("bms/local/ghost/cycle", {"cycle": 1})
    expect(page.locator("#suspects li")).to_have_text([re.compile("ghostRejected.*missing"), re.compile("ARejected")])
    expect(page.locator("#cells td.flags")).to_have_text("Rejected")
    page.get_by_role("button", name="2 inputs rejected").click()
    expect(page.locator("#events")).to_be_focused()


def test_a_start_shows_its_progress(site, page):
    starting = replace(site.view.status(), starting=Progress("working forecasts out again", 250, 1000))
    with patch.object(site.view, "status", return_value=starting):
        page.goto(site.url)
        expect(page.locator("#starting")).to_contain_text("Working forecasts out again: 250 of 1,000")
        expect(page.locator("#starting progress")).to_have_js_property("position", 0.25)
    expect(page.locator("#starting")).to_be_hidden()


def test_what_is_unknown_or_unbounded_is_said_to_be(site, page):
    site.load(fading(range(1, 30)))
    row = site.row("local", "A")

    def cell(name, status, median, p05, cycle_s=0.01):
        rul = replace(row.estimate.rul, median=median, p05=p05, p95=None)
        return changed(row, {"cell": name, "status": status, "rul": rul}, cycle_s=cycle_s)

    rows = [cell("a", "ok", 70.0, 30.0), cell("b", "ok", 96.0, 40.0, cycle_s=HOUR_S), cell("c", "ok", None, 900.0)]
    with staged(site, *rows, cell("d", "warming_up", None, None), cell("e", "warming_up", 5.0, 2.0)):
        page.goto(site.url)
        lives = ["7090%: 30 or more", "9690%: 40 or more", "No end in sight90%: 900 or more", "No forecast"]
        expect(page.locator("#cells td.life")).to_have_text([*lives, "Warming up90%: 2 or more"])
        undated = "–no timestamps"
        expect(page.locator("#cells td.end")).to_have_text([undated, re.compile("≈ .*4 days to go"), *[undated] * 3])


def test_a_thousand_cells_are_drawn_only_near_the_screen(site, page):
    site.load(fading(range(1, 60)))
    row = site.row("local", "A")
    with staged(site, *(changed(row, {"cell": f"c{number}"}) for number in range(1000))):
        page.goto(site.url)
        expect(page.get_by_role("button", name="All 1,000")).to_be_visible()
        assert 10 < page.locator(NAMES).count() < 60
        last = page.get_by_role("link", name="c999")
        # A key that comes before the first paint finds nothing to scroll.
        wait_until(lambda: page.keyboard.press("End") or last.count())
        expect(last).to_be_in_viewport()
        last.press("Enter")
        expect(page.locator("#cell-name")).to_have_text("c999")
        page.keyboard.press("Escape")
        expect(last).to_be_focused()
        expect(last).to_be_in_viewport()

        last.press("Enter")
        expect(page.locator("#cell-name")).to_be_focused()
        # A browser tells of a new address in a later task, so a scroll or the gateway's answer can come first.
        page.evaluate(
            """async () => {
                const { redraw } = await import("./page/common/gateway.js");
                location.hash = "";
                dispatchEvent(new Event("scroll"));
                redraw();
            }"""
        )
        expect(last).to_be_focused()
        expect(last).to_be_in_viewport()


def test_the_state_of_the_broker_and_of_each_source(tmp_path, page):
    with running_site(tmp_path, serial=[SerialSettings(port=str(tmp_path / "unplugged"))]) as site:
        page.goto(site.url)
        expect(page.locator("#links .up")).to_have_text("Broker connected")
        expect(page.locator("#links .down")).to_contain_text("unplugged")
        site.broker.stop()
        expect(page.locator("#links .down")).to_have_count(2)
        expect(page.get_by_role("alert")).to_contain_text("broker")


def test_the_page_says_when_it_has_lost_the_gateway_and_comes_back(site, page):
    site.load(fading([1, 2]))
    with serve(site.view, "127.0.0.1", free_port(), None) as first:
        page.goto(first.url)
        expect(page.locator(NAMES)).to_have_text(["A"])
    expect(page.get_by_role("alert")).to_contain_text("Lost the gateway")
    expect(page.locator("#links")).to_have_text("Broker unknown")
    site.load(fading([1], cell="B"))
    with serve(site.view, "127.0.0.1", urlsplit(first.url).port, None):
        expect(page.locator(NAMES)).to_have_text(["A", "B"])
        expect(page.get_by_role("alert")).to_be_hidden()


def test_the_keyboard_reaches_a_cell_and_returns_to_its_row(site, page):
    load_three(site)
    page.goto(site.url)
    expect(page.locator(NAMES)).to_have_count(3)
    for key in ("/", "ArrowDown", "ArrowDown"):
        page.keyboard.press(key)
    site.load(lately([41], cell="young", fade_ah=0.001))
    expect(page.locator("#cells")).to_contain_text("cycle 41")
    page.keyboard.press("Enter")
    expect(page.locator("#cell-name")).to_have_text("young")
    page.keyboard.press("Escape")
    expect(page.locator(NAMES).nth(1)).to_be_focused()


def test_dark_follows_the_system_until_the_user_chooses(site, page):
    def is_dark():
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        return int(re.search(r"\d+", colour)[0]) < 64

    page.goto(site.url)
    assert not is_dark()
    page.emulate_media(color_scheme="dark")
    assert is_dark()
    page.click("#theme")
    page.reload()
    assert not is_dark()


def test_a_browser_that_holds_the_token_gets_the_whole_page(site, browser):
    site.load(fading([1, 2]))
    credentials = {"username": "anyone", "password": "s3cret"}
    with serve(site.view, "127.0.0.1", 0, "s3cret") as guarded, browser.new_page(http_credentials=credentials) as page:
        page.goto(guarded.url)
        expect(page.locator(NAMES)).to_have_text(["A"])
