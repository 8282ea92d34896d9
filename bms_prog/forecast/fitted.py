"""The fitted constants as one record, which kernels take as an argument so that a refit compiles nothing."""

from typing import Any

import numpy as np

from bms_prog.forecast import blend, constants, own_history, views
from bms_prog.kernels import Record

LAYOUT = np.dtype(
    [
        ("own_history", own_history.NETWORK),
        ("blend", blend.NETWORK),
        # For each view and stage of life, the slope of life against each trait that types usually have.
        ("slopes", "f8", (len(views.VIEWS), len(views.STAGES), views.TRAITS)),
    ]
)


def _fill(record: Record, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if isinstance(value, dict):
            _fill(record[name], value)
        else:
            record[name] = np.reshape(value, record[name].shape)


FITTED = np.zeros(1, LAYOUT)
_fill(FITTED[0], constants.VALUES)
