"""True lives for the situations, read off the capacities in hindsight. The engine's screening has no say in them."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bms_prog.engine import Settings, review_history
from bms_prog.studies.backtest.replays import LEAST_READINGS
from bms_prog.studies.history import Row, by_cell
from firmware_bridge.contract.records import Measurement

LIFE_COLUMN = "life"
"""A file may state a cell's true life in it."""

_READINGS_AHEAD = 5


@dataclass(frozen=True, eq=False)
class FinishedCell:
    history: Sequence[Measurement]
    life: float
    cell_type: str | None
    group: str | None


def finished_cells(rows: Iterable[Row], settings: Settings) -> tuple[list[FinishedCell], list[str]]:
    """In order of first appearance, and the names of the other cells."""
    finished, others = [], []
    for (_, name), its_rows in by_cell(rows).items():
        history = [measurement for measurement, _ in its_rows]
        stated = next((extra[LIFE_COLUMN] for _, extra in its_rows if extra.get(LIFE_COLUMN, 0) > 0), None)
        if (life := stated or _first_lasting_crossing(history, settings)) and len(history) > 1:
            cell_type = next((m.cell_type for m in history if m.cell_type), settings.cell_type)
            finished.append(FinishedCell(history, life, cell_type, next((m.group for m in history if m.group), None)))
        else:
            others.append(name)
    return finished, others


def _first_lasting_crossing(history: Sequence[Measurement], settings: Settings) -> int | None:
    """The first reading at or under the threshold that starts a run whose median is there too."""
    review = review_history(history, settings)
    readings = [m for m in history if review.kinds[m.cycle] == review.life_basis and m.capacity_ah > 0]
    capacities, eol_ah = [m.capacity_ah for m in readings], review.eol_ah or 0.0
    for at in range(LEAST_READINGS - 1, len(readings)):
        if capacities[at] <= eol_ah and statistics.median(capacities[at : at + _READINGS_AHEAD]) <= eol_ah:
            return readings[at].cycle if at >= LEAST_READINGS else None
    return None
