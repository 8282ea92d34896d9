"""How a study reaches the user: tables or JSON on stdout, and a plot in a file."""

import functools
import importlib.util
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from bms_prog.cli.common.progress import note
from bms_prog.cli.common.tables import Table, print_tables
from firmware_bridge.contract.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Output:
    format: str = "table"
    plot: Path | None = None

    def show(
        self,
        result: object,
        tables: Sequence[Table],
        draw: "Callable[[Figure], None] | None" = None,
        warnings: Sequence[str] = (),
        findings: Sequence[str] = (),
    ) -> None:
        """`result` is a Struct or dict for JSON, where NaN and infinity become null. `findings` follow the tables."""
        if self.format == "json":
            document = {**msgspec.to_builtins(result, enc_hook=lambda array: array.tolist()), "warnings": warnings}
            click.echo(msgspec.json.format(msgspec.json.encode(document)))
        else:
            print_tables(tables)
            for finding in findings:
                click.echo(printable(finding))
        for warning in warnings:
            click.echo(f"Warning: {printable(warning)}", err=self.format == "json")
        if self.plot and draw:
            from bms_prog.studies.plots.canvas import save_plot

            save_plot(draw, self.plot, warnings)
            note(f"plot written to {self.plot}")


def plotter(name: str, *arguments: object) -> "Callable[[Figure], None]":
    """The `draw` of bms_prog/studies/plots/<name>.py, imported only if a plot is asked for."""
    return lambda figure: importlib.import_module(f"bms_prog.studies.plots.{name}").draw(figure, *arguments)


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --format and --plot, and pass them on as `output`."""

    @format_option
    @click.option(
        "--plot",
        type=click.Path(dir_okay=False, writable=True, path_type=Path),
        callback=_check_plot,
        help="Draw the result into this .png, .svg or .pdf file.",
    )
    @functools.wraps(command)
    def with_output(output_format: str, plot: Path | None, **others: Any) -> None:
        command(output=Output(output_format, plot), **others)

    return with_output


format_option = click.option(
    "--format", "output_format", type=click.Choice(["table", "json"]), default="table", show_default=True
)


def check_folder(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """Refuse a file that has nowhere to go before the work, not after it."""
    if path and not path.parent.is_dir():
        raise click.BadParameter(f"the folder {path.parent} does not exist")
    return path


def _check_plot(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path is None:
        return None
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise click.BadParameter(f"the file's name must end in {', '.join(_PLOT_SUFFIXES)}")
    check_folder(context, parameter, path)
    if importlib.util.find_spec("matplotlib") is None:
        raise click.ClickException("--plot needs matplotlib: pip install 'bms-prog[plot]'")
    return path
