"""Serial rigs on pseudo-terminals, a whole gateway, and a subscriber on mosquitto."""

import csv
import json

import pytest

from firmware_bridge.contract.records import Measurement
from firmware_bridge.serial.settings import SerialSettings
from tests.support.command import cli
from tests.support.devices import SerialDevice
from tests.support.gateway import START, fading, online
from tests.support.waiting import wait_until

HEADER = b"cell,cycle,capacity_ah,timestamp\n"


@pytest.fixture
def client(broker):
    with broker.client("bms/#") as client:
        yield client


@pytest.fixture
def device(tmp_path, broker):
    with (
        SerialDevice(tmp_path / "port") as device,
        online(tmp_path / "state", broker, serial=[SerialSettings(device.port)]),
    ):
        yield device


def rows(measurements):
    return "".join(f"{m.cell},{m.cycle},{m.capacity_ah},{m.timestamp or ''}\n" for m in measurements).encode()


def wait_for_event(client, words):
    return wait_until(lambda: [event for event in client.payloads("event") if words in event["message"]])


def test_a_nasa_cell_gives_the_estimates_of_replay(client, device, shared_data, tmp_path):
    header, *lines = (shared_data / "ageing" / "nasa.csv").read_bytes().splitlines(keepends=True)
    data = header + b"".join(line for line in lines if b"B0005" in line)
    (tmp_path / "cell.csv").write_bytes(data)
    device.write(data)
    replayed = cli("replay", "--format", "jsonl", tmp_path / "cell.csv").stdout.splitlines()
    assert client.wait_for("rul", 168) == [json.loads(line) for line in replayed]


def test_a_device_that_restarts_overwrites_nothing_and_the_user_is_told_what_to_do(client, device, tmp_path):
    first = fading(range(1, 41), start_time=START)
    device.write(HEADER + rows(first) + HEADER + rows(fading([1, 2, 3], start_ah=3.0, start_time=START + 1e6)))
    wait_for_event(client, "bms-prog cell")
    stored = list(csv.DictReader(cli("export", "--state", tmp_path / "state").stdout.splitlines()))
    assert [float(row["capacity_ah"]) for row in stored[:40]] == [m.capacity_ah for m in first]
    assert len(client.payloads("rul")) == 40


def test_a_wrong_unit_is_set_aside(client, device):
    device.write(HEADER + rows([*fading(range(1, 41), start_ah=1.9, fade_ah=0.001), Measurement("A", 41, 1856.0)]))
    wait_for_event(client, "mAh")
    before, after = client.wait_for("rul", 41)[-2:]
    assert after["eol_cycle"] == pytest.approx(before["eol_cycle"], abs=1)


def test_a_bad_line_becomes_an_event_and_the_next_is_served(client, device):
    device.write(HEADER + b"A,1,-5,\nA,2,1.8,\n")
    (event,) = wait_for_event(client, "capacity_ah must be")
    assert (event["kind"], event["cell"]) == ("rejected", "A")
    assert client.wait_for("rul")[0]["cycle"] == 2


def test_two_ports_stay_apart_and_one_is_served_while_the_other_is_lost(tmp_path, broker, client):
    with SerialDevice(tmp_path / "a") as lost, SerialDevice(tmp_path / "b") as steady:
        with online(tmp_path / "state", broker, serial=[SerialSettings(lost.port), SerialSettings(steady.port)]):
            lost.unplug()
            wait_for_event(client, "cannot be read")
            steady.write(HEADER + b"A,1,1.0,\n")
            client.wait_for("rul")
            lost.plug_in()
            lost.write(HEADER + b"A,1,2.0,\n")
            first, second = client.wait_for("rul", 2)
        assert (first["capacity_ah"], second["capacity_ah"]) == (1.0, 2.0) and first["rig"] != second["rig"]


@pytest.mark.parametrize("discharge_ma", [-1000, 1000])
def test_raw_readings_become_cycles(client, device, discharge_ma):
    lines, minute = [b"\ntime_ms,current_ma,voltage_v\n"], 0
    for minutes in (60, 57, 54):
        for step in range(minutes + 1):
            lines.append(b"%d,%d,%.3f\n" % (60_000 * (minute + step), discharge_ma, 4.1 - 1.1 * step / minutes))
        minute += minutes
        for step in range(61):
            lines.append(b"%d,%d,%.3f\n" % (60_000 * (minute + step) + 1, -discharge_ma, 3.3 + 0.9 * step / 60))
        minute += 61
    device.write(b"".join(lines))
    assert [estimate["capacity_ah"] for estimate in client.wait_for("rul", 3)] == pytest.approx(
        [1, 0.95, 0.9], rel=0.02
    )
