"""What is stated of a cell, and which statement wins.

From the strongest: a correction, the cell's own messages, what its import was told, the cell sheet, the flags.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from msgspec.structs import replace

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.further import reader_of
from firmware_bridge.contract.limits import MAX_NAME_CHARS
from firmware_bridge.contract.records import CONDITIONS, RULES, STICKING, InputError, Measurement
from firmware_bridge.contract.rules import Rule

Traits = dict[str, Any]
"""Values by the names of the measurement's fields that stick to a cell. A sheet's may include conditions."""

_THRESHOLDS = {"eol_ah": None, "eol_fraction": None}


def traits_of(source: object) -> Traits:
    """The traits that `source` states."""
    return layered({name: value for name in STICKING if (value := getattr(source, name, None)) is not None})


def layered(*statements: Traits) -> Traits:
    """The later wins. One kind of threshold cancels the other, which is then None."""
    traits: Traits = {}
    for statement in statements:
        traits |= _THRESHOLDS | statement if statement.keys() & _THRESHOLDS.keys() else statement
    return traits


def without(traits: Traits, names: Iterable[str]) -> Traits:
    """Naming one kind of threshold takes out both."""
    gone = layered(dict.fromkeys(names))
    return {name: value for name, value in traits.items() if name not in gone}


def with_defaults(measurement: Measurement, defaults: Traits) -> Measurement:
    sticking = {name: value for name, value in defaults.items() if name in STICKING}
    return with_conditions(replace(measurement, **layered(sticking, traits_of(measurement))), defaults)


def with_conditions(measurement: Measurement, defaults: Traits) -> Measurement:
    missing = {name: defaults[name] for name in CONDITIONS if name in defaults and getattr(measurement, name) is None}
    return replace(measurement, **missing) if missing else measurement


def checked_traits(stated: Mapping[str, object]) -> Traits:
    """From values or their text. None stands for no statement."""
    traits = {}
    for name, value in stated.items():
        if name not in STICKING:
            raise InputError(f"{quote(name)} cannot be set: choose from {', '.join(STICKING)}")
        if value is not None:
            traits[name] = reader_of(RULES[name])(value)
            if traits[name] is None:
                raise InputError(f"{name} must be {_allowed(RULES[name])}, not {quote(value)}")
    if traits.keys() >= _THRESHOLDS.keys():
        raise InputError("give eol_ah or eol_fraction, not both")
    return layered(traits)


def _allowed(rule: Rule) -> str:
    if rule.shape == "whole":
        return f"a whole number from {rule.low:,.0f} to {rule.high:,.0f}"
    if rule.choices:
        return f"one of {', '.join(rule.choices)}"
    return rule.allowed or f"a name of at most {MAX_NAME_CHARS} characters"
