import re

from playwright.sync_api import expect

from bms_prog.web.server import serve
from tests.support.gateway import START, fading, write_csv
from tests.support.waiting import wait_until
from tests.support.web import EDIT_TOKEN, drop, running_site


def confirm(page, label):
    page.get_by_role("dialog").get_by_role("button", name=label, exact=True).click()
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_a_viewer_sees_no_action_until_the_token_is_given(site, page):
    site.load(fading([1, 2]))
    page.goto(f"{site.url}#local/A")
    expect(page.get_by_text("Download CSV")).to_be_visible()
    retire = page.get_by_role("button", name="Retire…")
    expect(retire).to_have_count(0)
    page.get_by_role("button", name="Unlock editing").click()
    page.get_by_label("Link or token").fill("a guess")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("not this gateway's edit token")
    page.get_by_label("Link or token").fill(EDIT_TOKEN)
    confirm(page, "Unlock")
    page.reload()
    expect(retire).to_be_visible()
    page.get_by_role("button", name="Lock", exact=True).click()
    page.reload()
    expect(page.get_by_text("Download CSV")).to_be_visible()
    expect(retire).to_have_count(0)


def test_sixteen_cells_get_their_type_in_one_step(site, page):
    site.load([m for number in range(16) for m in fading(range(1, 12), cell=f"ch{number}")])
    page.goto(site.edit_url)
    call = page.locator("#calls li", has_text="No type is set for 16 cells")
    call.get_by_role("button", name="Set…").click()
    assert "edit=" not in page.url
    page.get_by_role("dialog").get_by_label("Type").fill("nca")
    page.get_by_role("dialog").get_by_label("Rating (Ah)").fill("2.1")
    page.get_by_role("dialog").locator("[name=eol]").fill("170")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("between 0 and")
    page.get_by_role("dialog").locator("[name=eol]").fill("70")
    confirm(page, "Set")
    expect(page.locator("#calls")).to_be_hidden()
    assert {(test["cell_type"], round(test["eol_ah"], 2)) for test in site.tests().values()} == {("nca", 1.47)}


def test_ticked_cells_are_retired_then_found_opened_and_continued(site, page):
    site.load([m for name in "ABCD" for m in fading(range(1, 12), cell=name)])
    page.goto(site.edit_url)
    page.get_by_role("button", name="Cell", exact=True).click()
    page.get_by_role("checkbox", name="Select A").check()
    page.get_by_role("checkbox", name="Select C").click(modifiers=["Shift"])
    page.locator("#cells-chosen").get_by_role("button", name="Retire…").click()
    expect(page.get_by_role("dialog")).to_contain_text("Retire 3 cells")
    confirm(page, "Retire")
    expect(page.locator("#cells .name a")).to_have_text(["D"])
    page.get_by_role("link", name="Tests", exact=True).click()
    page.get_by_role("button", name="Retired 3").click()
    page.fill("#tests-search", "b")
    expect(page.locator("#tests-table tbody a")).to_have_text(["B"])
    page.locator("#tests-table tbody a").click()
    expect(page.locator("#cell-badges")).to_have_text("Retired")
    expect(page.locator("#capacity-chart .frame .measured")).to_be_visible()
    page.get_by_role("button", name="Continue…").click()
    confirm(page, "Continue the test")
    assert site.tests()["B"]["state"] == "live"
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="On the rack 1")).to_be_visible()


def test_cycles_are_excluded_by_range_and_a_restart_is_settled_where_it_is_shown(site, page):
    site.load(fading(range(1, 30), start_time=START))
    page.goto(site.edit_url)
    page.locator("#cells td.health").click()
    page.get_by_role("button", name="Exclude cycles…").click()
    page.get_by_role("textbox", name="Cycles").fill("3, 7 - 9")
    confirm(page, "Apply")
    expect(page.locator("#capacity-chart .frame .excluded")).to_have_attribute("d", re.compile(r"^(M[\d. ]+h0){4}$"))
    site.send(fading([1, 2, 3], start_ah=2.05, start_time=START + 1e6))
    wait_until(lambda: site.row("local", "A").kept_aside == 3)
    page.locator("#cell-advice").get_by_role("button", name="New test…").click()
    confirm(page, "Start a new test")
    expect(page.locator("#figures")).to_contain_text("cycle 3")


