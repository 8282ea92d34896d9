"""Tables for a person, and the numbers in them."""

import io
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from firmware_bridge.contract.text import printable

Value = str | float | None

_WIDTH_WHEN_PIPED = 200


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Value]]
    note: str = ""


def print_tables(tables: Sequence[Table]) -> None:
    from rich import box, console, table, text

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name need not fit the terminal's code page
    terminal = console.Console(highlight=False, markup=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = _WIDTH_WHEN_PIPED
    for content in tables:
        grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, heading in enumerate(content.columns):
            texts = [value for row in content.rows if isinstance(value := row[index], str)]
            words = len(texts) == len(content.rows) and (index == 0 or all(value[:1].isalpha() for value in texts))
            grid.add_column(text.Text(printable(heading)), justify="left" if words else "right", overflow="fold")
        for row in content.rows:
            grid.add_row(*(text.Text(printable(number(value))) for value in row))
        terminal.print(printable(content.title), style="bold")
        terminal.print(grid)
        if content.note:
            terminal.print(printable(content.note), style="dim", width=min(terminal.width, 110))
        terminal.print()


def number(value: Value) -> str:
    """Four significant digits, and a dash for what is unknown or unbounded."""
    if isinstance(value, str):
        return value
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def share(value: float | None, decimals: int = 1) -> str:
    return f"{value:.{decimals}%}" if value is not None and math.isfinite(value) else "-"


def span(low: float | None, high: float | None) -> str:
    ends = ["unbounded" if end == math.inf else number(end) for end in (low, high)]
    return ends[0] if ends[0] == ends[1] else " to ".join(ends)
