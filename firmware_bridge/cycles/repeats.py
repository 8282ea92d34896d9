"""Telling readings that are delivered again from those of a clock that has restarted or was set back."""

from msgspec import Struct, field

from firmware_bridge.contract.records import Reading
from firmware_bridge.cycles.clock import GAP_RATIO, HOUR_S, Clock

Values = tuple[float, float | None, float | None]

_MOST_AT_ONE_TIME = 16
_LANDMARK_GROWTH = 1.5
_KEPT_OF_AN_HOUR = 3
_KEPT_RECENT = 8
_WRONG_DATE_S = 24 * HOUR_S
_NEXT_READING = 1.5
"""A time within this many usual intervals follows on without one between."""


class Repeats(Struct, omit_defaults=True):
    """An old time is a repeat until it contradicts a landmark: one of a few readings kept, dense near the start."""

    first_s: float = 0.0
    latest_s: float | None = None
    latest: list[Values] = field(default_factory=list)
    landmarks: list[tuple[float, Values]] = field(default_factory=list)
    count: int = 0
    next_landmark: int = 1
    last_old_s: float | None = None
    dropped: int = 0
    """Old times in a row."""
    mistaken: int = 0
    """How many of those the present reading shows to have been no repeats."""
    is_late: bool = False
    """The present reading lies where none was seen, so it is no repeat, but cannot be used either."""
    recent_s: list[float] = field(default_factory=list)
    """The last few times before `latest_s`."""
    leap: tuple[float, float] | None = None
    """The ends of the last leap of over a day, which may be a wrong date that will be put right."""
    hour_start: list[tuple[float, Values]] = field(default_factory=list)
    """The first readings of the latest hour, to which the clock returns when summer time ends."""

    def is_new(self, reading: Reading, clock: Clock) -> bool:
        self.mistaken, self.is_late = 0, False
        time_s = reading.time_s if reading.timestamp is None else reading.timestamp
        if time_s is None:
            return True
        values = (reading.current_a, reading.voltage_v, reading.counter_ah)
        if clock.gap and self.recent_s and self.recent_s[-1] < time_s < (self.latest_s or 0.0):
            self._forget_latest()
        if self.latest_s is not None and time_s < self.latest_s:
            is_recent = bool(self.recent_s) and self.recent_s[0] <= time_s
            self.is_late = is_recent and time_s not in self.recent_s
            ends_summer = reading.timestamp is not None and 0 < time_s + HOUR_S - self.latest_s <= 2 * clock.usual_s
            is_set_back = _runs_on(reading, clock) or self._was_never_seen(time_s, values, ends_summer or not is_recent)
            if not (is_set_back or self._contradicts(time_s, values, clock.usual_s)):
                self.last_old_s, self.dropped = time_s, self.dropped + 1
                return False
            self.latest_s, self.landmarks, self.count, self.next_landmark = None, [], 0, 1
            self.leap, self.recent_s, self.hour_start = None, [], []
        is_new = time_s != self.latest_s or values not in self.latest
        # Repeats end with the latest reading. A run of old times that goes straight past it was something else.
        if is_new and self.dropped > 1 and self._follows_old(time_s, clock.usual_s):
            self.mistaken = self.dropped
        self.last_old_s, self.dropped = None, 0
        if is_new:
            self._remember(time_s, values)
        return is_new

    def _forget_latest(self) -> None:
        """Its time was a glitch, far ahead of the readings on both sides."""
        self.landmarks = [landmark for landmark in self.landmarks if landmark[0] != self.latest_s]
        self.latest_s, self.leap, self.hour_start = self.recent_s.pop(), None, []

    def _was_never_seen(self, time_s: float, values: Values, may_repeat_hour: bool) -> bool:
        """Not in a run of repeats: a whole log that is sent again may hold readings that were lost the first time."""
        if self.dropped > 1:
            return False
        if self.leap is not None and self.leap[0] < time_s < self.leap[1]:
            return True
        kept = self.hour_start if may_repeat_hour else []
        return bool(kept) and kept[0][0] // HOUR_S * HOUR_S <= time_s < kept[-1][0] and (time_s, values) not in kept

    def _note_hour(self, time_s: float, values: Values) -> None:
        if self.latest_s is None or time_s // HOUR_S != self.latest_s // HOUR_S:
            self.hour_start = [(time_s, values)]
        elif 0 < len(self.hour_start) < _KEPT_OF_AN_HOUR:
            self.hour_start.append((time_s, values))

    def _remember(self, time_s: float, values: Values) -> None:
        self._note_hour(time_s, values)
        if time_s == self.latest_s:
            self.latest = [*self.latest[1 - _MOST_AT_ONE_TIME :], values]
            if self.landmarks and self.landmarks[-1][0] == time_s:
                self.landmarks.pop()  # It no longer stands for all readings of its time.
            return
        if self.latest_s is None:
            self.first_s = time_s
        else:
            self.recent_s = [*self.recent_s[1 - _KEPT_RECENT :], self.latest_s]
            if time_s - self.latest_s > _WRONG_DATE_S:
                self.leap = (self.latest_s, time_s)
        self.latest_s, self.latest = time_s, [values]
        self.count += 1
        if self.count >= self.next_landmark:
            self.landmarks.append((time_s, values))
            self.next_landmark = max(self.count + 1, int(self.count * _LANDMARK_GROWTH))

    def _contradicts(self, time_s: float, values: Values, usual_s: float) -> bool:
        for landmark_s, landmark in self.landmarks:
            if landmark_s == time_s:
                return landmark != values
            if self._follows_old(time_s, usual_s) and (self.last_old_s or 0.0) < landmark_s < time_s:
                return True
        return time_s < self.first_s

    def _follows_old(self, time_s: float, usual_s: float) -> bool:
        return self.last_old_s is not None and time_s <= self.last_old_s + _NEXT_READING * usual_s


def _runs_on(reading: Reading, clock: Clock) -> bool:
    """Whether the test's own clock goes on as usual, so that only the date was set back."""
    if reading.time_s is None or clock.last_s is None or clock.restarted:
        return False
    return 0 < reading.time_s - clock.last_s <= GAP_RATIO * clock.usual_s
