"""Fit the regression's constants on episodes: one cell at one age, with some other cells to learn from."""

import math
from dataclasses import dataclass

import numpy as np

from bms_prog.forecast import knee_aware, neighbours, regression, trend
from bms_prog.forecast import trail as trails
from bms_prog.kernels import kernel
from bms_prog.training.descent import LEVELS, Adam

STEPS, BATCH, DECAY = 900, 48, 2e-5
UNSEEN_WIDENING = 1.05  # without it, intervals cover too little on a data set that was left out

SITUATIONS = {
    "after": 0.37,
    "second batch": 0.18,
    "together": 0.2,
    "late start": 0.12,
    "stopped": 0.06,
    "strangers": 0.07,
}

# An episode's facts, after the asking cell's traits.
ROWS, OWN, OWN_BELOW, OWN_ABOVE, LEFT = range(neighbours.TRAITS, neighbours.TRAITS + 5)


@dataclass
class Aged:
    """A cell with the head and trail that it leaves."""

    cell: object
    head: np.ndarray
    trail: np.ndarray

    @classmethod
    def of(cls, cell):
        return cls(cell, *cell.run()[:2])

    def until(self, weights, cycle):
        """Its head as it was at that cycle."""
        head = self.head.copy()
        if not head[trails.EOL_CYCLE] <= cycle:
            length = max(1, np.sum(self.trail[: int(head[trails.LENGTH]), trend.AGE] <= cycle))
            snapshot = self.trail[length - 1, : trend.SNAPSHOT_SIZE].astype(float)
            left = _own(weights, snapshot, head, head[trails.EOL_AH])[1][0]
            head[[trails.LENGTH, trails.SPAN]] = length, snapshot[trend.SPAN]
            head[[trails.LIFE_USED, trails.EOL_CYCLE]] = 1 / (1 + math.exp(left)), math.nan
        return head


def draw(weights, fleet, strangers, random, count):
    """Episodes as (snapshot, facts, rows). `strangers` are fleets of other kinds, given this type by mistake."""
    episodes = (_episode(weights, fleet, strangers, random) for _ in range(count))
    return [episode for episode in episodes if episode]


def _episode(weights, fleet, strangers, random):
    asker = fleet[random.integers(len(fleet))]
    eol_ah = asker.cell.eol_ah + random.choice([0, 0, 0, 0.05, -0.05]) * asker.cell.nominal_ah
    life = asker.cell.crossing(eol_ah)
    if life is None:
        return None
    at = np.sum(asker.trail[: int(asker.head[trails.LENGTH]), trend.AGE] <= life * random.random()) - 1
    if at < 1:
        return None
    snapshot = asker.trail[at, : trend.SNAPSHOT_SIZE].astype(float)
    others, heads = _company(weights, asker, snapshot[trend.AGE], fleet, strangers, random)
    if not others or not neighbours.count_teachers(heads, -1, snapshot[trend.SPAN]):
        return None
    traits, own = _own(weights, snapshot, asker.head, eol_ah)
    rows, all_trails = np.zeros((neighbours.MOST_ROWS, neighbours.ROW_SIZE)), np.array([o.trail for o in others])
    count = neighbours.gather(weights, snapshot, asker.head, traits, eol_ah, heads, all_trails, -1, rows)
    left = math.log((life - snapshot[trend.AGE]) / snapshot[trend.SPAN])
    return (snapshot, np.array([*traits, count, *own, left]), rows) if count else None


