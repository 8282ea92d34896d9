"""The look that all plots share."""

import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, NullFormatter

from bms_prog.studies.history import History
from bms_prog.studies.significance import Interval
from firmware_bridge.contract.text import printable

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
GREY, INK = "#8A9099", "#22272E"

_LETTERS_PER_INCH, _CAUTIONS_SHOWN = 15, 3
_PANEL_INCHES = (5.2, 3.7)
_STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler("color", COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "figure.titlesize": 13,
    "figure.titleweight": "bold",
    "font.size": 9.5,
    "grid.color": "#E6E8EB",
    "legend.fontsize": 8.5,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "lines.markersize": 3.5,
    "text.color": INK,
    # A dollar sign in a cell's name is not mathematics.
    "text.parse_math": False,
}


def save_plot(draw: Callable[[Figure], None], path: Path, cautions: Sequence[str] = ()) -> None:
    """The first cautions go under the panels, so that they travel with the picture."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(layout="constrained")
        draw(figure)
        if cautions:
            width = round(_LETTERS_PER_INCH * figure.get_figwidth())
            lines = [textwrap.fill(f"Warning: {printable(caution)}", width) for caution in cautions[:_CAUTIONS_SHOWN]]
            figure.supxlabel("\n".join(lines), x=0.01, horizontalalignment="left", fontsize=8.5, color=RED)
        figure.savefig(path, dpi=130)


def panels(figure: Figure, title: str, rows: int, columns: int) -> list[Axes]:
    """Size and title the figure, and give its panels row by row."""
    figure.set_size_inches(_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows + 0.4)
    figure.suptitle(title)
    return list(figure.subplots(rows, columns, squeeze=False).flat)


def label(axes: Axes, title: str, x: str, y: str) -> None:
    """Name a panel and its axes, and add a legend if anything in it has a label."""
    axes.set(title=title, xlabel=x, ylabel=y)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def threshold_line(axes: Axes, level: float, name: str = "threshold") -> None:
    axes.axhline(level, color=INK, linestyle="--", linewidth=1, label=name)


def cell_style(histories: Sequence[History], index: int) -> dict[str, Any]:
    """A colour and a legend entry for each of a few cells; thin grey lines for many."""
    if len(histories) <= len(COLOURS):
        return {"color": COLOURS[index], "linewidth": 1.2, "label": printable(histories[index].cell)}
    name = f"{len(histories)} cells" if index == 0 else None
    return {"color": GREY, "linewidth": 0.6, "alpha": 0.6, "label": name}


def log_scale(axes: Axes) -> None:
    """A logarithmic y axis with plain numbers. Call it after drawing."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def interval_marks(axes: Axes, places: Sequence[float], intervals: Sequence[Interval], **style: Any) -> None:
    """Estimates as dots, on bars that span their intervals."""
    axes.vlines(places, [one.low for one in intervals], [one.high for one in intervals], color=style["color"])
    axes.plot(places, [one.value for one in intervals], "o", markersize=6, **style)
