"""A gateway is healthy and online only while it hears itself through the broker."""

import signal

import pytest

from bms_prog.broker import probe
from bms_prog.gateway.config import Config
from bms_prog.gateway.service import Gateway
from tests.support.bridge import RunningBridge
from tests.support.deployed import DEPLOY, DeployedBroker
from tests.support.gateway import fading, online, send
from tests.support.relay import Relay
from tests.support.stored import read_measurements
from tests.support.waiting import wait_until

SHIPPED = (DEPLOY / "mosquitto" / "bms-prog.acl").read_text()


@pytest.fixture(autouse=True)
def impatient_gateway(monkeypatch):
    monkeypatch.setattr(probe, "_EVERY_S", 0.2)
    monkeypatch.setattr(probe, "_PATIENCE_S", 1.0)


def problems(gateway):
    return " ".join(gateway.view.status().problems)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("topic write bms/#", "cannot hear its own message on bms/_gateway/g/rigs"),
        ("topic write bms/#\ntopic read bms/_gateway/#", "cannot hear its own message on bms/_probe/_probe/sample"),
        ("topic read bms/_gateway/#", "refuses our message on bms/_gateway/g/rigs"),
    ],
    ids=["reads nothing", "reads no input", "writes nothing"],
)
def test_an_account_without_its_rights_is_unhealthy_and_the_bridge_keeps_all(tmp_path, rule, cause):
    others = SHIPPED[SHIPPED.index("user cycler") :]
    with DeployedBroker(tmp_path / "broker", access_list=f"user gateway\n{rule}\n{others}") as broker:
        keys = broker.access("gateway")
        with (
            broker.client_of("viewer", "bms/#") as viewer,
            Gateway(Config(state=tmp_path / "state", id="g", broker=keys.pop("url"), **keys)) as gateway,
            RunningBridge(tmp_path, **broker.access("cycler")) as bridge,
        ):
            bridge.store(fading(range(50)))
            viewer.wait_for("cycle", 50)
            wait_until(lambda: cause in problems(gateway))
            assert bridge.spool.waiting() == 50 and not gateway.wait_online(0)
            (broker.folder / "bms-prog.acl").write_text(SHIPPED)
            broker.process.send_signal(signal.SIGHUP)
            bridge.wait_until_empty()
            wait_until(lambda: not problems(gateway))
    assert list(read_measurements(tmp_path / "state")) == fading(range(50))


def test_a_broker_that_drops_our_messages_without_a_word_is_noticed(tmp_path, broker):
    dropping = []
    with Relay(broker, knows_v5=False, loses=lambda _: dropping) as relay, online(tmp_path / "state", relay) as gateway:
        dropping.append(True)
        wait_until(lambda: "cannot hear" in problems(gateway))
        dropping.clear()
        wait_until(lambda: not problems(gateway))


def test_a_node_that_stops_passing_messages_on_is_left_for_the_next(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(probe, "_HOPELESS_S", 1.5)
    with Relay(broker, loses=lambda _: True) as stuck:
        with Gateway(Config(state=tmp_path / "state", broker=(stuck.url, broker.url))) as gateway:
            assert gateway.wait_online(60)
            assert gateway.view.status().broker == broker.url
        assert stuck.sent


def test_a_will_that_comes_late_is_put_right(tmp_path, broker):
    with online(tmp_path / "state", broker, id="g"), broker.client("bms/_gateway/g/status") as client:
        wait_until(lambda: client.messages)
        client.publish("bms/_gateway/g/status", "offline", retain=True)
        wait_until(lambda: [message.payload for message in client.messages] == [b"online", b"offline", b"online"])


def test_a_name_with_a_dot_is_stored_from_a_broker_that_takes_it_for_a_slash(tmp_path, broker):
    cycles = fading([1, 2], "cell_0.5C")
    with Relay(broker, splits_dots=True) as rabbit:
        with online(tmp_path / "state", rabbit):
            pass
        with broker.client(url=rabbit.url) as cycler:
            send(cycler, cycles)
        with online(tmp_path / "state", rabbit) as gateway:
            wait_until(lambda: gateway.view.status().counters.measurements == 2)
    assert list(read_measurements(tmp_path / "state")) == cycles
