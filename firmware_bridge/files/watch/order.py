"""The order in which files that are found together are read. There is no I/O here."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from firmware_bridge.contract.records import Measurement
from firmware_bridge.files.watch.names import extends, natural_order, words_of
from firmware_bridge.files.watch.tally import SAME_TIME_S

_TOGETHER_S = 2.0
"""Files that were written so close together were copied in, and their dates say nothing of the test."""


class Newcomer(NamedTuple):
    path: Path
    modified_s: float
    first: Measurement | None


def in_order_of_time(newcomers: Sequence[Newcomer]) -> list[Newcomer]:
    """By the time of the first cycle, or else of the file. A copy follows its original, which so names the cell."""
    written_s: dict[Path, float] = {}
    earliest_s: dict[object, float] = {}
    batch_s = previous_s = float("-inf")
    for path, modified_s, first in sorted(newcomers, key=lambda newcomer: newcomer.modified_s):
        batch_s, previous_s = batch_s if modified_s - previous_s < _TOGETHER_S else modified_s, modified_s
        written_s[path] = earliest_s.setdefault((first.cycle, first.capacity_ah) if first else path, batch_s)
    names = {words_of(newcomer.path.stem) for newcomer in newcomers}

    def place(newcomer: Newcomer) -> tuple[object, ...]:
        path, _, first = newcomer
        is_derived = extends(words_of(path.stem), names)
        if first is None:
            return 1, is_derived, written_s[path], natural_order(path)
        began_s = written_s[path] if first.timestamp is None else round(first.timestamp)
        return 0, began_s, first.cycle, is_derived, len(path.parts), natural_order(path)

    return sorted(newcomers, key=place)


def is_later_part(later: Measurement, first: Measurement, last: Measurement) -> bool:
    """Whether a file that begins with `later` takes up the cell after the one that runs from `first` to `last`."""
    if (later.rig, later.cell) != (first.rig, first.cell):
        return False
    if later.timestamp is not None and last.timestamp is not None:
        return later.timestamp > last.timestamp + SAME_TIME_S
    is_nearer_the_end = abs(later.capacity_ah - last.capacity_ah) < abs(later.capacity_ah - first.capacity_ah)
    return later.cycle > last.cycle or is_nearer_the_end
