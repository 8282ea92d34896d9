"""Fit the forecast's constants.

    python -m bms_prog.training DATA                  rewrites bms_prog/forecast/constants.py
    python -m bms_prog.training DATA --leave-out DIR  fits without each data set in turn, reports on that set over all of
                                                  life and several thresholds, and keeps the constants in DIR

DATA is the folder of the public ageing sets, with `cells.csv`.
"""

import argparse
import sys
import textwrap
from pathlib import Path

import numpy as np

from bms_prog.forecast import answer, knee_aware, models
from bms_prog.training import fleet, own_history, simulated
from bms_prog.training.cells import read_sets
from bms_prog.training.descent import marks

SIMULATED_SHARE_OWN, SIMULATED_SHARE_FLEET = 0.8, 0.35
TEMPLATE = '''"""The forecast's fitted constants, in the order of `answer`. Written by `python -m bms_prog.training`."""

import numpy as np

# fmt: off
KNEE_AWARE = (
{}
)
MODEL_WEIGHTS = (
{}
)
REGRESSION = (
{}
)
# fmt: on

CONSTANTS = np.array(KNEE_AWARE + MODEL_WEIGHTS + REGRESSION, dtype=float)
'''


class Material:
    def __init__(self, folder):
        random = np.random.default_rng(0)
        sets = read_sets(folder)
        self.questions = {
            name: own_history.ask(cells, random, max(8, 600 // len(cells))) for name, cells in sets.items()
        }
        singles = (cells[0] for cells in simulated.fleets(random, 4000, [1]))
        self.simulated_questions = own_history.ask(singles, random, 6)
        self.fleets = {name: [fleet.Aged.of(cell) for cell in cells] for name, cells in sets.items()}

        # Episodes use an estimator that has seen no real cell. The regression then trusts it only as far as it
        # deserves in a laboratory that it does not know.
        weights = own_history.fit(self.simulated_questions, random)
        made_up = [list(map(fleet.Aged.of, cells)) for cells in simulated.fleets(random, 400, [4, 8, 25])]
        self.episodes = {name: fleet.draw(weights, cells, made_up, random, 2500) for name, cells in self.fleets.items()}
        self.simulated_episodes = [one for cells in made_up for one in fleet.draw(weights, cells, made_up, random, 30)]

    def fit(self, names):
        random = np.random.default_rng(1)
        groups = [self.simulated_questions, *(self.questions[name] for name in names)]
        questions = own_history.Questions.join(groups)
        questions.weight *= shares(SIMULATED_SHARE_OWN, [len(group.left) for group in groups])
        weights = own_history.fit(questions, random)

        groups = [self.simulated_episodes, *(self.episodes[name] for name in names)]
        sizes = [len(group) for group in groups]
        chances = shares(SIMULATED_SHARE_FLEET, sizes) / np.repeat(sizes, sizes)
        _, facts, rows = stack([episode for group in groups for episode in group])
        return np.concatenate([weights, fleet.fit(facts, rows, chances, random)])

    def judge(self, constants, name):
        questions = self.questions[name]
        own = marks(questions.snapshots, questions.left, own_history.predict(constants, questions), questions.weight)
        snapshots, facts, rows = stack(fleet.draw(constants, self.fleets[name], [[]], np.random.default_rng(2), 1500))
        quantiles = fleet.predict(constants[answer.REGRESSION :], facts, rows)
        return np.concatenate([own, marks(snapshots, facts[:, fleet.LEFT], quantiles)])


def shares(simulated_share, sizes):
    """For each member of the simulated group and then of each real set, the share of the fit that its group has."""
    real_sets = len(sizes) - 1
    return np.repeat([simulated_share] + [(1 - simulated_share) / real_sets] * real_sets, sizes)


def stack(episodes):
    return (np.array(column) for column in zip(*episodes, strict=True))


def write(constants):
    parts = np.split(constants, [knee_aware.WEIGHTS, knee_aware.WEIGHTS + models.COUNT])
    indent = {"initial_indent": "    ", "subsequent_indent": "    ", "break_on_hyphens": False}
    texts = (textwrap.fill(" ".join(f"{value:.4g}," for value in part), 120, **indent) for part in parts)
    Path(answer.__file__).with_name("constants.py").write_text(TEMPLATE.format(*texts))


def report(material, constants_for):
    line = "{:18}" + "{:8.1f}{:9.1f}{:10.2f}" * 2
    print(f"{'':18}{'own history':>27}{'with a fleet':>27}")
    print(f"{'set':18}" + f"{'error':>8}{'covered':>9}{'interval':>10}" * 2)
    results = []
    for name in material.fleets:
        results.append(material.judge(constants_for(name), name))
        print(line.format(name, *results[-1]), flush=True)
    print(line.format("MEAN", *np.mean(results, axis=0)))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--leave-out", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    print("Running the real and simulated cells through the kernels...", file=sys.stderr)
    material = Material(arguments.data)

    def fit_without(name):
        constants = material.fit([other for other in material.fleets if other != name])
        np.save(arguments.leave_out / name, constants)
        return constants

    if arguments.leave_out:
        arguments.leave_out.mkdir(parents=True, exist_ok=True)
        report(material, fit_without)
    else:
        constants = material.fit(list(material.fleets))
        write(constants)
        report(material, lambda _: constants)


if __name__ == "__main__":
    main()
