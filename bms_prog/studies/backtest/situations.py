"""The situations in which a lab asks for a life, played through on finished cells. The docs' figures are these."""

import bisect
import math
import random
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct

from bms_prog.engine import Engine, Settings
from bms_prog.results import Estimate
from bms_prog.studies.backtest.truth import FinishedCell
from firmware_bridge.contract.records import Measurement

_ASKED_SHARES = (0.2, 0.4, 0.6, 0.8)
_EARLY_SHARE = 1 / 8
_FIRST_READINGS, _FIRST_SHARE = (6, 10), 0.1
_SMALL_TYPE, _FEW = 8, 3
_UNBOUNDED_LIVES = 10
"""An interval without an upper end is scored as reaching this many times the life."""
_MISS_PENALTY = 20
"""2 / (1 - 0.9), which makes the true 90% interval score best."""


class Score(Struct, frozen=True):
    cells: int
    answers: int
    error: float
    """Mean |forecast life - life| / life. No answer counts as 1, which is also the most."""
    covered: float
    interval_score: float
    """The interval's width in log life, plus a penalty for a miss. Lower is better."""
    ended: float
    """The share of answers that call a living cell finished."""


@dataclass(frozen=True)
class _Asked:
    cell: FinishedCell
    ages: Sequence[float]
    runs_on: bool = False
    """Past its last question, so that the others learn from its end."""

    def readings_by(self, age: float) -> int:
        """At least two, as one can tell nothing."""
        return max(bisect.bisect_right(self.cell.history, age, key=lambda measurement: measurement.cycle), 2)


@dataclass(frozen=True)
class _Trial:
    """The finished cells go first, one after another. Then those that are asked run side by side."""

    finished: Sequence[FinishedCell]
    asked: Sequence[_Asked]


def score_situation(situation: str, cells: Sequence[FinishedCell], settings: Settings) -> Score | None:
    """None if no cell can be asked in it."""
    trials = [trial for trial in _trials(situation, cells) if trial.asked]
    answers = [answer for trial in trials for answer in _answers(trial, settings)]
    return _score(answers) if answers else None


def score_split(cells: Sequence[FinishedCell], teaching_group: str, cycle: int, settings: Settings) -> dict[str, Score]:
    """One group has finished, and the cells of each other group are asked at one cycle."""
    finished = [cell for cell in cells if cell.group == teaching_group]
    asked = [_Asked(cell, [cycle]) for cell in cells if cell.group != teaching_group and cell.life > cycle]
    answers: dict[str, list[tuple[FinishedCell, Estimate]]] = {}
    for cell, estimate in _answers(_Trial(finished, asked), settings):
        answers.setdefault(cell.group or "no group", []).append((cell, estimate))
    return {group: _score(answers[group]) for group in sorted(answers)}


def _trials(situation: str, cells: Sequence[FinishedCell]) -> list[_Trial]:
    if situation == "cold":
        return [_Trial([], [_along_life(cell)]) for cell in cells]
    if situation == "together":
        return [_Trial([], [replace(_along_life(cell), runs_on=True) for cell in cells])]
    if situation == "few":
        return [_Trial(part[:_FEW], [_along_life(cell) for cell in part[_FEW:]]) for part in _small_types(cells)]
    if situation == "early":
        ages = {name: _EARLY_SHARE * statistics.median(cell.life for cell in its) for name, its in _by_type(cells)}
        asked = [_early(cell, ages[cell.cell_type]) for cell in cells]
    else:
        asked = [_at_first_readings(cell) if situation == "first" else _along_life(cell) for cell in cells]
    return [_Trial(cells[half::2], [each for each in asked[1 - half :: 2] if each.ages]) for half in (0, 1)]


def _along_life(cell: FinishedCell) -> _Asked:
    return _Asked(cell, [share * cell.life for share in _ASKED_SHARES])


def _early(cell: FinishedCell, age: float) -> _Asked:
    return _Asked(cell, [age] if age < max(_ASKED_SHARES) * cell.life else [])


def _at_first_readings(cell: FinishedCell) -> _Asked:
    ages = [cell.history[reading - 1].cycle for reading in _FIRST_READINGS if reading <= len(cell.history)]
    return _Asked(cell, ages if len(ages) == len(_FIRST_READINGS) and ages[-1] < _FIRST_SHARE * cell.life else [])


def _by_type(cells: Sequence[FinishedCell]) -> Iterable[tuple[str | None, list[FinishedCell]]]:
    types: dict[str | None, list[FinishedCell]] = {}
    for cell in cells:
        types.setdefault(cell.cell_type, []).append(cell)
    return types.items()


def _small_types(cells: Sequence[FinishedCell]) -> Iterator[list[FinishedCell]]:
    for _, pack in _by_type(cells):
        random.Random(0).shuffle(pack)
        hands = max(len(pack) // _SMALL_TYPE, 1)
        yield from (pack[hand::hands] for hand in range(hands))


def _answers(trial: _Trial, settings: Settings) -> list[tuple[FinishedCell, Estimate]]:
    running: list[Measurement] = []
    questions = []
    for each in trial.asked:
        history = each.cell.history
        running += history if each.runs_on else history[: each.readings_by(max(each.ages))]
        questions += [(each.cell, history[each.readings_by(age) - 1]) for age in each.ages]
    arrivals = [m for cell in trial.finished for m in cell.history] + sorted(running, key=lambda m: m.cycle)
    engine, wanted, estimates = Engine(settings), {(m.rig, m.cell, m.cycle) for _, m in questions}, {}
    for measurement in arrivals:
        estimate = engine.update(measurement).estimate
        if (key := (measurement.rig, measurement.cell, measurement.cycle)) in wanted:
            estimates[key] = estimate
    return [(cell, estimates[m.rig, m.cell, m.cycle]) for cell, m in questions]


def _score(answers: Sequence[tuple[FinishedCell, Estimate]]) -> Score:
    marks = np.mean([_marks(estimate, cell.life) for cell, estimate in answers], axis=0)
    return Score(len({(estimate.rig, estimate.cell) for _, estimate in answers}), len(answers), *marks.tolist())


def _marks(estimate: Estimate, life: float) -> tuple[float, float, float, float]:
    """The last four fields of `Score`, for one answer."""
    rul, cycle, furthest = estimate.rul, estimate.cycle, _UNBOUNDED_LIVES * life
    error = 1.0 if rul.median is None else min(abs(cycle + rul.median - life) / life, 1.0)
    ends = (cycle + (rul.p05 or 0.0), math.inf if rul.p95 is None else cycle + rul.p95)
    low, high = np.log(np.clip(ends, 1.0, furthest) / life).tolist()
    miss = max(low, -high, 0.0)
    return error, rul.p05 is not None and not miss, high - low + _MISS_PENALTY * miss, estimate.status == "end_of_life"
