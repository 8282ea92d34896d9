"""Decide which capacities of one series can be believed.

A reading near the recent trend is accepted at once, and so is a rise after a rest. Any other is held back. If the next
readings return to the trend it was an outlier; if they stay with it, all are released together. Every tolerance is a
share of the cell's own capacity or a multiple of its own noise.
"""

from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct

from bms_prog.schedule.point import Finding, Point

LASTING = 12
"""So many cycles alike are a routine. The rungs of a rate test have up to ten, and a check-up fewer."""
LEAST_DISCHARGES = 2.5
"""A routine must also have moved so many full capacities. The many short discharges of a pulse test move one."""
MOST_AWAY = 80
"""Cycles that are kept aside at once: room for seven rungs of ten."""
SPARSE_SPACING = 10
STEEP_FALL = 0.01
"""Readings this many cycles apart, or that each lose this share, are check-ups: few, and taken with care."""
LEAST_EVIDENCE = 3
"""Fewer readings show no pattern."""
SETTLING_READINGS = 5
WRONG_UNIT_RATIO = 100

# Tolerances, as shares of the capacity unless they say otherwise.
FIRST_NOISE = 0.008  # more than any sound channel's, until the cell has shown its own
NOISE_MULTIPLE = 6.0  # of the mean absolute residual, so about 5 standard deviations
LEAST_TOLERANCE = 0.01
NEAR_MISS_GROWTH = 1.1  # of the noise: frequent near misses mean that the channel has become noisier
UNKNOWN_FALL = 0.1  # from the first reading to the second; it shrinks with the square of their number
UNSEEN_FALL = 0.0004  # for each cycle that was not read, as in a life of 500 cycles
MOST_UNSEEN_FALL, MOST_FALL_IN_GAP = 0.04, 0.2
GAP_SPACINGS = 3
MOST_QUICKENING = 0.15  # in a knee each fall may be twice the last, up to this

LONG_REST = 1.3  # times the usual one
LEAST_REGENERATION, MOST_REGENERATION = 0.003, 0.15
MOST_UNRESTED_REGENERATION = 0.03  # believed at once of a cell that has regenerated before
LEAST_DECAY = 0.15  # of a rise, lost again within three readings if it is regeneration
SURPLUS_KEPT = 0.9  # per reading, of regenerated capacity that has not been given back

AGREEMENT = 0.04  # between the readings of one held run
DEEPEST_PLUNGE = 0.4  # of the reading before; under it lies an interrupted discharge
LEAST_PLUNGE = 0.1  # each further fall, against the first. A rate test's rungs are flatter
SMALL_STEP, LARGE_STEP = 0.08, 0.2
SMALL_STEP_READINGS, STEP_READINGS, RISE_READINGS = 4, 6, 8  # a rise must outlast any check-up
NEW_CELL_RATIO = 1.25  # no cell gains this much: what came before was not its capacity
MOST_STAIR, FLAT_SHARE = 0.15, 0.001  # of the capacity; of the stair, for the fade between two

# The least gains of the filter, which starts as a plain average. The level follows fast, so as to keep up with a knee.
LEVEL_GAIN, SLOPE_GAIN, NOISE_GAIN, SPACING_GAIN, REST_GAIN = 0.6, 0.12, 0.05, 0.3, 0.1
LEAST_PULL, MOST_PULL = 0.1, 1.5  # of one wait on the usual one. Long ones are the exceptions, so they pull less


class Ruling(NamedTuple):
    finding: Finding
    released: list[Point]
    step: float = 1.0
    """The new level over the old."""


