"""Runs the sources, each on its own thread, and holds what they deliver until the loop takes it."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from bms_prog.store.reading import snapshot
from firmware_bridge.contract.records import Notice
from firmware_bridge.sources.interface import Delivery, Source

log = logging.getLogger(__name__)

_MAX_WAITING_RECORDS = 2000
_RESTART_S = (1.0, 60.0)
_FIRST_TRY_S = 1.5
_JOIN_S = 3.0


class Feeds:
    """The sources' Sink."""

    def __init__(self, sources: Sequence[Source], state: Path, wake: Callable[[], None]) -> None:
        self.sources = sources
        self.waiting_records = 0
        self._state, self._wake = state, wake
        self._deliveries: deque[Delivery] = deque()
        self._room = threading.Condition()
        self._stop = threading.Event()
        self._faults: dict[Source, str] = {}
        self._threads = [
            threading.Thread(target=self._supervise, args=(source,), name=source.status().name, daemon=True)
            for source in sources
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()
        # Whoever waits for our `online` may write to a port at once, so each source gets its first try before that.
        deadline = time.monotonic() + _FIRST_TRY_S
        while time.monotonic() < deadline and any(source.status().detail == "connecting" for source in self.sources):
            time.sleep(0.005)

    def stop(self) -> None:
        with self._room:
            self._stop.set()
            self._room.notify_all()
        for thread in self._threads:
            with contextlib.suppress(RuntimeError):
                thread.join(_JOIN_S)

    def deliver(self, delivery: Delivery) -> None:
        with self._room:
            self._room.wait_for(lambda: self.waiting_records < _MAX_WAITING_RECORDS or self._stop.is_set())
            self._deliveries.append(delivery)
            self.waiting_records += len(delivery.records) or 1
        self._wake()

    def bookmark(self, key: str) -> bytes | None:
        with snapshot(self._state) as store:
            return store.bookmark(key)

    def take(self) -> list[Delivery]:
        with self._room:
            deliveries = list(self._deliveries)
            self._deliveries.clear()
            self.waiting_records = 0
            self._room.notify_all()
        return deliveries

    def problems(self) -> list[str]:
        return list(self._faults.values())

    def _supervise(self, source: Source) -> None:
        pause_s = _RESTART_S[0]
        while not self._stop.is_set():
            cause = "it ended by itself"
            try:
                source.run(self, self._stop)
            except Exception as error:
                cause = ascii(error)
                log.exception("The source %s failed", source.status().name)
            if self._stop.is_set():
                return
            self._faults[source] = (
                f"The source {source.status().name} stopped ({cause}) and starts again in {pause_s:g} s."
            )
            self.deliver(Delivery([Notice("fault", self._faults[source], "")]))
            self._stop.wait(pause_s)
            del self._faults[source]
            pause_s = min(2 * pause_s, _RESTART_S[1])
