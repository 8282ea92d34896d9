"""Messages to checked records and back. Every refusal is an InputError that names its cause."""

import json
import re
from collections.abc import Mapping
from itertools import accumulate
from numbers import Integral, Real
from typing import Any

import msgspec

from firmware_bridge.contract.fields import IDENTITY_FIELDS, MEASUREMENT_FIELDS, READING_FIELDS, quote, read_fields
from firmware_bridge.contract.further import with_sound_curve, without_bad_values
from firmware_bridge.contract.limits import (
    MAX_CYCLE,
    MAX_MESSAGE_BYTES,
    MAX_NAME_CHARS,
    MAX_NESTING,
    MAX_TIMESTAMP,
)
from firmware_bridge.contract.records import RULES, InputError, Measurement, Notice, Reading

_Range = tuple[str, float, float, str]
_MEASUREMENT_RANGES: tuple[_Range, ...] = tuple(
    (name, rule.low, rule.high, rule.allowed) for name, rule in RULES.items() if rule.allowed
)
_READING_RANGES: tuple[_Range, ...] = (
    ("current_a", -1e7, 1e7, "within ±10,000,000"),
    ("voltage_v", -1e7, 1e7, "within ±10,000,000"),
    ("time_s", -MAX_TIMESTAMP, MAX_TIMESTAMP, "a time in seconds"),
    ("counter_ah", -1e12, 1e12, "a finite charge"),
    *(shared for shared in _MEASUREMENT_RANGES if shared[0] in Reading.__struct_fields__),
)

_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))
_SURROGATE = re.compile("[\ud800-\udfff]")


def decode_measurement(payload: bytes, rig: str, cell: str) -> Measurement:
    """Read a `cycle` message. The topic's rig and cell win over any in the payload."""
    return _measurement(read_fields(_as_object(decode_json(payload)), MEASUREMENT_FIELDS), rig, cell)


def decode_readings(payload: bytes, rig: str, cell: str) -> list[Reading | Notice]:
    """Read a `sample` message: one reading or an array. One notice stands for all of an array's bad readings."""
    message = decode_json(payload)
    if not isinstance(message, list):
        return [_reading(read_fields(_as_object(message), READING_FIELDS), rig, cell)]
    readings: list[Reading | Notice] = []
    refusal = None
    for position, item in enumerate(message, 1):
        try:
            readings.append(_reading(read_fields(_as_object(item), READING_FIELDS), rig, cell))
        except InputError as error:
            refusal = refusal or f"reading {position} of {len(message)}: {error}"
    if refusal is None:
        return readings
    if not readings:
        raise InputError(refusal)
    return [Notice("rejected", f"{refusal}; {len(readings)} good ones were used", rig, cell), *readings]


def measurement_from_fields(fields: Mapping[str, object], rig: str, cell: str | None = None) -> Measurement:
    """Values may be numbers or their text. `rig` and `cell` serve where the fields name none."""
    return _measurement(read_fields(fields, MEASUREMENT_FIELDS), *identify(fields, rig, cell))


def reading_from_fields(fields: Mapping[str, object], rig: str, cell: str | None = None) -> Reading:
    """As `measurement_from_fields`, for a raw reading."""
    return _reading(read_fields(fields, READING_FIELDS), *identify(fields, rig, cell))


def identify(fields: Mapping[str, object], rig: str, cell: str | None) -> tuple[str, str]:
    """The rig and cell that `fields` speak of."""
    named = read_fields(fields, IDENTITY_FIELDS)
    rig, cell = named.get("rig", rig), named.get("cell", cell)
    if cell is None:
        raise InputError("cell is missing")
    return check_name("rig", rig), check_name("cell", cell)


def encode(record: Measurement | Reading) -> bytes:
    """The record as a JSON message that decodes to an equal record."""
    return msgspec.json.encode(record)


