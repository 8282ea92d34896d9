"""`bms-prog cell`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from bms_prog.cli.common.gateway_options import checked_name, editing, reading, rig_option, state_option, trait_options
from bms_prog.cli.common.progress import progress
from bms_prog.cli.common.tables import Table, print_tables
from firmware_bridge.config.options import combined
from firmware_bridge.contract.limits import MAX_CYCLE
from firmware_bridge.contract.records import RULES, STICKING
from firmware_bridge.contract.text import printable

_CYCLE = click.IntRange(0, MAX_CYCLE)
_which_cell = combined(click.argument("cell"), rig_option, state_option)
_which_cells = combined(click.argument("cells", nargs=-1, required=True, metavar="CELL..."), rig_option, state_option)


@click.group("cell")
def command() -> None:
    """Correct, restart or retire stored cells, whether or not the gateway runs.

    Where a command takes several, a CELL may be a pattern such as 'CH*'.
    """


@command.command("new-test")
@_which_cell
@click.option("--from-cycle", type=_CYCLE, metavar="N", help="The new cell's first cycle, if the counter ran on.")
def new_test(state: Path, **fields: Any) -> None:
    """A new cell is on the channel.

    Ends the old test, and starts one with what a restarted counter has sent.
    """
    _ask(state, "NewTest", fields)


@command.command("continue")
@_which_cell
def continue_(state: Path, **fields: Any) -> None:
    """The same cell goes on under a restarted counter.

    Its cycles are numbered on from the stored ones. Also brings a retired cell back.
    """
    _ask(state, "Continue", fields)


@command.command("dismiss")
@_which_cell
def dismiss(state: Path, **fields: Any) -> None:
    """The counter did not restart after all.

    Conflicting cycles stay aside, and the others join the record.
    """
    _ask(state, "Dismiss", fields)


@command.command("set")
@_which_cells
@trait_options("of the cell")
@click.option("--group", metavar="NAME", callback=checked_name, help="The batch or design to compare it by.")
@click.option("--spec-cycles", type=click.IntRange(1, MAX_CYCLE), metavar="N", help="The cycles that it must outlast.")
@click.option("--life-basis", type=click.Choice(RULES["life_basis"].choices), help="Which cycles decide its life.")
@click.option("--unset", multiple=True, type=click.Choice(STICKING), metavar="FIELD", help="Undo one earlier setting.")
@click.option("--clear", is_flag=True, help="Undo all earlier settings.")
def set_(state: Path, **fields: Any) -> None:
    """Change type, rating, threshold, group, spec or basis.

    The setting wins over the cell's measurements and the cell sheet, for its whole test.
    """
    traits = {name: value for name in STICKING if (value := fields.pop(name)) is not None}
    if traits.keys() >= {"eol_ah", "eol_fraction"}:
        raise click.UsageError("give eol_ah or eol_fraction, not both")
    if not (traits or fields["unset"] or fields["clear"]):
        raise click.UsageError("say what to set, such as --cell-type, --nominal-ah or --spec-cycles, or --clear")
    _ask_for_each(state, "SetTraits", traits=traits, **fields)


@command.command("exclude")
@_which_cell
@click.argument("cycles", nargs=-1, required=True, type=_CYCLE, metavar="CYCLE...")
@click.option("--undo", is_flag=True, help="Use these cycles again.")
def exclude(state: Path, **fields: Any) -> None:
    """Leave cycles out of the forecast. They stay stored."""
    _ask(state, "Exclude", fields)


@command.command("retire")
@_which_cells
@click.option("--teach/--no-teach", "teaches", default=True, help="Whether cells of its type learn from it (default).")
def retire(state: Path, **fields: Any) -> None:
    """Take cells off the rack and clear their retained estimates.

    Their records stay.
    """
    _ask_for_each(state, "Retire", **fields)


@command.command("remove")
@_which_cells
@click.option("--undo", is_flag=True, help="Restore them.")
def remove(state: Path, **fields: Any) -> None:
    """Take ended tests out of the fleet and the lists.

    They stay stored, and can be restored.
    """
    _ask_for_each(state, "Remove", **fields)


@command.command("imports")
@state_option
def imports(state: Path) -> None:
    """List the imports."""
    with reading(state) as store:
        stored = store.imports().values()
    rows = [
        (str(row.id), row.source, _moment(row.time), row.tests, row.cycles, "removed" if row.removed else "kept")
        for row in stored
    ]
    print_tables([Table("Imports", ("Import", "Files", "Time (UTC)", "Tests", "Cycles", "State"), rows)])


@command.command("remove-import")
@click.argument("import_id", type=click.IntRange(1, 2**31), metavar="IMPORT")
@click.option("--undo", is_flag=True, help="Restore it.")
@state_option
def remove_import(state: Path, **fields: Any) -> None:
    """Take back a mistaken import, by its number.

    It stays stored, and can be restored.
    """
    _ask(state, "RemoveImport", fields)


def _moment(unix_s: float) -> str:
    return f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M}"


def _ask_for_each(state: Path, kind: str, cells: tuple[str, ...], rig: str | None, **fields: Any) -> None:
    from bms_prog.store.cell_test import matching

    with reading(state) as store:
        tests = store.tests()
    chosen = {test.id for cell in cells for test in matching(tests, cell, rig, removed=fields.get("undo", False))}
    _ask(state, kind, *({"test_id": test_id, **fields} for test_id in sorted(chosen)))


def _ask(state: Path, kind: str, *each: dict[str, Any]) -> None:
    """`kind` names a class of `corrections`, which is too slow to import for --help."""
    from bms_prog.history import corrections

    with progress("Working the forecasts out") as advance, editing(state, advance) as ask:
        outcome = ask(corrections.Several([getattr(corrections, kind)(**fields) for fields in each]))
    for line in outcome.split("\n"):
        click.echo(printable(line))
