"""Tests as comparisons and reports take them: each one's last estimate and its fade so far."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from msgspec import Struct

from bms_prog.results import Estimate
from bms_prog.store.reading import select, snapshot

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
        estimates, cells = store.estimates(), []
        for name, test in select(store):
            if estimate := estimates.get(test.id):
                points = [point for point in store.points(test) if point.flag not in ("outlier", "excluded")]
                points = points[:: -(1 + len(points) // _FADE_POINTS)][::-1]
                cycles, capacity_ah = [p.cycle for p in points], [p.capacity_ah for p in points]
                is_live = test.state == "live"
                cells.append(
                    StudiedCell(
                        name, estimate, not is_live, cycles, capacity_ah, test.cycle_s, test.last_seen, is_live, test.id
                    )
                )
        return cells
