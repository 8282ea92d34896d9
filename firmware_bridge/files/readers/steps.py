"""Tables with one row for each step."""

import statistics
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Literal, NamedTuple

from firmware_bridge.contract.limits import MAX_CYCLE
from firmware_bridge.contract.records import InputError, Mode
from firmware_bridge.cycles import Step, Witness
from firmware_bridge.cycles.witnesses import COUNTER
from firmware_bridge.files.readers.building import BuildingReader
from firmware_bridge.files.readers.kinds import IDENTITY
from firmware_bridge.files.readers.reader import TRAITS, Item
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.table import Progress

Reset = Literal["step", "cycle", "never"]

_COUNTERS = ("discharge_capacity", "charge_capacity", "capacity")
_AMOUNTS = (*_COUNTERS, "discharge_wh", "charge_wh", "energy")
_DETAILS = ("cycle", "time", "step_time", "start_voltage", "end_voltage", "start_current", "end_current")
_OPTIONAL = (*_AMOUNTS[3:], "resistance_ohm")
"""Without a unit these are not read."""
_UNCHANGED = 1e-3
_RELAXED = 0.1
_CURRENT_AGREES = 30.0
"""A step at constant voltage ends at a twentieth of its current, so only a wrong unit shows."""
_RESETS = {"step": "at each step", "cycle": "at each cycle", "never": "never"}


class StepRow(NamedTuple):
    numbers: dict[str, float]
    """By role, where the field holds one."""
    mode: Mode | None
    timestamp: float | None


