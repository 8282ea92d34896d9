"""The real command, in a process of its own."""

import csv
import json
import socket
import urllib.request

import pytest

from firmware_bridge.mqtt.settings import BrokerSettings
from tests.support.command import cli
from tests.support.devices import SerialDevice
from tests.support.gateway import GatewayProcess, fading, send, undisturbed
from tests.support.mosquitto import Collector, Mosquitto
from tests.support.waiting import is_listening, wait_until


def test_nasa_b0005_over_mqtt_and_serial_equals_replay(shared_data, tmp_path):
    header, *rows = (shared_data / "ageing" / "nasa.csv").read_text().splitlines()
    lines = [header, *(row for row in rows if row.startswith("B0005,"))]
    (tmp_path / "b5.csv").write_text("\n".join(lines))
    replayed = [
        json.loads(line) for line in cli("replay", tmp_path / "b5.csv", "--format", "jsonl").stdout.splitlines()
    ]
    with (
        Mosquitto(tmp_path / "broker") as broker,
        broker.client("bms/+/+/rul") as client,
        SerialDevice(tmp_path / "tty") as device,
        GatewayProcess(tmp_path / "state", "--broker", broker.url, "--serial", device.port),
    ):
        device.write("".join(f"{line}\r\n" for line in lines).encode())
        for row in csv.DictReader(lines):
            numbers = {
                name: text if name == "timestamp" else json.loads(text) for name, text in list(row.items())[1:] if text
            }
            client.publish("bms/wired/B0005/cycle", numbers)
        estimates = client.wait_for("rul", 2 * 168)
    assert len(replayed) == 168
    assert [estimate for estimate in estimates if estimate["rig"] == "local"] == replayed
    assert [estimate | {"rig": "local"} for estimate in estimates if estimate["rig"] == "wired"] == replayed


def test_sigkill_in_a_burst_changes_no_estimate_and_sigterm_is_clean(tmp_path):
    cycles = fading(range(600), fade_ah=0.001)
    with (
        Mosquitto(tmp_path / "broker") as broker,
        broker.client("bms/+/+/rul") as client,
        GatewayProcess(tmp_path / "state", "--broker", broker.url) as gateway,
    ):
        send(client, cycles[:300])
        gateway.kill()
        send(client, cycles[300:])
        gateway.start()
        wait_until(lambda: any(estimate["cycle"] == 599 for estimate in client.payloads("rul")))
        assert gateway.stop() == 0
    expected = undisturbed(cycles)
    assert all(estimate == expected[estimate["cycle"]] for estimate in client.payloads("rul"))
    assert {estimate["cycle"] for estimate in client.payloads("rul")} == set(range(600))
    assert "Traceback" not in gateway.log


def test_it_brings_a_broker_and_a_page_which_do_not_outlive_it(tmp_path):
    with GatewayProcess(tmp_path / "state", "--embedded-port", 0, "--http", "127.0.0.1:0") as gateway:
        broker = BrokerSettings(gateway.wait_for_log(r"Broker: (mqtt://127\.0\.0\.1:\d+)")[1])
        page = gateway.wait_for_log(r"Page: +(\S+)")[1]
        with Collector(broker, ["bms/+/+/rul", "bms/+/+/event"]) as client:
            client.publish("bms/local/A/cycle", " " * 2_000_000)
            assert "the limit is" in client.wait_for("event")[0]["message"]
            send(client, fading([1]))
            assert client.wait_for("rul") == undisturbed(fading([1]))
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{page}healthz") as answer:
            assert answer.status == 200
    wait_until(lambda: not is_listening(broker.address[1]))


def test_systemd_is_told_and_secrets_are_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    environment = {"NOTIFY_SOCKET": "notify", "BMS_PROG_PASSWORD": "hunter2", "BMS_PROG_TOKEN": "hunter2"}
    with Mosquitto(tmp_path / "broker") as broker, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("notify")
        manager.settimeout(60)
        arguments = ("--broker", broker.url, "--username", "lab", "--http", "127.0.0.1:0")
        with GatewayProcess(tmp_path / "state", *arguments, environment=environment) as gateway:
            heard = list(iter(lambda: manager.recv(100), b"WATCHDOG=1"))
            with broker.client() as client:
                client.publish("bms/local/A%1B[2J/cycle", "junk")
                gateway.wait_for_log("rejected")
    assert heard[-1] == b"READY=1"
    assert "hunter2" not in gateway.log
    assert "\x1b" not in gateway.log


@pytest.mark.parametrize("flag", ["--embedded-port", "--http"])
def test_a_port_that_is_taken_is_named(tmp_path, flag):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        gateway = GatewayProcess(tmp_path / "state", "--embedded-port", 0, flag, port)
        gateway.launch()
        assert gateway.process.wait(200) == 1
    assert f"{port}" in gateway.log
    assert flag in gateway.log
    assert "Traceback" not in gateway.log


@pytest.mark.parametrize(
    "arguments",
    [
        ("--broker", "http://lab"),
        ("--broker", "mqtt://lab:hunter2@127.0.0.1"),
        ("--http", "everywhere"),
        ("--eol-fraction", "80"),
        ("--eol-ah", "1", "--eol-fraction", "0.8"),
        ("--rig", "_gateway"),
        ("--prefix", "a/#"),
    ],
)
def test_a_wrong_call_exits_2(tmp_path, arguments):
    assert "hunter2" not in cli("run", "--state", tmp_path, *arguments, status=2).output
