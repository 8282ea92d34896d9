"""What a user can tell the reader where a file leaves doubt."""

import codecs
import re
from typing import Literal

from msgspec import Struct

from firmware_bridge.contract.records import DEFAULT_RIG, InputError, Numbering, Sign
from firmware_bridge.files.headers import ROLES, Meaning, meaning_of

DateOrder = Literal["day-first", "month-first"]


class ReadOptions(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    numbering: Numbering = "auto"
    columns: dict[str, str] = {}
    """What a column holds, perhaps with its unit (`capacity_mah`) -> its header or position. Empty: no such column."""
    current_sign: Sign = "auto"
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None
    rig: str = DEFAULT_RIG
    """For rows that name none, like `cell`."""
    cell: str | None = None
    cell_pattern: str | None = None
    """A regular expression whose first group, or whole match, in the file's name is the cell's name."""

    def __post_init__(self) -> None:
        for key in self.columns:
            meaning_of_key(key)
        try:
            re.compile(self.cell_pattern or "")
        except re.error as error:
            raise InputError(f"the cell pattern is no regular expression: {error}") from None
        if self.encoding is not None:
            check_encoding(self.encoding)


def check_encoding(encoding: str) -> None:
    try:
        codecs.getincrementaldecoder(encoding)
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not a known text encoding; try utf-8, cp1252 or gb18030") from None


def meaning_of_key(key: str) -> Meaning:
    meaning = Meaning(key, "") if key in ROLES else meaning_of(key)
    if meaning is None:
        raise InputError(
            f"{key!r} is nothing that a column can hold; use one of {', '.join(ROLES)}, "
            "with a unit where the header has none, as in capacity_mah"
        )
    return meaning
