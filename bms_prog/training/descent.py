"""What both fits minimise, and how."""

import numpy as np

from bms_prog.forecast import trend

LEVELS = np.array([0.5, 0.05, 0.95])


class Adam:
    """Kingma and Ba's descent, with a step that falls to nothing."""

    def __init__(self, values, rate, steps):
        self.values, self.rate, self.steps = values, rate, steps
        self.taken, self.mean, self.square = 0, 0.0, 0.0

    def step(self, gradient):
        self.taken += 1
        self.mean += 0.12 * (gradient - self.mean)
        self.square += 0.015 * (gradient**2 - self.square)
        size = np.sqrt(self.square / (1 - 0.985**self.taken)) + 1e-8
        self.values -= self.rate * (1 - self.taken / self.steps) * self.mean / size


def marks(snapshots, left, quantiles, weights=None):
    """Error of life in %, coverage in % and interval score. `left` and the quantiles are log(cycles left / span)."""
    age, span = snapshots[:, [trend.AGE]], snapshots[:, [trend.SPAN]]
    life = (age + span * np.exp(left[:, None]))[:, 0]
    median, low, high = (age + span * np.exp(quantiles)).T
    miss = np.maximum(0, np.maximum(np.log(low / life), np.log(life / high)))
    columns = 100 * np.minimum(1, abs(median - life) / life), 100.0 * (miss == 0), np.log(high / low) + 20 * miss
    return np.average(columns, axis=1, weights=weights)
