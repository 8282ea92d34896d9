"""Forecasts along the whole of life, judged by the metrics of Saxena et al. (2010)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct, structs

from bms_prog.engine import Settings
from bms_prog.kernels import Floats
from bms_prog.results import MODEL_NAMES, Estimate, Life
from bms_prog.studies.backtest.replays import FLEET, LEAST_READINGS, OWN_HISTORY, Replayed, replay_cells
from bms_prog.studies.backtest.stopping import Stop, Stopping, stop_of, total
from bms_prog.studies.history import Progress, no_progress
from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.contract.text import some_names

STAGES = 5
LIFE_SHARES = (np.arange(10 * STAGES) + 0.5) / (10 * STAGES)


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
    stopping: dict[str, Stopping] = {}
    """With a `fleet` and from `own_history`, if some cell ended or outlasted its spec."""


@dataclass(frozen=True)
class Track:
    """One cell's forecasts at `LIFE_SHARES` of its life. Each is the cycle of the end of life: median, p05, p95."""

    rig: str
    cell: str
    life: float
    asked_at: Floats
    forecasts: dict[str, Floats]


def back_test(
    measurements: Iterable[Measurement], settings: Settings, alpha: float, progress: Progress = no_progress
) -> tuple[Backtest, list[Track]]:
    tracks, unfinished, stops = _follow(replay_cells(measurements, settings, progress))
    stopping = {name: total(its) for name, its in stops.items() if its}
    return structs.replace(judge(tracks, unfinished, alpha), stopping=stopping), tracks


def track_cells(measurements: Iterable[Measurement], settings: Settings) -> tuple[list[Track], list[str]]:
    """The tracks of the finished cells, and the names of the others."""
    return _follow(replay_cells(measurements, settings))[:2]


def _follow(cells: Iterable[Replayed]) -> tuple[list[Track], list[str], dict[str, list[Stop]]]:
    tracks, unfinished, any_fleet = [], [], False
    stops: dict[str, list[Stop]] = {FLEET: [], OWN_HISTORY: []}
    for cell in cells:
        any_fleet |= cell.had_fleet
        for name, its in stops.items():
            its += filter(None, [stop_of(cell, name)])
        if cell.life:
            tracks.append(_track(cell.estimates, cell.life))
        else:
            unfinished.append(cell.history[0].cell)
    if not tracks and not stops[OWN_HISTORY]:
        raise InputError(
            f"no cell has reached its end of life after {LEAST_READINGS} or more readings ({some_names(unfinished)}): "
            "a back-test needs finished cells, or a higher threshold from --eol-fraction or --eol-ah"
        )
    if not any_fleet:
        del stops[FLEET]
        for track in tracks:
            del track.forecasts[FLEET]
    return tracks, unfinished, stops


def judge(tracks: Sequence[Track], unfinished: list[str], alpha: float) -> Backtest:
    if not tracks:
        return Backtest(alpha, {}, [], unfinished)
    names = [name for name in (FLEET, OWN_HISTORY, *MODEL_NAMES) if name in tracks[0].forecasts]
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


def _track(estimates: dict[str, list[Estimate]], life: float) -> Track:
    """Sparse cells are asked from their second reading on, as one reading can tell nothing."""
    own = estimates[OWN_HISTORY]
    cycles = np.array([estimate.cycle for estimate in own], dtype=float)
    latest = np.maximum(cycles.searchsorted(cycles[0] + LIFE_SHARES * (life - cycles[0]), side="right") - 1, 1)
    answers: dict[str, list[Life]] = {name: [its[at].rul for at in latest] for name, its in estimates.items()}
    answers |= {name: [own[at].models[name] for at in latest] for name in MODEL_NAMES}
    forecasts = {
        name: cycles[latest, None] + np.array([(one.median, one.p05, one.p95) for one in lives], dtype=float)
        for name, lives in answers.items()
    }
    return Track(own[0].rig, own[0].cell, float(life), cycles[latest], forecasts)
