"""Values that never cost a measurement: each is read if it is sound, and left out if it is not."""

import math
import operator
from collections.abc import Callable
from functools import partial
from itertools import repeat
from typing import Any

from msgspec.structs import replace

from firmware_bridge.contract.limits import MAX_CURVE_POINTS, MAX_NAME_CHARS
from firmware_bridge.contract.records import FURTHER, RULES, Measurement
from firmware_bridge.contract.rules import Rule
from firmware_bridge.contract.text import encodable

_SPELLINGS = {"aging": "ageing", "check-up": "checkup", "check_up": "checkup", "check up": "checkup"}


def reader_of(rule: Rule) -> Callable[[Any], Any]:
    """Takes a value or its text, and gives None for one that breaks the rule."""
    read = {"number": _number, "whole": _whole, "text": _text, "numbers": _numbers}[rule.shape]
    return partial(read, rule)


def without_bad_values(measurement: Measurement) -> Measurement:
    values = _further_values(measurement)
    if all(map(operator.is_, values, repeat(None))):
        return measurement
    sound = {name: read(value) for (name, read), value in zip(_READERS, values, strict=True) if value is not None}
    return with_sound_curve(replace(measurement, **sound))


def with_sound_curve(measurement: Measurement) -> Measurement:
    """A curve needs a charge for each of at least two voltages, and those in order."""
    volts, charges = measurement.curve_v, measurement.curve_ah
    if volts is None and charges is None:
        return measurement
    if volts and charges and volts[0] < volts[-1]:
        volts, charges = volts[::-1], charges[::-1]
    if not (volts and charges and len(volts) == len(charges) and _is_falling(volts)):
        volts = charges = None
    elif len(volts) > MAX_CURVE_POINTS:
        kept = [round(point * (len(volts) - 1) / (MAX_CURVE_POINTS - 1)) for point in range(MAX_CURVE_POINTS)]
        volts, charges = operator.itemgetter(*kept)(volts), operator.itemgetter(*kept)(charges)
    if volts is measurement.curve_v and charges is measurement.curve_ah:
        return measurement
    return replace(measurement, curve_v=volts, curve_ah=charges)


def _is_falling(volts: tuple[float, ...]) -> bool:
    return volts[0] > volts[-1] and all(map(operator.ge, volts, volts[1:]))


def _number(rule: Rule, value: Any) -> float | None:
    if type(value) is float:
        return value if rule.low <= value <= rule.high else None
    if isinstance(value, bool) or (isinstance(value, str) and "_" in value):
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if rule.low <= number <= rule.high else None


def _whole(rule: Rule, value: Any) -> int | None:
    number = _number(rule, value)
    return int(number) if number is not None and number.is_integer() else None


def _text(rule: Rule, value: Any) -> str | None:
    text = str(value) if type(value) is int else value
    if not isinstance(text, str) or not 0 < len(text := text.strip()) <= MAX_NAME_CHARS:
        return None
    if rule.choices:
        choice = _SPELLINGS.get(text.lower(), text.lower())
        return choice if choice in rule.choices else None
    return text if text.isascii() or encodable(text) == text else None


def _numbers(rule: Rule, value: Any) -> tuple[float, ...] | None:
    if isinstance(value, bytes | dict):
        return None
    try:
        numbers = tuple(map(float, value.split() if isinstance(value, str) else value))
    except (TypeError, ValueError, OverflowError):
        return None
    is_sound = numbers and math.isfinite(sum(numbers)) and rule.low <= min(numbers) and max(numbers) <= rule.high
    return numbers if is_sound else None


_READERS = [(name, reader_of(RULES[name])) for name in FURTHER]
_further_values = operator.attrgetter(*FURTHER)
