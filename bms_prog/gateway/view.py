"""What a running gateway shows of itself. Times are Unix seconds on the gateway's clock."""

from collections.abc import Iterator
from typing import Protocol

from msgspec import Struct

from bms_prog.history.counters import Counters
from bms_prog.results import Curve, Estimate, Summary
from bms_prog.store.rows import CyclePoint, TimedEvent
from firmware_bridge.sources.interface import SourceStatus


class CellRow(Struct, frozen=True, kw_only=True, gc=False):
    """A cell under test. Retired and imported cells have no row."""

    estimate: Estimate
    last_seen: float
    interval_s: float | None
    """The usual time between its measurements: by their timestamps, or without any by their arrival."""
    cycle_s: float | None = None
    """The same for one cycle, which is shorter if measurements skip cycles."""
    sparkline: list[float]
    """Thinned, screened capacities in Ah, oldest first."""
    sparkline_cycles: list[float]
    """The cycle of each, which are not evenly spaced."""
    rejected: int
    kept_aside: int
    """Measurements that conflict with its record."""
    last_rejected: float | None = None
    """When input was last rejected or kept aside."""
    restarted: bool
    """Its counter restarted, and the estimate stands still until `bms-prog cell` says how to go on."""


class CellDetail(Struct, frozen=True, kw_only=True):
    row: CellRow
    points: list[CyclePoint]
    events: list[TimedEvent]
    """Newest first."""
    curve: Curve | None
    fleet: list[Summary]


class GatewayStatus(Struct, frozen=True, kw_only=True):
    id: str
    prefix: str
    rigs: tuple[str, ...]
    """Empty when every rig is served."""
    started: float
    broker: str
    """Its address as mqtt[s]://HOST:PORT, without credentials."""
    broker_embedded: bool
    broker_connected: bool
    sources: list[SourceStatus]
    counters: Counters
    queue_depth: int
    """Input that waits to be stored."""
    unpublished: int
    """Stored messages that the broker has not confirmed."""
    problems: list[str]
    """Why the gateway cannot do its job; empty when it is healthy."""


class GatewayView(Protocol):
    """Safe to call from any thread."""

    def cells(self) -> list[CellRow]:
        """A cell's row is the same object until the cell changes."""

    def revision(self) -> int:
        """Grows when a row changed or an event happened."""

    def detail(self, rig: str, cell: str) -> CellDetail | None: ...

    def export_csv(self, rig: str, cell: str) -> Iterator[str]:
        """Lines as `bms-prog export` writes them; only the header for an unknown cell."""

    def events(self, most: int) -> list[TimedEvent]:
        """Newest first, with those that concern no cell."""

    def status(self) -> GatewayStatus: ...
