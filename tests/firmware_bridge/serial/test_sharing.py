import contextlib
import fcntl
import re
import subprocess
import sys
import termios

import pytest

from firmware_bridge.serial import sharing
from firmware_bridge.serial.framing import frame
from firmware_bridge.serial.parser import PortState
from firmware_bridge.serial.port import open_port
from firmware_bridge.serial.reader import SerialReader
from firmware_bridge.serial.settings import SerialSettings
from firmware_bridge.serial.source import SerialSource
from tests.support.devices import SerialDevice, running
from tests.support.waiting import wait_until

TIOCGEXCL = 0x80045440
HEADER = b"cell,cycle,capacity_ah\n"
GREEDY = "import os, select\nwhile select.select([0], [], []): os.read(0, 3)"


@pytest.fixture
def device(tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "_LOOK_AGAIN_S", 0.0)
    monkeypatch.setattr(sharing, "_PAUSE_PER_LOOK", 0)
    with SerialDevice(tmp_path / "port") as device:
        yield device


@contextlib.contextmanager
def other_program(device, *command):
    with subprocess.Popen(command, stdin=device.host_fd) as program:
        try:
            yield program
        finally:
            program.kill()


def is_locked(device):
    return any(fcntl.ioctl(device.host_fd, TIOCGEXCL, bytes(4)))


def test_the_port_is_locked_while_it_is_read(device, monkeypatch):
    monkeypatch.setattr(sharing, "_PSEUDO_TERMINAL", re.compile("none"))
    with running(SerialSource(SerialSettings(device.port))):
        wait_until(lambda: is_locked(device))
    assert not is_locked(device)


def test_what_another_reader_leaves_is_refused(device):
    source = SerialSource(SerialSettings(device.port, pattern="{cell},{cycle},{capacity_ah}"))
    with other_program(device, sys.executable, "-c", GREEDY) as other, running(source) as sink:
        wait_until(lambda: device.write(b"CH17,12,1.856\n" * 20) or len(sink.notices("rejected")) > 20)
    assert sink.measurements == []
    assert all(notice.cell is None for notice in sink.notices("rejected"))
    assert any(f"(process {other.pid}) reads the port too" in notice.message for notice in sink.notices("rejected"))


def test_checked_lines_pass_meanwhile_and_plain_ones_once_it_has_gone(device):
    with running(SerialSource(SerialSettings(device.port))) as sink:
        device.write(HEADER + b"A,1,1.9\n")
        sink.wait_for(1)
        with other_program(device, "sleep", "300"):
            device.write(b"A,2,1.8\n")
            wait_until(lambda: sink.notices("rejected"))
        device.write(b"A,3,1.7\n")
        sink.wait_for(2)
        with other_program(device, "sleep", "300"):
            device.write(frame(b"A,4,1.6"))
            assert [m.cycle for m in sink.wait_for(3)] == [1, 3, 4]


def test_a_program_that_only_holds_the_port_can_be_allowed(device):
    with (
        other_program(device, "sleep", "300"),
        running(SerialSource(SerialSettings(device.port, exclusive=False))) as sink,
    ):
        device.write(HEADER + b"A,1,1.9\n")
        sink.wait_for(1)
        assert not is_locked(device)


def test_bytes_that_vanish_show_a_reader_that_cannot_be_seen(device):
    with open_port(SerialSettings(device.port)) as port, sharing.GuardedPort(port, exclusive=True) as guarded:
        device.write(b"A,1,1.9\n")
        wait_until(lambda: port.in_waiting)
        read = port.read
        port.read = lambda size: termios.tcflush(device.host_fd, termios.TCIFLUSH) or read(size)
        assert (guarded.read(), guarded.other_reader) == (b"", "another program")


def test_a_line_that_began_while_the_port_was_shared_is_refused():
    reader = SerialReader(SerialSettings("port"), PortState("rig"))
    reader.feed(HEADER, 0.0)
    reader.feed(b"A,1,1.", 1.0, "minicom")
    refusal, measurement = reader.feed(b"6\nA,2,1.8\n", 2.0).records
    assert "minicom" in refusal.message and measurement.cycle == 2
