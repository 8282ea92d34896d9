"""Cells under stress: which stress each ran at, and whether their fade follows a straight line in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from bms_prog.kernels import Floats
from bms_prog.studies.history import History
from bms_prog.studies.numerics import levels_of
from bms_prog.studies.significance import LEVEL, Interval, f_p_value, least_squares
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import some_names

USUAL_STRESSES = ("c_rate", "temperature_c")

_ONE_CONDITION = 0.05
_SLIGHT_BEND = 0.02


@dataclass(frozen=True, eq=False)
class Stressed:
    column: str
    histories: list[History]
    stress: Floats
    """Each cell's level."""
    warnings: list[str]


class StressLaw(Struct, frozen=True):
    """The regression of each cell's own fade rate b on its stress, so that cells are the replicates."""

    supported: bool
    slope: Interval
    explained_share: float
    lack_of_fit_p: float
    objections: list[str]


def stressed_cells(histories: Sequence[History], column: str | None) -> Stressed:
    """With no column, take the first of the usual ones in which the cells differ."""
    varied = [name for name in USUAL_STRESSES if _varies(histories, name)]
    if column is None and not varied:
        raise InputError(
            "cells at two or more stresses are needed, but they differ in neither c_rate nor temperature_c; "
            "name the column that holds the stress with --stress"
        )
    column = column or varied[0]
    known = [history for history in histories if history.condition(column) is not None]
    if not known:
        raise InputError(f"no cell has a number in the column {column!r}; name the stress column with --stress")
    if not _varies(known, column):
        raise InputError(f"every cell ran at {column} {known[0].condition(column):g}; two or more stresses are needed")
    warnings = [f"the cells also differ in {name}, which the model ignores" for name in varied if name != column]
    if unknown := [history.cell for history in histories if history not in known]:
        warnings.append(f"left out, with no {column}: {some_names(unknown)}")
    return Stressed(column, known, levels_of(np.array([history.condition(column) for history in known])), warnings)


def check_stress_law(stress: Floats, rates: Floats) -> StressLaw:
    line = least_squares(np.column_stack([np.ones(len(stress)), stress]), rates)
    slope = line.predict(np.array([0.0, 1.0]))
    levels = np.unique(stress)
    within = sum(float(np.var(rates[stress == level]) * np.sum(stress == level)) for level in levels)
    spare_levels, spare_cells = len(levels) - 2, len(rates) - len(levels)
    lack_of_fit_p = np.nan
    if spare_levels and spare_cells and within > 0:
        ratio = (line.residual_squares - within) / spare_levels / (within / spare_cells)
        lack_of_fit_p = f_p_value(ratio, spare_levels, spare_cells)
    total = float(np.var(rates) * len(rates))
    explained = 1 - line.residual_squares / total if total > 0 else 0.0
    objections = []
    if not line.freedom:
        objections.append("two cells cannot show that stress, and not chance, sets the fade")
    elif slope.high < 0:
        objections.append("the cells fade more slowly at higher stress")
    elif not slope.low > 0:
        objections.append("fade does not rise with stress by more than cells differ among themselves")
    elif explained < 0.5:
        objections.append(f"stress explains only {explained:.0%} of the differences in fade between cells")
    if lack_of_fit_p < LEVEL / 5 and line.residual_squares - within > _SLIGHT_BEND * total:
        objections.append("fade is not a straight line in the stress")
    return StressLaw(not objections, slope, explained, lack_of_fit_p, objections)


def _varies(histories: Sequence[History], column: str) -> bool:
    values = np.array([value for history in histories if (value := history.condition(column)) is not None])
    if not len(values):
        return False
    # A set point from the user's own column is exact, but rate and temperature may be measured.
    return bool(np.ptp(values) > (_ONE_CONDITION * np.abs(values).max() if column in USUAL_STRESSES else 0))
