"""One port's lines to records, with no I/O.

A line that was meant as data and cannot be used is refused with its cause. Any other line is noise.
"""

import math
import re
from collections.abc import Mapping

from msgspec import Struct, field

from firmware_bridge.contract.fields import (
    CELL_FIELDS,
    FIELD_NAMES,
    READING_FIELDS,
    holds_data,
    quote,
    read_fields,
    reading_attributes,
)
from firmware_bridge.contract.limits import MAX_CAPACITY_AH, MAX_LINE_BYTES
from firmware_bridge.contract.messages import decode_json, identify, measurement_from_fields, reading_from_fields
from firmware_bridge.contract.records import FURTHER, RULES, InputError, Measurement, Reading
from firmware_bridge.contract.topics import escape
from firmware_bridge.serial.counter import RunningCount
from firmware_bridge.serial.framing import Frame
from firmware_bridge.serial.pattern import compile_pattern
from firmware_bridge.serial.settings import SerialSettings
from firmware_bridge.serial.table import Header, looks_like_data, looks_like_row, read_header, with_decimal_points

_MOST_RUNNING_COUNTS = 256
_SOON_S = 60.0
_UP_TO_LAST_JUNK = re.compile("^.*[\0-\x08\x0b-\x1f\x7f-\x9f\ufffd]", re.DOTALL)
_JSON_START = re.compile(r'\{\s*"|\[\s*\{')
_STRING_OR_FAILED_NUMBER = re.compile(r'("(?:[^"\\]++|\\.)*+"?)|-?\b(?:nan|inf|ovf)\b')
"""`printf` and Arduino's `print` write these words for a failed sensor, and JSON knows none of them."""


class UncheckedLineError(InputError):
    """The line reads as data, but cannot be trusted."""


class BadValueError(InputError):
    """The line cannot be used, but it is known which cell it speaks of."""

    def __init__(self, cause: str, rig: str, cell: str) -> None:
        super().__init__(cause)
        self.rig, self.cell = rig, cell


class PortState(Struct):
    """What is kept of a port across restarts. Users' stores hold it as JSON, so fields may only be added."""

    rig: str
    header: Header | None = None
    last_acknowledgement: bytes | None = None
    counts: dict[str, RunningCount] = field(default_factory=dict)
    prints_readings: bool = False
    """Lines that could be either kind have shown themselves to be readings."""


