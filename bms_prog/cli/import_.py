"""`bms-prog import`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click

from bms_prog.cli.common.file_input import Remarks, file_arguments, read_files
from bms_prog.cli.common.gateway_options import default_trait_options, say_if_compiling, state_option, stated_traits
from bms_prog.cli.common.progress import note, progress
from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.contract.text import printable, some_names
from firmware_bridge.files import ReadOptions
from firmware_bridge.files.options import read_options


@click.command("import")
@file_arguments
@state_option
@default_trait_options
@read_options
def command(files: tuple[Path, ...], rig: str | None, state: Path, read_options: ReadOptions, **flags: Any) -> None:
    """Load past tests as fleet history, from which running cells of their type learn. The gateway may be running."""
    from bms_prog.history.corrections import Import
    from bms_prog.history.editor import editing
    from bms_prog.store import database

    defaults, remarks = stated_traits(flags), Remarks()
    # Everything is read first, so that an unreadable file leaves the store as it was.
    tests = list(_tests(remarks.measurements(read_files(files, read_options, rig))))
    remarks.finish()
    with database.explained(state):
        database.create(state)
    outcomes = []
    try:
        with editing(state, say_if_compiling) as ask, progress("Importing") as advance:
            for done, test in enumerate(tests, 1):
                outcomes.append(f"{test[0].rig}/{test[0].cell}: {ask(Import(test, defaults))}")
                advance(done, len(tests))
    finally:
        for outcome in outcomes:
            click.echo(printable(outcome))
    _warn_of_other_types(tests, flags["cell_type"])
    _warn_of_untyped(state, {(test[0].rig, test[0].cell) for test in tests})


def _tests(measurements: Iterable[Measurement]) -> Iterator[list[Measurement]]:
    """Each cell's cycles in order. Two values for one cycle may be two cells, whose blend would misteach the fleet."""
    from bms_prog.history.arrivals import same

    cells: dict[tuple[str, str], dict[int, Measurement]] = {}
    for measurement in measurements:
        first = cells.setdefault((measurement.rig, measurement.cell), {}).setdefault(measurement.cycle, measurement)
        if not same(first, measurement):
            raise InputError(
                f"{first.cell} has two different measurements of cycle {first.cycle}, {first.capacity_ah:.7g} and "
                f"{measurement.capacity_ah:.7g} Ah, so nothing was imported. If they are two tests, import them one "
                "at a time; if the counter restarted, add --numbering discharge"
            )
    for cycles in cells.values():
        yield [cycles[cycle] for cycle in sorted(cycles)]


def _warn_of_other_types(tests: Iterable[list[Measurement]], given: str | None) -> None:
    stated = {measurement.cell_type for test in tests for measurement in test if measurement.cell_type}
    if given and (others := sorted(stated - {given})):
        note(f"--cell-type serves only cells that state none. The others keep theirs: {some_names(others)}.")


def _warn_of_untyped(state: Path, names: set[tuple[str, str]]) -> None:
    from bms_prog.store.reading import snapshot

    with snapshot(state) as store:
        estimates = store.estimates().values()
    if untyped := sum((estimate.rig, estimate.cell) in names and not estimate.cell_type for estimate in estimates):
        note(f"No cell learns from {untyped:,} of these, for want of a type. Import again with --cell-type NAME.")
