"""A connection to mosquitto over time."""

import contextlib
import select
import signal

import pytest
from paho.mqtt.packettypes import PacketTypes

from bms_prog.broker import connection as connections
from firmware_bridge.mqtt.settings import BrokerSettings
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_until


@contextlib.contextmanager
def connected(broker, is_v5):
    connection = connections.Connection(BrokerSettings(broker.url), "test", ("will", b"gone"), is_v5)
    with connection.socket:
        yield connection


def converse(connection):
    """Gives the kinds of packet that came."""
    connection.keep_alive(is_reading=True)
    connection.flush()
    select.select([connection.socket], [], [], 0.01)
    return [first_byte >> 4 for first_byte, _ in connection.read()]


@pytest.mark.parametrize("is_v5", [True, False])
def test_an_idle_connection_is_kept_alive_and_a_silent_broker_is_given_up(tmp_path, monkeypatch, is_v5):
    monkeypatch.setattr(connections, "_KEEPALIVE_S", 1)
    with Mosquitto(tmp_path) as broker, connected(broker, is_v5) as connection:
        for _ in range(2):
            wait_until(lambda: PacketTypes.PINGRESP in converse(connection))
        broker.process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(TimeoutError, match="does not answer"):
                wait_until(lambda: converse(connection) is None)
        finally:
            broker.process.send_signal(signal.SIGCONT)


def test_message_ids_start_again_without_reaching_0(tmp_path):
    with Mosquitto(tmp_path) as broker, connected(broker, is_v5=True) as connection:
        ids = [connection.publish("t", b"", retain=False) for _ in range(70_000)]
    assert (min(ids), max(ids)) == (3, 65535)


def test_a_long_subscription_goes_out_whole_before_our_messages(tmp_path):
    with Mosquitto(tmp_path) as broker, connected(broker, is_v5=True) as connection:
        connection.subscribe([f"{number}/{'x' * 60_000}" for number in range(100)], obsolete=["old"])
        connection.publish("t", b"", retain=False)
        kinds = []
        wait_until(lambda: kinds.extend(converse(connection)) or len(kinds) == 3)
    assert kinds == [PacketTypes.UNSUBACK, PacketTypes.SUBACK, PacketTypes.PUBACK]
