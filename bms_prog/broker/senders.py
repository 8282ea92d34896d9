"""Sending measurements as a cycler would, so that a user can try a set-up."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from firmware_bridge.bridge.forwarder import Forwarder
from firmware_bridge.bridge.spool import Spool
from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.contract.topics import cell_topic
from firmware_bridge.mqtt.settings import BrokerSettings
from firmware_bridge.serial.framing import encode_line
from firmware_bridge.serial.port import PORT_ERRORS, open_port
from firmware_bridge.serial.settings import SerialSettings

log = logging.getLogger(__name__)

_ANSWER_S = 30.0
_AHEAD = 2000
"""Measurements that may wait in memory."""
_SPOOL_BYTES = 1 << 30
_POLL_S = 0.01


def paced(measurements: Iterable[Measurement], per_second: float) -> Iterator[Measurement]:
    """A rate of 0 is no limit."""
    due = time.monotonic()
    for measurement in measurements:
        if per_second:
            time.sleep(max(0.0, due - time.monotonic()))
            due = max(due + 1 / per_second, time.monotonic() - 0.1)
        yield measurement


def send_to_port(measurements: Iterable[Measurement], settings: SerialSettings) -> int:
    """Gives how many were sent."""
    sent = 0
    with _explained(f"cannot write to {settings.port}", PORT_ERRORS), open_port(settings) as port:
        if port.write_timeout is not None:
            port.write_timeout = _ANSWER_S
        for measurement in measurements:
            port.write(encode_line(measurement))
            sent += 1
        port.flush()
    return sent


def send_to_broker(measurements: Iterable[Measurement], settings: BrokerSettings, prefix: str) -> int:
    """Gives how many were confirmed: by a gateway if one is online, and otherwise by the broker."""
    sent, stop = 0, threading.Event()
    with contextlib.closing(Spool(None, _SPOOL_BYTES)) as spool, ThreadPoolExecutor(1, "sending") as thread:
        forwarder = Forwarder(spool, settings, prefix, trusts_broker=True, needs_subscriber=False)
        forwarding = thread.submit(forwarder.run, stop)
        try:
            for measurement in measurements:
                sent += 1
                topic = cell_topic(prefix, measurement.rig, measurement.cell, "cycle")
                spool.add([(topic, encode(measurement))], None)
                forwarder.bell.ring()
                _await_room(spool, forwarder, settings, _AHEAD)
            _await_room(spool, forwarder, settings, 0)
        finally:
            stop.set()
            forwarding.result()
    if unheard := sum(lane.unheard for lane in forwarder.lanes.values()):
        log.warning("Nobody subscribes to %d of the cycles, so the broker dropped them. Is a gateway running?", unheard)
    return sent


def _await_room(spool: Spool, forwarder: Forwarder, settings: BrokerSettings, most: int) -> None:
    """Until no more than `most` are unconfirmed."""
    client, fewest, deadline = forwarder.client, spool.waiting(), time.monotonic() + _ANSWER_S
    while True:
        if not client.has_connected and client.failures >= len(settings.nodes()):
            raise InputError(f"cannot reach the broker {settings.url}: {client.trouble}")
        if refused := [each.trouble for lane in list(forwarder.lanes.values()) for each in list(lane.sidings.values())]:
            raise InputError(f"{refused[0]}: check the account's rights and the broker's limits")
        if (waiting := spool.waiting()) <= most:
            return
        if waiting < fewest:
            fewest, deadline = waiting, time.monotonic() + _ANSWER_S
        if time.monotonic() > deadline:
            cause = client.trouble or "check that the account may write them, and that the gateway is healthy"
            raise InputError(f"{waiting:,} cycles were not confirmed within {_ANSWER_S:g} s: {cause}")
        time.sleep(_POLL_S)


@contextlib.contextmanager
def _explained(what: str, errors: tuple[type[Exception], ...]) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(f"{what}: {error}") from error
