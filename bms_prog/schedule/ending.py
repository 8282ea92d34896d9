"""When a life has ended: at the first screened capacity at or under the threshold that proves to be no passing dip."""

from msgspec import Struct

WINDOW = 5
NEEDED = 3
"""Readings under the threshold, within the window that the first of them opens."""
RECOVERED = 15
RECOVERY_MARGIN = 1.03
"""So many readings in a row, this far above the threshold, take an end of life back."""


class Ending(Struct, array_like=True, gc=False):
    has_ended: bool = False
    cycle: int = 0
    timestamp: float | None = None
    """Both of the reading that opened the window."""
    seen: int = 0
    under: int = 0
    above_since: int = 0

    def update(self, cycle: int, capacity_ah: float, timestamp: float | None, eol_ah: float, in_a_row: int) -> None:
        """So many readings `in_a_row` also settle it, where the next may be weeks away."""
        if self.has_ended:
            self.above_since = self.above_since + 1 if capacity_ah > RECOVERY_MARGIN * eol_ah else 0
            if self.above_since >= RECOVERED:
                self.has_ended, self.under, self.above_since = False, 0, 0
            return
        is_under = capacity_ah <= eol_ah
        if not (is_under or self.under):
            return
        if not self.under:
            self.cycle, self.timestamp, self.seen = cycle, timestamp, 0
        self.seen += 1
        self.under += is_under
        if self.under >= NEEDED or self.under == self.seen >= in_a_row:
            self.has_ended = True
        elif self.seen - self.under > WINDOW - NEEDED:
            self.under = 0
