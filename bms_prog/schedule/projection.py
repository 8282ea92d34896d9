"""What a check-up would give today, from how the ageing cycles have faded since the last one.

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
PROVING_INTERVALS = 2
MOST_MISS = 0.25
"""Partial cycles are followed only once they have foretold the check-ups' changes to within this share."""


class Projection(Struct, array_like=True, gc=False):
    checkup_ah: float = 0.0
    ageing_ah: float = 0.0
    """Both at the last check-up."""
    intervals: int = 0
    # Sums over the intervals, of changes in log capacity.
    ageing_squares: float = 0.0
    products: float = 0.0
    checkup_squares: float = 0.0
    miss_squares: float = 0.0

    @property
    def has_proved(self) -> bool:
        return self.intervals >= PROVING_INTERVALS and self.miss_squares < MOST_MISS**2 * self.checkup_squares

    def checkup_for(self, ageing_ah: float) -> float:
        self.ageing_ah = self.ageing_ah or ageing_ah
        share = (self.products + PRIOR_FADE**2) / (self.ageing_squares + PRIOR_FADE**2)
        return float(self.checkup_ah * (ageing_ah / self.ageing_ah) ** min(max(share, 0.0), MOST_SHARE))

    def anchor(self, checkup_ah: float, ageing_ah: float) -> None:
        """At a check-up. `ageing_ah` is 0 before the first ageing cycle."""
        if self.checkup_ah and self.ageing_ah and ageing_ah:
            checkup, ageing = math.log(checkup_ah / self.checkup_ah), math.log(ageing_ah / self.ageing_ah)
            self.miss_squares = MEMORY * self.miss_squares + math.log(checkup_ah / self.checkup_for(ageing_ah)) ** 2
            self.checkup_squares = MEMORY * self.checkup_squares + checkup * checkup
            self.ageing_squares = MEMORY * self.ageing_squares + ageing * ageing
            self.products = MEMORY * self.products + ageing * checkup
            self.intervals += 1
        self.checkup_ah, self.ageing_ah = checkup_ah, ageing_ah
