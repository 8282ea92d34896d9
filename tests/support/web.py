"""A real gateway with its page, a plain HTTP client, and Chromium."""

import base64
import contextlib
import http.client
import json
import shutil
import time
from dataclasses import dataclass
from unittest.mock import patch
from urllib.parse import quote, urlsplit

import pytest
from msgspec.structs import replace
from playwright.sync_api import sync_playwright

from bms_prog.broker.senders import send_to_broker
from bms_prog.web.server import serve
from firmware_bridge.mqtt.settings import BrokerSettings
from tests.support.gateway import HOUR_S, fading, online
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_until

EDIT_TOKEN = "let me edit: größe/#"
AS_EDITOR = {"Authorization": f"Bearer {EDIT_TOKEN}".encode()}

_OFFLINE_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
_TRANSFER = """(files) => {
  const transfer = new DataTransfer();
  const bytesOf = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  for (const [name, text] of files) transfer.items.add(new File([bytesOf(text)], name));
  return transfer;
}"""


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    text: str

    def json(self):
        assert self.status in (200, 201), self.text
        return json.loads(self.text)


def fetch(url, path, method="GET", body=None, **headers):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=120)) as connection:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read().decode())


class Site:
    def __init__(self, broker, gateway, page):
        self.broker, self.gateway, self.view = broker, gateway, gateway.view
        self.url, self.edit_url = page.url, page.edit_url

    def get(self, path, **options):
        return fetch(self.url, path, **options)

    def edit(self, path, body=None, method="POST"):
        """Bytes are sent as they are, and anything else as JSON."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        return fetch(self.url, path, method, data, **AS_EDITOR)

    def upload(self, name, content):
        return self.edit(f"/api/uploads?name={quote(name, safe='')}", content)

    def keep(self, path, kept_as, **traits):
        preview = self.upload(path.name, path.read_bytes()).json()
        return self.edit(f"/api/uploads/{preview['id']}/keep", {"as": kept_as, "traits": traits}).json()

    def tests(self):
        """By name."""
        return {test["cell"]: test for test in self.get("/api/tests").json()}

    def send(self, measurements):
        send_to_broker(measurements, BrokerSettings(self.broker.url), "bms")

    def load(self, measurements):
        """Send cycles through the broker, and wait until the gateway shows the last of them."""
        self.send(measurements)
        last = measurements[-1]
        wait_until(lambda: (row := self.row(last.rig, last.cell)) and row.estimate.cycle == last.cycle)

    def publish(self, topic, payload):
        with self.broker.client() as client:
            client.publish(topic, payload)

    def row(self, rig, cell):
        return next((row for row in self.view.cells() if (row.estimate.rig, row.estimate.cell) == (rig, cell)), None)


@contextlib.contextmanager
def running_site(folder, **keys):
    with (
        Mosquitto(folder / "broker") as broker,
        online(folder / "state", broker, **keys) as gateway,
        serve(gateway.view, "127.0.0.1", 0, None, edit_token=EDIT_TOKEN) as page,
    ):
        yield Site(broker, gateway, page)


def lately(cycles, **fields):
    """A cell that has cycled hourly until about now."""
    return fading(cycles, start_time=time.time() - HOUR_S * max(cycles), **{"nominal_ah": 2.0, **fields})


def staged(site, *rows):
    """Have the gateway show rows that would take hours, or a particular forecast, to come about."""
    return patch.object(site.view, "cells", return_value=list(rows))


def changed(row, estimate, **fields):
    return replace(row, estimate=replace(row.estimate, **estimate), **fields)


def drop(page, paths, target="body"):
    """Drops files on the page, as from a file manager."""
    files = [[path.name, base64.b64encode(path.read_bytes()).decode()] for path in paths]
    page.dispatch_event(target, "drop", {"dataTransfer": page.evaluate_handle(_TRANSFER, files)})


def overflow(page):
    """How far the page reaches past the right edge of its window."""
    return page.evaluate("document.documentElement.scrollWidth - innerWidth")


@contextlib.contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFFLINE_FLAGS)
