"""The pace of a test, from its timestamps."""

from msgspec import Struct

MEMORY = 0.98
"""The weight that an interval keeps at each later one: the pace is that of about the last fifty."""
LONGEST_INTERVAL = 10
"""Times the pace. One long pause is not the pace of the test, even if it was the first interval."""


class Clock(Struct, array_like=True, gc=False):
    timestamp: float | None = None
    cycle: int = 0
    """Both of the last measurement that had a time."""
    recent_seconds: float = 0.0
    recent_cycles: float = 0.0

    def tick(self, cycle: int, timestamp: float | None) -> float | None:
        """The seconds since the cycle just before, if both have times."""
        if timestamp is None:
            return None
        interval = None
        if self.timestamp is not None and timestamp > self.timestamp:
            seconds, cycles = timestamp - self.timestamp, cycle - self.cycle
            interval = seconds if cycles == 1 else None
            if self.recent_cycles:
                pace = self.recent_seconds / self.recent_cycles
                seconds = min(seconds, LONGEST_INTERVAL * pace * cycles)
                self.recent_seconds = min(pace, LONGEST_INTERVAL * seconds / cycles) * self.recent_cycles
            self.recent_seconds = MEMORY * self.recent_seconds + seconds
            self.recent_cycles = MEMORY * self.recent_cycles + cycles
        self.timestamp, self.cycle = float(timestamp), cycle
        return interval

    def time_of(self, cycle: float) -> float | None:
        """When that cycle came or will come, at the present pace."""
        if self.timestamp is None or not self.recent_cycles:
            return None
        return self.timestamp + (cycle - self.cycle) * self.recent_seconds / self.recent_cycles
