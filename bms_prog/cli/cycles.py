"""`bms-prog cycles`: what the reader makes of a file."""

import csv
import io
import sys
from datetime import UTC, datetime
from functools import lru_cache
from operator import attrgetter
from pathlib import Path

import click

from bms_prog.cli.common.progress import note
from firmware_bridge.contract.records import FURTHER, RULES, InputError, Measurement, Notice
from firmware_bridge.contract.text import printable
from firmware_bridge.files import Account, ReadOptions, Unfinished, read_file
from firmware_bridge.files.opening import cell_name
from firmware_bridge.files.options import read_options
from firmware_bridge.files.safe_csv import protect

_CONDITIONS = ("rest_s", "temperature_c", "c_rate", "nominal_ah", "eol_ah", "eol_fraction")
_HEADER = ("cell", "cycle", "capacity_ah", "timestamp", *_CONDITIONS, "cell_type", "rig", "finished", *FURTHER)
_TIMESTAMP_AT, _FINISHED_AT = _HEADER.index("timestamp"), _HEADER.index("finished")
_TEXTS = ("cell", "cell_type", "rig", *(name for name in FURTHER if RULES[name].shape in ("text", "numbers")))
_TEXTS_AT = [_HEADER.index(name) for name in _TEXTS]
_values = attrgetter(*(name for name in _HEADER if name != "finished"))


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@read_options
def command(files: tuple[Path, ...], read_options: ReadOptions) -> None:
    """Show the cycles found in a cycler's export or a plain table.

    They go to standard output as CSV, which every other command reads back. What was understood goes to standard
    error: the format, columns, units, sign and numbering, which of the file's other columns agree, and any warnings.

    A discharge that the file's end cuts short has `no` in the column `finished`. Other commands leave it out.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    output = _Output()
    for path in files:
        if not _show(path, read_options, output):
            raise InputError(f"{path}: no cycle could be read")


class _Output:
    """The header waits for the first row, so that a refused file leaves standard output empty."""

    def __init__(self) -> None:
        self._writer = csv.writer(sys.stdout, lineterminator="\n")
        self._quoting_writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        self._started = False
        self._is_terminal = sys.stdout.isatty()

    def write(self, measurement: Measurement, finished: bool) -> None:
        if not self._started:
            self._writer.writerow(_HEADER)
            self._started = True
        row = list(_values(measurement))
        row.insert(_FINISHED_AT, "yes" if finished else "no")
        row[_TIMESTAMP_AT] = _iso(measurement.timestamp)
        has_return = False  # The csv module does not quote a lone CR unless rows end with one.
        for index in _TEXTS_AT:
            if row[index] is not None:
                row[index] = text = _spelled(row[index], self._is_terminal)
                has_return = has_return or "\r" in text
        (self._quoting_writer if has_return else self._writer).writerow(row)


@lru_cache(maxsize=256)
def _spelled(value: str | tuple[float, ...], for_terminal: bool) -> str:
    """Cached, since names repeat on every row."""
    text = protect(value if isinstance(value, str) else " ".join(map(str, value)))
    return printable(text) if for_terminal else text


def _show(path: Path, options: ReadOptions, output: _Output) -> int:
    cycles = 0
    for item in read_file(path, options):
        if isinstance(item, Measurement):
            output.write(item, finished=True)
        elif isinstance(item, Unfinished):
            cycle = item.measurement.cycle
            note(f"warning: the discharge of cycle {cycle} looks unfinished; other commands leave it out")
            output.write(item.measurement, finished=False)
        elif isinstance(item, Notice):
            of_cell = f"{item.cell}: " if item.cell not in (None, cell_name(path, options)) else ""
            note(f"{'rejected' if item.kind == 'rejected' else 'warning'}: {of_cell}{item.message}")
        else:
            _show_account(path, item)
            cycles += item.cycles
    return cycles


def _show_account(path: Path, account: Account) -> None:
    sys.stdout.flush()
    for label, text in (("file", str(path)), *account.lines()):
        note(f"{label + ':':11}{text}")


def _iso(timestamp: float | None) -> str | None:
    if timestamp is None:
        return None
    return datetime.fromtimestamp(timestamp, UTC).isoformat().replace("000+00:00", "Z").replace("+00:00", "Z")