class StepReader(BuildingReader):
    kind = "one row for each step"

    def __init__(self, layout: Layout, cell: str, silent_s: float | None) -> None:
        columns = layout.columns
        for role in ("current", "voltage"):  # A cycler that writes only one writes the step's last.
            if role in columns:
                columns.setdefault(f"end_{role}", columns.pop(role))
        with_units = (role for role in _OPTIONAL if role in columns and columns[role].unit)
        layout.keep(*IDENTITY, *TRAITS, "step", "mode", "timestamp", *_COUNTERS, *_DETAILS, *with_units, "temperature")
        super().__init__(layout, cell, silent_s)
        self._role = layout.counter_role or "capacity"
        layout.assume_unit(self._role, "Ah")
        layout.share_unit(self._role, "charge_capacity")
        if "step_time" not in layout.columns and not _rises(layout.numbers("time")) and "time" in layout.columns:
            layout.columns["step_time"] = layout.columns.pop("time")
        self._readers = [
            (role, layout.columns[role].index, layout.number_reader(role))
            for role in (*_AMOUNTS, *_DETAILS, "resistance_ohm", "temperature")
            if role in layout.columns
        ]
        self._read_date = layout.date_reader(essential=False)
        top = self._top()
        self._reset = self._find_reset(top)
        self._is_signed = {role: _has_both_signs(top, role) for role in ("end_current", "capacity")}
        self._dates_are_ends = _dates_are_ends(top)
        self._witnesses = self._check_counter(top)
        self._before: dict[tuple[str, str], StepRow] = {}

    def findings(self) -> dict[str, str]:
        return {**super().findings(), "capacity": f"the cycler's counter, which resets {_RESETS[self._reset]}"}

    def witnesses(self) -> list[Witness]:
        return self._witnesses + super().witnesses()

    def read(self, progress: Progress | None) -> Iterator[Item]:
        has_traits, previous = bool(self.layout.columns.keys() & TRAITS), None
        for line, fields in self.layout.rows(progress):
            yield from self._take_warnings()
            if fields == previous and self.layout.columns.keys() & {"step", "timestamp"}:
                continue
            try:
                self.row = self.layout.fit(previous := fields)
                name, row = self._identity(self.row), self._parse(self.row)
                builder = self._builders.get(name) or self._new_builder(*name, "charge")
                if has_traits:
                    builder.note_traits(self._checked_traits(self.row))
            except InputError as error:
                yield from self._reject(line, fields, error)
                continue
            yield from builder.add_step(self._step(line, row, self._before.get(name)))
            self._before[name] = row
        yield from self._last_items()

    def _top(self) -> list[StepRow]:
        rows = []
        for fields in self.layout.top:
            with suppress(InputError):
                rows.append(self._parse(self.layout.fit(fields)))
        return rows

    def _parse(self, fields: list[str]) -> StepRow:
        """Only a bad capacity costs the row."""
        numbers, timestamp = {}, None
        for role, index, read in self._readers:
            try:
                if (number := read(fields[index])) is not None:
                    numbers[role] = number
            except InputError:
                if role == self._role:
                    raise
        with suppress(InputError):
            timestamp = self._read_date(fields) if self._read_date else None
        mode_index = self._index("mode")
        return StepRow(
            numbers, None if mode_index is None else self.layout.mode_reader()(fields[mode_index]), timestamp
        )

    def _find_reset(self, top: list[StepRow]) -> Reset:
        """A counter that runs on keeps its value through a step that adds nothing to it; the others show zero."""
        kept = {"step": 0.0, "cycle": 0.0}
        for before, row in pairwise(top):
            over = "step" if row.numbers.get("cycle") == before.numbers.get("cycle") else "cycle"
            for role in _COUNTERS:
                last, now = abs(before.numbers.get(role, 0.0)), abs(row.numbers.get(role, 0.0))
                if role != "capacity" or _may_rest(row):
                    kept[over] += last * ((abs(now - last) < _UNCHANGED * last) - (now < _UNCHANGED * last))
        return "step" if kept["step"] <= 0 else "cycle" if kept["cycle"] < 0 else "never"

    def _check_counter(self, top: list[StepRow]) -> list[Witness]:
        """Against the end current times the duration, which holds for steps at constant current."""
        steps = [
            (abs(self._amounts(row, before)[self._role]), abs(row.numbers.get("end_current", 0.0)) * duration_s / 3600)
            for before, row in pairwise(top if self._only_cell() else [])
            if (duration_s := row.numbers.get("step_time"))
        ]
        noise_ah = _UNCHANGED * max((counted_ah for counted_ah, _ in steps), default=0.0)
        ratios = [counted_ah / moved_ah for counted_ah, moved_ah in steps if counted_ah > noise_ah and moved_ah > 0]
        if not ratios:
            return []
        ratio = statistics.median(ratios)
        detail = f"it counts {ratio:.3g} times the end current times the duration"
        if not (agrees := 1 / _CURRENT_AGREES < ratio < _CURRENT_AGREES):
            self.layout.warn(f"the capacity counter is used, but {detail}; check the units")
        return [Witness(COUNTER, agrees, detail)]

    def _amounts(self, row: StepRow, before: StepRow | None) -> dict[str, float]:
        """The step's own share of each counter, with its sign."""
        amounts = {role: row.numbers.get(role, 0.0) for role in _AMOUNTS}
        is_new_cycle = before is None or row.numbers.get("cycle") != before.numbers.get("cycle")
        if before is None or self._reset == "step" or (self._reset == "cycle" and is_new_cycle):
            return amounts
        for role, now in amounts.items():
            last = before.numbers.get(role, 0.0)
            if role in ("capacity", "energy") or abs(now) >= abs(last):  # A net counter also falls.
                amounts[role] = now - last
        return amounts

    def _step(self, line: int, row: StepRow, before: StepRow | None) -> Step:
        numbers, amounts = row.numbers, self._amounts(row, before)
        mode = row.mode or self._direction(line, row, before, amounts)
        own = {"charge": ("charge_capacity", "charge_wh"), "discharge": ("discharge_capacity", "discharge_wh")}
        capacity_role, energy_role = own.get(mode, ("capacity", "energy"))
        duration_s, cycle = numbers.get("step_time"), numbers.get("cycle")
        if duration_s is None and before is not None and "time" in numbers:
            duration_s = max(numbers["time"] - before.numbers.get("time", 0.0), 0.0)
        timestamp = row.timestamp and row.timestamp - self._dates_are_ends * (duration_s or 0.0)
        return Step(
            mode,
            amounts[capacity_role] or amounts["capacity"],
            duration_s,
            timestamp=timestamp,
            cycle=int(cycle) if cycle is not None and cycle.is_integer() and 0 <= cycle <= MAX_CYCLE else None,
            energy_wh=amounts[energy_role] or amounts["energy"],
            start_v=numbers.get("start_voltage"),
            end_v=numbers.get("end_voltage"),
            start_a=numbers.get("start_current"),
            end_a=numbers.get("end_current"),
            resistance_ohm=numbers.get("resistance_ohm"),
            temperature_c=numbers.get("temperature"),
        )

    def _direction(self, line: int, row: StepRow, before: StepRow | None, amounts: dict[str, float]) -> Mode:
        """Of a step without a telling name: by the counter that rose most, else by a sign, else by the voltage."""
        numbers = row.numbers
        if self._role == "discharge_capacity":
            lean = abs(amounts["charge_capacity"]) - abs(amounts["discharge_capacity"])
            if "charge_capacity" not in numbers and not lean:
                lean = max(numbers.get("end_current", 0.0), 0.0)
            elif abs(lean) < _UNCHANGED * abs(numbers.get(self._role, 0.0)) and numbers.get("end_current") == 0:
                lean = 0.0
        elif not amounts["capacity"]:
            lean = 0.0
        elif self._is_signed["end_current"] or self._is_signed["capacity"]:
            lean = numbers.get("end_current", 0.0) if self._is_signed["end_current"] else amounts["capacity"]
            lean *= -1 if self.layout.options.current_sign == "discharge" else 1
        else:
            start_v = numbers.get("start_voltage", before.numbers.get("end_voltage") if before else None)
            lean = 0.0 if start_v is None else numbers.get("end_voltage", start_v) - start_v
            if not lean:
                message = f"line {line}: nothing tells whether this step charges or discharges; such are left out"
                self.layout.warn(message, topic="direction")
        return "charge" if lean > 0 else "discharge" if lean < 0 else "rest"


def _may_rest(row: StepRow) -> bool:
    """A discharge that returns all of its charge also leaves the counter as it was, but not the voltage."""
    if row.mode is not None:
        return row.mode == "rest"
    end_v = row.numbers.get("end_voltage", 0.0)
    return abs(row.numbers.get("start_voltage", end_v) - end_v) <= _RELAXED * abs(end_v)


def _rises(times: list[float]) -> bool:
    return sum(later < earlier for earlier, later in pairwise(times)) < len(times) / 10 and len(set(times)) > 2


def _has_both_signs(top: list[StepRow], role: str) -> bool:
    """Noise around zero is no sign."""
    values = [row.numbers.get(role, 0.0) for row in top] or [0.0]
    return min(max(values), -min(values)) > _UNCHANGED * max(map(abs, values))


def _dates_are_ends(top: list[StepRow]) -> bool:
    """Whether the time between two dates is more often the later step's duration than the earlier one's."""
    votes = 0
    for before, row in pairwise(top):
        if row.timestamp and before.timestamp:
            own, earlier = (
                abs(row.timestamp - before.timestamp - one.numbers.get("step_time", 0.0)) for one in (row, before)
            )
            votes += (own < earlier) - (own > earlier)
    return votes > 0
