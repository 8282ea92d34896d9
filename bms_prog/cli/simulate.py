"""`bms-prog simulate`: simulated data as CSV, for trying the other commands with no cycler."""

import csv
import itertools
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TextIO

import click
import msgspec

from bms_prog.cli.common.numbers import CELSIUS, Number, seed_option
from bms_prog.cli.common.progress import note
from firmware_bridge.config.options import combined
from firmware_bridge.contract.records import Measurement

_DAY_S = 86_400

_output_option = click.option(
    "-o", "--output", type=click.File("w", encoding="utf-8"), default="-", help="Default: standard output."
)
_cells_option = click.option(
    "--cells", type=click.IntRange(1, 100), default=3, metavar="N", help="Cells at each condition. Default: 3."
)
_rack_options = combined(
    click.option("--channels", type=click.IntRange(1, 10_000), default=15, metavar="N", help="Default: 15."),
    click.option("--cells-per-channel", type=click.IntRange(1, 100), default=1, metavar="N", help="Default: 1."),
    seed_option,
    _output_option,
)


@click.group("simulate")
def command() -> None:
    """Write simulated test data as CSV. None of it is measured."""


@command.command()
@_rack_options
@click.option(
    "--days", type=Number(1, 3650), help="The test began so many days ago, and is written as far as it has come."
)
def lab(channels: int, cells_per_channel: int, seed: int, output: TextIO, days: float | None) -> None:
    """The demo's cells: two designs and a spec, for `compare` and `report`.

    They have check-ups, partial cycles, energies, resistance and discharge curves.
    """
    from bms_prog.simulation.lab import simulate_lab
    from bms_prog.simulation.rack import START

    now = round(time.time())
    start, end = (now - days * _DAY_S, now) if days else (START, math.inf)
    cycles = simulate_lab(channels, seed=seed, cells_per_channel=cells_per_channel, start=start)
    _write(map(_row, itertools.takewhile(lambda cycle: (cycle.timestamp or start) <= end, cycles)), output)


@command.command()
@_rack_options
def rack(channels: int, cells_per_channel: int, seed: int, output: TextIO) -> None:
    """A rack of three cell types, for `replay` and `evaluate`."""
    from bms_prog.simulation.rack import simulate_rack

    _write(map(_row, simulate_rack(channels, seed=seed, cells_per_channel=cells_per_channel)), output)


@command.command()
@click.option(
    "--peak",
    "peaks",
    type=CELSIUS,
    multiple=True,
    default=(55, 60),
    metavar="C",
    help="Repeatable. Default: 55 and 60.",
)
@_cells_option
@click.option(
    "--hours",
    type=Number(1, 200_000),
    help="Length of the test. Default: to the end of life, or 600 with --samples.",
)
@click.option("--samples", is_flag=True, help="Write raw readings, not check-ups: about 250 rows per cell and hour.")
@seed_option
@_output_option
def drive(peaks: Sequence[float], cells: int, hours: float | None, samples: bool, seed: int, output: TextIO) -> None:
    """Driving under temperature cycles.

    Data for `fit gamma` and `fit norris-landzberg`.
    """
    from bms_prog.simulation.drive import CHECK_UP_EVERY_H, DriveTest

    hours = hours or (CHECK_UP_EVERY_H if samples else None)
    tests = [DriveTest(peak, number + 1, seed, hours) for peak in dict.fromkeys(peaks) for number in range(cells)]
    _write((row for test in tests for row in (test.samples() if samples else test.check_ups())), output)


@command.command()
@click.option(
    "--c-rate",
    "rates",
    type=Number(0, 20, min_open=True),
    multiple=True,
    default=(1, 3, 5),
    help="Repeatable. Default: 1, 3 and 5.",
)
@_cells_option
@click.option(
    "--groups", type=click.IntRange(1, 10_000), default=45, metavar="N", help="Of 10 cycles each. Default: 45."
)
@seed_option
@_output_option
def atrp(rates: Sequence[float], cells: int, groups: int, seed: int, output: TextIO) -> None:
    """Cells from the ATRP paper's fitted model, for `fit atrp` and `fit trp`."""
    from bms_prog.studies.accelerated.planning import simulate_paper_test

    _write(simulate_paper_test(list(dict.fromkeys(rates)), cells, groups, seed), output)


def _row(measurement: Measurement) -> dict[str, object]:
    fields = msgspec.to_builtins(measurement).items()
    return {name: " ".join(map(str, value)) if isinstance(value, tuple) else value for name, value in fields}


def _write(rows: Iterable[Mapping[str, object]], output: TextIO) -> None:
    """The first row names the columns."""
    count = 0
    for count, row in enumerate(rows, 1):
        if count == 1:
            writer = csv.DictWriter(output, list(row), lineterminator="\n")
            writer.writeheader()
        writer.writerow(row)
    note(f"{count} rows of simulated data written")
