"""CSV lines under a header line."""

import csv
import re

from msgspec import Struct

from firmware_bridge.contract.fields import FIELD_NAMES, IDENTITY_FIELDS, holds_data
from firmware_bridge.contract.records import RULES, InputError

_SEPARATORS = ",;\t| "
_TEXTS = {*IDENTITY_FIELDS, *(name for name, rule in RULES.items() if rule.shape == "text")}
_NUMBER = re.compile(r"[-+]?(\d++([.,]\d*+)?|[.,]\d++)([eE][-+]?\d++)?")
_UNIT_IN_BRACKETS = re.compile(r" ?[(\[](\w+)[)\]]$")


class Header(Struct, frozen=True):
    names: tuple[str, ...]
    separator: str

    def fields(self, text: str) -> dict[str, str] | None:
        """The row by column name, or None if the line is no row at all."""
        values = _split(text, self.separator)
        if not looks_like_data(values):
            return None
        while len(values) > len(self.names) and not values[-1]:
            values.pop()
        if len(values) != len(self.names):
            raise InputError(f"it has {len(values)} columns, and the header has {len(self.names)}")
        return with_decimal_points(dict(zip(self.names, values, strict=True)))


def read_header(text: str, after_noise: bool) -> Header | None:
    """The header that a line is, if any. Boot noise may have left letters in front of the first name."""
    for separator in _SEPARATORS:
        names = [_field_name(value) for value in _split(text.lstrip("# ").rstrip(separator), separator)]
        if names and after_noise:
            names[0] = max((known for known in FIELD_NAMES if names[0].endswith(known)), key=len, default=names[0])
        known = FIELD_NAMES.intersection(names)
        # Prose is separated by spaces too, so only a line of nothing but field names counts there.
        needed = max(2, len(names)) if separator == " " else 2
        if len(known) >= needed and holds_data(known) and not looks_like_data(names):
            return Header(tuple(names), separator)
    return None


def looks_like_data(values: list[str]) -> bool:
    return any(_NUMBER.fullmatch(value) for value in values)


def looks_like_row(text: str) -> bool:
    return any(separator in text and looks_like_data(_split(text, separator)) for separator in ",;\t")


def with_decimal_points(fields: dict[str, str]) -> dict[str, str]:
    return {
        name: value.replace(",", ".") if "," in value and name not in _TEXTS and _are_numbers(value) else value
        for name, value in fields.items()
    }


def _are_numbers(text: str) -> bool:
    """One, or the several of a curve."""
    return all(map(_NUMBER.fullmatch, text.split()))


def _field_name(column: str) -> str:
    """`Capacity (mAh)` is capacity_mah."""
    return _UNIT_IN_BRACKETS.sub(r"_\1", column.lower())


def _split(text: str, separator: str) -> list[str]:
    return [value.strip() for value in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
