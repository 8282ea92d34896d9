"""The state of a source's device or folder. An outage is announced once, not at every attempt."""

from collections.abc import Callable, Sequence

from firmware_bridge.contract.records import Notice, Record
from firmware_bridge.contract.text import printable
from firmware_bridge.sources.interface import Delivery, Sink, SourceStatus


class Connection:
    def __init__(self, name: str) -> None:
        self.name = printable(name)
        self.detail = "connecting"
        self.connected = False
        self.records = 0
        self.skipped = 0
        self._outage_announced = False

    def status(self) -> SourceStatus:
        return SourceStatus(self.name, self.connected, self.detail, self.records, self.skipped)

    def deliver(
        self,
        sink: Sink,
        records: Sequence[Record],
        bookmark: tuple[str, bytes] | None = None,
        on_stored: Callable[[], None] | None = None,
    ) -> None:
        self.records += sum(not isinstance(record, Notice) for record in records)
        sink.deliver(Delivery(records, bookmark, on_stored))

    def established(self, sink: Sink, rig: str) -> None:
        self.connected, self.detail = True, ""
        if self._outage_announced:
            self._outage_announced = False
            self.deliver(sink, [Notice("source_back", f"{self.name} is connected", rig)])

    def lost(self, sink: Sink, rig: str, cause: str) -> None:
        self.connected, self.detail = False, cause
        if not self._outage_announced:
            self._outage_announced = True
            self.deliver(
                sink, [Notice("source_lost", f"{self.name} cannot be read, and will be retried: {cause}", rig)]
            )
