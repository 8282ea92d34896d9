"""Stored cycles and events, as they are read back."""

from typing import Literal

from msgspec import Struct

from bms_prog.results import Event, Flag, Life


class CyclePoint(Struct, frozen=True, gc=False):
    cycle: int
    capacity_ah: float
    timestamp: float | None
    flag: Flag | Literal["excluded"]
    rul: Life
    """The forecast given at this cycle."""


class TimedEvent(Struct, frozen=True, gc=False):
    time: float
    event: Event
