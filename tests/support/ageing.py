"""Histories as the studies take them: of the public ageing sets, or from arrays."""

import numpy as np

from bms_prog.studies.history import History, build_histories
from firmware_bridge.contract.records import Measurement
from firmware_bridge.files import read_cycles


def read_histories(shared_data, name, screen=True):
    records = read_cycles(shared_data / "ageing" / f"{name}.csv")
    return build_histories([(m, {}) for m in records if isinstance(m, Measurement)], screen=screen)[0]


def history_of(cell, cycles, capacity_ah, eol_ah, **columns):
    capacity = np.asarray(capacity_ah, dtype=float)
    filled = {
        name: np.broadcast_to(np.asarray(values, dtype=float), capacity.shape) for name, values in columns.items()
    }
    return History(cell, np.asarray(cycles, dtype=float), capacity, float(capacity[0]), eol_ah, columns=filled)
