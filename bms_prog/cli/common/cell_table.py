"""Cells and their forecasts as a table for a person."""

import shutil
import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bms_prog.cli.common.tables import Table, number, print_tables
from bms_prog.results import Estimate

if TYPE_CHECKING:
    from bms_prog.store.cell_test import CellTest

_HEADINGS = (
    "Cell",
    "Type",
    "Cycle",
    "Ah",
    "SoH",
    "RUL",
    "90% interval",
    "End date",
    "Basis",
    "Status",
    "Seen",
    "Notes",
)
_DROPPED_FIRST = ("Ah", "Type", "Basis", "Seen", "End date")
_AGES = ((86_400, "d"), (3600, "h"), (60, "min"), (1, "s"))


def print_cells(title: str, cells: "Sequence[tuple[str, CellTest, Estimate | None]]", footnote: str = "") -> None:
    """Columns that are empty are left out, and so are the lesser ones on a narrow terminal."""
    several_rigs = len({test.rig for _, test, _ in cells}) > 1
    rows = [_row(f"{test.rig}/{name}" if several_rigs else name, test, estimate) for name, test, estimate in cells]
    headings = [heading for heading in _HEADINGS if any(row.get(heading) for row in rows)]
    if sys.stdout.isatty():
        headings = _fitting(headings, rows, shutil.get_terminal_size().columns)
    table = Table(title, headings, [[row.get(heading) or "-" for heading in headings] for row in rows], footnote)
    print_tables([table])


def _fitting(headings: list[str], rows: list[dict[str, str | None]], columns: int) -> list[str]:
    widths = {heading: max(len(heading), *(len(row.get(heading) or "") for row in rows)) + 2 for heading in headings}
    for heading in _DROPPED_FIRST:
        if sum(widths.values()) - 2 > columns:
            widths.pop(heading, None)
    return list(widths)


def _row(name: str, test: "CellTest", estimate: Estimate | None) -> dict[str, str | None]:
    row: dict[str, str | None] = {"Cell": name, "Status": "no data", "Notes": _notes(test, estimate)}
    if test.state == "live" and test.last_seen:
        row["Seen"] = _age(time.time() - test.last_seen)
    if estimate is None:
        return row
    row |= {
        "Type": estimate.cell_type,
        "Cycle": str(estimate.cycle),
        "Ah": number(estimate.capacity_ah),
        "SoH": None if estimate.soh is None else f"{estimate.soh:.1%}",
        "RUL": _cycles(estimate.rul.median) or "-",
        "Status": estimate.status.replace("_", " "),
    }
    if estimate.status == "ok":
        rul = estimate.rul
        row["90% interval"] = _interval(_cycles(rul.p05), _cycles(rul.p95))
        row["End date"] = estimate.eol_date and estimate.eol_date[:10]
        row["Basis"] = f"fleet of {rul.fleet_cells}" if rul.basis == "fleet" else "own"
    return row


def _cycles(life: float | None) -> str:
    return "" if life is None else f"{life:.0f}"


def _interval(low: str, high: str) -> str:
    return f"{low or 0} to {high}" if high else low and f"over {low}"


def _notes(test: "CellTest", estimate: Estimate | None) -> str:
    notes = [] if test.state == "live" else [str(test.state)]
    if test.restarted:
        notes.append("RESTARTED")
    notes += [f"{count} {what}" for what, count in (("aside", test.kept_aside), ("rejected", test.rejected)) if count]
    if estimate and estimate.flag == "outlier":
        notes.append("outlier")
    if estimate and estimate.status == "end_of_life":
        notes.append(f"life {_cycles(estimate.eol_cycle)}")
    elif estimate and estimate.knee_cycle is not None:
        notes.append(f"knee at {estimate.knee_cycle}")
    return ", ".join(notes)


def _age(seconds: float) -> str:
    return next((f"{seconds // unit_s:.0f} {unit} ago" for unit_s, unit in _AGES if seconds >= 2 * unit_s), "now")
