"""`bms-prog cycles`: what the reader makes of a file."""

import csv
import io
import sys
from datetime import UTC, datetime
from pathlib import Path

import click

from bms_prog.cli.common.progress import note
from firmware_bridge.contract.records import InputError, Measurement, Notice
from firmware_bridge.contract.text import printable
from firmware_bridge.files import ReadOptions
from firmware_bridge.files.opening import open_readers
from firmware_bridge.files.options import read_options
from firmware_bridge.files.reader import Reader, Unfinished
from firmware_bridge.files.safe_csv import protect

_CONDITIONS = ("rest_s", "temperature_c", "c_rate", "nominal_ah", "eol_ah", "eol_fraction")
_HEADER = ("cell", "cycle", "capacity_ah", "timestamp", *_CONDITIONS, "cell_type", "rig", "finished")


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@read_options
def command(files: tuple[Path, ...], read_options: ReadOptions) -> None:
    """Show the cycles found in a cycler's export or a plain table.

    They go to standard output as CSV, which every other command reads back. The format, columns, units, sign and
    numbering that were understood go to standard error, with any warnings.

    A discharge that the file's end cuts short has `no` in the column `finished`. Other commands leave it out.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    output = _Output()
    for path in files:
        with open_readers(path, read_options) as readers:
            if not sum(_show(path, reader, output) for reader in readers):
                raise InputError("no cycle could be read")


class _Output:
    """The header waits for the first row, so that a refused file leaves standard output empty."""

    def __init__(self) -> None:
        self._writer = csv.writer(sys.stdout, lineterminator="\n")
        self._quoting_writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        self._started = False

    def write(self, measurement: Measurement, finished: bool) -> None:
        if not self._started:
            self._writer.writerow(_HEADER)
            self._started = True
        cell, cell_type, rig = (
            protect(name or "") for name in (measurement.cell, measurement.cell_type, measurement.rig)
        )
        if sys.stdout.isatty():
            cell, cell_type, rig = map(printable, (cell, cell_type, rig))
        conditions = [getattr(measurement, name) for name in _CONDITIONS]
        row = [
            cell,
            measurement.cycle,
            measurement.capacity_ah,
            _iso(measurement.timestamp),
            *conditions,
            cell_type,
            rig,
        ]
        # The csv module does not quote a lone CR unless rows end with one.
        writer = self._quoting_writer if "\r" in cell + cell_type + rig else self._writer
        writer.writerow([*row, "yes" if finished else "no"])


def _show(path: Path, reader: Reader, output: _Output) -> int:
    cells, cycles, rejected = set(), 0, 0
    for item in reader.read(None):
        if isinstance(item, Notice):
            rejected += item.kind == "rejected"
            of_cell = f"{item.cell}: " if item.cell not in (None, reader.cell) else ""
            note(f"{'rejected' if item.kind == 'rejected' else 'warning'}: {of_cell}{item.message}")
            continue
        measurement = item.measurement if isinstance(item, Unfinished) else item
        if measurement is not item:
            note(f"warning: the discharge of cycle {measurement.cycle} looks unfinished; other commands leave it out")
        output.write(measurement, finished=measurement is item)
        cells.add((measurement.rig, measurement.cell))
        cycles += 1
    sys.stdout.flush()
    found = f"cells {len(cells):,}, cycles {cycles:,}" + (f", rejected {rejected:,}" if rejected else "")
    for label, text in (("file", str(path)), *reader.findings(), ("found", found)):
        note(f"{label + ':':11}{text}")
    return cycles


def _iso(timestamp: float | None) -> str | None:
    if timestamp is None:
        return None
    return datetime.fromtimestamp(timestamp, UTC).isoformat().replace("000+00:00", "Z").replace("+00:00", "Z")
