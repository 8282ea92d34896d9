"""What a population of cells says about a new one, for the mixed-effects estimator, and the file that holds it."""

import math
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from bms_prog.estimators.double_exponential import KNEE, NORMAL, SETTLING
from bms_prog.kernels import Floats, Record
from firmware_bridge.contract.records import InputError

Shape = Literal["knee", "settling"]
Row = tuple[float, float, float, float]
SIGNS: dict[Shape, float] = {"knee": KNEE, "settling": SETTLING}

_MAX_FILE_BYTES = 65_536  # a real file has about one thousand
# The parameters are logarithms, so no real population comes near this.
_MAX_PARAMETER = 50


class Prior(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A normal distribution of the curve's (size, λ1, log Q0, λ2), with capacities as shares of `reference_ah`."""

    schema: Literal[1] = 1
    shape: Shape
    reference_ah: float
    mean: Row
    covariance: tuple[Row, Row, Row, Row]
    misfit: float
    """The standard deviation of real cells about their own curves, beyond the noise of single readings."""
    last_cycle: float
    """The end of the longest record that was fitted."""

    def __post_init__(self) -> None:
        if self.shape not in SIGNS:
            raise InputError(f"shape must be one of {', '.join(SIGNS)}")
        if not (0 < self.reference_ah < math.inf and 0 < self.last_cycle < math.inf and 0 <= self.misfit < 1):
            raise InputError("reference_ah and last_cycle must be positive, and misfit from 0 to 1")
        if not all(abs(value) < _MAX_PARAMETER for value in self.mean):
            raise InputError(f"mean must hold logarithms, between -{_MAX_PARAMETER} and {_MAX_PARAMETER}")
        matrix = np.array(self.covariance)
        if not (np.isfinite(matrix).all() and np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0):
            raise InputError("covariance must be symmetric and positive definite")


def read_prior(path: str | Path) -> Prior:
    """Read a file that `bms-prog fit mixed-effects` wrote."""
    try:
        with Path(path).open("rb") as file:
            return msgspec.json.decode(file.read(_MAX_FILE_BYTES).decode("utf-8-sig"), type=Prior)
    except OSError as error:
        raise InputError(f"cannot read the prior {path}: {error.strerror}") from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not a prior from `bms-prog fit mixed-effects`: {error}") from error


def write_prior(path: str | Path, prior: Prior) -> None:
    Path(path).write_bytes(msgspec.json.format(msgspec.json.encode(prior)) + b"\n")


def pack(mean: Floats, covariance: Floats) -> Record:
    """A normal distribution as the kernels take it, with a precision that is exactly symmetric."""
    precision = np.linalg.inv(covariance)
    return np.array([(mean, np.tril(precision) + np.tril(precision, -1).T)], NORMAL)[0]
