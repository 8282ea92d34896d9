"""A sketch's own line format, given as a template or as a regular expression with named groups."""

import re

from firmware_bridge.contract.fields import FIELD_NAMES
from firmware_bridge.contract.records import InputError

_PLACEHOLDER = re.compile(r"\{(\w*)\}")


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """An expression to `search` a line with. Its named groups are fields."""
    try:
        compiled = re.compile(pattern if "(?P<" in pattern else _from_template(pattern))
    except re.error as error:
        raise InputError(f"the pattern {pattern!r} cannot be used: {error.msg}") from None
    if not compiled.groupindex:
        raise InputError(
            f"the pattern {pattern!r} names no field: write it like 'Cycle {{cycle}}: {{capacity_mah}} mAh'"
        )
    if unknown := [name for name in compiled.groupindex if name.lower() not in FIELD_NAMES]:
        raise InputError(
            f"the pattern names {unknown[0]}, which is not a field; usual ones are cell, cycle, capacity_ah, "
            "capacity_mah, time_s, time_ms, current_a, current_ma, voltage_v and temperature_c"
        )
    return compiled


def _from_template(template: str) -> str:
    """Each placeholder runs to the first occurrence of the text after it, so no line causes backtracking."""
    first, *rest = _PLACEHOLDER.split(template.strip())
    names, literals = rest[::2], rest[1::2]
    if "" in literals[:-1]:
        raise InputError(f"the pattern {template!r} has two placeholders with nothing between them")
    expression = "^" + _literal(first)
    for name, literal in zip(names, literals, strict=True):
        value = f"(?P<{name}>.*?)" if name else ".*?"
        expression += f"(?>{value}{_literal(literal) or '$'})"
    return expression + "$"


def _literal(text: str) -> str:
    """Sketches pad their columns, so a space stands for any run of white space."""
    return r"(?<!\s)\s++".join(re.escape(word) for word in re.split(r"\s+", text))
