"""`bms-prog papers`: every figure of the five papers that public data or stated parameters allow, beside ours."""

import importlib
import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bms_prog.cli.common.output import Output, format_option
from bms_prog.cli.common.progress import note, progress
from bms_prog.cli.common.selection import Selection
from bms_prog.cli.common.tables import Table
from bms_prog.cli.fit.cells import Cells
from firmware_bridge.contract.records import InputError
from firmware_bridge.files import ReadOptions

if TYPE_CHECKING:
    from bms_prog.studies.history import History

# Each is a module of bms_prog.studies.papers.
PAPERS = {
    "dual_ekf": "Dual EKF with regeneration (Deng, Hsu and Li)",
    "wiener": "Wiener process with recovery (Zhang et al.), at reference values",
    "trp": "Trend-renewal process (Wang, Tseng, Lindqvist and Tsui)",
    "gamma": "Gamma process and Norris-Landzberg (Lin and Chung)",
    "mixed_effects": "Nonlinear mixed effects (Ossai)",
}
_NASA_CELLS = ("B0005", "B0006", "B0007", "B0018", "B0025", "B0026", "B0027", "B0028")
_PLACES = ("nasa.csv", "ageing/nasa.csv", "data/ageing/nasa.csv")


@click.command("papers")
@click.argument("data", required=False, type=click.Path(exists=True, path_type=Path))
@format_option
def command(data: Path | None, output_format: str) -> None:
    """Recompute the papers' figures.

    DATA is a table of NASA's battery ageing data (cell, cycle, capacity_ah, rest_s), or a folder that holds it as
    nasa.csv. Without it, only the figures that follow from stated parameters are given.
    """
    if data is None:
        note("no DATA given, so the figures that need NASA's cells are left out")
    nasa = _nasa_cells(data) if data else {}
    figures = {}
    with progress("Recomputing") as advance:
        for done, name in enumerate(PAPERS, 1):
            figures[name] = importlib.import_module(f"bms_prog.studies.papers.{name}").figures(nasa)
            advance(done, len(PAPERS))
    tables = [
        Table(PAPERS[name], ("Figure", "Paper", "Ours"), [(f.name, _exact(f.published), _exact(f.ours)) for f in rows])
        for name, rows in figures.items()
        if rows
    ]
    Output(output_format).show(figures, tables)


def _nasa_cells(data: Path) -> "dict[str, History]":
    path = data if data.is_file() else next((data / place for place in _PLACES if (data / place).is_file()), None)
    if path is None:
        raise InputError(f"{data} holds neither nasa.csv nor ageing/nasa.csv")
    cells = Cells(Selection([path], None, _NASA_CELLS, ReadOptions()), screen=False)
    return {history.cell: history for history in cells.histories()}


def _exact(value: float | None) -> str:
    """Finer than other tables, so that the last digit of a paper can be checked."""
    return "-" if value is None or not math.isfinite(value) else f"{round(value, 6):.6g}"
