"""One test of one cell. A rig and cell name may see several in turn, of which at most one is live."""

import difflib
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from bms_prog.store.traits import Traits, layered, traits_of, with_conditions, with_defaults
from firmware_bridge.contract.limits import MAX_NAME_CHARS
from firmware_bridge.contract.records import InputError, Measurement

Name = tuple[str, str]
"""Rig and cell."""
State = Literal["live", "retired", "imported", "removed"]
Stale = Literal["", "flags", "forecasts"]
"""What the engine must work out again for a test. Past forecasts stay as they were given, unless it is those."""

_INTERVAL_WEIGHT = 0.2


class AsideRun(Struct):
    """Measurements kept aside since the record last grew. They may be a restarted counter's."""

    first_id: int
    last_cycle: int
    length: int = 1
    is_restart: bool = False
    is_resent: bool = False
    """All of them have the capacities that are stored."""


class CellTest(Struct, kw_only=True, omit_defaults=True):
    """Stored as JSON, so a field is never renamed and a new one has a default."""

    id: int
    rig: str
    cell: str
    number: int = 1
    state: State = "live"
    label: str = ""
    """Its name in the fleet, the same on every gateway that holds the same data."""
    teaches: bool = True
    traits: Traits = {}
    """Set by the user. They win over what measurements state."""
    sheet: Traits = {}
    """What the cell sheet says of it."""
    given: Traits = {}
    """What its import was told."""
    offsets: tuple[int, ...] = (0,)
    """What was added to the cycler's count in each run of its counter; the last applies now."""
    first_cycle: int = -1
    last_cycle: int = -1
    """Of those that count. So excluding a mistyped cycle number lets the true ones follow again."""
    highest_excluded: int = -1
    newest_timestamp: float | None = None
    last_seen: float = 0.0
    interval_s: float | None = None
    cycle_s: float | None = None
    rejected: int = 0
    kept_aside: int = 0
    last_rejected: float | None = None
    aside_run: AsideRun | None = None
    stale: Stale = ""
    was_over: bool = False
    """When it went stale. That sets its turn, which must be the same if the work has to begin again."""
    import_id: int | None = None
    """Of the import that began it."""
    removed_from: State | None = None
    ran_on: bool = False
    """Cycles joined it after it was retired."""
    arrival_s: float | None = None
    """The longest recent wait between its measurements, on our clock."""
    slow_s: float = 0.0
    """Its longest interval beside a slow cycle, such as a check-up, or between two batches of cycles."""
    false_stop_s: float = 0.0
    """The last silence that was told as a stop, although the cell cycled on."""
    stopped: bool = False
    stop_is_told: bool = False

    @property
    def name(self) -> Name:
        return self.rig, self.cell

    @property
    def is_empty(self) -> bool:
        return self.last_cycle < 0

    @property
    def restarted(self) -> bool:
        return self.aside_run is not None and self.aside_run.is_restart

    def cover(self, measurement: Measurement) -> None:
        """Widen the record's span to a measurement that joins it."""
        if self.is_empty:
            self.first_cycle = measurement.cycle
        if not self.label:
            origin = (
                self.rig,
                self.cell,
                self.number,
                measurement.cycle,
                measurement.capacity_ah,
                measurement.timestamp,
            )
            self.label = hashlib.sha256(ascii(origin).encode()).hexdigest()[:20]
        if measurement.cycle > self.last_cycle:
            self.last_cycle = measurement.cycle
        elif measurement.cycle < self.first_cycle:
            self.first_cycle = measurement.cycle
        if measurement.timestamp is not None:
            self.newest_timestamp = max(measurement.timestamp, self.newest_timestamp or 0.0)

    def survey(self, record: Iterable[tuple[Measurement, bool]]) -> None:
        """Find the record's span anew."""
        self.first_cycle = self.last_cycle = self.highest_excluded = -1
        self.newest_timestamp = None
        for measurement, excluded in record:
            if excluded:
                self.highest_excluded = measurement.cycle
            else:
                self.cover(measurement)

    def keep_pace(self, measurement: Measurement, now: float, is_slow: bool = False) -> None:
        """Timestamps tell the cell's pace better than arrivals, which come in a rush after an outage."""
        if not self.is_empty:
            interval_s = silent_s = now - self.last_seen
            self.arrival_s = max(silent_s, (1 - _INTERVAL_WEIGHT) * (self.arrival_s or 0.0))
            if measurement.timestamp is not None and self.newest_timestamp is not None:
                interval_s = measurement.timestamp - self.newest_timestamp
            if interval_s > 0:
                self.interval_s = _blend(self.interval_s, interval_s)
                self.cycle_s = _blend(self.cycle_s, interval_s / (measurement.cycle - self.last_cycle))
            if is_slow:
                self.slow_s = max(self.slow_s, interval_s)
            if self.stop_is_told and (measurement.timestamp is None or interval_s < silent_s / 2):
                # Once may be an outage. Twice is a cycler that sends in batches, as with a nightly export.
                self.slow_s, self.false_stop_s = max(self.slow_s, min(self.false_stop_s, silent_s)), silent_s
        self.hear(now)

    def hear(self, now: float) -> None:
        self.last_seen, self.stopped, self.stop_is_told = now, False, False

    def described(self, measurement: Measurement, is_first: bool) -> Measurement:
        """With all that we are told of its cell, in the order of precedence. Traits stick, so the first bears them."""
        if self.sheet or self.given:
            told = layered(self.sheet, self.given)
            measurement = (with_defaults if is_first else with_conditions)(measurement, told)
        return replace(measurement, **self.traits) if self.traits else measurement

    def usable(self, record: Iterable[tuple[Measurement, bool]], defaults: Traits) -> Iterator[Measurement]:
        """The measurements that count, described. `defaults` give way to all else."""
        describe = Describer(self, defaults)
        return (usable for measurement, excluded in record if (usable := describe(measurement, excluded)))


