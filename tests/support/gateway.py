"""Gateways for tests: the store and engine alone, a whole one in this process, or the real command."""

import contextlib
import os
import re
import subprocess
import sys
from collections import deque
from pathlib import Path

import msgspec
import pytest

from bms_prog.engine import Engine, Settings
from bms_prog.gateway.config import Config
from bms_prog.gateway.service import Gateway
from bms_prog.history.editor import editing
from bms_prog.history.recorder import Recorder
from bms_prog.store import database
from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.records import Measurement
from firmware_bridge.contract.topics import cell_topic
from tests.support.waiting import wait_until

HOUR_S = 3600.0
START = 1.7e9
PROGRAM = (sys.executable, "-m", "bms_prog")


def fading(cycles, cell="A", start_ah=2.0, fade_ah=0.004, start_time=None, **fields):
    """A simulated cell that fades in a line, with a slight ripple. Given a start time, it cycles hourly."""
    return [
        Measurement(
            cell,
            cycle,
            round(start_ah - fade_ah * cycle + 0.0005 * (cycle * 7 % 5), 6),
            timestamp=None if start_time is None else start_time + HOUR_S * cycle,
            **fields,
        )
        for cycle in cycles
    ]


def undisturbed(measurements, settings=None):
    """The estimates of a bare engine, as subscribers would read them."""
    engine = Engine(settings)
    return [as_json(engine.update(measurement).estimate) for measurement in measurements]


def as_json(value):
    return msgspec.json.decode(msgspec.json.encode(value))


def write_csv(path, measurements):
    fields = [name for name in Measurement.__struct_fields__ if name != "rig"]
    columns = [name for name in fields if any(getattr(m, name) is not None for m in measurements)]
    rows = [["" if (value := getattr(m, name)) is None else str(value) for name in columns] for m in measurements]
    path.write_text("".join(",".join(row) + "\n" for row in [columns, *rows]))
    return path


def send(client, measurements, prefix="bms"):
    for measurement in measurements:
        client.publish(cell_topic(prefix, measurement.rig, measurement.cell, "cycle"), encode(measurement))


class Lab:
    """A real store and engine, with no broker. What would be published is read from the outbox."""

    def __init__(self, state, settings=None, **options):
        self.state, self.settings, self.options = state, settings or Settings(), options
        database.create(state)
        self.connection = None
        self.restart()

    def restart(self):
        """As after SIGKILL: nothing more is written, and all is read again."""
        self.close()
        self.connection = database.open_for_writing(self.state, sync="off")
        self.recorder = Recorder(self.connection, self.settings, **self.options)

    def close(self):
        if self.connection:
            self.connection.close()

    def feed(self, steps):
        self.recorder.record(deque(steps))

    def ask(self, request):
        """As the `cell` and `import` commands do, with the gateway stopped."""
        with editing(self.state) as ask:
            try:
                return ask(request)
            finally:
                self.restart()

    def published(self, leaf):
        rows = self.recorder.outbox.after(0, 10**9)
        return [msgspec.json.decode(payload) if payload else None for _, kind, _, _, payload in rows if kind == leaf]

    def events(self, kind):
        return [event for event in self.published("event") if event["kind"] == kind]

    def tests(self, cell="A"):
        return self.recorder.roster.tests["local", cell]

    def records(self, cell="A"):
        """The measurements of each test under a name."""
        return [[measurement for measurement, _ in self.recorder.store.record(test)] for test in self.tests(cell)]

    def aside(self, cell="A"):
        return [measurement for test in self.tests(cell) for measurement in self.recorder.store.aside(test)]


@pytest.fixture
def lab(tmp_path):
    with contextlib.closing(Lab(tmp_path / "state")) as opened:
        yield opened


@contextlib.contextmanager
def online(state, broker, **keys):
    """A whole gateway in this process, subscribed to `broker`."""
    with Gateway(Config(state=state, broker=broker.url, sync="off", **keys)) as gateway:
        assert gateway.wait_online(60)
        yield gateway


class GatewayProcess:
    """`bms-prog run`, with its log in a file. The page is off unless the arguments say otherwise."""

    def __init__(self, state, *arguments, environment=None, program=PROGRAM):
        self.log_file = Path(f"{state}.log")
        self.program = program
        self._arguments = ["run", "--state", state, "--http", "off", *arguments]
        self._environment = os.environ | (environment or {})

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self.log_file.read_text()

    def launch(self, program=None):
        command = [str(part) for part in (*(program or self.program), *self._arguments)]
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log, env=self._environment)

    def start(self):
        self.launch()
        self.wait_for_log("is online")

    def wait_for_log(self, pattern):
        def found():
            has_ended = self.process.poll() is not None
            match = re.search(pattern, self.log)
            assert match or not has_ended, f"the gateway ended:\n{self.log}"
            return match

        return wait_until(found, 200, f"{pattern!r} in the gateway's log")

    def stop(self):
        """SIGTERM. Gives the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()
