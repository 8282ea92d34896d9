"""The Norris-Landzberg study of cells: their thermal conditions, their lives, and Ea against capacity loss."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np
from msgspec import Struct

from bms_prog.studies.fade import HOURS_COLUMN, Clock, falling_path, on_clock, usable
from bms_prog.studies.history import History, fit_each
from bms_prog.studies.norris_landzberg.law import ZERO_CELSIUS_K, Acceleration, Condition, Exponents, fit_acceleration
from bms_prog.studies.numerics import levels_of
from bms_prog.studies.significance import Interval
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import some_names

PEAK_COLUMN, RANGE_COLUMN, FREQUENCY_COLUMN = "peak_temperature_c", "temperature_range_k", "thermal_cycles_per_day"
COLUMNS = (PEAK_COLUMN, RANGE_COLUMN, FREQUENCY_COLUMN, HOURS_COLUMN)

# A measured temperature may follow the chamber; this finds its dwell at the peak and passes over a stray reading.
_PEAK_QUANTILE = 0.9
_LEAST_SEEN = 0.25
_LOSS_STEPS = 10
_SAME_PEAK_K = 2.0
_UNSTEADY_ENERGY = 0.5


class ThermalCell(Struct, frozen=True):
    cell: str
    condition: Condition
    life: float
    extrapolated: bool


class EnergyAtLoss(Struct, frozen=True):
    loss: float
    activation_energy_ev: Interval


class ThermalStudy(Struct, frozen=True, kw_only=True):
    time_unit: Clock
    acceleration: Acceleration
    energy_by_loss: list[EnergyAtLoss] = []
    cells: list[ThermalCell] = []


@dataclass(frozen=True)
class ThermalSettings:
    use: Condition
    exponents: Exponents
    clock: Clock | None = None
    """None takes hours where the cells have times."""


def with_peaks(histories: Sequence[History], peaks_c: Mapping[str, float]) -> list[History]:
    """State the peak temperature of the cells that match each pattern."""
    stated = list(histories)
    for pattern, peak_c in peaks_c.items():
        matches = [
            i for i, history in enumerate(stated) if history.cell == pattern or fnmatchcase(history.cell, pattern)
        ]
        if not matches:
            raise InputError(f"no cell matches {pattern!r}; there are {some_names([h.cell for h in stated])}")
        for i in matches:
            stated[i] = replace(stated[i], columns={**stated[i].columns, PEAK_COLUMN: np.full(len(stated[i]), peak_c)})
    return stated


def study_lives(lives: Sequence[tuple[float, float]], settings: ThermalSettings) -> tuple[ThermalStudy, list[str]]:
    """From pairs of peak temperature and life."""
    tested = [(Condition(peak_c), life) for peak_c, life in lives]
    acceleration = fit_acceleration(tested, settings.use, settings.exponents)
    study = ThermalStudy(time_unit=settings.clock or "hours", acceleration=acceleration)
    return study, _warnings(study)


def study_cells(histories: Sequence[History], settings: ThermalSettings) -> tuple[ThermalStudy, list[str]]:
    column = (
        PEAK_COLUMN if any(history.condition(PEAK_COLUMN) is not None for history in histories) else "temperature_c"
    )
    timed = all(history.condition(HOURS_COLUMN) or history.condition("timestamp") for history in histories)
    clock: Clock = settings.clock or ("hours" if timed else "cycles")
    cells, left_out = fit_each(histories, lambda history: _prepared(history, column, clock))
    peaks = np.array([cell.condition(column, _PEAK_QUANTILE) for cell in cells], dtype=float)
    if np.ptp(peaks) < _SAME_PEAK_K:
        raise InputError(
            f"cells at two or more peak temperatures are needed, and all are at about {peaks.mean():.0f} °C; "
            f"state them in a {PEAK_COLUMN} column or with --peak{''.join(f'; {note}' for note in left_out[:1])}"
        )
    conditions = [
        Condition(peak_c, cell.condition(RANGE_COLUMN), cell.condition(FREQUENCY_COLUMN))
        for cell, peak_c in zip(cells, levels_of(peaks).tolist(), strict=True)
    ]
    lives = [
        ThermalCell(cell.cell, condition, *time_to(cell, cell.eol_ah))
        for cell, condition in zip(cells, conditions, strict=True)
    ]
    study = ThermalStudy(
        time_unit=clock,
        acceleration=fit_acceleration([(one.condition, one.life) for one in lives], settings.use, settings.exponents),
        energy_by_loss=_energy_by_loss(cells, conditions, settings),
        cells=lives,
    )
    return study, _warnings(study) + left_out


def time_to(cell: History, level_ah: float) -> tuple[float, bool]:
    """When a cell fell to a level, and whether that is extrapolated at its mean rate, as a gamma process would."""
    path = falling_path(cell.cycles, cell.capacity_ah)
    if crossing := path.crossing(level_ah):
        return crossing, False
    seen = float(np.ptp(path.capacity_ah) / (path.capacity_ah[0] - level_ah)) if path.capacity_ah[0] > level_ah else 0
    if seen < _LEAST_SEEN:
        raise InputError(f"it has faded {seen:.0%} of the way to its threshold, and {_LEAST_SEEN:.0%} is needed")
    return float(path.times[0] + np.ptp(path.times) / seen), True


def _warnings(study: ThermalStudy) -> list[str]:
    energy, warnings = study.acceleration.activation_energy_ev, []
    by_loss = [point.activation_energy_ev for point in study.energy_by_loss]
    if energy.value <= 0:
        warnings.append("the cells live longer when hotter, so the law does not hold: do not rely on the life at use")
    elif np.isnan(energy.low):
        warnings.append("with one life at each condition, nothing shows how uncertain these figures are")
    elif energy.low <= 0:
        warnings.append("temperature matters no more than cells differ by chance: do not rely on the life at use")
    elif any(max(one.low - energy.high, energy.low - one.high) > _UNSTEADY_ENERGY * energy.value for one in by_loss):
        warnings.append("the activation energy changes as capacity is lost, which suggests more than one mechanism")
    if extrapolated := sum(cell.extrapolated for cell in study.cells):
        warnings.append(f"{extrapolated} of {len(study.cells)} lives are extrapolated at the cell's mean rate of fade")
    return warnings


def _prepared(history: History, column: str, clock: Clock) -> History:
    peak_c = history.condition(column)
    if peak_c is None or peak_c <= -ZERO_CELSIUS_K:
        raise InputError(f"it has no temperature; state it in a {PEAK_COLUMN} or temperature_c column, or with --peak")
    cell = usable(on_clock(history, clock), 3)
    time_to(cell, cell.eol_ah)
    return cell


def _energy_by_loss(cells: list[History], conditions: list[Condition], settings: ThermalSettings) -> list[EnergyAtLoss]:
    allowed_loss = float(np.median([1 - cell.eol_ah / cell.nominal_ah for cell in cells]))
    points = []
    for loss in np.linspace(0, allowed_loss, _LOSS_STEPS + 1)[1:].tolist():
        # A loss that some cell shows from its start has no time.
        with suppress(InputError):
            times = [time_to(cell, cell.nominal_ah * (1 - loss))[0] for cell in cells]
            fitted = fit_acceleration(list(zip(conditions, times, strict=True)), settings.use, settings.exponents)
            points.append(EnergyAtLoss(loss, fitted.activation_energy_ev))
    return points
