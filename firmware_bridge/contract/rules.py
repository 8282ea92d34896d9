"""What a field of a record may hold. `records.py` gives each field one rule, and all else follows from that."""

from dataclasses import dataclass
from typing import Annotated, Literal, get_args, get_origin, get_type_hints

Shape = Literal["number", "whole", "time", "text", "numbers"]


@dataclass(frozen=True, slots=True)
class Rule:
    shape: Shape
    meaning: str
    low: float = 0.0
    high: float = 0.0
    choices: tuple[str, ...] = ()
    sticks: bool = False
    """Once given, it holds for the cell's later cycles."""
    is_condition: bool = False
    """It describes the test, so a cell sheet may state it."""
    allowed: str = ""
    """The range in words, where a value outside it refuses the record. Elsewhere a bad value is left out."""


def rules_of(record: type) -> dict[str, Rule]:
    """By field, in the order of declaration."""
    hints = get_type_hints(record, include_extras=True)
    return {name: get_args(hint)[1] for name, hint in hints.items() if get_origin(hint) is Annotated}
