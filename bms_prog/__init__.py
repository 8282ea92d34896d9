"""Remaining useful life of battery cells under test.

The names below are the whole public API. They load on first use, so that the command line starts without numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bms_prog.engine import Engine, Settings
    from bms_prog.estimators import DualEkf, Gamma, MixedEffects, Trp, Wiener, read_prior
    from bms_prog.results import Estimate, Event, Life, Update
    from firmware_bridge.contract.records import InputError, Measurement

__all__ = [
    "DualEkf",
    "Engine",
    "Estimate",
    "Event",
    "Gamma",
    "InputError",
    "Life",
    "Measurement",
    "MixedEffects",
    "Settings",
    "Trp",
    "Update",
    "Wiener",
    "read_prior",
]

_HOMES = ("firmware_bridge.contract.records", "bms_prog.results", "bms_prog.estimators", "bms_prog.engine")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if found := getattr(importlib.import_module(home), name, None):
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
