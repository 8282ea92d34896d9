"""What can be done to a test as a whole: ending it, going on with it, splitting it, removing it."""

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING

from bms_prog.history import aside
from bms_prog.history.rework import rebuild
from bms_prog.store.cell_test import CellTest
from firmware_bridge.contract.records import Measurement

if TYPE_CHECKING:
    from bms_prog.history.intake import Intake


def retire(intake: "Intake", test: CellTest) -> None:
    if test.state == "live":
        intake.builders.drop(test.name)
    _end(intake, test)


def reopen(intake: "Intake", test: CellTest) -> None:
    roster = intake.roster
    roster.check_room(test.name)
    roster.set_state(test, "live")
    test.ran_on = False
    rebuild(roster, test)


def remove(intake: "Intake", test: CellTest) -> None:
    if test.state != "removed":
        test.removed_from = test.state
        intake.roster.set_state(test, "removed")
        intake.roster.mark_stale(test)


def remove_copy(intake: "Intake", test: CellTest) -> None:
    test.removed_from = "retired"
    intake.roster.set_state(test, "removed")
    rebuild(intake.roster, test)
    message = f"Test {test.number} was a retired test's cycles sent again, so it is removed."
    intake.roster.report("correction", message, *test.name)


def restore(intake: "Intake", test: CellTest) -> None:
    """To what it was, unless another test has taken its place on the rack."""
    roster, state = intake.roster, test.removed_from
    if state is None:
        return
    if state == "live" and test.name in roster.live:
        state = "imported"
    elif state == "live":
        roster.check_room(test.name)
    test.removed_from = None
    roster.set_state(test, state)
    roster.mark_stale(test)


def set_excluded(intake: "Intake", test: CellTest, cycles: Iterable[int], excluded: bool) -> None:
    store = intake.roster.store
    for cycle in cycles:
        store.set_excluded(test, cycle, excluded)
    test.survey(store.record(test, with_curves=False))
    rebuild(intake.roster, test)


def start_new_test(intake: "Intake", test: CellTest) -> int:
    """End a test and open the next with what its restarted counter sent. Gives how many cycles that was."""
    adopted = aside.take_run(intake.roster, test) if test.restarted else []
    if not adopted:
        intake.builders.drop(test.name)
    _end(intake, test)
    intake.roster.open_test(test.name)
    for measurement in adopted:
        intake.adopt(measurement)
    return len(adopted)


def split(intake: "Intake", test: CellTest, cycle: int) -> None:
    """End a test just before a stored cycle, which was a new cell's first."""
    roster = intake.roster
    roster.set_state(test, "retired")
    new = roster.open_test(test.name)
    new.offsets, new.last_seen, new.interval_s = test.offsets[-1:], test.last_seen, test.interval_s
    roster.store.split(test, cycle, new)
    test.aside_run = None
    for part in (test, new):
        part.survey(roster.store.record(part, with_curves=False))
        rebuild(roster, part, forecasts=part is new)


def continue_test(intake: "Intake", test: CellTest) -> int:
    """Number what was kept aside, and all that follows, on from the record's end. Gives how many were adopted."""
    store = intake.roster.store
    adopted = aside.take_run(intake.roster, test)
    for measurement in adopted:
        if _is_stored(intake, test, measurement) or not _is_beyond_record(test, measurement):
            free = next(n for n in itertools.count(test.last_cycle + 1) if not store.measurement(test, n))
            test.offsets += (free - measurement.cycle,)
        intake.adopt(measurement)
    return len(adopted)


def dismiss_restart(intake: "Intake", test: CellTest) -> int:
    """It was no restart: what repeats a stored cycle stays aside, and the rest joins the record."""
    adopted = 0
    for measurement in aside.take_run(intake.roster, test):
        if _is_stored(intake, test, measurement):
            intake.roster.store.put_aside(test, measurement, adoptable=False)
            test.kept_aside += 1
            continue
        adopted += 1
        if _is_beyond_record(test, measurement):
            intake.adopt(measurement)
        else:
            intake.insert_late(test, measurement)
    return adopted


def _end(intake: "Intake", test: CellTest) -> None:
    test.aside_run = None
    intake.roster.set_state(test, "retired")
    rebuild(intake.roster, test)


def _is_beyond_record(test: CellTest, measurement: Measurement) -> bool:
    return measurement.cycle + test.offsets[-1] > test.last_cycle


def _is_stored(intake: "Intake", test: CellTest, measurement: Measurement) -> bool:
    return intake.roster.store.measurement(test, measurement.cycle + test.offsets[-1]) is not None
