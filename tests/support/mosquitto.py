"""A real mosquitto on a free loopback port, and a client that collects what it is sent."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
import uuid
from pathlib import Path

import pytest

from firmware_bridge.mqtt.settings import BrokerSettings, make_client
from tests.support.waiting import free_port, wait_until

BASE_CONFIG = ("allow_anonymous true", "set_tcp_nodelay true", "max_queued_messages 0")


class Mosquitto:
    """`config` lines follow the listener and `base`. With `persistence`, sessions outlive an orderly restart."""

    def __init__(self, folder, *config, base=BASE_CONFIG, persistence=False):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log_file = self.folder / "mosquitto.log"
        self.process = None
        # Run as root, mosquitto would switch to a user that cannot read the test's folder.
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", *base, *config]
        if persistence:
            lines += ["persistence true", f"persistence_location {self.folder}/"]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        program = shutil.which("mosquitto", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]))
        if program is None:
            pytest.skip("mosquitto is not installed")
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen([program, "-c", self.folder / "mosquitto.conf"], stdout=log, stderr=log)
        wait_until(self._accepts_connections, what="mosquitto to listen")

    def stop(self, kill=False):
        if self.process is not None:
            self.process.kill() if kill else self.process.terminate()
            self.process.wait()
            self.process = None

    def restart(self, kill=False):
        self.stop(kill)
        self.start()

    def client(self, *topics, lasting=False, **settings):
        """A connected client that has subscribed to `topics`. Use it in a `with` block."""
        return Collector(BrokerSettings(**{"url": self.url, **settings}), topics, lasting)

    def _accepts_connections(self):
        assert self.process.poll() is None, f"mosquitto stopped:\n{self.log_file.read_text()}"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Collector:
    """Keeps every message, and subscribes again after a reconnection. A `lasting` session misses none meanwhile."""

    def __init__(self, settings, topics, lasting=False):
        self.messages = []
        self._topics = topics
        self._ready = threading.Event()
        self._client = make_client(settings, f"test-{uuid.uuid4().hex[:12]}", clean_session=not lasting)
        self._client.on_connect = self._subscribe
        self._client.on_subscribe = lambda *_: self._ready.set()
        self._client.on_message = lambda _client, _userdata, message: self.messages.append(message)
        self._client.connect(*settings.address)
        self._client.loop_start()
        assert self._ready.wait(60), "the broker did not accept the test's client"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        """Send bytes, text, or anything else as JSON, and wait for the broker's acknowledgement."""
        payload = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(60)

    def payloads(self, leaf):
        """The JSON messages received so far on topics that end in `leaf`."""
        return [json.loads(m.payload) for m in list(self.messages) if m.topic.endswith(f"/{leaf}") and m.payload]

    def wait_for(self, leaf, count=1, timeout_s=60):
        wait_until(lambda: len(self.payloads(leaf)) >= count, timeout_s, f"{count} messages on {leaf}")
        return self.payloads(leaf)

    def _subscribe(self, client, _userdata, _flags, reason, _properties):
        if reason.is_failure:
            return
        if self._topics:
            client.subscribe([(topic, 1) for topic in self._topics])
        else:
            self._ready.set()
