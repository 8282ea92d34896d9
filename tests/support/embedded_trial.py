"""A trial on the gateway's own broker. The serial rig goes through `bms-bridge`, and MQTT through plain paho."""

import time

from bms_prog.store.reading import read_measurements
from firmware_bridge.mqtt.settings import BrokerSettings, make_client
from tests.support.bridge import BridgeProcess
from tests.support.gateway import GatewayProcess
from tests.support.mosquitto import Collector
from tests.support.trial import PATIENCE_S, Trial
from tests.support.waiting import free_port, wait_until


class EmbeddedTrial(Trial):
    """A subscriber misses what passes while it reconnects, so only the retained estimates are judged."""

    def _set_up(self, stack):
        port = free_port()
        self.settings = BrokerSettings(f"mqtt://127.0.0.1:{port}")
        self.gateway = GatewayProcess(self.state, "--embedded-port", port, "--id", "trial#1")
        self.bridge = BridgeProcess(self.folder, "--broker", self.settings.url, "--serial", self.rig.port)
        stack.enter_context(self.bridge)
        self.published = self.answered = 0
        self._paho = make_client(self.settings, "cycler")
        self._paho.reconnect_delay_set(0.05, 0.05)
        self._paho.on_publish = self._count_answer
        self._paho.connect_async(*self.settings.address)
        self._paho.loop_start()
        stack.callback(self._paho.loop_stop)
        stack.callback(self._paho.disconnect)

    def restart_others(self):
        self.bridge.kill()
        self.bridge.start()

    def wait_for_estimates(self):
        expected = self.undisturbed()
        self.wait_for_serial()
        wait_until(lambda: self.answered == self.published, PATIENCE_S, "the acknowledgements")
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

    def _send(self, topic, payload):
        """It asks for no receipt. paho repeats what is not acknowledged, and nothing else."""
        self._paho.publish(topic, payload, qos=1)
        self.published += 1

    def _count_answer(self, *_):
        self.answered += 1


def _latest(subscriber):
    return set({message.topic: message.payload for message in list(subscriber.messages)}.values())
