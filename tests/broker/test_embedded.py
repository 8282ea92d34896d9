"""The embedded broker by itself. paho and mosquitto's own clients are the independent side."""

import asyncio
import contextlib
import socket
import subprocess

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5, MQTTv31, MQTTv311
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from bms_prog.broker.embedded import conversation, server
from bms_prog.broker.embedded.server import EmbeddedBroker
from tests.support.waiting import wait_until


class Peer:
    def __init__(self, broker, name, protocol, username=None, will=None, manual_ack=False, **session):
        self.messages, self.welcomes, self.granted = [], [], []
        clean = {} if protocol == MQTTv5 else {"clean_session": session.pop("clean_session", True)}
        self.paho = Client(CallbackAPIVersion.VERSION2, name, protocol=protocol, manual_ack=manual_ack, **clean)
        self.paho.on_message = lambda _client, _data, message: self.messages.append(message)
        self.paho.on_connect = lambda _client, _data, flags, *_: self.welcomes.append(flags.session_present)
        self.paho.on_subscribe = lambda _client, _data, _id, codes, _properties: self.granted.extend(codes)
        self.paho.username = username
        if will:
            self.paho.will_set(*will)
        self.paho.connect(*broker.settings.address, **session)
        self.paho.loop_start()

    def subscribe(self, *arguments, **options):
        before = len(self.granted)
        self.paho.subscribe(*arguments, **options)
        return wait_until(lambda: self.granted[before:])[0].value

    def publish(self, topic, payload="x", qos=1, **options):
        sent = self.paho.publish(topic, payload, qos, **options)
        wait_until(sent.is_published)

    def heard(self, count):
        wait_until(lambda: len(self.messages) >= count)
        return [(message.topic, message.payload) for message in self.messages]

    def sync(self):
        """Returns once the broker has dealt with all that we sent, and we with all that it had for us."""
        self.subscribe("nothing")
        self.subscribe("nothing")

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


@pytest.fixture
def broker():
    with contextlib.closing(EmbeddedBroker(0)) as running:
        yield running


@pytest.fixture
def connect(broker):
    with contextlib.ExitStack() as stack:

        def connected(name="", protocol=MQTTv5, **options):
            return stack.enter_context(contextlib.closing(Peer(broker, name, protocol, **options)))

        yield connected


def start_gateway(broker, connect):
    gateway = connect("gateway", username=broker.settings.username, manual_ack=True)
    gateway.subscribe("in/#", 1)
    gateway.publish("hello")
    return gateway


@pytest.fixture
def gateway(broker, connect):
    return start_gateway(broker, connect)


def test_nobody_is_let_in_before_the_gateway_listens(broker, connect):
    early = connect()
    early.paho.publish("in/1", "early", 1)
    gateway = connect("gateway", username=broker.settings.username)
    gateway.subscribe("in/#", 1)
    assert not early.welcomes
    gateway.publish("hello")
    assert gateway.heard(1) == [("in/1", b"early")]


@pytest.mark.parametrize(("protocol", "qos"), [(MQTTv31, 1), (MQTTv311, 1), (MQTTv311, 2), (MQTTv5, 1), (MQTTv5, 2)])
def test_a_sender_is_acknowledged_only_after_the_gateway_and_in_order(gateway, connect, protocol, qos):
    sender = connect("sender", protocol)
    sender.sync()
    sent = [sender.paho.publish(topic, "x", qos) for topic in ("in/1", "other")]
    gateway.heard(1)
    sender.sync()
    assert not any(message.is_published() for message in sent)
    gateway.paho.ack(gateway.messages[0].mid, 1)
    wait_until(lambda: all(message.is_published() for message in sent))


def test_once_shut_it_takes_nothing_for_the_gateway(broker, gateway, connect):
    sender = connect()
    sender.sync()
    broker.shut()
    sent = sender.paho.publish("in/1", "x", 1)
    sender.sync()
    assert not (sent.is_published() or broker.has_input)


def test_a_flood_waits_with_its_sender(gateway, connect, monkeypatch):
    monkeypatch.setattr(conversation, "_MAX_GATEWAY_BYTES", 2500)
    sender = connect()
    sender.sync()
    for _ in range(10):
        sender.paho.publish("in/1", bytes(1000), 1)
    gateway.heard(2)
    gateway.sync()
    assert len(gateway.messages) == 2
    for number in range(10):
        gateway.heard(number + 1)
        gateway.paho.ack(gateway.messages[number].mid, 1)


