"""The engine and the dual EKF, beside their peers.

Each figure is the median over several cells of the mean processor time per cycle, from 30% to 70% of life.
"""

import json
import os
import statistics
import subprocess
import time
from pathlib import Path

from bms_prog.engine import Engine, warm_up
from bms_prog.estimators import DualEkf
from tests.benchmarks import workload
from tests.benchmarks.figure import Figure

_USUAL_LIFE = 1000
_CELLS = 7
_PEERS_FLEET = 100


def engine(bench):
    """One cycle through the engine, beside SurPyval and ProgPy."""
    surpyval, surpyval_us = _peer(bench, "SurPyval")
    progpy, progpy_us = _peer(bench, "ProgPy")
    yield Figure(f"{surpyval}: fleet-prior RUL, one model", surpyval_us, "µs")
    yield Figure(f"{progpy}: UKF step and prediction", progpy_us, "µs")
    yield Figure("Engine: one cycle, first of its type", _cycle_us(0), "µs", surpyval_us / 10, why="SurPyval / 10")
    yield Figure("Engine: one cycle, 100 finished cells", _cycle_us(100), "µs", surpyval_us / 15, why="SurPyval / 15")


def ekf(bench):
    """A dual EKF update from Python, beside FilterPy."""
    filterpy, filterpy_us = _peer(bench, "FilterPy")
    yield Figure(f"{filterpy}: EKF step", filterpy_us, "µs")
    ours_us = statistics.median(_ekf_us(history) for history, _ in _mid_life_cells())
    yield Figure("`DualEkf.update`", ours_us, "µs", filterpy_us / 20, why="FilterPy / 20")


def scaling(_bench):
    """The cost of a cycle at ten times the age, and with ten times the fleet."""
    young_us, old_us = _cycle_at_age_us(5_000), _cycle_at_age_us(50_000)
    yield Figure("One cycle at age 5,000", young_us, "µs")
    yield Figure("One cycle at age 50,000", old_us, "µs", 1.5 * young_us, why="1.5 times")
    small_us = _cycle_us(100)
    yield Figure("One cycle with 100 finished cells", small_us, "µs")
    yield Figure("One cycle with 1,000 finished cells", _cycle_us(1000), "µs", 2 * small_us, why="2 times")


def _mid_life_cells():
    """Each history, and how many of its cycles come before those that are timed."""
    for name in (f"new{number}" for number in range(_CELLS)):
        life = workload.life_of(name, _USUAL_LIFE)
        yield list(workload.cell(name, life, range(1, round(0.7 * life)), signals=True)), round(0.3 * life)


def _cycle_us(finished):
    warm_up()
    engine = Engine()
    for measurement in workload.finished_cells(finished, _USUAL_LIFE):
        engine.update(measurement)
    basis = "fleet" if finished else "own_history"
    return statistics.median(_update_us(engine, history, first, basis) for history, first in _mid_life_cells())


def _cycle_at_age_us(age):
    warm_up()
    histories = (list(workload.cell(f"new{number}", 2 * age, range(1, age + 500), signals=True)) for number in range(3))
    return statistics.median(_update_us(Engine(), history, age, "own_history") for history in histories)


def _update_us(engine, history, first, basis):
    for measurement in history[:first]:
        engine.update(measurement)
    began = time.process_time()
    for measurement in history[first:]:
        estimate = engine.update(measurement).estimate
    spent_s = time.process_time() - began
    assert (estimate.status, estimate.rul.basis) == ("ok", basis), estimate
    engine.rebuild(estimate.rig, estimate.cell, [])
    return 1e6 * spent_s / (len(history) - first)


def _ekf_us(history):
    DualEkf().update(0, 1.0, 3600.0)
    readings, estimator = [(m.cycle, m.capacity_ah) for m in history], DualEkf()
    began = time.process_time()
    for cycle, capacity_ah in readings:
        estimator.update(cycle, capacity_ah, 3600.0)
    spent_s = time.process_time() - began
    assert estimator.life(workload.EOL_AH).median > 0
    return 1e6 * spent_s / len(readings)


def _peer(bench, name):
    """Its name with its version, and its microseconds per step on the same cells."""
    task = {
        "eol_ah": workload.EOL_AH,
        "finished": [(m.cell, m.cycle, m.capacity_ah) for m in workload.finished_cells(_PEERS_FLEET, _USUAL_LIFE)],
        "cells": [([(m.cycle, m.capacity_ah) for m in history], first) for history, first in _mid_life_cells()],
    }
    # Idle threads of a linear algebra library spin, which would count against the peer.
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [bench.peers, "-P", Path(__file__).with_name("peers.py"), name.lower()]
    answer = subprocess.check_output(command, input=json.dumps(task).encode(), env=environment)
    version, seconds = json.loads(answer)
    return f"{name} {version}", 1e6 * seconds
