"""`bms-prog evaluate`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bms_prog.cli.common.gateway_options import default_trait_options, say_if_compiling
from bms_prog.cli.common.numbers import FRACTION
from bms_prog.cli.common.output import Output, output_options, plotter
from bms_prog.cli.common.progress import progress
from bms_prog.cli.common.selection import Selection, selection_options
from bms_prog.cli.common.tables import Table, share
from firmware_bridge.config.options import config_option, configure
from firmware_bridge.contract.text import some_names

if TYPE_CHECKING:
    from bms_prog.studies.backtest import Backtest, Marks

_COMBINED = {"fleet": "rul, with the fleet", "own_history": "rul, first of its type"}
_WORST_SHOWN = 10


@click.command("evaluate")
@selection_options
@config_option
@default_trait_options
@click.option("--alpha", type=FRACTION, default=0.2, show_default=True, help="Tolerance of alpha-lambda and horizon.")
@output_options
def command(selection: Selection, config_file: Path | None, alpha: float, output: Output, **flags: Any) -> None:
    """Back-test the forecast on your finished cells: each as the first of its type, and knowing all the others."""
    from bms_prog.gateway.config import Config
    from bms_prog.studies.backtest import judge, track_cells

    settings = configure(Config, config_file, flags).engine_settings()
    measurements = selection.measurements()
    say_if_compiling()
    with progress("Back-testing") as advance:
        tracks, unfinished = track_cells(measurements, settings, advance)
    result = judge(tracks, unfinished, alpha)
    warnings = []
    if unfinished:
        warnings.append(f"not judged, as they have no end of life yet or had it at once: {some_names(unfinished)}")
    if "fleet" not in result.forecasters and len(tracks) > 1:
        warnings.append("no cell could learn from another: if they are of one type, say so with --cell-type NAME")
    titles = {name: _COMBINED.get(name, name) for name in result.forecasters}
    output.show(result, _tables(result, titles), plotter("backtest", result, tracks, titles), warnings)


def _tables(result: "Backtest", titles: dict[str, str]) -> list[Table]:
    def by_stage(title: str, pick: "Callable[[Marks], float]") -> Table:
        rows = [[titles[name], *(share(pick(m), 0) for m in its.by_stage)] for name, its in result.forecasters.items()]
        return Table(title, ["Share of life gone", "0-20%", "20-40%", "40-60%", "60-80%", "80-100%"], rows)

    tolerance = f"±{result.alpha:.0%}"
    overall = Table(
        f"Over all of life, {len(result.cells)} finished cells",
        ["Forecaster", "Error", "Covered", "Alpha-lambda", "Horizon", "Answered"],
        [
            [titles[name], share(p.error), *(share(x, 0) for x in (p.covered, p.alpha_lambda, p.horizon, p.answered))]
            for name, p in result.forecasters.items()
        ],
        "Error is a share of the true life, and no answer counts as 100%. Covered: lives inside the 90% interval. "
        f"Alpha-lambda: forecasts within {tolerance} of the true remaining life. Horizon: the median share of life "
        f"left once the forecast life stays within {tolerance}.",
    )
    worst = sorted(result.cells, key=lambda cell: -cell.error)[:_WORST_SHOWN]
    cells = Table(
        "Cells" if len(worst) == len(result.cells) else f"The {len(worst)} cells forecast worst",
        ["Cell", "Life (cycles)", "Error", "Covered", "Horizon (cycles)"],
        [[c.cell, c.life, share(c.error), share(c.covered, 0), round(c.horizon_cycles)] for c in worst],
    )
    return [
        overall,
        by_stage("Error along life", lambda marks: marks.error),
        by_stage("Coverage along life", lambda marks: marks.covered),
        by_stage("Alpha-lambda along life", lambda marks: marks.alpha_lambda),
        cells,
    ]
