"""Read the public ageing sets.

The folder holds `cells.csv`, with a `dataset`, `cell_id`, `cell_type`, `nominal_ah` and `eol_ah` for each cell, and a
`<dataset>.csv` of cycles for each set. Further columns for the same cycles may lie in `signals/<dataset>.csv.gz`.
"""

import csv
import gzip
from collections import defaultdict
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from firmware_bridge.contract.further import reader_of
from firmware_bridge.contract.records import FURTHER, RULES, Measurement
from firmware_bridge.files import read_cycles


def names_of_sets(folder: Path) -> list[str]:
    return list(dict.fromkeys(entry["dataset"] for entry in _entries(folder)))


def read_set(folder: Path, name: str) -> list[list[Measurement]]:
    """The history of each cell to which `cells.csv` gives a threshold."""
    traits = {
        entry["cell_id"]: {
            "cell_type": entry["cell_type"],
            **{key: float(entry[key]) for key in ("nominal_ah", "eol_ah")},
        }
        for entry in _entries(folder)
        if entry["dataset"] == name
    }
    further = _further_fields(folder / "signals" / f"{name}.csv.gz")
    histories: dict[str, dict[int, Measurement]] = {cell: {} for cell in traits}
    for m in read_cycles(folder / f"{name}.csv"):
        if isinstance(m, Measurement) and m.cell in traits:
            histories[m.cell].setdefault(m.cycle, replace(m, **traits[m.cell], **further.get((m.cell, m.cycle), {})))
    return [list(history.values()) for history in histories.values() if history]


def _entries(folder: Path) -> list[dict[str, str]]:
    with (folder / "cells.csv").open(encoding="utf-8") as file:
        return [entry for entry in csv.DictReader(file) if entry["eol_ah"]]


def _further_fields(path: Path) -> dict[tuple[str, int], dict[str, Any]]:
    found: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
    if path.exists():
        readers = {name: reader_of(RULES[name]) for name in FURTHER}
        with gzip.open(path, "rt", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                fields = {name: readers[name](text) for name, text in row.items() if text and name in readers}
                found[row["cell_id"], int(row["cycle"])].update(fields)
    return found
