"""A whole gateway against mosquitto."""

import contextlib
import json
import threading

import pytest

from bms_prog.gateway import service
from bms_prog.gateway.config import Config
from bms_prog.gateway.loop import Loop
from bms_prog.store import database
from bms_prog.store.reading import snapshot
from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.records import InputError
from firmware_bridge.serial.framing import encode_line
from firmware_bridge.serial.settings import SerialSettings
from firmware_bridge.sources.interface import Delivery, SourceStatus
from tests.support.command import cli
from tests.support.devices import SerialDevice
from tests.support.gateway import fading, online, send, undisturbed, write_csv
from tests.support.mosquitto import Mosquitto
from tests.support.stored import read_measurements
from tests.support.waiting import wait_until


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


def retained(broker, topic):
    """What a newcomer is given. Its own message marks the end."""
    with broker.client(topic, "marker/end") as client:
        client.publish("marker/end", {})
        client.wait_for("end")
    return {message.topic: message.payload for message in client.messages if message.retain}


def test_estimates_and_status_are_retained(state, broker):
    cycles = fading(range(1, 21), "a/b+#\x1b", rig="r 1")
    with broker.client("bms/#") as client, online(state, broker, id="g"):
        send(client, cycles)
        assert client.wait_for("rul", 20) == undisturbed(cycles)
        assert retained(broker, "bms/_gateway/+/status") == {"bms/_gateway/g/status": b"online"}
    assert retained(broker, "bms/_gateway/+/status") == {"bms/_gateway/g/status": b"offline"}
    assert json.loads(retained(broker, "bms/+/+/rul")["bms/r 1/a%2Fb%2B%23%1B/rul"])["cycle"] == 20


def test_bad_messages_name_their_cause_and_do_not_fill_the_window(state, broker):
    with broker.client("bms/#") as client, online(state, broker):
        client.publish("bms/local/A/cycle", {"cycle": 1})
        client.publish(f"bms/local/{'x' * 300}/cycle", {"cycle": 1, "capacity_ah": 1})
        for _ in range(600):
            client.publish("bms/local/A/cycle", b"\xff")
        send(client, fading([1]))
        client.wait_for("rul")
        events = client.wait_for("event", 602)
    assert "capacity_ah" in events[0]["message"]
    assert "300 characters" in events[1]["message"]


def test_a_burst_beyond_the_default_queue_of_mosquitto_is_not_dropped(state, tmp_path):
    cycles = fading(range(4000), fade_ah=0.0001)
    with Mosquitto(tmp_path / "broker", base=["allow_anonymous true"]) as broker, online(state, broker) as gateway:
        with contextlib.closing(database.open_for_writing(state)) as rival:
            rival.execute("BEGIN IMMEDIATE")
            with broker.client() as cycler:
                send(cycler, cycles)
        wait_until(lambda: gateway.view.status().counters.published >= 4000)
    assert list(read_measurements(state)) == cycles


def test_what_is_sent_while_it_is_stopped_is_served_after_a_restart(state, broker):
    cycles = fading(range(1, 41))
    with broker.client("bms/+/+/rul") as client:
        with online(state, broker):
            send(client, cycles[:20])
            client.wait_for("rul", 20)
        send(client, cycles[20:])
        with online(state, broker):
            assert client.wait_for("rul", 40) == undisturbed(cycles)


def test_an_estimate_that_was_stored_but_not_published_goes_out_at_the_next_start(lab, broker):
    cycles = fading(range(1200), fade_ah=0.0001)
    lab.feed(cycles)
    with broker.client("bms/+/+/rul") as client, online(lab.state, broker) as gateway:
        assert client.wait_for("rul", 1200) == undisturbed(cycles)
        wait_until(lambda: lab.published("rul") == [])
        assert gateway.view.status().unpublished == 0


