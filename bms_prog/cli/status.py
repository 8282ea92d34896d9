"""`bms-prog status`."""

import sys
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from bms_prog.cli.common.cell_table import Listed, listed, print_cells
from bms_prog.cli.common.gateway_options import reading, rig_option, state_option
from bms_prog.cli.common.progress import note

if TYPE_CHECKING:
    from bms_prog.store.tables import Store

_CSV_COLUMNS = (
    *("rig", "cell", "test", "state", "activity", "cell_type", "group", "cycle", "timestamp", "capacity_ah", "soh"),
    *("nominal_ah", "eol_ah", "status", "rul_median", "rul_p05", "rul_p95", "rul_basis", "rul_fleet_cells"),
    *("eol_cycle", "eol_date", "knee_cycle", "life_basis", "spec_cycles", "spec_probability", "spec_verdict"),
    *("doubts", "last_seen", "restarted", "kept_aside", "rejected"),
)
"""The keys of the JSON, with those of `rul` and `spec` drawn out."""


@click.command("status")
@click.argument("cells", nargs=-1, metavar="[CELL]...")
@rig_option
@click.option("--all", "with_history", is_flag=True, help="Also list retired and imported tests.")
@click.option(
    "--format", "output_format", type=click.Choice(["table", "json", "csv"]), default="table", show_default=True
)
@state_option
def command(cells: tuple[str, ...], rig: str | None, with_history: bool, output_format: str, state: Path) -> None:
    """List the stored cells and their forecasts, whether or not the gateway runs."""
    from bms_prog.store import standing
    from bms_prog.store.cell_test import natural_order
    from bms_prog.store.database import is_locked
    from bms_prog.store.reading import select

    with reading(state) as store:
        estimates, now = store.estimates(), time.time()
        spellings = standing.fleet_spellings(store.summary_types().values())
        sampled = {name for name in store.sampled_cells() if rig in (None, name[0])}
        stored = [
            listed(name, test, estimates.get(test.id), spellings, standing.is_stopped(test, now))
            for name, test in select(store, cells, rig)
        ]
        nothing = "All tests have been removed." if store.tests() else "No cycle has been stored yet."
        _note_troubles(store)
    stored.sort(key=lambda cell: (cell.test.state != "live", natural_order(cell.test.rig), natural_order(cell.name)))
    live = [cell for cell in stored if cell.test.state == "live"]
    shown = stored if with_history or cells or (output_format == "table" and not live) else live
    footnotes = [f"--all adds {hidden:,} retired or imported."] if (hidden := len(stored) - len(shown)) else []
    if output_format != "table":
        (_print_json if output_format == "json" else _print_csv)(shown)
        for footnote in footnotes:
            note(footnote)
        return
    gateway = "running" if is_locked(state) else "stopped"
    title = f"{len(live):,} live cell{'s' * (len(live) != 1)}; the gateway is {gateway}"
    footnotes.insert(0, "Lives are in cycles." if shown else nothing)
    if not cells and (unfinished := sampled - {cell.test.name for cell in live}):
        footnotes.append(f"Readings come from {len(unfinished):,} more, with no cycle finished yet.")
    if any(cell.test.restarted for cell in shown):
        footnotes.append("A RESTARTED cell waits for `bms-prog cell new-test` or `bms-prog cell continue`.")
    print_cells(title, shown, " ".join(footnotes))


def _note_troubles(store: "Store") -> None:
    from bms_prog.history.describing import stored_sheet

    if problem := stored_sheet(store).problem:
        note(f"The cell sheet cannot be used, so the last good one is in force: {problem}")
    if store.is_rework_due():
        note("The forecasts are yet to be worked out again after a change, so these may be the old ones.")


def _print_json(cells: Sequence[Listed]) -> None:
    click.echo(msgspec.json.format(msgspec.json.encode([_fields(cell) for cell in cells])))


def _print_csv(cells: Sequence[Listed]) -> None:
    from bms_prog.store.export import csv_line

    sys.stdout.buffer.write(csv_line(_CSV_COLUMNS).encode())
    for fields in map(_fields, cells):
        fields |= {
            f"{part}_{key}": value for part in ("rul", "spec") for key, value in (fields.get(part) or {}).items()
        }
        fields["doubts"] = " ".join(fields.get("doubts", ()))
        sys.stdout.buffer.write(csv_line(map(fields.get, _CSV_COLUMNS)).encode())
    sys.stdout.buffer.flush()


def _fields(cell: Listed) -> dict[str, Any]:
    test = cell.test
    last_seen = datetime.fromtimestamp(round(test.last_seen), UTC) if test.last_seen else None
    return {
        **msgspec.to_builtins(cell.estimate or {}),
        "rig": test.rig,
        "cell": cell.name,
        "test": test.number,
        "state": test.state,
        "last_seen": msgspec.to_builtins(last_seen),
        "restarted": test.restarted,
        "kept_aside": test.kept_aside,
        "rejected": test.rejected,
        "activity": cell.activity,
        "hints": cell.hints,
    }
