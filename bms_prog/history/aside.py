"""Measurements that contradict their test's record wait aside, until someone says what they are."""

from bms_prog.history.arrivals import Arrival
from bms_prog.history.roster import Roster
from bms_prog.store.cell_test import AsideRun, CellTest
from firmware_bridge.contract.records import Measurement


def put(roster: Roster, test: CellTest, measurement: Measurement, arrival: Arrival) -> None:
    run = test.aside_run
    test.kept_aside += 1
    if arrival is Arrival.CONFLICT:
        roster.store.put_aside(test, measurement, adoptable=False)
        return
    if run and (run.is_restart or measurement.cycle > run.last_cycle):
        roster.store.put_aside(test, measurement, adoptable=True)
        run.last_cycle, run.length = measurement.cycle, run.length + 1
    else:
        end_run(roster, test)
        first_id = roster.store.put_aside(test, measurement, adoptable=True)
        run = test.aside_run = AsideRun(first_id, measurement.cycle, is_resent=True)
    run.is_restart = arrival is Arrival.RESTART
    run.is_resent &= arrival is Arrival.RESENT


def end_run(roster: Roster, test: CellTest) -> None:
    """The record goes on. What was only sent again need not be kept."""
    if test.aside_run and test.aside_run.is_resent:
        take_run(roster, test)
    test.aside_run = None


def take_run(roster: Roster, test: CellTest) -> list[Measurement]:
    taken = roster.store.take_aside(test, test.aside_run.first_id) if test.aside_run else []
    test.kept_aside -= len(taken)
    test.aside_run = None
    roster.touch(test)
    return taken
