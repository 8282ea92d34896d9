"""`bms-prog cell`."""

from pathlib import Path
from typing import Any

import click

from bms_prog.cli.common.gateway_options import rig_option, say_if_compiling, state_option, stated_traits, trait_options
from firmware_bridge.config.options import combined
from firmware_bridge.contract.limits import MAX_CYCLE
from firmware_bridge.contract.text import printable

_CYCLE = click.IntRange(0, MAX_CYCLE)
_which_cell = combined(click.argument("cell"), rig_option, state_option)


@click.group("cell")
def command() -> None:
    """Correct, restart or retire a stored cell, whether or not the gateway runs."""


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
@_which_cell
@trait_options("of the cell")
@click.option("--clear", is_flag=True, help="Undo earlier settings: use what the measurements state.")
def set_(state: Path, cell: str, rig: str | None, clear: bool, **flags: Any) -> None:
    """Change type, nominal capacity or threshold.

    The setting wins over what the cell's measurements state, for its whole test.
    """
    traits = stated_traits(flags)
    if not traits and not clear:
        raise click.UsageError("say what to set: --cell-type, --nominal-ah, --eol-ah, --eol-fraction or --clear")
    _ask(state, "SetTraits", {"cell": cell, "rig": rig, "traits": traits, "clear": clear})


@command.command("exclude")
@_which_cell
@click.argument("cycles", nargs=-1, required=True, type=_CYCLE, metavar="CYCLE...")
@click.option("--undo", is_flag=True, help="Use these cycles again.")
def exclude(state: Path, **fields: Any) -> None:
    """Leave cycles out of the forecast. They stay stored."""
    _ask(state, "Exclude", fields)


@command.command("retire")
@_which_cell
@click.option("--teach/--no-teach", "teaches", default=True, help="Whether cells of its type learn from it (default).")
def retire(state: Path, **fields: Any) -> None:
    """Take a cell off the rack and clear its retained estimate.

    Its record stays.
    """
    _ask(state, "Retire", fields)


def _ask(state: Path, kind: str, fields: dict[str, Any]) -> None:
    """`kind` names a class of `corrections`, which is too slow to import for --help."""
    from bms_prog.history import corrections
    from bms_prog.history.editor import editing

    with editing(state, say_if_compiling) as ask:
        click.echo(printable(ask(getattr(corrections, kind)(**fields))))
