"""The cells of a fit: a selection made into histories, with a threshold and without outliers."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from bms_prog.cli.common.gateway_options import cells_option
from bms_prog.cli.common.numbers import FRACTION, POSITIVE
from bms_prog.cli.common.progress import note
from bms_prog.cli.common.selection import Selection, selection_options
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import some_names

if TYPE_CHECKING:
    from bms_prog.studies.history import History


@dataclass(frozen=True)
class Cells:
    """A selection, and how to make histories of it."""

    selection: Selection
    nominal_ah: float | None = None
    eol_ah: float | None = None
    eol_fraction: float | None = None
    screen: bool = True
    until: int | None = None
    sheet_file: str | None = None

    def histories(self, columns: Sequence[str] = ()) -> "list[History]":
        """At least one. `columns` names further numeric columns to carry, where the files have them."""
        from bms_prog.studies.history import MEASURED_COLUMNS, Threshold, build_histories

        rows = self.selection.rows([name for name in columns if name not in MEASURED_COLUMNS], self.sheet_file)
        if self.until is not None and not (rows := [row for row in rows if row[0].cycle <= self.until]):
            raise InputError(f"there is no cycle up to {self.until}")
        threshold = Threshold(self.nominal_ah, self.eol_ah, self.eol_fraction)
        histories, notes = build_histories(rows, threshold, screen=self.screen)
        for message in notes:
            note(message)
        if not histories:
            raise InputError("no cell has a capacity above zero")
        return histories

    def lives(self, columns: Sequence[str] = ()) -> "list[History]":
        """Histories for the models that cannot bend into a knee: without a collapse that follows the end of life."""
        from bms_prog.studies.fade import without_collapse

        whole = self.histories(columns)
        if not self.screen or self.until is not None:
            return whole
        kept = list(map(without_collapse, whole))
        if cut := [short.cell for short, history in zip(kept, whole, strict=True) if len(short) < len(history)]:
            note(f"fitted only to their end of life, as they collapse after it (see --until): {some_names(cut)}")
        return kept


def cells_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add a selection, the threshold and screening, and pass them on as `cells`."""

    @selection_options
    @cells_option
    @click.option("--nominal-ah", type=POSITIVE, help="Rated capacity. Default: as stated, else the first readings.")
    @click.option("--eol-ah", type=POSITIVE, help="End of life as a capacity.")
    @click.option(
        "--eol-fraction", type=FRACTION, help="End of life as a share of nominal. Default: as stated, or 0.8."
    )
    @click.option(
        "--until", type=click.IntRange(0), metavar="CYCLE", help="Fit all cycles up to this one, and no later ones."
    )
    @click.option("--screen/--no-screen", default=True, help="Fit only the series that decides life (the default).")
    @functools.wraps(command)
    def with_cells(
        selection: Selection,
        cells: str | None,
        nominal_ah: float | None,
        eol_ah: float | None,
        eol_fraction: float | None,
        screen: bool,
        until: int | None,
        **others: Any,
    ) -> None:
        if eol_ah is not None and eol_fraction is not None:
            raise click.UsageError("give --eol-ah or --eol-fraction, not both")
        command(cells=Cells(selection, nominal_ah, eol_ah, eol_fraction, screen, until, sheet_file=cells), **others)

    return with_cells
