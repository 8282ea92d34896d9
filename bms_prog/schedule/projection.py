"""What a check-up would give today, from how full ageing cycles have faded since the last one.

Ageing cycles at a high rate often fade faster than slow check-ups, so the cell's own check-ups say how much of that
fade to pass on.
"""

import math

from msgspec import Struct

MEMORY = 0.7
"""The weight that an interval between check-ups keeps at each later one."""
PRIOR_FADE = 0.002
"""Until the ageing cycles have lost about this share, the check-ups are taken to fade as they do."""
MOST_SHARE = 1.5


class Projection(Struct, array_like=True, gc=False):
    checkup_ah: float = 0.0
    ageing_ah: float = 0.0
    """Both at the last check-up."""
    intervals: int = 0
    latest_ah: float = 0.0
    """Of the last ageing cycle; 0 before the first."""
    # Sums over the intervals, of changes in log capacity.
    ageing_squares: float = 0.0
    products: float = 0.0

    def take_ageing(self, capacity_ah: float, step: float) -> None:
        self.ageing_ah, self.latest_ah = self.ageing_ah * step or capacity_ah, capacity_ah

    def checkup_now(self) -> float:
        share = (self.products + PRIOR_FADE**2) / (self.ageing_squares + PRIOR_FADE**2)
        return float(self.checkup_ah * (self.latest_ah / self.ageing_ah) ** min(max(share, 0.0), MOST_SHARE))

    def take_checkup(self, checkup_ah: float) -> None:
        if self.checkup_ah and self.ageing_ah:
            checkup, ageing = math.log(checkup_ah / self.checkup_ah), math.log(self.latest_ah / self.ageing_ah)
            self.ageing_squares = MEMORY * self.ageing_squares + ageing * ageing
            self.products = MEMORY * self.products + ageing * checkup
            self.intervals += 1
        self.checkup_ah, self.ageing_ah = checkup_ah, self.latest_ah
