import socket
import termios
import time

import pytest
from click.testing import CliRunner
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.serial import ports
from firmware_bridge.serial.framing import frame
from firmware_bridge.serial.port import open_port
from firmware_bridge.serial.settings import SerialSettings
from firmware_bridge.serial.source import SerialSource
from tests.support.devices import MemorySink, SerialDevice, running
from tests.support.waiting import wait_until

HEADER = b"cell,cycle,capacity_ah\n"
A12 = Measurement("A", 12, 1.856)
NUMBERED = frame(b'{"cell":"A","cycle":12,"capacity_ah":1.856}', 5)


@pytest.fixture
def device(tmp_path):
    with SerialDevice(tmp_path / "port") as device:
        yield device


def source_on(device, default_rig="local", **settings):
    return SerialSource(SerialSettings(device.port, **settings), default_rig)


def test_half_a_line_waits_for_the_rest(device):
    with running(source_on(device)) as sink:
        device.write(HEADER + b"A,12,1.8")
        time.sleep(2)
        device.write(b"56\n")
        assert sink.wait_for(1) == [A12]


def test_nothing_is_written_to_a_device_that_did_not_ask(device):
    source = source_on(device)
    with running(source) as sink:
        device.write(b"junk\n@1 damaged*00000000\n" + HEADER + b"A,x,1\nA,12,1.856\n" + frame(b"A,13,1.8"))
        sink.wait_for(2)
    assert device.read(timeout_s=0.2) == b""
    assert (source.status().records, source.status().skipped) == (2, 3)


def test_the_acknowledgement_follows_the_commit(device):
    sink = MemorySink()
    sink.commits = False
    with running(source_on(device), sink):
        device.write(NUMBERED)
        wait_until(lambda: sink.uncommitted)
        assert device.read(timeout_s=0.5) == b""
        sink.commit()
        assert device.read().startswith(b"ACK 5 ")


def test_a_line_resent_across_a_restart_is_stored_once(device):
    sink = MemorySink()
    for _ in range(2):
        with running(source_on(device), sink):
            device.write(NUMBERED)
            assert device.read().startswith(b"ACK 5 ")
    assert sink.records == [A12]


def test_header_and_rig_survive_a_restart(device):
    with running(source_on(device)) as sink:
        device.write(HEADER)
        wait_until(lambda: sink.bookmarks)
    with running(source_on(device, default_rig="one-of-several"), sink):
        device.write(b"A,12,1.856\n")
        assert sink.wait_for(1) == [A12]


def test_a_lost_port_is_reopened_and_half_lines_are_not_joined(device):
    source = source_on(device)
    with running(source) as sink:
        device.write(HEADER + b"A,11,1.9\nA,12,1.")
        sink.wait_for(1)
        device.unplug()
        wait_until(lambda: "no such port" in source.status().detail)
        assert not source.status().connected
        device.plug_in()
        device.write(b"5\nA,12,1.856\n")
        assert sink.wait_for(2)[1:] == [A12]
    assert len(sink.notices("source_lost")) == len(sink.notices("source_back")) == 1


def test_a_second_reader_of_one_port_is_told_why_it_waits(device):
    first, second = source_on(device), source_on(device)
    with running(first):
        wait_until(lambda: first.status().connected)
        with running(second):
            wait_until(lambda: "another program" in second.status().detail)


def test_closing_the_port_will_not_drop_dtr(device):
    attributes = termios.tcgetattr(device.host_fd)
    attributes[2] |= termios.HUPCL
    termios.tcsetattr(device.host_fd, termios.TCSANOW, attributes)
    source = source_on(device)
    with running(source):
        wait_until(lambda: source.status().connected)
    assert not termios.tcgetattr(device.host_fd)[2] & termios.HUPCL


def test_a_port_that_gives_only_noise_says_so(device, caplog):
    source = source_on(device)
    with running(source):
        device.write(b"Bat_Volt: 3.87V\n" * 60)
        wait_until(lambda: "Check the baud rate, or set a pattern" in caplog.text)
    assert "Bat_Volt" in source.status().detail


def test_a_network_port_that_sends_and_closes_at_once_loses_nothing():
    server = socket.create_server(("127.0.0.1", 0))
    with server, running(SerialSource(SerialSettings(f"socket://127.0.0.1:{server.getsockname()[1]}"))) as sink:
        for data in (HEADER + b"A,11,1.9\n", b"A,12,1.856\n"):
            with server.accept()[0] as connection:
                connection.sendall(data)
        assert sink.wait_for(2)[1] == A12


def test_a_network_port_is_probed_so_that_a_dead_peer_is_noticed():
    server = socket.create_server(("127.0.0.1", 0))
    with server, open_port(SerialSettings(f"socket://127.0.0.1:{server.getsockname()[1]}")) as port:
        assert port._socket.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"port": "nonsense://x"}, "nonsense"),
        ({"port": ""}, "empty"),
        ({"port": "COM3", "baud": 0}, "baud"),
        ({"port": "COM3", "data_format": "9X1"}, "8N1"),
    ],
)
def test_bad_settings_are_refused_at_the_start(settings, cause):
    with pytest.raises(InputError, match=cause):
        SerialSource(SerialSettings(**settings))


def test_ports_are_listed(monkeypatch):
    board = ListPortInfo("COM7")
    board.description, board.vid, board.pid = "Uno\x1b", 0x2341, 0x43
    monkeypatch.setattr(list_ports, "comports", lambda: [board])
    assert CliRunner().invoke(ports.command).stdout.splitlines()[1].split() == ["COM7", "2341:0043", "Uno\\x1b"]
    monkeypatch.setattr(list_ports, "comports", list)
    assert "No serial ports" in CliRunner().invoke(ports.command).stderr
