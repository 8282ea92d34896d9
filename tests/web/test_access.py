import base64
import logging
import os
import pty
import re
import subprocess
from urllib.parse import urlsplit

import pytest

from bms_prog.web.access import Access, check_address
from bms_prog.web.app import Application
from bms_prog.web.server import serve
from bms_prog.web.tokens import EDIT_TOKEN_VARIABLE, given_edit_token, kept_edit_token
from firmware_bridge.contract.records import InputError
from tests.support.gateway import PROGRAM, GatewayProcess, fading
from tests.support.waiting import wait_until
from tests.support.web import AS_EDITOR, EDIT_TOKEN, fetch

TOKEN = "s3cret: länge"
ROUTES = ["/", "/page/main.js", "/page/rack", "/api/cells", "/metrics", "/healthz"]


def basic(credentials):
    return "Basic " + base64.b64encode(credentials.encode()).decode()


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "localhost.example"])
def test_an_address_beyond_loopback_needs_a_token(host):
    with pytest.raises(InputError, match="needs a token: set BMS_PROG_TOKEN"):
        check_address(host, None)
    check_address(host, TOKEN)


def test_without_a_token_only_loopback_names_are_answered(site):
    for host in ("localhost:8080", "127.0.0.1", "[::1]:80", "LOCALHOST"):
        assert site.get("/api/cells", Host=host).status == 200
    for host in ("lab.example", "127.0.0.1.example:8080", "[", ""):
        assert site.get("/api/cells", Host=host).status == 403


def test_a_token_guards_every_route_and_is_never_logged(site, caplog):
    caplog.set_level(logging.DEBUG)
    wrong = ["", "Bearer", "Bearer s3cret", "Basic ???", "Basic é", basic(TOKEN), basic("user:"), f"Other {TOKEN}"]
    with serve(site.view, "127.0.0.1", 0, TOKEN) as page:
        for route in ROUTES:
            assert fetch(page.url, route).headers["WWW-Authenticate"].startswith("Basic")
            assert {fetch(page.url, route, Authorization=header.encode()).status for header in wrong} == {401}
            for header in (f"Bearer {TOKEN}", basic(f"anyone:{TOKEN}")):
                assert fetch(page.url, route, Authorization=header.encode(), Host="lab.example").status == 200
    assert "s3cret" not in caplog.text + page.url


def test_a_taken_port_is_an_error_and_stopping_frees_it(site):
    with serve(site.view, "127.0.0.1", 0, None) as page:
        port = urlsplit(page.url).port
        with pytest.raises(OSError, match="in use"), serve(site.view, "127.0.0.1", port, None):
            pass
    with serve(site.view, "127.0.0.1", port, None):
        wait_until(lambda: fetch(page.url, "/healthz").status == 200)


def test_the_page_may_run_only_its_own_scripts(site):
    policy = site.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy


def test_no_route_that_changes_anything_answers_without_the_edit_token(site):
    routes = [route for route in Application(site.view, Access(None, None), None, "").routes if route.is_edit]
    assert len(routes) > 5
    for route in routes:
        path = re.sub(r"<\w+>", "set", route.path.replace("<number>", "1"))
        assert fetch(site.url, path, route.method, b"{}").status == 403


def test_a_viewer_cannot_edit_and_an_editor_can_view(site):
    def status(authorization, path="/page/unlock", method="POST"):
        return fetch(page.url, path, method, Authorization=authorization.encode()).status

    with serve(site.view, "127.0.0.1", 0, TOKEN, edit_token=EDIT_TOKEN) as page:
        assert status(f"Bearer {TOKEN}") == 403
        # A browser adds a password to any site's request, so that must never do.
        assert status(basic(f"anyone:{EDIT_TOKEN}")) == 403
        assert status(f"Bearer {EDIT_TOKEN}") == 200
        assert status(f"Bearer {EDIT_TOKEN}", "/api/cells", "GET") == 200
    with serve(site.view, "127.0.0.1", 0, None) as page:
        assert {status(header) for header in ("Bearer ", "Bearer None")} == {403}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Host": "localhost:80", "Origin": "http://localhost:80"}, 200),
        ({"Sec-Fetch-Site": "same-origin", "Origin": "https://behind-a-proxy.example"}, 200),
    ],
)
def test_another_site_is_refused_even_with_the_token(site, headers, status):
    assert fetch(site.url, "/page/unlock", "POST", **AS_EDITOR, **headers).status == status


def test_a_page_of_another_site_cannot_edit_through_an_unlocked_browser(site, browser):
    forge = """async (url) => {
        await fetch(url, { method: "POST", mode: "no-cors", credentials: "include", body: "{}" }).catch(() => {});
        const headers = { Authorization: "Bearer " + localStorage.getItem("edit-token") };
        return fetch(url, { method: "POST", headers }).then(() => "answered", () => "blocked");
    }"""
    site.load(fading([1, 2]))
    with browser.new_page() as page:
        page.goto(site.edit_url)
        page.get_by_role("button", name="Lock", exact=True).wait_for()
        other = site.url.replace("127.0.0.1", "localhost") + "other"
        page.route(other, lambda route: route.fulfill(content_type="text/html", body="Another site"))
        page.goto(other)
        assert page.evaluate(forge, f"{site.url}api/cells/local/A/retire") == "blocked"
    assert site.tests()["A"]["state"] == "live"


def test_the_edit_token_is_given_or_made_once_for_its_owner_alone(tmp_path, monkeypatch):
    token, path = kept_edit_token(tmp_path)
    assert len(token) >= 32
    assert kept_edit_token(tmp_path)[0] == token == given_edit_token(str(path), None)
    assert path.stat().st_mode & 0o077 == 0
    monkeypatch.setenv(EDIT_TOKEN_VARIABLE, TOKEN)
    assert given_edit_token(None, "other") == TOKEN
    with pytest.raises(InputError, match="every viewer could edit"):
        given_edit_token(None, TOKEN)
    path.write_text("\n")
    with pytest.raises(InputError, match="is empty"):
        kept_edit_token(tmp_path)


def test_a_gateway_whose_token_file_is_spoilt_still_runs(tmp_path, broker):
    (tmp_path / "state" / "edit-token").mkdir(parents=True)
    with GatewayProcess(tmp_path / "state", "--broker", broker.url, "--http", "127.0.0.1:0") as gateway:
        url = gateway.wait_for_log(r"Page: +(\S+)")[1]
        assert "cannot be unlocked" in gateway.log
        assert fetch(url, "/page/unlock", "POST", Authorization="Bearer ").status == 403


def test_the_link_that_unlocks_goes_to_a_terminal_and_never_to_a_log(tmp_path, broker):
    arguments = ["--broker", broker.url, "--http", "127.0.0.1:0"]
    with GatewayProcess(tmp_path / "state", *arguments) as gateway:
        gateway.wait_for_log("Edit: .*edit-token")
        token = (tmp_path / "state" / "edit-token").read_text().strip()
        assert token not in gateway.log
    ours, its = pty.openpty()
    command = [*PROGRAM, "run", "--state", tmp_path / "state", *arguments]
    with os.fdopen(ours) as terminal, subprocess.Popen(command, stderr=its) as process:
        os.close(its)
        try:
            link = next(line for line in terminal if "Edit:" in line).split()[-1]
            assert link.endswith(f"/#edit={token}")
            assert fetch(link, "/page/unlock", "POST", Authorization=f"Bearer {token}").status == 200
        finally:
            process.kill()
