"""The accelerated trend-renewal study: all stresses fitted jointly, and life extrapolated to the use stress."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct

from bms_prog.kernels import Floats
from bms_prog.studies.accelerated.process import FORMS, PARAMETER_NAMES, Atrp, Design, Form, best_fit, fit
from bms_prog.studies.accelerated.stress import StressLaw, check_stress_law, stressed_cells
from bms_prog.studies.fade import common_scale, observed_life
from bms_prog.studies.history import History, Progress, fit_each, no_progress
from bms_prog.studies.numerics import batches
from bms_prog.studies.significance import Interval, bootstrap_interval, exponential_of, student_interval
from bms_prog.studies.trend_renewal.gaps import Gaps, Grid, end_of_early_rise, make_gaps, usual_spacing
from bms_prog.studies.trend_renewal.process import fit_process
from firmware_bridge.contract.records import InputError

_MUCH_WIDER = 3
_MOST_FAILED = 0.05
_POOR_MATCH = 0.2
_LATE_START = 0.05


@dataclass(frozen=True, eq=False)
class AcceleratedTest:
    """Cells at several stresses, on one grid and with one threshold."""

    column: str
    cells: list[Gaps]
    design: Design
    grid: Grid
    burn_in: int
    warnings: list[str]

    @property
    def threshold_ah(self) -> float:
        return self.cells[0].threshold_ah

    @property
    def gaps(self) -> Floats:
        return np.concatenate([cell.charge_ah for cell in self.cells])


class FormFit(Struct, frozen=True, kw_only=True):
    form: Form
    log_likelihood: float
    parameters: dict[str, Interval]
    """`a0` and `a1` are the intercept and slope of a, and so on."""
    eop_gap: float
    eop_cycle: Interval
    eop_cycle_between_cells: Interval
    """By the jackknife over cells, which also counts how much cells differ."""
    failed_draws: int

    @property
    def model(self) -> Atrp:
        return Atrp(self.form, np.reshape([interval.value for interval in self.parameters.values()], (3, 2)))


class Level(Struct, frozen=True):
    stress: float
    cells: int
    eop_cycle: float
    finished_cells: int
    observed_eol_cycle: float | None


class AtrpStudy(Struct, frozen=True, kw_only=True):
    stress_column: str
    use_stress: float
    eol_ah: float
    burn_in: int
    cycles_per_gap: float
    chosen_form: Form
    forms: list[FormFit]
    levels: list[Level]
    stress_law: StressLaw

    @property
    def chosen(self) -> FormFit:
        return next(form for form in self.forms if form.form == self.chosen_form)


def accelerated_test(
    histories: Sequence[History], column: str | None, burn_in: int | None, group: int
) -> AcceleratedTest:
    """With no burn-in given, the usual end of the cells' early rise is taken."""
    if burn_in is None:
        burn_in = int(np.median([end_of_early_rise(history) for history in histories]))
    known = stressed_cells(histories, column)
    scaled, scale_warnings = common_scale(known.histories)
    spacing = usual_spacing(scaled)
    cells, left_out = fit_each(scaled, lambda history: make_gaps(history, burn_in, group, spacing))
    stress = known.stress[[scaled.index(cell.history) for cell in cells]]
    if len(np.unique(stress)) < 2:
        raise InputError(f"cells at two or more stresses are needed; {left_out[0]}")
    design = Design(stress, np.array([len(cell.charge_ah) for cell in cells]))
    origins = np.array([cell.grid.origin for cell in cells])
    grid = replace(cells[0].grid, origin=float(np.median(origins)))
    warnings = [*known.warnings, *scale_warnings, *left_out]
    if np.ptp(origins) > grid.cycles_per_gap * max(_LATE_START * design.lengths.max(), 2):
        warnings.append("the cells' records start at different cycles; cut them to one start with --burn-in")
    return AcceleratedTest(known.column, cells, design, grid, burn_in, warnings)


def study_atrp(
    test: AcceleratedTest,
    use_stress: float,
    *,
    forms: Sequence[Form] = FORMS,
    draws: int = 1000,
    seed: int = 0,
    progress: Progress = no_progress,
) -> tuple[AtrpStudy, list[str]]:
    fits, warnings = [], [*test.warnings]
    for index, form in enumerate(forms):

        def advance(done: int, total: int, before: int = index) -> None:
            progress(before * total + done, len(forms) * total)

        if fitted := _fit_form(form, test, use_stress, draws, seed, advance):
            fits.append(fitted)
        else:
            warnings.append(f"form {form} has no likelihood maximum on these cells")
    if not fits:
        raise InputError("the likelihood has no maximum: the cells need noisy, falling capacities at each stress")
    chosen = max(fits, key=lambda fitted: fitted.log_likelihood)
    study = AtrpStudy(
        stress_column=test.column,
        use_stress=use_stress,
        eol_ah=test.cells[0].history.eol_ah,
        burn_in=test.burn_in,
        cycles_per_gap=test.grid.cycles_per_gap,
        chosen_form=chosen.form,
        forms=fits,
        levels=[_level(test, chosen.model, stress) for stress in np.unique(test.design.stress)],
        stress_law=check_stress_law(test.design.stress, own_rates(test)),
    )
    return study, _warnings(study, draws) + warnings


