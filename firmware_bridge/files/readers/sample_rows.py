"""One cell's rows of samples to readings."""

import math

from firmware_bridge.contract.records import InputError, Mode, Reading
from firmware_bridge.cycles.meter import counter_rise
from firmware_bridge.files.readers.batches import Batches
from firmware_bridge.files.readers.sample_columns import SampleColumns, Values

_SET_BACK_S = 7200.0
"""More than the end of summer time."""


class CellRows:
    def __init__(self, columns: SampleColumns, batches: Batches, *, by_counters: bool, all_dates: bool) -> None:
        """`by_counters`: the counter that is rising tells the direction."""
        self._columns, self._batches = columns, batches
        self._by_counters, self._all_dates = by_counters, all_dates
        self._mode: Mode | None = None
        self._counters: tuple[float, float] | None = None
        self._dated: tuple[bool, bool, Mode | None] | None = None
        self._clock_s = -math.inf
        self._least_s = math.inf
        self._latest_date = -math.inf
        self._current_a = 0.0
        self._place = (0, 0)
        """Cycle and step."""
        self._fields: list[str] = []
        self._seen: list[list[str]] = []

    def reading(self, line: int, fields: list[str], values: Values) -> Reading | None:
        """None for a row that was there before, as where two exports overlap."""
        current, voltage, time_s, counter, charge_counter, temperature, resistance, cycle, step, mode = values
        if current is None and self._columns.has_current:
            raise InputError("it has no current")
        timestamp = self._timestamp(fields, None) if time_s is None else None
        clock_s = timestamp if time_s is None else time_s
        if clock_s == self._clock_s and fields == self._fields:
            return None
        self._fields = fields
        goes_back = clock_s is not None and clock_s < self._clock_s
        place = (cycle or 0, step or 0)
        if (goes_back or place < self._place or self._seen) and self._is_repeat(line, fields, clock_s or 0.0, place):
            return None
        self._place = place
        if current is None or self._by_counters:
            current, mode = self._from_counters(current, mode, clock_s, counter or 0.0, charge_counter or 0.0)
        if clock_s is not None:
            self._clock_s = clock_s
        # Dates are slow to read, and beside a clock only those at the ends of a discharge matter.
        phase = (current > 0, current < 0, mode)
        if time_s is not None and (phase != self._dated or goes_back or self._all_dates):
            timestamp, self._dated = self._timestamp(fields, time_s), phase
            self._least_s = min(self._least_s, time_s)
        return Reading(
            "",
            current,
            "",
            voltage,
            time_s,
            timestamp,
            temperature,
            cycle,
            counter,
            mode=mode,
            step=step,
            charge_counter_ah=charge_counter,
            resistance_ohm=resistance,
        )

    def _is_repeat(self, line: int, fields: list[str], clock_s: float, place: tuple[int, int]) -> bool:
        """Where a clock starts again, like rows may follow without being the same ones, unless they have dates."""
        columns = self._columns
        if not self._seen and place <= self._place and (clock_s > self._least_s or columns.read_date):
            self._seen = self._batches.rows_before(line)
        if fields in self._seen or fields[: len(columns.layout.top[0])] in self._seen:
            columns.layout.warn(f"line {line} repeats earlier rows; repeats are left out", topic="repeats")
            return True
        self._seen = []
        return False

    def _timestamp(self, fields: list[str], time_s: float | None) -> float | None:
        columns, timestamp = self._columns, None
        try:
            timestamp = columns.read_date(fields) if columns.read_date else None
        except InputError as error:
            if not columns.has_time:
                raise
            columns.layout.warn(f"{error}; such dates are left out", topic="dates")
        if timestamp is None and time_s is None and not columns.has_counter:
            raise InputError("it has no time")
        if timestamp is not None:
            if timestamp < self._latest_date - _SET_BACK_S:
                columns.layout.warn("the dates go backwards, and the rows are read in their order", topic="order")
            self._latest_date = timestamp
        return timestamp

    def _from_counters(
        self, current: float | None, mode: Mode | None, clock_s: float | None, counter: float, charge_counter: float
    ) -> tuple[float, Mode | None]:
        """The size of a current that has no column, and the direction of one that has no sign."""
        last, self._counters = self._counters, (counter, charge_counter)
        if last is None:
            is_discharge = self._by_counters and current is None and not charge_counter
            self._mode = "discharge" if is_discharge else None
            return current or 0.0, mode or self._mode
        interval_h = 0.0 if clock_s is None else (clock_s - self._clock_s) / 3600
        expected_ah = abs(self._current_a if current is None else current) * max(interval_h, 0.0)
        out_ah = counter_rise(counter, last[0], expected_ah)
        in_ah = counter_rise(charge_counter, last[1], expected_ah)
        if out_ah or in_ah:
            self._mode = "charge" if in_ah > out_ah else "discharge"
        elif (counter, charge_counter) != last and self._columns.has_charge_counter:
            self._mode = None
        if current is None:
            current = self._current_a = max(out_ah, in_ah) / interval_h if interval_h > 0 else 0.0
        return current, (self._mode or "rest") if self._by_counters else mode
