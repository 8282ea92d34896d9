"""The report's part on groups: findings, figures and plots."""

import statistics
from collections.abc import Sequence

from bms_prog.studies.groups import Comparison, Group
from bms_prog.studies.groups.wording import LEGEND, all_notes, group_table
from bms_prog.studies.report.chart import Chart
from bms_prog.studies.report.markup import Markup, joined, table, tag, users_name

_COLOURS = 8
"""As many as the style sheet has, and as an eye tells apart."""
_MOST_CURVES = 40
"""Of one group."""
_MARGIN = 1.05
_MEDIANS_SHOWN = 2
"""So that one group's long tail does not squeeze the others' curves."""
_SHOWN_UNDER_THRESHOLD = 0.1
_HIGHEST_SOH = 1.5


def groups_section(comparison: Comparison) -> Markup:
    drawn = sorted(comparison.groups[:_COLOURS], key=lambda group: group.name)  # coloured as on the page
    key = [tag("span", group.name, class_=f"key c{at}") for at, group in enumerate(drawn)]
    if len(drawn) < len(comparison.groups):
        key.append(tag("span", f"Only the {_COLOURS} longest-lived groups are drawn."))
    headings, rows = group_table(comparison)
    plots = tag("div", _fade(drawn), _survival(drawn), class_="plots")
    return joined(
        [
            tag("h2", "Groups"),
            tag("ul", *(tag("li", difference.summary) for difference in comparison.differences), class_="findings"),
            table(headings, ([users_name(name), *map(_stacked, figures)] for name, *figures in rows), "groups"),
            tag("p", LEGEND, class_="small"),
            tag("ul", *(tag("li", note) for note in all_notes(comparison)), class_="notes"),
            tag("div", plots, tag("p", *key, class_="small"), class_="together"),
        ]
    )


def _stacked(figure: str) -> Markup:
    """With its interval under it."""
    value, _, interval = figure.partition(" (")
    return joined([value, tag("small", interval.rstrip(")"))])


def _fade(groups: Sequence[Group]) -> Markup:
    members = [member for group in groups for member in group.cells if member.soh]
    ends = [member.eol_soh for member in members if member.eol_soh]
    if not members or not ends:
        return Markup()
    lowest = max(min(min(member.soh) for member in members), min(ends) - _SHOWN_UNDER_THRESHOLD)
    highest = min(max(max(member.soh) for member in members), _HIGHEST_SOH)
    last_cycle = max(*(member.cycles[-1] for member in members), *_specs(groups), 0)
    chart = Chart(_MARGIN * last_cycle, (min(lowest, *ends) - 0.01, max(highest, *ends, 1.0) + 0.01))
    for at, group in enumerate(groups):
        for member in group.cells[:: -(-len(group.cells) // _MOST_CURVES)]:
            chart.line(member.cycles, member.soh, f"thin c{at}")
    chart.mark_share(statistics.mode(round(end, 3) for end in ends), "end of life")
    caption = "Capacity as a share of the rating"
    if any(len(group.cells) > _MOST_CURVES for group in groups):
        caption += f"; at most {_MOST_CURVES} cells of a group"
    return _figure(chart, groups, caption)


def _survival(groups: Sequence[Group]) -> Markup:
    curves = [(f"c{at}", group.survival) for at, group in enumerate(groups) if group.survival]
    if not curves:
        return Markup()
    furthest = _MEDIANS_SHOWN * max(group.median_life.value or 0.0 for group in groups)
    last_cycle = max(*(min(curve.cycles[-1], furthest) for _, curve in curves), *_specs(groups), 0)
    chart = Chart(_MARGIN * last_cycle, (-0.01, 1.01))
    for colour, curve in curves:
        chart.band(curve.cycles, curve.low, curve.high, colour)
    for colour, curve in curves:
        chart.line(curve.cycles, curve.share, colour)
    return _figure(chart, groups, "The share of such cells still alive, with its 90% band")


def _figure(chart: Chart, groups: Sequence[Group], caption: str) -> Markup:
    for spec in _specs(groups):
        chart.mark_cycle(spec, "spec")
    return tag("figure", tag("figcaption", caption), chart.svg(caption))


def _specs(groups: Sequence[Group]) -> list[int]:
    return sorted({group.spec.cycles for group in groups if group.spec})
