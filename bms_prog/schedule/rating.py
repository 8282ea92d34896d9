"""A cell's rating and threshold: as stated, or else from the first readings of the series that decides."""

import math
from itertools import combinations

from msgspec import Struct

FIRST_READINGS = 5
MOST_FROM_FIRST = 0.1
"""A guessed rating stays within this share of the first reading."""
LEAST_START, MOST_START = 0.6, 1.5
"""Of its rating. No new cell starts outside these."""
LEAST_MARGIN = 0.03
"""Of the threshold. Cycles that start no further above it do not use the whole cell."""
MOST_MARGIN_SHARE = 0.2
"""Of the way from the threshold to the rating, which limits that margin where the two are close."""
LATE_CYCLE = 50
"""A record that starts later has lost the capacity with which the cell began."""


class Rating(Struct, array_like=True, gc=False):
    eol_fraction: float
    stated_ah: float | None = None
    stated_eol_ah: float | None = None
    guessed_ah: float | None = None
    starts_late: bool = False

    @property
    def nominal_ah(self) -> float | None:
        return self.stated_ah or self.guessed_ah

    @property
    def eol_ah(self) -> float | None:
        nominal_ah = self.stated_ah or self.guessed_ah
        return self.stated_eol_ah or (nominal_ah and self.eol_fraction * nominal_ah)

    @property
    def is_guessed(self) -> bool:
        """Whether the threshold rests on the first readings."""
        return self.stated_ah is None and self.stated_eol_ah is None

    def fits(self, start_ah: float) -> bool:
        share = start_ah / self.stated_ah if self.stated_ah else 1.0
        return share <= MOST_START and (share >= LEAST_START or (self.starts_late and share >= LEAST_START / 2))

    def is_out_of_reach(self, start_ah: float, is_new: bool) -> bool:
        """Whether cycles that start with this capacity have no life before them. A new cell must have some room."""
        eol_ah = self.eol_ah or 0.0
        room_ah = min(LEAST_MARGIN * eol_ah, MOST_MARGIN_SHARE * ((self.nominal_ah or math.inf) - eol_ah))
        return start_ah < eol_ah + (max(room_ah, 0.0) if is_new and not self.starts_late else 0.0)

    def state(self, nominal_ah: float | None, eol_ah: float | None, eol_fraction: float | None) -> None:
        """What is None stays as it was."""
        if nominal_ah is not None:
            self.stated_ah = float(nominal_ah)
        if eol_fraction is not None:
            self.stated_eol_ah, self.eol_fraction = None, float(eol_fraction)
        if eol_ah is not None:
            self.stated_eol_ah = float(eol_ah)


def starting_capacity(readings: list[tuple[int, float]]) -> float:
    """The start of the line through two of these cycles and capacities that passes closest to all of them."""
    first_cycle, first_ah = readings[0]
    start, least_miss = first_ah, math.inf
    for (cycle, capacity), (later_cycle, later_capacity) in combinations(readings, 2):
        slope = (later_capacity - capacity) / (later_cycle - cycle)
        miss = sum(abs(capacity + slope * (at - cycle) - read) for at, read in readings)
        # Of lines that are equally good but for rounding, the earliest is taken.
        if miss < least_miss * (1 - 1e-6) - 1e-9 * first_ah:
            start, least_miss = capacity + slope * (first_cycle - cycle), miss
    return min(max(start, (1 - MOST_FROM_FIRST) * first_ah), (1 + MOST_FROM_FIRST) * first_ah)
