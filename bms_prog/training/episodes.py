"""Episodes: one cell at one age, with some other cells to learn from."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bms_prog.forecast import own_history, teachers
from bms_prog.forecast.consultation import Consultation, Place
from bms_prog.forecast.scale import to_scale
from bms_prog.kernels import Boxed
from bms_prog.training.histories import Traced
from bms_prog.training.simulated import log_uniform

SITUATIONS = {"after": 0.57, "second batch": 0.2, "together": 0.15, "stopped": 0.05, "strangers": 0.03}
FLEET_SIZES = (1, 2, 3, 3, 5, 8, 15, 30, 60)
RUNNING_SIZES = (4, 12, 40)
YOUNG_SHARE = 0.35  # of the episodes, which are early in the type's usual life, whatever the cell's own
YOUNG = 0.005, 0.4  # of that life


class Episode(NamedTuple):
    consultation: Consultation
    life: float
    """What followed, on the common scale."""


def draw(
    fitted: Boxed, fleet: list[Traced], strangers: list[list[Traced]], random: Generator, count: int
) -> Iterator[Episode]:
    """`fleet` are finished cells of one type, and `strangers` fleets that may have been given that type by mistake.

    A young cell cannot tell that, so it meets no strangers.
    """
    usual_life = float(np.median([cell.end for cell in fleet]))
    for _ in range(count):
        asker, *peers = (fleet[at] for at in random.permutation(len(fleet)))
        is_young = random.random() < YOUNG_SHARE
        span = usual_life * log_uniform(random, *YOUNG) if is_young else asker.end * random.random()
        asking = seen_until(fitted, asker, span)
        span = float(asking.head["span"])
        company = [
            seen_until(fitted, *pair) for pair in _company(peers, [peers] if is_young else strangers, span, random)
        ]
        place = place_among(company, asking)
        if span < asker.end and teachers.count(place.heads, place.row)[0]:
            consultation = Consultation(fitted, place, float(asker.head["eol_ah"]))
            if any(map(len, consultation.lessons)):
                yield Episode(consultation, to_scale(asker.end - span, span))


def seen_until(fitted: Boxed, cell: Traced, span: float) -> Traced:
    """The cell as it was at its last snapshot up to that span."""
    if span >= cell.end:
        return cell
    head = cell.head.copy()
    head["length"] = max(1, np.searchsorted(cell.snapshots["span"], span, side="right"))
    now = cell.trail[head["length"] - 1]
    head["span"], head["eol_cycle"] = now["span"], math.nan
    head["signal_spans"] = np.minimum(head["signal_spans"], now["span"])
    head["life_used"] = now["span"] / (now["span"] + own_history.life(fitted, now, head["eol_ah"])[0])
    return Traced(head, cell.trail)


def place_among(company: list[Traced], asking: Traced) -> Place:
    cells = [*company, asking]
    heads = np.frombuffer(bytearray().join(cell.head.tobytes() for cell in cells), asking.head.dtype)
    trails = np.frombuffer(bytearray().join(cell.trail.tobytes() for cell in cells), asking.trail.dtype)
    return Place(heads, trails.reshape(len(cells), -1), len(company))


def _company(
    peers: list[Traced], strangers: list[list[Traced]], span: float, random: Generator
) -> list[tuple[Traced, float]]:
    """Other cells, and the span up to which each has been seen."""
    situation = random.choice(list(SITUATIONS), p=list(SITUATIONS.values()))
    size, running = random.choice(FLEET_SIZES), random.choice(RUNNING_SIZES)
    if situation == "strangers":
        peers = strangers[random.integers(len(strangers))]
    if situation == "together":
        return [(peer, span * random.choice([1, 2])) for peer in peers[: size + running]]
    if situation == "stopped":
        return [(peer, peer.end * random.uniform(0.4, 1.1)) for peer in peers[:size]]
    second_batch = peers[size : size + running] if situation == "second batch" else []
    return [(peer, math.inf) for peer in peers[:size]] + [(peer, span) for peer in second_batch]
