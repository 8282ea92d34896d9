"""The tests that a folder has held: which of them an export is, and the hand-over of what is new in it."""

import math
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import msgspec

from firmware_bridge.contract.records import Measurement
from firmware_bridge.contract.text import encodable
from firmware_bridge.files.watch.export import Export
from firmware_bridge.files.watch.names import arbin_family, are_related, is_side_file, words_of
from firmware_bridge.files.watch.tally import Leeway, Tally
from firmware_bridge.sources.interface import Sink
from firmware_bridge.sources.outage import Connection

_BATCH = 200
_PROOF = 10.0
"""The digits that must agree before a file of any name is taken for a copy. In doubt it is a cell of its own."""
_CONFIRMATION = 1.0
"""The same where the names are related, or the other file has gone."""
_NEXT_CAPACITY = 0.05
"""How near the first capacity of a dated part is to the last of the part before."""


class Match(NamedTuple):
    number: int | None = None
    """Of the test's tally, if it has one."""
    handed_over: int = 0


class Tallies:
    """Each is a bookmark under a running number, and is stored together with the cycles that it counts."""

    def __init__(self, key: str, folder: Path, sink: Sink, connection: Connection) -> None:
        self._key, self._folder, self._sink, self._connection = key, folder, sink, connection
        self._tallies: list[Tally] = []
        for number in count():
            if (saved := sink.bookmark(f"{key}:{number}")) is None:
                break
            try:
                self._tallies.append(msgspec.json.decode(saved, type=Tally))
            except msgspec.DecodeError:
                self._tallies.append(Tally("", ""))

    def under_its_name(self, export: Export, file: Path) -> Match | None:
        """The test that has been handed over under the export's name, and that the export holds."""
        found = [
            Match(number, tally.cycles * likeness.is_unchanged)
            for number, tally in self._beginning_like(export)
            if tally.name == export.name
            and (likeness := tally.compare(export.name, export.cycles(), _leeway(tally, file)))
        ]
        return max(found, key=lambda match: match.handed_over, default=None)

    def other_name(self, export: Export, own_name: str) -> str | None:
        """The name of the cell that the export is a copy, a later export or a further part of."""
        for _, tally in self._beginning_like(export):
            likeness = tally.compare(export.name, export.cycles(), "rounding")
            if likeness is None:
                continue
            is_likely = are_related(tally.name, own_name) or not (self._folder / tally.file).exists()
            if likeness.evidence >= (_CONFIRMATION if is_likely else _PROOF if likeness.is_unchanged else math.inf):
                return tally.name
        family = arbin_family(own_name)
        for tally in self._tallies:
            if arbin_family(tally.name) == family or (
                _goes_on(tally, export) and words_of(tally.name) == words_of(own_name)
            ):
                return tally.name
        return None

    def hand_over(self, export: Export, file: Path, match: Match) -> Tally | None:
        """Deliver the cycles after those that `match` covers. Gives their tally, unless the export is behind it."""
        if export.count < match.handed_over:
            return None
        tally, cycles = Tally(export.name, encodable(str(file))), export.cycles()
        for measurement in islice(cycles, match.handed_over):
            tally.add(measurement)
        if export.count == match.handed_over and match.number is not None:
            return tally
        number = self._place_of(tally) if match.number is None else match.number
        self._tallies[number : number + 1] = [tally]
        while True:
            batch: list[Measurement] = list(islice(cycles, _BATCH))
            for measurement in batch:
                tally.add(measurement)
            self._connection.deliver(self._sink, batch, (f"{self._key}:{number}", msgspec.json.encode(tally)))
            if tally.cycles == export.count:
                return tally

    def _beginning_like(self, export: Export) -> list[tuple[int, Tally]]:
        first = export.first
        return [(number, tally) for number, tally in enumerate(self._tallies) if first and tally.may_begin_with(first)]

    def _place_of(self, new: Tally) -> int:
        """A file that is overwritten with other cycles again and again keeps one tally."""
        same = (number for number, old in enumerate(self._tallies) if (old.name, old.file) == (new.name, new.file))
        return next(same, len(self._tallies))


def _leeway(tally: Tally, file: Path) -> Leeway:
    return "summary" if is_side_file(Path(tally.file)) != is_side_file(file) else "format"


def _goes_on(tally: Tally, export: Export) -> bool:
    """Whether the export begins with the tally's next cycle."""
    first = export.first
    if first is None or not tally.marks or first.cycle != tally.marks[-1].cycle + 1 or first.cycle <= 1:
        return False
    return math.isclose(first.capacity_ah, tally.marks[-1].capacity_ah, rel_tol=_NEXT_CAPACITY)
