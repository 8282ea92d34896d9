"""A real gateway with its page, a plain HTTP client, and Chromium."""

import contextlib
import http.client
import json
import shutil
from dataclasses import dataclass
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from bms_prog.broker.senders import send_to_broker
from bms_prog.web.server import serve
from firmware_bridge.mqtt.settings import BrokerSettings
from tests.support.gateway import online
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_until

_OFFLINE_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    text: str

    def json(self):
        assert self.status == 200, self.text
        return json.loads(self.text)


def fetch(url, path, method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read().decode())


class Site:
    def __init__(self, broker, gateway, url):
        self.broker, self.gateway, self.view, self.url = broker, gateway, gateway.view, url

    def get(self, path, **options):
        return fetch(self.url, path, **options)

    def load(self, measurements):
        """Send cycles through the broker, and wait until the gateway shows the last of them."""
        send_to_broker(measurements, BrokerSettings(self.broker.url), "bms")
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
        serve(gateway.view, "127.0.0.1", 0, None) as page,
    ):
        yield Site(broker, gateway, page.url)


@contextlib.contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFFLINE_FLAGS)