def test_serial_data_outlasts_a_broker_that_comes_back_empty(state, broker, tmp_path):
    cycles, other = fading(range(1, 31)), fading([1, 2], "B")
    with (
        SerialDevice(tmp_path / "tty") as device,
        online(state, broker, serial=[SerialSettings(device.port)]) as gateway,
    ):
        with broker.client("bms/+/+/rul") as client:
            send(client, other[:1])
            client.wait_for("rul")
        broker.stop(kill=True)
        wait_until(lambda: "No connection" in "".join(gateway.view.status().problems))
        device.write(b"".join(map(encode_line, cycles)))
        wait_until(lambda: gateway.view.status().unpublished >= 30)
        broker.start()
        wait_until(lambda: gateway.view.status().unpublished == 0 and not gateway.view.status().problems)
        latest = {topic: json.loads(payload)["cycle"] for topic, payload in retained(broker, "bms/+/+/rul").items()}
        assert latest == {"bms/local/A/rul": 30, "bms/local/B/rul": 1}
        with broker.client("bms/local/B/rul") as client:
            send(client, other[1:])
            assert client.wait_for("rul", 2)[-1]["cycle"] == 2


def test_nothing_is_acknowledged_while_the_store_cannot_be_written(lab, broker):
    cycles = fading(range(1, 11))
    refuse = "CREATE TRIGGER refuse BEFORE INSERT ON measurements BEGIN SELECT raise(FAIL, 'disk is full'); END"
    with broker.client("bms/#") as client:
        lab.connection.execute(refuse)
        with online(lab.state, broker) as gateway:
            send(client, cycles)
            assert "disk is full" in client.wait_for("event")[0]["message"]
            wait_until(lambda: "cannot be written" in "".join(gateway.view.status().problems))
        # It cannot catch up, and so need not come online, if the cycles reach it before its engine is ready.
        with service.Gateway(Config(state=lab.state, broker=broker.url, sync="off")) as gateway:
            wait_until(lambda: "cannot be written" in "".join(gateway.view.status().problems))
            assert client.payloads("rul") == []
            lab.connection.execute("DROP TRIGGER refuse")
            assert client.wait_for("rul", 10) == undisturbed(cycles)
            wait_until(lambda: not gateway.view.status().problems)


