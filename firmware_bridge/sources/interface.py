"""How a source hands records to its host, which is the gateway or `bms-bridge`.

A source runs on its own thread and only enqueues. The host stores a delivery's records and its bookmark in one
transaction and only then calls `on_stored`, so a restart neither loses nor skips anything.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from firmware_bridge.contract.records import Record


@dataclass(frozen=True, slots=True)
class Delivery:
    records: Sequence[Record]
    bookmark: tuple[str, bytes] | None = None
    """A key, unique across sources, and how far the source has read."""
    on_stored: Callable[[], None] | None = None
    """Called on the host's thread, so it must not block."""


@dataclass(frozen=True, slots=True)
class SourceStatus:
    name: str
    connected: bool
    detail: str = ""
    records: int = 0
    skipped: int = 0


class Sink(Protocol):
    def deliver(self, delivery: Delivery) -> None:
        """Enqueue, blocking while the host's bounded queue is full. Returns at once when the host is stopping."""

    def bookmark(self, key: str) -> bytes | None:
        """The bookmark last stored under this key. Safe to call from a source's thread."""


class Source(Protocol):
    def run(self, sink: Sink, stop: threading.Event) -> None:
        """Read until `stop` is set, reconnecting as needed. Returning earlier, or raising, is a fault."""

    def status(self) -> SourceStatus:
        """Safe to call from any thread."""
