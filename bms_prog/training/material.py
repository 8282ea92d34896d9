"""All that the constants are fitted on, and the fit itself."""

import numpy as np
from numpy.random import Generator

from bms_prog.forecast.fitted import LAYOUT
from bms_prog.kernels import Boxed, Records
from bms_prog.training import episodes, fleet, own_history, simulated
from bms_prog.training.episodes import Episode
from bms_prog.training.histories import Measured, Traced

SIMULATED_CELLS, VARIED_PER_SET = 10_000, 250
SIMULATED_FLEETS, SIMULATED_FLEET_SIZES = 200, [4, 4, 8, 25]
EPISODES_PER_SET, EPISODES_PER_SIMULATED_FLEET = 400, 10
DENSE_WORTH = 4.0  # of a set read at every cycle, as most live cells are, beside one of check-ups
SIMULATED_SHARE = 0.82  # of the own-history fit. With less, it does worse on a set that it has not seen


class Material:
    def __init__(self, sets: dict[str, list[Measured]]) -> None:
        random = np.random.default_rng(0)
        self._worth = {name: _worth(cells) for name, cells in sets.items()}
        self._simulated = own_history.ask(cell for (cell,) in simulated.fleets(random, SIMULATED_CELLS, [1]))
        self._questions = {name: _questions(cells, random) for name, cells in sets.items()}

        # Episodes use an own-history network that has seen no real cell. The blend then trusts it only as far as it
        # deserves in a laboratory that it does not know.
        self._unseasoned = np.zeros(1, LAYOUT)
        own_history.fit(self._unseasoned[0]["own_history"], [(self._simulated, 1.0)], random)
        self._made_up = _simulated_fleets(random)
        self._simulated_episodes = self._draw(self._made_up, EPISODES_PER_SIMULATED_FLEET * len(self._made_up), random)
        self._episodes = {name: self._draw(_by_type(cells), EPISODES_PER_SET, random) for name, cells in sets.items()}

    def fit(self, names: list[str]) -> Boxed:
        """On the simulated cells and these data sets."""
        random = np.random.default_rng(1)
        chosen = [*self._simulated_episodes, *(each for name in names for each in self._episodes[name])]
        fleet.fit_slopes(self._unseasoned, chosen)
        fitted = self._unseasoned.copy()
        fleet.fit_blend(fitted[0]["blend"], chosen, random)
        per_worth = (1 - SIMULATED_SHARE) / sum(self._worth[name] for name in names)
        shares = [(self._questions[name], per_worth * self._worth[name]) for name in names]
        own_history.fit(fitted[0]["own_history"], [(self._simulated, SIMULATED_SHARE), *shares], random)
        return fitted

    def _draw(self, fleets: list[list[Traced]], count: int, random: Generator) -> list[Episode]:
        each = count // len(fleets)
        return [one for cells in fleets for one in episodes.draw(self._unseasoned, cells, self._made_up, random, each)]


def _worth(cells: list[Measured]) -> float:
    return DENSE_WORTH if np.median([len(cell.curve.cycles) for cell in cells]) > simulated.DENSE else 1.0


def _questions(cells: list[Measured], random: Generator) -> Records:
    chosen = random.integers(len(cells), size=VARIED_PER_SET)
    return own_history.ask(simulated.varied(cells[at].curve, random) for at in chosen)


def _by_type(cells: list[Measured]) -> list[list[Traced]]:
    types = dict.fromkeys(cell.cell_type for cell in cells)
    return [[cell.traced for cell in cells if cell.cell_type == cell_type] for cell_type in types]


def _simulated_fleets(random: Generator) -> list[list[Traced]]:
    fleets = []
    for curves in simulated.fleets(random, SIMULATED_FLEETS, SIMULATED_FLEET_SIZES):
        traced = (curve.trace(curve.threshold) for curve in curves)
        if len(finished := [cell for cell in traced if cell.end > 0]) > 1:
            fleets.append(finished)
    return fleets
