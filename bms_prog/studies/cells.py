"""Tests as comparisons and reports take them: each one's last estimate and its fade so far."""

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


def stored_cells(state: Path) -> list[StudiedCell]:
    """Every test of a store that has an estimate, whether or not a gateway is writing to it."""
    with snapshot(state) as store:
        estimates, now, cells = store.estimates(), time.time(), []
        for name, test in select(store):
            if estimate := estimates.get(test.id):
                points = [p for p in store.points(test) if p.flag not in ("outlier", "excluded")]
                points = [p for p in points if p.cycle_kind == estimate.life_basis]
                points = points[:: -(1 + len(points) // _FADE_POINTS)][::-1]
                cell = StudiedCell(name, estimate, False, [p.cycle for p in points], [p.capacity_ah for p in points])
                cells.append(replace(_with_standing(cell, test, now), test_id=test.id))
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
        cell = known.get(key) or _with_standing(StudiedCell(key[1], estimate), _test_of(history), now)
        cells.append(replace(cell, estimate=estimate, cycles=cycles, capacity_ah=capacity_ah))
    return cells


def _test_of(history: Sequence[Measurement]) -> CellTest:
    """A file's cell is taken to be on a channel only if its timestamps can tell whether it still runs."""
    last = history[-1]
    test = CellTest(id=0, rig=last.rig, cell=last.cell, state="live" if last.timestamp else "imported")
    for measurement in history:
        test.keep_pace(measurement, measurement.timestamp or 0.0)
        test.cover(measurement)
    return test


def _with_standing(cell: StudiedCell, test: CellTest, now: float) -> StudiedCell:
    is_live = test.state == "live"
    return replace(cell, is_stopped=not is_live, cycle_s=test.cycle_s, last_seen=test.last_seen, is_on_channel=is_live)
