"""The demo's table, which fits 80 by 24: redrawn in place on a terminal, and printed now and then elsewhere."""

import time
from typing import Self

from rich.console import Console, Group
from rich.live import Live
from rich.table import Column, Table
from rich.text import Text

from bms_prog.gateway.view import GatewayView
from bms_prog.results import Estimate, Life, Spec
from bms_prog.simulation.lab import SPEC_CYCLES
from bms_prog.simulation.rack import channel_of

_HEADING = f", a day every second. The spec is {SPEC_CYCLES} cycles. Ctrl-C stops."
_PRINT_EVERY_S = 5.0
_FIRST_PRINT_S = 1.0
_BAR_WIDTH = 12
_BAR_CYCLES = 400
_RECENT_EVENTS = 50
_NEWS = {
    "knee": "knee found",
    "outlier": "outlier set aside",
    "verdict": "verdict reached",
    "end_of_life": "end of life confirmed",
}


class Screen:
    def __init__(self, view: GatewayView, page_url: str | None) -> None:
        self._view, self._page_url = view, page_url
        self._console = Console(highlight=False)
        self._live = Live(console=self._console, auto_refresh=False)
        self._print_at = time.monotonic() + _FIRST_PRINT_S

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, error_kind: type[BaseException] | None, *_: object) -> None:
        if error_kind is None:
            self._print_at = 0.0
            self.draw()
        self._live.stop()

    def draw(self) -> None:
        if self._console.is_interactive:
            self._live.update(self._frame(), refresh=True)
        elif time.monotonic() >= self._print_at:
            self._print_at = time.monotonic() + _PRINT_EVERY_S
            self._console.print(self._frame(), "")

    def _frame(self) -> Group:
        estimates = sorted((row.estimate for row in self._view.cells()), key=lambda estimate: estimate.cell)
        finished = sum(estimate.status == "end_of_life" for estimate in estimates)
        on_channels = {channel_of(estimate.cell): estimate for estimate in estimates}
        table = _empty_table()
        for estimate in on_channels.values():
            style = "dim" if estimate.status == "end_of_life" else None
            table.add_row(*_row(estimate, self._console.options.ascii_only), style=style)
        return Group(
            Text.assemble(("Simulated cells", "bold"), _HEADING),
            Text.assemble("Page: ", (self._page_url, "cyan"), overflow="fold") if self._page_url else "",
            "",
            table,
            "",
            Text(_story(finished, len(estimates) - finished)),
            Text(self._latest_news(), "dim"),
        )

    def _latest_news(self) -> str:
        events = (timed.event for timed in self._view.events(_RECENT_EVENTS))
        news = (f"{event.cell}: {_NEWS[event.kind]} at cycle {event.cycle}" for event in events if event.kind in _NEWS)
        return next(news, "")


def _empty_table() -> Table:
    return Table(
        Column("Cell", width=6),
        Column("Group", width=9),
        Column("Cycle", width=5, justify="right"),
        Column("Health", width=6, justify="right"),
        Column("Left", width=4, justify="right"),
        Column("90% interval", width=12),
        Column(f"0{f'{_BAR_CYCLES} cycles':>{_BAR_WIDTH - 1}}", width=_BAR_WIDTH),
        Column("Basis", width=11, no_wrap=True),
        Column("Spec", width=5),
        box=None,
        padding=(0, 1, 0, 0),
        pad_edge=False,
    )


def _row(estimate: Estimate, ascii_only: bool) -> list[Text]:
    health = Text("-" if estimate.soh is None else f"{estimate.soh:.1%}")
    known = [Text(estimate.cell), Text(estimate.group or ""), Text(str(estimate.cycle)), health]
    rul, spec = estimate.rul, _standing(estimate.spec)
    if estimate.status == "end_of_life":
        ended = Text(f"at cycle {estimate.eol_cycle:.0f}")
        return [*known, Text("0"), Text("finished", "green"), ended, Text(), spec]
    if estimate.status == "warming_up" or rul.median is None or rul.p05 is None:
        return [*known, Text("-"), Text("warming up", "dim")]
    interval = f"over {rul.p05:.0f}" if rul.p95 is None else f"{rul.p05:.0f} to {rul.p95:.0f}"
    basis = Text(f"fleet of {rul.fleet_cells}", "green") if rul.basis == "fleet" else Text("own history")
    return [*known, Text(f"{rul.median:.0f}", "bold"), Text(interval), _bar(rul, ascii_only), basis, spec]


def _standing(spec: Spec | None) -> Text:
    """The verdict or, until there is one, the chance of passing."""
    if spec and spec.verdict:
        return Text(spec.verdict.upper(), "bold green" if spec.verdict == "pass" else "bold red")
    return Text(f"{spec.probability:.0%}" if spec and spec.probability is not None else "")


def _bar(life: Life, ascii_only: bool) -> Text:
    """The interval as a line and the median as a dot. An arrow says that it runs past the scale."""

    def column(cycles: float | None) -> int:
        return _BAR_WIDTH if cycles is None else min(_BAR_WIDTH, int(cycles / _BAR_CYCLES * _BAR_WIDTH))

    line, dot = "-o" if ascii_only else "─●"
    marks = [line if column(life.p05) <= at <= column(life.p95) else " " for at in range(_BAR_WIDTH + 1)]
    marks[column(life.median)] = dot
    if marks.pop() != " ":
        marks[-1] = ">"
    return Text("".join(marks), "cyan")


def _story(finished: int, running: int) -> str:
    if not finished:
        return "No cell has finished yet, so the intervals are wide."
    if not running:
        return f"All {finished} cells so far have finished."
    return f"{finished} finished, {running} running. Each finished cell narrows the forecasts of its type."
