"""Back-test the live engine on finished cells, by the metrics of Saxena et al. (2010).

Each cell is forecast twice: as the first of its type, and with all the other cells of its type already known.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct, structs

from bms_prog.engine import Engine, Settings
from bms_prog.forecast.models import NAMES
from bms_prog.kernels import Floats
from bms_prog.results import Estimate
from bms_prog.studies.history import Progress, by_cell, no_progress
from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.contract.text import some_names

FLEET, OWN_HISTORY = "fleet", "own_history"
STAGES = 5
LIFE_SHARES = (np.arange(10 * STAGES) + 0.5) / (10 * STAGES)
LEAST_READINGS = 5


class Marks(Struct, frozen=True):
    error: float
    """Mean |forecast life - life| / life. No answer counts as 1, which is also the most."""
    covered: float
    """The share of true lives inside p05 to p95."""
    alpha_lambda: float
    """The share of forecasts within ±alpha of the true remaining life."""
    answered: float


class Performance(Marks, frozen=True):
    horizon: float
    """The median share of life that is left once the forecast life stays within ±alpha of the true one."""
    by_stage: list[Marks]
    """For each fifth of life."""


class CellResult(Struct, frozen=True):
    rig: str
    cell: str
    life: float
    error: float
    covered: float
    horizon_cycles: float


class Backtest(Struct, frozen=True):
    alpha: float
    forecasters: dict[str, Performance]
    """The combined answer with a `fleet`, if any cell had one, and from `own_history`; then each model."""
    cells: list[CellResult]
    unfinished: list[str]


@dataclass(frozen=True)
class Track:
    """One cell's forecasts at `LIFE_SHARES` of its life. Each is the cycle of the end of life: median, p05, p95."""

    rig: str
    cell: str
    life: float
    asked_at: Floats
    forecasts: dict[str, Floats]


def track_cells(
    measurements: Iterable[Measurement], settings: Settings, progress: Progress = no_progress
) -> tuple[list[Track], list[str]]:
    """The tracks of the finished cells, and the names of the others."""
    histories = {key: [m for m, _ in rows] for key, rows in by_cell((m, {}) for m in measurements).items()}
    alone, together = Engine(settings), Engine(settings)
    tracks, unfinished = {}, []
    for done, (key, history) in enumerate(histories.items()):
        progress(done, 2 * len(histories))
        estimates = [update.estimate for update in alone.rebuild(*key, history)]
        alone.rebuild(*key, [])
        if estimates[-1].cell_type is not None:
            together.rebuild(*key, history)
        if life := _life(estimates):
            tracks[key] = _track(estimates, life)
        else:
            unfinished.append(key[1])
    if not tracks:
        raise InputError(
            f"no cell has reached its end of life after {LEAST_READINGS} or more readings ({some_names(unfinished)}): "
            "a back-test needs finished cells, or a higher threshold from --eol-fraction or --eol-ah"
        )
    any_fleet = False
    for done, (key, track) in enumerate(tracks.items()):
        progress(len(tracks) + done, 2 * len(tracks))
        track.forecasts[FLEET] = track.forecasts[OWN_HISTORY]
        if together.estimate(*key):
            estimates = [update.estimate for update in together.rebuild(*key, histories[key])]
            any_fleet |= any(estimate.rul.basis == "fleet" for estimate in estimates)
            track.forecasts[FLEET] = _track(estimates, track.life).forecasts[OWN_HISTORY]
    if not any_fleet:
        for track in tracks.values():
            del track.forecasts[FLEET]
    return list(tracks.values()), unfinished


def judge(tracks: Sequence[Track], unfinished: list[str], alpha: float) -> Backtest:
    names = [name for name in (FLEET, OWN_HISTORY, *NAMES) if name in tracks[0].forecasts]
    marks = {name: np.array([mark(track, name, alpha) for track in tracks]) for name in names}
    forecasters = {name: _performance(table, alpha) for name, table in marks.items()}
    cells = [_cell_result(track, its, alpha) for track, its in zip(tracks, marks[names[0]], strict=True)]
    return Backtest(alpha, forecasters, cells, unfinished)


def mark(track: Track, name: str, alpha: float) -> Floats:
    """The fields of `Marks`, for each of `LIFE_SHARES`."""
    median, low, high = track.forecasts[name].T
    miss, answered = np.abs(median - track.life), ~np.isnan(median)
    error = np.where(answered, np.minimum(miss / track.life, 1.0), 1.0)
    covered = (low <= track.life) & ~(high < track.life)
    return np.column_stack([error, covered, miss <= alpha * (track.life - track.asked_at), answered])


def _performance(marks: Floats, alpha: float) -> Performance:
    """`marks` holds the result of `mark` for each cell."""
    error, covered, alpha_lambda, answered = marks.mean(axis=(0, 1)).tolist()
    horizon = float(np.median([_horizon(errors, alpha) for errors in marks[:, :, 0]]))
    by_stage = [Marks(*stage.mean(axis=(0, 1)).tolist()) for stage in np.split(marks, STAGES, axis=1)]
    return Performance(error, covered, alpha_lambda, answered, horizon, by_stage)


def _cell_result(track: Track, marks: Floats, alpha: float) -> CellResult:
    error, covered, _, _ = marks.mean(axis=0).tolist()
    return CellResult(track.rig, track.cell, track.life, error, covered, track.life * _horizon(marks[:, 0], alpha))


def _horizon(errors: Floats, alpha: float) -> float:
    outside = np.flatnonzero(errors > alpha)
    return 1 - (int(outside[-1]) + 1 if len(outside) else 0) / len(errors)


def _life(estimates: Sequence[Estimate]) -> float | None:
    """A test is often stopped at its first reading under the threshold, before the engine could confirm it."""
    last = estimates[-1]
    life = last.eol_cycle if last.status == "end_of_life" else None
    if life is None and last.eol_ah is not None:
        for estimate in reversed([estimate for estimate in estimates if estimate.flag != "outlier"]):
            if estimate.capacity_ah > last.eol_ah:
                break
            life = estimate.cycle
    return life if life and sum(estimate.cycle < life for estimate in estimates) >= LEAST_READINGS else None


def _track(estimates: Sequence[Estimate], life: float) -> Track:
    """Sparse cells are asked from their second reading on, as one reading can tell nothing."""
    cycles = np.array([estimate.cycle for estimate in estimates], dtype=float)
    latest = np.maximum(cycles.searchsorted(cycles[0] + LIFE_SHARES * (life - cycles[0]), side="right") - 1, 1)
    asked = [estimates[at] for at in latest]
    answers = {OWN_HISTORY: [e.rul for e in asked], **{name: [e.models[name] for e in asked] for name in NAMES}}
    forecasts = {
        name: cycles[latest, None]
        + np.array([[math.nan if end is None else end for end in structs.astuple(one)[:3]] for one in lives])
        for name, lives in answers.items()
    }
    return Track(estimates[0].rig, estimates[0].cell, float(life), cycles[latest], forecasts)