def _company(weights, asker, age, fleet, strangers, random):
    """Other cells, each seen up to some cycle: finished, still running, or stopped early."""

    def some(cells, sizes):
        return [cells[at] for at in random.permutation(len(cells))[: random.choice(sizes)]]

    peers = [other for other in fleet if other is not asker and other.cell.cell_type == asker.cell.cell_type]
    situation = random.choice(list(SITUATIONS), p=list(SITUATIONS.values()))
    others = (
        some(strangers[random.integers(len(strangers))], [2, 5, 12])
        if situation == "strangers"
        else some(peers, [1, 2, 3, 6, 15, 40, 80])
    )
    seen_to = np.full(len(others), math.inf)
    if situation == "together":
        others = some(peers, [4, 12, 40, 120])
        seen_to = np.full(len(others), age)
    elif situation == "stopped":
        seen_to = [other.cell.cycles[-1] * random.uniform(0.4, 1) for other in others]
    elif situation == "second batch":
        others = some(peers, [3, 7, 20, 120])
        seen_to = np.where(np.arange(len(others)) <= len(others) // 2, math.inf, age)
    elif situation == "late start" and others:
        others = some(peers, [4, 12, 40])
        lives = np.nan_to_num([other.head[trails.EOL_CYCLE] for other in others], nan=1e7)
        seen_to = np.full(len(others), max(age, np.quantile(lives, 0.6 * random.random())))
    heads = np.array([other.until(weights, cycle) for other, cycle in zip(others, seen_to, strict=True)])
    if situation == "strangers" and others:
        heads[:, [trails.TEMPERATURE, trails.C_RATE]] = math.nan
    return others, heads


def _own(weights, snapshot, head, eol_ah):
    traits = np.empty(neighbours.TRAITS)
    return traits, neighbours.traits_of(weights, snapshot, head, eol_ah, np.empty(knee_aware.FEATURES), traits)


def _first_guess():
    """The constants, and which of them must stay positive and are therefore fitted as logarithms."""
    guess, positive = np.zeros(regression.SIZE), np.arange(regression.SIZE) >= regression.SLOPE_VARIANCE
    guess[regression.SLOPE : regression.SLOPE + 2] = 0.3, -0.3
    guess[regression.SLOPE_VARIANCE : regression.CLOSENESS] = 0.05
    guess[regression.CLOSENESS : regression.SINGLES] = 0.35
    guess[regression.SINGLES : regression.SCALE_WEIGHT] = 0.8, 0.15, 0.01, 0.015, 2.0, 0.6
    guess[regression.SCALE_WEIGHT :] = 4.0, 0.3, 0.3, 1.0, 1.3, 0.5, 0.5, 0.35, 1.5, 0.4, 1.0
    return np.log(guess, out=guess, where=positive), positive


def fit(facts, rows, chances, random):
    start, positive = _first_guess()
    scale = np.where(positive, 1.0, 0.12)
    moved = np.zeros(regression.SIZE)
    descent = Adam(moved, 0.18, STEPS)
    for batch in random.choice(len(facts), (STEPS, BATCH), p=chances / chances.sum()):
        values = start + scale * moved
        constants = np.where(positive, np.exp(values), values)
        nudges = 1e-5 * np.where(positive, constants, scale)
        descent.step(_differences(constants, nudges, facts[batch], rows[batch]) / 1e-5 + DECAY * moved)
    values = start + scale * moved
    constants = np.where(positive, np.exp(values), values)
    constants[regression.WIDTH] *= UNSEEN_WIDENING**2
    return constants


@kernel
def predict(constants, facts, rows):
    quantiles = np.empty((len(facts), 3))
    for at in range(len(facts)):
        fact, used = facts[at], rows[at, : int(facts[at, ROWS])]
        median, below, above = regression.life(constants, used, fact, fact[OWN], fact[OWN_BELOW], fact[OWN_ABOVE])
        quantiles[at, 0], quantiles[at, 1], quantiles[at, 2] = median, median - below, median + above
    return quantiles


@kernel
def _loss(constants, facts, rows):
    """Quantile loss on a scale between whole life and remaining life."""
    quantiles, total = predict(constants, facts, rows), 0.0
    for at in range(len(facts)):
        for which in range(3):
            error = math.log((0.4 + math.exp(facts[at, LEFT])) / (0.4 + math.exp(quantiles[at, which])))
            total += (1.5 if which else 1.0) * error * (LEVELS[which] - (error < 0))
    return total / len(facts)


@kernel
def _differences(constants, nudges, facts, rows):
    before, differences = _loss(constants, facts, rows), np.empty(len(constants))
    for index in range(len(constants)):
        nudged = constants.copy()
        nudged[index] += nudges[index]
        differences[index] = _loss(nudged, facts, rows) - before
    return differences
