"""The report as a whole."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib import metadata, resources

from msgspec.structs import replace

from bms_prog.store.cell_test import natural_order
from bms_prog.studies.cells import StudiedCell
from bms_prog.studies.groups import GroupBy, compare_groups
from bms_prog.studies.groups.group import verdict_of
from bms_prog.studies.report.cells import cells_section, spec_of
from bms_prog.studies.report.channels import channels_section
from bms_prog.studies.report.groups import groups_section
from bms_prog.studies.report.markup import Markup, tag

DEFAULT_TITLE = "Battery test report"

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def render_report(
    cells: Sequence[StudiedCell],
    *,
    now: float,
    title: str = DEFAULT_TITLE,
    note: str = "",
    by: GroupBy | None = None,
    spec_cycles: int | None = None,
) -> str:
    """`now` is in Unix seconds, and `note` stands under the title. `by` and `spec_cycles` are as for a comparison."""
    made = f"{datetime.fromtimestamp(now, UTC):%Y-%m-%d %H:%M} UTC, by bms-prog {metadata.version('bms-prog')}"
    parts: list[str] = [tag("h1", title), tag("p", tag("b", f"{note}. ") if note else "", made, class_="small")]
    if cells:
        if len({cell.estimate.rig for cell in cells}) > 1:
            cells = [replace(cell, name=f"{cell.estimate.rig}/{cell.name}") for cell in cells]
        comparison = compare_groups(cells, by, spec_cycles)
        cells = sorted(cells, key=lambda cell: natural_order(f"{getattr(cell.estimate, comparison.by)} {cell.name}"))
        parts += [
            _counts(cells, spec_cycles),
            groups_section(comparison),
            channels_section(cells, now),
            cells_section(cells, comparison.by, spec_cycles),
            _resource("method.html"),
        ]
    else:
        parts.append(tag("p", "No cell has finished a cycle yet."))
    head = tag("head", _HEAD, tag("title", title), tag("style", _resource("style.css")))
    return f"<!doctype html>\n{tag('html', head, tag('body', *parts), lang='en')}\n"


def _counts(cells: Sequence[StudiedCell], spec_cycles: int | None) -> Markup:
    states = Counter(cell.state for cell in cells)
    counts = {"cells": len(cells)} | {state: states[state] for state in ("finished", "running", "stopped")}
    if verdicts := Counter(verdict_of(cell, spec) for cell in cells if (spec := spec_of(cell, spec_cycles))):
        counts |= {"pass": verdicts["pass"], "fail": verdicts["fail"], "open": verdicts[None]}
    tiles = [tag("div", tag("b", f"{count:,}", class_=word), f" {word}") for word, count in counts.items()]
    return tag("div", *tiles, class_="counts")


def _resource(name: str) -> Markup:
    return Markup(resources.files(__package__).joinpath(name).read_text(encoding="utf-8"))
