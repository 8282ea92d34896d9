"""A trial on the gateway's own broker. The serial rig goes through `bms-bridge`, and MQTT through plain paho."""

import contextlib
import threading
import time
from collections import deque

from firmware_bridge.mqtt.settings import BrokerSettings, make_client
from tests.support.bridge import BridgeProcess
from tests.support.gateway import GatewayProcess
from tests.support.mosquitto import Collector
from tests.support.stored import read_measurements
from tests.support.trial import PATIENCE_S, Trial
from tests.support.waiting import free_port, wait_until


class PlainCycler:
    """It asks for no receipt: paho repeats what is not acknowledged, and nothing else.

    It hands paho messages only while connected, since one that is published during the handshake overtakes the repeats.
    """

    def __init__(self, settings):
        self.published = self.answered = 0
        self._waiting, self._stop = deque(), threading.Event()
        self._paho = make_client(settings, "cycler")
        self._paho.on_publish = self._count_answer
        self._paho.connect_async(*settings.address)
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def publish(self, topic, payload):
        """Returns at once."""
        self._waiting.append((topic, payload))
        self.published += 1

    def _run(self):
        while not self._stop.wait(0.05):
            with contextlib.suppress(OSError):
                self._paho.reconnect()
                while not (self._stop.is_set() or self._paho.loop(0.01)):
                    while self._waiting and self._paho.is_connected():
                        self._paho.publish(*self._waiting.popleft(), qos=1)

    def _count_answer(self, *_):
        self.answered += 1


class EmbeddedTrial(Trial):
    """A subscriber misses what passes while it reconnects, so only the retained estimates are judged."""

    def _set_up(self, stack):
        port = free_port()
        self.settings = BrokerSettings(f"mqtt://127.0.0.1:{port}")
        self.gateway = GatewayProcess(self.state, "--embedded-port", port, "--id", "trial#1")
        self.bridge = BridgeProcess(self.folder, "--broker", self.settings.url, "--serial", self.rig.port)
        stack.enter_context(self.bridge)
        self.cycler = stack.enter_context(PlainCycler(self.settings))

    def restart_others(self):
        self.bridge.kill()
        self.bridge.start()

    def wait_for_estimates(self):
        expected = self.undisturbed()
        self.wait_for_serial()
        wait_until(lambda: self.cycler.answered == self.cycler.published, PATIENCE_S, "the acknowledgements")
        count, deadline = sum(1 for _ in read_measurements(expected.state)), time.monotonic() + PATIENCE_S
        while sum(1 for _ in read_measurements(self.state)) < count and time.monotonic() < deadline:
            time.sleep(0.5)
        return expected

    def judge(self):
        expected = self.wait_for_estimates()
        with Collector(self.settings, ["bms/+/+/rul"]) as newcomer:
            wait_until(lambda: _latest(newcomer) == expected.latest, PATIENCE_S, "the latest estimates")
        assert "Traceback" not in self.bridge.log
        self._stop_and_compare_stores(expected)


def _latest(subscriber):
    return set({message.topic: message.payload for message in list(subscriber.messages)}.values())
