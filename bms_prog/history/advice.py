"""What events say about cycles that came out of turn, with the commands that put them right."""

import shlex

from bms_prog.store.cell_test import CellTest, numbered
from firmware_bridge.contract.records import Measurement


def conflict(measurement: Measurement, stored: Measurement | None) -> str:
    if stored is None:
        return f"Cycle {measurement.cycle} is stamped later than cycles that should follow it, so it is kept aside."
    return (
        f"Cycle {measurement.cycle} came again with {measurement.capacity_ah:.7g} Ah, but another measurement of it "
        f"is stored, with {stored.capacity_ah:.7g} Ah. The stored one stands and this one is kept aside."
    )


def restart(test: CellTest, measurement: Measurement) -> str:
    name = _arguments(test.cell, test)
    return (
        f"Cycle {measurement.cycle} conflicts with a record that ends at cycle {test.last_cycle}: the counter seems to "
        f"have restarted, so its cycles are kept aside. For a new cell, start a new test with "
        f"`bms-prog cell new-test {name}`; for the same cell, run `bms-prog cell continue {name}`."
    )


def slip(test: CellTest, measurement: Measurement) -> str:
    return (
        f"The count went on with cycle {measurement.cycle}, so the number of cycle {test.last_cycle} seems a mistake, "
        f"and the forecast leaves it out. If it was right, run "
        f"`bms-prog cell exclude {_arguments(test.cell, test)} {test.last_cycle} --undo`."
    )


def joined_retired(retired: CellTest, shown: str, measurement: Measurement) -> str:
    return (
        f"Cycle {measurement.cycle} goes on from a retired test and joins it, as will those that follow. "
        f"To put the cell back on the rack, run `bms-prog cell continue {_arguments(shown, retired)}`. "
        f"If it is a new cell, follow that with `bms-prog cell new-test {_arguments(retired.cell, retired)} "
        f"--from-cycle {measurement.cycle + retired.offsets[-1]}`."
    )


def after_retirement(retired: CellTest, measurement: Measurement) -> str:
    return (
        f"Cycle {measurement.cycle} begins a new test, since its capacity is well above that of the last, "
        f"which was retired at cycle {retired.last_cycle}. "
        f"To go back to that one, run `bms-prog cell retire {_arguments(retired.cell, retired)}` "
        f"and `bms-prog cell continue {_arguments(numbered(retired), retired)}`."
    )


def _arguments(cell: str, test: CellTest) -> str:
    return f"{shlex.quote(cell)} --rig {shlex.quote(test.rig)}"
