"""Whole histories of cells, as the studies take them: the series that decides life, as the gateway sees it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from bms_prog.engine import Review, review_history
from bms_prog.engine.settings import DEFAULT_EOL_FRACTION
from bms_prog.kernels import Floats
from bms_prog.results import Doubt
from bms_prog.schedule.rating import FIRST_READINGS, starting_capacity
from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.contract.text import some_names

Row = tuple[Measurement, Mapping[str, float]]
"""A measurement with the further numeric columns of its row."""
Progress = Callable[[int, int], None]
"""Called with the work done and its total."""
Result = TypeVar("Result")

MEASURED_COLUMNS = ("timestamp", "rest_s", "temperature_c", "c_rate")
DOUBT_WORDS: dict[Doubt, str] = {
    "schedule_unclear": "schedule unclear",
    "rating_guessed": "rating guessed",
    "rating_wrong": "rating looks wrong",
    "late_start": "record starts late",
    "no_type": "no type",
    "dead": "dead or disconnected",
}
_REFUSALS_SHOWN = 5


def no_progress(done: int, total: int) -> None:
    """The default for callers that show none."""


@dataclass(frozen=True)
class Threshold:
    """What the user asked for. It takes the place of what the cells state."""

    nominal_ah: float | None = None
    eol_ah: float | None = None
    eol_fraction: float | None = None


@dataclass(frozen=True, eq=False)
class History:
    cell: str
    cycles: Floats
    capacity_ah: Floats
    nominal_ah: float
    eol_ah: float
    cell_type: str | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    screened_out: int = 0
    other_cycles: int = 0
    """Those of another kind than decides its life."""
    doubts: tuple[Doubt, ...] = ()

    def __len__(self) -> int:
        return len(self.cycles)

    def column(self, name: str) -> Floats:
        """One value for each cycle, NaN where there is none."""
        return self.columns.get(name, np.full(len(self), np.nan))

    def condition(self, name: str, quantile: float = 0.5) -> float | None:
        """The cell's usual value in a column, or another quantile."""
        values = self.column(name)
        values = values[np.isfinite(values)]
        return float(np.quantile(values, quantile)) if len(values) else None

    def select(self, keep: NDArray[Any] | slice) -> "History":
        columns = {name: values[keep] for name, values in self.columns.items()}
        return replace(self, cycles=self.cycles[keep], capacity_ah=self.capacity_ah[keep], columns=columns)


def build_histories(
    rows: Iterable[Row], threshold: Threshold | None = None, *, screen: bool = True
) -> tuple[list[History], list[str]]:
    """Each cell's history, in order of first appearance, and notes on what was left out."""
    cells = by_cell(rows)
    several_rigs = len({rig for rig, _ in cells}) > 1
    histories, empty = [], []
    for (rig, cell), its_rows in cells.items():
        name = f"{rig}/{cell}" if several_rigs else cell
        history = _history(name, its_rows, threshold or Threshold(), screen)
        if history is None:
            empty.append(name)
        else:
            histories.append(history)
    notes = [f"left out, with no usable capacity: {some_names(empty)}"] if empty else []
    if dropped := sum(history.screened_out for history in histories):
        notes.append(
            f"{dropped} of {sum(map(len, histories)) + dropped} readings set aside as outliers, zeros or rate tests"
        )
    if others := sum(history.other_cycles for history in histories):
        notes.append(f"{others} cycles left out, as their kind does not decide life (--no-screen keeps them)")
    for doubt, words in DOUBT_WORDS.items():
        if doubted := [history.cell for history in histories if doubt in history.doubts]:
            notes.append(f"the gateway would give no forecast ({words}): {some_names(doubted)}")
    return histories, notes


def by_cell(rows: Iterable[Row]) -> dict[tuple[str, str], list[Row]]:
    """The rows of each rig and cell, in cycle order and without repeats."""
    cells: dict[tuple[str, str], dict[int, Row]] = {}
    for row in rows:
        measurement = row[0]
        earlier = cells.setdefault((measurement.rig, measurement.cell), {}).setdefault(measurement.cycle, row)[0]
        if earlier.capacity_ah != measurement.capacity_ah:
            raise InputError(
                f"cell {measurement.cell} has two capacities for cycle {measurement.cycle} ({earlier.capacity_ah:g} "
                f"and {measurement.capacity_ah:g} Ah): give each test its own cell name"
            )
    return {key: [by_cycle[cycle] for cycle in sorted(by_cycle)] for key, by_cycle in cells.items()}


