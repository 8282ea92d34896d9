"""A cycler and a subscriber on one thread, which load the gateway and the echo alike."""

import contextlib
import select
import statistics
import time

from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.topics import cell_topic
from firmware_bridge.mqtt.settings import BrokerSettings, make_client

PAUSE_S = 0.005

_WINDOW = 1000
_PATIENCE_S = 120


def messages(measurements):
    return ((cell_topic("bms", m.rig, m.cell, "cycle"), encode(m)) for m in measurements)


class Driver:
    def __init__(self, broker):
        self.sent = self.answered = 0
        self._cycler, self._viewer = (_connect(broker, account) for account in ("cycler", "viewer"))
        self._viewer.on_message = self._count
        subscribed = []
        self._viewer.on_subscribe = lambda *_: subscribed.append(True)
        self._viewer.subscribe("bms/+/+/rul", qos=1)
        self._converse(lambda: subscribed)

    def close(self):
        self._cycler.disconnect()
        self._viewer.disconnect()

    def flood(self, stream):
        """Keep a thousand messages unanswered. Gives the answers per second."""
        began, before = time.perf_counter(), self.answered
        for message in stream:
            self._converse(lambda: self.sent - self.answered < _WINDOW)
            self._send(message)
        self._converse(lambda: self.answered >= self.sent)
        return (self.answered - before) / (time.perf_counter() - began)

    def round_trip_ms(self, stream, pause_s=PAUSE_S):
        """The median, with one message at a time."""
        times_ms = []
        for message in stream:
            began = time.perf_counter()
            self._send(message)
            self._converse(lambda: self.answered >= self.sent)
            times_ms.append(1000 * (time.perf_counter() - began))
            time.sleep(pause_s)
        return statistics.median(times_ms)

    def _send(self, message):
        self._cycler.publish(*message, qos=1)
        self.sent += 1

    def _count(self, _client, _data, message):
        self.answered += not message.retain

    def _converse(self, is_over):
        while not is_over():
            clients = {client.socket(): client for client in (self._cycler, self._viewer)}
            writers = [connection for connection, client in clients.items() if client.want_write()]
            readable, writable, _ = select.select(clients, writers, [], _PATIENCE_S)
            assert readable or writable, f"{self.sent - self.answered} messages got no answer"
            for connection in writable:
                clients[connection].loop_write()
            for connection in readable:
                clients[connection].loop_read()


def _connect(broker, account):
    settings = BrokerSettings(**broker.access(account))
    client = make_client(settings, f"benchmark-{account}")
    client.max_inflight_messages = 0
    client.connect(*settings.address, keepalive=0)
    return client


def driving(broker):
    return contextlib.closing(Driver(broker))
