"""One steady time line from clocks that restart with each step, test or power cut."""

from collections.abc import Iterable

from msgspec import Struct, field

HOUR_S = 3600.0
SHORTEST_GAP_S = 60.0
GAP_RATIO = 8.0
"""An interval this many times the usual one is a gap in the log."""
MISSED_BEAT = 1.75
"""Where rows come on a steady beat, one that is missing doubles the interval."""
_BEAT_JITTER = 0.05

_TIME_FACTORS = (1.0, 1e-3, 1e3, 60.0, 1 / 60, HOUR_S, 1 / HOUR_S, 24 * HOUR_S, 1e-6)
"""Seconds of the wall clock for each of the test's, where its unit is mistaken."""
_SHORTEST_SPAN_S = 300.0
_SPAN_AGREES = 1.3
"""Over such a span, dates that a spreadsheet has cut to minutes still agree this well."""


def nearest_factor(ratio: float, factors: Iterable[float], tolerance: float) -> float | None:
    return next((factor for factor in factors if factor / tolerance < ratio < factor * tolerance), None)


def is_same_beat(one_s: float, other_s: float) -> bool:
    return abs(one_s - other_s) < _BEAT_JITTER * other_s


class WallClock(Struct, omit_defaults=True):
    """Each span between two dates votes on the pace of the test's clock. A pause is only one span."""

    anchor: tuple[float, float] | None = None
    """A reading's test time and timestamp."""
    votes: dict[float, float] = field(default_factory=dict)
    """Test time by factor, with 0 for a pace that no unit explains."""

    def compare(self, time_s: float, timestamp: float) -> None:
        if self.anchor is not None:
            test_s, wall_s = time_s - self.anchor[0], timestamp - self.anchor[1]
            if 0 <= wall_s < _SHORTEST_SPAN_S:
                return
            if test_s > 0 and wall_s > 0:
                factor = nearest_factor(wall_s / test_s, _TIME_FACTORS, _SPAN_AGREES) or 0.0
                self.votes[factor] = round(self.votes.get(factor, 0.0) + test_s, 6)
        self.anchor = (time_s, timestamp)

    def factor(self) -> float | None:
        """The one that most of the test time speaks for."""
        return max(self.votes, key=self.votes.__getitem__, default=None)


class Clock(Struct, omit_defaults=True):
    elapsed_s: float = 0.0
    interval_s: float = 0.0
    """Since the reading before."""
    pace_s: float = 0.0
    """The same, for each of the rows that the reading stands for."""
    usual_s: float = 0.0
    """A fading maximum of the paces before that one."""
    before_s: float = 0.0
    """The pace before that one."""
    is_longer: bool = False
    """The pace is much longer than the one before."""
    missed_beat: bool = False
    """And than the usual one, or until then the rows came on a steady beat."""
    gap: bool = False
    restarted: bool = False
    set_back: bool = False
    """It went back, but not to a new start."""
    restarts: int = 0
    """How often an unknown time was lost."""
    epoch: float | None = None
    """The Unix time at which `elapsed_s` was zero."""
    last_s: float | None = None
    last_timestamp: float | None = None
    after_gap: bool = False
    wall: WallClock = field(default_factory=WallClock)

    def advance(self, time_s: float | None, timestamp: float | None, rows: int) -> None:
        if (before := self.pace_s) > 0:
            if before < self.usual_s:
                self.usual_s += 0.1 * (before - self.usual_s)
            elif self.after_gap or not self.gap:  # Two gaps in a row are a slower log.
                self.usual_s = before
            self.after_gap = self.gap
        if time_s is not None and self.last_s is not None:
            interval = time_s - self.last_s
        elif timestamp is not None and self.last_timestamp is not None:
            interval = timestamp - self.last_timestamp
        else:
            interval = 0.0
        self.restarted, self.set_back = interval < 0, False
        if interval < 0:
            interval = self._across_restart(time_s, timestamp)
            self.wall.anchor = None
        self.interval_s = interval
        self.pace_s = pace = interval / rows
        self.gap = pace > SHORTEST_GAP_S and pace > GAP_RATIO * self.usual_s and rows == 1
        self.is_longer = pace > MISSED_BEAT * before
        self.missed_beat = self.is_longer and (
            pace > MISSED_BEAT * self.usual_s > 0 or is_same_beat(before, self.before_s)
        )
        self.before_s = before
        self.elapsed_s += interval
        self.last_s, self.last_timestamp = time_s, timestamp
        if timestamp is not None:
            self.epoch = timestamp - self.elapsed_s
            if time_s is not None:
                self.wall.compare(time_s, timestamp)

    def _across_restart(self, time_s: float | None, timestamp: float | None) -> float:
        if timestamp is not None and self.last_timestamp is not None:
            interval = timestamp - self.last_timestamp
            if interval >= 0:
                return interval
            if 0 < interval + HOUR_S <= 2 * self.usual_s:  # Summer time has ended.
                return interval + HOUR_S
        self.restarts += 1
        if time_s is not None and 0 <= time_s <= 2 * self.usual_s:
            return time_s
        self.set_back = True
        return 0.0
