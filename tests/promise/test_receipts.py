"""A bridge and a gateway, with a broker between them that cannot be trusted."""

import contextlib
import itertools
import re
import signal
import subprocess
import sys

import pytest
from msgspec.structs import replace

from firmware_bridge.bridge import lane
from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.records import RULES, Measurement
from tests.support import released
from tests.support.bridge import RunningBridge
from tests.support.command import cli
from tests.support.cycler_logs import Log
from tests.support.deployed import DEPLOY, DeployedBroker, password_of
from tests.support.gateway import Lab, fading, online, send, write_csv
from tests.support.mosquitto import Mosquitto
from tests.support.relay import Relay
from tests.support.stored import read_measurements
from tests.support.waiting import wait_until

WHOLE = Measurement(
    *("A", 1, 1.5, "r", 1.7e9, 60.0, 25.0, 1.0, 2.0, 1.6, 0.8, "nmc", "batch", 800, "checkup", "ageing"),
    *(1.6, 5.5, 6.0, 0.03, 900.0, 2.5, 4.2, 31.0, 0.5, 0.9),
    curve_v=tuple(4.2 - step / 70 for step in range(100)),
    curve_ah=tuple(step / 70 for step in range(100)),
)


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.fixture(autouse=True)
def impatient_bridge(monkeypatch):
    monkeypatch.setattr(lane, "_RECEIPT_RETRY_S", (0.5, 1.0))
    monkeypatch.setattr(lane, "_REWIND_GAP_S", 0.1)


def account(broker, name):
    return {key: value for key, value in broker.access(name).items() if key != "url"}


