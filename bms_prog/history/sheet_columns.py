"""The columns of a cell sheet as people head and fill them: `Rated capacity (mAh)`, `80%`, `C/2`."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.further import reader_of
from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import CONDITIONS, RULES, STICKING, InputError
from firmware_bridge.contract.rules import Rule
from firmware_bridge.files import clean_name
from firmware_bridge.files.tables.values import decimal_mark, is_missing

_AMP_HOURS = {"ah": 1.0, "mah": 1e3}
_SHARE = {"": 1.0, "%": 100.0}
_RATE = {"": 1.0, "c": 1.0}
_UNITS: dict[str, dict[str, float]] = {
    "nominal_ah": {"": 1.0, **_AMP_HOURS},
    "eol_ah": _AMP_HOURS,
    "eol_fraction": _SHARE,
    "depth_of_discharge": _SHARE,
    "spec_cycles": {"": 1.0, "cycles": 1.0},
    "temperature_c": {"": 1.0, "c": 1.0, "degc": 1.0},
    "c_rate": _RATE,
    "charge_c_rate": _RATE,
}
"""How many of each unit make one of the field's own."""
_THRESHOLD_BY_UNIT = {"ah": "eol_ah", "mah": "eol_ah", "%": "eol_fraction"}
_THRESHOLD_NAMES = ("eol", "endoflife", "threshold", "eolcapacity", "eolthreshold")
_OTHER_NAMES = {
    "cell": ("cellid", "cellname"),
    "cell_type": ("type",),
    "group": ("design", "batch"),
    "life_basis": ("basis",),
    "nominal_ah": ("nominal", "nominalcapacity", "rating", "rated", "ratedcapacity"),
    "eol_ah": _THRESHOLD_NAMES,
    "eol_fraction": _THRESHOLD_NAMES,
    "spec_cycles": ("spec",),
    "temperature_c": ("temperature", "temp"),
    "c_rate": ("dischargecrate", "dischargerate"),
    "charge_c_rate": ("chargerate",),
    "depth_of_discharge": ("dod",),
}
_NEAR_MISS = 0.85
"""A header this like one of ours is a slip of the finger, and ignoring it would hide that."""
_NUMBER_AND_UNIT = re.compile(r"([-+]?[\d.,' ]*\d(?:e[-+]?\d+)?) *([a-z%° ]*)")
_RATE_AS_FRACTION = re.compile(r"c */ *([1-9]\d{0,3})")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")


def _squash(text: str) -> str:
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", text).casefold())


def _headings() -> dict[str, tuple[str, str]]:
    """The field and unit of every header that we know. A field's own name comes before its others."""
    fields = ("cell", "rig", *STICKING, *CONDITIONS)
    names = [(field, _squash(field)) for field in fields]
    names += [(field, name) for field, others in _OTHER_NAMES.items() for name in others]
    headings = {name: (field, "ah" if field.endswith("_ah") else "") for field, name in names[: len(fields)]}
    for field, name in names:
        for unit in _UNITS.get(field, ("",)):
            headings.setdefault(name + unit, (field, unit))
    return headings


_HEADINGS = _headings()
_OWN_NAMES = {_squash(field) for field, _ in _HEADINGS.values()}


class _Column(NamedTuple):
    place: int
    header: str
    unit: str


