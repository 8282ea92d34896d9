"""The real command through mosquitto, configured as in deploy/, beside a bare echo under the same load."""

import os
import statistics
import time

from bms_prog.store.reading import snapshot
from tests.benchmarks.bench import next_messages
from tests.benchmarks.driver import PAUSE_S
from tests.benchmarks.figure import Figure
from tests.support.usage import processor_s, written_bytes

_ROUNDS = 3
_FLOOD = 20_000
_PROBES = 1000
_ALONE_S = 2.5
"""Long enough for all the writes that one measurement causes."""


def throughput(bench):
    """Durable measurements per second with 1,000 cells, beside a bare paho echo."""
    flood = list(next_messages(_ROUNDS * _FLOOD))
    rounds = [flood[start : start + _FLOOD] for start in range(0, len(flood), _FLOOD)]
    with bench.echo() as (echo, to_echo), bench.gateway() as (gateway, to_gateway):
        processes = (echo, gateway.process)
        before_s = [processor_s(process) for process in processes]
        rates = [(to_echo.flood(messages), to_gateway.flood(messages)) for messages in rounds]
        echo_s, our_s = (processor_s(process) - start_s for process, start_s in zip(processes, before_s, strict=True))
    echo_rate, our_rate = map(statistics.median, zip(*rates, strict=True))
    yield Figure("Bare paho echo: throughput", echo_rate, "/s")
    yield Figure("Gateway: durable throughput, 1,000 cells", our_rate, "/s", least=0.35 * echo_rate, why="35% of echo")
    yield Figure("Bare paho echo: processor time per message", 1e6 * echo_s / len(flood), "µs")
    yield Figure("Gateway: processor time per measurement", 1e6 * our_s / len(flood), "µs")


def latency(bench):
    """From publishing a cycle to receiving its estimate, beside the echo and a disk sync."""
    with bench.echo() as (_, to_echo), bench.gateway() as (_, to_gateway):
        echo_ms, our_ms = (driver.round_trip_ms(next_messages(_PROBES)) for driver in (to_echo, to_gateway))
    sync_ms = _sync_ms(bench.new_folder() / "probe")
    yield Figure("Bare paho echo: round trip, median", echo_ms, "ms")
    yield Figure("One disk sync, median", sync_ms, "ms")
    yield Figure("Gateway: publish to estimate, median", our_ms, "ms")


def disk(bench):
    """Bytes written per measurement at three paces, and the growth of the store."""
    with bench.gateway() as (gateway, driver):
        paces = {
            "seconds apart": (10, lambda messages: driver.round_trip_ms(messages, _ALONE_S)),
            "in a steady stream": (10_000, lambda messages: driver.round_trip_ms(messages, 0)),
            "in a burst": (30_000, driver.flood),
        }
        total = sum(count for count, _ in paces.values())
        time.sleep(_ALONE_S)
        stream, size = next_messages(total), _used_bytes(gateway.state)
        for pace, (count, send) in paces.items():
            before = written_bytes(gateway.process)
            send([next(stream) for _ in range(count)])
            yield Figure(f"Written per measurement, {pace}", (written_bytes(gateway.process) - before) / count, "B")
        gateway.stop()
        yield Figure("Growth of the store per measurement", (_used_bytes(gateway.state) - size) / total, "B")


def _used_bytes(state):
    with snapshot(state) as store:
        names = ("page_count", "freelist_count", "page_size")
        pages, free, page_bytes = (store.connection.execute(f"PRAGMA {name}").fetchone()[0] for name in names)
    return (pages - free) * page_bytes


def _sync_ms(path):
    """Of one page that is overwritten in place, which is the cheapest sync there is."""
    times_ms = []
    with path.open("wb", buffering=0) as file:
        for _ in range(_PROBES // 2):
            began = time.perf_counter()
            os.pwrite(file.fileno(), os.urandom(4096), 0)
            os.fdatasync(file.fileno())
            times_ms.append(1000 * (time.perf_counter() - began))
            time.sleep(PAUSE_S)
    return statistics.median(times_ms)