def own_rates(test: AcceleratedTest) -> Floats:
    """Each cell's b when it is fitted alone."""
    return np.array([fit_process(cell.charge_ah, "log-linear", "normal")[0].b for cell in test.cells])


def refit_simulated(model: Atrp, design: Design, draws: int, seed: int, progress: Progress = no_progress) -> Atrp:
    """The parametric bootstrap: one set of coefficients for each simulated test."""
    random, coefficients = np.random.default_rng(seed), np.empty((0, 3, 2))
    # A cell's derivatives take about as much memory as 50 of its gaps.
    for size in batches(draws, int(np.sum(design.lengths + 50))):
        refits, _ = fit(model, design, model.simulate(design, size, random))
        coefficients = np.concatenate([coefficients, refits.coefficients])
        progress(len(coefficients), draws)
    return Atrp(model.form, coefficients)


def _fit_form(
    form: Form, test: AcceleratedTest, use_stress: float, draws: int, seed: int, progress: Progress
) -> FormFit | None:
    if not (fitted := best_fit(form, test.design, test.gaps)):
        return None
    model, log_likelihood = fitted
    refits = refit_simulated(model, test.design, draws, seed, progress)
    names = [f"{name}{power}" for name in PARAMETER_NAMES[form] for power in (0, 1)]
    intervals = map(bootstrap_interval, model.coefficients.ravel().tolist(), refits.coefficients.reshape(-1, 6).T)
    eop_gap = float(model.end_of_performance(use_stress, test.threshold_ah))
    eop_draws = refits.end_of_performance(use_stress, test.threshold_ah)
    return FormFit(
        form=form,
        log_likelihood=log_likelihood,
        parameters=dict(zip(names, intervals, strict=True)),
        eop_gap=float(np.ceil(eop_gap)),
        eop_cycle=bootstrap_interval(float(test.grid.cycle(eop_gap)), test.grid.cycle(eop_draws)),
        eop_cycle_between_cells=_jackknife(model, test, use_stress, float(test.grid.cycle(eop_gap))),
        failed_draws=int(np.isnan(eop_draws).sum()),
    )


def _jackknife(model: Atrp, test: AcceleratedTest, use_stress: float, eop_cycle: float) -> Interval:
    count, stress = len(test.cells), test.design.stress
    if not 0 < eop_cycle < math.inf or any(len(np.unique(np.delete(stress, cell))) < 2 for cell in range(count)):
        return Interval(eop_cycle)
    parts = np.split(1 - np.eye(count), np.cumsum(batches(count, 50 * count))[:-1])
    refits = Atrp(model.form, np.vstack([fit(model, test.design, test.gaps[None], w)[0].coefficients for w in parts]))
    cycles = test.grid.cycle(refits.end_of_performance(use_stress, test.threshold_ah))
    if not (np.isfinite(cycles) & (cycles > 0)).all():
        return Interval(eop_cycle)
    error = math.sqrt((count - 1) * np.var(np.log(cycles)))
    return exponential_of(student_interval(math.log(eop_cycle), error, count - 2))


def _level(test: AcceleratedTest, model: Atrp, stress: float) -> Level:
    cells = [cell for cell, level in zip(test.cells, test.design.stress, strict=True) if level == stress]
    lives = [observed_life(cell.history) or math.inf for cell in cells]
    eop_cycle = float(test.grid.cycle(model.end_of_performance(stress, test.threshold_ah)))
    median = float(np.median(lives))
    return Level(
        float(stress), len(cells), eop_cycle, sum(map(math.isfinite, lives)), median if median < math.inf else None
    )


def _warnings(study: AtrpStudy, draws: int) -> list[str]:
    chosen, warnings = study.chosen, []
    eop, between = chosen.eop_cycle, chosen.eop_cycle_between_cells
    if not study.stress_law.supported:
        reasons = "; ".join(study.stress_law.objections)
        warnings.append(f"the data do not support the stress law ({reasons}), so do not rely on the extrapolation")
    if len(study.levels) == 2:
        warnings.append("with two stresses, the straight line between them cannot be checked")
    if not math.isfinite(eop.value) or chosen.eop_gap <= 1:
        warnings.append("at the use stress the fitted capacity does not pass from above the threshold to below it")
    elif math.isnan(between.low):
        warnings.append("the answer hangs on a single cell, and the bootstrap ignores differences between cells")
    elif between.standard_error > _MUCH_WIDER * eop.standard_error:
        warnings.append("cells differ more than the model allows: use the interval between cells, not the bootstrap's")
    missed = [
        level
        for level in study.levels
        if level.observed_eol_cycle and not abs(level.eop_cycle / level.observed_eol_cycle - 1) <= _POOR_MATCH
    ]
    if missed:
        where = f"{len(missed)} of {len(study.levels)} stresses"
        warnings.append(f"at {where} the fit misses the observed life by over {_POOR_MATCH:.0%}")
    if chosen.failed_draws > _MOST_FAILED * draws:
        warnings.append(f"{chosen.failed_draws} of {draws} bootstrap fits failed and are not in the intervals")
    return warnings
