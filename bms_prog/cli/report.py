"""`bms-prog report`."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bms_prog.cli.common.output import check_folder
from bms_prog.cli.common.progress import note
from bms_prog.cli.common.studied import Study, grouping_options, study_options
from firmware_bridge.contract.records import InputError

if TYPE_CHECKING:
    from bms_prog.studies.groups import GroupBy

_USUAL_FILE = Path("report.html")


@click.command("report")
@study_options
@grouping_options
@click.option("--title", metavar="TEXT", help="The report's heading.")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, writable=True, allow_dash=True, path_type=Path),
    callback=check_folder,
    help=f"Default: standard output, or {_USUAL_FILE} if that is a terminal.",
)
def command(study: Study, groups: Sequence[str], by: "GroupBy | None", title: str | None, output: Path | None) -> None:
    """Write one HTML file, fit to print or mail, with plots, verdicts, comparisons and when channels come free."""
    from bms_prog.studies.report import DEFAULT_TITLE, render_report

    if output is None and sys.stdout.isatty():
        if _USUAL_FILE.exists():
            raise InputError(f"{_USUAL_FILE} exists already: name the file to write with -o")
        output = _USUAL_FILE
    if output and output.exists() and any(path.exists() and output.samefile(path) for path in study.selection.files):
        raise click.UsageError(f"{output} is one of the files to read: name another with -o")
    cells, by = study.cells(by, groups)
    document = render_report(cells, now=time.time(), title=title or DEFAULT_TITLE, by=by).encode()
    if output is None or output == Path("-"):
        sys.stdout.buffer.write(document)
    else:
        output.write_bytes(document)
        note(f"report written to {output}")
