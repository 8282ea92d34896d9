"""What stopping each test at its first verdict would have saved, and how often that verdict was wrong.

The alternative is to run each cell to its spec or its end of life, whichever comes first.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from msgspec import Struct

from bms_prog.studies.backtest.replays import Replayed

Outcome = Literal["pass", "fail"]

_DAY_S = 86_400


class Stop(Struct, frozen=True, kw_only=True):
    rig: str
    cell: str
    spec_cycles: int
    truth: Outcome
    verdict: Outcome | None
    """None if the test would have run its course."""
    cycle: int
    """At which it would have stopped."""
    cycles_needed: int
    cycles_saved: int
    days_saved: float | None


class Stopping(Struct, frozen=True, kw_only=True):
    stopped_early: int
    wrongly_passed: int
    wrongly_failed: int
    wrong: float
    """As a share of all the cells."""
    saved: float
    """As a share of the cycles needed without verdicts."""
    cycles_saved: int
    days_saved: float | None
    """Of channel time. None unless every cell has timestamps."""
    cells: list[Stop]


def stop_of(cell: Replayed, forecaster: str) -> Stop | None:
    """None unless the cell has a spec, and ended or outlasted it."""
    estimates = cell.estimates[forecaster]
    last, spec = estimates[-1], estimates[-1].spec
    life = cell.life or (last.eol_cycle if last.status == "end_of_life" else None)
    if spec is None or (life is None and (spec.verdict, spec.probability) != ("pass", 1)):
        return None
    end = int(min(life or spec.cycles, spec.cycles))
    verdicts = (
        (estimate.spec.verdict, estimate.cycle)
        for estimate in estimates
        if estimate.cycle < end and estimate.spec and estimate.spec.cycles == spec.cycles and estimate.spec.verdict
    )
    verdict, cycle = next(verdicts, (None, end))
    timed = np.array([(m.cycle, m.timestamp) for m in cell.history if m.timestamp is not None])
    days = float(np.ptp(np.interp([cycle, end], timed[:, 0], timed[:, 1]))) / _DAY_S if len(timed) > 1 else None
    return Stop(
        rig=last.rig,
        cell=last.cell,
        spec_cycles=spec.cycles,
        truth="pass" if life is None or life > spec.cycles else "fail",
        verdict=verdict,
        cycle=cycle,
        cycles_needed=end,
        cycles_saved=end - cycle,
        days_saved=days and round(days, 2),
    )


def total(stops: Sequence[Stop]) -> Stopping:
    wrong = [stop.verdict for stop in stops if stop.verdict not in (None, stop.truth)]
    cycles_saved = sum(stop.cycles_saved for stop in stops)
    days = [stop.days_saved for stop in stops if stop.days_saved is not None]
    return Stopping(
        stopped_early=sum(stop.verdict is not None for stop in stops),
        wrongly_passed=wrong.count("pass"),
        wrongly_failed=wrong.count("fail"),
        wrong=len(wrong) / len(stops),
        saved=cycles_saved / max(sum(stop.cycles_needed for stop in stops), 1),
        cycles_saved=cycles_saved,
        days_saved=round(sum(days), 2) if len(days) == len(stops) else None,
        cells=list(stops),
    )
