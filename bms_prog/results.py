"""What the engine gives out. Field names are the JSON keys that subscribers rely on.

Lives are in cycles from now. None stands for any number that we cannot give, so no NaN or infinity leaves.
"""

from typing import Literal

from msgspec import Struct

from firmware_bridge.contract.records import CycleKind

SCHEMA = 1
MODEL_NAMES = ("dual_ekf", "wiener", "trp", "gamma", "mixed_effects")
DEFAULT_CONFIDENCE = 0.95

Status = Literal["warming_up", "ok", "end_of_life"]
Basis = Literal["own_history", "fleet"]
Flag = Literal["accepted", "outlier", "regeneration", "step"]
Doubt = Literal["schedule_unclear", "rating_guessed", "rating_wrong", "late_start", "no_type", "dead"]
"""A standing reason to look at a cell before acting on its estimate."""


class Life(Struct, frozen=True, gc=False):
    """The median and the 90% interval of a remaining life."""

    median: float | None
    p05: float | None
    p95: float | None


class Rul(Life, frozen=True, gc=False):
    """The one answer to act on."""

    basis: Basis
    fleet_cells: int


class ThresholdLife(Life, frozen=True, gc=False):
    """The remaining life to a further threshold."""

    fraction: float
    eol_ah: float


class Spec(Struct, frozen=True, gc=False):
    """How a cell stands against the cycles that it must outlast."""

    cycles: int
    probability: float | None
    """Of passing."""
    verdict: Literal["pass", "fail"] | None
    """None until the test can safely stop."""


class Estimate(Struct, frozen=True, kw_only=True, gc=False):
    schema: int = SCHEMA
    rig: str
    cell: str
    cell_type: str | None
    cycle: int
    timestamp: str | None
    capacity_ah: float
    flag: Flag
    """What screening made of this cycle's capacity."""
    soh: float | None
    """Screened capacity over nominal, so an outlier does not move it."""
    nominal_ah: float | None
    eol_ah: float | None
    status: Status
    rul: Rul
    eol_cycle: float | None
    eol_date: str | None
    knee_cycle: int | None
    thresholds: tuple[ThresholdLife, ...]
    models: dict[str, Life]
    # Keys added since the first release have defaults, so that an estimate stored by it can still be read.
    cycle_kind: CycleKind = "ageing"
    """What this cycle was taken for."""
    life_basis: Literal["ageing", "checkup"] = "ageing"
    """The series that decides the cell's life."""
    group: str | None = None
    spec: Spec | None = None
    doubts: tuple[Doubt, ...] = ()


class Event(Struct, frozen=True, kw_only=True, gc=False):
    schema: int = SCHEMA
    rig: str
    cell: str | None
    cycle: int | None
    kind: str
    message: str


class Update(Struct, frozen=True, gc=False):
    """All that one measurement gives."""

    estimate: Estimate
    events: tuple[Event, ...]
    revised: tuple[tuple[int, CycleKind], ...] = ()
    """Earlier cycles that are now taken for another kind, each with that kind."""


class Curve(Struct, frozen=True):
    """Forecast capacity: the cycle at which each falling level is reached, with its 90% band."""

    capacity_ah: list[float]
    median: list[float | None]
    p05: list[float | None]
    p95: list[float | None]


class SimilarCell(Struct, frozen=True, kw_only=True):
    """A finished cell that a forecast leans on."""

    rig: str | None
    cell: str | None
    """Both None for one that the engine knows only by its label."""
    label: str | None
    life: float
    """In cycles, at the asking cell's threshold."""
    weight: float
    """Its share of the likeness, from 0 to 1."""


class SignalEffect(Struct, frozen=True, kw_only=True):
    signal: str
    life_factor: float
    """The forecast life with this signal, over that without it."""


class Explanation(Struct, frozen=True, kw_only=True):
    """Why a cell's forecast is what it is. Each list has the weightiest first."""

    similar: list[SimilarCell]
    signals: list[SignalEffect]


class Summary(Struct, frozen=True, kw_only=True):
    """What one cell teaches the others of its type: a thinned, screened capacity history. Gateways exchange these."""

    schema: int = SCHEMA
    cell_type: str
    nominal_ah: float
    eol_ah: float
    eol_cycle: float | None
    """None for a cell stopped before its end of life."""
    life_used: float = 0.0
    """The share of its life that the cell has run, by its own forecast if it has not finished."""
    temperature_c: float | None
    c_rate: float | None
    cycles_between_readings: float = 1.0
    noise_ah: float = 0.0
    """How far a reading usually lay from the trend."""
    cycles: list[float]
    capacity_ah: list[float]
    series: dict[str, list[float | None]] = {}
    """Further quantities at each of `cycles`, by name: rates of fade, signals and conditions. None where unknown."""
