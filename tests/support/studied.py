"""Cells for comparisons and reports, with estimates made to order."""

from msgspec.structs import replace

from bms_prog.results import Estimate, Rul
from bms_prog.studies.cells import StudiedCell

_NO_LIFE = Rul(None, None, None, "own_history", 0)
_BLANK = Estimate(
    rig="local",
    cell="",
    cell_type=None,
    cycle=0,
    timestamp=None,
    capacity_ah=0.9,
    flag="accepted",
    soh=0.9,
    nominal_ah=1.0,
    eol_ah=0.8,
    status="warming_up",
    rul=_NO_LIFE,
    eol_cycle=None,
    eol_date=None,
    knee_cycle=None,
    thresholds=(),
    models={},
)


def unforecast(cycle, group="A", name="c", **fields):
    estimate = replace(_BLANK, cell=name, cycle=round(cycle), group=group, **fields)
    return StudiedCell(name, estimate, cycles=[0, round(cycle)], capacity_ah=[1.0, 0.9])


def finished(life, group="A", name="c", **fields):
    cell = unforecast(life, group, name, status="end_of_life", eol_cycle=float(life), **fields)
    return replace(cell, capacity_ah=[1.0, 0.8])


def running(life, group="A", name="c", cycle=100, reach=1.4, **fields):
    """Its life is forecast to lie between life / reach and life * reach."""
    rul = Rul(life - cycle, life / reach - cycle, life * reach - cycle, "own_history", 0)
    return unforecast(cycle, group, name, status="ok", rul=rul, **fields)
