"""Flags that the gateway's commands share."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bms_prog.cli.common.numbers import FRACTION, POSITIVE
from bms_prog.cli.common.progress import note
from bms_prog.results import DEFAULT_CONFIDENCE, MODEL_NAMES
from firmware_bridge.config.options import combined, config_option, configure
from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import some_names

if TYPE_CHECKING:
    from bms_prog.history.corrections import Request
    from bms_prog.history.sheet import CellSheet
    from bms_prog.store.tables import Store

_STATE_HELP = "Folder of the store.  [default: $BMS_PROG_STATE, or ~/.local/state/bms-prog]"


def checked_name(context: click.Context, parameter: click.Parameter, name: str | None) -> str | None:
    try:
        return None if name is None else check_name("the name", name)
    except InputError as error:
        raise click.BadParameter(str(error)) from None


def trait_options(whose: str) -> Callable[[Any], Any]:
    return combined(
        click.option("--cell-type", metavar="NAME", callback=checked_name, help=f"Type {whose}."),
        click.option("--nominal-ah", type=POSITIVE, help=f"Rated capacity {whose}."),
        click.option("--eol-ah", type=POSITIVE, help=f"End of life {whose}, as a capacity."),
        click.option("--eol-fraction", type=FRACTION, help=f"End of life {whose}, as a share of nominal."),
    )


cells_option = click.option("--cells", metavar="SHEET", help="A CSV or workbook that gives cells their type and more.")
default_trait_options = trait_options("of cells that state none")
forecast_options = combined(
    default_trait_options,
    cells_option,
    click.option(
        "--threshold", "thresholds", type=FRACTION, multiple=True, help="Also forecast this share; repeatable."
    ),
    click.option("--warn-cycles", type=POSITIVE, help="Warn when a cell has fewer cycles left."),
    click.option("--model", type=click.Choice(MODEL_NAMES), help="Publish this model's life as rul."),
    click.option("--confidence", type=FRACTION, help=f"How sure a verdict must be.  [default: {DEFAULT_CONFIDENCE}]"),
    click.option(
        "--on-restart",
        type=click.Choice(["hold", "new-test", "continue"]),
        help="What a restarted cycle counter means. hold (default) keeps its cycles aside.",
    ),
)
state_flag = click.option("--state", type=click.Path(path_type=Path), metavar="DIR", help=_STATE_HELP)
rig_option = click.option("--rig", metavar="NAME", help="Look only in this rig.")


def state_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add --state and --config, and pass the folder that they name as `state`."""

    @state_flag
    @config_option
    @functools.wraps(command)
    def with_state(state: Path | None, config_file: Path | None, **others: Any) -> None:
        from bms_prog.gateway.config import Config

        command(state=state or configure(Config, config_file, {}).state, **others)

    return with_state


def stated_traits(flags: dict[str, Any]) -> dict[str, Any]:
    """What the flags of `trait_options` say."""
    from bms_prog.gateway.config import Config
    from bms_prog.store.traits import traits_of

    return traits_of(configure(Config, None, flags))


def read_cell_sheet(cells: str | None) -> "CellSheet | None":
    """The sheet that `cells_option` names, if any."""
    from bms_prog.history.sheet import read_sheet

    sheet = read_sheet(Path(cells)) if cells else None
    if sheet and sheet.ignored_columns:
        note(f"These columns of the cell sheet are not used: {some_names(sheet.ignored_columns)}.")
    return sheet


@contextlib.contextmanager
def reading(state: Path) -> "Iterator[Store]":
    """The store as of one moment, with a warning if it has lost measurements that no gateway has reported yet."""
    from bms_prog.store.reading import snapshot
    from bms_prog.store.tally import read_tally

    tally = read_tally(state)
    with snapshot(state) as store:
        if loss := tally.shortfall(store):
            note(loss)
        yield store


def editing(
    state: Path, on_rework: Callable[[int, int], None]
) -> "contextlib.AbstractContextManager[Callable[[Request], str]]":
    from bms_prog.history import editor

    return editor.editing(state, say_if_compiling, on_rework)


def say_if_compiling() -> None:
    from bms_prog.engine import is_compiled

    if not is_compiled():
        note("Compiling the estimators. This happens once, and can take a minute.")
