"""One cycle on its way through recognition and screening, and what comes of it."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import msgspec
from msgspec import Struct, structs

from bms_prog.schedule.conditions import Conditions
from firmware_bridge.contract.records import CycleKind, Measurement


class Finding(IntEnum):
    """What was made of a capacity. From OUTLIER on, it is set aside."""

    ACCEPTED = 0
    RECOVERING = 1
    """A rise after a long wait. The next cycle will show whether that was a rest or a slow cycle."""
    REGENERATION = 2
    STEP = 3
    PLUNGE = 4
    FALSE_START = 5
    NEW_PROTOCOL = 6
    OUTLIER = 7
    EMPTY = 8
    WRONG_UNIT = 9
    NOT_COMPARABLE = 10
    """Sound, perhaps, but part of a rate test or the like."""


class Point(Struct, array_like=True, gc=False):
    cycle: int
    capacity_ah: float
    rest_s: float | None
    interval_s: float | None
    """From the discharge before to this one. It spans that discharge and this cycle's charge."""
    conditions: Conditions
    measurement: Measurement
    kind: CycleKind = "ageing"

    def without_curve(self) -> "Point":
        """To keep for long: the curve is most of a measurement's size."""
        if self.measurement.curve_v is None:
            return self
        return structs.replace(self, measurement=structs.replace(self.measurement, curve_v=None, curve_ah=None))


class Reading(NamedTuple):
    """A believed ageing cycle, or a whole check-up."""

    point: Point
    step: float = 1.0
    """The ratio of a lasting step that comes just before it."""
    is_first: bool = False
    """Whether the ageing cycles start, or start again, with it."""
    is_new_protocol: bool = False
    """Whether the step is known to come from how the cell is cycled."""
    is_repeated: bool = False
    """Whether several cycles of a check-up agree on it."""


@dataclass(slots=True)
class News:
    """All that one measurement brought to light."""

    kind: CycleKind = "ageing"
    finding: Finding = Finding.ACCEPTED
    readings: list[Reading] = field(default_factory=list)
    revised: dict[int, CycleKind] = field(default_factory=dict)
    regenerated: Point | None = None
    false_start: int | None = None
    """The first cycle, if it has proved unlike all that follow."""
    opening: dict[int, CycleKind] | None = None
    """The kinds of the first cycles, once they are final."""

    def revise(self, points: list[Point], kind: CycleKind) -> None:
        for point in points:
            if point.kind != kind:
                point.kind = self.revised[point.cycle] = kind


def _plain_number(value: object) -> object:
    """A measurement made in Python may hold NumPy's numbers."""
    return value.tolist()  # type: ignore[attr-defined]


pack = msgspec.msgpack.Encoder(enc_hook=_plain_number).encode
unpack = msgspec.msgpack.Decoder(Point, strict=False).decode