def measurements_by_cell(measurements: Iterable[Measurement]) -> dict[tuple[str, str], list[Measurement]]:
    return {key: [m for m, _ in rows] for key, rows in by_cell((m, {}) for m in measurements).items()}


def fit_each(
    histories: Sequence[History], fit: Callable[[History], Result], progress: Progress = no_progress
) -> tuple[list[Result], list[str]]:
    """Fit every cell that can be fitted, with warnings about the others. It is an error if none can."""
    results, refusals = [], []
    for done, history in enumerate(histories, 1):
        try:
            results.append(fit(history))
        except InputError as error:
            refusals.append((history.cell, error))
        progress(done, len(histories))
    if not results:
        cell, cause = refusals[0]
        raise InputError(f"no cell can be fitted; {cell}: {cause}" if refusals[1:] else f"cell {cell}: {cause}")
    warnings = [f"cell {cell} left out: {cause}" for cell, cause in refusals[:_REFUSALS_SHOWN]]
    if others := [cell for cell, _ in refusals[_REFUSALS_SHOWN:]]:
        warnings.append(f"also left out: {some_names(others)}")
    return results, warnings


def _history(name: str, rows: list[Row], threshold: Threshold, screen: bool) -> History | None:
    measurements = [measurement for measurement, _ in rows]
    stated_ah = threshold.nominal_ah or _last_stated(measurements, "nominal_ah")
    review = _review(measurements, stated_ah)
    if stated_ah and not review.cycles:
        review = _review(measurements, None)  # a rating that fits no reading is no reason to refuse a fit
    readings = [(m.cycle, m.capacity_ah) for m in measurements if m.capacity_ah > 0]
    kept = deciding_readings(review) if screen else readings
    if not kept:
        return None
    by_cycle = {row[0].cycle: row for row in rows}
    kept_rows = [by_cycle[cycle] for cycle, _ in kept]
    columns = {key: np.array([getattr(m, key) for m, _ in kept_rows], dtype=float) for key in MEASURED_COLUMNS}
    for key in {key for _, extra in rows for key in extra}:
        columns[key] = np.array([extra.get(key, math.nan) for _, extra in kept_rows])
    cycles, capacity_ah = np.array(kept, dtype=float).T.copy()
    nominal_ah = stated_ah or review.nominal_ah or starting_capacity(kept[:FIRST_READINGS])
    eol_ah = _eol_ah([*measurements, threshold], nominal_ah)
    cell_type = _last_stated(measurements, "cell_type")
    others = sum(kind not in (review.life_basis, "other") for kind in review.kinds.values()) if screen else 0
    # Several cycles in a row make one check-up, so those that it leaves over are not outliers.
    is_merged = screen and review.life_basis == "checkup"
    screened_out = 0 if is_merged else max(len(rows) - len(kept) - others, 0)
    return History(
        name, cycles, capacity_ah, nominal_ah, eol_ah, cell_type, columns, screened_out, others, review.doubts
    )


def deciding_readings(review: Review) -> list[tuple[int, float]]:
    """Cycles and capacities. Between check-ups the forecast also gets scaled ageing cycles, which were not measured."""
    readings = zip(review.cycles, review.capacity_ah, strict=True)
    return [(cycle, capacity_ah) for cycle, capacity_ah in readings if review.kinds[cycle] == review.life_basis]


def _review(measurements: list[Measurement], nominal_ah: float | None) -> Review:
    return review_history(structs.replace(measurement, nominal_ah=nominal_ah) for measurement in measurements)


def _last_stated(measurements: list[Measurement], name: str) -> Any:
    return next((value for m in reversed(measurements) if (value := getattr(m, name)) is not None), None)


def _eol_ah(statements: list[Measurement | Threshold], nominal_ah: float) -> float:
    for statement in reversed(statements):
        if statement.eol_ah is not None:
            return statement.eol_ah
        if statement.eol_fraction is not None:
            return statement.eol_fraction * nominal_ah
    return DEFAULT_EOL_FRACTION * nominal_ah
