"""One test of one cell. A rig and cell name may see several in turn, of which at most one is live."""

import difflib
import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge.contract.limits import MAX_NAME_CHARS
from firmware_bridge.contract.records import InputError, Measurement

Name = tuple[str, str]
"""Rig and cell."""
State = Literal["live", "retired", "imported"]
Traits = dict[str, Any]
"""Values by the names of the measurement's fields that stick to a cell."""

TRAIT_NAMES = ("cell_type", "nominal_ah", "eol_ah", "eol_fraction")
_THRESHOLDS = {"eol_ah": None, "eol_fraction": None}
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

    def keep_pace(self, measurement: Measurement, now: float) -> None:
        """Timestamps tell the cell's pace better than arrivals, which come in a rush after an outage."""
        if not self.is_empty:
            interval_s = now - self.last_seen
            if measurement.timestamp is not None and self.newest_timestamp is not None:
                interval_s = measurement.timestamp - self.newest_timestamp
            if interval_s > 0:
                self.interval_s = _blend(self.interval_s, interval_s)
                self.cycle_s = _blend(self.cycle_s, interval_s / (measurement.cycle - self.last_cycle))
        self.last_seen = now

    def corrected(self, measurement: Measurement) -> Measurement:
        return replace(measurement, **self.traits) if self.traits else measurement

    def usable(
        self, record: Iterable[tuple[Measurement, bool]], defaults: Traits | None = None
    ) -> Iterator[Measurement]:
        """The measurements that count, corrected. The first states `defaults`, and an excluded one's traits pass on."""
        carried = dict(defaults or {})
        for measurement, excluded in record:
            if excluded:
                carried |= traits_of(measurement)
                continue
            if carried:
                measurement, carried = with_defaults(measurement, carried), {}
            yield self.corrected(measurement)


def traits_of(source: object) -> Traits:
    """The traits that `source` states. One kind of threshold cancels the other."""
    stated = {name: value for name in TRAIT_NAMES if (value := getattr(source, name)) is not None}
    return _THRESHOLDS | stated if stated.keys() & _THRESHOLDS.keys() else stated


def with_defaults(measurement: Measurement, defaults: Traits) -> Measurement:
    return replace(measurement, **defaults | traits_of(measurement))


def current(tests: Sequence[CellTest]) -> CellTest:
    """Of the tests under one name, the one that the bare name means."""
    return next((test for test in tests if test.state == "live"), tests[-1])


def named(tests: Mapping[Name, Sequence[CellTest]]) -> Iterator[tuple[str, CellTest]]:
    """Every test, with a cell name that tells it from the others of its rig."""
    for namesakes in tests.values():
        bare = current(namesakes)
        for test in namesakes:
            yield test.cell if test is bare else numbered(test), test


def find(tests: Mapping[Name, Sequence[CellTest]], cell: str, rig: str | None) -> CellTest:
    """The test that a user means by a name from `named`."""
    candidates = [(name, test) for name, test in named(tests) if rig in (None, test.rig)]
    matches = [test for name, test in candidates if name == cell]
    if len(matches) > 1:
        raise InputError(f"several rigs have a cell {cell}: add --rig with one of {', '.join(t.rig for t in matches)}")
    if not matches:
        similar = difflib.get_close_matches(cell, {name for name, _ in candidates}, n=1)
        hint = f"did you mean {similar[0]}?" if similar else "`bms-prog status --all` lists them"
        raise InputError(f"no cell {cell} is stored{f' for rig {rig}' if rig else ''}: {hint}")
    return matches[0]


def _blend(usual: float | None, latest: float) -> float:
    return latest if usual is None else usual + _INTERVAL_WEIGHT * (latest - usual)


def numbered(test: CellTest) -> str:
    suffix = f" (test {test.number})"
    return test.cell[: MAX_NAME_CHARS - len(suffix)] + suffix
