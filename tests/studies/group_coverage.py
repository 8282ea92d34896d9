"""How often the intervals of `compare` hold: python -m tests.studies.group_coverage simulated|real

The tests run a small part of the first. docs/groups.md has the figures of both.
"""

import csv
import itertools
import sys
from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from bms_prog import Engine, Measurement, Settings
from bms_prog.studies.backtest.truth import finished_cells
from bms_prog.studies.cells import StudiedCell
from bms_prog.studies.groups import compare_groups
from bms_prog.studies.groups.population import Evidence, Forecast, infer
from firmware_bridge.files import read_cycles
from tests.support.public_data import find_public_data

MEDIAN, SPEC, FORECAST_SPREAD, Z_95 = 800, 700, 0.2, 1.645
SETS = ("severson", "tju", "isu_ilcc_weekly", "snl", "uconn_lfp")
CUTS = (0.25, 0.5, 0.9)


def lognormal(chance, count, spread=0.2):
    return MEDIAN * np.exp(spread * chance.standard_normal(count))


def weibull(chance, count, shape=5):
    return MEDIAN * chance.weibull(shape, count) / np.log(2) ** (1 / shape)


def all_finished(chance, lives):
    return Evidence(lives)


def half_stopped(chance, lives):
    """At the middle cell's end, with no forecast."""
    ended = np.sort(lives)[: max(len(lives) // 2, 2)]
    return Evidence(ended, (), [ended[-1]] * (len(lives) - len(ended)))


def all_running(chance, lives, shared=0.75):
    errors = np.sqrt(shared) * chance.standard_normal() + np.sqrt(1 - shared) * chance.standard_normal(len(lives))
    medians, reach = lives * np.exp(FORECAST_SPREAD * errors), np.exp(Z_95 * FORECAST_SPREAD)
    return Evidence((), [Forecast(median, median / reach, median * reach, 100) for median in medians])


def simulated_coverage(draw_lives, observe, count, trials):
    """Of the median, B10 and the share that meets the spec."""
    chance = np.random.default_rng(count)
    many = draw_lives(chance, 400_000)
    truths = np.median(many), np.quantile(many, 0.1), np.mean(many > SPEC)
    held = []
    for _ in range(trials):
        population = infer(observe(chance, draw_lives(chance, count)))
        draws = population.life(0.5), population.life(0.1), population.share_alive(SPEC)
        low, high = np.quantile(draws, [0.05, 0.95], axis=1)
        held.append((low <= truths) & (truths <= high))
    return np.mean(held, axis=0)


def real_groups(folder, name):
    """The finished cells, by the condition that they were tested under."""
    with (folder / "cells.csv").open() as file:
        facts = {row["cell_id"]: row for row in csv.DictReader(file) if row["dataset"] == name and row["eol_ah"]}
    rows = []
    for m in read_cycles(folder / f"{name}.csv"):
        if isinstance(m, Measurement) and (its := facts.get(m.cell)):
            ratings = {"nominal_ah": float(its["nominal_ah"]), "eol_ah": float(its["eol_ah"])}
            group = f"{its['cell_type']} {its['batch']} {its['condition']}"
            rows.append((replace(m, cell_type=its["cell_type"], group=group, **ratings), {}))
    groups = defaultdict(list)
    for cell in finished_cells(rows, Settings())[0]:
        groups[cell.group].append(cell)
    return groups


def cut_short(engine, cells):
    """The cells as they stood at each cut, run side by side. The engine is left knowing their whole lives."""
    keys = [(cell.history[0].rig, cell.history[0].cell) for cell in cells]
    for key in keys:
        engine.rebuild(*key, [])
    waiting = sorted((m for cell in cells for m in cell.history), key=lambda m: -m.cycle)
    for cycle in [*np.multiply(CUTS, np.median([cell.life for cell in cells])), np.inf]:
        while waiting and waiting[-1].cycle <= cycle:
            engine.update(waiting.pop())
        if cycle < np.inf:
            yield [StudiedCell(key[1], estimate) for key in keys if (estimate := engine.estimate(*key))]


def real_marks(groups, with_fleet):
    """By cut: whether each interval held what the same cells showed once all had finished."""
    fleet, marks = Engine(), defaultdict(lambda: defaultdict(list))
    for m in (m for cells in groups.values() for cell in cells for m in cell.history if with_fleet):
        fleet.update(m)
    groups = {name: cells for name, cells in groups.items() if len(cells) >= 3}
    finals = {name: infer(Evidence([cell.life for cell in cells])) for name, cells in groups.items()}
    medians, b10s = ({name: np.median(each.life(share)) for name, each in finals.items()} for share in (0.5, 0.1))
    seen = {name: list(cut_short(fleet if with_fleet else Engine(), cells)) for name, cells in groups.items()}
    for (at, cut), (first, second) in itertools.product(enumerate(CUTS), itertools.pairwise(groups)):
        comparison = compare_groups(seen[first][at] + seen[second][at])
        for group in comparison.groups:
            if group.name == first and (median := group.median_life).value:
                marks[cut]["error"].append(abs(median.value / medians[first] - 1))
                marks[cut]["median"].append(median.low <= medians[first] <= median.high)
                marks[cut]["B10"].append(group.b10_life.low <= b10s[first] <= group.b10_life.high)
        for difference in comparison.differences:
            if (ratio := difference.ratio).value:
                truth = medians[difference.longer] / medians[difference.shorter]
                marks[cut]["ratio"].append(ratio.low <= truth <= ratio.high)
                marks[cut]["clear"].append(ratio.low > 1)
                marks[cut]["clear and wrong"].append(ratio.low > 1 > truth)
    return marks


def print_simulated():
    for lives, observe in itertools.product((lognormal, weibull), (all_finished, half_stopped, all_running)):
        shares = {count: simulated_coverage(lives, observe, count, 400).round(2).tolist() for count in (2, 3, 8, 30)}
        print(lives.__name__, observe.__name__, shares, flush=True)


def print_real():
    sets = [real_groups(find_public_data() / "ageing", name) for name in SETS]
    for with_fleet in (False, True):
        marks = [real_marks(groups, with_fleet) for groups in sets]
        for cut in CUTS:
            pooled = {name: [mark for its in marks for mark in its[cut][name]] for name in marks[1][cut]}
            figures = ", ".join(f"{name} {np.mean(its):.1%} of {len(its)}" for name, its in pooled.items())
            print("with a fleet" if with_fleet else "first of its type", cut, figures, flush=True)


if __name__ == "__main__":
    {"simulated": print_simulated, "real": print_real}[sys.argv[1]]()
