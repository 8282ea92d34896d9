"""One cell's rows of samples, or of steps, to readings."""

from firmware_bridge.contract.records import InputError, Mode, Reading
from firmware_bridge.files.readers.sample_columns import SampleColumns, Values


class CellRows:
    def __init__(self, columns: SampleColumns, rig: str, cell: str) -> None:
        self._columns, self._rig, self._cell = columns, rig, cell
        self._infers_mode = columns.infers_mode
        self._mode: Mode | None = None
        self._counters = (0.0, 0.0)
        self._dated: tuple[bool, bool, Mode | None] | None = None
        self._time_s = 0.0
        self._steps = 0

    def reading(self, fields: list[str], values: Values) -> Reading:
        current, voltage, time_s, counter, charge_counter, temperature, cycle, step, mode = values
        if current is None:
            if self._columns.has_current:
                raise InputError("it has no current")
            current = 0.0
        if self._infers_mode:
            mode = self._mode_from_counters(current, abs(charge_counter or 0.0), abs(counter or 0.0))
        # Dates are slow to read, and beside a clock only those at the ends of a discharge matter.
        phase, timestamp = (current > 0, current < 0, mode), None
        if time_s is None or phase != self._dated or time_s < self._time_s:
            timestamp, self._dated = self._timestamp(fields, time_s), phase
        self._time_s = time_s or 0.0
        return Reading(
            self._cell,
            current,
            self._rig,
            voltage,
            time_s,
            timestamp,
            temperature,
            cycle,
            counter,
            mode=mode,
            step=step,
        )

    def step_ends(self, fields: list[str], values: Values) -> list[Reading]:
        """A step's row gives its capacity and duration, so it stands for a reading at each end."""
        _, _, duration_s, counter, _, _, cycle, _, mode = values
        capacity_ah, start_s = abs(counter or 0.0), self._time_s
        self._time_s += max(duration_s or 0.0, 0.0)
        self._steps += 1
        return [
            Reading(
                self._cell,
                capacity_ah * 3600 / max(duration_s, 1e-3) if duration_s and mode else 0.0,
                self._rig,
                time_s=None if duration_s is None else time_s,
                timestamp=None if at_end or duration_s is None else self._timestamp(fields, time_s),
                cycle=cycle,
                counter_ah=capacity_ah if at_end else 0.0,
                mode=mode,
                step=self._steps,
            )
            for at_end, time_s in ((False, start_s), (True, self._time_s))
        ]

    def _timestamp(self, fields: list[str], time_s: float | None) -> float | None:
        columns, timestamp = self._columns, None
        try:
            timestamp = columns.read_date(fields) if columns.read_date else None
        except InputError as error:
            if not columns.has_time:
                raise
            columns.layout.warn_once("dates", f"{error}; such dates are left out")
        if timestamp is None and time_s is None and not columns.has_counter:
            raise InputError("it has no time")
        return timestamp

    def _mode_from_counters(self, current: float, charged: float, discharged: float) -> Mode | None:
        """For as long as the current shows no sign, the counter that is rising tells its direction."""
        charge_rise, discharge_rise = charged - self._counters[0], discharged - self._counters[1]
        self._counters = (charged, discharged)
        if current < 0:
            self._infers_mode, self._mode = False, None
        elif self._dated is None:
            self._mode = None if self._columns.has_current or charged else "discharge"
        elif charge_rise > 0 or discharge_rise > 0:
            self._mode = "charge" if charge_rise > discharge_rise else "discharge"
        elif (charge_rise < 0 or discharge_rise < 0) and self._columns.has_charge_counter:
            self._mode = "rest"
        return self._mode
