"""When the next message may go: soon after the first news, and ever more rarely while news keeps coming."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Timing:
    """In seconds."""

    look_s: float = 1.0
    gather_s: float = 5.0
    """What happens together, such as a whole cycler stopping, goes in one message."""
    first_gap_s: float = 10.0
    longest_gap_s: float = 900.0
    first_retry_s: float = 5.0
    fault_after_s: float = 30.0
    """A fault that mends itself sooner, such as a broker's restart, is not worth waking anyone."""
    farewell_s: float = 5.0
    """How long a stopping gateway waits for its last messages."""


class Pace:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._news_since: float | None = None
        self._not_before = 0.0
        self._gap_s, self._retry_s = timing.first_gap_s, timing.first_retry_s

    def is_due(self, now: float) -> bool:
        """Asked only while there is news."""
        if self._news_since is None:
            self._news_since = now
            if now > self._not_before + self._timing.longest_gap_s:
                self._gap_s = self._timing.first_gap_s
        return now >= max(self._news_since + self._timing.gather_s, self._not_before)

    def sent(self, now: float) -> None:
        self._news_since, self._not_before = None, now + self._gap_s
        self._gap_s = min(2 * self._gap_s, self._timing.longest_gap_s)
        self._retry_s = self._timing.first_retry_s

    def failed(self, now: float) -> None:
        self._not_before = now + self._retry_s
        self._retry_s = min(2 * self._retry_s, self._timing.longest_gap_s)