@pytest.mark.parametrize("knows_v5", [True, False], ids=["5", "3.1.1"])
def test_what_the_broker_acknowledges_and_drops_is_sent_again_in_order(tmp_path, state, broker, knows_v5):
    readings = list(Log(interval_s=300).cycles([1.0, 0.99, 0.98, 0.97]).readings(cell="raw"))
    records = [record for pair in zip(readings, fading(range(1000), fade_ah=0.0001), strict=False) for record in pair]
    count, last = itertools.count(1), []

    def loses(message):
        is_last = message.payload.startswith(encode(records[-1])[:-1]) and not last
        last.extend([True] * is_last)
        return is_last or (message.topic.endswith(("sample", "cycle")) and next(count) in (1, 30, 31, 300, 555))

    with (
        online(tmp_path / "gateway", broker) as gateway,
        Relay(broker, knows_v5, loses) as relay,
        RunningBridge(tmp_path, relay.url) as bridge,
    ):
        bridge.store(records)
        bridge.wait_until_empty()
        counters = gateway.view.status().counters
    with contextlib.closing(Lab(state)) as undisturbed:
        undisturbed.feed(records)
    assert list(read_measurements(tmp_path / "gateway")) == list(read_measurements(state))
    assert (counters.readings, counters.late, counters.repeats) == (len(records) // 2, 0, 0)


def test_lost_receipts_cost_repeats_that_are_not_used_twice(tmp_path, state, broker):
    count = itertools.count()
    with (
        Relay(broker, loses=lambda message: "/receipt/" in message.topic and next(count) < 4) as relay,
        online(state, relay) as gateway,
        RunningBridge(tmp_path, broker.url) as bridge,
    ):
        bridge.store(fading(range(20)))
        bridge.wait_until_empty()
        assert gateway.view.status().counters.repeats == 0
    assert list(read_measurements(state)) == fading(range(20))


def test_a_cell_that_the_access_list_forbids_waits_and_holds_up_no_other(tmp_path, state, monkeypatch):
    monkeypatch.setattr(lane, "_REFUSED_RETRY_S", 0.2)
    cycles = [each for pair in zip(fading(range(30), "A"), fading(range(30), "B"), strict=True) for each in pair]
    (tmp_path / "acl").write_text("topic readwrite #\ntopic deny bms/local/B/cycle\n")
    with (
        Mosquitto(tmp_path / "broker", f"acl_file {tmp_path}/acl", base=["allow_anonymous true"]) as broker,
        online(state, broker) as gateway,
        RunningBridge(tmp_path, broker.url) as bridge,
    ):
        bridge.store(cycles[:50])
        wait_until(lambda: bridge.spool.waiting() == 25)
        assert list(read_measurements(state)) == cycles[:50:2]
        (tmp_path / "acl").write_text("topic readwrite #\n")
        broker.process.send_signal(signal.SIGHUP)
        bridge.wait_until_empty()
        bridge.store(cycles[50:])
        bridge.wait_until_empty()
        assert gateway.view.status().counters.late == 0
    assert set(read_measurements(state)) == set(cycles)


def test_a_broker_that_crashes_with_its_queue_costs_nothing(tmp_path, state):
    cycles = fading(range(1500), fade_ah=0.0001)
    with Mosquitto(tmp_path / "broker", base=["allow_anonymous true"]) as broker:
        with online(state, broker):
            pass
        with broker.client("bms/+/+/cycle") as logger, RunningBridge(tmp_path, broker.url) as bridge:
            bridge.store(cycles)
            logger.wait_for("cycle")
            broker.restart(kill=True)
            assert bridge.spool.waiting() == len(cycles)
            with online(state, broker):
                bridge.wait_until_empty()
    assert list(read_measurements(state)) == cycles


@pytest.mark.parametrize("is_released", [False, True], ids=["shipped list", "released list"])
def test_every_field_arrives_under_either_access_list(tmp_path, state, caplog, is_released):
    assert all(getattr(WHOLE, name) is not None for name in RULES)
    broker = DeployedBroker(tmp_path / "broker", access_list=released.ACCESS_LIST if is_released else None)
    with (
        broker,
        online(state, broker, **account(broker, "gateway")) as gateway,
        RunningBridge(tmp_path, **broker.access("cycler")) as bridge,
    ):
        bridge.store([WHOLE])
        bridge.wait_until_empty()
        wait_until(lambda: gateway.view.status().counters.measurements)
        assert not gateway.view.status().problems
    [arrived] = read_measurements(state)
    assert replace(arrived, curve_v=None, curve_ah=None) == replace(WHOLE, curve_v=None, curve_ah=None)
    assert arrived.curve_v + arrived.curve_ah == pytest.approx(WHOLE.curve_v + WHOLE.curve_ah, abs=1e-4)
    assert ("no receipts can be had" in caplog.text) == is_released


def test_a_small_packet_limit_costs_the_curve_and_is_reported_for_the_estimate(tmp_path, state):
    with (
        Mosquitto(tmp_path / "broker", "max_packet_size 700", "max_inflight_messages 10") as broker,
        online(state, broker) as gateway,
        RunningBridge(tmp_path, broker.url) as bridge,
    ):
        bridge.store([WHOLE, *fading(range(200), "B")])
        bridge.wait_until_empty()
        wait_until(lambda: "too large for the broker" in "".join(gateway.view.status().problems))
    assert broker.log_file.read_text().count("New client connected") == 2
    assert set(read_measurements(state)) == {replace(WHOLE, curve_v=None, curve_ah=None), *fading(range(200), "B")}


def test_released_and_present_parts_work_together_on_one_broker(tmp_path, state, caplog):
    waiting, fresh = fading(range(1, 31), rig="new"), fading(range(1, 11), rig="old")
    messages = [(f"bms/new/{m.cell}/cycle", encode(m)) for m in waiting]
    released.write_released_spool(tmp_path / "spool", messages, {"port": b"far"})
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(DeployedBroker(tmp_path / "broker"))
        old = stack.enter_context(released.released_gateway(broker.access("gateway"), "old"))
        everywhere = stack.enter_context(broker.client_of("gateway", *released.FILTERS))
        gateway = stack.enter_context(online(state, broker, rig="new", **account(broker, "gateway")))
        bridge = stack.enter_context(RunningBridge(tmp_path, **broker.access("cycler")))
        bridge.store(fresh)
        bridge.wait_until_empty()
        assert bridge.bridge.bookmark("port") == b"far"
        assert [payload["cycle"] for payload in old.wait_for("cycle", 10)] == list(range(1, 11))
        # As a released bridge sends: it asks for nothing, and waits only for this status.
        old_bridge = stack.enter_context(broker.client_of("cycler", "bms/_gateway/+/status"))
        send(old_bridge, fading([31], rig="new"))
        wait_until(lambda: gateway.view.status().counters.measurements == 31)
        assert {message.payload for message in old_bridge.messages} == {b"online"}
        assert not gateway.view.status().problems
    assert not [message.topic for message in everywhere.messages if released.would_reject(message)]
    assert re.findall("no receipts can be had for rig (\\w+)", caplog.text) == ["old"]
    assert list(read_measurements(state)) == fading(range(1, 32), rig="new")


def test_the_example_publisher_logs_in_and_gets_its_receipt(tmp_path, state, monkeypatch):
    monkeypatch.setenv("BMS_PROG_PASSWORD", password_of("cycler"))
    example = [sys.executable, DEPLOY / "consumers" / "publisher.py", "127.0.0.1"]
    with DeployedBroker(tmp_path / "broker") as broker, online(state, broker, **account(broker, "gateway")):
        subprocess.run([*example, str(broker.port), "cycler"], check=True, timeout=60)
        assert len(list(read_measurements(state))) == 1


def test_input_that_is_rejected_has_its_receipt_and_an_unusable_request_costs_nothing(state, broker):
    with broker.client("bms/_gateway/receipt/for/me", "bms/+/+/event") as client, online(state, broker, id="g"):
        client.publish("bms/r/A/cycle", {"cycle": 1, "capacity_ah": 1, "receipt": "no. 17"})
        client.publish("bms/r/A/cycle", {"cycle": 2, "receipt": {"to": "me", "number": 0}})
        client.wait_for("me")
        readings = [{"time_s": 0, "current_a": 1}, {"time_s": 1, "current_a": 1, "receipt": {"to": "me", "number": 7}}]
        client.publish("bms/r/B/sample", readings)
        assert client.wait_for("me", 2) == [
            {"schema": 1, "gateway": "g", "rig": "r", "committed": [number], "resend": []} for number in (0, 7)
        ]
        assert [event["kind"] for event in client.wait_for("event")] == ["rejected"]
    assert len(list(read_measurements(state))) == 1


def test_replay_ends_when_all_is_stored_and_fails_if_it_may_not_write(tmp_path, state):
    path = write_csv(tmp_path / "a.csv", fading(range(50)))
    with DeployedBroker(tmp_path / "broker") as broker, online(state, broker, **account(broker, "gateway")):
        assert "Not authorized" in cli("replay", path, *broker.flags("viewer"), status=1).stderr
        assert "Sent 50 cycles" in cli("replay", path, *broker.flags("cycler"), "--rate", 0).stderr
        assert len(list(read_measurements(state))) == 50
