"""`bms-prog evaluate`."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import click

from bms_prog.cli.common.gateway_options import say_if_compiling
from bms_prog.cli.common.numbers import FRACTION
from bms_prog.cli.common.output import Output, output_options, plotter
from bms_prog.cli.common.progress import progress
from bms_prog.cli.common.studied import Study, study_options
from bms_prog.cli.common.tables import Table, share
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import some_names

if TYPE_CHECKING:
    from bms_prog.studies.backtest import Backtest, Marks
    from bms_prog.studies.backtest.situations import Score
    from bms_prog.studies.backtest.stopping import Stopping

_COMBINED = {"fleet": "rul, with the fleet", "own_history": "rul, first of its type"}
_SITUATIONS = ("cold", "fleet", "few", "together", "early", "first")
_WORST_SHOWN = 10
_NO_FLEET = "no cell could learn from another: if they are of one type, say so with --cell-type NAME"
_UNFINISHED = "not judged, as they have no end of life yet or had it at once"


@click.command("evaluate")
@study_options
@click.option("--alpha", type=FRACTION, default=0.2, show_default=True, help="Tolerance of alpha-lambda and horizon.")
@click.option(
    "--situation",
    "situations",
    type=click.Choice([*_SITUATIONS, "all"]),
    multiple=True,
    help="Score this situation of the docs' tables instead; repeatable.",
)
@click.option(
    "--split",
    type=(str, click.IntRange(1)),
    metavar="GROUP CYCLE",
    help="Instead, let this group finish first, and ask the other groups at this cycle.",
)
@output_options
def command(
    study: Study, alpha: float, situations: Sequence[str], split: tuple[str, int] | None, output: Output
) -> None:
    """Back-test the forecast on your finished cells: each as the first of its type, and knowing all the others.

    For cells with a spec, it also shows what stopping at the verdict would have saved and cost.
    """
    if not situations and not split:
        _along_life(study, alpha, output)
    elif output.plot:
        raise click.UsageError("--plot draws the back-test along life, so it cannot go with --situation or --split")
    else:
        _in_situations(study, [name for name in _SITUATIONS if {name, "all"} & {*situations}], split, output)


def _along_life(study: Study, alpha: float, output: Output) -> None:
    from bms_prog.studies.backtest import back_test

    settings, measurements = study.config.engine_settings(), [measurement for measurement, _ in study.rows()]
    say_if_compiling()
    with progress("Back-testing") as advance:
        result, tracks = back_test(measurements, settings, alpha, advance)
    warnings = [f"{_UNFINISHED}: {some_names(result.unfinished)}"] if result.unfinished else []
    if "fleet" not in result.forecasters and len(tracks) > 1:
        warnings.append(_NO_FLEET)
    titles = {name: _COMBINED.get(name, name) for name in result.forecasters}
    tables = _tables(result, titles) if tracks else []
    if result.stopping:
        tables += _stopping_tables(result.stopping, settings.confidence)
    if output.plot and not tracks:
        warnings.append("there is no plot, as no cell has finished")
    hint = [] if result.stopping else ["With --spec-cycles N, this also shows what stopping early would have saved."]
    output.show(result, tables, plotter("backtest", result, tracks, titles) if tracks else None, warnings, hint)


def _in_situations(study: Study, situations: Sequence[str], split: tuple[str, int] | None, output: Output) -> None:
    from bms_prog.studies.backtest.situations import score_situation, score_split
    from bms_prog.studies.backtest.truth import LIFE_COLUMN, finished_cells

    settings = study.config.engine_settings()
    cells, unfinished = finished_cells(study.rows([LIFE_COLUMN]), settings)
    if not cells:
        raise InputError(f"no cell has reached its end of life ({some_names(unfinished)}): is the threshold right?")
    if split and not any(cell.group == split[0] for cell in cells):
        raise InputError(f"no finished cell is of the group {split[0]!r}: a cell sheet (--cells) gives cells a group")
    say_if_compiling()
    scores = {}
    with progress("Back-testing") as advance:
        for done, situation in enumerate(situations):
            advance(done, len(situations))
            scores[situation] = score_situation(situation, cells, settings)
        by_group = score_split(cells, *split, settings) if split else {}
    warnings = [f"{_UNFINISHED}: {some_names(unfinished)}"] if unfinished else []
    if not any(cell.cell_type for cell in cells):
        warnings.append(_NO_FLEET)
    if unasked := [name for name, score in scores.items() if score is None] + ["split"] * bool(split and not by_group):
        warnings.append(f"no cell can be asked in: {', '.join(unasked)}")
    asked = {name: score for name, score in scores.items() if score}
    tables = [_score_table(f"{len(cells)} finished cells", "Situation", asked)] if asked else []
    if split and by_group:
        tables.append(_score_table(f"At cycle {split[1]}, once {split[0]} has finished", "Group", by_group))
    output.show({"situations": scores, "split": by_group, "unfinished": unfinished}, tables, warnings=warnings)


def _score_table(title: str, heading: str, scores: "dict[str, Score]") -> Table:
    return Table(
        title,
        [heading, "Cells", "Error", "Covered", "Interval score", "Called finished"],
        [
            [name, s.cells, share(s.error), share(s.covered), f"{s.interval_score:.2f}", share(s.ended)]
            for name, s in scores.items()
        ],
        "Error is a share of the true life. Covered: lives inside the 90% interval. A lower interval score is better.",
    )


def _stopping_tables(stopping: "dict[str, Stopping]", confidence: float) -> list[Table]:
    best, stops = next((name, its.cells) for name, its in stopping.items())
    totals = Table(
        f"Stopping at the verdict, {len(stops)} cells that ended or outlasted their spec, confidence {confidence:g}",
        ["Forecaster", "Stopped early", "Wrong pass", "Wrong fail", "Cycles saved", "Share saved", "Days saved"],
        [
            [
                _COMBINED[name],
                *(s.stopped_early, s.wrongly_passed, s.wrongly_failed, s.cycles_saved),
                *(share(s.saved, 0), s.days_saved and round(s.days_saved, 1)),
            ]
            for name, s in stopping.items()
        ],
        "Savings are against running each cell to its spec or its end of life, whichever comes first.",
    )
    wrong = [(s.cell, s.spec_cycles, s.verdict, s.cycle) for s in stops if s.verdict not in (None, s.truth)]
    mistakes = Table(f"Wrong verdicts of {_COMBINED[best]}", ["Cell", "Spec", "Verdict", "At cycle"], wrong)
    return [totals, mistakes] if wrong else [totals]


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
