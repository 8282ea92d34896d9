"""Sending measurements as a cycler would, so that a user can try a set-up."""

import contextlib
import queue
import secrets
import threading
import time
from collections.abc import Iterable, Iterator

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.contract.topics import cell_topic
from firmware_bridge.mqtt.settings import BrokerSettings, make_client
from firmware_bridge.serial.framing import encode_line
from firmware_bridge.serial.port import PORT_ERRORS, open_port
from firmware_bridge.serial.settings import SerialSettings

_ANSWER_S = 30.0
_UNCONFIRMED = 20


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
    """Gives how many the broker confirmed."""
    client = make_client(settings, f"bms-prog-replay-{secrets.token_hex(4)}")
    welcomes: queue.Queue[ReasonCode] = queue.Queue()
    client.on_connect = lambda _client, _data, _flags, reason, _properties: welcomes.put(reason)
    with _explained(f"cannot reach the broker {settings.url}", (OSError,)):
        client.connect(*settings.address)
    client.loop_start()
    try:
        if (welcome := welcomes.get(timeout=_ANSWER_S)).is_failure:
            raise InputError(f"the broker {settings.url} refused us: {welcome}")
        return _publish(client, measurements, prefix)
    except queue.Empty:
        raise InputError(f"the broker {settings.url} does not answer: check its port and the certificates") from None
    finally:
        client.disconnect()
        client.loop_stop()


def _publish(client: Client, measurements: Iterable[Measurement], prefix: str) -> int:
    window = threading.Semaphore(_UNCONFIRMED)
    client.on_publish = lambda *_: window.release()

    def take_place() -> None:
        if not window.acquire(timeout=_ANSWER_S):
            raise InputError("the broker stopped confirming measurements")

    sent = 0
    for measurement in measurements:
        take_place()
        client.publish(cell_topic(prefix, measurement.rig, measurement.cell, "cycle"), encode(measurement), qos=1)
        sent += 1
    for _ in range(_UNCONFIRMED):
        take_place()
    return sent


@contextlib.contextmanager
def _explained(what: str, errors: tuple[type[Exception], ...]) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(f"{what}: {error}") from error
