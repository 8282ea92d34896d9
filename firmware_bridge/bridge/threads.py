"""Threads that are meant to run until they are stopped. One that ends sooner is never silent."""

import logging
import threading
import time
from collections.abc import Callable

_JOIN_S = 10.0

log = logging.getLogger(__name__)


class Supervisor:
    """A dead thread is logged, is added to `faults` and sets `stop`, so that its host can exit and be restarted."""

    def __init__(self, stop: threading.Event) -> None:
        self.faults: list[str] = []
        self._stop = stop
        self._threads: list[threading.Thread] = []

    def start(self, name: str, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=self._watch, args=(name, work), name=name, daemon=True)
        self._threads.append(thread)
        thread.start()

    def join(self) -> None:
        """Stop every thread. One that is stuck in a driver is left behind rather than waited for."""
        self._stop.set()
        deadline = time.monotonic() + _JOIN_S
        for thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))

    def _watch(self, name: str, work: Callable[[], None]) -> None:
        try:
            work()
            if not self._stop.is_set():
                raise RuntimeError("it ended by itself")
        except BaseException as error:
            log.exception("%s failed", name)
            self.faults.append(f"{name} failed: {error}")
            self._stop.set()
