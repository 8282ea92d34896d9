"""`bms-prog status`."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from bms_prog.cli.common.cell_table import print_cells
from bms_prog.cli.common.gateway_options import rig_option, state_option
from bms_prog.cli.common.output import format_option
from bms_prog.cli.common.progress import note
from bms_prog.results import Estimate

if TYPE_CHECKING:
    from bms_prog.store.cell_test import CellTest


@click.command("status")
@click.argument("cells", nargs=-1, metavar="[CELL]...")
@rig_option
@click.option("--all", "with_history", is_flag=True, help="Also list retired and imported tests.")
@format_option
@state_option
def command(cells: tuple[str, ...], rig: str | None, with_history: bool, output_format: str, state: Path) -> None:
    """List the stored cells and their forecasts, whether or not the gateway runs."""
    from bms_prog.store.database import is_locked
    from bms_prog.store.reading import select, snapshot

    with snapshot(state) as store:
        estimates = store.estimates()
        sampled = {name for name, _ in store.builders() if rig in (None, name[0])}
        stored = [(name, test, estimates.get(test.id)) for name, test in select(store, cells, rig)]
    stored.sort(key=lambda cell: (cell[1].state != "live", _natural(cell[1].rig), _natural(cell[0])))
    live = [cell for cell in stored if cell[1].state == "live"]
    if output_format == "json":
        shown = stored if with_history or cells else live
        click.echo(msgspec.json.format(msgspec.json.encode([_as_json(*cell) for cell in shown])))
        if hidden := len(stored) - len(shown):
            note(f"--all adds {hidden:,} retired or imported.")
        return
    shown = stored if with_history or cells or not live else live
    gateway = "running" if is_locked(state) else "stopped"
    title = f"{len(live):,} live cell{'s' * (len(live) != 1)}; the gateway is {gateway}"
    footnotes = ["Lives are in cycles."] if shown else ["No cycle has been stored yet."]
    if hidden := len(stored) - len(shown):
        footnotes.append(f"--all adds {hidden:,} retired or imported.")
    if not cells and (unfinished := sampled - {(test.rig, test.cell) for _, test, _ in live}):
        footnotes.append(f"Readings come from {len(unfinished):,} more, with no cycle finished yet.")
    if any(test.restarted for _, test, _ in shown):
        footnotes.append("A RESTARTED cell waits for `bms-prog cell new-test` or `bms-prog cell continue`.")
    print_cells(title, shown, " ".join(footnotes))


def _natural(name: str) -> list[tuple[int, str]]:
    """Sorts A2 before A10."""
    return [(len(part), part) if part.isdecimal() else (0, part) for part in re.split(r"(\d+)", name)]


def _as_json(name: str, test: "CellTest", estimate: Estimate | None) -> dict[str, Any]:
    return {
        **msgspec.to_builtins(estimate or {}),
        "rig": test.rig,
        "cell": name,
        "test": test.number,
        "state": test.state,
        "last_seen": datetime.fromtimestamp(round(test.last_seen), UTC) if test.last_seen else None,
        "restarted": test.restarted,
        "kept_aside": test.kept_aside,
        "rejected": test.rejected,
    }
