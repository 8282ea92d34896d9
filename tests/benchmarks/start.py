"""From launching the command until the gateway says that it is online."""

import statistics
import subprocess
import time

from bms_prog.history.ledger import CHECKPOINT_EVERY
from bms_prog.store.reading import snapshot
from tests.benchmarks.bench import next_messages
from tests.benchmarks.figure import Figure
from tests.support.gateway import PROGRAM, GatewayProcess
from tests.support.usage import peak_mb


def start(bench):
    """Starts with a warm kernel cache and 1,000 stored cells, and `--help`."""
    with bench.gateway() as (gateway, driver):
        driver.flood(next_messages(CHECKPOINT_EVERY - 1))
        yield Figure("Start after SIGKILL, with the most to replay", _restart_s(gateway, gateway.kill), "s", 3)
        yield Figure("Start after an orderly stop", _restart_s(gateway, gateway.stop), "s", 3)
        gateway.stop()
        with snapshot(gateway.state) as store:
            stored = store.last_arrival()
        changed = GatewayProcess(gateway.state, *gateway.broker.flags(), "--warn-cycles", 50)
        yield Figure(f"Start after an upgrade, {stored:,} stored measurements", _seconds(changed.start), "s")
        changed.kill()
    help_s = (_seconds(lambda: subprocess.run([*PROGRAM, "--help"], check=True, capture_output=True)) for _ in range(9))
    yield Figure("`bms-prog --help`", statistics.median(help_s), "s", 0.3)


def first_start(bench):
    """A start with an empty kernel cache."""
    with bench.broker() as broker:
        environment = {"BMS_PROG_CACHE": str(bench.new_folder())}
        began = time.perf_counter()
        with GatewayProcess(bench.new_folder() / "state", *broker.flags(), environment=environment) as gateway:
            yield Figure("First start, which compiles", time.perf_counter() - began, "s", 45)
            yield Figure("Peak memory of the first start", peak_mb(gateway.process), "MB")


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
