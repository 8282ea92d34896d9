"""What a history shows with no model: its falling path and the life that it reached, on either clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bms_prog.kernels import Floats, kernel
from bms_prog.studies.history import History
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import some_names

Clock = Literal["cycles", "hours"]

HOURS_COLUMN = "elapsed_h"

_SIMILAR_SIZE = 1.15
_COLLAPSE_RATIO = 2.0
_FEWEST_KEPT = 6


@dataclass(frozen=True, eq=False)
class FallingPath:
    """The closest strictly falling path: readings that rise are pooled with their neighbours at their mean time."""

    times: Floats
    capacity_ah: Floats

    def crossing(self, level_ah: float) -> float | None:
        """When it fell to a level; None if it has not, or started below it."""
        if not self.capacity_ah[-1] <= level_ah < self.capacity_ah[0]:
            return None
        return float(np.interp(-level_ah, -self.capacity_ah, self.times))


def falling_path(times: Floats, capacity_ah: Floats) -> FallingPath:
    return FallingPath(*_pool_rises(np.array(times, dtype=float), np.array(capacity_ah, dtype=float)))


def observed_life(history: History) -> float | None:
    return falling_path(history.cycles, history.capacity_ah).crossing(history.eol_ah)


def without_collapse(history: History) -> History:
    """Drop the readings after end of life if fade is much faster there, as they would drag down a fit of life."""
    path = falling_path(history.cycles, history.capacity_ah)
    end = path.crossing(history.eol_ah)
    if end is None:
        return history
    # A little is kept beyond the end, so that noise cannot hide the crossing.
    kept = max(int(np.searchsorted(history.cycles, end + 0.02 * (end - history.cycles[0]))) + 1, _FEWEST_KEPT)
    loss_before, loss_after = path.capacity_ah[0] - history.eol_ah, history.eol_ah - path.capacity_ah[-1]
    faster = loss_after * (end - history.cycles[0]) > _COLLAPSE_RATIO * loss_before * (history.cycles[-1] - end)
    return history.select(slice(kept)) if faster and loss_after > loss_before / 2 else history


def on_clock(history: History, clock: Clock) -> History:
    """In hours, the history's `cycles` become hours of testing, and readings with no time are dropped."""
    if clock == "cycles":
        return history
    hours = history.column(HOURS_COLUMN)
    if np.isnan(hours).all():
        stamps = history.column("timestamp")
        hours = (stamps - np.fmin.reduce(stamps)) / 3600
    timed = replace(history, cycles=hours).select(np.isfinite(hours))
    if not len(timed):
        raise InputError(f"hours need a timestamp or an {HOURS_COLUMN} column")
    if (np.diff(timed.cycles) <= 0).any():
        raise InputError("its times do not rise from one reading to the next")
    return timed


def common_scale(histories: Sequence[History]) -> tuple[list[History], list[str]]:
    """Give all cells the median threshold, for a model with one. Cells of unlike size are scaled to it."""
    thresholds = [history.eol_ah for history in histories]
    sizes = [history.nominal_ah for history in histories]
    eol_ah = float(np.median(thresholds))
    warnings = []
    if len(types := sorted({history.cell_type for history in histories if history.cell_type})) > 1:
        warnings.append(f"cells of several types are pooled ({some_names(types)}); choose one with --cell")
    if max(thresholds) <= _SIMILAR_SIZE * min(thresholds):
        return [replace(history, eol_ah=eol_ah) for history in histories], warnings
    warnings.append(
        f"the cells hold {min(sizes):.4g} to {max(sizes):.4g} Ah, so each was scaled to a threshold of {eol_ah:.4g} "
        "Ah; choose cells of one kind with --cell"
    )
    return [_scaled(history, eol_ah / history.eol_ah) for history in histories], warnings


def usable(history: History, readings: int) -> History:
    """Refuse a history that is too short, or that starts at its end of life."""
    if len(history) < readings:
        raise InputError(f"it has {len(history)} usable readings, and at least {readings} are needed")
    if history.capacity_ah[0] <= history.eol_ah:
        raise InputError(
            f"it starts at {history.capacity_ah[0]:.4g} Ah, not above its threshold of {history.eol_ah:.4g} Ah; "
            "set a lower one with --eol-ah or --eol-fraction"
        )
    return history


def _scaled(history: History, factor: float) -> History:
    return replace(
        history,
        capacity_ah=history.capacity_ah * factor,
        nominal_ah=history.nominal_ah * factor,
        eol_ah=history.eol_ah * factor,
    )


@kernel
def _pool_rises(times: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Pool adjacent violators, in place."""
    weights = np.ones(len(levels))
    top = 0
    for index in range(1, len(levels)):
        top += 1
        times[top], levels[top], weights[top] = times[index], levels[index], 1.0
        # Means of equal readings differ by rounding, which is no fall.
        while top > 0 and levels[top] >= levels[top - 1] - 1e-14 * math.fabs(levels[top]):
            share = weights[top] / (weights[top] + weights[top - 1])
            times[top - 1] += share * (times[top] - times[top - 1])
            levels[top - 1] += share * (levels[top] - levels[top - 1])
            weights[top - 1] += weights[top]
            top -= 1
    return times[: top + 1], levels[: top + 1]
