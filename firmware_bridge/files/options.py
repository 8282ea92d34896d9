"""The reader's flags, for every command that takes a file."""

import functools
from collections.abc import Callable
from typing import Any, get_args

import click

from firmware_bridge.contract.records import InputError, Numbering, Sign
from firmware_bridge.files.settings import DateOrder, ReadOptions


def _split_columns(context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise click.BadParameter(f"{pair!r} should look like capacity_mah=HEADER")
    return {key.strip(): header for key, _, header in (pair.partition("=") for pair in pairs)}


# Flag, field of ReadOptions, click's settings.
_FLAGS: list[tuple[str, str, dict[str, Any]]] = [
    (
        "--numbering",
        "numbering",
        {
            "type": click.Choice(get_args(Numbering)),
            "help": "vendor: the file's cycle numbers; discharge: count discharges from 1; "
            "auto (default): the file's numbers as long as each holds one discharge.",
        },
    ),
    (
        "--column",
        "columns",
        {
            "multiple": True,
            "callback": _split_columns,
            "metavar": "WHAT=HEADER",
            "help": "Say what a column holds, as in cycle=Zyklus or capacity_mah=3 (the third column). Repeatable.",
        },
    ),
    ("--current-sign", "current_sign", {"type": click.Choice(get_args(Sign)), "help": "What positive current does."}),
    ("--encoding", "encoding", {"metavar": "NAME", "help": "Text encoding, such as cp1251."}),
    ("--decimal", "decimal", {"type": click.Choice(["point", "comma"]), "help": "The decimal mark."}),
    ("--date-order", "date_order", {"type": click.Choice(get_args(DateOrder)), "help": "How to read 01/02/2026."}),
    ("--sheet", "sheet", {"metavar": "NAME", "help": "Read only this sheet of a workbook."}),
    ("--cell-name", "cell", {"metavar": "NAME", "help": "Name for rows without a cell. Default: the file's name."}),
    ("--cell-pattern", "cell_pattern", {"metavar": "REGEX", "help": "The part of a file's name that names its cell."}),
]


def read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a click command, which then receives them as `read_options: ReadOptions`."""

    @functools.wraps(command)
    def with_read_options(*arguments: Any, **flags: Any) -> Any:
        given = {field: flags.pop(f"read_{field}") for _, field, _ in _FLAGS}
        try:
            options = ReadOptions(**{field: value for field, value in given.items() if value})
        except InputError as error:
            raise click.UsageError(str(error)) from None
        return command(*arguments, read_options=options, **flags)

    decorated: Callable[..., Any] = with_read_options
    for flag, field, settings in reversed(_FLAGS):
        decorated = click.option(flag, f"read_{field}", **settings)(decorated)
    return decorated
