"""Notices channels that have stopped."""

from collections.abc import Mapping
from datetime import UTC, datetime

from bms_prog.history.roster import Roster
from bms_prog.store import standing
from bms_prog.store.cell_test import CellTest, Name


def mark_silent(roster: Roster, now: float, listening_s: float, last_current: Mapping[Name, float]) -> None:
    """A cell in which a current flows is cycling, however long its cycle takes."""
    if listening_s < standing.AFTER_BACKLOG_S:
        return
    for name, test in roster.live.items():
        if test.is_empty:
            continue
        patience_s = standing.patience_s(test)
        is_silent = now - max(test.last_seen, last_current.get(name, 0.0)) > patience_s
        if is_silent != test.stopped:
            test.stopped, test.stop_is_told = is_silent, False
            roster.touch(test)
        # Cycles may have passed us by while we were away, so nobody is called before one more was due.
        if is_silent and not test.stop_is_told and listening_s > patience_s / 2:
            test.stop_is_told = True
            roster.touch(test)
            if standing.activity(test, roster.estimates.get(test.id), is_silent) == "stopped":
                roster.report("stopped", _message(test), *name, test.last_cycle)


def _message(test: CellTest) -> str:
    since = datetime.fromtimestamp(standing.last_cycled(test), UTC)
    return (
        f"The channel has stopped: it has finished no cycle since {since:%Y-%m-%d %H:%M} UTC. "
        "If its test is over, retire it."
    )
