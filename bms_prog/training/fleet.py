"""Fit the usual slopes and the blend on episodes."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bms_prog.estimators.crossing import Z95
from bms_prog.forecast import views
from bms_prog.forecast.blend import LOG_ABOVE, LOG_BELOW, OPINIONS
from bms_prog.kernels import Boxed, Floats, Record
from bms_prog.training.descent import fit_network, quantile_slopes
from bms_prog.training.episodes import Episode

FEW = 3  # teachers. The usual slopes matter when a fleet is too small to show its own
RIDGE = 0.005  # per episode
CARRIED_OVER = 0.75  # of the slopes. The rest does not hold on a set that was left out
LEAST_MISS = 0.2  # smaller misses count by their square, and larger ones by their size
REWEIGHTINGS = 5
STEPS, DECAY = 2000, 4e-3
USUAL_DEVIATION, LEAST_DEVIATION = 0.25, 0.05  # an error counts against how sure the fleet could be
NEAR_END = 0.4  # of the span. An error counts by its share of the cycles left plus this


def fit_slopes(fitted: Boxed, episodes: list[Episode]) -> None:
    """A robust regression of how a cell's life differs from a few teachers', on how its traits do."""
    for view in views.VIEWS:
        rows = []
        for consultation, life in episodes:
            lessons = consultation.lessons[view]
            if len(few := lessons[lessons["doubt"] == 0][:FEW]):
                traits, own = -few["traits"].mean(axis=0), consultation.own
                row = [*np.outer(consultation.stage, traits).ravel(), life - few["life"].mean()]
                rows.append(np.divide(row, np.sqrt(own.deviation)))
        traits, lives = np.array(rows)[:, :-1], np.array(rows)[:, -1]
        weights, ridge = np.ones(len(rows)), RIDGE * len(rows) * np.eye(traits.shape[1])
        for _ in range(REWEIGHTINGS):
            slopes = np.linalg.solve(traits.T * weights @ traits + ridge, traits.T * weights @ lives)
            weights = 1 / np.maximum(np.abs(lives - traits @ slopes), LEAST_MISS)
        fitted["slopes"][0, view] = CARRIED_OVER * slopes.reshape(len(views.STAGES), -1)


def fit_blend(network: Record, episodes: list[Episode], random: Generator) -> None:
    """The episodes' consultations must already see the slopes."""
    inputs, all_means, all_deviations = map(
        np.array, zip(*(episode.consultation.for_blend() for episode in episodes), strict=True)
    )
    lives = np.array([episode.life for episode in episodes])
    weights = USUAL_DEVIATION / np.maximum(all_deviations[:, 1:].min(axis=1, keepdims=True), LEAST_DEVIATION)

    def slopes(outputs: Floats, batch: NDArray[np.int64]) -> Floats:
        weighted: Floats = weights[batch] * blend_slopes(outputs, all_means[batch], all_deviations[batch], lives[batch])
        return weighted

    fit_network(network, inputs, slopes, STEPS, DECAY, random)


def blend_slopes(outputs: Floats, means: Floats, deviations: Floats, lives: Floats) -> Floats:
    """`blend.weigh` for many episodes, and back through it from the quantile loss to the network's outputs."""
    weights = np.exp(outputs[:, :OPINIONS]) / deviations**2
    weights /= weights.sum(axis=1, keepdims=True)
    mean = (weights * means).sum(axis=1, keepdims=True)
    variances = deviations**2 + (means - mean) ** 2
    deviation = np.sqrt((weights * variances).sum(axis=1, keepdims=True))
    reaches = Z95 * deviation * np.exp(outputs[:, [LOG_BELOW, LOG_ABOVE]]) * [-1, 1]
    quantiles = np.column_stack([mean, mean + reaches])

    by_quantile = quantile_slopes(quantiles, lives) / (1 + NEAR_END * np.exp(-lives[:, None]))
    by_mean = by_quantile.sum(axis=1, keepdims=True)
    by_variance = (by_quantile * (quantiles - mean)).sum(axis=1, keepdims=True) / (2 * deviation**2)
    by_weight = by_mean * means + by_variance * variances
    by_weight_output = weights * (by_weight - (weights * by_weight).sum(axis=1, keepdims=True))
    return np.column_stack([by_weight_output, by_quantile[:, 1:] * reaches])