class Describer:
    """Takes a test's record in order. An excluded cycle gives None, and the traits that it states pass on."""

    def __init__(self, test: CellTest, defaults: Traits) -> None:
        self._test, self._defaults = test, defaults
        self._carried: Traits = {}
        self._is_first = True

    def __call__(self, measurement: Measurement, excluded: bool) -> Measurement | None:
        if excluded:
            self._carried |= traits_of(measurement)
            return None
        if self._carried:
            measurement, self._carried = with_defaults(measurement, self._carried), {}
        is_first, self._is_first = self._is_first, False
        measurement = self._test.described(measurement, is_first)
        return with_defaults(measurement, self._defaults) if is_first else measurement


def current(tests: Sequence[CellTest]) -> CellTest:
    """Of the tests under one name, the one that the bare name means."""
    return max(tests, key=lambda test: (test.state == "live", test.state != "removed", test.number))


def named(tests: Mapping[Name, Sequence[CellTest]]) -> Iterator[tuple[str, CellTest]]:
    """Every test, with a cell name that tells it from the others of its rig."""
    for namesakes in tests.values():
        yield from among(namesakes)


def among(namesakes: Sequence[CellTest]) -> Iterator[tuple[str, CellTest]]:
    bare = current(namesakes)
    return ((test.cell if test is bare else numbered(test), test) for test in namesakes)


def find(tests: Mapping[Name, Sequence[CellTest]], cell: str, rig: str | None) -> CellTest:
    """The test that a user means by a name from `named`."""
    if rig is not None and (rig, cell) in tests:
        return current(tests[rig, cell])
    candidates = [(name, test) for name, test in named(tests) if rig in (None, test.rig)]
    matches = [test for name, test in candidates if name == cell]
    if len(matches) > 1:
        raise InputError(f"several rigs have a cell {cell}: add --rig with one of {', '.join(t.rig for t in matches)}")
    if not matches:
        similar = difflib.get_close_matches(cell, {name for name, _ in candidates}, n=1)
        hint = f"did you mean {similar[0]}?" if similar else "`bms-prog status --all` lists them"
        raise InputError(f"no cell {cell} is stored{f' for rig {rig}' if rig else ''}: {hint}")
    return matches[0]


def matching(tests: Mapping[Name, Sequence[CellTest]], cell: str, rig: str | None, removed: bool) -> list[CellTest]:
    """The test of this name, or else those that it matches as a pattern. That spares a channel's earlier tests."""
    candidates = [(name, test) for name, test in named(tests) if rig in (None, test.rig)]
    if any(name == cell for name, _ in candidates):
        return [find(tests, cell, rig)]
    pattern = cell.replace("[", "[[]")
    matches = [
        test
        for name, test in candidates
        if fnmatchcase(test.cell, pattern) and (test.state == "removed") == removed and (removed or name == test.cell)
    ]
    return matches or [find(tests, cell, rig)]


def natural_order(name: str) -> list[tuple[int, str]]:
    """Sorts A2 before A10."""
    return [(len(part), part) if part.isdecimal() else (0, part) for part in re.split(r"(\d+)", name)]


def _blend(usual: float | None, latest: float) -> float:
    return latest if usual is None else usual + _INTERVAL_WEIGHT * (latest - usual)


def numbered(test: CellTest) -> str:
    suffix = f" (test {test.number})"
    return test.cell[: MAX_NAME_CHARS - len(suffix)] + suffix
