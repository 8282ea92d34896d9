"""The five models' lives for a cell of one type: as its finished cells teach them or, with none, as published.

What they teach follows from the fleet alone. So nothing is saved, and a cell that was already running learns at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bms_prog.forecast import models, time_scale
from bms_prog.forecast.consultation import Place
from bms_prog.forecast.rerun import THRESHOLD_STEP, Rerun
from bms_prog.kernels import Records, kernel

MOST_TEACHERS = 100  # the latest, which bounds the cost. More would hardly move a mean

# Whatever changes a finished cell's rerun changes one of these, and they are cheap to compare at every cycle.
_MARK = np.dtype(
    [
        ("row", "i8"),
        ("life", "f8"),
        ("nominal_ah", "f8"),
        ("eol_ah", "f8"),
        ("span", "f4"),  # of the last settled snapshot
        ("level_ah", "f4"),
    ]
)


class Opinions(NamedTuple):
    """Both in the order of `models.NAMES`."""

    lives: Sequence[Sequence[float]]
    """The median, p05 and p95, in cycles from the last reading."""
    teachers: Sequence[int]


class TaughtModels:
    """Keeps a type's reruns and time scales until its finished cells change."""

    __slots__ = ("_marks", "_reruns", "_scales")

    def __init__(self) -> None:
        self._marks = b""
        self._reruns: list[tuple[object, Rerun]] = []
        self._scales: dict[int, Records | None] = {}

    def opinions(self, place: Place, states: Records, eol_ah: float, gain: float) -> Opinions:
        """`gain` is the product of the cell's steps, which the models never saw."""
        has_finished, has_prior, nominal_ah, span, spacing = _standing(*place, states)
        # A finished cell would be its own teacher.
        scales = None if has_finished else self._time_scale(place, eol_ah / nominal_ah)
        if scales is None:
            return Opinions(models.lives(states, eol_ah / gain), [0] * models.COUNT)
        lives = time_scale.lives(scales, states, eol_ah / gain, span, spacing).tolist()
        teachers = scales["teachers"].tolist() * models.COUNT
        if has_prior:
            # The user has said what this model is to learn from.
            at = models.NAMES.index("mixed_effects")
            lives[at], teachers[at] = models.lives(states, eol_ah / gain)[at], 0
        return Opinions(lives, teachers)

    def _time_scale(self, place: Place, threshold: float) -> Records | None:
        marks = _mark_finished(place.heads, place.trails)
        if marks.tobytes() != self._marks:
            known = dict(self._reruns)
            self._reruns = [_rerun_of(place, row, known) for row in marks["row"].tolist()]
            self._marks, self._scales = marks.tobytes(), {}
        if not self._reruns:
            return None
        steps = round(threshold / THRESHOLD_STEP)
        if steps not in self._scales:
            self._scales[steps] = time_scale.tabulate([rerun for _, rerun in self._reruns], steps * THRESHOLD_STEP)
        return self._scales[steps]


@kernel
def _standing(heads: Records, trails: Records, row: int, states: Records) -> tuple[bool, bool, float, float, float]:
    """Whether a cell has finished and has a fitted prior; its rating, span and spacing. Python reads fields slowly."""
    head = heads[row]
    now = trails[row, head.length - 1]
    return head.eol_cycle >= 0, states[0].mixed_effects[0].last_cycle > 0, head.nominal_ah, now.span, now.spacing


@kernel
def _mark_finished(heads: Records, trails: Records) -> Records:
    marks, count = np.empty(MOST_TEACHERS, _MARK), 0
    for row in range(len(heads) - 1, -1, -1):
        head = heads[row]
        if head.eol_cycle >= 0 and head.length > 1:
            mark, settled = marks[count], trails[row, head.length - 2]
            mark.row, mark.life = row, head.eol_cycle - head.origin
            mark.nominal_ah, mark.eol_ah = head.nominal_ah, head.eol_ah
            mark.span, mark.level_ah = settled.span, settled.level_ah
            count += 1
            if count == MOST_TEACHERS:
                break
    return marks[:count]


def _rerun_of(place: Place, row: int, known: dict[object, Rerun]) -> tuple[object, Rerun]:
    """Under a key that holds all that it was made from. The last snapshot is the present, and may yet move."""
    head = place.heads[row]
    settled = place.trails[row, : head["length"] - 1]
    facts = [float(head[name]) for name in ("origin", "nominal_ah", "eol_ah", "eol_cycle")]
    key = *facts, *(settled[name].tobytes() for name in ("span", "spacing", "level_ah"))
    return key, known.get(key) or Rerun(head, settled)
