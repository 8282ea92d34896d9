import csv
import io
import re
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from unittest.mock import patch
from urllib.parse import quote

import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from bms_prog.web.access import Access
from bms_prog.web.app import SLOW_AT_ONCE, Application
from firmware_bridge.serial.settings import SerialSettings
from tests.support.command import cli
from tests.support.gateway import fading, undisturbed
from tests.support.waiting import wait_until
from tests.support.web import running_site

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "routes.md"
AWKWARD_NAMES = ["a/b", "csv", "50%25 + #1?", 'say "hi"\\\n', "电池;", "<b>"]


def samples(site):
    families = text_string_to_metric_families(site.get("/metrics").text)
    return {(s.name, *sorted(s.labels.items())): s.value for family in families for s in family.samples}


def test_the_list_of_cells_holds_the_estimates_that_subscribers_get(site):
    assert site.get("/api/cells").json() == []
    measurements = fading(range(1, 41))
    site.load(measurements)
    (cell,) = site.get("/api/cells").json()
    assert cell.items() >= undisturbed(measurements)[-1].items()
    assert (cell["quiet"], cell["rejected"]) == (False, 0)
    assert cell["last_seen"].endswith("Z")


def test_a_cells_route_gives_its_history_curve_and_events(site):
    measurements = [*fading(range(1, 20)), *fading([20], start_ah=0.9), *fading(range(21, 41))]
    site.load(measurements)
    detail = site.get("/api/cells/local/A").json()
    medians = [estimate["rul"]["median"] for estimate in undisturbed(measurements)]
    assert [point["rul"]["median"] for point in detail["history"]] == pytest.approx(medians)
    assert [point["cycle"] for point in detail["history"] if point["flag"] == "outlier"] == [20]
    assert ("outlier", 20) in [(event["kind"], event["cycle"]) for event in detail["events"]]
    assert detail["curve"]["capacity_ah"][-1] == pytest.approx(detail["eol_ah"])


def test_any_name_has_a_route_a_download_and_a_metric(site):
    for name in AWKWARD_NAMES:
        site.load(fading([1, 2, 3], cell=name, rig="r/1"))
        path = f"/api/cells/r%2F1/{quote(name, safe='')}"
        assert site.get(path).json()["cell"] == name
        download = site.get(f"{path}/csv")
        assert [row["cycle"] for row in csv.DictReader(io.StringIO(download.text))] == ["1", "2", "3"]
        assert download.headers.get_filename().startswith("r_1-")
        assert samples(site)["bms_cell_cycle", ("cell", name), ("rig", "r/1")] == 3


@pytest.mark.parametrize("path", ["/api/cells/local/nobody", "/api/cells/local/nobody/csv", "/api/cells/%ff/%", "/x"])
def test_what_does_not_exist_is_not_found(site, path):
    assert site.get(path).status == 404


def test_a_route_takes_only_its_own_methods(site):
    assert site.edit("/api/cells", method="DELETE").status == 405
    assert site.get("/api/uploads").headers["Allow"] == "POST"
    head = site.get("/", method="HEAD")
    assert (head.status, head.text) == (200, "")


def test_metrics_count_input_and_leave_out_what_is_unknown(site):
    site.publish("bms/local/A/cycle", "not json")
    site.load([*fading([1, 2, 3], cell="new"), *fading(range(1, 31))])
    found, labels = samples(site), (("cell", "A"), ("rig", "local"))
    assert found["bms_measurements_total",] == 33
    assert found["bms_rejected_total",] == 1
    assert found["bms_cells", ("status", "ok")] == 1
    assert found["bms_cell_rul_cycles", *labels] == site.row("local", "A").estimate.rul.median
    assert ("bms_cell_eol_timestamp_seconds", *labels) not in found
    assert ("bms_cell_rul_cycles", ("cell", "new"), ("rig", "local")) not in found


def test_metrics_hold_no_control_character_and_no_series_twice(tmp_path):
    with running_site(tmp_path, serial=[SerialSettings(port=str(tmp_path / "un\x1bplugged"))]) as site:
        for name in ("a\x07\r", "a\\x07\\r", "a\u2028"):
            site.load(fading([1], cell=name))
        status = site.view.status()
        with patch.object(site.view, "status", return_value=replace(status, sources=status.sources * 2)):
            text = site.get("/metrics").text
    assert text.replace("\n", "").isprintable()
    series = [line.rpartition(" ")[0] for line in text.splitlines() if not line.startswith("#")]
    assert len(series) == len(set(series))
    assert sum(name.startswith("bms_source_connected") for name in series) == 2
    assert sum(name.startswith("bms_cell_cycle") for name in series) == 3


