"""Where an arriving measurement belongs. In doubt it is kept aside, which loses nothing and corrupts nothing."""

import math
from enum import Enum, auto
from typing import Literal

from bms_prog.store.cell_test import CellTest
from bms_prog.store.tables import Store
from firmware_bridge.contract.records import Measurement

_RESTART_RUN = 3
"""So many contradictions in a row are a restarted counter, even if its first cycles were missed."""
_LONG_BEFORE_CYCLES = 20
_NEAR_CAPACITY = 0.02
_FAR_CYCLES = 20
_FAR_CYCLES_UNTIMED = 100
_RECENT_CYCLES = 10
_MOST_RECOVERY = 0.05
"""A rest gives back a few percent. A channel with more than this over its recent best has a new cell."""


OnRestart = Literal["hold", "new-test", "continue"]


class Arrival(Enum):
    NEXT = auto()
    LATE = auto()
    REPEAT = auto()
    RESENT = auto()
    """A stored capacity under another timestamp: sent again, unless other capacities follow it."""
    AFTER_SLIP = auto()
    """Carries on from before the record's last cycle, whose number was therefore a mistake."""
    CONFLICT = auto()
    """Another value for a discharge that the timestamp shows to be the stored one."""
    STRAY = auto()
    """Contradicts the record, and may turn out to be the first sign of a restart."""
    RESTART = auto()


def judge(store: Store, test: CellTest, measurement: Measurement) -> Arrival:
    """`measurement` has the cycle number that it came with."""
    cycle = measurement.cycle + test.offsets[-1]
    is_plain = test.aside_run is None and len(test.offsets) == 1
    if is_plain and cycle > test.last_cycle and cycle > test.highest_excluded:
        return Arrival.NEXT
    if is_known(store, test, measurement):
        return Arrival.REPEAT
    stored = store.measurement(test, cycle)
    if stored is None and cycle > test.last_cycle:
        return Arrival.RESTART if _follows_restart(test, cycle) else Arrival.NEXT
    if stored is None:
        if _ends_in_slip(store, test, cycle, measurement):
            return Arrival.AFTER_SLIP
        if _is_late(store, test, cycle, measurement):
            return Arrival.LATE
    elif stored.timestamp is not None and stored.timestamp == measurement.timestamp:
        return Arrival.CONFLICT
    elif not test.restarted and _same_capacity(stored, measurement):
        # Some devices stamp the time of sending.
        return Arrival.REPEAT if cycle == test.last_cycle else Arrival.RESENT
    return Arrival.RESTART if _shows_restart(test, measurement.cycle) else Arrival.STRAY


def is_known(store: Store, test: CellTest, measurement: Measurement) -> bool:
    """Whether the test holds this very measurement, from any run of its counter or kept aside."""
    for offset in reversed(test.offsets):
        stored = store.measurement(test, measurement.cycle + offset)
        if stored and same(stored, measurement):
            return True
    return test.kept_aside > 0 and any(same(kept, measurement) for kept in store.aside_at(test, measurement.cycle))


def belongs_to_ended(store: Store, ended: CellTest, live: CellTest | None, measurement: Measurement) -> bool:
    """Whether this is an ended test's measurement, sent again.

    Two cells may well measure the same at the same cycle. So without timestamps, one that the live test expects is new.
    """
    expected = max(1, live.last_cycle - live.offsets[-1] + 1) if live else 1
    if measurement.timestamp is None and measurement.cycle <= expected:
        return False
    return is_known(store, ended, measurement)


def goes_on_from(store: Store, retired: CellTest, live: CellTest | None, measurement: Measurement) -> bool:
    """Whether this is a further cycle of a retired cell, and not a new cell's under a counter that runs on."""
    if retired.is_empty or measurement.cycle + retired.offsets[-1] <= max(retired.last_cycle, retired.highest_excluded):
        return False
    if live:
        first = store.measurement(live, live.first_cycle)
        if not (first and first.timestamp and measurement.timestamp and measurement.timestamp < first.timestamp):
            return False
        if (
            measurement.cycle + retired.offsets[-1] > retired.last_cycle + _FAR_CYCLES
            or measurement.cycle < first.cycle
        ):
            return False
    latest = store.measurements_before(retired, retired.last_cycle + 1, _RECENT_CYCLES)
    return measurement.capacity_ah <= (1 + _MOST_RECOVERY) * max(cycle.capacity_ah for cycle in latest)


