"""Whole histories, as the live kernels see them."""

from typing import NamedTuple

import numpy as np

from bms_prog.engine import Engine, review_history
from bms_prog.forecast import summary as summaries
from bms_prog.forecast import trail as trails
from bms_prog.forecast import trend as trends
from bms_prog.kernels import Floats, Record, Records, new_record
from firmware_bridge.contract.records import Measurement

LEAST_READINGS = 5  # before a crossing. An earlier one is no life to learn from
LASTING = 5  # readings, of which most must lie under the threshold


class Traced(NamedTuple):
    """What a cell leaves in its fleet. The trail has room for all snapshots."""

    head: Record
    trail: Records

    @property
    def snapshots(self) -> Records:
        return self.trail[: self.head["length"]]

    @property
    def end(self) -> float:
        """The span at which its life ended; NaN if it did not."""
        return float(self.head["eol_cycle"] - self.head["origin"] - self.snapshots[-1]["spacing"] / 2)


class Curve(NamedTuple):
    """Capacities as shares of the rating."""

    cycles: Floats
    capacities: Floats
    threshold: float = 0.8

    def crossing(self, threshold: float) -> float | None:
        """When capacity crossed the threshold for good, between two readings; None if never or at once."""
        under = self.capacities <= threshold
        lasting = (at for at in np.flatnonzero(under).tolist() if under[at : at + LASTING].mean() >= 0.5)
        if (at := next(lasting, 0)) < LEAST_READINGS:
            return None
        before, after = self.capacities[at - 1 : at + 1]
        share = (before - threshold) / (before - after) if before > threshold else 0.5
        return float(self.cycles[at - 1] + share * (self.cycles[at] - self.cycles[at - 1]))

    def trace(self, threshold: float) -> Traced:
        """The trail up to the first reading after the crossing, or of all readings if there is none."""
        head, trail = trails.new_head(), np.zeros(trails.MOST_SNAPSHOTS, trails.SNAPSHOT)
        head["nominal_ah"], head["eol_ah"], count = 1.0, threshold, len(self.cycles)
        if (crossing := self.crossing(threshold)) is not None:
            count = int(self.cycles.searchsorted(crossing)) + 1
            head["eol_cycle"], head["life_used"] = self.cycles[count - 1], 1.0
        trails.retrace(head, trail, new_record(trends.TREND), self.cycles[:count], self.capacities[:count], 1.0, 1)
        return Traced(head, trail)


class Measured(NamedTuple):
    """A real cell that reached its threshold."""

    cell_type: str
    curve: Curve
    traced: Traced


def measured(history: list[Measurement]) -> Measured | None:
    """None if the cell has no type or did not get there."""
    review, traced = review_history(history), _trace(history)
    if traced is None or not (review.nominal_ah and review.eol_ah and history[0].cell_type):
        return None
    capacities = np.array(review.capacity_ah) / review.nominal_ah
    curve = Curve(np.array(review.cycles, dtype=float), capacities, review.eol_ah / review.nominal_ah)
    return Measured(history[0].cell_type, curve, traced)


def _trace(history: list[Measurement]) -> Traced | None:
    """Through the engine, up to the end of life."""
    engine = Engine()
    for measurement in history:
        if engine.update(measurement).estimate.status == "end_of_life":
            break
    summary = engine.summary(history[0].rig, history[0].cell)
    if summary is None or (summary.eol_cycle is None and summary.capacity_ah[-1] > summary.eol_ah):
        return None
    head, snapshots = summaries.unfold(summary)
    if summary.eol_cycle is None:  # stopped under the threshold, before the engine had seen enough to confirm it
        head["eol_cycle"] = summary.cycles[int(np.argmax(snapshots["level_ah"] <= summary.eol_ah))]
    return Traced(head, np.append(snapshots, np.zeros(trails.MOST_SNAPSHOTS - len(snapshots), trails.SNAPSHOT)))
