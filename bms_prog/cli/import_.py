"""`bms-prog import`."""

import contextlib
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bms_prog.cli.common.file_input import Remarks, file_arguments, read_files
from bms_prog.cli.common.gateway_options import (
    cells_option,
    default_trait_options,
    editing,
    read_cell_sheet,
    state_flag,
    stated_traits,
)
from bms_prog.cli.common.progress import note, progress
from firmware_bridge.config.options import config_option, configure
from firmware_bridge.contract.text import encodable, printable, some_names
from firmware_bridge.files import ReadOptions
from firmware_bridge.files.options import read_options

if TYPE_CHECKING:
    from bms_prog.store.cell_test import Name


@click.command("import")
@file_arguments
@state_flag
@config_option
@default_trait_options
@cells_option
@click.option("--running", is_flag=True, help="These tests are still running: put them on the rack.")
@read_options
def command(
    files: tuple[Path, ...],
    rig: str | None,
    state: Path | None,
    config_file: Path | None,
    running: bool,
    read_options: ReadOptions,
    **flags: Any,
) -> None:
    """Load past tests as fleet history, from which running cells of their type learn. The gateway may be running."""
    from bms_prog.gateway.config import Config
    from bms_prog.history.importer import carry_out, plan_import
    from bms_prog.history.staging import Staging
    from bms_prog.store import database

    defaults, remarks = stated_traits(flags), Remarks()
    config = configure(Config, config_file, {"cells": flags["cells"]})
    state, sheet = state or config.state, read_cell_sheet(config.cells)
    with contextlib.closing(Staging()) as staging:
        staging.add(remarks.measurements(read_files(files, read_options, rig)))
        remarks.finish()
        with database.explained(state):
            database.create(state)
        plans = plan_import(state, staging, sheet, defaults, running)
        source = encodable(some_names([path.name for path in files]))
        with progress("Importing") as advance, editing(state, advance) as ask:
            import_id = carry_out(plans, staging, ask, source, running, advance)
    for plan in plans:
        click.echo(printable(f"{'/'.join(plan.cell.name)}: {plan.outcome}"))
    _warn_of_types(state, staging.cells, flags["cell_type"])
    if import_id:
        note(f"This is import {import_id}. To take it back: bms-prog cell remove-import {import_id}")


def _warn_of_types(state: Path, names: "Collection[Name]", given: str | None) -> None:
    from bms_prog.store import standing
    from bms_prog.store.reading import select, snapshot

    with snapshot(state) as store:
        estimates, spellings = store.estimates(), standing.fleet_spellings(store.summary_types().values())
        ours = [test for _, test in select(store) if test.name in names and test.import_id and test.id in estimates]
    types = [estimates[test.id].cell_type for test in ours]
    if given and (others := sorted({cell_type for cell_type in types if cell_type} - {given})):
        note(f"--cell-type serves only cells that state none. The others keep theirs: {some_names(others)}.")
    if untyped := types.count(None):
        note(f"No cell learns from {untyped:,} of these, for want of a type. Import again with --cell-type NAME.")
    for hint in sorted({standing.misspelling_hint(cell_type, spellings) or "" for cell_type in types} - {""}):
        note(hint)
