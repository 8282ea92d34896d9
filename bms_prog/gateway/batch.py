"""Input that shares one commit, and when that commit is due."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from bms_prog.broker.receipts import Receipts
from bms_prog.history.steps import Bookmark, Step
from firmware_bridge.contract.records import Reading
from firmware_bridge.mqtt.client import Received

FULL_BATCH = 500
_GATHER_S = 0.5
_TRUST_S = 10.0


@dataclass(slots=True)
class Batch:
    """Input that is taken but not yet stored, and what to acknowledge once it is."""

    receipts: Receipts
    began: float
    steps: deque[Step] = field(default_factory=deque)
    received: list[Received] = field(default_factory=list)
    on_stored: list[Callable[[], None]] = field(default_factory=list)
    arrivals: int = 0
    """Messages and deliveries that brought steps."""
    may_wait: bool = True
    is_sealed: bool = False
    """Its commit has been tried."""

    def add(self, steps: list[Step]) -> None:
        self.steps += steps
        self.arrivals += bool(steps)
        self.may_wait = self.may_wait and all(isinstance(step, Reading | Bookmark) for step in steps)


class Gathering:
    """A commit wears the disk alike whatever it holds, so raw readings wait half a second to share one.

    But a sender, or a broker, that lets only so many go unacknowledged would stand still meanwhile. So we note how many
    came in a full wait, and for a while commit as soon as that many have come again.
    """

    def __init__(self) -> None:
        self._expected = 0
        self._expected_until = 0.0

    def is_due(self, batch: Batch, now: float) -> bool:
        if not (batch.may_wait and 0 < len(batch.steps) < FULL_BATCH):
            return True
        if now >= batch.began + _GATHER_S:
            self._expected, self._expected_until = batch.arrivals, now + _TRUST_S
        return now < self._expected_until and batch.arrivals >= self._expected