class Screen(Struct, array_like=True, gc=False):
    count: int = 0
    cycle: int = 0
    """Of the last accepted reading."""
    level_ah: float = 0.0
    slope_ah: float = 0.0
    """Per cycle."""
    noise_ah: float = 0.0
    surplus_ah: float = 0.0
    """Regenerated, and so likely to be lost again soon."""
    peak_ah: float = 0.0
    last_fall_ah: float = 0.0
    spacing: float = 0.0
    usual_rest_s: float = 0.0
    regenerates: bool = False
    is_coarse: bool = False
    """Whether capacity is so rounded that it fades in stairs."""
    last_seen: int = 0
    set_aside: int = 0
    """Readings since the last accepted one."""
    held: list[Point] = []

    @property
    def is_sparse(self) -> bool:
        return self.spacing >= SPARSE_SPACING or self.fall_ah > STEEP_FALL * self.level_ah

    @property
    def fall_ah(self) -> float:
        """The usual loss from one reading to the next."""
        return -self.slope_ah * self.spacing

    @property
    def scatter_ah(self) -> float:
        return max(NOISE_MULTIPLE * self.noise_ah, LEAST_TOLERANCE * self.level_ah)

    @property
    def least_rise_ah(self) -> float:
        """What counts as a rise where one is to be expected."""
        return max(2 * self.noise_ah, LEAST_REGENERATION * self.level_ah)

    def expected_ah(self, cycle: int) -> float:
        return max(self.level_ah + self.slope_ah * (cycle - self.cycle), DEEPEST_PLUNGE * self.level_ah)

    def screen(self, point: Point, eol_ah: float, has_rested: bool = False) -> Ruling:
        """`has_rested` says that the cell may have recovered, whatever the point's own rest."""
        skipped, self.last_seen = point.cycle - self.last_seen, point.cycle
        self.set_aside += 1
        if self.count >= SETTLING_READINGS and point.capacity_ah > WRONG_UNIT_RATIO * self.peak_ah:
            return Ruling(Finding.WRONG_UNIT, [])
        finding = self._judge(point, skipped, has_rested) if self.count else Finding.ACCEPTED
        if finding == Finding.OUTLIER:
            self._hold(point)
            ruling = self._judge_held(eol_ah)
        else:
            ruling = Ruling(finding, [point])
        if ruling.released:
            self.follow(ruling)
        return ruling

    def follow(self, ruling: Ruling) -> None:
        if ruling.finding == Finding.FALSE_START:
            self.count = 0
        self.level_ah *= ruling.step
        self.slope_ah *= ruling.step
        self.noise_ah *= ruling.step
        for point in ruling.released:
            capacity_ah = point.capacity_ah
            if self.count == 0:
                self.level_ah, self.noise_ah, self.peak_ah = capacity_ah, FIRST_NOISE * capacity_ah, 0.0
                self.slope_ah = self.surplus_ah = self.last_fall_ah = self.spacing = self.usual_rest_s = 0.0
            elif ruling.finding == Finding.REGENERATION and point is ruling.released[0]:
                self.surplus_ah += max(0.0, capacity_ah - self.expected_ah(point.cycle))
                self.level_ah, self.regenerates = capacity_ah, True
            else:
                self._track(point.cycle, capacity_ah)
            if point.rest_s:
                self.usual_rest_s = towards_median(self.usual_rest_s, point.rest_s, self.count)
            self.cycle = self.last_seen = point.cycle
            self.peak_ah = max(self.peak_ah, capacity_ah)
            self.count += 1
        self.held, self.set_aside = [], 0

    def _judge(self, point: Point, skipped: int, has_rested: bool) -> Finding:
        level, expected = self.level_ah, self.expected_ah(point.cycle)
        residual, trend = point.capacity_ah - expected, abs(expected - level)
        if residual > 0:
            has_rested |= (point.rest_s or 0) > LONG_REST * self.usual_rest_s > 0 and self.count >= LEAST_EVIDENCE
            if has_rested and self.least_rise_ah < point.capacity_ah - level < MOST_REGENERATION * level:
                return Finding.REGENERATION
            tolerance = self.scatter_ah + trend
            if self.regenerates and tolerance < residual < MOST_UNRESTED_REGENERATION * level:
                return Finding.REGENERATION
        else:
            most_unseen = MOST_FALL_IN_GAP if skipped > GAP_SPACINGS * self.spacing else MOST_UNSEEN_FALL
            unknown = UNKNOWN_FALL / self.count**2 + min(UNSEEN_FALL * (skipped - 1), most_unseen)
            quickening = min(2 * max(trend, self.last_fall_ah), MOST_QUICKENING * level)
            tolerance = self.scatter_ah + quickening + self.surplus_ah + unknown * level
        if abs(residual) <= tolerance:
            return Finding.ACCEPTED
        if abs(residual) < 2 * tolerance and not self.held:
            self.noise_ah *= NEAR_MISS_GROWTH
        return Finding.OUTLIER

    def _hold(self, point: Point) -> None:
        """Add to the run of held readings, or start a new run if this one does not continue it."""
        if self.held:
            capacity, previous = point.capacity_ah, self.held[-1].capacity_ah
            same_side = (capacity > self.level_ah) == (previous > self.level_ah)
            agrees = abs(capacity - previous) <= max(AGREEMENT * previous, self.scatter_ah)
            falls_on = DEEPEST_PLUNGE * previous < capacity < previous < self.level_ah
            if not (same_side and (agrees or (falls_on and self._is_plunging([*self.held, point])))):
                self.held = []
        self.held.append(point)

    def _is_plunging(self, run: list[Point]) -> bool:
        least_fall = LEAST_PLUNGE * (self.level_ah - run[0].capacity_ah)
        return all(earlier.capacity_ah - later.capacity_ah > least_fall > 0 for earlier, later in pairwise(run))

    def _judge_held(self, eol_ah: float) -> Ruling:
        """Whether the held run has lasted long enough to be believed: the further from the trend, the longer."""
        held, count, waiting = self.held, len(self.held), Ruling(Finding.OUTLIER, [])
        if self.count == 1:
            return Ruling(Finding.FALSE_START, held) if count > 1 else waiting
        evidence = 2 * count - 1 if self.is_sparse else count
        if evidence < LEAST_EVIDENCE:
            return waiting
        first, last, expected = held[0].capacity_ah, held[-1].capacity_ah, self.expected_ah(held[0].cycle)
        jump = first - expected
        change = last - self.expected_ah(held[-1].cycle) - jump
        size = abs(jump) / self.level_ah
        if self._is_plunging(held) and (change < jump / 2 if size < LARGE_STEP else evidence > LEAST_EVIDENCE):
            return Ruling(Finding.PLUNGE, held)
        decays = change < -LEAST_DECAY * jump and all(b.capacity_ah < a.capacity_ah for a, b in pairwise(held))
        if jump > 0 and size < MOST_REGENERATION and decays:
            return Ruling(Finding.REGENERATION, held)
        if self.count <= SETTLING_READINGS and count >= LEAST_EVIDENCE and jump > 0:
            return Ruling(Finding.FALSE_START, held)
        if not self._is_enough(evidence, jump, ends_life=last <= eol_ah < self.level_ah):
            return waiting
        if last > NEW_CELL_RATIO * self.peak_ah:
            return Ruling(Finding.FALSE_START, held)
        if abs(jump) < 2 * NOISE_MULTIPLE * self.noise_ah and size < AGREEMENT:
            return Ruling(Finding.REGENERATION if jump > 0 else Finding.PLUNGE, held)  # it wanders this far anyway
        if jump < 0 and size < MOST_STAIR and first == last and abs(self.fall_ah) < -FLAT_SHARE * jump:
            self.is_coarse = True  # from one constant value to the next
            return Ruling(Finding.PLUNGE, held)
        return Ruling(Finding.STEP, held, max(first + change / 2, last / 2) / expected)

    def _is_enough(self, evidence: int, jump: float, ends_life: bool) -> bool:
        size = abs(jump) / self.level_ah
        if not self.is_sparse and (ends_life or size >= LARGE_STEP):
            return has_lasted(self.held, self.level_ah)
        if not self.is_sparse and jump > 0:
            return evidence >= RISE_READINGS
        return evidence >= (SMALL_STEP_READINGS if size < SMALL_STEP else STEP_READINGS)

    def _track(self, cycle: int, capacity_ah: float) -> None:
        """An alpha-beta filter. A fall uses up regenerated capacity before it counts as trend or noise."""
        count, elapsed, expected = self.count, cycle - self.cycle, self.expected_ah(cycle)
        given_back = min(self.surplus_ah, max(0.0, expected - capacity_ah))
        self.surplus_ah = SURPLUS_KEPT * (self.surplus_ah - given_back)
        residual = capacity_ah - expected + given_back
        # One gap is not the spacing.
        spacing = min(elapsed, (GAP_SPACINGS + 1) * self.spacing) if self.spacing else elapsed
        self.spacing += (spacing - self.spacing) * max(SPACING_GAIN, 1 / count)
        self.last_fall_ah = (self.level_ah - capacity_ah - given_back) * min(1.0, self.spacing / elapsed)
        self.level_ah = expected - given_back + max(LEVEL_GAIN, 2 / (count + 1)) * residual
        self.slope_ah += max(SLOPE_GAIN, 1 / (count + 1)) * residual / max(elapsed, self.spacing)
        self.noise_ah += (abs(residual) - self.noise_ah) * max(NOISE_GAIN, 1 / (count + 2))


def has_lasted(run: list[Point], level_ah: float) -> bool:
    if len(run) < LASTING:
        return False
    return len(run) >= MOST_AWAY or sum(point.capacity_ah for point in run) >= LEAST_DISCHARGES * level_ah


def towards_median(usual: float, value: float, count: int) -> float:
    """Follow the median of positive values, however long the longest: each moves it by a bounded factor."""
    if not usual:
        return value
    return float(usual * min(max(value / usual, LEAST_PULL), MOST_PULL) ** max(REST_GAIN, 1 / (count + 1)))
