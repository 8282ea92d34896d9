from datetime import UTC, datetime

import pytest
from msgspec.structs import replace

from bms_prog.results import Spec
from bms_prog.studies.groups import Range
from bms_prog.studies.report import render_report
from bms_prog.studies.report.channels import free_at
from tests.support.studied import finished, running, unforecast
from tests.support.web import chromium

NOW = datetime(2026, 3, 1, tzinfo=UTC).timestamp()
DAY_S = 86_400
MARKUP = '<img src="x"></title></style><script>document.title = 1</script> & ' + "long" * 20


def ten_cycles_a_day(cell):
    return replace(cell, cycle_s=DAY_S / 10, last_seen=NOW)


@pytest.mark.parametrize(
    ("cell", "days"),
    [
        (running(400, reach=2), (30, 10, 70)),
        (running(400, reach=2, spec=Spec(300, 0.7, None)), (20, 10, 20)),
        (unforecast(100, spec=Spec(300, None, None)), (20, 0, 20)),
        (running(400, reach=2, timestamp="2026-02-09T00:00:00Z"), (10, 0, 50)),
        (running(400, reach=2, timestamp="2026-03-01T00:00:00Z", eol_date="2026-04-30T00:00:00Z"), (60, 20, 140)),
    ],
    ids=["at its end", "at its spec", "no forecast", "never in the past", "on the estimate's own date"],
)
def test_when_a_channel_comes_free(cell, days):
    assert free_at(ten_cycles_a_day(cell), NOW) == Range(*(NOW + DAY_S * each for each in days))


def test_a_stopped_cell_gets_no_date():
    cell = ten_cycles_a_day(running(400))
    assert "2026-03-31" in render_report([cell], now=NOW)
    assert "2026-03-31" not in render_report([replace(cell, is_stopped=True)], now=NOW)


def test_in_a_browser_it_needs_nothing_fits_paper_and_keeps_users_text_as_text(tmp_path):
    cells = [finished(life, MARKUP, MARKUP, spec=Spec(1500, 0.0, "fail")) for life in (1300, 1350, 1400)]
    cells += [ten_cycles_a_day(running(life, "B", spec=Spec(1500, 0.8, None))) for life in (1700, 1800, 1900)]
    path, requests = tmp_path / "report.html", []
    path.write_text(render_report(cells, now=NOW, title=MARKUP, note=MARKUP), encoding="utf-8")
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 688, "height": 1000})  # A4 within its margins
        page.on("request", lambda request: requests.append(request.url))
        page.emulate_media(media="print")
        page.goto(path.as_uri())
        assert page.title() == page.inner_text("h1") == MARKUP
        assert page.locator("img, script").count() == 0
        assert page.locator("h2").all_inner_texts() == ["Groups", "When channels come free", "Cells", "Method"]
        assert page.locator("figure polyline.thin").count() == 6
        assert page.locator("td .fail").count() == 3
        assert page.evaluate("document.documentElement.scrollWidth") <= 688
    assert requests == [path.as_uri()]
