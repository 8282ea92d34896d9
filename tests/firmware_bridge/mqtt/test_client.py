"""The client against mosquitto."""

import contextlib
import signal

import pytest

from firmware_bridge.mqtt import connection as connections
from firmware_bridge.mqtt.client import Client
from firmware_bridge.mqtt.connection import Identity
from firmware_bridge.mqtt.settings import BrokerSettings
from tests.support.mosquitto import Mosquitto
from tests.support.relay import Relay
from tests.support.waiting import free_port, wait_until


@contextlib.contextmanager
def client_of(url):
    identity = Identity("test", will=("will", b"gone"))
    with contextlib.closing(Client(BrokerSettings(url), identity, lambda _: None, lambda: None)) as client:
        yield client


def converse(client, condition):
    def turn():
        client.maintain()
        client.read()
        client.flush()
        return condition()

    return wait_until(turn)


@contextlib.contextmanager
def paused(broker):
    broker.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        broker.process.send_signal(signal.SIGCONT)


def test_a_silent_broker_is_given_up_and_not_taken_for_an_old_one(broker, monkeypatch):
    monkeypatch.setattr(connections, "_KEEPALIVE_S", 1)
    monkeypatch.setattr(connections, "_HANDSHAKE_S", 1)
    with Relay(broker) as relay, client_of(relay.url) as client:
        converse(client, lambda: client.connection)
        with paused(broker):
            converse(client, lambda: client.connection is None)
            assert "does not answer" in client.trouble
            failures = client.failures
            converse(client, lambda: client.failures > failures)
        assert converse(client, lambda: client.connection).is_v5


def test_a_broker_without_mqtt_5_is_served(broker):
    with Relay(broker, knows_v5=False) as relay, client_of(relay.url) as client:
        connection = converse(client, lambda: client.connection)
        connection.subscribe("t")
        connection.publish("t", b"hello")
        converse(client, lambda: client.inbox)
        assert (connection.is_v5, client.take().payload) == (False, b"hello")


@pytest.mark.parametrize(
    "limit", ["max_inflight_messages 10", "max_qos 0", "retain_available false", "max_keepalive 10"]
)
def test_a_limit_that_the_broker_announces_is_obeyed(tmp_path, limit):
    with Mosquitto(tmp_path, limit) as broker, broker.client("t") as listener, client_of(broker.url) as client:
        connection, answers = converse(client, lambda: client.connection), []
        assert connection.room == (10 if "inflight" in limit else 20)
        for number in range(300):
            connection.publish("t", b"%d" % number, retain=True, on_answer=answers.append)
        converse(client, lambda: len(answers) == 300)
        assert client.failures == 0
        wait_until(lambda: [int(message.payload) for message in listener.messages] == list(range(300)))


def test_a_packet_above_the_announced_size_is_not_sent(tmp_path):
    with Mosquitto(tmp_path, "max_packet_size 200") as broker, client_of(broker.url) as client:
        connection, outcomes = converse(client, lambda: client.connection), {}
        for size in (189, 190):
            connection.publish("t", bytes(size), on_answer=lambda answer, size=size: outcomes.update({size: answer}))
        converse(client, lambda: len(outcomes) == 2)
        assert (outcomes[189].outcome, outcomes[190].outcome, client.failures) == ("unheard", "too_large", 0)


def test_it_goes_on_to_the_next_address(broker):
    with Relay(broker) as first, client_of(f"127.0.0.1:{free_port()}, {first.url},{broker.url}") as client:
        assert converse(client, lambda: client.connection).url == first.url
        first.cut()
        converse(client, lambda: client.connection and client.url == broker.url)
