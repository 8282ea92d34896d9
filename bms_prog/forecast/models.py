"""The five published estimators side by side, in one record."""

import numpy as np

from bms_prog.estimators import dual_ekf, gamma, mixed_effects, trp, wiener
from bms_prog.estimators.prior import Prior
from bms_prog.estimators.track import Fade, Quantiles
from bms_prog.kernels import Records, kernel

NAMES = ("dual_ekf", "wiener", "trp", "gamma", "mixed_effects")
COUNT = len(NAMES)

MODELS = np.dtype(
    [
        ("dual_ekf", dual_ekf.STATE, (1,)),
        ("wiener", wiener.STATE, (1,)),
        ("trp", trp.STATE, (1,)),
        ("gamma", gamma.STATE, (1,)),
        ("mixed_effects", mixed_effects.STATE, (1,)),
    ]
)


def new_models(prior: Prior | None = None) -> Records:
    """An array of one record, like each estimator's own state."""
    states = np.zeros(1, MODELS)
    if prior:
        mixed_effects.set_prior(states[0]["mixed_effects"], prior)
    return states


@kernel
def update(states: Records, cycle: float, capacity_ah: float, rest_s: float) -> None:
    state = states[0]
    dual_ekf.update(state.dual_ekf, cycle, capacity_ah, rest_s)
    wiener.update(state.wiener, cycle, capacity_ah, rest_s)
    trp.update(state.trp, cycle, capacity_ah, rest_s)
    gamma.update(state.gamma, cycle, capacity_ah, rest_s)
    mixed_effects.update(state.mixed_effects, cycle, capacity_ah, rest_s)


@kernel
def lives(states: Records, eol_ah: float) -> tuple[Quantiles, ...]:
    """As published, in the order of `NAMES`."""
    state = states[0]
    return (
        dual_ekf.life(state.dual_ekf, eol_ah),
        wiener.life(state.wiener, eol_ah),
        trp.life(state.trp, eol_ah),
        gamma.life(state.gamma, eol_ah),
        mixed_effects.life(state.mixed_effects, eol_ah),
    )


@kernel
def fades(states: Records) -> tuple[Fade, ...]:
    state = states[0]
    return (
        dual_ekf.fade(state.dual_ekf),
        wiener.fade(state.wiener),
        trp.fade(state.trp),
        gamma.fade(state.gamma),
        mixed_effects.fade(state.mixed_effects),
    )
