"""What every source produces, whatever bytes it reads.

Units are in the names. Times are Unix seconds, and a time written without a zone is read as UTC.
"""

from typing import Literal

from msgspec import Struct

DEFAULT_RIG = "local"

Mode = Literal["charge", "discharge", "rest"]
Numbering = Literal["auto", "vendor", "discharge"]
Sign = Literal["auto", "charge", "discharge"]
"""What a positive current does."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause in words meant for a lab engineer."""


class Measurement(Struct, frozen=True, omit_defaults=True, gc=False):
    """One finished cycle of one cell."""

    cell: str
    cycle: int
    capacity_ah: float
    rig: str = DEFAULT_RIG
    timestamp: float | None = None
    rest_s: float | None = None
    temperature_c: float | None = None
    c_rate: float | None = None
    nominal_ah: float | None = None
    eol_ah: float | None = None
    eol_fraction: float | None = None
    cell_type: str | None = None


class Reading(Struct, frozen=True, omit_defaults=True, gc=False):
    """One raw sample. It has `time_s` or `timestamp`, and positive current charges."""

    cell: str
    current_a: float
    rig: str = DEFAULT_RIG
    voltage_v: float | None = None
    time_s: float | None = None
    timestamp: float | None = None
    temperature_c: float | None = None
    cycle: int | None = None
    counter_ah: float | None = None
    """The cycler's own count of discharged capacity, whenever it resets."""
    nominal_ah: float | None = None
    eol_ah: float | None = None
    eol_fraction: float | None = None
    cell_type: str | None = None
    mode: Mode | None = None
    """What the cycler says it is doing, which gives an unsigned current its direction."""
    step: int | None = None
    """Any number that changes with the schedule's step, when the counter may reset."""


class Notice(Struct, frozen=True, gc=False):
    """Something that a person should hear of, such as a rejected line. The gateway publishes it as an event."""

    kind: str
    message: str
    rig: str = DEFAULT_RIG
    cell: str | None = None
    cycle: int | None = None


Record = Measurement | Reading | Notice
