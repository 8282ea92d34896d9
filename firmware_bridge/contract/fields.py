"""The names that a message's fields may have, and how the value of each is read."""

import reprlib
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

from firmware_bridge.contract.further import reader_of
from firmware_bridge.contract.limits import MAX_TIMESTAMP
from firmware_bridge.contract.modes import mode_of
from firmware_bridge.contract.records import FURTHER, RULES, InputError, Mode
from firmware_bridge.contract.rules import Rule

Convert = Callable[[str, Any], Any]
FieldTable = dict[str, tuple[str, Convert]]
"""Name in a message -> attribute of the record, and its reader. Of two names for one attribute the earlier wins."""

_read_count = reader_of(Rule("number", "A counter that only adds detail.", -1e12, 1e12))
_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 80
_brief.maxlevel = 2


def quote(value: object) -> str:
    """A sender's value for an error message: short, and with control characters escaped."""
    return _brief.repr(value)


def _number(name: str, value: Any) -> float:
    if type(value) is float:
        return value
    try:
        if not isinstance(value, bool) and not (isinstance(value, str) and "_" in value):
            return float(value)
    except OverflowError:
        raise InputError(f"{name} is too large") from None
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number, not {quote(value)}")


def _if_measured(name: str, value: Any) -> float | None:
    """A failed sensor or an empty column gives NaN, which should not cost the rest of the record."""
    number = _number(name, value)
    return number if number == number else None


def _thousandths(name: str, value: Any) -> float:
    return _number(name, value) / 1000


def _thousandths_if_measured(name: str, value: Any) -> float | None:
    number = _if_measured(name, value)
    return None if number is None else number / 1000


def _count_if_sound(_name: str, value: Any) -> float | None:
    count: float | None = _read_count(value)
    return count


def _whole(name: str, value: Any) -> int:
    if type(value) is int:
        return value
    number = _number(name, value)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {quote(value)}")
    return int(number)


def _whole_if_sensible(name: str, value: Any) -> int | None:
    """A reading is still of use when its cycle or step is nonsense: cycles are then counted from the current."""
    try:
        number = _whole(name, value)
    except InputError:
        return None
    return number if abs(number) < 2**63 else None


def _mode(_name: str, value: Any) -> Mode | None:
    return mode_of(value[:100]) if isinstance(value, str) else None


