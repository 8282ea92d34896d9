"""Tests as comparisons and reports take them: each one's last estimate and its fade so far."""

import math
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from bms_prog.engine import Engine, Settings
from bms_prog.results import Estimate
from bms_prog.store.cell_test import CellTest
from bms_prog.store.reading import select, snapshot
from bms_prog.store.standing import is_stopped
from bms_prog.studies.history import Progress, measurements_by_cell, no_progress
from firmware_bridge.contract.records import Measurement

State = Literal["finished", "running", "stopped"]

_FADE_POINTS = 64


class StudiedCell(Struct, frozen=True):
    """One test, live, retired or imported."""

    name: str
    """It tells the test from others of the same rig and cell."""
    estimate: Estimate
    is_stopped: bool = False
    cycles: Sequence[float] = ()
    capacity_ah: Sequence[float] = ()
    """The series that decides its life, screened and thinned."""
    cycle_s: float | None = None
    last_seen: float | None = None
    is_on_channel: bool = True
    test_id: int | None = None
    """Its number in the store."""

    @property
    def state(self) -> State:
        return "finished" if self.estimate.status == "end_of_life" else "stopped" if self.is_stopped else "running"

    @property
    def eol_share(self) -> float | None:
        """Its threshold over its rating."""
        eol_ah, nominal_ah = self.estimate.eol_ah, self.estimate.nominal_ah
        return eol_ah / nominal_ah if eol_ah and nominal_ah else None


def stored_cells(state: Path) -> list[StudiedCell]:
    """Every test of a store that has an estimate, whether or not a gateway is writing to it."""
    with snapshot(state) as store:
        estimates, now, cells = store.estimates(), time.time(), []
        for name, test in select(store):
            if estimate := estimates.get(test.id):
                fade = store.fade(test, estimate.life_basis, _FADE_POINTS)
                cell = StudiedCell(
                    name,
                    estimate,
                    is_stopped=test.state != "live" or is_stopped(test, now),
                    cycles=[cycle for cycle, _ in fade],
                    capacity_ah=[capacity_ah for _, capacity_ah in fade],
                    cycle_s=test.cycle_s,
                    last_seen=test.last_seen,
                    is_on_channel=test.state == "live" and not test.restarted,
                    test_id=test.id,
                )
                cells.append(cell)
        return cells


def forecast_cells(
    measurements: Iterable[Measurement],
    settings: Settings,
    stored: Sequence[StudiedCell] = (),
    progress: Progress = no_progress,
) -> list[StudiedCell]:
    """Each cell learns from all the others, in whatever order they came. `stored` tells which of them still run."""
    histories = dict(sorted(measurements_by_cell(measurements).items()))
    engine, now = Engine(settings), time.time()
    estimates = {}
    for done, (key, history) in enumerate(histories.items()):
        progress(done, 2 * len(histories))
        estimates[key] = engine.rebuild(*key, history)[-1].estimate
    known = {(cell.estimate.rig, cell.name): cell for cell in stored}
    cells = []
    for done, (key, history) in enumerate(histories.items(), len(histories)):
        progress(done, 2 * len(histories))
        estimate = estimates[key]
        if estimate.status != "end_of_life" and estimate.cell_type:
            estimate = engine.rebuild(*key, history)[-1].estimate
        cycles, capacity_ah = engine.history(*key)
        cell = known.get(key) or _from_file(history, estimate, now)
        cells.append(replace(cell, estimate=estimate, cycles=cycles, capacity_ah=capacity_ah))
    return cells


def _from_file(history: Sequence[Measurement], estimate: Estimate, now: float) -> StudiedCell:
    """Only timestamps can tell whether it is still on a channel: it has stopped if its next cycle is long overdue."""
    test = CellTest(id=0, rig=estimate.rig, cell=estimate.cell)
    for measurement in history:
        test.keep_pace(measurement, now)
        test.cover(measurement)
    has_times = test.cycle_s is not None
    return StudiedCell(test.cell, estimate, is_stopped(test, math.inf), cycle_s=test.cycle_s, is_on_channel=has_times)
