"""Measures bms-prog and its peers in one run, and prints a Markdown table. Exits with 1 if a target is missed."""

import importlib.util
import os
import platform
import re
import sys
import tempfile
from pathlib import Path

import click
import pytest

from tests.benchmarks import big_export, engine, gateway, light, memory, page, start, studies
from tests.benchmarks.bench import Bench

ROWS = {
    row.__name__.replace("_", "-"): row
    for row in (
        *(engine.engine, engine.ekf, engine.scaling),
        *(gateway.throughput, gateway.latency, gateway.disk),
        *(memory.memory, memory.million, memory.outage),
        *(start.start, start.first_start, start.upgrade),
        *(light.raw_readings, light.big_import),
        *(page.page, big_export.export, studies.atrp, studies.saem),
    )
}
_WIDTHS = (58, 12, 34, 7)


def _print_line(*cells):
    click.echo(f"| {' | '.join(cell.ljust(width) for cell, width in zip(cells, _WIDTHS, strict=True))} |")


def _hardware():
    model = re.search(r"^(?:model name|Model)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; Python {platform.python_version()}"


@click.command(help=__doc__, epilog="\b\n" + "\n".join(f"{name:12} {row.__doc__}" for name, row in ROWS.items()))
@click.argument("names", nargs=-1, type=click.Choice(list(ROWS)), metavar="[ROW]...")
@click.option("--peers", metavar="PYTHON", help="A Python that has surpyval, progpy and filterpy.")
@click.option(
    "--folder", type=click.Path(exists=True, file_okay=False), default="/var/tmp", help="On the disk to test."
)
def main(names, peers, folder):
    names = names or list(ROWS)
    if peers is None and {"engine", "ekf"} & set(names):
        raise click.UsageError("the rows engine and ekf need --peers")
    if importlib.util.find_spec("scipy"):
        click.echo("SciPy is installed here, which slows Numba's start and adds to its memory.", err=True)
    click.echo(f"{_hardware()}\n")
    _print_line("Measure", "Result", "Target", "Verdict")
    _print_line(*("-" * width for width in _WIDTHS))
    is_missed = False
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        bench = Bench(Path(scratch), peers)
        for name in names:
            try:
                for figure in ROWS[name](bench):
                    _print_line(*figure.cells())
                    is_missed |= figure.is_missed
            except pytest.skip.Exception as absence:
                _print_line(f"{name}: {absence}", "", "", "not run")
    sys.exit(is_missed)


if __name__ == "__main__":
    main()
