"""The direction of a current that has no sign, where only the voltage tells: it rises in a charge.

Readings are held until their run, a stretch of one load, has ended.
"""

from msgspec import structs

from firmware_bridge.contract.records import Mode, Reading

Counted = tuple[Reading, int]
"""A reading, and how many rows it stands for."""

_MOST_HELD = 5000
_MOVED = 0.003
"""A smaller change of the voltage, as a share of it, shows nothing."""
_CLEAR = 0.05
_CLEAR_S = 120.0
"""A cell that recovers under a lighter load does so by less, or sooner."""
_TURNED = 0.08
_LEAP = 0.15
"""Between two readings: another cell, or a charge out of sight."""
_JUMP = 1.5
_RESET_RATIO = 3.0
"""A counter that comes to zero so much faster than it ran has been reset."""
_IDLE_SHARE = 0.005


class Directions:
    def __init__(self, has_current: bool, *, only_clear: bool = False) -> None:
        """Without a current, the counter shows where a load is on. `only_clear` calls any doubtful run a rest."""
        self._has_current, self._only_clear = has_current, only_clear
        self._sense = 0.0
        """The counter's last change in this run."""
        self._held: list[Counted] = []
        self._last: Reading | None = None
        self._peak_a = 0.0
        self._mode: Mode = "rest"
        """Of the last run. One at constant voltage goes on in that direction."""
        self._start(None)

    def add(self, reading: Reading, rows: int) -> list[Counted]:
        last, self._last = self._last, reading
        change_ah = (reading.counter_ah or 0.0) - (last.counter_ah or 0.0) if last else 0.0
        if abs(change_ah) > max(abs(reading.counter_ah or 0.0), _RESET_RATIO * abs(self._sense)):
            change_ah = reading.counter_ah or 0.0
            ready = self.flush(last)
        else:
            ready = self.flush(last) if last and self._ends_run(last, reading, change_ah) else []
        self._peak_a = max(self._peak_a, abs(reading.current_a))
        self._held.append((reading, rows))
        if reading.voltage_v is not None and (reading.current_a if self._has_current else change_ah):
            self._sense = change_ah or self._sense
            ready += self._follow(reading.voltage_v, may_turn=reading.step is None)
        return ready + self.flush(reading, goes_on=True) if len(self._held) >= _MOST_HELD else ready

    def flush(self, last: Reading | None = None, *, goes_on: bool = False) -> list[Counted]:
        """End the run."""
        held, self._held, self._furthest_at = self._held, [], 0
        mode = self._direction(held)
        if not goes_on:
            self._start(last.voltage_v if last else None)
        return [(structs.replace(reading, mode=mode), rows) for reading, rows in held]

    def _start(self, before_v: float | None) -> None:
        self._before_v = before_v
        self._first_v: float | None = None
        self._end_v = self._furthest_v = self._sense = 0.0
        self._furthest_at = 0

    def _ends_run(self, last: Reading, reading: Reading, change_ah: float) -> bool:
        if (last.step, last.cycle) != (reading.step, reading.cycle) or (reading.time_s or 0.0) < (last.time_s or 0.0):
            return True
        if last.voltage_v and reading.voltage_v and reading.voltage_v > (1 + _LEAP) * last.voltage_v:
            return True
        if not self._has_current:
            return change_ah * self._sense < 0
        lesser, greater = sorted((abs(last.current_a), abs(reading.current_a)))
        return greater > _JUMP * lesser and greater > _IDLE_SHARE * self._peak_a

    def _follow(self, voltage_v: float, may_turn: bool) -> list[Counted]:
        """Where nothing else marks the end of a charge, the voltage turns."""
        if self._first_v is None:
            self._first_v = self._furthest_v = voltage_v
        self._end_v = voltage_v
        reach_v, turn_v = self._furthest_v - self._first_v, _TURNED * abs(self._furthest_v)
        retreat_v = (self._furthest_v - voltage_v) * (1 if reach_v > 0 else -1)
        if retreat_v <= 0 or (abs(reach_v) < turn_v and abs(voltage_v - self._first_v) > abs(reach_v)):
            self._furthest_v, self._furthest_at = voltage_v, len(self._held)
            return []
        if not may_turn or min(abs(reach_v), retreat_v) < turn_v:
            return []
        later, self._held = self._held[self._furthest_at :], self._held[: self._furthest_at]
        top_v = self._end_v = self._furthest_v
        ready = self.flush()
        self._held, self._first_v, self._end_v = later, top_v, voltage_v
        self._furthest_v, self._furthest_at = voltage_v, len(later)
        return ready

    def _direction(self, held: list[Counted]) -> Mode:
        first_v = self._first_v
        if first_v is None or not held:
            return "rest"
        drift_v = self._end_v - first_v
        start_s, end_s = (reading.time_s or reading.timestamp or 0.0 for reading, _ in (held[0], held[-1]))
        if self._only_clear and (abs(drift_v) < _CLEAR * abs(first_v) or 0 < end_s - start_s < _CLEAR_S):
            return "rest"
        mean_a = sum(abs(reading.current_a) for reading, _ in held) / len(held)
        if self._has_current and mean_a < _IDLE_SHARE * self._peak_a and drift_v > -_TURNED * abs(first_v):
            return "rest"
        for change_v in (drift_v, first_v - (self._before_v or first_v)):
            if abs(change_v) > _MOVED * abs(first_v):
                self._mode = "charge" if change_v > 0 else "discharge"
                break
        return self._mode
