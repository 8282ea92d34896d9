"""What an engine is told once, for all its cells."""

import math

from msgspec import Struct, field

from bms_prog.estimators.prior import Prior
from bms_prog.results import DEFAULT_CONFIDENCE, MODEL_NAMES
from bms_prog.schedule.rating import Rating
from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import InputError

DEFAULT_EOL_FRACTION = 0.8
MOST_THRESHOLDS = 16


class Settings(Struct, frozen=True, kw_only=True):
    """The first four are defaults for cells that state none."""

    nominal_ah: float | None = None
    eol_ah: float | None = None
    eol_fraction: float | None = None
    cell_type: str | None = None
    thresholds: tuple[float, ...] = ()
    """Further thresholds to forecast, as fractions of nominal."""
    warn_cycles: float | None = None
    """Warn once a cell has fewer cycles left."""
    priors: dict[str, Prior] = field(default_factory=dict)
    """The mixed-effects model's population, by cell type."""
    model: str | None = None
    """One of the five models, to give as `rul` in place of the combined answer."""
    confidence: float = DEFAULT_CONFIDENCE
    """How sure a verdict must be."""

    def __post_init__(self) -> None:
        for name in ("nominal_ah", "eol_ah", "warn_cycles"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number, not {value}")
        for name, fraction in (("eol_fraction", self.eol_fraction), *(("a threshold", t) for t in self.thresholds)):
            if fraction is not None and not 0 < fraction <= 1:
                raise InputError(f"{name} must be a fraction of nominal, such as 0.8, not {fraction}")
        if self.model is not None and self.model not in MODEL_NAMES:
            raise InputError(f"model must be one of {', '.join(MODEL_NAMES)}, not {self.model!r}")
        if not 0.5 < self.confidence < 1:
            raise InputError(f"confidence must be between 0.5 and 1, such as 0.95, not {self.confidence}")
        if len(self.thresholds) > MOST_THRESHOLDS:
            raise InputError(f"there are {len(self.thresholds)} thresholds; the limit is {MOST_THRESHOLDS}")
        if self.cell_type is not None:
            check_name("cell_type", self.cell_type)

    def rating(self) -> Rating:
        """That of a cell which has stated nothing yet."""
        rating = Rating(DEFAULT_EOL_FRACTION)
        rating.state(self.nominal_ah, self.eol_ah, self.eol_fraction)
        return rating
