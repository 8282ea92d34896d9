"""`bms-prog backup`."""

import os
from pathlib import Path

import click

from bms_prog.cli.common.gateway_options import reading, state_option
from firmware_bridge.contract.text import printable


@click.command("backup")
@click.argument("target", type=click.Path())
@state_option
def command(target: str, state: Path) -> None:
    """Check the store and copy it, also while the gateway runs.

    TARGET is a new file, or a folder that `run --state` can then use. A name without a suffix is a folder.
    """
    from bms_prog.store.database import STORE_NAME, back_up

    path = Path(target)
    if path.is_dir() or target.endswith(("/", os.sep)) or not path.suffix:
        path /= STORE_NAME
    with reading(state):
        back_up(state, path)
    click.echo(printable(f"Backed up to {path}"))
