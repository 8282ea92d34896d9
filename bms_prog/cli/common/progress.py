"""Notes and progress, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from firmware_bridge.contract.text import printable


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total). It moves a bar on a terminal; a log gets a line at each quarter."""
    if not sys.stderr.isatty():
        yield _quarter_logger(description)
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(printable(description)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def note(message: str) -> None:
    click.echo(printable(message), err=True)


def _quarter_logger(description: str) -> Callable[[int, int], None]:
    quiet_until, last_quarter = time.monotonic() + 2, 0

    def log(done: int, total: int) -> None:
        nonlocal last_quarter
        quarter = 4 * done // max(total, 1)
        last_quarter = min(last_quarter, quarter)  # Work in stages counts up anew in each.
        if last_quarter < quarter < 4 and time.monotonic() > quiet_until:
            last_quarter = quarter
            note(f"{description}: {done / total:.0%}")

    return log