class LineParser:
    def __init__(self, settings: SerialSettings, state: PortState) -> None:
        self.other_reader: str | None = None
        """A program that may have taken some of the port's bytes."""
        self.garbled_names: dict[str, str] = {}
        """By field, the first name that was left out because it is not UTF-8."""
        self._settings = settings
        self._state = state
        self._pattern = None if settings.pattern is None else compile_pattern(settings.pattern)
        # Once a device has shown that it sends checksums, a line without one is a fragment.
        self._expects_checksum = settings.require_checksum
        self._in_doubt: dict[tuple[str, str], tuple[object, object, float]] = {}
        """Cycle, capacity and arrival of each cell's last line that could be either kind."""

    def parse(self, frame: Frame, now: float) -> list[Measurement | Reading] | None:
        """The line's records, or None for noise. `now` dates a reading that carries no date."""
        if len(frame.payload) > MAX_LINE_BYTES:
            raise InputError(f"it is longer than the limit of {MAX_LINE_BYTES:,} bytes")
        self._expects_checksum |= frame.checked
        text = frame.payload.decode("utf-8-sig", "replace").strip(" ")
        tail = _UP_TO_LAST_JUNK.sub("", text)
        rows = self._rows(text, tail)
        if rows:
            self._require_checksum(frame)
            return [record for row in rows if (record := self._explained_record(row, now)) is not None]
        header = read_header(tail, after_noise=tail != text)
        if header is not None:
            if header != self._state.header:
                self._require_checksum(frame)
                self._state.header = header
            return []
        if self._state.header is None and self._pattern is None and looks_like_row(text):
            raise InputError(
                "no header line has been seen: have the device print one, such as cell,cycle,capacity_ah, "
                "or name the columns in a pattern, such as {cell},{cycle},{capacity_ah}"
            )
        return None

    def _require_checksum(self, frame: Frame) -> None:
        if frame.checked:
            return
        if self.other_reader:
            raise UncheckedLineError(f"{self.other_reader} reads the port too, so it may be spliced from two lines")
        if self._expects_checksum:
            raise UncheckedLineError("it has no checksum, which is expected of this device")

    def _rows(self, text: str, tail: str) -> list[Mapping[str, object]]:
        if self._pattern is not None and (match := self._pattern.search(text.strip())):
            found = {name: value.strip() for name, value in match.groupdict("").items()}
            if looks_like_data(list(found.values())):
                return [with_decimal_points(found)]
        if text.startswith("{") or _JSON_START.match(text):
            return self._json_rows(text)
        if tail != text and (start := _JSON_START.search(tail)):
            return self._json_rows(tail[start.start() :])
        if self._state.header is None or (row := self._state.header.fields(text)) is None:
            return []
        sound = self._without_junk_in_further_fields(row)
        _refuse_junk(any(name in FIELD_NAMES and _is_junk(value) for name, value in sound.items()))
        return [sound]

    def _json_rows(self, text: str) -> list[Mapping[str, object]]:
        try:
            message = decode_json(_STRING_OR_FAILED_NUMBER.sub(lambda found: found[1] or "NaN", text).encode())
        except InputError:
            _refuse_junk("\ufffd" in text)
            raise
        items = message if isinstance(message, list) else [message]
        objects = [self._without_junk_in_further_fields(item) for item in items if isinstance(item, dict)]
        _refuse_junk("\ufffd" in text and "\ufffd" in str(objects))
        return [item for item in objects if holds_data(item)]

    def _without_junk_in_further_fields(self, row: Mapping[str, object]) -> Mapping[str, object]:
        junk = [name for name, value in row.items() if name.lower() in FURTHER and _is_junk(value)]
        for name in junk:
            if RULES[name.lower()].shape == "text" and not RULES[name.lower()].choices:
                self.garbled_names.setdefault(name.lower(), str(row[name]))
        return {name: value for name, value in row.items() if name not in junk}

    def _explained_record(self, row: Mapping[str, object], now: float) -> Measurement | Reading | None:
        rig, cell = identify(row, self._state.rig, self._settings.cell)
        try:
            return self._record(row, rig, cell, now)
        except InputError as error:
            unknown = [name for name in row if name.lower() not in FIELD_NAMES]
            hint = f" (these names are not known: {quote(unknown)})" if unknown else ""
            raise BadValueError(f"{error}{hint}", rig, cell) from None

    def _record(self, row: Mapping[str, object], rig: str, cell: str, now: float) -> Measurement | Reading | None:
        given = reading_attributes(name for name, value in row.items() if value is not None and value != "")
        if self._is_cycle(given) or (self._may_be_cycle(row, given) and not self._is_running(row, (rig, cell), now)):
            return measurement_from_fields(row, rig, cell)
        if "current_a" not in given and "counter_ah" in given:
            return self._count(row, rig, cell)
        if "timestamp" not in given:
            row = {**row, "timestamp": now}
        return reading_from_fields(row, rig, cell)

    def _is_cycle(self, given: set[str]) -> bool:
        """Beyond doubt. A finished cycle may mention a current or a voltage."""
        if self._settings.lines != "auto":
            return self._settings.lines == "cycles"
        if {"cycle", "counter_ah"} <= given:
            return "current_a" not in given or given.isdisjoint(("voltage_v", "time_s"))
        return given.isdisjoint(("current_a", "voltage_v"))

    def _may_be_cycle(self, row: Mapping[str, object], given: set[str]) -> bool:
        """A cycle's number and capacity beside both a current and a voltage, which may be those of its end."""
        if self._settings.lines != "auto" or self._state.prints_readings or "time_s" in given:
            return False
        return {"cycle", "counter_ah"} <= given and any(name.lower().startswith("capacity_") for name in row)

    def _is_running(self, row: Mapping[str, object], name: tuple[str, str], now: float) -> bool:
        """A running count has only just begun, or soon comes again under the same cycle number."""
        values = read_fields(row, READING_FIELDS)
        cycle, capacity_ah = values.get("cycle"), values.get("counter_ah", math.nan)
        last_cycle, last_ah, arrived = self._in_doubt.get(name, (None, None, -math.inf))
        if name in self._in_doubt or len(self._in_doubt) < _MOST_RUNNING_COUNTS:
            self._in_doubt[name] = (cycle, capacity_ah, now)
        self._state.prints_readings = cycle == last_cycle and capacity_ah != last_ah and now - arrived < _SOON_S
        return self._state.prints_readings or 0 <= capacity_ah * 3600 <= _SOON_S * abs(values["current_a"])

    def _count(self, row: Mapping[str, object], rig: str, cell: str) -> Measurement | None:
        values = read_fields(row, READING_FIELDS)
        if values.get("mode") == "charge":
            return None
        counter_ah = values.get("counter_ah")
        if counter_ah is None or not 0 <= counter_ah <= MAX_CAPACITY_AH:
            raise InputError(f"the running capacity must be from 0 to {MAX_CAPACITY_AH:,.0f} Ah")
        counts, key = self._state.counts, f"{escape(rig)}/{escape(cell)}"
        if key not in counts and len(counts) >= _MOST_RUNNING_COUNTS:
            raise InputError(f"one port may give running capacities for at most {_MOST_RUNNING_COUNTS} cells")
        count = counts.setdefault(key, RunningCount())
        capacity_ah = count.add(counter_ah)
        if capacity_ah is None:
            return None
        stated = read_fields(row, CELL_FIELDS)
        return measurement_from_fields({**stated, "cycle": count.cycles, "capacity_ah": capacity_ah}, rig, cell)


def _is_junk(value: object) -> bool:
    return isinstance(value, str) and _UP_TO_LAST_JUNK.match(value) is not None


def _refuse_junk(found: bool) -> None:
    if found:
        raise InputError("it holds bytes that are not text: check the cable and the baud rate")
