"""`bms-prog fit trp`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from bms_prog.cli.common.numbers import seed_option
from bms_prog.cli.common.output import Output, output_options, plotter
from bms_prog.cli.common.progress import progress
from bms_prog.cli.common.tables import Table, span
from bms_prog.cli.fit.cells import Cells, cells_options
from bms_prog.cli.fit.options import MOST_DRAWS, burn_in_option, group_option
from firmware_bridge.contract.text import some_names

if TYPE_CHECKING:
    from bms_prog.studies.trend_renewal.process import Law, Trend
    from bms_prog.studies.trend_renewal.study import TrpStudy

_FEW_CELLS = 12
_BASELINES = (
    "M2 double exponential, M3 quadratic, M4 quadratic plus exponential, M5 line, AR(1) line with AR(1) errors."
)


@click.command("trp")
@burn_in_option
@group_option
@click.option("--trend", type=click.Choice(["log-linear", "power-law"]), help="Default: the likelier.")
@click.option("--law", type=click.Choice(["normal", "log-normal", "weibull"]), help="Default: the likeliest.")
@click.option(
    "--train", type=click.IntRange(1), metavar="N", help="Readings before the held-back tail. Default: two thirds."
)
@click.option(
    "--bootstrap",
    type=click.IntRange(0, MOST_DRAWS),
    metavar="N",
    help=f"Draws for the interval. Default: 1000, or 200 for over {_FEW_CELLS} cells.",
)
@seed_option
@output_options
@cells_options
def command(
    cells: Cells,
    output: Output,
    burn_in: int | None,
    group: int,
    trend: "Trend | None",
    law: "Law | None",
    train: int | None,
    bootstrap: int | None,
    seed: int,
) -> None:
    """Trend-renewal process: when each cell ends.

    For a single cell, all six models are listed with their parameters.
    """
    from bms_prog.studies.history import fit_each
    from bms_prog.studies.trend_renewal.process import LAWS, TRENDS
    from bms_prog.studies.trend_renewal.study import TrpSettings, study_trp

    histories = {history.cell: history for history in cells.lives()}
    draws = (1000 if len(histories) <= _FEW_CELLS else 200) if bootstrap is None else bootstrap
    settings = TrpSettings(burn_in, group, train, (trend,) if trend else TRENDS, (law,) if law else LAWS, draws, seed)
    with progress("Fitting") as advance:
        studies, left_out = fit_each(list(histories.values()), lambda history: study_trp(history, settings), advance)
    warnings = [
        f"{caution} ({some_names([study.cell for study in studies if caution in study.cautions])})"
        for caution in dict.fromkeys(caution for study in studies for caution in study.cautions)
    ]
    tables = [_ends(studies, draws), _checks(studies), *_comparison(studies)]
    if len(studies) == 1:
        tables.insert(1, _candidates(studies[0]))
    result = {"model": "trp", "bootstrap_draws": draws, "cells": studies}
    output.show(result, tables, plotter("trp", studies, histories, settings), warnings + left_out)


def _ends(studies: "Sequence[TrpStudy]", draws: int) -> Table:
    rows = [
        (
            s.cell,
            f"{s.chosen.trend}, {s.chosen.law}",
            s.eol_ah,
            s.eop_cycle.value,
            span(s.eop_cycle.low, s.eop_cycle.high),
            s.observed_eol_cycle,
            ("caution" if s.cautions else "sound") if s.trend_suits else "poor",
        )
        for s in studies
    ]
    columns = ("Cell", "Model", "To Ah", "EOP", "95% interval", "Observed", "Fit")
    note = (
        "EOP is the cycle at which the expected capacity meets the threshold. "
        f"Intervals come from {draws} bootstrap draws. Do not rely on a poor fit."
    )
    return Table("End of performance", columns, rows, note)


def _candidates(study: "TrpStudy") -> Table:
    rows = [(c.trend, c.law, c.a, c.b, c.spread, f"{c.log_likelihood:.2f}") for c in study.candidates]
    return Table("Models, likeliest first", ("Trend", "Renewal law", "a", "b", "Spread", "Log-likelihood"), rows)


def _checks(studies: "Sequence[TrpStudy]") -> Table:
    rows = [
        (
            s.cell,
            s.burn_in,
            s.gaps,
            f"{s.kolmogorov_smirnov.p_value:.3f}",
            f"{s.mann_kendall.p_value:.3f}",
            f"{s.lag_one_correlation.statistic:.2f}",
        )
        for s in studies
    ]
    columns = ("Cell", "Burn-in", "Residuals", "Kolmogorov-Smirnov p", "Mann-Kendall p", "Lag-1 r")
    return Table("Checks of the residuals", columns, rows, "A p under 0.05 speaks against the model.")


def _comparison(studies: "Sequence[TrpStudy]") -> list[Table]:
    contests = {study.cell: study.comparison for study in studies if study.comparison}
    if not contests:
        return []
    rows = [
        (cell, f"{c.training_gaps} + {c.held_back_gaps}", *(f"{error:.3g}" for error in c.rmse_ah.values()))
        for cell, c in contests.items()
    ]
    columns = ("Cell", "Fit + tail", *next(iter(contests.values())).rmse_ah)
    return [Table("RMSE in Ah on a held-back tail", columns, rows, _BASELINES)]