def test_a_cells_route_gives_kinds_signals_curves_and_the_reasons_for_its_forecast(site):
    signals = {"cell_type": "t", "nominal_ah": 2.0, "charge_ah": 2.1, "curve_v": (4.0, 3.0), "curve_ah": (0.0, 1.9)}
    site.load(fading(range(1, 140), cell="done", **signals))
    site.load([*fading([1], cycle_kind="formation", **signals), *fading(range(2, 41), **signals)])
    detail = site.get("/api/cells/local/A").json()
    assert [point["cycle_kind"] for point in detail["history"][:2]] == ["formation", "ageing"]
    assert detail["history"][0]["charge_ah"] == 2.1
    assert detail["discharge_curves"][-1]["curve_v"] == [4.0, 3.0]
    assert [similar["cell"] for similar in detail["explanation"]["similar"]] == ["done"]
    assert site.get(f"/api/tests/{detail['test_id']}").json() == detail


def test_groups_and_the_report_follow_the_store(site):
    def names(query=""):
        return [group["name"] for group in site.get(f"/api/groups{query}").json()["groups"]]

    assert names() == []
    for group, fade_ah in (("short", 0.008), ("<b>long", 0.004), ("middle", 0.006)):
        for number in range(3):
            site.load(fading(range(1, 120), f"{group}{number}", 2 + number / 100, fade_ah, nominal_ah=2.0, group=group))
    assert names() == ["<b>long", "middle", "short"]
    (difference,) = site.get("/api/groups?group=short&group=%3Cb%3Elong").json()["differences"]
    assert difference["ratio"]["value"] == pytest.approx(2, rel=0.05)
    assert site.get("/api/groups?spec_cycles=60").json()["groups"][-1]["spec"]["failed"] == 3
    refused = [site.get(f"/api/groups?{query}").status for query in ("by=rig", "spec_cycles=-1", "group=none")]
    assert refused == [400, 400, 404]
    report = site.get("/report?download=1")
    assert report.headers.get_filename().endswith(".html")
    assert "&lt;b&gt;long" in report.text
    assert "script-src" not in report.headers["Content-Security-Policy"]


def test_slow_requests_leave_room_for_health_and_for_an_editor(site):
    site.load(fading([1, 2]))
    go_on = threading.Event()
    with (
        patch("bms_prog.web.routes.groups.stored_cells", lambda _: go_on.wait(120) and []),
        ThreadPoolExecutor(SLOW_AT_ONCE + 1) as pool,
    ):
        asked = [pool.submit(site.get, "/api/groups") for _ in range(SLOW_AT_ONCE + 1)]
        try:
            assert next(as_completed(asked, 60)).result().status == 503
            assert site.get("/healthz").status == 200
            assert site.edit("/api/cells/local/A/retire").status == 200
        finally:
            go_on.set()
    assert sorted(answer.result().status for answer in asked) == [*[200] * SLOW_AT_ONCE, 503]


def test_the_manual_lists_every_route_for_programs(site):
    def shape(method, path):
        return method, re.sub(r"<\w+>", "<>", path)

    routes = Application(site.view, Access(None, None), None, "").routes
    listed = re.findall(r"`(GET|POST|PUT|DELETE) (/[^`?]*)", MANUAL.read_text())
    served = {shape(route.method, route.path) for route in routes if not route.path.startswith("/page/")}
    assert served - {("GET", "/")} == {shape(*route) for route in listed}


def test_the_manual_lists_every_metric(site):
    manual = MANUAL.read_text()
    assert set(re.findall(r"# TYPE (bms_\w+)", site.get("/metrics").text)) == set(re.findall(r"`(bms_\w+)`", manual))


def test_health_fails_while_the_broker_is_away_and_recovers(site):
    assert site.get("/healthz").text == "ok\n"
    site.broker.stop()
    wait_until(lambda: site.get("/healthz").status == 503)
    assert "broker" in site.get("/healthz").text
    assert samples(site)["bms_healthy",] == 0
    site.broker.start()
    wait_until(lambda: site.get("/healthz").status == 200)


def test_the_page_is_sent_only_what_changed(site):
    def changes(cursor):
        answer = site.get(f"/page/rack?since={cursor}").json()
        return answer["cursor"], (answer["whole"], sorted(row["cell"] for row in answer["rows"]))

    site.load([*fading([1, 2], cell="A"), *fading([1, 2], cell="B")])
    cursor, first = changes("nonsense")
    assert first == (True, ["A", "B"])
    assert changes(cursor)[1] == (False, [])
    site.load(fading([3], cell="B"))
    cursor, second = changes(cursor)
    assert second == (False, ["B"])
    cli("cell", "retire", "A", "--state", site.gateway.config.state)
    wait_until(lambda: site.row("local", "A") is None)
    assert changes(cursor)[1] == (True, ["B"])
