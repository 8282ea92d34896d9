"""How a test stands apart from its forecast: whether its channel runs, and what its user should be told."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal

from msgspec.structs import replace

from bms_prog.results import Estimate
from bms_prog.store.cell_test import CellTest
from bms_prog.store.traits import layered
from firmware_bridge.contract.text import some_names

Activity = Literal["busy", "stopped", "free"]

_MISSED_INTERVALS = 3
_SLOW_CYCLE_MARGIN = 1.5
_SHORTEST_S = 120.0
_WITHOUT_INTERVAL_S = 86_400.0
_TIME_ZONES_S = 14 * 3600.0
"""A cycler's local time may be read as UTC."""
AFTER_BACKLOG_S = 10.0
"""Old cycles that came in a rush are the end of their test, unless more follow within this time."""


def patience_s(test: CellTest) -> float:
    """For how long a test may be silent before it counts as stopped."""
    if _is_behind_the_clock(test) and test.arrival_s is not None:
        # A cycler whose clock is merely wrong still sends at its pace, and `arrival_s` shows it.
        return min(_usual_patience_s(test), max(_MISSED_INTERVALS * test.arrival_s, AFTER_BACKLOG_S))
    return _usual_patience_s(test)


def is_stopped(test: CellTest, now: float) -> bool:
    """The gateway marks a test that falls silent. Old cycles show it also where none has been running since."""
    is_old = _is_behind_the_clock(test) and now - test.last_seen > patience_s(test)
    return test.state == "live" and (test.stopped or is_old)


def last_cycled(test: CellTest) -> float:
    return (_is_behind_the_clock(test) and test.newest_timestamp) or test.last_seen


def activity(test: CellTest, estimate: Estimate | None, is_silent: bool) -> Activity:
    """A test that has its answer is expected to stop. One whose counter restarted has a cell cycling again."""
    if test.state != "live":
        return "free"
    if estimate and not test.restarted:
        has_verdict = estimate.spec is not None and estimate.spec.verdict is not None
        if estimate.status == "end_of_life" or (is_silent and has_verdict):
            return "free"
    return "stopped" if is_silent else "busy"


def as_shown(estimate: Estimate, name: str, is_silent: bool) -> Estimate:
    """Under the name that opens its test. A cell that no longer cycles has no date for its end of life."""
    if is_silent and estimate.status != "end_of_life":
        estimate = replace(estimate, eol_date=None)
    return estimate if name == estimate.cell else replace(estimate, cell=name)


def fleet_spellings(types: Iterable[str]) -> dict[str, str]:
    """From the types of finished cells: the commonest spelling of each, by its bare letters and digits."""
    return {_bare(cell_type): cell_type for cell_type, _ in reversed(Counter(types).most_common())}


def misspelling_hint(cell_type: str | None, spellings: dict[str, str]) -> str | None:
    if cell_type is None or (usual := spellings.get(_bare(cell_type), cell_type)) == cell_type:
        return None
    return f"The type {cell_type} is not the type {usual}, whose finished cells it could learn from."


def hints(test: CellTest, estimate: Estimate, spellings: dict[str, str]) -> tuple[str, ...]:
    found = [misspelling_hint(estimate.cell_type, spellings)]
    if estimate.cell_type is None:
        known = f" Types with finished cells: {some_names(sorted(spellings.values()))}." if spellings else ""
        found.append(f"With no type, a cell neither learns from others nor teaches them.{known}")
    in_force = {
        "cell_type": estimate.cell_type,
        "nominal_ah": estimate.nominal_ah,
        "group": estimate.group,
        "spec_cycles": estimate.spec and estimate.spec.cycles,
    }
    for name, value in in_force.items():
        listed = test.sheet.get(name)
        if listed is not None and value not in (None, listed) and name not in layered(test.given, test.traits):
            found.append(f"The measurements state {name} = {value}, which wins over the cell sheet's {listed}.")
    return tuple(filter(None, found))


def _usual_patience_s(test: CellTest) -> float:
    if test.interval_s is None:
        return _WITHOUT_INTERVAL_S
    usual_s = test.interval_s if test.newest_timestamp is not None else max(test.interval_s, test.arrival_s or 0.0)
    return max(_MISSED_INTERVALS * usual_s, _SLOW_CYCLE_MARGIN * test.slow_s, _SHORTEST_S)


def _is_behind_the_clock(test: CellTest) -> bool:
    """Whether its newest cycle was long overdue already when it reached us."""
    if test.newest_timestamp is None or test.interval_s is None or test.aside_run:
        return False
    return test.last_seen - test.newest_timestamp > _usual_patience_s(test) + _TIME_ZONES_S


def _bare(cell_type: str) -> str:
    return "".join(filter(str.isalnum, cell_type.casefold()))
