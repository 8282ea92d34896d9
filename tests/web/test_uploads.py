import http.client
import io
import shutil
import zipfile
from unittest.mock import patch
from urllib.parse import urlsplit

from bms_prog.web.bodies import MAX_UPLOAD_BYTES
from bms_prog.web.server import serve
from bms_prog.web.uploads import FOLDER
from tests.support.gateway import fading, undisturbed, write_csv
from tests.support.waiting import wait_until
from tests.support.web import AS_EDITOR, EDIT_TOKEN, fetch

TABLE = b"cycle,capacity_mah\n1,2000\n2,1990\nthree,1980\n4,1970\n"


def waiting(site):
    return [path.name for path in (site.view.state / FOLDER).glob("*/file/*")]


def test_a_file_is_shown_before_anything_is_kept(site):
    preview = site.upload("CH 01.csv", TABLE).json()
    (cell,), (account,), (notice,) = preview["cells"], preview["accounts"], preview["notices"]
    assert (cell["cell"], cell["cycles"], cell["last_cycle"], cell["last_ah"]) == ("CH 01", 3, 4, 1.97)
    assert "capacity_mah" in [column["header"] for column in account["columns"]]
    assert "three" in notice["message"]
    assert str(site.view.state) not in str(preview)
    assert site.tests() == {}
    assert site.edit(f"/api/uploads/{preview['id']}", method="DELETE").status == 200
    assert waiting(site) == []
    assert site.edit(f"/api/uploads/{preview['id']}/keep", {"as": "history"}).status == 404


def test_a_file_that_is_not_understood_can_be_read_differently(site):
    preview = site.upload("odd.csv", b"Durchlauf,Q\n1,2000\n2,1990\n").json()
    path = f"/api/uploads/{preview['id']}"
    assert preview["problem"]
    assert str(site.view.state) not in preview["problem"]
    assert site.edit(f"{path}/keep", {"as": "history"}).status == 400
    assert site.edit(f"{path}/read", {"encoding": "morse"}).status == 400
    options = {"columns": {"cycle": "Durchlauf", "capacity_mah": "Q"}, "cell": "A", "rig": "r"}
    assert site.edit(f"{path}/read", options).json()["problem"] is None
    site.edit(f"{path}/keep", {"as": "running"}).json()
    assert site.row("r", "A").estimate.capacity_ah == 1.99
    assert waiting(site) == []


def test_running_cells_get_the_engines_estimate_and_a_longer_export_adds_only_what_is_new(site, tmp_path):
    measurements = fading(range(1, 61), nominal_ah=2.0)
    assert site.keep(write_csv(tmp_path / "A.csv", measurements[:40]), "running")["cycles"] == 40
    assert site.keep(write_csv(tmp_path / "A.csv", measurements), "running")["cycles"] == 20
    (cell,) = site.get("/api/cells").json()
    assert cell.items() >= undisturbed(measurements)[-1].items()


def test_history_teaches_until_its_import_is_removed_and_again_once_restored(site, tmp_path):
    def basis():
        site.load(fading([next(cycles)], cell="new"))
        return site.row("local", "new").estimate.rul.basis

    cycles = iter(range(30, 40))
    site.load(fading(range(1, 30), cell="new", cell_type="t", nominal_ah=2.0))
    kept = site.keep(write_csv(tmp_path / "old.csv", fading(range(1, 140))), "history", cell_type="t", nominal_ah=2.0)
    assert (kept["source"], kept["tests"], site.tests()["A"]["state"], basis()) == ("old.csv", 1, "imported", "fleet")
    site.edit(f"/api/imports/{kept['id']}/remove").json()
    assert (site.get("/api/imports").json()[0]["removed"], basis()) == (True, "own_history")
    site.edit(f"/api/imports/{kept['id']}/restore").json()
    assert (site.tests()["A"]["state"], basis()) == ("imported", "fleet")


