"""What a comparison gives. Field names are JSON keys. Lives are whole lives, in cycles."""

from typing import Literal

from msgspec import Struct

from bms_prog.studies.cells import State

LEVEL = 0.9
"""Of every interval, as of a cell's own."""

GroupBy = Literal["group", "cell_type"]


class Range(Struct, frozen=True):
    """An estimate and its interval. None stands for unknown or unbounded."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


class Member(Struct, frozen=True, kw_only=True):
    rig: str
    cell: str
    test_id: int | None
    state: State
    cycle: int
    life: Range
    """Measured, forecast, or only bounded from below."""
    verdict: Literal["pass", "fail"] | None
    """Against the group's spec."""
    cycles: list[float]
    soh: list[float]
    eol_soh: float | None


class SpecShare(Struct, frozen=True, kw_only=True):
    cycles: int
    share: Range
    """Of cells made and tested like these, the share that outlasts the spec."""
    passed: int
    failed: int
    undecided: int


class Survival(Struct, frozen=True):
    """The share of such cells still alive at each cycle, with its band."""

    cycles: list[float]
    share: list[float]
    low: list[float]
    high: list[float]


class Group(Struct, frozen=True, kw_only=True):
    name: str
    finished: int
    running: int
    stopped: int
    median_life: Range
    b10_life: Range
    """The cycle by which a tenth have ended."""
    spec: SpecShare | None
    survival: Survival | None
    cells: list[Member]
    notes: list[str]


class Difference(Struct, frozen=True, kw_only=True):
    longer: str
    shorter: str
    ratio: Range
    """The median life of `longer` over that of `shorter`."""
    probability: float | None
    """That `longer` does have the longer median life."""
    summary: str


class Comparison(Struct, frozen=True, kw_only=True):
    by: GroupBy
    level: float = LEVEL
    groups: list[Group]
    """The longest-lived first."""
    differences: list[Difference]
    notes: list[str]