@pytest.mark.parametrize(("version", "qos"), [("mqttv311", "0"), ("mqttv311", "1"), ("mqttv5", "2")])
def test_a_late_subscriber_gets_every_retained_message(broker, gateway, version, qos):
    for number in range(2999):
        gateway.paho.publish(f"温度/{number}", "x", 1, retain=True)
    gateway.publish("温度/0", "", retain=True)
    program = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.settings.address[1]), "-V", version, "-q", qos]
    heard = subprocess.run([*program, "-t", "+/+", "-F", "%r %t", "-C", "2998", "-W", "60"], capture_output=True)
    assert heard.stdout.decode().splitlines() == [f"1 温度/{number}" for number in range(1, 2999)]


def test_what_mqtt_5_adds_is_passed_on_and_kept_from_older_clients(gateway, connect):
    new, old = connect(), connect("old", MQTTv311)
    marked, described = Properties(PacketTypes.SUBSCRIBE), Properties(PacketTypes.PUBLISH)
    marked.SubscriptionIdentifier, described.ContentType = 300, "text/plain"
    new.subscribe("t/#", options=SubscribeOptions(1, noLocal=True, retainAsPublished=True), properties=marked)
    old.subscribe("t/+", 1)
    new.publish("t/own")
    gateway.publish("t/other", retain=True, properties=described)
    assert old.heard(2) == [("t/own", b"x"), ("t/other", b"x")] and not old.messages[1].retain
    assert new.heard(1) == [("t/other", b"x")] and new.messages[0].retain
    properties = new.messages[0].properties
    assert (properties.SubscriptionIdentifier, properties.ContentType) == ([300], "text/plain")


def test_a_lasting_session_gets_what_it_missed_or_left_unacknowledged(gateway, connect):
    first = connect("viewer", MQTTv311, clean_session=False, manual_ack=True)
    first.subscribe("t", 1)
    gateway.publish("t", "unacknowledged")
    first.heard(1)
    first.close()
    gateway.publish("t", "missed")
    again = connect("viewer", MQTTv311, clean_session=False)
    assert again.heard(2) == [("t", b"unacknowledged"), ("t", b"missed")] and again.welcomes == [True]
    again.paho.unsubscribe("t")
    again.sync()
    gateway.publish("t", "unwanted")
    again.sync()
    assert len(again.messages) == 2


def test_a_will_is_published_unless_its_client_says_goodbye(gateway, connect):
    watcher, polite, lost = connect(), connect(will=("will", "polite")), connect(will=("will", "lost"))
    watcher.subscribe("will")
    polite.sync()
    polite.close()
    lost.sync()
    lost.paho.socket().shutdown(socket.SHUT_RDWR)
    assert watcher.heard(1) == [("will", b"lost")]


def test_a_client_with_the_gateways_id_does_not_take_its_place(gateway, connect):
    connect("gateway").paho.publish("in/1", "x", 1)
    assert gateway.heard(1) == [("in/1", b"x")] and len(gateway.welcomes) == 1


CONNECT = b"\x10\x0d\x00\x04MQTT\x05\x02\x00\x00\x00\x00\x00"


@pytest.mark.parametrize(
    "nonsense",
    [
        b"GET / HTTP/1.1\r\n\r\n" * 10,
        b"\x10\xff\xff\xff\xff\xff",
        CONNECT + b"\x30\xff\xff\xff\x7f",
        CONNECT + b"\x30\x04\x00\x01#\x00",
        CONNECT + b"\x30\x04\x00\x01\xff\x00",
        CONNECT + b"\x30\x06\x00\x01t\x02\x7f\x00",
        CONNECT + b"\x32\x03\x00\x01t",
    ],
    ids=["http", "length", "too large", "wildcard", "not text", "property", "cut short"],
)
def test_nonsense_costs_its_sender_the_connection_and_nobody_else_anything(broker, gateway, caplog, nonsense):
    with socket.create_connection(broker.settings.address, timeout=60) as stranger:
        stranger.sendall(nonsense)
        while stranger.recv(100):
            pass
    assert "hung up on a client" in caplog.text and "Traceback" not in caplog.text
    gateway.publish("still/there")


def test_a_shared_subscription_is_refused(gateway):
    assert gateway.subscribe("$share/group/t") == 0x80


def test_it_is_revived_when_it_stops_serving(broker, connect, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(asyncio, "sleep", None)
        wait_until(lambda: "The embedded broker failed" in caplog.text)
    wait_until(lambda: broker.revive() or "starts again" in caplog.text)
    gateway = start_gateway(broker, connect)
    connect().paho.publish("in/1", "x", 1)
    assert gateway.heard(1) == [("in/1", b"x")]


def test_it_says_when_it_leaves_its_usual_port(monkeypatch, caplog):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        monkeypatch.setattr(server, "USUAL_PORT", holder.getsockname()[1])
        with contextlib.closing(EmbeddedBroker(None)) as broker:
            assert f"takes port {broker.settings.address[1]}" in caplog.text
