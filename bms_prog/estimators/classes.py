"""The estimators as Python objects, for use without the engine. They do no screening: give them sound readings."""

import math
import zlib
from types import ModuleType
from typing import ClassVar, Self

import numpy as np

from bms_prog.estimators import dual_ekf, gamma, mixed_effects, trp, wiener
from bms_prog.estimators.prior import Prior
from bms_prog.kernels import source_digest
from bms_prog.results import Life
from firmware_bridge.contract.records import InputError


class Estimator:
    """One cell under one model. Time and memory per cycle are constant."""

    __slots__ = ("_last_cycle", "_state", "_update")
    _model: ClassVar[ModuleType]

    def __init__(self) -> None:
        self._state = np.zeros(1, self._model.STATE)
        self._update = self._model.update
        self._last_cycle = -1.0

    def update(self, cycle: int, capacity_ah: float, rest_s: float | None = None) -> None:
        """Take one cycle's capacity, and the rest before it if known. Cycles must rise, and may skip."""
        number = float(cycle)
        if not self._last_cycle < number < math.inf:
            raise InputError(f"cycle must be {self._last_cycle + 1:.0f} or more, not {cycle}")
        if not 0 < capacity_ah < math.inf:
            raise InputError(f"capacity_ah must be a positive number, not {capacity_ah}")
        self._update(self._state, number, float(capacity_ah), math.nan if rest_s is None else float(rest_s))
        self._last_cycle = number

    def life(self, eol_ah: float) -> Life:
        """Cycles from the last update until capacity falls to `eol_ah`. Unknown or unbounded values are None."""
        if not 0 < eol_ah < math.inf:
            raise InputError(f"eol_ah must be a positive number, not {eol_ah}")
        quantiles = self._model.life(self._state, float(eol_ah))
        return Life(*(cycles if math.isfinite(cycles) else None for cycles in quantiles))

    def save(self) -> bytes:
        """The state, for `restore`. It is a cache: keep the measurements, since a changed model refuses it."""
        numbers = self._state.tobytes()
        return self._seal(numbers) + numbers

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        """An estimator that continues exactly as the saved one would have."""
        estimator, numbers = cls(), saved[-cls._model.STATE.itemsize :]
        if saved != cls._seal(numbers) + numbers:
            raise InputError(f"this is not a state saved by this version of {cls.__name__}: replay the measurements")
        estimator._state = np.frombuffer(numbers, cls._model.STATE).copy()
        track = estimator._state[0]["track"]
        if track["count"]:
            estimator._last_cycle = float(track["first_cycle"] + track["age"])
        return estimator

    @classmethod
    def _seal(cls, numbers: bytes) -> bytes:
        """The model's version and a checksum: kernels trust their state, and index by it."""
        return source_digest(cls._model.__name__).encode() + zlib.crc32(numbers).to_bytes(4)


class DualEkf(Estimator):
    """Dual extended Kalman filter: exponential fade, with capacity regained in long rests."""

    __slots__ = ()
    _model: ClassVar[ModuleType] = dual_ekf


class Wiener(Estimator):
    """Wiener process with recovery: steady drift, random wander and passing gains."""

    __slots__ = ()
    _model: ClassVar[ModuleType] = wiener


class Trp(Estimator):
    """Trend-renewal process: fade that slows with age."""

    __slots__ = ()
    _model: ClassVar[ModuleType] = trp


class Gamma(Estimator):
    """Gamma process: loss that only grows, in random steps."""

    __slots__ = ()
    _model: ClassVar[ModuleType] = gamma


class MixedEffects(Estimator):
    """Double exponential from a population prior: a fitted one, or a broad default that expects a knee."""

    __slots__ = ()
    _model: ClassVar[ModuleType] = mixed_effects

    def __init__(self, prior: Prior | None = None) -> None:
        super().__init__()
        if prior is not None:
            mixed_effects.set_prior(self._state, prior)
