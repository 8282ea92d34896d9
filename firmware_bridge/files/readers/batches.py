"""A table of samples, parsed in batches.

Most of a large export is steady current or rest, where the rows between two others add nothing and are not parsed.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, repeat
from operator import itemgetter
from typing import Any, NamedTuple

from firmware_bridge.contract.records import InputError
from firmware_bridge.files.readers.kinds import IDENTITY
from firmware_bridge.files.readers.reader import TRAITS
from firmware_bridge.files.readers.sample_columns import SampleColumns
from firmware_bridge.files.tables.table import Progress, Row

Parsed = tuple[int, list[str], Any, int]
"""Line, fields, their `Values`, and how many rows they stand for. The values are None in a batch with a bad row."""

_BATCH_ROWS = 32
"""Larger batches of wide rows fall out of the processor's cache, and are slower."""
_PROBED = (0, 1, _BATCH_ROWS // 2, _BATCH_ROWS - 1)
"""All but the middle one are kept. The second tells whether the interval before the first was a gap."""
_probed = itemgetter(*_PROBED)
_LABELS = (*IDENTITY, *TRAITS, "cycle", "step", "mode")
_RECENT_BATCHES = 32
_CURRENT_SPREAD = 0.02
_SCATTER = 0.25
"""A current may spread this widely if it has no trend, as the taper of a charge has."""
_NOISE = 0.008
"""Of the last steady load: the width of the band around zero that counts as rest anyway."""
_VOLTAGE_SPREAD = 0.03
"""A larger step would look like a change of cell."""
_VOLTAGE_BEND = 3e-4
"""This bounds what leaving rows out can do to the energy and the curve: about a millivolt."""
_UNEVEN_PACE = 0.1
"""A gap is at least eight intervals, which would put the batch out by more."""
_SAME_CURRENT, _SAME_STEP = 1e-3, 0.5


class _Stretch(NamedTuple):
    """A steady batch."""

    labels: list[str]
    mean_a: float
    courses: tuple[Sequence[Any], ...]
    """The probed times, counters and voltages."""

    def goes_on_from(self, before: "_Stretch") -> bool:
        """Whether the interval between the two is like any other in them."""
        if self.labels != before.labels or abs(self.mean_a - before.mean_a) > _SAME_CURRENT * abs(self.mean_a):
            return False
        for (first, _, _, last), (*_, end) in zip(self.courses, before.courses, strict=True):
            if None in (first, last, end):
                if not first == last == end:
                    return False
            elif abs(first - end - (step := (last - first) / _PROBED[-1])) > _SAME_STEP * abs(step):
                return False
        return True


class Batches:
    def __init__(self, columns: SampleColumns) -> None:
        self._columns = columns
        found = columns.layout.columns
        self._labels = [itemgetter(found[role].index) for role in _LABELS if role in found]
        self._recent: deque[list[Row]] = deque(maxlen=_RECENT_BATCHES)
        self._load_a = 0.0
        self._stretch: _Stretch | None = None
        """The batch before."""

    def parsed(self, progress: Progress | None) -> Iterator[Parsed]:
        columns = self._columns
        rows, width = columns.layout.rows(progress), len(columns.layout.table.header)
        while batch := list(islice(rows, _BATCH_ROWS)):
            self._recent.append(batch)
            lines, unfitted = zip(*batch, strict=True)
            parsed: Iterable[Parsed]
            try:
                fitted = [fields if len(fields) == width else columns.fit(fields) for fields in unfitted]
                parsed = self.thinned(lines, fitted) or zip(
                    lines, fitted, zip(*columns.values(fitted), strict=True), repeat(1)
                )
            except InputError:
                self._stretch = None
                parsed = zip(lines, unfitted, repeat(None), repeat(1))
            yield from parsed

    def rows_before(self, line: int) -> list[list[str]]:
        """The last thousand or so."""
        return [fields for batch in self._recent for at, fields in batch if at < line]

    def thinned(self, lines: Sequence[int], rows: list[list[str]]) -> list[Parsed] | None:
        """Three rows for all, if they are one step at one current, without a gap or a reset. One, if that goes on."""
        before, self._stretch = self._stretch, None
        if len(rows) < _BATCH_ROWS:
            return None
        columns, probed = self._columns, _probed(rows)
        try:
            if not self._is_within(_SCATTER, columns.column("current", probed)):
                return None
            currents = columns.column("current", rows)
            if not (self._is_level(currents) and all(_is_constant(list(map(label, rows))) for label in self._labels)):
                return None
            values = columns.values(probed)
            _, voltages, times, counters, charge_counters, *_ = values
            if not columns.has_time and columns.read_date is not None:
                times = list(map(columns.read_date, probed))
            if not (_is_even(times) and _runs_on(counters) and _runs_on(charge_counters)):
                return None
            if voltages[0] is not None and not _is_straight(columns.column("voltage", rows)):
                return None
            # The mean current at both ends of the stretch keeps its integral.
            mean_a = (sum(currents[1:]) - (currents[1] + currents[-1]) / 2) / (_BATCH_ROWS - 2)
        except TypeError:  # A value is missing.
            return None
        if abs(mean_a) > _NOISE * self._load_a:
            self._load_a = abs(mean_a)
        if not _is_constant(list(currents)):
            values[0] = [currents[0], mean_a, mean_a, mean_a]
        first, second, _, last = zip(_probed(lines), probed, zip(*values, strict=True), strict=True)
        labels = [label(rows[0]) for label in self._labels]
        self._stretch = _Stretch(labels, mean_a, (times, counters, charge_counters, voltages))
        if before is not None and self._stretch.goes_on_from(before):
            return [(*last, _BATCH_ROWS)]
        return [(*first, 1), (*second, 1), (*last, _BATCH_ROWS - 2)]

    def _is_level(self, currents: Sequence[float]) -> bool:
        if self._is_within(_CURRENT_SPREAD, currents):
            return True
        half = len(currents) // 2
        drift_a = abs(sum(currents[half:]) - sum(currents[:half])) / half
        # An even trend parts the halves by half of the spread.
        return self._is_within(_SCATTER, currents) and drift_a < (max(currents) - min(currents)) / 4

    def _is_within(self, share: float, currents: Sequence[float]) -> bool:
        return max(currents) - min(currents) <= max(share * abs(currents[0]), _NOISE * self._load_a)


def _is_constant(column: list[Any]) -> bool:
    return column.count(column[0]) == len(column)


def _is_even(probed: Sequence[Any]) -> bool:
    first, second, middle, last = probed
    pace = (last - first) / _PROBED[-1]
    is_halved = abs(middle - first - _PROBED[2] * pace) < _UNEVEN_PACE * _PROBED[2] * pace
    return bool(is_halved and 0 < second - first < 2 * pace)


def _runs_on(probed: Sequence[Any]) -> bool:
    first, _, middle, last = probed
    return bool(first == middle == last or abs(2 * middle - first - last) < abs(last - first) / 4)


def _is_straight(voltages: Sequence[float]) -> bool:
    ends = (voltages[1] + voltages[-1]) / 2
    bend = abs(sum(voltages[1:]) / (len(voltages) - 1) - ends)
    return max(voltages) - min(voltages) <= _VOLTAGE_SPREAD * abs(ends) and bend <= _VOLTAGE_BEND * abs(ends)
