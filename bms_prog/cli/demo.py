"""`bms-prog demo`: a simulated cycler, the embedded broker and the real gateway."""

import contextlib
import logging
import math
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import click

from bms_prog.cli.common.numbers import POSITIVE
from bms_prog.cli.common.progress import note
from bms_prog.cli.common.serving import StopSignals, http_option, serving
from bms_prog.simulation.lab import simulate_lab
from firmware_bridge.config.options import configure
from firmware_bridge.contract.records import InputError, Measurement

log = logging.getLogger(__name__)

_SIMULATED_S_PER_S = 86_400
_CELLS_PER_CHANNEL = 5
_ONLINE_S = 60.0
_TURN_S = 0.25
_LAST_CYCLES_S = 0.5


@click.command("demo")
@click.option("--seconds", type=POSITIVE, metavar="N", help="Stop after this long.  [default: at Ctrl-C]")
@http_option
def command(seconds: float | None, http: str | None) -> None:
    """Watch two simulated designs age against a spec, through a real broker and gateway. Nothing is kept."""
    stop = StopSignals()
    note("Starting a broker, a gateway and a simulated cycler.")
    from bms_prog.cli.demo_screen import Screen
    from bms_prog.gateway.config import Config

    with tempfile.TemporaryDirectory(prefix="bms-prog-demo-") as state:
        flags = {"state": Path(state), "id": "demo", "embedded_port": 0, "sync": "off", "http": http}
        config = configure(Config, None, flags)
        with serving(config, note="Simulated cells") as (gateway, page_url):
            stop.be_orderly()
            # The gateway logs every event, which would tear the table.
            logging.disable(logging.WARNING)
            if not gateway.wait_online(_ONLINE_S):
                raise InputError("the gateway could not connect to the embedded broker")
            deadline = time.monotonic() + (seconds or math.inf)
            with _cycler(gateway.broker_url, config.prefix), Screen(gateway.view, page_url) as screen:
                time.sleep(_TURN_S)
                while not stop.is_asked and time.monotonic() < deadline:
                    gateway.check()
                    screen.draw()
                    time.sleep(_TURN_S)


@contextlib.contextmanager
def _cycler(broker_url: str, prefix: str) -> Iterator[None]:
    from bms_prog.broker.senders import send_to_broker
    from firmware_bridge.mqtt.settings import BrokerSettings

    stop = threading.Event()

    def cycle() -> None:
        try:
            send_to_broker(_cycles_as_they_fall_due(stop), BrokerSettings(broker_url), prefix)
        except InputError as error:
            log.error("The simulated cycler stopped: %s", error)

    # A signal to the whole process group also ends the broker, whose last confirmations then never come.
    thread = threading.Thread(target=cycle, name="cycler", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_LAST_CYCLES_S)


def _cycles_as_they_fall_due(stop: threading.Event) -> Iterator[Measurement]:
    start, began = float(int(time.time())), time.monotonic()
    for measurement in simulate_lab(cells_per_channel=_CELLS_PER_CHANNEL, start=start):
        due = began + ((measurement.timestamp or start) - start) / _SIMULATED_S_PER_S
        if stop.wait(max(0.0, due - time.monotonic())):
            return
        yield measurement
