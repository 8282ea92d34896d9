"""Cells and their forecasts as a table for a person."""

import shutil
import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import click

from bms_prog.cli.common.tables import Table, number, print_tables
from bms_prog.results import Doubt, Estimate, Spec
from firmware_bridge.contract.text import printable, some_names

if TYPE_CHECKING:
    from bms_prog.store.cell_test import CellTest
    from bms_prog.store.standing import Activity

_HEADINGS = (
    *("Cell", "Type", "Group", "Cycle", "Ah", "SoH", "RUL", "90% interval", "End date", "Basis", "Status"),
    *("Spec", "Verdict", "Seen", "Notes"),
)
_DROPPED_FIRST = ("Ah", "Type", "Basis", "Seen", "End date", "Group", "Spec")
_AGES = ((86_400, "d"), (3600, "h"), (60, "min"), (1, "s"))
_DOUBTS: dict[Doubt, str] = {
    "schedule_unclear": "schedule unclear",
    "rating_guessed": "rating guessed",
    "rating_wrong": "CHECK RATING",
    "late_start": "starts in mid-life",
    "no_type": "no type",
    "dead": "DEAD OR LOOSE",
}
_ADVICE: dict[Doubt, str] = {
    "rating_guessed": "A guessed rating comes from the first cycles: state nominal_ah, in a cell sheet for instance.",
    "rating_wrong": "There is no forecast while the rating is far from the capacity: check nominal_ah, which is in Ah.",
    "late_start": "A record that starts in mid-life gets no forecast until nominal_ah or eol_ah is stated.",
}


class Listed(NamedTuple):
    name: str
    test: "CellTest"
    estimate: Estimate | None
    activity: "Activity"
    hints: tuple[str, ...]
    last_seen: float


def listed(
    name: str, test: "CellTest", estimate: Estimate | None, spellings: dict[str, str], is_silent: bool
) -> Listed:
    from bms_prog.store import standing

    activity = standing.activity(test, estimate, is_silent)
    last_seen = standing.last_cycled(test) if is_silent else test.last_seen
    if estimate is None:
        return Listed(name, test, None, activity, (), last_seen)
    hints = standing.hints(test, estimate, spellings)
    return Listed(name, test, standing.as_shown(estimate, name, is_silent), activity, hints, last_seen)


def print_cells(title: str, cells: Sequence[Listed], footnote: str = "") -> None:
    """Columns that are empty are left out, and so are the lesser ones on a narrow terminal."""
    several_rigs = len({cell.test.rig for cell in cells}) > 1
    names = [f"{cell.test.rig}/{cell.name}" if several_rigs else cell.name for cell in cells]
    rows = list(map(_row, names, cells))
    headings = [heading for heading in _HEADINGS if any(row.get(heading) for row in rows)]
    if sys.stdout.isatty():
        headings = _fitting(headings, rows, shutil.get_terminal_size().columns)
    table = Table(title, headings, [[row.get(heading) or "-" for heading in headings] for row in rows], footnote)
    print_tables([table])
    for advice in _advice(names, cells):
        click.echo(printable(advice))


def _advice(names: list[str], cells: Sequence[Listed]) -> list[str]:
    """Each hint once, with the cells that it concerns."""
    concerned: dict[str, list[str]] = {}
    for name, cell in zip(names, cells, strict=True):
        doubts = cell.estimate.doubts if cell.estimate else ()
        for hint in (*cell.hints, *filter(None, map(_ADVICE.get, doubts))):
            concerned.setdefault(hint, []).append(name)
    return [f"{hint} ({some_names(some)})" for hint, some in concerned.items()]


def _fitting(headings: list[str], rows: list[dict[str, str | None]], columns: int) -> list[str]:
    widths = {heading: max(len(heading), *(len(row.get(heading) or "") for row in rows)) + 2 for heading in headings}
    for heading in _DROPPED_FIRST:
        if sum(widths.values()) - 2 > columns:
            widths.pop(heading, None)
    return list(widths)


def _row(name: str, cell: Listed) -> dict[str, str | None]:
    test, estimate = cell.test, cell.estimate
    row: dict[str, str | None] = {"Cell": name, "Status": "no data", "Notes": _notes(cell)}
    if test.state == "live" and cell.last_seen:
        row["Seen"] = _age(time.time() - cell.last_seen)
    if estimate is None:
        return row
    row |= {
        "Type": estimate.cell_type,
        "Group": estimate.group,
        "Cycle": str(estimate.cycle),
        "Ah": number(estimate.capacity_ah),
        "SoH": None if estimate.soh is None else f"{estimate.soh:.1%}",
        "RUL": _cycles(estimate.rul.median) or "-",
        "Status": estimate.status.replace("_", " "),
    }
    if estimate.spec:
        row |= {"Spec": str(estimate.spec.cycles), "Verdict": _verdict(estimate.spec)}
    rul = estimate.rul
    if estimate.status != "end_of_life":
        row["90% interval"] = _interval(_cycles(rul.p05), _cycles(rul.p95))
    if estimate.status == "ok":
        if test.state == "live" and estimate.eol_date and estimate.eol_date >= time.strftime("%Y-%m-%d", time.gmtime()):
            row["End date"] = estimate.eol_date[:10]
        row["Basis"] = f"fleet of {rul.fleet_cells}" if rul.basis == "fleet" else "own"
    return row


def _verdict(spec: Spec) -> str:
    if spec.verdict or spec.probability is None:
        return (spec.verdict or "").upper() or "open"
    return f"open, {min(max(spec.probability, 0.01), 0.99):.0%} to pass"


def _cycles(life: float | None) -> str:
    return "" if life is None else f"{life:.0f}"


def _interval(low: str, high: str) -> str:
    return f"{low or 0} to {high}" if high else low and f"over {low}"


def _notes(cell: Listed) -> str:
    test, estimate = cell.test, cell.estimate
    notes = [] if test.state == "live" else [str(test.state)]
    if cell.activity == "stopped":
        notes.append("STOPPED")
    if test.restarted:
        notes.append("RESTARTED")
    notes += [f"{count} {what}" for what, count in (("aside", test.kept_aside), ("rejected", test.rejected)) if count]
    if estimate and estimate.flag == "outlier":
        notes.append("outlier")
    if estimate and estimate.status == "end_of_life":
        notes.append(f"life {_cycles(estimate.eol_cycle)}")
    elif estimate and estimate.knee_cycle is not None:
        notes.append(f"knee at {estimate.knee_cycle}")
    if estimate and estimate.life_basis == "checkup" and estimate.soh is not None:
        notes.append("by check-ups")
    if estimate:
        notes += [_DOUBTS.get(doubt, doubt) for doubt in estimate.doubts]
    return ", ".join(notes)


def _age(seconds: float) -> str:
    return next((f"{seconds // unit_s:.0f} {unit} ago" for unit_s, unit in _AGES if seconds >= 2 * unit_s), "now")
