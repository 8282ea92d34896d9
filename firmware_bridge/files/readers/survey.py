"""A first pass over a table of samples, which settles its units and the direction of its current.

Each question is decided by the charge that moved under each answer, so no single row can decide it.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError, Reading, Sign
from firmware_bridge.cycles.clock import Clock, nearest_factor
from firmware_bridge.cycles.polarity import Polarity
from firmware_bridge.cycles.spikes import Spikes
from firmware_bridge.cycles.witnesses import PREFIX_FACTORS
from firmware_bridge.files.readers.directions import Counted, Directions
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.units import LEAST_CELL_AH, MOST_CELL_AH, scaled_unit, shown_unit

_ENOUGH_ROWS = 30_000
"""The survey goes on past these only while it has not seen both directions."""
_CLOCK_FACTORS = (60.0, 1 / 60, 3600.0, 1 / 3600, 86400.0)
_AGREES = 1.25
_MOST_VOLTS = 1500.0
_REAL_SHARE = 0.1
_FEWEST_REVERSED = 5
_COARSEST_TICK_S = 90.0
"""Dates that a spreadsheet has cut to minutes still serve."""


class Direction(NamedTuple):
    source: Literal["sign", "counters", "voltage"]
    sign: Sign
    finding: str


class Survey:
    def __init__(self, layout: Layout, readings: Iterable[Counted]) -> None:
        self._layout = layout
        self._clock, self._polarity, self._spikes = Clock(), Polarity.undecided(), Spikes()
        self._ratios: dict[float, float] = defaultdict(float)
        """Charge by the ratio of the counter to the integral, rounded."""
        self._named: dict[str | None, float] = defaultdict(float)
        self._by_voltage: dict[str | None, float] = defaultdict(float)
        self._run_ah = self._run_counted_ah = self._largest_run_ah = self._highest_v = 0.0
        self._last: Reading | None = None
        self._rows = self._forwards = 0
        """All rows; and those whose time went on, less those whose time went back."""
        self._follow(readings)
        if self._forwards < -_FEWEST_REVERSED:
            raise InputError("its time runs backwards; sort the rows with the oldest first")

    def _follow(self, readings: Iterable[Counted]) -> None:
        columns = self._layout.columns
        directions = None if "mode" in columns else Directions("current" in columns, only_clear=True)
        rows = 0
        for reading, count in readings:
            if (rows := rows + count) > _ENOUGH_ROWS and self._has_seen_both():
                break
            if self._spikes.holds(reading) and len(self._spikes.held) < 4:
                continue
            self._spikes.peak_a = max(self._spikes.peak_a, abs(reading.current_a))
            self._spikes.held.clear()
            self._observe(reading, count)
            if directions is not None and self._polarity.has_one_sign():
                self._tally(directions.add(reading, count))
        self._end_run()
        self._tally(directions.flush() if directions else [])

    def _has_seen_both(self) -> bool:
        is_signed = self._polarity.is_clear() and not self._polarity.has_one_sign()
        return is_signed or bool(self._named["discharge"]) or self._voltage_shows_both()

    def _observe(self, reading: Reading, rows: int) -> None:
        clock, last, self._last = self._clock, self._last, reading
        clock.advance(reading.time_s, reading.timestamp, rows)
        self._forwards += -1 if clock.restarted else rows * bool(clock.interval_s)
        self._rows += rows
        self._polarity.observe(reading, clock)
        self._highest_v = max(self._highest_v, abs(reading.voltage_v or 0.0))
        if last is None:
            return
        now, before = reading.counter_ah or 0.0, last.counter_ah or 0.0
        is_same_load = reading.current_a * last.current_a > 0 and reading.step == last.step
        if not is_same_load or clock.restarted or clock.gap or abs(now) < abs(before) / 2:
            self._end_run()
            return
        moved_ah = abs(reading.current_a + last.current_a) * clock.interval_s / 7200
        self._run_ah, self._run_counted_ah = self._run_ah + moved_ah, self._run_counted_ah + abs(now - before)
        self._named[reading.mode] += moved_ah

    def _end_run(self) -> None:
        if self._run_counted_ah and self._run_ah:
            self._ratios[float(f"{self._run_counted_ah / self._run_ah:.1e}")] += self._run_ah
        self._largest_run_ah = max(self._largest_run_ah, self._run_ah)
        self._run_ah = self._run_counted_ah = 0.0

    def _tally(self, readings: list[Counted]) -> None:
        for reading, rows in readings:
            self._by_voltage[reading.mode] += (
                abs(reading.current_a) if "current" in self._layout.columns else 1
            ) * rows

    def _voltage_shows_both(self) -> bool:
        lesser, greater = sorted((self._by_voltage["charge"], self._by_voltage["discharge"]))
        is_negative = self._polarity.negative.integral_ah > self._polarity.positive.integral_ah
        return lesser > _REAL_SHARE * greater and not is_negative

    def counter_agrees(self) -> bool:
        return self._counter_factor(1.0) == 1

    def settle_units(self) -> None:
        """Put right the unit that the other columns contradict, and say so."""
        layout, columns, counter = self._layout, self._layout.columns, self._layout.counter_role
        if "voltage" in columns and self._highest_v > _MOST_VOLTS and not layout.is_stated("voltage"):
            layout.set_unit("voltage", "mv")
        pace, time_factor = self._clock.wall.factor(), 1.0
        if pace and pace != 1 and self._counter_factor(1.0) != 1 and self._rescale("time", pace, "the wall clock"):
            pace, time_factor = 1.0, pace
        factor = self._counter_factor(time_factor)
        if counter is not None and self._is_no_charge(counter, factor, clock_is_sound=pace == 1):
            name = quote(columns.pop(counter).name)
            columns.pop("charge_capacity", None)
            layout.warn(f"{name} has no unit, and by the current it is not in Ah or mAh, so the current is integrated")
        elif counter is not None and factor and factor != 1:
            self._blame(counter, factor, self._largest_run_ah * time_factor, clock_is_sound=pace == 1)
        self._assume_units(counter_agrees=bool(factor), clock_is_sound=pace == 1)
        tick_s = self._clock.elapsed_s * time_factor / max(self._forwards, 1)
        if layout.counter_role is None and self._rows > 2 * self._forwards and tick_s > _COARSEST_TICK_S:
            layout.warn(f"the time moves in steps of about {tick_s:.0f} s, which is too coarse to integrate well")

    def _counter_factor(self, time_factor: float) -> float | None:
        """Counter over integral, for most of the charge. None unless a mistaken unit, or none, explains it."""
        votes: dict[float | None, float] = defaultdict(float)
        for ratio, moved_ah in self._ratios.items() if "current" in self._layout.columns else ():
            votes[nearest_factor(ratio / time_factor, (1.0, *PREFIX_FACTORS, *_CLOCK_FACTORS), _AGREES)] += moved_ah
        return max(votes, key=votes.__getitem__, default=None)

    def _is_no_charge(self, counter: str, factor: float | None, clock_is_sound: bool) -> bool:
        """A bare `Capacity` may be a percentage, or by the gram."""
        layout, columns = self._layout, self._layout.columns
        if columns[counter].unit or not self._ratios or "current" not in columns or not columns["current"].unit:
            return False
        is_timed = clock_is_sound or ("time" in columns and (columns["time"].unit or layout.is_spelled_time("time")))
        return bool(is_timed) and factor != 1 and not (factor and scaled_unit(counter, "", 1 / factor))

    def _blame(self, counter: str, ratio: float, size_ah: float, clock_is_sound: bool) -> None:
        """The counter shows `ratio` times the integral. A column that states no unit is the first suspect."""
        layout, columns = self._layout, self._layout.columns
        suspects = [(counter, 1 / ratio, "the integral of the current"), ("current", ratio, "the capacity counter")]
        if not LEAST_CELL_AH < size_ah < MOST_CELL_AH:
            suspects.reverse()
        if "time" in columns and not clock_is_sound:
            suspects.insert(0 if ratio in _CLOCK_FACTORS else len(suspects), ("time", ratio, "the capacity counter"))
        suspects.sort(key=lambda suspect: bool(columns[suspect[0]].unit) or layout.is_spelled_time(suspect[0]))
        any(self._rescale(*suspect) for suspect in suspects)

    def _rescale(self, role: str, factor: float, witness: str) -> bool:
        layout, column = self._layout, self._layout.columns[role]
        unit = scaled_unit(role, column.unit, factor)
        if unit is None or layout.is_stated(role) or layout.is_spelled_time(role):
            return False
        layout.set_unit(role, unit)
        if role == layout.counter_role and (other := layout.columns.get("charge_capacity")):
            layout.set_unit("charge_capacity", scaled_unit(role, other.unit, factor) or unit)
        if column.unit:
            shown = shown_unit(role, unit)
            layout.warn(f"by {witness}, the unit of {quote(column.name)} is {shown}, and it is read so")
        return True

    def _assume_units(self, counter_agrees: bool, clock_is_sound: bool) -> None:
        layout, columns, counter = self._layout, self._layout.columns, self._layout.counter_role
        # Where the counter and the current agree, a unit that either states holds for both.
        is_stated = any(columns[role].unit for role in (counter, "current") if role is not None and role in columns)
        for role, unit in ((counter, "Ah"), ("current", "A")):
            if role is not None and role in columns and not columns[role].unit:
                layout.assume_unit(role, unit, is_vouched_for=is_stated and counter_agrees)
        if counter is not None:
            layout.share_unit(counter, "charge_capacity")
        time = columns.get("time")
        is_bare = time is not None and not time.unit and not layout.is_spelled_time("time")
        if time is not None and is_bare and not clock_is_sound and counter is None and layout.vendor != "Arbin":
            layout.warn(
                f"{quote(time.name)} has no unit and is read as seconds; if not, give for example "
                f"--column time_ms={quote(time.name)}"
            )

    def settle_direction(self) -> Direction:
        layout, columns, polarity = self._layout, self._layout.columns, self._polarity
        if "mode" in columns and self._named["rest"] > math.fsum(self._named.values()) / 2 > 0 and polarity.is_clear():
            layout.warn(f"{quote(columns.pop('mode').name)} calls steps rests in which charge moves, and is not read")
        has_current = "current" in columns
        is_unsigned = not has_current or polarity.has_one_sign()
        if "mode" in columns and is_unsigned and (self._named["charge"] or not has_current):
            return Direction("sign", "charge", "the current has none, so the step type gives the direction")
        has_counters = "charge_capacity" in columns and (polarity.positive.counted_in_ah or not has_current)
        if "mode" not in columns and is_unsigned:
            if has_counters or (not has_current and layout.counter_role == "discharge_capacity"):
                return Direction("counters", "charge", "the current has none, so the counters give the direction")
            if self._voltage_shows_both() or (not has_current and self._by_voltage["discharge"]):
                return Direction("voltage", "charge", "the current has none, so the voltage gives the direction")
        if not has_current:
            name = quote(columns["capacity"].name)
            raise InputError(
                f"each cycle has several rows, and nothing tells charge from discharge: name the current with --column "
                f"current_a=HEADER, or give --column discharge_capacity={name} if {name} only counts discharge"
            )
        return self._sign()

    def _sign(self) -> Direction:
        stated, (sign, shown_by) = self._layout.options.current_sign, self._polarity.verdict()
        if stated != "auto":
            return Direction("sign", stated, f"positive current {stated}s, by the option")
        found: Sign = "charge" if sign > 0 else "discharge"
        against = " and ".join(vote.witness for vote in self._polarity.votes() if vote.weight * sign < 0)
        if against and not self._polarity.has_one_sign():
            self._layout.warn(f"positive current is taken to {found}, by {shown_by} but against {against}")
        return Direction(
            "sign", "auto" if shown_by == "default" else found, f"positive current {found}s, by {shown_by}"
        )
