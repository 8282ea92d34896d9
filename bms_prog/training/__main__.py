"""Fit the forecast's constants.

    python -m bms_prog.training DATA                                        rewrites bms_prog/forecast/constants.py
    python -m bms_prog.training DATA --leave-out nasa,hust tju --into DIR   writes DIR/nasa.npy, hust.npy and tju.npy

Each file in DIR was fitted without the group of sets that its name belongs to. `with_constants` runs a command on one.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from bms_prog.training.data_sets import names_of_sets, read_set
from bms_prog.training.histories import Measured, measured
from bms_prog.training.material import Material
from bms_prog.training.shipping import write_constants


def measure_set(folder: Path, name: str) -> list[Measured]:
    print(f"Running {name} through the engine", file=sys.stderr)
    return [cell for history in read_set(folder, name) if (cell := measured(history))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of the public ageing sets, with cells.csv")
    parser.add_argument("--leave-out", nargs="+", metavar="SET,SET", type=lambda group: group.split(","), default=[])
    parser.add_argument("--into", type=Path, metavar="DIR", default=Path())
    arguments = parser.parse_args()
    names = names_of_sets(arguments.data)
    if unknown := {name for group in arguments.leave_out for name in group}.difference(names):
        parser.error(f"cells.csv has no data set {', '.join(sorted(unknown))}")

    sets = {name: cells for name in names if (cells := measure_set(arguments.data, name))}
    material = Material(sets)
    for group in arguments.leave_out:
        fitted = material.fit([name for name in sets if name not in group])
        arguments.into.mkdir(parents=True, exist_ok=True)
        for name in group:
            np.save(arguments.into / name, fitted)
    if not arguments.leave_out:
        write_constants(material.fit(list(sets)))


if __name__ == "__main__":
    main()
