import ast
import contextlib
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import firmware_bridge
from firmware_bridge.bridge.cli import main
from firmware_bridge.mqtt.settings import BrokerSettings
from firmware_bridge.serial.framing import frame
from tests.support.command import cli
from tests.support.devices import SerialDevice
from tests.support.gateway import GatewayProcess
from tests.support.mosquitto import Collector, Mosquitto
from tests.support.neware import FakeBts, FakeTest
from tests.support.waiting import free_port, wait_until

WITHOUT_THE_GATEWAY = """
import sys
sys.modules.update(numba=None, numpy=None, bms_prog=None)
from firmware_bridge.bridge.cli import main
main()
"""


@contextlib.contextmanager
def bridge(*arguments):
    with subprocess.Popen([sys.executable, "-c", WITHOUT_THE_GATEWAY, *map(str, arguments)]) as process:
        try:
            yield process
        finally:
            process.kill()


def numbered_line(cycle):
    return frame(b'{"cell":"A","cycle":%d,"capacity_ah":1.5}' % cycle, cycle)


def test_every_kind_of_source_from_a_file_and_without_numba(tmp_path):
    (tmp_path / "exports").mkdir()
    (tmp_path / "exports" / "F.csv").write_text("cycle,capacity_ah\n1,3.0\n")
    with (
        Mosquitto(tmp_path / "broker") as broker,
        broker.client("lab/+/+/cycle") as client,
        SerialDevice(tmp_path / "port") as device,
        FakeBts({"21-1-1": [FakeTest(1, "N").cycles([2.0])]}) as bts,
    ):
        (tmp_path / "bridge.toml").write_text(f"""
            prefix = "lab"
            spool = "spool"
            watch = ["exports"]
            [[serial]]
            port = "{device.port}"
            rig = "bench"
            cell = "S"
            pattern = "Cycle {{cycle}}: {{capacity_mah}} mAh"
            [[neware]]
            host = "127.0.0.1"
            port = {bts.port}
        """)
        with bridge("--config", tmp_path / "bridge.toml", "--broker", broker.url, "--id", "pc") as process:
            device.write(b"Cycle 1: 1000 mAh\n")
            capacities = [payload["capacity_ah"] for payload in client.wait_for("cycle", 3)]
            process.terminate()
            assert process.wait(60) == 0
    topics = [message.topic for message in client.messages]
    assert dict(zip(topics, capacities, strict=True)) == {
        "lab/bench/S/cycle": 1,
        "lab/pc/N/cycle": 2,
        "lab/pc/F/cycle": 3,
    }


def test_what_was_acknowledged_outlasts_a_kill_and_reaches_the_embedded_broker_later(tmp_path):
    port = free_port()
    url = f"mqtt://127.0.0.1:{port}"
    with SerialDevice(tmp_path / "port") as device:
        arguments = ("--broker", url, "--serial", device.port, "--spool", tmp_path / "spool", "--rig", "r")
        with bridge(*arguments):
            for cycle in range(20):
                device.write(numbered_line(cycle))
                assert device.read().startswith(b"ACK %d " % cycle)
        with (
            bridge(*arguments),
            GatewayProcess(tmp_path / "state", "--embedded-port", port),
            Collector(BrokerSettings(url), ["bms/r/A/rul"]) as client,
        ):
            wait_until(lambda: [estimate for estimate in client.payloads("rul") if estimate["cycle"] == 19])
    assert len(cli("export", "--state", tmp_path / "state").stdout.splitlines()) == 1 + 20


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("--serial loop://", 2, "give --broker"),
        ("--broker URL", 2, "nothing to read"),
        ("--broker http://lab --serial loop://", 2, "mqtt://HOST:PORT"),
        ("--broker URL --neware pc:x", 2, "HOST:PORT"),
        ("--broker URL --serial loop:// --serial loop://", 1, "more than once"),
        ("--broker URL --serial loop:// --username u --password-file absent", 1, "cannot read the password file"),
        ("--config typo.toml", 1, "unknown key `patern` in `serial[0]`: did you mean `pattern`?"),
    ],
)
def test_mistakes_are_explained(tmp_path, monkeypatch, arguments, status, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("firmware_bridge.bridge.cli.log_to_stderr", lambda: None)
    Path("typo.toml").write_text('[[serial]]\nport = "loop://"\npatern = "{cycle}"')
    arguments = arguments.replace("URL", f"mqtt://127.0.0.1:{free_port()}").split()
    result = CliRunner().invoke(main, [*arguments, "--spool", "spool"], catch_exceptions=False)
    assert result.exit_code == status and cause in result.stderr


def test_both_commands_list_ports():
    assert CliRunner().invoke(main, ["ports"]).output == cli("ports").output != ""


def test_no_module_is_imported_that_windows_lacks():
    posix_only = {"fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty"}
    for path in Path(firmware_bridge.__file__).parent.rglob("*.py"):
        statements = ast.parse(path.read_text(encoding="utf-8")).body
        guards = (ast.If, ast.FunctionDef)
        unguarded = [s for s in statements if not (isinstance(s, guards) and "sys.platform" in ast.unparse(s))]
        nodes = [node for statement in unguarded for node in ast.walk(statement)]
        imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
        imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        assert not imported & posix_only, path
