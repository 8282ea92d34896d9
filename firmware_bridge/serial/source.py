"""A serial port as a source. The only bytes ever written to it are acknowledgements that the device asked for."""

import contextlib
import errno
import logging
import math
import threading
import time

import msgspec
import serial

from firmware_bridge.contract.records import DEFAULT_RIG, InputError
from firmware_bridge.serial.parser import PortState
from firmware_bridge.serial.port import PORT_ERRORS, READ_TIMEOUT_S, open_port, prepare_port
from firmware_bridge.serial.reader import Batch, SerialReader, show
from firmware_bridge.serial.settings import SerialSettings
from firmware_bridge.serial.sharing import GuardedPort
from firmware_bridge.sources.interface import Sink, SourceStatus
from firmware_bridge.sources.outage import Connection

_REOPEN_S = 0.5
_MORE_LINES_THAN_A_BOOT = 50

log = logging.getLogger(__name__)


class SerialSource:
    def __init__(self, settings: SerialSettings, default_rig: str = DEFAULT_RIG) -> None:
        """`default_rig` serves a port that is new and has no rig set. A known port keeps the rig that it had."""
        try:
            with contextlib.suppress(OSError):
                prepare_port(settings)
        except ValueError as error:
            raise InputError(f"the serial port {settings.port!r} cannot be used: {error}") from None
        self._settings = settings
        self._key = f"serial:{settings.port}"
        self._connection = Connection(f"serial {settings.port}")
        self._state = PortState(default_rig)
        self._saved: bytes | None = None
        self._noise_reported = False
        self._clock_offset_s = -math.inf

    def status(self) -> SourceStatus:
        return self._connection.status()

    def run(self, sink: Sink, stop: threading.Event) -> None:
        self._restore(sink)
        while not stop.is_set():
            reader = SerialReader(self._settings, self._state)
            cause = self._follow(reader, sink, stop)
            if cause is not None:
                self._hand_over(reader.close(self._now()), sink, stop)
                self._connection.lost(sink, self._state.rig, cause)
                stop.wait(_REOPEN_S)

    def _now(self) -> float:
        """Unix time that keeps running when the computer's clock is set back, as old readings count as repeats."""
        steady_s = time.monotonic()
        self._clock_offset_s = max(self._clock_offset_s, time.time() - steady_s)
        return steady_s + self._clock_offset_s

    def _restore(self, sink: Sink) -> None:
        self._saved = sink.bookmark(self._key)
        if self._saved is not None:
            self._state = msgspec.json.decode(self._saved, type=PortState)
        self._state.rig = self._settings.rig or self._state.rig

    def _follow(self, reader: SerialReader, sink: Sink, stop: threading.Event) -> str | None:
        """Returns why the port failed, or None when told to stop."""
        try:
            with open_port(self._settings) as port, GuardedPort(port, self._settings.exclusive) as guarded:
                self._connection.established(sink, self._state.rig)
                while not stop.is_set():
                    batch = reader.feed(guarded.read(), self._now(), guarded.other_reader)
                    if self._hand_over(batch, sink, stop):
                        _acknowledge(port, batch.acknowledgements)
        except PORT_ERRORS as error:
            return _explain(error)
        return None

    def _hand_over(self, batch: Batch, sink: Sink, stop: threading.Event) -> bool:
        """True if the device awaits acknowledgements and their records are now stored."""
        if not batch.lines:
            return False
        state = msgspec.json.encode(self._state)
        bookmark = None if state == self._saved else (self._key, state)
        stored = threading.Event()
        if batch.records or bookmark is not None:
            self._connection.deliver(sink, batch.records, bookmark, stored.set)
            self._saved = state
        else:
            stored.set()
        self._count_skipped(batch.skipped)
        while batch.acknowledgements and not stop.is_set():
            if stored.wait(READ_TIMEOUT_S):
                return True
        return False

    def _count_skipped(self, lines: list[bytes]) -> None:
        connection = self._connection
        connection.skipped += len(lines)
        if connection.records or self._state.counts:
            connection.detail = ""
        elif lines:
            connection.detail = f"no line understood yet; the last was {show(lines[-1])}"
            if connection.skipped >= _MORE_LINES_THAN_A_BOOT and not self._noise_reported:
                self._noise_reported = True
                log.warning("%s: %s. Check the baud rate, or set a pattern.", connection.name, connection.detail)


def _acknowledge(port: serial.Serial, acknowledgements: list[bytes]) -> None:
    # A device that is not listening will ask again.
    with contextlib.suppress(serial.SerialTimeoutException):
        port.write(b"".join(acknowledgements))


def _explain(error: Exception) -> str:
    cause = error.__context__
    if isinstance(cause, FileNotFoundError):
        return "there is no such port; the `ports` command lists them"
    if isinstance(cause, PermissionError):
        return "permission denied; on Linux, add this user to the dialout group"
    if isinstance(cause, BlockingIOError) or getattr(cause, "errno", None) == errno.EBUSY:
        return "another program has the port open"
    return str(error)
