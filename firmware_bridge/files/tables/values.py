"""Numbers and durations as people, spreadsheets and cyclers write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.headers import squash
from firmware_bridge.files.tables.units import TIME, UNITS, scale_of

NumberReader = Callable[[str], float | None]
ColumnReader = Callable[[list[str]], Sequence[float | None]]

_LARGEST = 1e18
_MISSING = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "nat", "null", "none"))
_NUMBER_AND_UNIT = re.compile(r"([-+]?[\d.,' ]*\d[.,]?(?:e[-+]?\d+)?) *(\D*)")
_ACCOUNTING_NEGATIVE = re.compile(r"\((\d.*)\)|(\d.*)-")
_DURATION = re.compile(r"(?:(\d+)(?: *d(?:ays?)?,? *|[-.]))?(\d+):(\d\d?):(\d\d?(?:[.,]\d+)?)(?::(\d{3})(?::\d{3})?)?")
_DAYS_FIRST = re.compile(r"^:?(\d+):(?=\d\d?:\d\d:\d\d(?:[.,]\d+)?$)")
"""As in `1:02:03:04.5`. Where the last part is milliseconds, it has three digits."""
_SECONDS = re.compile(r"[0-5]\d(?:\.\d*)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+(?:[{mark}]\d*)?") for mark, group in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?") for mark in ".,"}


def is_missing(text: str) -> bool:
    return text.strip().lower() in _MISSING


def looks_numeric(text: str) -> bool:
    """A number, a date or a duration, by its first digit."""
    return text.strip().lstrip("+-.,")[:1].isdigit()


def decimal_mark(texts: Iterable[str]) -> tuple[str | None, set[str]]:
    """The mark that a number proves to be decimal, if any; and marks that could as well group thousands (1,856)."""
    doubtful: set[str] = set()
    for text in texts:
        if "," in text or "." in text:
            text = unicodedata.normalize("NFKC", text).strip()
            for mark, other in (".,", ",."):
                if mark in text and (_PLAIN[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text)):
                    if not _GROUPED[other].fullmatch(text):
                        return mark, doubtful
                    doubtful.add(mark)
    return None, doubtful


def number_reader(name: str, role: str, unit: str, mark: str) -> NumberReader:
    """A function from a field to its value in Ah, A, V, seconds or °C, or None where it is empty."""
    zero, divisor = scale_of(role, unit)

    def read(text: str) -> float | None:
        try:
            value = (float(text) - zero) / divisor
        except ValueError:
            return _read_unusual(text, name, role, unit, mark)
        return value if -_LARGEST < value < _LARGEST and "_" not in text else _missing_or_refused(text, name)

    def read_with_comma(text: str) -> float | None:
        if "." not in text:
            try:
                value = (float(text.replace(",", ".")) - zero) / divisor
                return value if -_LARGEST < value < _LARGEST and "_" not in text else _missing_or_refused(text, name)
            except ValueError:
                pass
        return _read_unusual(text, name, role, unit, mark)

    def read_duration(text: str) -> float | None:
        parts = text.split(":")
        if len(parts) == 3:
            hour_s, minute, second = _hour_s(parts[0]), below_sixty(parts[1]), below_sixty(parts[2])
            if hour_s is not None and minute is not None and second is not None:
                return hour_s + 60 * minute + second
        return _read_unusual(text, name, role, unit, mark)

    return {".": read, ",": read_with_comma, ":": read_duration}[mark]


def column_reader(name: str, role: str, unit: str, mark: str) -> ColumnReader:
    """As `number_reader`, for many fields at once, which is several times faster where all are plain numbers."""
    read = number_reader(name, role, unit, mark)
    zero, divisor = scale_of(role, unit)

    def read_all(texts: list[str]) -> Sequence[float | None]:
        joined = "\n".join(texts)
        if "_" not in joined and (mark == "." or (mark == "," and "." not in joined)):
            with suppress(ValueError):
                values = list(map(float, texts if mark == "." else joined.replace(",", ".").split("\n")))
                if zero or divisor != 1:
                    values = [(value - zero) / divisor for value in values]
                if len(values) == len(texts) and math.hypot(*values) < _LARGEST:
                    return values
        return [read(text) if text else None for text in texts]

    return read_all


def duration_s(text: str) -> float | None:
    """The seconds in `26:03:04.5`, `1d 02:03:04.5`, `1-02:03:04` or `1:02:03:04`; None for any other text."""
    # A cycler may write `="0:01:00"`, so that a spreadsheet keeps it as text.
    match = (
        _DURATION.fullmatch(_DAYS_FIRST.sub(r"\1d", text.strip().lstrip("=").strip('"'))) if len(text) < 40 else None
    )
    if match is None:
        return None
    days, hours, minutes, seconds, milliseconds = match.groups("0")
    whole_minutes = (int(days) * 24 + int(hours)) * 60 + int(minutes)
    return whole_minutes * 60 + float(seconds.replace(",", ".")) + int(milliseconds) / 1000


@lru_cache(maxsize=8192)
def below_sixty(text: str) -> float | None:
    """The minutes or seconds of a time. Cached, since a log's times repeat their parts."""
    return float(text) if _SECONDS.fullmatch(text) else None


@lru_cache(maxsize=16)
def _hour_s(text: str) -> float | None:
    return duration_s(text + ":00:00")


def _read_unusual(text: str, name: str, role: str, unit: str, mark: str) -> float | None:
    if not text:
        return None
    if UNITS.get(role) is TIME and (seconds := duration_s(text)) is not None:
        return seconds
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").strip().lstrip("'").lower()
    if accounting := _ACCOUNTING_NEGATIVE.fullmatch(plain):
        plain = "-" + (accounting[1] or accounting[2])
    match = _NUMBER_AND_UNIT.fullmatch(plain) if len(plain) < 60 else None
    if match is None or (match[2] and squash(match[2]) not in UNITS.get(role, ())):
        return _missing_or_refused(text, name)
    digits = match[1]
    if _GROUPED["," if mark == "," else "."].fullmatch(digits):
        digits = re.sub("[.' ]" if mark == "," else "[,' ]", "", digits)
    zero, divisor = scale_of(role, squash(match[2]) or unit)
    try:
        value = (float(digits.replace(",", ".")) - zero) / divisor
    except ValueError:
        return _missing_or_refused(text, name)
    return value if abs(value) < _LARGEST else _missing_or_refused(text, name)


def _missing_or_refused(text: str, name: str) -> float | None:
    if is_missing(text):
        return None
    raise InputError(f"{name} must be a number, not {quote(text.strip())}")
