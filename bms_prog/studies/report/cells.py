"""The report's table of cells and their verdicts."""

from collections.abc import Sequence

from bms_prog.studies.cells import StudiedCell
from bms_prog.studies.groups import GroupBy
from bms_prog.studies.groups.group import life_of, verdict_of
from bms_prog.studies.groups.wording import life_text, percent
from bms_prog.studies.history import DOUBT_WORDS
from bms_prog.studies.report.chart import range_bar
from bms_prog.studies.report.markup import Markup, joined, table, tag, users_name

_AXIS_OVER_LONGEST = 1.2


def cells_section(cells: Sequence[StudiedCell], by: GroupBy, spec_cycles: int | None) -> Markup:
    specs = [spec_of(cell, spec_cycles) for cell in cells]
    lives = [life.value or life.low or 0.0 for life in map(life_of, cells)]
    axis_cycles = _AXIS_OVER_LONGEST * max(*lives, *filter(None, specs), 1)
    rows = [_row(cell, by, spec, axis_cycles) for cell, spec in zip(cells, specs, strict=True)]
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    axis = tag("span", tag("span", "0"), tag("span", f"{axis_cycles:,.0f} cycles"), class_="axis")
    legend = "Life is measured for a finished cell, and otherwise forecast with a 90% interval."
    if any(specs):
        legend += " A dashed line marks the spec. Beside a verdict that is not yet a fact stands the chance of passing."
    shown = [axis if heading == "Bar" else heading for heading in headings]
    body = table(shown, ([row[heading] for heading in headings] for row in rows), "bars")
    return joined([tag("h2", "Cells"), tag("p", legend, class_="small"), body])


def spec_of(cell: StudiedCell, spec_cycles: int | None) -> int | None:
    return spec_cycles or (cell.estimate.spec.cycles if cell.estimate.spec else None)


def _row(cell: StudiedCell, by: GroupBy, spec: int | None, axis_cycles: float) -> dict[str, str]:
    estimate, life = cell.estimate, life_of(cell)
    value, low, high = (cycles and cycles / axis_cycles for cycles in (life.value, life.low, life.high))
    remarks = ["by check-ups"] * (estimate.life_basis == "checkup") + [DOUBT_WORDS[each] for each in estimate.doubts]
    return {
        "Cell": users_name(cell.name, ", ".join(remarks)),
        "Group" if by == "group" else "Type": users_name(group) if (group := getattr(estimate, by)) else "",
        "State": cell.state,
        "Cycle": f"{estimate.cycle:,}",
        "Health": "" if estimate.soh is None else f"{estimate.soh:.1%}",
        "Life": life_text(life),
        "Spec": f"{spec:,}" if spec else "",
        "Verdict": _standing(cell, spec) if spec else "",
        "Bar": range_bar(low or 0.0, value, high, spec and spec / axis_cycles),
    }


def _standing(cell: StudiedCell, spec_cycles: int) -> Markup:
    verdict, spec = verdict_of(cell, spec_cycles), cell.estimate.spec
    chance = spec.probability if spec and spec.cycles == spec_cycles else None
    odds = tag("span", f" {percent(chance)}", class_="small") if chance is not None and 0 < chance < 1 else ""
    return joined([tag("b", verdict, class_=verdict) if verdict else "open", odds])
