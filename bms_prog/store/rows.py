"""What is read back from the store."""

from typing import Literal

from msgspec import Struct

from bms_prog.results import Curve, Event, Explanation, Flag, Life
from firmware_bridge.contract.records import CycleKind


class CyclePoint(Struct, frozen=True, gc=False):
    cycle: int
    capacity_ah: float
    timestamp: float | None
    flag: Flag | Literal["excluded", "awaited"]
    """A cycle is awaited between its import and the engine's pass over it."""
    rul: Life
    """The forecast given at this cycle."""
    cycle_kind: CycleKind = "ageing"
    """What the cycle is taken for now, which may be a revised view."""
    further: dict[str, float] = {}
    """Its other measured numbers and conditions, by the names of the measurement's fields."""


class DischargeCurve(Struct, frozen=True, gc=False):
    cycle: int
    cycle_kind: CycleKind
    curve_v: tuple[float, ...]
    curve_ah: tuple[float, ...]


class Outlook(Struct, frozen=True):
    """What the engine can say of a cell beyond its estimate."""

    curve: Curve | None = None
    explanation: Explanation | None = None


class TimedEvent(Struct, frozen=True, gc=False):
    time: float
    event: Event


class ImportRow(Struct, frozen=True, kw_only=True):
    """One run of `import`, or one file dropped on the page."""

    id: int
    source: str
    time: float
    running: bool
    """Its tests went onto the rack, not into history."""
    tests: int = 0
    cycles: int = 0
    removed: bool = False
