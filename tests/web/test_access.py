import base64
import logging
from urllib.parse import urlsplit

import pytest

from bms_prog.web.access import check_address
from bms_prog.web.server import serve
from firmware_bridge.contract.records import InputError
from tests.support.waiting import wait_until
from tests.support.web import fetch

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