class Columns:
    def __init__(self, header: Sequence[str], lines: Sequence[Sequence[str]]) -> None:
        self.ignored: list[str] = []
        self._width = len(header)
        self._columns: dict[str, _Column] = {}
        # So `Batch` is the group only in a sheet that has no `group`.
        for place, text in sorted(enumerate(header), key=lambda pair: _squash(pair[1]) not in _OWN_NAMES):
            self._add(place, text)
        if self._columns.keys() <= {"cell", "rig"}:
            raise InputError(f"no column says anything of a cell. Use any of {', '.join(STICKING + CONDITIONS)}")
        places = [column.place for field, column in self._columns.items() if field in _UNITS]
        numbers = (_split(fields[place])[0] for fields in lines for place in places if place < len(fields))
        self._decimal_mark = decimal_mark(numbers)[0]

    def read(self, fields: Sequence[str]) -> dict[str, Any]:
        """What one row states, with its `cell` and `rig`."""
        if any(fields[self._width :]):
            raise InputError("it has more fields than the header. Is there a comma in a name or a number?")
        values: dict[str, Any] = {}
        for field, column in self._columns.items():
            text = fields[column.place] if column.place < len(fields) else ""
            if field in _UNITS:
                if not is_missing(text):
                    meant = self._field_by_unit(field, text)
                    values[meant] = self._number(meant, column, text)
            elif name := clean_name(text):
                values[field] = _word(field, name)
        return values

    def _add(self, place: int, text: str) -> None:
        name = _squash(text)
        if name not in _HEADINGS:
            if near := difflib.get_close_matches(name[:50], _OWN_NAMES - {"cell", "rig"}, 1, _NEAR_MISS):
                raise InputError(f"the column {quote(text)} is unknown: did you mean {_HEADINGS[near[0]][0]}?")
            self.ignored += [text] if text else []
            return
        field, unit = _HEADINGS[name]
        if (earlier := self._columns.get(field)) is None:
            self._columns[field] = _Column(place, text, unit)
        elif field not in _UNITS and name not in _OWN_NAMES:
            self.ignored.append(text)
        else:
            raise InputError(f"the columns {quote(earlier.header)} and {quote(text)} both give {field}")

    def _field_by_unit(self, field: str, text: str) -> str:
        """One column of thresholds may hold both `80%` and `2.56 Ah`."""
        meant = _THRESHOLD_BY_UNIT.get(_split(text)[1], field)
        return meant if field in _THRESHOLD_BY_UNIT.values() and meant not in self._columns else field

    def _number(self, field: str, column: _Column, text: str) -> float:
        digits, unit = _split(text)
        unit = unit or column.unit
        if _UNITS[field] is _RATE and (fraction := _RATE_AS_FRACTION.fullmatch(text.casefold())):
            return 1 / int(fraction[1])
        try:
            number = float(self._plain(digits, field, unit))
            divisor = _UNITS[field][unit]
        except InputError:
            raise
        except (KeyError, ValueError):
            raise InputError(f"{column.header} must be a number, not {quote(text)}") from None
        # A spreadsheet keeps a cell that shows 80% as 0.8.
        is_stored_percent = unit == "%" and "%" not in text and number <= 1
        rule = RULES[field]
        value: float | None = reader_of(rule)(number if is_stored_percent else number / divisor)
        if value is None:
            raise InputError(f"{column.header} must be {_allowed(rule)}, not {quote(text)}")
        return value

    def _plain(self, digits: str, field: str, unit: str) -> str:
        """`1,100` is 1.1 of a unit that is never counted in thousands, and else follows the sheet's other numbers."""
        if grouped := _GROUPED.fullmatch(digits):
            mark = grouped[1]
            if mark in "' " or digits.count(mark) > 1 or (field == "spec_cycles" and mark != self._decimal_mark):
                return digits.replace(mark, "")
            if unit == "mah" and self._decimal_mark is None:
                raise InputError(f"{digits} mAh can be read in two ways: write it without a thousands mark, or in Ah")
            if unit == "mah" and mark != self._decimal_mark:
                return digits.replace(mark, "")
        if "," in digits and "." in digits:
            digits = digits.replace(min(".,", key=digits.index), "")
        return digits.replace(",", ".").replace(" ", "").replace("'", "")


def _split(text: str) -> tuple[str, str]:
    plain = unicodedata.normalize("NFKC", text[:60]).replace("−", "-").casefold().lstrip("'")
    match = _NUMBER_AND_UNIT.fullmatch(plain)
    return (match[1], _squash(match[2])) if match else ("", "")


def _allowed(rule: Rule) -> str:
    if rule.shape == "whole":
        return "a whole number from 1"
    return rule.allowed or ("a share, such as 0.8 or 80%" if rule.high == 1 else "a positive number")


def _word(field: str, text: str) -> str:
    check_name(field, text)
    if field not in RULES or not (choices := RULES[field].choices):
        return text
    choice: str | None = reader_of(RULES[field])(text)
    if choice is None:
        raise InputError(f"{field} must be one of {', '.join(choices)}, not {quote(text)}")
    return choice