def _text(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    if type(value) is int:
        return str(value)
    raise InputError(f"{name} must be text, not {quote(value)}")


def _unix_time(name: str, value: Any) -> float | None:
    """Seconds, or JavaScript's milliseconds, which as seconds would be past the year 3000."""
    number = _if_measured(name, value)
    return number / 1000 if number is not None and number > MAX_TIMESTAMP else number


def _time(name: str, value: Any) -> float | None:
    if not isinstance(value, str):
        return _unix_time(name, value)
    try:
        if ":" not in value and "-" not in value[1:]:
            return _unix_time(name, value)
        moment = datetime.fromisoformat(value.strip())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except ValueError:
        raise InputError(
            f"{name} must be ISO 8601, such as 2026-03-01T10:15:00Z, or Unix seconds, not {quote(value)}"
        ) from None


def _names(attribute: str, convert: Convert, *aliases: str) -> FieldTable:
    return dict.fromkeys((attribute, *aliases), (attribute, convert))


def _lenient(attribute: str, *aliases: str) -> FieldTable:
    """A value that cannot be true, such as a failed sensor's `n/a` or -9999, is left out and costs no capacity."""
    read = reader_of(RULES[attribute])
    return _names(attribute, lambda _name, value: read(value), *aliases)


def _further(sticks: bool) -> FieldTable:
    return {name: _lenient(name)[name] for name in FURTHER if RULES[name].sticks == sticks}


IDENTITY_FIELDS: FieldTable = _names("rig", _text) | _names("cell", _text, "cell_id")

CELL_FIELDS: FieldTable = (
    _names("nominal_ah", _if_measured)
    | _names("eol_ah", _if_measured)
    | _names("eol_fraction", _if_measured)
    | _names("cell_type", _text)
    | _further(sticks=True)
)

MEASUREMENT_FIELDS: FieldTable = (
    _names("cycle", _whole)
    | _names("capacity_ah", _number)
    | {"capacity_mah": ("capacity_ah", _thousandths)}
    | _names("timestamp", _time)
    | _lenient("rest_s")
    | _lenient("temperature_c")
    | _lenient("c_rate")
    | CELL_FIELDS
    | _further(sticks=False)
)

# Battery Data Format gives each quantity a machine name and a label.
READING_FIELDS: FieldTable = (
    _names("current_a", _number, "current_ampere", "current / a")
    | {"current_ma": ("current_a", _thousandths)}
    | _names("voltage_v", _if_measured, "voltage_volt", "voltage / v")
    | {"voltage_mv": ("voltage_v", _thousandths_if_measured)}
    | _names("time_s", _if_measured, "test_time_second", "test time / s")
    | {"time_ms": ("time_s", _thousandths_if_measured)}
    | _names("timestamp", _time, "unix_time_second", "unix time / s")
    | _lenient(
        "temperature_c",
        *("surface_temperature_celsius", "surface temperature / degc"),
        *("temperature_t1_celsius", "temperature t1 / degc"),
        *("ambient_temperature_celsius", "ambient temperature / degc"),
    )
    | _names("cycle", _whole_if_sensible, "cycle_count", "cycle count / 1")
    | _names("step", _whole_if_sensible, "step_count", "step count / 1", "step_index", "step_id", "step id")
    | _names("mode", _mode, "step_type", "step type", "state")
    | _names(
        "counter_ah",
        _if_measured,
        *("cycle_discharging_capacity_ah", "cycle discharging capacity / ah"),
        *("discharging_capacity_ah", "discharging capacity / ah"),
        *("step_discharging_capacity_ah", "step discharging capacity / ah"),
        *("schedule_discharging_capacity_ah", "schedule discharging capacity / ah"),
        *("discharge_capacity_ah", "capacity_ah"),
    )
    | _names(
        "charge_counter_ah",
        _count_if_sound,
        *("cycle_charging_capacity_ah", "cycle charging capacity / ah"),
        *("charging_capacity_ah", "charging capacity / ah"),
        *("step_charging_capacity_ah", "step charging capacity / ah"),
        "charge_capacity_ah",
    )
    | _names("counter_wh", _count_if_sound)
    | _lenient("resistance_ohm", "dc_internal_resistance_ohm", "dc internal resistance / ohm")
    | dict.fromkeys(("counter_mah", "capacity_mah"), ("counter_ah", _thousandths_if_measured))
    | CELL_FIELDS
)

FIELD_NAMES = frozenset(IDENTITY_FIELDS | MEASUREMENT_FIELDS | READING_FIELDS)


def reading_attributes(names: Iterable[str]) -> set[str]:
    """What these names would give a reading, for which any capacity is `counter_ah`."""
    return {READING_FIELDS[name][0] for name in map(str.lower, names) if name in READING_FIELDS}


def holds_data(names: Iterable[str]) -> bool:
    """False for the names in a device's status message."""
    return not reading_attributes(names).isdisjoint(("cycle", "counter_ah", "current_a", "voltage_v"))


def read_fields(fields: Mapping[str, object], table: FieldTable) -> dict[str, Any]:
    """The record's attributes that `fields` gives. Letter case and unknown names are ignored; null is absent."""
    if not fields.keys() <= table.keys():
        fields = {name.lower(): value for name, value in fields.items()}
    values: dict[str, Any] = {}
    for name, (attribute, convert) in table.items():
        if name in fields and attribute not in values and (given := fields[name]) is not None and given != "":
            value = convert(name, given)
            if value is not None and value != "":
                values[attribute] = value
    return values
