"""Compile the live kernels, or load them from the cache, before the first measurement arrives."""

from collections.abc import Callable

from bms_prog import kernels
from bms_prog.engine.core import Engine
from bms_prog.forecast import blend, cell, clues, models, regression, time_scale, views
from bms_prog.results import Summary
from firmware_bridge.contract.records import Measurement

_SLOWEST: tuple[Callable[..., object], ...] = (
    models.lives,
    time_scale.lives,
    cell.learn,
    views.lessons,
    clues.compare,
    regression.predict,
    blend.weigh,
)


def is_compiled() -> bool:
    """False on a first start, when `warm_up` takes long enough to tell the user."""
    return all(map(kernels.is_cached, _SLOWEST))


def can_cache() -> bool:
    """False where no folder is writable, and kernels compile at every start."""
    return kernels.can_cache(cell.learn)


def warm_up() -> None:
    """Take a cell through every path: alone, beside a finished one, and over a step."""
    engine = Engine()
    finished = Summary(
        cell_type="type",
        nominal_ah=1.0,
        eol_ah=0.8,
        eol_cycle=100.0,
        temperature_c=None,
        c_rate=None,
        cycles=[1.0, 50.0, 100.0],
        capacity_ah=[1.0, 0.9, 0.8],
    )
    engine.learn("finished", finished)
    for name, cell_type in ("alone", None), ("in a fleet", finished.cell_type):
        for cycle in range(1, 9):
            engine.update(Measurement(name, cycle, 1.0, nominal_ah=1.0, cell_type=cell_type))
    cell.step(cell.new_cell(), 1.0)
