"""The real command between a deployed mosquitto, a serial rig and a subscriber, to be disturbed and then judged.

The simulated input takes three ways: typed cycles and raw readings over MQTT, and cycles over serial. Only the first
learn from each other, so how the three interleave changes no estimate.
"""

import contextlib
import itertools
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import msgspec
from msgspec.structs import replace

from bms_prog.simulation.rack import simulate_rack
from bms_prog.store.reading import snapshot
from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.records import Measurement
from firmware_bridge.contract.topics import cell_topic
from tests.support.cycler_logs import Log
from tests.support.deployed import DeployedBroker
from tests.support.gateway import GatewayProcess, Lab
from tests.support.lossless_rig import LosslessRig
from tests.support.stored import read_measurements
from tests.support.waiting import wait_until

_CELLS_PER_CHANNEL = 10_000
PATIENCE_S = 120
_STOPPED = b'"kind":"stopped"'
"""A pause in the input makes its cells look stopped."""


class Trial:
    """Entering starts all but the gateway."""

    def __init__(self, folder, seed=0):
        self.folder, self.state = folder, folder / "state"
        self.rig = LosslessRig(folder / "tty")
        self.sent = []
        self.chance = random.Random(seed)
        self._cycles = simulate_rack(6, seed=seed, cells_per_channel=_CELLS_PER_CHANNEL)
        self._serial_cycles = simulate_rack(2, seed=seed + 1, cells_per_channel=_CELLS_PER_CHANNEL)
        self._readings = _readings()

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            stack.enter_context(self.rig)
            self._set_up(stack)
            stack.callback(self.gateway.kill)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def publish(self, count, padding=b""):
        """One in five is a raw reading."""
        for _ in range(count):
            record = next(self._readings if self.chance.random() < 0.2 else self._cycles)
            leaf = "cycle" if isinstance(record, Measurement) else "sample"
            self.cycler.publish(cell_topic("bms", record.rig, record.cell, leaf), encode(record) + padding)
            self.sent.append(record)

    def write_serial(self, count):
        """Returns at once, and the rig keeps trying."""
        cycles = [replace(m, rig="wired", cell_type=None) for m in itertools.islice(self._serial_cycles, count)]
        self.rig.send(cycles)
        self.sent += cycles

    def wait_for_serial(self):
        wait_until(lambda: self.rig.acknowledged == self.rig.sent, PATIENCE_S, "the rig's acknowledgements")

    def stop_broker(self, kill=False):
        self._cycler.close()
        self.broker.stop(kill)

    def start_broker(self):
        self.broker.start()
        self._connect_cycler()

    def restart_others(self):
        self.stop_broker()
        self.start_broker()

    def kill_while_starting(self, start_s):
        self.gateway.launch()
        self.publish(20)
        time.sleep(self.chance.uniform(0, start_s))
        self._kill()

    def kill_while_working(self):
        self.gateway.start()
        self.write_serial(self.chance.randrange(30))
        self.publish(self.chance.randrange(300))
        time.sleep(self.chance.expovariate(200))
        self._kill()

    def kill_after_commit(self):
        self.gateway.launch([sys.executable, "-m", "tests.support.doomed", self.chance.randint(1, 8)])
        while self.gateway.process.poll() is None:
            self.write_serial(self.chance.randrange(2))
            self.publish(self.chance.randrange(10))
            time.sleep(0.05)
        self._kill()

    def undisturbed(self):
        return _Undisturbed(Path(tempfile.mkdtemp(dir=self.folder)), self.sent)

    def wait_for_estimates(self):
        """Until the subscriber has all that an undisturbed run would have published by now. Gives that run."""
        expected = self.undisturbed()
        self.wait_for_serial()
        for leaf, payloads in expected.published.items():
            self._wait_to_hear(leaf, payloads)
        return expected

    def judge(self):
        """Let the running gateway finish, stop it, and fail unless all is as after an undisturbed run."""
        expected = self.wait_for_estimates()
        self._stop_and_compare_stores(expected)
        for leaf, payloads in expected.published.items():
            strangers = self.heard(leaf).keys() - payloads
            assert not strangers, f"{len(strangers)} on {leaf} that an undisturbed run lacks, as {min(strangers)}"
        _assert_same(self._retained(), expected.latest)

    def heard(self, leaf):
        """How often the subscriber got each message. Events that depend on the disturbance are left out."""
        messages = (m for m in list(self.viewer.messages) if m.topic != "bms/_gateway/trial/event")
        messages = (m for m in messages if _STOPPED not in m.payload)
        return Counter(message.payload for message in messages if message.topic.endswith(f"/{leaf}"))

    def _set_up(self, stack):
        self.broker = stack.enter_context(DeployedBroker(self.folder / "broker"))
        self.gateway = GatewayProcess(self.state, *self.broker.flags(), "--serial", self.rig.port, "--id", "trial")
        self.viewer = stack.enter_context(self.broker.client_of("viewer", "bms/#", lasting=True))
        self._cycler = stack.enter_context(contextlib.ExitStack())
        self._connect_cycler()

    def _stop_and_compare_stores(self, expected):
        assert self.gateway.stop() == 0
        assert "Traceback" not in self.gateway.log
        for read in (read_measurements, _events):
            _assert_same(read(self.state), read(expected.state))

    def _kill(self):
        self.gateway.kill()
        assert self.gateway.process.returncode == -signal.SIGKILL, self.gateway.log
        assert "Traceback" not in self.gateway.log, self.gateway.log

    def _connect_cycler(self):
        self.cycler = self._cycler.enter_context(self.broker.client_of("cycler"))

    def _wait_to_hear(self, leaf, payloads):
        deadline = time.monotonic() + PATIENCE_S
        while missing := payloads - self.heard(leaf).keys():
            assert time.monotonic() < deadline, f"{len(missing)} never came on {leaf}, as {min(missing)}"
            time.sleep(0.1)

    def _retained(self):
        with self.broker.client_of("viewer", "bms/+/+/rul", "bms/end/end/get_curve") as newcomer:
            newcomer.publish("bms/end/end/get_curve", {})
            newcomer.wait_for("get_curve")
        return {message.payload for message in newcomer.messages if message.retain}


class _Undisturbed:
    """The same input, each piece once, through a store and an engine that nothing interrupts."""

    def __init__(self, state, records):
        self.state = state
        with contextlib.closing(Lab(state)) as lab:
            lab.feed(records)
            rows = lab.recorder.outbox.after(0, sys.maxsize)
        self.published = {leaf: {row[-1] for row in rows if row[1] == leaf} for leaf in ("rul", "event")}
        self.latest = set({(rig, cell): payload for _, leaf, rig, cell, payload in rows if leaf == "rul"}.values())


def _assert_same(found, expected):
    found, expected = Counter(found), Counter(expected)
    assert found == expected, f"extra: {list(found - expected)[:3]}, missing: {list(expected - found)[:3]}"


def _events(state):
    """Leaves out reports of half a serial line, which a port that opens in mid-line rightly gives."""
    with snapshot(state) as store:
        events = [timed.event for timed in store.events(sys.maxsize)]
    encoded = [msgspec.json.encode(event) for event in events if event.cell or "its checksum" not in event.message]
    return [event for event in encoded if _STOPPED not in event]


def _readings():
    for cell in itertools.count(1):
        yield from Log(interval_s=600).cycles([1 - 0.003 * cycle for cycle in range(100)]).readings(cell=f"raw{cell}")
