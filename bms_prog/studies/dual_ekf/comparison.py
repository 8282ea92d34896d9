"""The comparison: the same cells under the dual EKF and under models A and B, with the same noise assumed."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from bms_prog.estimators import DualEkf
from bms_prog.estimators.track import MIN_READINGS
from bms_prog.results import Life
from bms_prog.studies.dual_ekf.particle_filter import particle_lives
from bms_prog.studies.history import History
from firmware_bridge.contract.records import InputError

METHODS = {"dual_ekf": "Dual EKF", "model_b": "Model B", "model_a": "Model A"}
PAPER_SHARES = (0.4, 0.6, 0.8)
COULOMBIC_EFFICIENCY = 0.997
PARTICLES = 2000


class Prediction(Struct, frozen=True):
    cycle: int
    true_rul: float | None
    """None for a cell that has not reached its threshold."""
    rul: dict[str, Life]

    def error(self, method: str) -> float | None:
        """In cycles; None if the truth is unknown or the method gave no life."""
        median = self.rul[method].median
        return None if median is None or self.true_rul is None else abs(median - self.true_rul)


class Comparison(Struct, frozen=True):
    cell: str
    eol_ah: float
    eol_cycle: int | None
    predictions: list[Prediction]


class Score(Struct, frozen=True):
    mean_error: float | None
    """In cycles, over the predictions that gave a life."""
    predictions: int
    failed: int


def compare(
    history: History,
    shares: Sequence[float] = PAPER_SHARES,
    *,
    efficiency: float = COULOMBIC_EFFICIENCY,
    particles: int = PARTICLES,
    seed: int = 0,
) -> Comparison:
    """Predict at shares of the cell's life, or from its last reading if it has not ended."""
    below = np.flatnonzero(history.capacity_ah <= history.eol_ah)
    end = int(history.cycles[below[0]]) if len(below) else None
    if (below[0] if len(below) else len(history)) < MIN_READINGS:
        raise InputError(f"it needs at least {MIN_READINGS} readings above the threshold of {history.eol_ah:g} Ah")
    stops = [len(history)]
    if end is not None:
        before = history.cycles[0] - 1
        at = history.cycles.searchsorted([before + round(share * (end - before)) for share in shares], "right")
        stops = sorted({min(max(int(stop), MIN_READINGS), int(below[0])) for stop in at})
    lives = {
        "dual_ekf": _dual_ekf_lives(history, stops),
        "model_b": particle_lives(history, stops, None, particles, seed),
        "model_a": particle_lives(history, stops, efficiency, particles, seed),
    }
    predictions = [
        Prediction(cycle, None if end is None else end - cycle, {method: lives[method][i] for method in METHODS})
        for i, cycle in enumerate(int(history.cycles[stop - 1]) for stop in stops)
    ]
    return Comparison(history.cell, history.eol_ah, end, predictions)


def score(comparisons: Sequence[Comparison], method: str) -> Score:
    judged = [p for comparison in comparisons for p in comparison.predictions if p.true_rul is not None]
    errors = [error for prediction in judged if (error := prediction.error(method)) is not None]
    return Score(sum(errors) / len(errors) if errors else None, len(judged), len(judged) - len(errors))


def _dual_ekf_lives(history: History, stops: Sequence[int]) -> list[Life]:
    estimator, lives = DualEkf(), []
    readings = zip(history.cycles, history.capacity_ah, history.column("rest_s"), strict=True)
    for count, reading in enumerate(readings, 1):
        estimator.update(*reading)
        if count in stops:
            lives.append(estimator.life(history.eol_ah))
    return lives
