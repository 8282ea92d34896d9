"""Compile the live kernels, or load them from the cache, before the first measurement arrives."""

from bms_prog import kernels
from bms_prog.engine.core import Engine
from bms_prog.forecast.cell import forecast
from firmware_bridge.contract.records import Measurement


def is_compiled() -> bool:
    """False on a first start, when `warm_up` takes long enough to tell the user."""
    return kernels.is_cached(forecast)


def can_cache() -> bool:
    """False where no folder is writable, and kernels compile at every start."""
    return kernels.can_cache(forecast)


def warm_up() -> None:
    engine = Engine()
    for cycle in range(2):
        measurement = Measurement("cell", cycle, 1.0, timestamp=cycle, cell_type="type")
        engine.update(measurement)
    if summary := engine.summary(measurement.rig, measurement.cell):
        engine.learn("copy", summary)
