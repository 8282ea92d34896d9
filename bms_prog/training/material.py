"""All that the constants are fitted on, and the fit itself."""

import numpy as np

from bms_prog.forecast.fitted import LAYOUT
from bms_prog.kernels import Boxed
from bms_prog.training import episodes, fleet, own_history, simulated
from bms_prog.training.histories import Traced

Sets = dict[str, list[list[Traced]]]
"""By data set, the finished cells of each of its types."""

SIMULATED_CELLS, RESTAGED_PER_SET = 5000, 150
SIMULATED_FLEETS, SIMULATED_FLEET_SIZES = 300, [4, 4, 8, 25]
EPISODES_PER_SET, EPISODES_PER_SIMULATED_FLEET = 500, 10
SIMULATED_SHARE = 0.8  # of the own-history fit. With less, it does worse on a set that it has not seen


class Material:
    def __init__(self, sets: Sets) -> None:
        random = np.random.default_rng(0)
        self.simulated_questions = own_history.ask(cell for (cell,) in simulated.fleets(random, SIMULATED_CELLS, [1]))
        self.questions = {}
        for name, fleets in sets.items():
            cells = [cell for of_type in fleets for cell in of_type]
            chosen = random.integers(len(cells), size=RESTAGED_PER_SET)
            self.questions[name] = own_history.ask(simulated.restaged(cells[at], random) for at in chosen)

        # Episodes use an own-history network that has seen no real cell. The blend then trusts it only as far as it
        # deserves in a laboratory that it does not know.
        self.unseasoned = np.zeros(1, LAYOUT)
        own_history.fit(self.unseasoned[0]["own_history"], [(self.simulated_questions, 1.0)], random)
        made_up = []
        for curves in simulated.fleets(random, SIMULATED_FLEETS, SIMULATED_FLEET_SIZES):
            traced = (curve.trace(simulated.THRESHOLD) for curve in curves)
            if len(finished := [cell for cell in traced if cell.end > 0]) > 1:
                made_up.append(finished)

        def draw(cells: list[Traced], count: int) -> list[episodes.Episode]:
            return list(episodes.draw(self.unseasoned, cells, made_up, random, count))

        self.simulated_episodes = [each for cells in made_up for each in draw(cells, EPISODES_PER_SIMULATED_FLEET)]
        self.episodes = {
            name: [
                each for cells in fleets for each in draw(cells, EPISODES_PER_SET * len(cells) // sum(map(len, fleets)))
            ]
            for name, fleets in sets.items()
        }

    def fit(self, names: list[str]) -> Boxed:
        """On the simulated cells and these data sets."""
        random = np.random.default_rng(1)
        chosen = [*self.simulated_episodes, *(each for name in names for each in self.episodes[name])]
        fleet.fit_slopes(self.unseasoned, chosen)
        fitted = self.unseasoned.copy()
        fleet.fit_blend(fitted[0]["blend"], chosen, random)
        shares = [(self.questions[name], (1 - SIMULATED_SHARE) / len(names)) for name in names]
        own_history.fit(fitted[0]["own_history"], [(self.simulated_questions, SIMULATED_SHARE), *shares], random)
        return fitted
