"""What the page concludes: each cell's flags, when its channel comes free, and how its group compares."""

import re
import time
from datetime import UTC, datetime
from typing import get_args

from msgspec.structs import replace
from playwright.sync_api import expect

from bms_prog.results import Doubt, Spec
from tests.support.gateway import HOUR_S, fading
from tests.support.web import changed, lately, staged

DAY_S = 24 * HOUR_S


def test_a_file_of_old_cycles_is_stopped_and_has_no_date_and_frees_no_channel(site, page):
    site.load(fading(range(1, 60), cell="stale", start_time=time.time() - 21 * DAY_S - 59 * HOUR_S, nominal_ah=2.0))
    page.goto(site.url)
    expect(page.locator("#suspects li")).to_have_text(["staleStoppedNo cycle for 21 days."])
    expect(page.locator("#cells td.end")).to_have_text(re.compile(r"^Stopped\d+ (h|days) short$"))
    expect(page.locator("#cells td.seen")).to_have_text("21 days ago")
    expect(page.locator("#soonest a")).to_have_count(0)
    expect(page.locator("#coming-free li").last).to_have_text("No date1")


def test_a_finished_channel_whose_counter_restarts_is_busy(site, page):
    site.load(lately(range(1, 140)))
    page.goto(site.url)
    expect(page.locator("#coming-free li").first).to_have_text("Free now1")
    site.send(fading([1, 2, 3], start_ah=2.05, start_time=time.time()))
    expect(page.locator("#suspects .badge")).to_have_text("Restarted")
    expect(page.locator("#coming-free li").first).to_have_text("Free now0")


def test_a_type_that_is_spelt_differently_from_the_fleets_gets_a_hint(site, page):
    site.load([*lately(range(1, 140), cell="done", cell_type="NCA"), *lately(range(1, 20), cell_type="nca")])
    page.goto(site.url)
    expect(page.locator("#suspects li")).to_have_text([re.compile("^AHint.*nca.*NCA")])


def test_each_doubt_is_said_in_words(site, page):
    site.load(lately(range(1, 60), cell_type="t"))
    row, doubts = site.row("local", "A"), get_args(Doubt)
    with staged(site, *(changed(row, {"cell": doubt, "doubts": (doubt,)}) for doubt in doubts)):
        page.goto(site.url)
        expect(page.locator("#cells td.flags .badge")).to_have_count(len(doubts))
        assert len(set(page.locator("#cells td.flags").all_inner_texts())) == len(doubts)
        page.locator("#cells").get_by_role("link", name="schedule_unclear").click()
        expect(page.locator("#cell-advice")).to_contain_text("no number to act on")


def test_the_timeline_frees_a_channel_at_a_verdict_its_spec_or_its_end_of_life(site, page):
    def cell(name, spec=None, p95=480.0, **fields):
        rul = replace(row.estimate.rul, median=240.0, p05=120.0, p95=p95)
        return changed(row, {"cell": name, "rul": rul, "spec": spec, "eol_date": None}, cycle_s=HOUR_S, **fields)

    def day(days):
        moment = datetime.fromtimestamp(row.last_seen + days * DAY_S, UTC)
        return rf"{moment.day} {moment:%b}t?(?: {moment.year})?"

    site.load(lately(range(1, 61), cell_type="t"))
    row = site.row("local", "A")
    rows = [
        cell("life"),
        cell("spec", Spec(60 + 72, 0.9, None)),
        cell("open", Spec(60 + 1000, 0.2, None), p95=None),
        cell("passed", Spec(70, 0.999, "pass")),
        cell("silent", activity="stopped"),
    ]
    with staged(site, *rows):
        page.goto(site.url)
        expect(page.locator("#calls")).to_contain_text("1 running test: 1 pass.")
        expect(page.locator("#cells td.spec")).to_contain_text(["", "20% to pass", "Pass", "", "90% to pass"])
        page.locator("#tabs").get_by_text("Timeline").click()
        expect(page.locator("#dated a")).to_have_text(["spec", "life", "open"])
        whens = [f"{day(3)}at its spec", f"{day(10)}{day(5)} to {day(20)}", f"{day(10)}{day(5)} to {day(1000 / 24)}"]
        expect(page.locator("#dated .when")).to_have_text([re.compile(f"^{when}$") for when in whens])
        expect(page.locator("#can-stop li")).to_have_text(["passedPass"])
        expect(page.locator("#undated li")).to_have_text(["silentstopped"])


def test_any_two_of_many_groups_are_compared_and_another_spec_is_tried(site, page):
    for group in range(10):
        fade_ah = 0.02 / (1 + group / 10)
        site.load(
            [m for n in range(3) for m in fading(range(1, 50), f"{group}-{n}", 2 + n / 100, fade_ah, group=f"g{group}")]
        )
    page.goto(f"{site.url}#groups")
    expect(page.locator("#difference")).to_contain_text(re.compile("g1 .* g0"))
    page.get_by_label("Group B").select_option("g5")
    expect(page.locator("#difference")).to_contain_text(re.compile(r"^g5 lives [45]\d% longer than g0"))
    expect(page.locator("#fade-chart .legend")).to_have_text(re.compile("^g5g0"))
    page.get_by_role("spinbutton", name="Spec").fill("26")
    page.keyboard.press("Enter")
    expect(page.locator("#groups-table tbody tr", has_text="g0")).to_contain_text("0 pass, 3 fail")
    page.reload()
    expect(page.locator("#groups-table tbody tr", has_text="g5")).to_contain_text("3 pass, 0 fail")
    expect(page.get_by_role("link", name="Open report")).to_have_attribute("href", "report?spec_cycles=26")
