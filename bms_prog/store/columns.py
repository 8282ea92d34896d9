"""A measurement as the columns of a row. What is read back equals what was stored, to the last bit."""

import operator
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import msgspec

from firmware_bridge.contract.records import FURTHER, RULES, Measurement

_MILLION = 1_000_000
_LARGEST_EXACT = 2**53 / _MILLION
_decode_numbers = msgspec.json.Decoder(tuple[float, ...]).decode


def listed(names: Iterable[str]) -> str:
    """For a query. Some names, such as group, are words of SQL."""
    return ", ".join(f'"{name}"' for name in names)


MEASURED = listed(RULES)
CURVES = tuple(name for name, rule in RULES.items() if rule.shape == "numbers")
MEASURED_WITHOUT_CURVES = ", ".join("NULL" if name in CURVES else f'"{name}"' for name in RULES)


def _pack_number(number: float) -> int | float:
    """A cycler gives few decimals. As a whole count of millionths they take half the room of a float."""
    if abs(number) < _LARGEST_EXACT and (millionths := round(number * _MILLION)) / _MILLION == number:
        return millionths
    return float(number)


def _unpack_number(stored: int | float) -> float:
    return stored / _MILLION if type(stored) is int else stored


def _pack_numbers(numbers: Sequence[float]) -> bytes:
    return zlib.compress(msgspec.json.encode(numbers))


def _unpack_numbers(stored: bytes) -> tuple[float, ...]:
    return _decode_numbers(zlib.decompress(stored))


_Convert = Callable[[Any], Any]
_PACKINGS: dict[str, tuple[_Convert, _Convert]] = {
    "number": (_pack_number, _unpack_number),
    "numbers": (_pack_numbers, _unpack_numbers),
}
_PACKED = {
    name: (place, *_PACKINGS[rule.shape])
    for place, (name, rule) in enumerate(RULES.items())
    if name in FURTHER and rule.shape in _PACKINGS
}
"""The fields of format 1 stay as it stored them."""
_values = operator.attrgetter(*RULES)


def to_columns(measurement: Measurement) -> list[Any]:
    columns = list(_values(measurement))
    for place, pack, _ in _PACKED.values():
        if columns[place] is not None:
            columns[place] = pack(columns[place])
    return columns


def from_columns(rig: str, cell: str, stored: Sequence[Any]) -> Measurement:
    columns = list(stored)
    for place, _, unpack in _PACKED.values():
        if columns[place] is not None:
            columns[place] = unpack(columns[place])
    return Measurement(cell, columns[0], columns[1], rig, *columns[2:])
