"""Imports into a `Lab`, as the command and the page make them."""

import contextlib

from bms_prog.history.editor import editing
from bms_prog.history.importer import carry_out, plan_import
from bms_prog.history.staging import Staging


def load(lab, measurements, traits=None, running=False, sheet=None):
    """Gives what became of each cell."""
    with contextlib.closing(Staging()) as staging, editing(lab.state) as ask:
        staging.add(measurements)
        plans = plan_import(lab.state, staging, sheet, traits or {}, running)
        try:
            carry_out(plans, staging, ask, "past.csv", running)
        finally:
            lab.restart()
    return ", ".join(plan.outcome for plan in plans)
