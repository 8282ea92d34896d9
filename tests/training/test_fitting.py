import gzip
import runpy

import numpy as np
import pytest

from bms_prog.forecast import own_history
from bms_prog.forecast.fitted import FITTED
from bms_prog.training import __main__ as command
from bms_prog.training import fleet, material, shipping
from bms_prog.training import own_history as own_history_fit
from bms_prog.training.data_sets import read_set
from bms_prog.training.histories import Curve
from tests.support.fading import steady, with_knee


@pytest.fixture
def data(tmp_path):
    """Two simulated sets of four cells, one with a further signal."""
    entries = ["dataset,cell_id,cell_type,nominal_ah,eol_ah", "knees,unscored,knees,1,"]
    for name, shape in ("knees", with_knee), ("lines", steady):
        rows = ["cell_id,cycle,capacity_ah"]
        for life in 60, 70, 80, 90:
            entries.append(f"{name},c{life},{name},1,0.8")
            rows += [f"c{life},{cycle},{q:.4f}" for cycle, q in enumerate(shape(life, life + 8), 1)]
        (tmp_path / f"{name}.csv").write_text("\n".join(rows) + "\n")
    (tmp_path / "cells.csv").write_text("\n".join(entries) + "\n")
    (tmp_path / "signals").mkdir()
    (tmp_path / "signals" / "knees.csv.gz").write_bytes(gzip.compress(b"cell_id,cycle,cv_s\nc60,2,700\n"))
    return tmp_path


def test_a_set_is_read_with_its_traits_and_signals(data):
    first, *others = read_set(data, "knees")
    assert len(others) == 3
    assert [(m.cell_type, m.eol_ah, m.cv_s) for m in first[:2]] == [("knees", 0.8, None), ("knees", 0.8, 700)]


def test_a_small_fit_without_a_set_forecasts_that_set(data, monkeypatch):
    sizes = {"SIMULATED_CELLS": 150, "VARIED_PER_SET": 5, "SIMULATED_FLEETS": 5, "EPISODES_PER_SET": 50}
    for name, size in sizes.items():
        monkeypatch.setattr(material, name, size)
    for module in own_history_fit, fleet:
        monkeypatch.setattr(module, "STEPS", 300)
    monkeypatch.setattr(own_history_fit, "EXAMPLES", 5000)
    monkeypatch.setattr(own_history_fit, "COPYING_STEPS", 600)
    monkeypatch.setattr("sys.argv", ["training", str(data), "--leave-out", "lines", "--into", str(data / "out")])
    command.main()

    fitted = np.load(data / "out" / "lines.npy")
    now = Curve(np.arange(1.0, 301), steady(400, 300)).trace(0.8).snapshots[-1]
    median, p05, p95 = own_history.life(fitted, now, 0.8)
    assert p05 < median < p95
    assert median == pytest.approx(100, rel=0.3)
    assert fitted["slopes"].any()
    assert fitted["blend"]["output_weights"].any()


def test_written_constants_read_back(tmp_path):
    shipping.write_constants(FITTED, tmp_path / "constants.py")
    assert runpy.run_path(str(tmp_path / "constants.py"))["VALUES"] == shipping.constants.VALUES