def decode_json(payload: bytes) -> Any:
    """Any JSON value within the limits on size and nesting."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message has {len(payload):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")
    if payload.count(b"{") + payload.count(b"[") > MAX_NESTING and _depth(payload) > MAX_NESTING:
        raise InputError(f"the message is nested too deeply; the limit is {MAX_NESTING} levels")
    try:
        return msgspec.json.decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return _decode_leniently(payload)


def check_measurement(measurement: Measurement) -> Measurement:
    """Refuse what no cell can have measured, and give the rest back without any bad value in a further field.

    A capacity of zero passes: the screening flags it.
    """
    if measurement.cycle is None or measurement.capacity_ah is None:
        raise InputError("a measurement needs both cycle and capacity_ah")
    _check(measurement, _MEASUREMENT_RANGES)
    return without_bad_values(measurement)


def check_name(what: str, name: object) -> str:
    """Any text of bounded length is a name. Whoever shows or publishes it escapes it."""
    if not isinstance(name, str):
        raise InputError(f"{what} must be text, not {quote(name)}")
    if not name:
        raise InputError(f"{what} is empty")
    if len(name) > MAX_NAME_CHARS:
        raise InputError(f"{what} has {len(name):,} characters; the limit is {MAX_NAME_CHARS}")
    if not name.isascii() and _SURROGATE.search(name):
        raise InputError(f"{what} is not valid Unicode: {quote(name)}")
    return name


def _decode_leniently(payload: bytes) -> Any:
    """The standard library also reads NaN, Infinity and 1e999, so that a refusal can name the field.

    A sender written in C may include the NUL that ends its string.
    """
    if not payload.strip():
        raise InputError("the message is empty")
    try:
        return json.loads(payload.rstrip(b"\0").decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError("the message is not UTF-8 text") from None
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        raise InputError(f"the message is not valid JSON: {cause} at character {error.pos + 1}") from None
    except ValueError:
        raise InputError("the message holds a number with too many digits") from None


def _depth(payload: bytes) -> int:
    steps = _JSON_STRING.sub(b"", payload).translate(_DEPTH_STEPS, _NOT_BRACKETS)
    return max(accumulate(memoryview(steps).cast("b")), default=0)


def _as_object(message: Any) -> dict[str, Any]:
    if not isinstance(message, dict):
        raise InputError(f"expected a JSON object, not {quote(message)}")
    return message


def _measurement(values: dict[str, Any], rig: str, cell: str) -> Measurement:
    if "cycle" not in values:
        raise InputError("cycle is missing")
    if "capacity_ah" not in values:
        raise InputError("capacity_ah (or capacity_mah) is missing")
    measurement = Measurement(cell, rig=rig, **values)
    _check(measurement, _MEASUREMENT_RANGES)
    return with_sound_curve(measurement)


def _reading(values: dict[str, Any], rig: str, cell: str) -> Reading:
    if "current_a" not in values:
        raise InputError("current_a is missing")
    if "time_s" not in values and "timestamp" not in values:
        raise InputError("time_s or timestamp is missing")
    reading = Reading(cell, rig=rig, **values)
    _check(reading, _READING_RANGES)
    return reading


def _check(record: Measurement | Reading, ranges: tuple[_Range, ...]) -> None:
    check_name("rig", record.rig)
    check_name("cell", record.cell)
    if record.cell_type is not None:
        check_name("cell_type", record.cell_type)
    cycle = record.cycle
    if cycle is not None and not ((type(cycle) is int or _is(cycle, Integral)) and 0 <= cycle <= MAX_CYCLE):
        raise InputError(f"cycle must be a whole number from 0 to {MAX_CYCLE:,}, not {quote(cycle)}")
    for name, low, high, allowed in ranges:
        value = getattr(record, name)
        if value is not None and not ((type(value) is float or _is(value, Real)) and low <= value <= high):
            raise InputError(f"{name} must be {allowed}, not {quote(value)}")


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
