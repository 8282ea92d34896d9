"""The bridge where no gateway gives receipts. tests/promise has it with one that does."""

import contextlib
import json
import sqlite3
import tracemalloc

import pytest

from firmware_bridge.bridge import lane
from firmware_bridge.bridge.spool import Spool
from firmware_bridge.contract.records import InputError, Measurement, Notice, Reading
from tests.support.bridge import RunningBridge
from tests.support.mosquitto import Mosquitto
from tests.support.released import released_gateway
from tests.support.waiting import wait_until


def cycles(numbers, rig="r"):
    return [Measurement("A", number, 1.0, rig) for number in numbers]


def numbers(payloads):
    return [payload["cycle"] for payload in payloads]


def test_each_kind_of_record_has_its_topic(tmp_path, broker):
    with broker.client("bms/#") as client:
        with RunningBridge(tmp_path, broker.url) as bridge:
            notices = [Notice("rejected", "bad", "r", "a/b"), Notice("source_lost", "gone", "r")]
            bridge.store([Measurement("a/b", 1, 1.5, "r"), Reading("A", -1.0, "r", time_s=2.0), *notices])
            client.wait_for("event", 2)
        wait_until(lambda: client.messages[-1].payload == b"offline")
    heard = {message.topic: message.payload for message in client.messages}
    assert heard.keys() == {
        *("bms/_bridge/pc/status", "bms/r/a%2Fb/cycle", "bms/r/A/sample", "bms/r/a%2Fb/event", "bms/_bridge/pc/event")
    }
    event = {"schema": 1, "rig": "r", "cell": "a/b", "cycle": None, "kind": "rejected", "message": "bad"}
    assert json.loads(heard["bms/r/a%2Fb/event"]) == event


def test_a_long_outage_takes_disk_not_memory_and_the_backlog_waits_for_the_gateway(tmp_path, broker, caplog):
    broker.stop()
    with RunningBridge(tmp_path, broker.url) as bridge:
        wait_until(lambda: "No connection" in caplog.text)
        tracemalloc.start()
        for first in range(0, 5000, 100):
            bridge.store(cycles(range(first, first + 100)))
        held_bytes, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert bridge.spool.waiting() == 5000 and held_bytes < 200_000
        broker.start()
        with released_gateway({"url": broker.url}) as gateway:
            bridge.wait_until_empty()
            wait_until(lambda: numbers(gateway.payloads("cycle"))[-5000:] == list(range(5000)))


@pytest.mark.parametrize("trusts_broker", [False, True])
def test_a_mere_subscriber_gets_everything_but_empties_the_spool_only_if_told(
    tmp_path, broker, caplog, monkeypatch, trusts_broker
):
    monkeypatch.setattr(lane, "_RECEIPT_RETRY_S", (0.5, 60))
    with broker.client("bms/#") as logger, RunningBridge(tmp_path, broker.url, trusts_broker=trusts_broker) as bridge:
        bridge.store(cycles(range(1000)))
        wait_until(lambda: set(numbers(logger.payloads("cycle"))) == set(range(1000)))
        wait_until(lambda: bridge.spool.waiting() == (0 if trusts_broker else 1000))
        assert len(logger.payloads("cycle")) < 1020
    assert ("no gateway has confirmed" in caplog.text) != trusts_broker


def test_spool_and_bookmarks_survive_a_restart(tmp_path, broker):
    broker.stop()
    with RunningBridge(tmp_path, broker.url) as bridge:
        bridge.store(cycles(range(3)), ("key", b"far"))
    broker.start()
    with broker.client("bms/+/+/cycle") as client, RunningBridge(tmp_path, broker.url) as bridge:
        assert numbers(client.wait_for("cycle", 3)) == [0, 1, 2]
        assert (bridge.bridge.bookmark("key"), bridge.bridge.bookmark("other")) == (b"far", None)


def test_a_rig_that_nobody_subscribes_to_waits_in_order_and_holds_up_no_other(tmp_path, broker, caplog):
    with (
        broker.client("bms/served/+/cycle") as first,
        RunningBridge(tmp_path, broker.url, trusts_broker=True) as bridge,
    ):
        bridge.store([*cycles(range(250), "late"), Notice("rejected", "unheard"), *cycles(range(5), "served")])
        first.wait_for("cycle", 5)
        wait_until(lambda: bridge.spool.waiting() == 250)
        assert caplog.text.count("No matching subscribers") == 1
        with broker.client("bms/late/+/cycle") as second:
            bridge.store(cycles([250], "late"))
            assert numbers(second.wait_for("cycle", 251)) == list(range(251))


def test_what_the_access_list_forbids_stays_in_the_spool_and_holds_up_nothing(tmp_path, caplog):
    (tmp_path / "acl").write_text("topic read #\ntopic bms/allowed/#\ntopic bms/_gateway/#\n")
    with (
        Mosquitto(tmp_path, f"acl_file {tmp_path}/acl") as broker,
        released_gateway({"url": broker.url}) as client,
        RunningBridge(tmp_path, broker.url) as bridge,
    ):
        bridge.store([*cycles(range(3)), Notice("rejected", "forbidden too"), *cycles(range(5), "allowed")])
        assert numbers(client.wait_for("cycle", 5)) == list(range(5))
        wait_until(lambda: bridge.spool.waiting() == 3)
    assert "drops the messages on bms/r/A/cycle (Not authorized)" in caplog.text


def test_a_full_spool_makes_the_source_wait_and_loses_nothing(tmp_path, broker, caplog):
    with RunningBridge(tmp_path, broker.url, limit_bytes=65536) as bridge:
        stored = [bridge.offer(cycles(range(first, first + 100))) for first in range(0, 1500, 100)]
        wait_until(lambda: "is full" in caplog.text)
        assert not stored[-1].is_set()
        with released_gateway({"url": broker.url}) as gateway:
            wait_until(lambda: numbers(gateway.payloads("cycle"))[-1500:] == list(range(1500)))


def test_a_dead_source_stops_the_bridge_and_is_named(tmp_path, broker):
    with RunningBridge(tmp_path, broker.url) as bridge:
        bridge.source.queue.put(ZeroDivisionError("oops"))
        assert bridge.faults.result(60) == ["the test's source failed: oops"]


def test_a_second_bridge_on_one_spool_is_refused(tmp_path):
    Spool(tmp_path, 1 << 20).close()
    with contextlib.closing(Spool(tmp_path, 1 << 20)), pytest.raises(InputError, match="another bms-bridge"):
        Spool(tmp_path, 1 << 20)


def test_a_damaged_or_newer_spool_is_reported_and_left_alone(tmp_path):
    path = tmp_path / "spool.sqlite"
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    for content, cause in [(path.read_bytes(), "newer"), (b"not a database" * 100, "left as it is")]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            Spool(tmp_path, 1 << 20)
        assert path.read_bytes() == content
