"""One cell's fit and checks; for several cells, an overview."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bms_prog.studies.history import History
from bms_prog.studies.plots.canvas import BLUE, GREY, INK, RED, cell_style, label, log_scale, panels, threshold_line
from bms_prog.studies.trend_renewal.gaps import Gaps
from bms_prog.studies.trend_renewal.study import TrpSettings, TrpStudy, gaps_of, held_back_forecasts
from firmware_bridge.contract.text import printable

# A curve is drawn to at most this many times the length of its data.
_FARTHEST = 5


def draw(figure: Figure, studies: Sequence[TrpStudy], histories: Mapping[str, History], settings: TrpSettings) -> None:
    cells = [gaps_of(histories[study.cell], study.burn_in, settings.group) for study in studies]
    if len(studies) == 1:
        _one_cell(figure, studies[0], cells[0], settings)
    else:
        _overview(figure, studies, cells)


def _one_cell(figure: Figure, study: TrpStudy, gaps: Gaps, settings: TrpSettings) -> None:
    subject = f"{printable(study.cell)}, {study.chosen.trend} trend, {study.chosen.law} renewals"
    fits, contest, residuals, quantiles = panels(figure, f"Trend-renewal process: {subject}", 2, 2)
    _fit(fits, study, gaps, BLUE, "expected")
    _end(fits, study)
    _forecasts(contest, study, gaps, settings)
    _residuals(residuals, quantiles, study, gaps, BLUE, size=4)
    trend_test = f": Mann-Kendall, p = {study.mann_kendall.p_value:.3f}"
    law_test = f": Kolmogorov-Smirnov, p = {study.kolmogorov_smirnov.p_value:.3f}"
    _finish(fits, residuals, quantiles, trend_test, law_test)


def _overview(figure: Figure, studies: Sequence[TrpStudy], cells: Sequence[Gaps]) -> None:
    fits, contest, residuals, quantiles = panels(figure, f"Trend-renewal process: {len(studies)} cells", 2, 2)
    for index, (study, gaps) in enumerate(zip(studies, cells, strict=True)):
        style = cell_style([cell.history for cell in cells], index)
        _fit(fits, study, gaps, style["color"], style["label"])
        _residuals(residuals, quantiles, study, gaps, style["color"], size=2)
    near = [study for study in studies if study.eop_gap <= _FARTHEST * study.gaps]
    fits.plot([s.eop_cycle.value for s in near], [s.eol_ah for s in near], "o", color=RED, label="EOP")
    _errors(contest, studies)
    _finish(fits, residuals, quantiles)


def _residuals(in_time: Axes, quantiles: Axes, study: TrpStudy, gaps: Gaps, colour: str, size: float) -> None:
    process = study.chosen.process
    deviation = math.sqrt(process.variance)
    scores = (process.renewals(gaps.charge_ah) - 1) / deviation
    expected = (process.quantiles(study.gaps) - 1) / deviation
    in_time.plot(gaps.grid.cycle(np.arange(study.gaps) + 1), scores, ".", color=colour, alpha=0.7, markersize=size)
    quantiles.plot(expected, np.sort(scores), ".", color=colour, alpha=0.7, markersize=size)


def _finish(fits: Axes, residuals: Axes, quantiles: Axes, trend_test: str = "", law_test: str = "") -> None:
    residuals.axhline(0, color=INK, linewidth=0.8)
    quantiles.axline((0, 0), slope=1, color=INK, linewidth=0.8)
    label(fits, "Capacity and its fitted expectation", "Cycle", "Capacity (Ah)")
    label(residuals, f"Residuals{trend_test}", "Cycle", "Standard deviations")
    label(quantiles, f"Q-Q plot{law_test}", "Renewal law", "Residuals")


def _fit(axes: Axes, study: TrpStudy, gaps: Gaps, colour: str, name: str | None) -> None:
    axes.plot(gaps.history.cycles, gaps.history.capacity_ah, ".", color=colour, alpha=0.3, markersize=2.5)
    last = (
        max(study.gaps, min(1.05 * study.eop_gap, _FARTHEST * study.gaps))
        if math.isfinite(study.eop_gap)
        else study.gaps
    )
    index = np.linspace(1, last, 200)
    expected_ah = study.chosen.process.expected_gap(index) / study.cycles_per_gap
    axes.plot(gaps.grid.cycle(index), expected_ah, color=colour, linewidth=1.2, label=name)


def _end(axes: Axes, study: TrpStudy) -> None:
    threshold_line(axes, study.eol_ah)
    if study.burn_in:
        axes.axvspan(0, study.burn_in, color=GREY, alpha=0.15, linewidth=0, label="burn-in")
    if study.eop_gap <= _FARTHEST * study.gaps:
        eop = study.eop_cycle
        axes.plot(eop.value, study.eol_ah, "o", color=RED, markersize=6, label=f"EOP: cycle {eop.value:.0f}")
        if math.isfinite(eop.high):
            axes.axvspan(eop.low, eop.high, color=RED, alpha=0.2, linewidth=0, label="95% interval")


def _forecasts(axes: Axes, study: TrpStudy, gaps: Gaps, settings: TrpSettings) -> None:
    cycles, capacity_ah = gaps.grid.cycle(np.arange(study.gaps) + 1), gaps.charge_ah / study.cycles_per_gap
    axes.plot(cycles, capacity_ah, ".", color=GREY)
    if contest := study.comparison:
        axes.axvline(cycles[contest.training_gaps - 1], color=GREY, linewidth=0.8)
        for name, forecast in held_back_forecasts(gaps, contest.training_gaps, settings).items():
            text = f"{name}: {contest.rmse_ah[name]:.2g}"
            axes.plot(cycles[contest.training_gaps :], forecast, linewidth=2.2 if name == "TRP" else 1.1, label=text)
        margin = np.ptp(capacity_ah)
        axes.set_ylim(capacity_ah.min() - 0.3 * margin, capacity_ah.max() + 0.1 * margin)
    label(axes, "Forecasts of the held-back tail, with RMSE in Ah", "Cycle", "Capacity (Ah)")


def _errors(axes: Axes, studies: Sequence[TrpStudy]) -> None:
    contests = [study.comparison.rmse_ah for study in studies if study.comparison]
    for place, name in enumerate(contests[0] if contests else ()):
        errors = [contest[name] for contest in contests]
        axes.plot(place + np.linspace(-0.15, 0.15, len(errors)), errors, "o", color=BLUE, alpha=0.5)
        axes.hlines(np.median(errors), place - 0.3, place + 0.3, color=INK, label="" if place else "median")
    if contests:
        axes.set_xticks(range(len(contests[0])), list(contests[0]))
        log_scale(axes)
    label(axes, "Error on each cell's held-back tail", "", "RMSE (Ah)")