def test_a_refused_keep_leaves_the_file_waiting(site):
    path = f"/api/uploads/{site.upload('A.csv', TABLE).json()['id']}/keep"
    for body in (
        {},
        {"as": "live"},
        {"as": "history", "traits": {"nominal_ah": 0}},
        {"as": "history", "traits": {"x": 1}},
    ):
        assert site.edit(path, body).status == 400
    assert site.edit(path, {"as": "history"}).json()["cycles"] == 3


def test_a_name_is_only_ever_a_files_name(site):
    for name in ("../../store.db", "..\\..\\store.db", "/folder/store.db"):
        assert site.upload(name, TABLE).json()["name"] == "store.db"
    assert waiting(site) == ["store.db"] * 3
    assert {site.upload(name, TABLE).status for name in ("", "..", "a\0b", "长" * 100)} == {400}


def test_rubbish_is_refused_in_words_and_the_gateway_goes_on(site):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("xl/workbook.xml", "<broken")
    for name, content in {"empty.csv": b"", "noise.csv": bytes(range(256)) * 999, "x.xlsx": packed.getvalue()}.items():
        problem = site.upload(name, content).json()["problem"]
        assert problem
        assert "Traceback" not in problem
    site.load(fading([1]))


def test_uploads_past_a_limit_are_refused(site):
    connection = http.client.HTTPConnection(urlsplit(site.url).netloc, timeout=60)
    connection.request("POST", "/api/uploads?name=a", headers={**AS_EDITOR, "Content-Length": MAX_UPLOAD_BYTES + 1})
    assert connection.getresponse().status == 413
    connection.close()
    with patch("bms_prog.web.preview.MAX_CYCLES", 2):
        assert "2 cycles at most" in site.upload("A.csv", TABLE).json()["problem"]
    with patch("bms_prog.web.uploads.MAX_WAITING", 1):
        assert site.upload("B.csv", TABLE).status == 429


def test_an_upload_leaves_the_store_its_room(site):
    nearly_full = shutil.disk_usage(site.view.state)._replace(free=50 << 20)
    with patch("shutil.disk_usage", return_value=nearly_full):
        assert {site.upload("A.csv", content).status for content in (TABLE, TABLE * 50_000)} == {507}
    assert waiting(site) == []


def test_only_an_editors_body_reaches_the_disk(site):
    with patch("tempfile.TemporaryFile", side_effect=lambda **_: io.BytesIO()) as spooled:
        assert fetch(site.url, "/api/uploads?name=A.csv", "POST", b"x" * (4 << 20)).status == 403
        spooled.assert_not_called()
        assert site.edit("/page/unlock", b"x" * (4 << 20)).status == 200
        assert spooled.call_args.kwargs["dir"] == str(site.view.state)


def test_a_file_that_nobody_comes_back_for_is_dropped(site):
    with patch("bms_prog.web.uploads.WAITS_S", 0.5), serve(site.view, "127.0.0.1", 0, None, "", EDIT_TOKEN) as page:
        assert fetch(page.url, "/api/uploads?name=A.csv", "POST", TABLE, **AS_EDITOR).status == 201
        wait_until(lambda: waiting(site) == [])


def test_a_sheet_is_put_in_force_and_a_broken_one_names_its_row(site):
    assert site.get("/api/sheet").json() is None
    site.load(fading([1, 2], cell="CH1"))
    site.edit("/api/sheet?name=cells.csv", b"cell,cell_type\nCH*,nca\n", "PUT").json()
    broken = site.edit("/api/sheet?name=worse.csv", b"cell,nominal_ah\nCH1,2\nCH2,plenty\n", "PUT")
    assert (broken.status, "row 3" in broken.text) == (400, True)
    sheet = site.get("/api/sheet").json()
    assert (sheet["name"], sheet["rows"][0]["cell_type"]) == ("cells.csv", "nca")
    wait_until(lambda: site.tests()["CH1"]["cell_type"] == "nca")
    assert waiting(site) == []
    assert site.upload("CH2.csv", TABLE).json()["cells"][0]["listed"] == {"cell_type": "nca"}
