"""Whether the mark in `1,856` is for decimals or for thousands."""

import re
from collections import Counter

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.tables.values import decimal_mark

_HAS_MARK = re.compile("[.,]")
_ENOUGH_PROOFS = 10
_TABLE_ROWS = 200
_LARGE_UNITS = ("ah", "a", "v")
"""No cell has thousands of these."""


def mark_of_column(texts: list[str], unit: str) -> str | None:
    """What most of its numbers show. One that was typed the other way decides nothing."""
    proofs: Counter[str] = Counter()
    doubts: Counter[str] = Counter()
    for text in filter(_HAS_MARK.search, texts):
        proven, doubtful = decimal_mark([text])
        doubts.update(doubtful)
        if proven:
            proofs[proven] += 1
            if proofs[proven] >= _ENOUGH_PROOFS:
                break
    likeliest = (proofs + doubts if unit in _LARGE_UNITS else proofs).most_common(1)
    return likeliest[0][0] if likeliest else None


def mark_of_table(rows: list[list[str]], cycles: list[str]) -> str | None:
    """What any number proves; or cycles such as 999 and 1.001, where the mark can only group thousands."""
    if mark := decimal_mark(text for fields in rows[:_TABLE_ROWS] for text in fields)[0]:
        return mark
    grouping = decimal_mark(cycles)[1]
    if len(grouping) == 1 and any(text.strip().isdecimal() for text in cycles):
        return "." if grouping == {","} else ","
    return None


def usual_mark(texts: list[str], name: str, role: str, separator: str) -> str:
    """Where nothing shows it. A capacity or current that could be a thousand times out is refused."""
    usual = "," if separator == ";" else "."
    if decimal_mark(texts)[1] <= {usual}:
        return usual
    if "capacity" not in role and role != "current":
        return "."
    example = next(filter(_HAS_MARK.search, texts)).strip()
    raise InputError(
        f"the mark in {quote(example)} in {name} could be for decimals or thousands: "
        "give --decimal comma or --decimal point"
    )
