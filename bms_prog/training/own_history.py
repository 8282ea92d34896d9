"""Fit the knee-aware estimator and the weights of the five published models, by quantile loss over all of life."""

from dataclasses import dataclass, fields

import numpy as np

from bms_prog.forecast import knee_aware, models, trend
from bms_prog.forecast.answer import MOST_PULL
from bms_prog.training.descent import LEVELS, Adam

# Thresholds as shares of the first capacity, beside each cell's own, and how much each counts.
THRESHOLDS = {0.9: 0.25, 0.85: 0.5, 0.8: 1.0, 0.7: 0.5}
STEPS, BATCH, DECAY = 8000, 256, 5e-5
UNSEEN_WIDENING = 1.1  # without it, intervals cover too little on a data set that was left out


@dataclass
class Questions:
    snapshots: np.ndarray
    features: np.ndarray
    parabola: np.ndarray
    opinions: np.ndarray
    left: np.ndarray
    weight: np.ndarray

    @classmethod
    def join(cls, parts):
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def ask(cells, random, per_threshold):
    """Questions all along life and at several thresholds; of a long history, also as a dozen or two check-ups."""
    parts = []
    for cell in cells:
        parts.append(_ask_one(cell, random, per_threshold, 1.0))
        if cell.cell_type != "simulated" and len(cell.cycles) > 100:
            parts.append(
                _ask_one(cell.thinned(len(cell.cycles) // random.integers(10, 30)), random, per_threshold, 0.4)
            )
    questions = Questions.join(parts)
    questions.weight /= questions.weight.sum()
    return questions


def _ask_one(cell, random, count, weight):
    first_ah = np.median(cell.capacity_ah[:3])
    asked = []
    for eol_ah, worth in [(cell.eol_ah, 1.0), *((share * first_ah, worth) for share, worth in THRESHOLDS.items())]:
        if (life := cell.crossing(eol_ah)) is not None:
            readings = np.sum(cell.cycles < life)
            evenly, very_early = (np.arange(count) + random.random(count)) / count, 0.1 * 0.02 ** random.random(2)
            asked += [(int(share * readings), eol_ah, life, worth) for share in evenly]
            asked += [(int(share * readings), eol_ah, life, 0.4 * worth) for share in very_early]
    at, eol_ah, life, worth = np.array(sorted(asked)).reshape(-1, 4).T
    answers = cell.run(at, eol_ah)[2]
    known = answers[:, trend.SPAN] > 0
    snapshots, opinions = np.hsplit(answers[known], [trend.SNAPSHOT_SIZE])
    snapshots, span = snapshots.copy(), snapshots[:, trend.SPAN]
    features = np.empty((len(snapshots), knee_aware.FEATURES))
    parabola = np.array([knee_aware.describe(*each) for each in zip(snapshots, eol_ah[known], features, strict=True)])
    left = np.log((life[known] - snapshots[:, trend.AGE]) / span)
    opinions = np.log(np.maximum(opinions / span[:, None], 1e-9))
    return Questions(snapshots, features, parabola, opinions, left, weight * worth[known])


def fit(questions, random):
    """The knee-aware weights, then the five models' weights."""
    draws = random.choice(len(questions.left), (STEPS, BATCH), p=questions.weight / questions.weight.sum())
    weights = np.zeros(knee_aware.WEIGHTS)
    inputs, _, outputs, _ = _layers(weights)
    inputs[:], outputs[:] = random.normal(0, 0.3, inputs.shape), random.normal(0, 0.05, outputs.shape)
    descent = Adam(weights, 0.015, STEPS)
    for batch in draws:
        descent.step(_gradient(weights, questions.features[batch], questions.parabola[batch], questions.left[batch]))
    weights[-2:] += np.log(UNSEEN_WIDENING)

    median = _network(weights, questions.features, questions.parabola)[1][:, 0]
    pulls, model_weights = _pulls(questions, median), np.full(models.COUNT, 0.05)
    descent = Adam(model_weights, 0.003, STEPS // 4)
    for batch in draws[: STEPS // 4]:
        blend = median[batch] + pulls[batch] @ model_weights
        descent.step(pulls[batch].T @ _slope(blend, questions.left[batch], 0.5) / BATCH)
        np.maximum(model_weights, 0, out=model_weights)
    return np.concatenate([weights, model_weights])


def predict(constants, questions):
    quantiles = _network(constants[: knee_aware.WEIGHTS], questions.features, questions.parabola)[1]
    model_weights = constants[knee_aware.WEIGHTS :][: models.COUNT]
    return quantiles + (_pulls(questions, quantiles[:, 0]) @ model_weights)[:, None]


def _pulls(questions, median):
    return np.nan_to_num(np.clip(questions.opinions - median[:, None], -MOST_PULL, MOST_PULL))


def _layers(weights):
    units = weights[:-3].reshape(knee_aware.HIDDEN, knee_aware.UNIT_SIZE)
    return units[:, : knee_aware.FEATURES], units[:, knee_aware.FEATURES], units[:, -3:], weights[-3:]


def _network(weights, features, parabola):
    inputs, biases, outputs, output_biases = _layers(weights)
    totals = features @ inputs.T + biases
    activity = totals / np.sqrt(1 + totals**2)
    shift, log_below, log_above = (activity @ outputs + output_biases).T
    median = parabola + shift
    return activity, np.column_stack([median, median - np.exp(log_below), median + np.exp(log_above)])


def _slope(quantile, truth, level):
    """Of the quantile loss. Long-range forecasts count most, since an error there costs the most cycles."""
    return ((quantile > truth) - level) * (0.15 + 0.85 / (1 + 0.5 * np.exp(-quantile)))


def _gradient(weights, features, parabola, left):
    inputs, _, outputs, _ = _layers(weights)
    activity, quantiles = _network(weights, features, parabola)
    slopes = _slope(quantiles, left[:, None], LEVELS) * [1, 2, 2] / len(left)
    by_output = np.column_stack([slopes.sum(axis=1), slopes[:, 1:] * (quantiles[:, 1:] - quantiles[:, :1])])
    by_total = by_output @ outputs.T * (1 - activity**2) ** 1.5
    units = [by_total.T @ features + DECAY * inputs, by_total.sum(axis=0), activity.T @ by_output + DECAY * outputs]
    return np.concatenate([np.column_stack(units).ravel(), by_output.sum(axis=0)])
