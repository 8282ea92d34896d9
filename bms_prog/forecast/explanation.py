"""Why a fleet says what it does: the finished cells most like this one, and how far each signal moves the life."""

import math
from collections import defaultdict

import numpy as np

from bms_prog.forecast import signals, views
from bms_prog.forecast.consultation import Consultation, Place
from bms_prog.kernels import Boxed
from bms_prog.results import Explanation, SignalEffect, SimilarCell

MOST_SIMILAR = 5
LEAST_EFFECT = 0.005  # of the life

Holders = list[tuple[str, str] | str]
"""For each row of the fleet, a rig and a cell, or a label."""


def explain(fitted: Boxed, place: Place, holders: Holders, reads_signals: bool) -> Explanation:
    consultation = Consultation(fitted, place, float(place.heads[place.row]["eol_ah"]))
    effects = _signal_effects(consultation, place) if reads_signals else []
    return Explanation(similar=_similar_cells(consultation, place, holders), signals=effects)


def _similar_cells(consultation: Consultation, place: Place, holders: Holders) -> list[SimilarCell]:
    """Likeness falls with the regression's own distance, and each view counts by its precision."""
    likeness: dict[int, float] = defaultdict(float)
    for view in views.VIEWS:
        opinion, teachers, distances = consultation.regress(view)
        for teacher, distance in zip(teachers.tolist(), distances.tolist(), strict=True):
            if consultation.teachers[teacher]["doubt"] == 0 and math.isfinite(opinion.deviation + distance):
                likeness[teacher] += (opinion.deviation * (1 + distance)) ** -2
    found, total = [], sum(likeness.values())
    for teacher, weight in sorted(likeness.items(), key=lambda pair: -pair[1])[:MOST_SIMILAR]:
        row, end = int(consultation.teachers[teacher]["row"]), consultation.teachers[teacher]["end"]
        life = end + place.heads[row]["origin"] + place._replace(row=row).now["spacing"] / 2
        holder, share = holders[row], round(weight / total, 3)
        rig, cell, label = (None, None, holder) if isinstance(holder, str) else (*holder, None)
        found.append(SimilarCell(rig=rig, cell=cell, label=label, life=round(float(life), 1), weight=share))
    return found


def _signal_effects(consultation: Consultation, place: Place) -> list[SignalEffect]:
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
