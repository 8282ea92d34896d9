"""What has been handed over of one test, and whether an export holds that test. There is no I/O here."""

import math
import zlib
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal, NamedTuple

from msgspec import Struct

from firmware_bridge.contract.records import Measurement

Leeway = Literal["rounding", "format", "summary"]
"""How two exports of one test may differ: in decimals alone, by the way they were written, or as a summary does."""

_OPENING_MARKS = 4
_SPREAD_MARKS = 32
SAME_TIME_S = 60.0
"""A spreadsheet drops the seconds."""
_SAME_CAPACITY = 0.01
"""A counter and the integral of a rounded current agree within this share."""
_COARSEST_ROUNDING = 0.1
"""A last digit that is a larger share of the capacity shows a round number, and no rounding."""
_DIGITS_ALIKE = 3
"""Cells of one batch share about this many leading digits, so only those after them tell cells apart."""
_LEAST_EVIDENCE, _TIME_EVIDENCE = 0.5, 2.0
"""What one more capacity and its time are worth, in digits."""


class Mark(Struct, frozen=True, array_like=True):
    position: int
    cell: str
    cycle: int
    capacity_ah: float
    timestamp: float | None

    @classmethod
    def of(cls, position: int, measurement: Measurement) -> "Mark":
        return cls(position, measurement.cell, measurement.cycle, measurement.capacity_ah, measurement.timestamp)


class Likeness(NamedTuple):
    evidence: float
    """The digits that agree, and that two cells would hardly share by chance."""
    is_unchanged: bool
    """False if a cycle that was handed over has since been given another value."""


class Tally(Struct):
    """Users' stores hold it as JSON, so fields may only be added."""

    name: str
    """Of the cell, for rows that name none."""
    file: str
    """The export that it was last taken from, within the folder."""
    cycles: int = 0
    checksum: int = 0
    marks: list[Mark] = []
    """The first cycles, the last, and some evenly between. Unlike the checksum they survive rounding."""

    def add(self, measurement: Measurement) -> None:
        if self.marks and not self._is_marked(self.marks[-1].position):
            self.marks.pop()
        self.cycles, self.checksum = self.cycles + 1, add_to_checksum(self.checksum, measurement)
        if self.cycles.bit_count() == 1:
            self.marks = [mark for mark in self.marks if self._is_marked(mark.position)]
        self.marks.append(Mark.of(self.cycles, measurement))

    def may_begin_with(self, first: Measurement) -> bool:
        """A quick and generous look, which spares most comparisons."""
        return bool(self.marks) and self.marks[0].cycle == first.cycle and _is_near(self.marks[0], first)

    def compare(self, name: str, cycles: Iterable[Measurement], leeway: Leeway) -> Likeness | None:
        """None if the export, read under this name, holds another test. Either may be the longer."""
        waiting, pairs, checksum = self.marks[::-1], [], 0
        for position, measurement in zip(range(1, self.cycles + 1), cycles, strict=False):
            checksum = add_to_checksum(checksum, measurement)
            if position == waiting[-1].position:
                pairs.append((waiting.pop(), Mark.of(position, measurement)))
        ours, theirs = _last_digit(self.marks), _last_digit(new for _, new in pairs)
        rounding_ah = 0.0 if ours == theirs else 10.0 ** max(ours, theirs)
        differing = [old for old, new in pairs if not self._agree(old, new, name, rounding_ah, leeway)]
        if differing and (waiting or len(pairs) <= _OPENING_MARKS or differing != self.marks[-1:]):
            return None
        is_verbatim = not waiting and name == self.name and all(old == new for old, new in pairs)
        return Likeness(_evidence(pairs), not differing and not (is_verbatim and checksum != self.checksum))

    def _is_marked(self, position: int) -> bool:
        stride = max(1, (1 << self.cycles.bit_length()) // _SPREAD_MARKS)
        return position <= _OPENING_MARKS or position % stride == 0

    def _agree(self, old: Mark, new: Mark, name: str, rounding_ah: float, leeway: Leeway) -> bool:
        is_same_cell = old.cell == new.cell or old.cell.removeprefix(self.name) == new.cell.removeprefix(name)
        apart_s = None if old.timestamp is None or new.timestamp is None else abs(old.timestamp - new.timestamp)
        if not is_same_cell or old.cycle != new.cycle or (leeway != "summary" and (apart_s or 0) > SAME_TIME_S):
            return False
        if rounding_ah > _COARSEST_ROUNDING * old.capacity_ah:
            rounding_ah = 0.0
        near_ah = _SAME_CAPACITY * old.capacity_ah
        # A capacity may be the difference of two rounded counts, and then it is out by a whole digit.
        allowed_ah = max(rounding_ah / 2, min(rounding_ah, near_ah))
        if leeway == "summary" or (leeway == "format" and apart_s is not None):
            allowed_ah = max(allowed_ah, near_ah)
        return abs(old.capacity_ah - new.capacity_ah) <= allowed_ah + 1e-8 * old.capacity_ah


def add_to_checksum(checksum: int, measurement: Measurement) -> int:
    """Users' bookmarks hold these, so the recipe must stay."""
    identity = (measurement.rig, measurement.cell, measurement.cycle, measurement.capacity_ah)
    return zlib.crc32(repr(identity).encode(), checksum)


def _is_near(mark: Mark, measurement: Measurement) -> bool:
    apart_ah = abs(mark.capacity_ah - measurement.capacity_ah)
    if apart_ah <= _SAME_CAPACITY * mark.capacity_ah:
        return True
    return apart_ah <= 10.0 ** max(_exponent(mark.capacity_ah), _exponent(measurement.capacity_ah))


def _written(capacity_ah: float) -> Decimal:
    """Without the noise that a change of unit leaves in the last places."""
    return Decimal(f"{capacity_ah:.9g}")


def _exponent(capacity_ah: float) -> int:
    return int(_written(capacity_ah).as_tuple().exponent)


def _last_digit(marks: Iterable[Mark]) -> float:
    """The power of ten to which these capacities were rounded."""
    return min((_exponent(mark.capacity_ah) for mark in marks), default=-math.inf)


def _evidence(pairs: list[tuple[Mark, Mark]]) -> float:
    """Each value counts once: cells that are cycled by a fixed charge agree for ever."""
    worth = {}
    for old, new in pairs:
        coarser = min((_written(mark.capacity_ah) for mark in (old, new)), key=lambda value: len(value.as_tuple()[1]))
        is_timed = old.timestamp is not None and new.timestamp is not None
        worth[coarser] = max(len(coarser.as_tuple()[1]) - _DIGITS_ALIKE, _LEAST_EVIDENCE) + _TIME_EVIDENCE * is_timed
    return sum(worth.values())
