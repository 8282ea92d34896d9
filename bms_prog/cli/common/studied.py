"""The cells of a study that runs the engine: a selection, a cell sheet, and the gateway's settings."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from msgspec.structs import replace

from bms_prog.cli.common.gateway_options import cells_option, default_trait_options, say_if_compiling
from bms_prog.cli.common.numbers import FRACTION
from bms_prog.cli.common.progress import progress
from bms_prog.cli.common.selection import Selection, matches, selection_options
from bms_prog.results import DEFAULT_CONFIDENCE, MODEL_NAMES
from firmware_bridge.config.options import combined, config_option, configure
from firmware_bridge.contract.limits import MAX_CYCLE
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import some_names

if TYPE_CHECKING:
    from bms_prog.gateway.config import Config
    from bms_prog.studies.cells import StudiedCell
    from bms_prog.studies.groups import GroupBy
    from bms_prog.studies.history import Row

_ENGINE_FLAGS = ("cells", "cell_type", "nominal_ah", "eol_ah", "eol_fraction", "model", "confidence")


@dataclasses.dataclass(frozen=True)
class Study:
    selection: Selection
    config: "Config"
    spec_cycles: int | None
    has_flags: bool
    """Some flag could change what a store has already worked out."""

    def rows(self, columns: Sequence[str] = ()) -> "list[Row]":
        """With what the sheet and --spec-cycles say of each cell."""
        rows = self.selection.rows(columns, self.config.cells)
        if self.spec_cycles:
            return [(replace(measurement, spec_cycles=self.spec_cycles), extra) for measurement, extra in rows]
        return rows

    def cells(self, by: "GroupBy | None", groups: Sequence[str]) -> "tuple[list[StudiedCell], GroupBy]":
        """Those of the groups named, or all, and what they are grouped by. By default they are the gateway's."""
        from bms_prog.studies.groups.comparison import grouping_of

        study = self
        if not self.selection.given and self.config.state.is_dir():
            study = dataclasses.replace(self, selection=dataclasses.replace(self.selection, state=self.config.state))
        cells = study._all_cells()
        by = by or grouping_of(cells)
        names = sorted({name for cell in cells if (name := getattr(cell.estimate, by))})
        for pattern in groups:
            if not any(matches(pattern, name) for name in names):
                known = f"there are {some_names([repr(name) for name in names])}" if names else "no cell has one"
                raise InputError(f"no {by.replace('_', ' ')} matches {pattern!r}; {known}")
        chosen = {name for name in names if any(matches(pattern, name) for pattern in groups)}
        return [cell for cell in cells if not groups or getattr(cell.estimate, by) in chosen], by

    def _all_cells(self) -> "list[StudiedCell]":
        from bms_prog.studies.cells import forecast_cells, stored_cells

        selection = self.selection
        stored = stored_cells(selection.state) if selection.state else []
        if stored and not (selection.files or self.has_flags):
            chosen = selection.chosen([(cell.estimate.rig, cell.name) for cell in stored])
            return [cell for cell in stored if (cell.estimate.rig, cell.name) in chosen]
        measurements = [measurement for measurement, _ in self.rows()]
        say_if_compiling()
        with progress("Forecasting") as advance:
            return forecast_cells(measurements, self.config.engine_settings(), stored, advance)


def study_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add a selection and the flags that bear on a forecast, and pass them on as `study`."""

    @selection_options
    @config_option
    @cells_option
    @default_trait_options
    @click.option(
        "--spec-cycles", type=click.IntRange(1, MAX_CYCLE), metavar="N", help="Judge every cell against this spec."
    )
    @click.option("--model", type=click.Choice(MODEL_NAMES), help="Take this model's life as rul.")
    @click.option("--confidence", type=FRACTION, help=f"How sure a verdict must be.  [default: {DEFAULT_CONFIDENCE}]")
    @functools.wraps(command)
    def with_study(selection: Selection, config_file: Path | None, spec_cycles: int | None, **others: Any) -> None:
        from bms_prog.gateway.config import Config

        flags = {name: others.pop(name) for name in _ENGINE_FLAGS}
        has_flags = any((*flags.values(), spec_cycles))
        command(study=Study(selection, configure(Config, config_file, flags), spec_cycles, has_flags), **others)

    return with_study


grouping_options = combined(
    click.option("--group", "groups", multiple=True, metavar="NAME", help="Only this group; repeatable; * matches."),
    click.option(
        "--by", type=click.Choice(["group", "cell_type"]), help="Default: group, or cell_type if no cell has a group."
    ),
)