def is_copy(store: Store, live: CellTest, retired: CellTest) -> bool:
    """Whether a retired cell's whole export was read again. Without timestamps, only all its cycles can show it."""
    if (live.first_cycle, live.last_cycle) != (retired.first_cycle, retired.last_cycle):
        return False
    ours, theirs = ([cycle for cycle, _ in store.record(test, with_curves=False)] for test in (live, retired))
    return len(ours) == len(theirs) >= _RECENT_CYCLES and all(map(same, ours, theirs))


def mistaken_for_late(store: Store, test: CellTest, restart: Measurement) -> Measurement | None:
    """The cycle that came just before a restart showed, if it is that counter's first and only seemed late."""
    if test.aside_run or test.offsets[-1] or restart.cycle != test.first_cycle + 1:
        return None
    first = store.measurement(test, test.first_cycle)
    return first if first and first.timestamp is None and store.came_last(test, first.cycle) else None


def same(stored: Measurement, measurement: Measurement) -> bool:
    if stored.timestamp is None or measurement.timestamp is None:
        return _same_capacity(stored, measurement)
    # One export may round the time to whole seconds where another does not.
    return _same_capacity(stored, measurement) and abs(stored.timestamp - measurement.timestamp) < 1


def _same_capacity(stored: Measurement, measurement: Measurement) -> bool:
    return math.isclose(stored.capacity_ah, measurement.capacity_ah, rel_tol=1e-6)


def _follows_restart(test: CellTest, cycle: int) -> bool:
    """A restarted counter will pass the old record's end. Only a cycle far nearer to that end is the old test's."""
    if test.aside_run is None or not test.aside_run.is_restart:
        return False
    return cycle - (test.aside_run.last_cycle + test.offsets[-1]) <= 3 * (cycle - test.last_cycle)


def _ends_in_slip(store: Store, test: CellTest, cycle: int, measurement: Measurement) -> bool:
    """The last cycle stands alone and far ahead, yet lost no capacity on the way. Without timestamps, ask for more."""
    latest = store.measurements_before(test, test.last_cycle + 1, 2)
    if test.restarted or len(latest) < 2:
        return False
    last, before = latest
    jump = last.cycle - before.cycle
    if measurement.timestamp is None or last.timestamp is None:
        is_far = jump >= max(_FAR_CYCLES_UNTIMED, 2 * before.cycle)
    else:
        is_far = jump >= _FAR_CYCLES and measurement.timestamp > last.timestamp
    is_as_full = math.isclose(last.capacity_ah, before.capacity_ah, rel_tol=_NEAR_CAPACITY)
    return is_far and is_as_full and 0 < cycle - before.cycle <= jump / 5


def _is_late(store: Store, test: CellTest, cycle: int, measurement: Measurement) -> bool:
    if measurement.timestamp is None or test.newest_timestamp is None:
        return not test.restarted and not _goes_on_from_the_end(store, test, measurement)
    if measurement.timestamp <= test.newest_timestamp:
        return True
    # Stamped after the newest cycle, it can only be late if the stamp is the time of sending: ask for a snug fit.
    fits = cycle > test.first_cycle and any(store.measurement(test, cycle + step) for step in (-1, 1))
    return fits and test.aside_run is None


def _goes_on_from_the_end(store: Store, test: CellTest, measurement: Measurement) -> bool:
    """A first cycle, long before a record that began in mid-test, yet with the capacity that the record ends on."""
    if measurement.cycle > 1 or test.first_cycle < _LONG_BEFORE_CYCLES:
        return False
    first, last = store.measurement(test, test.first_cycle), store.measurement(test, test.last_cycle)
    if first is None or last is None:
        return False
    distance_ah = abs(measurement.capacity_ah - last.capacity_ah)
    return distance_ah < min(abs(measurement.capacity_ah - first.capacity_ah), _NEAR_CAPACITY * last.capacity_ah)


def _shows_restart(test: CellTest, sent_cycle: int) -> bool:
    run = test.aside_run
    if run and (run.is_restart or (sent_cycle > run.last_cycle and run.length + 1 >= _RESTART_RUN)):
        return True
    return sent_cycle <= max(1, test.first_cycle) and sent_cycle + test.offsets[-1] < test.last_cycle
