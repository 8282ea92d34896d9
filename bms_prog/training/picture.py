"""`python -m bms_prog.training.picture DATA DIR` draws docs/images/accuracy.png from `--leave-out DIR`."""

import math
import sys
from pathlib import Path

import numpy as np

from bms_prog import Measurement, Settings
from bms_prog.forecast.constants import CONSTANTS
from bms_prog.studies.backtest import FLEET, LIFE_SHARES, OWN_HISTORY, mark, track_cells
from bms_prog.studies.plots.canvas import BLUE, ORANGE, save_plot
from bms_prog.training.cells import read_sets

LINES = {OWN_HISTORY: ("first of its type", ORANGE), FLEET: ("all the others finished", BLUE)}


def measurements(cells):
    for number, cell in enumerate(cells):
        facts = {name: getattr(cell, name) for name in ("nominal_ah", "eol_ah", "temperature_c", "c_rate")}
        for cycle, capacity_ah, rest_s in zip(cell.cycles, cell.capacity_ah, cell.rest_s, strict=True):
            known = {name: float(x) for name, x in (facts | {"rest_s": rest_s}).items() if not math.isnan(x)}
            yield Measurement(str(number), int(cycle), float(capacity_ah), cell_type=cell.cell_type, **known)


def draw(figure):
    data, constants = map(Path, sys.argv[1:])
    sets = read_sets(data)
    figure.set_size_inches(1.7 * len(sets), 4.4)
    figure.suptitle("Each data set, forecast with constants fitted without it")
    figure.supxlabel("share of life gone (%)", fontsize=9.5)
    panels = figure.subplots(2, len(sets), sharex=True, sharey="row")
    for (name, cells), errors, coverage in zip(sets.items(), *panels, strict=True):
        CONSTANTS[:] = np.load(constants / f"{name}.npy")
        tracks, _ = track_cells(measurements(cells), Settings())
        for forecaster, (label, colour) in LINES.items():
            marks = 100 * np.mean([mark(track, forecaster, 0.2) for track in tracks], axis=0)
            errors.plot(100 * LIFE_SHARES, marks[:, 0], color=colour, label=label)
            coverage.plot(100 * LIFE_SHARES[2::5], marks[:, 1].reshape(-1, 5).mean(axis=1), color=colour)
        errors.set_title(f"{name.split('_')[0].upper()} ({len(tracks)})")
        coverage.axhline(90, color="grey", linestyle="--", linewidth=0.8)
    panels[0, 0].set(ylabel="error (% of life)", ylim=(0, 100))
    panels[1, 0].set(ylabel="inside the interval (%)", ylim=(0, 103))
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower right", ncols=2)


if __name__ == "__main__":
    save_plot(draw, Path(__file__).parents[2] / "docs" / "images" / "accuracy.png")
