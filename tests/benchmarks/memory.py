"""The gateway's resident memory, with its page served."""

import itertools

from bms_prog.store.reading import snapshot
from firmware_bridge.serial.framing import encode_line
from tests.benchmarks.bench import next_cycles, next_messages
from tests.benchmarks.figure import Figure
from tests.support.devices import SerialDevice
from tests.support.usage import peak_mb, resident_mb
from tests.support.waiting import wait_until
from tests.support.web import fetch

_MOST_MB = 230
_VISITS = 5
"""Enough for each of the page's threads to serve a request."""
_NOISE_MB = 5
"""What counts as no growth: 5 bytes a measurement over a million, where the smallest leaked object has 16."""


def memory(bench):
    """Peak memory with 1,000 cells and with 10,000."""
    for cells, most_mb in ((1000, _MOST_MB), (10_000, 450)):
        with bench.gateway(cells=cells) as (gateway, driver):
            rate = driver.flood(next_messages(30_000, cells, signals=True))
            for route in ("/page/rack", "/api/cells", "/metrics") * _VISITS:
                assert fetch(gateway.page, route).status == 200
            yield Figure(f"Peak memory, {cells:,} cells with all signals", peak_mb(gateway.process), "MB", most_mb)
            yield Figure(f"Durable throughput, {cells:,} cells with all signals", rate, "/s")


def million(bench):
    """Memory over a million measurements of 1,000 cells."""
    stream = next_messages(1_050_000)
    with bench.gateway() as (gateway, driver):
        driver.flood(itertools.islice(stream, 50_000))
        before_mb = resident_mb(gateway.process)
        driver.flood(stream)
        yield Figure("Growth over a million measurements", resident_mb(gateway.process) - before_mb, "MB", _NOISE_MB)
        yield Figure("Peak memory over them", peak_mb(gateway.process), "MB", _MOST_MB)


def outage(bench):
    """Memory while the broker is away and serial data keeps coming."""
    stream = next_cycles(130_000)
    with SerialDevice(bench.new_folder() / "tty") as device, bench.gateway("--serial", device.port) as (gateway, _):
        gateway.broker.stop()
        _write(device, gateway, itertools.islice(stream, 30_000))
        before_mb = resident_mb(gateway.process)
        _write(device, gateway, stream)
        growth_mb = resident_mb(gateway.process) - before_mb
        yield Figure("Growth while 100,000 estimates wait for the broker", growth_mb, "MB", _NOISE_MB)


def _write(device, gateway, measurements):
    def stored():
        with snapshot(gateway.state) as store:
            return store.last_arrival()

    expected = stored()
    for measurement in measurements:
        device.write(encode_line(measurement))
        expected += 1
    wait_until(lambda: stored() == expected)