def test_a_file_is_read_again_kept_removed_and_restored(site, page, tmp_path):
    (tmp_path / "odd.csv").write_text("Durchlauf,Q\n1,2000\n2,1990\n")
    unwanted = write_csv(tmp_path / "unwanted.csv", fading([1, 2]))
    page.goto(site.edit_url)
    expect(page.locator("#toast")).to_contain_text("unlocked")
    drop(page, [tmp_path / "odd.csv", unwanted])
    odd = page.locator(".upload").first
    expect(odd).to_contain_text("Not understood")
    odd.get_by_text("Read it differently").click()
    odd.get_by_label("Columns").fill("cycle = Durchlauf; capacity_mah=Q")
    odd.get_by_role("button", name="Read again").click()
    expect(odd).to_contain_text("2.000 → 1.990 Ah")
    page.locator(".upload").last.get_by_role("button", name="Discard").click()
    page.get_by_role("radio", name="History").check()
    page.locator("#keep").get_by_label("Group", exact=True).fill("pilot")
    page.get_by_role("button", name="Keep 1 cell").click()
    for action, state in [("Remove", "removed"), ("Restore", "imported")]:
        page.locator("#imports").get_by_role("button", name=f"{action}…").click()
        confirm(page, action)
        assert [(name, test["state"]) for name, test in site.tests().items()] == [("odd", state)]
    assert site.tests()["odd"]["group"] == "pilot"


def test_a_file_without_a_finished_cycle_says_what_it_does_hold(site, page, tmp_path):
    rows = (f"{10 * step},-1.0,{4.1 - step / 1000}\n" for step in range(100))
    (tmp_path / "begun.csv").write_text("time_s,current_a,voltage_v\n" + "".join(rows))
    page.goto(site.edit_url)
    expect(page.locator("#toast")).to_contain_text("unlocked")
    drop(page, [tmp_path / "begun.csv"])
    expect(page.locator(".upload .problem").first).to_have_text("begun.csv holds no finished cycle")
    expect(page.locator(".upload .warnings")).to_contain_text("unfinished")
    expect(page.locator("#keep")).to_be_hidden()


def test_a_sheet_that_is_dropped_like_an_export_can_be_put_in_force(site, page, tmp_path):
    (tmp_path / "cells.csv").write_text("cell,cell_type\nCH*,nca\n")
    page.goto(site.edit_url)
    expect(page.locator("#toast")).to_contain_text("unlocked")
    drop(page, [tmp_path / "cells.csv"])
    page.get_by_role("button", name="It is a cell sheet…").click()
    confirm(page, "Use this sheet")
    expect(page.locator("#sheet-rows")).to_contain_text("nca")
    expect(page.locator(".upload")).to_have_count(0)


def test_a_browser_that_gave_the_view_token_can_be_unlocked_too(site, browser):
    site.load(fading([1, 2]))
    with (
        serve(site.view, "127.0.0.1", 0, "s3cret", edit_token=EDIT_TOKEN) as guarded,
        browser.new_page(http_credentials={"username": "anyone", "password": "s3cret"}) as page,
    ):
        page.goto(f"{guarded.url}#edit=wrong")
        expect(page.locator("#toast")).to_contain_text("not this gateway's edit token")
        page.goto(guarded.edit_url)
        page.locator("#cells td.health").click()
        page.get_by_role("button", name="Retire…").click()
        confirm(page, "Retire")
    assert site.tests()["A"]["state"] == "retired"


def test_a_broken_sheet_names_its_row_on_every_view_and_the_last_good_one_is_shown(tmp_path, page):
    sheet = tmp_path / "cells.csv"
    sheet.write_text("cell,nominal_ah\nA,2.1\n")
    with running_site(tmp_path, cells=sheet) as site:
        page.goto(site.edit_url)
        sheet.write_text("cell,nominal_ah\nA,2.2\nB,plenty\n")
        expect(page.locator("#sheet-alarm")).to_contain_text("row 3")
        page.get_by_role("link", name="See what is in force").click()
        expect(page.locator("#sheet-rows")).to_contain_text("2.1")
        expect(page.get_by_text("Choose a sheet")).to_be_hidden()