def test_a_message_that_the_broker_refuses_is_reported_and_kept(state, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite bms/#\ntopic deny bms/local/A/rul\n")
    with Mosquitto(tmp_path / "broker", f"acl_file {tmp_path / 'acl'}") as broker:
        with broker.client("bms/#") as client, online(state, broker) as gateway:
            send(client, fading([1, 2]) + fading([1], "B"))
            assert client.wait_for("rul")[0]["cell"] == "B"
            wait_until(lambda: "access list" in "".join(gateway.view.status().problems))
        (tmp_path / "acl").write_text("topic readwrite bms/#\n")
        broker.restart()
        with broker.client("bms/local/A/rul") as client, online(state, broker):
            assert client.wait_for("rul", 2) == undisturbed(fading([1, 2]))


def test_only_its_rigs_are_served_even_from_an_older_session(state, broker):
    with online(state, broker, prefix="lab/2"):
        pass
    with broker.client("lab/2/+/+/rul") as client:
        send(client, fading([1], rig="other"), "lab/2")
        with online(state, broker, prefix="lab/2", rig=("mine",)):
            send(client, fading([2], rig="other") + fading([1], rig="mine"), "lab/2")
            assert [estimate["rig"] for estimate in client.wait_for("rul")] == ["mine"]


def test_two_gateways_that_claim_one_rig_are_reported(state, broker, tmp_path):
    with broker.client("bms/#") as client, online(state, broker, id="east", rig=("a", "b")) as east:
        with online(tmp_path / "west", broker, id="west", rig=("b", "c")):
            events = client.wait_for("event", 2)
            assert all(event["kind"] == "rig_conflict" and "claim rig b:" in event["message"] for event in events)
            assert east.view.status().problems
        wait_until(lambda: not east.view.status().problems)


def test_two_gateways_with_one_id_are_reported(state, broker, tmp_path):
    with online(state, broker, id="twin") as first, online(tmp_path / "second", broker, id="twin"):
        wait_until(lambda: any("also has the id" in timed.event.message for timed in first.view.events(10)))


def test_a_folder_in_use_admits_no_other_gateway(state, broker):
    with online(state, broker), pytest.raises(InputError, match="in use by another gateway"), online(state, broker):
        pass


def test_commands_reach_a_running_gateway(state, broker, tmp_path):
    past = write_csv(tmp_path / "past.csv", fading(range(1, 131), "P", nominal_ah=2.0))
    with broker.client("bms/#") as client, online(state, broker) as gateway:
        send(client, fading(range(1, 21)))
        client.wait_for("rul", 20)
        cli("cell", "set", "A", "--eol-ah", 1.5, "--cell-type", "nmc", "--state", state)
        assert client.wait_for("rul", 21)[-1]["eol_ah"] == 1.5
        cli("import", past, "--cell-type", "nmc", "--state", state)
        assert len(gateway.view.detail("local", "A").fleet) == 1
        assert [row.estimate.cell for row in gateway.view.cells()] == ["A"]
        assert "the gateway is running" in cli("status", "--state", state).stdout
        assert "no cell B" in cli("cell", "retire", "B", "--state", state, status=1).stderr
        cli("cell", "retire", "A", "--state", state)
        wait_until(lambda: not retained(broker, "bms/+/+/rul") and not gateway.view.cells())
        cli("backup", tmp_path / "copy.db", "--state", state)
    assert len(list(read_measurements(tmp_path / "copy.db"))) == 150


def test_the_view_shows_what_is_stored(state, broker):
    cycles = fading(range(1, 41), start_time=1.7e9)
    with broker.client("bms/#") as client, online(state, broker) as gateway:
        view, before = gateway.view, gateway.view.revision()
        send(client, cycles)
        client.publish("bms/local/A/cycle", "junk")
        [row] = wait_until(lambda: [row for row in view.cells() if row.rejected])
        assert (row.estimate.cycle, row.interval_s, row.cycle_s) == (40, 3600, 3600)
        assert view.revision() > before
        detail = view.detail("local", "A")
        assert [point.rul.median for point in detail.points] == [e["rul"]["median"] for e in undisturbed(cycles)]
        assert detail.events[0].event.kind == "rejected"
        client.publish("bms/local/A/get_curve", "")
        assert client.wait_for("curve")[0]["median"] == detail.curve.median
        assert len(list(view.export_csv("local", "A"))) == 41
        assert view.detail("local", "B") is None
        assert view.status().counters.measurements == 40


def test_home_assistant_hears_of_a_cell_and_of_its_end(state, broker):
    with broker.client() as client, online(state, broker, home_assistant=True):
        client.publish("bms/local/A/cycle", encode(fading([1])[0]))
        wait_until(lambda: retained(broker, "homeassistant/#"))
        cli("cell", "retire", "A", "--state", state)
        wait_until(lambda: not retained(broker, "homeassistant/#"))


class FlakySource:
    def __init__(self):
        self.runs = 0
        self.stored = threading.Event()

    def run(self, sink, stop):
        self.runs += 1
        if self.runs == 1:
            raise RuntimeError("cable on fire")
        sink.deliver(Delivery(fading([1]), ("flaky", b"1"), self.stored.set))
        stop.wait()

    def status(self):
        return SourceStatus("flaky", connected=True)


def test_a_source_that_dies_is_reported_and_started_again(state, broker, monkeypatch):
    source = FlakySource()
    monkeypatch.setattr(service, "build_sources", lambda *_: [source])
    with broker.client("bms/#") as client, online(state, broker):
        assert "cable on fire" in client.wait_for("event")[0]["message"]
        assert source.stored.wait(60)
        with snapshot(state) as store:
            assert (store.bookmark("flaky"), store.last_arrival()) == (b"1", 1)


def test_a_dead_loop_ends_the_gateway(state, broker, monkeypatch):
    with pytest.raises(InputError, match="ZeroDivisionError"), online(state, broker, id="g") as gateway:
        monkeypatch.setattr(Loop, "_turn", lambda _: 1 / 0)
        wait_until(lambda: retained(broker, "bms/_gateway/g/status") == {"bms/_gateway/g/status": b"offline"})
        wait_until(gateway.check)
