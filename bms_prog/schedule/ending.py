"""When a life has ended: at the first screened capacity at or under the threshold that proves to be no passing dip."""

import math

from msgspec import Struct

WINDOW = 5
NEEDED = 3
"""Readings under the threshold, within the window that the first of them opens."""
RECOVERED = 15
RECOVERY_MARGIN = 1.03
"""So many readings in a row, this far above the threshold, take an end of life back."""
STEEP_FALL = 0.01
"""Where every check-up loses this share, a second and lower one settles it: a third may be weeks away."""


class Ending(Struct, array_like=True, gc=False):
    has_ended: bool = False
    cycle: int = 0
    timestamp: float | None = None
    """Both of the reading that opened the window."""
    seen: int = 0
    under: int = 0
    previous_ah: float = math.inf
    above_since: int = 0

    def update(self, cycle: int, capacity_ah: float, timestamp: float | None, eol_ah: float, fall_ah: float) -> None:
        """`fall_ah` is the usual loss from one reading to the next."""
        if self.has_ended:
            self.above_since = self.above_since + 1 if capacity_ah > RECOVERY_MARGIN * eol_ah else 0
            if self.above_since >= RECOVERED:
                self.has_ended, self.under, self.above_since = False, 0, 0
            return
        is_under = capacity_ah <= eol_ah
        if not (is_under or self.under):
            return
        if not self.under:
            self.cycle, self.timestamp, self.seen, self.previous_ah = cycle, timestamp, 0, math.inf
        self.seen += 1
        self.under += is_under
        is_plain = fall_ah > STEEP_FALL * capacity_ah and capacity_ah < self.previous_ah <= eol_ah
        self.previous_ah = capacity_ah
        if self.under >= NEEDED or (is_plain and self.under == NEEDED - 1):
            self.has_ended = True
        elif self.seen - self.under > WINDOW - NEEDED:
            self.under = 0
