"""The values in a row that sums up a cycle."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import FURTHER, RULES, STICKING, InputError
from firmware_bridge.cycles.series import c_rate
from firmware_bridge.files.headers import may_be_discharged
from firmware_bridge.files.readers.totals import accumulates, only_grows
from firmware_bridge.files.safe_csv import unprotect
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.vendors import PLAIN

_CONDITIONS = {"rest": "rest_s", "temperature": "temperature_c", "c_rate": "c_rate"}
_OF_THE_CYCLE = [name for name in FURTHER if name not in STICKING]
_NUMBERS = _CONDITIONS | {name: name for name in _OF_THE_CYCLE if RULES[name].shape == "number"}
_NUMBERS = {"charge_capacity" if role == "charge_ah" else role: name for role, name in _NUMBERS.items()}
"""By role, the field of a measurement."""
_TEXTS = [name for name in _OF_THE_CYCLE if RULES[name].shape != "number"]
_RATE_SOURCES = ("discharge_time", "min_current", "max_current")
DETAILS = (*_NUMBERS, *_TEXTS, *_RATE_SOURCES)
_AMOUNTS = ("charge_capacity", "discharge_wh", "charge_wh")
_NEEDS_UNIT = ("discharge_wh", "charge_wh", "resistance_ohm", "cv_s", *_RATE_SOURCES)
_ZERO_IS_NONE = (*_AMOUNTS, "min_voltage_v", "max_voltage_v")


@dataclass
class SummaryMemory:
    """What one cell's earlier rows leave."""

    totals: dict[str, float] = field(default_factory=dict)
    largest_ah: float = 0.0


class SummaryColumns:
    def __init__(self, layout: Layout, role: str, is_own: bool) -> None:
        self._layout, self._role, self._is_own = layout, role, is_own
        layout.assume_unit(role, "Ah")
        layout.share_unit(role, "charge_capacity")
        layout.drop_without_unit(*_NEEDS_UNIT)
        columns = layout.columns
        is_in_doubt = role == "capacity" and not is_own and not layout.options.columns
        if is_in_doubt and (rival := next(filter(may_be_discharged, layout.table.header), None)):
            layout.warn(
                f"{quote(columns[role].name)} is read; if it is no discharge, give --column capacity={quote(rival)}"
            )
        self._index, self._read_capacity = columns[role].index, layout.number_reader(role)
        self._read_date = layout.date_reader(essential=layout.vendor == PLAIN)
        self._numbers = [
            (one, _NUMBERS.get(one, one), columns[one].index, layout.number_reader(one))
            for one in (*_NUMBERS, *_RATE_SOURCES)
            if one in columns
        ]
        self._texts = [(name, columns[name].index) for name in _TEXTS if name in columns]
        self._derives_rates = not columns.keys().isdisjoint(_RATE_SOURCES)
        capacities = layout.numbers(role)
        self._negated = min(capacities, default=0) < 0 >= max(capacities)
        adding_up = () if is_own else (role, *_AMOUNTS)
        self._totalled = {one for one in adding_up if accumulates(layout.numbers(one))}
        if role in self._totalled:
            layout.warn(f"{quote(columns[role].name)} adds up over the cycles, so its rises are read")
        elif not is_own and only_grows(capacities):
            layout.warn(f"{quote(columns[role].name)} is read as it is, but rises on every row, as a total would")

    def capacity_ah(self, fields: list[str], memory: SummaryMemory, may_be_empty: bool) -> float:
        capacity_ah = self._read_capacity(fields[self._index])
        if capacity_ah is None and not may_be_empty:
            raise InputError(f"{quote(self._layout.columns[self._role].name)} has no value")
        capacity_ah = abs(capacity_ah or 0.0) if self._negated else capacity_ah or 0.0
        return self._rise(self._role, capacity_ah, memory) if self._totalled else capacity_ah

    def details(
        self, line: int, fields: list[str], memory: SummaryMemory, capacity_ah: float, nominal_ah: float | None
    ) -> dict[str, Any]:
        """By field of a measurement. A bad value is left out."""
        details: dict[str, Any] = {name: unprotect(fields[index]) or None for name, index in self._texts}
        for role, name, index, read in self._numbers:
            try:
                value = read(fields[index])
                if role in _CONDITIONS and value is not None and not RULES[name].low <= value <= RULES[name].high:
                    raise InputError(f"{name} cannot be {value:g}")
            except InputError as error:
                self._layout.warn(f"line {line}: {error}; such values are left out", topic=name)
                continue
            if not self._is_own and role in _ZERO_IS_NONE:
                value = (self._rise(role, abs(value or 0.0), memory) if role in _AMOUNTS else value) or None
            details[name] = value
        if self._derives_rates:
            memory.largest_ah = max(memory.largest_ah, capacity_ah)
            _derive_rates(details, capacity_ah, nominal_ah or memory.largest_ah)
        if self._read_date is not None:
            try:
                details["timestamp"] = self._read_date(fields)
            except InputError as error:
                self._layout.warn(f"line {line}: {error}; such values are left out", topic="timestamp")
        return details

    def is_loaded(self, fields: list[str]) -> bool:
        """Whether the row was written in the middle of a discharge, where it has the cycle's last current."""
        with suppress(InputError, KeyError):
            layout = self._layout
            current_a = layout.number_reader("current")(fields[layout.columns["current"].index]) or 0.0
            return current_a < -abs(self._read_capacity(fields[self._index]) or 0.0) / 200
        return False

    def _rise(self, role: str, value: float, memory: SummaryMemory) -> float:
        if role not in self._totalled or not value:
            return value
        before, memory.totals[role] = memory.totals.get(role, 0.0), value
        return float(f"{value - before:.12g}") if value >= before else value


def _derive_rates(details: dict[str, Any], capacity_ah: float, size_ah: float) -> None:
    duration_s, lowest_a, highest_a = (details.pop(role, None) for role in _RATE_SOURCES)
    current_a = 3600 * capacity_ah / duration_s if duration_s else -(lowest_a or 0.0)
    for name, rate in (("c_rate", c_rate(current_a, size_ah)), ("charge_c_rate", c_rate(highest_a or 0.0, size_ah))):
        if details.get(name) is None:
            details[name] = rate
