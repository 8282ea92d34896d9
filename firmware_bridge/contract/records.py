"""What every source produces, whatever bytes it reads.

Units are in the names. Times are Unix seconds, and a time written without a zone is read as UTC.
"""

from math import nextafter
from typing import Annotated, Literal, get_args

from msgspec import Struct

from firmware_bridge.contract.limits import MAX_CAPACITY_AH, MAX_CYCLE, MAX_TIMESTAMP
from firmware_bridge.contract.rules import Rule, rules_of

DEFAULT_RIG = "local"

Mode = Literal["charge", "discharge", "rest"]
Numbering = Literal["auto", "vendor", "discharge"]
Sign = Literal["auto", "charge", "discharge"]
"""What a positive current does."""
CycleKind = Literal["ageing", "checkup", "formation", "other"]
LifeBasis = Literal["auto", "ageing", "checkup"]

_Number = float | None
_Numbers = tuple[float, ...] | None
_ABOVE_ZERO = nextafter(0.0, 1.0)
_CELSIUS = (-273.15, 2000)
_VOLTS = (-1e4, 1e4)
_C_RATES = (0, 1e6)
_MAX_WH = 100 * MAX_CAPACITY_AH
_A_CAPACITY = f"above 0 and at most {MAX_CAPACITY_AH:,.0f}"


class InputError(ValueError):
    """Input that cannot be used. The message names the cause in words meant for a lab engineer."""


class Measurement(Struct, frozen=True, omit_defaults=True, gc=False):
    """One finished cycle of one cell. A new field goes last, since callers may pass these by position."""

    cell: str
    cycle: Annotated[int, Rule("whole", "The cycle's number. It may skip.", 0, MAX_CYCLE)]
    capacity_ah: Annotated[
        float, Rule("number", "Discharge capacity.", 0, MAX_CAPACITY_AH, allowed=f"from 0 to {MAX_CAPACITY_AH:,.0f}")
    ]
    rig: str = DEFAULT_RIG
    timestamp: Annotated[
        _Number,
        Rule(
            "time",
            "Start of the discharge.",
            0,
            MAX_TIMESTAMP,
            allowed="between the years 1970 and 3000, in Unix seconds",
        ),
    ] = None
    rest_s: Annotated[
        _Number,
        Rule(
            "number",
            "Seconds from the last discharge to this one.",
            0,
            MAX_TIMESTAMP,
            allowed="a duration of 0 seconds or more",
        ),
    ] = None
    temperature_c: Annotated[
        _Number, Rule("number", "Temperature in °C.", *_CELSIUS, is_condition=True, allowed="from -273.15 to 2000")
    ] = None
    c_rate: Annotated[
        _Number, Rule("number", "Discharge rate.", *_C_RATES, is_condition=True, allowed="from 0 to 1,000,000")
    ] = None
    nominal_ah: Annotated[
        _Number, Rule("number", "Rated capacity.", _ABOVE_ZERO, MAX_CAPACITY_AH, sticks=True, allowed=_A_CAPACITY)
    ] = None
    eol_ah: Annotated[
        _Number,
        Rule("number", "End of life, as a capacity.", _ABOVE_ZERO, MAX_CAPACITY_AH, sticks=True, allowed=_A_CAPACITY),
    ] = None
    eol_fraction: Annotated[
        _Number,
        Rule(
            "number",
            "End of life, as a share of the rating.",
            _ABOVE_ZERO,
            nextafter(1.0, 0.0),
            sticks=True,
            allowed="between 0 and 1, such as 0.8 for 80%",
        ),
    ] = None
    cell_type: Annotated[str | None, Rule("text", "Cells of one type learn from each other.", sticks=True)] = None
    group: Annotated[str | None, Rule("text", "A batch or design to compare by.", sticks=True)] = None
    spec_cycles: Annotated[
        int | None, Rule("whole", "The cycles that the cell must outlast.", 1, MAX_CYCLE, sticks=True)
    ] = None
    life_basis: Annotated[
        LifeBasis | None, Rule("text", "Which cycles decide the end of life.", choices=get_args(LifeBasis), sticks=True)
    ] = None
    cycle_kind: Annotated[
        CycleKind | None, Rule("text", "The kind of cycle. Left out, it is recognised.", choices=get_args(CycleKind))
    ] = None
    charge_ah: Annotated[_Number, Rule("number", "Charge taken in.", 0, MAX_CAPACITY_AH)] = None
    discharge_wh: Annotated[_Number, Rule("number", "Energy given out.", 0, _MAX_WH)] = None
    charge_wh: Annotated[_Number, Rule("number", "Energy taken in.", 0, _MAX_WH)] = None
    resistance_ohm: Annotated[_Number, Rule("number", "DC resistance.", _ABOVE_ZERO, 1e9)] = None
    cv_s: Annotated[_Number, Rule("number", "Seconds of the charge at constant voltage.", 0, MAX_TIMESTAMP)] = None
    min_voltage_v: Annotated[_Number, Rule("number", "The cycle's lowest voltage.", *_VOLTS)] = None
    max_voltage_v: Annotated[_Number, Rule("number", "The cycle's highest voltage.", *_VOLTS)] = None
    max_temperature_c: Annotated[_Number, Rule("number", "The cycle's highest temperature in °C.", *_CELSIUS)] = None
    charge_c_rate: Annotated[_Number, Rule("number", "Charge rate.", *_C_RATES, is_condition=True)] = None
    depth_of_discharge: Annotated[
        _Number, Rule("number", "Depth of discharge, as a fraction.", _ABOVE_ZERO, 1, is_condition=True)
    ] = None
    curve_v: Annotated[_Numbers, Rule("numbers", "Falling voltages along the discharge.", *_VOLTS)] = None
    curve_ah: Annotated[
        _Numbers, Rule("numbers", "The charge given out on reaching each of them.", -MAX_CAPACITY_AH, MAX_CAPACITY_AH)
    ] = None


RULES = rules_of(Measurement)
"""Every field but the rig and the cell."""
STICKING = tuple(name for name, rule in RULES.items() if rule.sticks)
CONDITIONS = tuple(name for name, rule in RULES.items() if rule.is_condition)
FURTHER = tuple(RULES)[tuple(RULES).index("group") :]
"""A bad value in one of these is left out, however the measurement came."""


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
    group: str | None = None
    spec_cycles: int | None = None
    life_basis: LifeBasis | None = None
    charge_counter_ah: float | None = None
    """The cycler's count of charge taken in, where `counter_ah` does not count that too."""
    counter_wh: float | None = None
    """The cycler's count of energy, which resets with `counter_ah`."""
    resistance_ohm: float | None = None
    """The cycler's latest measurement of DC resistance."""


class Notice(Struct, frozen=True, gc=False):
    """Something that a person should hear of, such as a rejected line. The gateway publishes it as an event."""

    kind: str
    message: str
    rig: str = DEFAULT_RIG
    cell: str | None = None
    cycle: int | None = None


Record = Measurement | Reading | Notice
