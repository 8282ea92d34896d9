import contextlib
import os
import random
import select
import shutil
import subprocess
from pathlib import Path

import pytest
from msgspec.structs import replace

import firmware_bridge
from firmware_bridge.contract.records import Measurement, Reading
from firmware_bridge.serial.settings import SerialSettings
from firmware_bridge.serial.source import SerialSource
from tests.support.command import cli
from tests.support.devices import SerialDevice, running
from tests.support.gateway import GatewayProcess, fading, undisturbed
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_until

HERE = Path(__file__).parent
LIBRARY = Path(firmware_bridge.__file__).parent / "serial" / "BmsSender"
SANITIZED = ["-fsanitize=undefined,bounds-strict", "-fno-sanitize-recover"]
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", f"-I{LIBRARY}"]


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    if not (shutil.which("gcc") and shutil.which("g++")):
        pytest.skip("gcc and g++ are not installed")
    folder = tmp_path_factory.mktemp("sender")
    for command in (
        ["gcc", "-std=c99", "-Wconversion", "-Os", "-c", LIBRARY / "bms_sender.c", "-o", "sender.o"],
        ["gcc", "-std=c99", *SANITIZED, HERE / "rig.c", LIBRARY / "bms_sender.c", "-o", "rig"],
        ["g++", "-std=c++11", HERE / "board.cpp", "sender.o", "-o", "board"],
    ):
        subprocess.run([*command, *STRICT], cwd=folder, check=True)
    return folder


class BadCable:
    """Runs a program on a device's line, dropping or changing a share of the bytes in both directions."""

    def __init__(self, device, fault_rate):
        self.device, self.fault_rate = device, fault_rate
        self.random = random.Random(1)
        self.faults = {"sent": 0, "received": 0}

    def run(self, *command, meanwhile=lambda: None):
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as program:
            try:
                while program.poll() is None:
                    self.relay(program)
                    meanwhile()
            finally:
                program.kill()
        return program.returncode

    def relay(self, program):
        readable = select.select([program.stdout, self.device.fd], [], [], 0.1)[0]
        if program.stdout in readable:
            self.device.write(self.damage(os.read(program.stdout.fileno(), 4096), "sent"))
        if self.device.fd in readable:
            with contextlib.suppress(BrokenPipeError):
                program.stdin.write(self.damage(self.device.read(), "received"))

    def damage(self, data, direction):
        arrived = b""
        for byte in data:
            if self.random.random() < self.fault_rate:
                self.faults[direction] += 1
                arrived += self.random.choice([b"", b"\n", bytes([byte ^ 1 << self.random.randrange(8)])])
            else:
                arrived += bytes([byte])
        return arrived


def received_from(tmp_path, *command, status=0):
    with SerialDevice(tmp_path / "port") as device, running(SerialSource(SerialSettings(device.port))) as sink:
        assert BadCable(device, fault_rate=0).run(*command) == status
    return sink.records


def test_the_sender_calls_only_string_functions(build):
    needed = subprocess.run(["nm", "-u", build / "sender.o"], capture_output=True, text=True, check=True).stdout
    assert set(needed.split()) <= {"U", "memcpy", "memset", "strcspn", "__stack_chk_fail", "__stack_chk_guard"}


def test_every_kind_of_line_and_extreme_values(build, tmp_path):
    lines = ['cycle a"\\é 0 4294967295', "reading B 4294967295 -2147483648 5", "cycle;capacity_mah", "3;1,5"]
    assert [replace(record, timestamp=None) for record in received_from(tmp_path, build / "rig", *lines)] == [
        Measurement('a"\\é', 0, 4294.967295),
        Reading("B", -2147.483648, time_s=4294967295.0, voltage_v=0.000005),
        Measurement("cell", 3, 0.0015),
    ]


@pytest.mark.parametrize("line", ["x" * 180, f"cycle {'x' * 200} 1 1", "two\nlines"], ids=["long", "name", "newline"])
def test_a_line_that_cannot_be_sent_whole_is_not_sent(build, line):
    result = subprocess.run([build / "rig", line], stdin=subprocess.DEVNULL, capture_output=True)
    assert (result.returncode, result.stdout) == (3, b"")


WHOLE = Measurement(
    "A",
    1,
    1.856,
    group='"é"',
    spec_cycles=800,
    charge_ah=1.901,
    resistance_ohm=0.0215,
    max_temperature_c=-5.5,
    curve_v=(4.1, 3.7, 2.75),
    curve_ah=(0.0, 0.9, 1.856),
)


def test_a_whole_cycle(build, tmp_path):
    assert received_from(tmp_path, build / "rig", 'whole 300 "é"') == [WHOLE]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('whole 200 "é"', replace(WHOLE, curve_v=None, curve_ah=None)),
        ("whole 300 a\x01b", replace(WHOLE, group=None)),
        ("whole 58 a", Measurement("A", 1, 1.856)),
    ],
    ids=["no room for the curve", "a bad text", "room for no field"],
)
def test_a_further_field_never_costs_the_cycle(build, tmp_path, line, expected):
    assert received_from(tmp_path, build / "rig", line, status=4) == [expected]


def test_the_arduino_example_reports_its_discharges(build, tmp_path):
    measurements = received_from(tmp_path, build / "board")
    assert [(m.cell, m.cycle) for m in measurements] == [("A1", 1), ("A1", 2), ("A1", 3)]
    assert [m.capacity_ah for m in measurements] == pytest.approx([1.0, 0.9, 0.8], rel=0.005)


def test_nothing_is_lost_or_changed_by_a_bad_cable_and_a_killed_gateway(build, tmp_path):
    measurements = fading(range(1, 121))
    lines = [f"cycle A {m.cycle} {round(m.capacity_ah * 1e6)}" for m in measurements]
    kill_after = [70, 30]
    with (
        Mosquitto(tmp_path / "broker") as broker,
        broker.client("bms/+/+/rul") as client,
        SerialDevice(tmp_path / "port") as device,
        GatewayProcess(tmp_path / "state", "--broker", broker.url, "--serial", device.port) as gateway,
    ):

        def kill_now_and_then():
            if kill_after and len(client.messages) >= kill_after[-1]:
                kill_after.pop()
                gateway.kill()
                gateway.start()

        cable = BadCable(device, fault_rate=0.01)
        assert cable.run(build / "rig", *lines, meanwhile=kill_now_and_then) == 0
        wait_until(lambda: any(estimate["cycle"] == 120 for estimate in client.payloads("rul")))
    assert not kill_after and min(cable.faults.values()) >= 10
    assert list({estimate["cycle"]: estimate for estimate in client.payloads("rul")}.values()) == undisturbed(
        measurements
    )
    assert len(cli("export", "--state", tmp_path / "state").stdout.splitlines()) == 1 + len(measurements)
