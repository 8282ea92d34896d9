"""Why a fleet says what it does: the finished cells most like this one, and how far each signal moves the life."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from bms_prog.forecast import signals, views
from bms_prog.forecast.consultation import Consultation, Place
from bms_prog.results import SignalEffect

MOST_SIMILAR = 5
LEAST_EFFECT = 0.005  # of the life


class Likeness(NamedTuple):
    row: int
    life: float
    weight: float


def similar_cells(consultation: Consultation, place: Place) -> list[Likeness]:
    """Likeness falls with the regression's own distance, and each view counts by its precision."""
    likeness: Counter[int] = Counter()
    for view in views.VIEWS:
        opinion, teachers, distances = consultation.regress(view)
        for teacher, distance in zip(teachers.tolist(), distances.tolist(), strict=True):
            if consultation.teachers[teacher]["doubt"] == 0:
                likeness[teacher] += (opinion.deviation * (1 + distance)) ** -2
    found = []
    for teacher, weight in likeness.most_common(MOST_SIMILAR):
        row, end = int(consultation.teachers[teacher]["row"]), consultation.teachers[teacher]["end"]
        life = end + place.heads[row]["origin"] + place._replace(row=row).now["spacing"] / 2
        found.append(Likeness(row, round(float(life), 1), round(weight / likeness.total(), 3)))
    return found


def signal_effects(consultation: Consultation, place: Place) -> list[SignalEffect]:
    """Each from a forecast made again without that signal."""
    in_use = defaultdict(list)
    for at in np.flatnonzero(np.isfinite(consultation.clues[:, :, -1]).any(axis=1)).tolist():
        in_use[signals.SIGNALS[at].shown_as].append(at)
    age = consultation.span + max(float(place.heads[place.row]["origin"]), 0.0)
    with_all, effects = consultation.life(), []
    for name, left_out in in_use.items():
        if with_all and (without := consultation.life(tuple(left_out))):
            factor = (age + with_all[0]) / (age + without[0])
            if abs(factor - 1) >= LEAST_EFFECT:
                effects.append(SignalEffect(signal=name, life_factor=round(factor, 3)))
    return sorted(effects, key=lambda effect: -abs(math.log(max(effect.life_factor, LEAST_EFFECT))))
