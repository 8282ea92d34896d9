"""Back-tests of the live engine on cells whose lives are known. docs/evaluate.md gives the methods."""

from bms_prog.studies.backtest.along_life import (
    LIFE_SHARES,
    Backtest,
    Marks,
    Track,
    back_test,
    judge,
    mark,
    track_cells,
)
from bms_prog.studies.backtest.replays import FLEET, OWN_HISTORY

__all__ = [
    "FLEET",
    "LIFE_SHARES",
    "OWN_HISTORY",
    "Backtest",
    "Marks",
    "Track",
    "back_test",
    "judge",
    "mark",
    "track_cells",
]
