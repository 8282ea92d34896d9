"""`bms-prog export`."""

import contextlib
import sys
from pathlib import Path

import click

from bms_prog.cli.common.gateway_options import reading, rig_option, state_option
from firmware_bridge.contract.records import InputError


@click.command("export")
@click.argument("cells", nargs=-1, metavar="[CELL]...")
@rig_option
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="Write to this file.")
@click.option("--unused", is_flag=True, help="Write the rest instead: excluded cycles, and those kept aside.")
@state_option
def command(cells: tuple[str, ...], rig: str | None, output: Path | None, unused: bool, state: Path) -> None:
    """Write stored measurements as CSV that `import` reads back. With no CELL: every test, live or not."""
    from bms_prog.store.database import store_path
    from bms_prog.store.export import export_csv, export_unused_csv
    from bms_prog.store.reading import select

    with reading(state) as store, contextlib.ExitStack() as resources:
        lines = (export_unused_csv if unused else export_csv)(store, select(store, cells, rig))
        if output and output.exists() and output.samefile(store_path(state)):
            raise InputError(f"{output} is the store itself")
        file = resources.enter_context(output.open("wb")) if output else sys.stdout.buffer
        file.writelines(line.encode() for line in lines)
        file.flush()
