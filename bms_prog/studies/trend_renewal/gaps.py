"""Capacities as the gaps of an event process, which is how the trend-renewal models see them.

A gap is the charge delivered over one group of cycles. The models need every gap, so readings are put on an even
grid at their usual spacing: a check-up stands for the cycles around it, and a missing reading is interpolated.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from bms_prog.kernels import Floats
from bms_prog.studies.fade import usable
from bms_prog.studies.history import History
from firmware_bridge.contract.records import InputError

FEWEST_GAPS = 6

_MOST_INTERPOLATED = 0.5
_SMOOTHING = 5


@dataclass(frozen=True)
class Grid:
    """Gap i, counted from 1, is centred on cycle `origin + i * cycles_per_gap`."""

    origin: float
    cycles_per_gap: float

    def cycle(self, index: ArrayLike) -> Floats:
        return np.asarray(self.origin + self.cycles_per_gap * np.asarray(index))


@dataclass(frozen=True, eq=False)
class Gaps:
    history: History
    grid: Grid
    charge_ah: Floats
    interpolated_share: float

    @property
    def threshold_ah(self) -> float:
        """The papers' ω."""
        return self.history.eol_ah * self.grid.cycles_per_gap


def make_gaps(history: History, burn_in: int, group: int, spacing: float) -> Gaps:
    """Drop the cycles numbered up to `burn_in`, and sum the rest in groups of readings."""
    kept = history.select(history.cycles > burn_in) if burn_in else history
    if len(kept) < FEWEST_GAPS * group:
        raise InputError(
            f"it has {len(kept)} usable readings{f' after cycle {burn_in}' if burn_in else ''}, "
            f"and at least {FEWEST_GAPS * group} are needed"
        )
    if not np.ptp(usable(kept, FEWEST_GAPS).capacity_ah):
        raise InputError("its capacity never changes; a cell that fades is needed")
    count = int((kept.cycles[-1] - kept.cycles[0]) / spacing) + 1
    interpolated_share = max(1 - len(kept) / count, 0.0)
    if interpolated_share > _MOST_INTERPOLATED or count < FEWEST_GAPS * group:
        raise InputError(f"its readings are too unevenly spaced: about one every {spacing:g} cycles is needed")
    cycles = kept.cycles[0] + spacing * np.arange(count - count % group)
    charge_ah = spacing * np.interp(cycles, kept.cycles, kept.capacity_ah).reshape(-1, group).sum(axis=1)
    grid = Grid(float(cycles[:group].mean()) - spacing * group, spacing * group)
    return Gaps(history, grid, charge_ah, interpolated_share)


def usual_spacing(histories: Sequence[History]) -> float:
    steps = np.concatenate([np.diff(history.cycles) for history in histories])
    if not len(steps):
        return 1.0
    usual = float(np.quantile(steps, 0.5, method="lower"))
    # A burst of close readings, such as formation before sparse check-ups, must not set the pace.
    return usual if steps.mean() <= usual / _MOST_INTERPOLATED * 0.9 else float(np.ceil(steps.mean()))


def end_of_early_rise(history: History) -> int:
    """The cycle at which capacity peaks, if it clearly rises in the first third of the history; else 0."""
    early = history.capacity_ah[: len(history) // 3]
    if len(early) < 2 * _SMOOTHING:
        return 0
    smoothed = np.median(sliding_window_view(early, _SMOOTHING), axis=1)
    noise = 0.6 * float(np.median(np.abs(np.diff(early, 2))))
    peak = int(smoothed.argmax())
    return int(history.cycles[peak + _SMOOTHING // 2]) if smoothed[peak] > early[:3].mean() + 3 * noise else 0
