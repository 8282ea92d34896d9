"""From launching the command until the gateway takes input, and until it says that it is online."""

import contextlib
import json
import sqlite3
import statistics
import subprocess
import time

from bms_prog.history.roster import CHECKPOINT_EVERY
from bms_prog.store.reading import snapshot
from firmware_bridge.serial.framing import encode_line
from tests.benchmarks import workload
from tests.benchmarks.bench import next_messages
from tests.benchmarks.figure import Figure
from tests.support import format_1
from tests.support.devices import SerialDevice
from tests.support.gateway import PROGRAM, GatewayProcess
from tests.support.usage import peak_mb
from tests.support.waiting import wait_until
from tests.support.web import fetch

_OLD_TESTS = 1000
_LINE_EVERY_S = 0.1


def start(bench):
    """Starts with a warm kernel cache and 1,000 stored cells, and `--help`."""
    with bench.gateway() as (gateway, driver):
        driver.flood(next_messages(CHECKPOINT_EVERY - 1))
        yield Figure("Start after SIGKILL, with the most to replay", _restart_s(gateway, gateway.kill), "s", 3)
        yield Figure("Start after an orderly stop", _restart_s(gateway, gateway.stop), "s", 3)
        gateway.stop()
        with snapshot(gateway.state) as store:
            stored = store.last_arrival()
        yield from _taking_input(bench, f"After an upgrade, {stored:,} cycles", gateway.state, "--warn-cycles", 50)
    help_s = (_seconds(lambda: subprocess.run([*PROGRAM, "--help"], check=True, capture_output=True)) for _ in range(9))
    yield Figure("`bms-prog --help`", statistics.median(help_s), "s", 0.3)


def first_start(bench):
    """A start with an empty kernel cache."""
    yield from _taking_input(bench, "First start", bench.new_folder() / "state", cache=bench.new_folder())


def upgrade(bench):
    """A start with an empty kernel cache on a format 1 store of a million cycles."""
    state = bench.new_folder() / "state"
    format_1.write(state)
    with contextlib.closing(sqlite3.connect(state / "store.db")) as store, store:
        for test_id in range(3, 3 + _OLD_TESTS):
            name, cycles = f"old{test_id}", range(1, 1_000_000 // _OLD_TESTS + 1)
            facts = {"id": test_id, "rig": "lab", "cell": name, "state": "imported", "label": name}
            facts |= {"first_cycle": cycles[0], "last_cycle": cycles[-1]}
            store.execute("INSERT INTO tests VALUES (?, ?, NULL)", (test_id, json.dumps(facts).encode()))
            store.executemany(
                "INSERT INTO measurements (test, cycle, capacity_ah, timestamp, nominal_ah, cell_type, flag,"
                " rul_median, rul_p05, rul_p95) VALUES (?, ?, ?, ?, ?, ?, 'accepted', 1.5, 0.5, 2.5)",
                (
                    (test_id, m.cycle, m.capacity_ah, m.timestamp, m.nominal_ah, m.cell_type)
                    for m in workload.cell(name, workload.life_of(name, 850), cycles)
                ),
            )
    yield from _taking_input(bench, "From format 1, a million cycles", state, cache=bench.new_folder())


def _taking_input(bench, what, state, *flags, cache=None):
    """A rig sends plain lines from the moment that its port is read, and every one must end up in the record."""
    environment = {"BMS_PROG_CACHE": str(cache)} if cache else {}
    with bench.broker() as broker, SerialDevice(bench.new_folder() / "tty") as device:
        flags = (*broker.flags(), "--http", "127.0.0.1:0", "--serial", device.port, *flags)
        gateway, began, sent = GatewayProcess(state, *flags, environment=environment), time.perf_counter(), []
        gateway.launch()
        try:
            assert fetch(gateway.wait_for_log(r"Page: +(\S+)")[1], "/api/cells").status == 200
            yield Figure(f"{what}: until ports are read and the page answers", time.perf_counter() - began, "s", 5)
            for measurement in workload.cell("meanwhile", 20_000, range(1, 20_000)):
                device.write(encode_line(measurement))
                sent.append(measurement)
                time.sleep(_LINE_EVERY_S)
                if "is online" in gateway.log:
                    break
            yield Figure(f"{what}: until estimates are published", time.perf_counter() - began, "s")
            yield Figure(f"{what}: peak memory", peak_mb(gateway.process), "MB")
            wait_until(lambda: _record_of(state, "meanwhile") == sent, 60, "every line to be stored")
        finally:
            gateway.kill()


def _record_of(state, cell):
    with snapshot(state) as store:
        return [measurement for measurement, _ in store.record(store.tests()["lab", cell][0])]


def _restart_s(gateway, end):
    times_s = []
    for _ in range(3):
        end()
        times_s.append(_seconds(gateway.start))
    return statistics.median(times_s)


def _seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
