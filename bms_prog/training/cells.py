"""Whole cell histories, and what the live kernels make of them."""

import csv
import functools
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from bms_prog.engine import Settings
from bms_prog.engine.cell import new_state
from bms_prog.forecast import cell as live
from bms_prog.forecast import models, trend
from bms_prog.forecast import trail as trails
from bms_prog.kernels import kernel
from firmware_bridge.contract.records import Measurement
from firmware_bridge.files import read_cycles


@dataclass(eq=False)
class Cell:
    cell_type: str
    nominal_ah: float
    eol_ah: float
    cycles: np.ndarray
    capacity_ah: np.ndarray
    rest_s: np.ndarray | None = None
    temperature_c: float = math.nan
    c_rate: float = math.nan

    def crossing(self, eol_ah):
        """When capacity crossed the threshold for good, between two readings; None if never or at once."""
        under = np.flatnonzero(self.capacity_ah <= eol_ah)
        at = next((at for at in under if at > 3 and np.median(self.capacity_ah[at : at + 5]) <= eol_ah), 0)
        if at < 5:
            return None
        before, after = self.capacity_ah[at - 1 : at + 1]
        share = (before - eol_ah) / (before - after) if before > eol_ah else 0.5
        return self.cycles[at - 1] + share * (self.cycles[at] - self.cycles[at - 1])

    def thinned(self, every):
        return replace(
            self, cycles=self.cycles[::every].copy(), capacity_ah=self.capacity_ah[::every].copy(), rest_s=None
        )

    def run(self, asked_at=(), thresholds=()):
        """The final head and trail, and for each question the snapshot and the five models' medians."""
        state = new_state(Settings(nominal_ah=self.nominal_ah, eol_ah=self.eol_ah))
        head, trail = np.zeros(trails.HEAD_SIZE), np.zeros((trails.MOST_SNAPSHOTS, trails.WIDTH), np.float32)
        rest_s = np.full(len(self.cycles), math.nan) if self.rest_s is None else self.rest_s
        questions = np.array(asked_at, np.int64), np.array(thresholds, float)
        answers = np.zeros((len(asked_at), trend.SNAPSHOT_SIZE + models.COUNT))
        _run(state, head, trail, self.cycles, self.capacity_ah, rest_s, *questions, answers)
        head[trails.TEMPERATURE], head[trails.C_RATE] = self.temperature_c, self.c_rate
        return head, trail, answers


@kernel
def _run(state, head, trail, cycles, capacity_ah, rest_s, asked_at, thresholds, answers):
    unused, lives, question = np.zeros(models.STATE_SIZE), np.zeros(3 * models.COUNT), 0
    for at in range(len(cycles)):
        live.take_in(state, unused, head, trail, cycles[at], capacity_ah[at], math.nan, rest_s[at], math.nan, math.nan)
        while question < len(asked_at) and asked_at[question] == at:
            if state[live.TREND + trend.COUNT] >= 2:
                models.lives(state[live.MODELS : live.SCREENING], thresholds[question] / state[live.GAIN], lives)
                for field in range(trend.SNAPSHOT_SIZE):
                    answers[question, field] = state[live.SNAPSHOT + field]
                for model in range(models.COUNT):
                    answers[question, trend.SNAPSHOT_SIZE + model] = lives[3 * model]
            question += 1


def read_sets(folder):
    """By data set, the cells to which `cells.csv` gives a threshold."""
    sets, histories = defaultdict(list), functools.cache(_histories)
    with (folder / "cells.csv").open() as file:
        for entry in csv.DictReader(file):
            if entry["eol_ah"]:
                history = histories(folder / f"{entry['dataset']}.csv")[entry["cell_id"]]
                cycles, capacity_ah, rest_s, temperature_c, c_rate = np.array(list(history.values()), float).T.copy()
                kind = entry["cell_type"], float(entry["nominal_ah"]), float(entry["eol_ah"])
                sets[entry["dataset"]].append(
                    Cell(*kind, cycles, capacity_ah, rest_s, temperature_c.mean(), c_rate.mean())
                )
    return dict(sets)


def _histories(path):
    histories = defaultdict(dict)
    for m in read_cycles(path):
        if isinstance(m, Measurement):
            histories[m.cell].setdefault(m.cycle, (m.cycle, m.capacity_ah, m.rest_s, m.temperature_c, m.c_rate))
    return histories
