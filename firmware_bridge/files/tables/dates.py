"""Dates as people, spreadsheets and cyclers write them. One without a zone is read as UTC."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.limits import MAX_TIMESTAMP
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.settings import DateOrder
from firmware_bridge.files.tables.values import below_sixty, is_missing

DateReader = Callable[[str], float | None]

_DAY_S = 86400
_SERIAL_1970, _SERIAL_2100 = 25569, 73051
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = "(?:" + "|".join(_MONTHS) + ")[a-z]{0,6}"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(\d{{1,4}}|{_MONTH})([-/. 年]) ?(\d{{1,2}}|{_MONTH}),?[-/. 月] ?(\d{{1,4}})[日.]?"
    r"(?:[t_, ]+(\d{1,2}):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))? *(?:([ap])\.?m\.?)?)?"
    r" *(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?"
)


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text.strip().lower()) is not None


def needs_order(text: str) -> bool:
    """Whether the date starts with two small numbers and does not use dots, which always put the day first."""
    match = _DATE.fullmatch(text.strip().lower())
    return bool(match and match[1].isdigit() and len(match[1]) < 3 and match[3].isdigit() and match[2] != ".")


def find_order(texts: Iterable[str]) -> DateOrder | None:
    """The order that a day above 12 proves, or else the one in which a log passes midnight without a month's leap."""
    suggested: DateOrder | None = None
    previous, rows_that_day = None, 0
    for text in texts:
        match = _DATE.fullmatch(text.strip().lower())
        if match is None or not (match[1].isdigit() and len(match[1]) < 3 and match[3].isdigit()):
            continue
        first, second = int(match[1]), int(match[3])
        if (first > 12) != (second > 12):
            return "day-first" if first > 12 else "month-first"
        if (first, second) != previous:
            if previous and suggested is None and rows_that_day > 1 and match[5]:
                step = (first - previous[0], second - previous[1])
                suggested = "day-first" if step == (1, 0) else "month-first" if step == (0, 1) else None
                if suggested and rows_that_day > 1000:
                    return suggested
            previous, rows_that_day = (first, second), 0
        rows_that_day += 1
    return suggested


def are_serials(texts: Sequence[str]) -> bool:
    """Whether these numbers are a spreadsheet's days since 1900, rather than seconds."""
    numbers = [number for text in texts if (number := _as_number(text)) is not None]
    return bool(numbers) and _SERIAL_1970 < min(numbers) <= max(numbers) < min(_SERIAL_2100, min(numbers) + 7300)


def date_reader(name: str, order: DateOrder | None, serials: bool) -> DateReader:
    """A function from a field to Unix seconds, or None where it is empty."""

    def read_whole(text: str) -> float | None:
        if (number := None if ":" in text else _as_number(text)) is not None:
            seconds: float | None = _from_number(number, text, serials)
        else:
            try:
                moment = datetime.fromisoformat(text)
                seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
            except (ValueError, OverflowError):
                if is_missing(text):
                    return None
                seconds = _from_spelling(text, order)
        if seconds is None or not 0 <= seconds <= MAX_TIMESTAMP:
            raise InputError(f"{name} must be a date, such as 2026-03-01 10:15:00, not {quote(text.strip())}")
        return seconds

    read_minute = lru_cache(maxsize=16)(read_whole)

    def read(text: str) -> float | None:
        minute, _, seconds = text.rpartition(":")
        if minute[-3:-2] == ":" and minute.count(":") == 1 and (second := below_sixty(seconds)) is not None:
            try:
                return (read_minute(minute + ":00") or 0.0) + second
            except InputError:
                pass
        return read_whole(text)

    return read


def _as_number(text: str) -> float | None:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if number == number else None


def _from_number(number: float, text: str, serials: bool) -> float:
    if serials:
        return round((number - _SERIAL_1970) * _DAY_S, 3)
    if compact := re.fullmatch(r"(20\d\d[01]\d[0-3]\d)(\d{6})?", text.strip()):
        try:
            return datetime.fromisoformat(f"{compact[1]}T{compact[2] or '00'}Z").timestamp()
        except ValueError:
            pass
    for per_second in (1, 1e3, 1e6):
        if number / per_second <= MAX_TIMESTAMP:
            return number / per_second
    return number / 1e9


def _from_spelling(text: str, order: DateOrder | None) -> float | None:
    match = _DATE.fullmatch(text.strip().lower())
    if match is None:
        return None
    first, separator, second, third, hour, minute, seconds, half, sign, zone_hours, zone_minutes = match.groups("0")
    if first.isdigit() and len(first) > 2:
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and order == "month-first"):
        month, day, year = first, second, third
    elif second.isalpha() or order == "day-first" or separator == ".":
        day, month, year = first, second, third
    else:
        return None
    try:
        moment = datetime(
            int(year) + (2000 if len(year) < 3 else 0),
            int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1,
            int(day),
            int(hour) if half == "0" else int(hour) % 12 + (12 if half == "p" else 0),
            int(minute),
            tzinfo=UTC,
        )
    except ValueError:
        return None
    zone_s = (int(zone_hours) * 3600 + int(zone_minutes) * 60) * (-1 if sign == "-" else 1)
    return moment.timestamp() + float(seconds.replace(",", ".")) - zone_s
