"""The report's timeline: when each channel comes free."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from bms_prog.studies.cells import StudiedCell
from bms_prog.studies.groups import Range
from bms_prog.studies.groups.group import life_of
from bms_prog.studies.report.chart import range_bar
from bms_prog.studies.report.markup import Markup, joined, table, tag, users_name
from firmware_bridge.contract.limits import MAX_TIMESTAMP

_DAY_S = 86_400
_AXIS_OVER_LATEST = 1.3


def channels_section(cells: Sequence[StudiedCell], now: float) -> Markup:
    on_channels = [cell for cell in cells if cell.is_on_channel]
    if not on_channels:
        return Markup()
    free = [cell for cell in on_channels if _is_done(cell)]
    stopped = [cell for cell in on_channels if cell.state == "stopped" and not _is_done(cell)]
    busy = [(cell, free_at(cell, now)) for cell in on_channels if cell.state == "running" and not _is_done(cell)]
    dated = sorted(((cell, when) for cell, when in busy if when), key=lambda pair: pair[1].value or math.inf)
    undated = [cell for cell, when in busy if not when]
    lists = {
        "Free now, with a verdict or an end of life": free,
        "Stopped without a result": stopped,
        "No date, for want of timestamps or a forecast": undated,
    }
    names = [
        tag("p", tag("b", f"{heading} ({len(its)}): "), ", ".join(cell.name for cell in its))
        for heading, its in lists.items()
        if its
    ]
    return joined([tag("h2", "When channels come free"), *names, _timeline(dated, now) if dated else ""])


def free_at(cell: StudiedCell, now: float) -> Range | None:
    """Unix seconds of the end of life or the spec, whichever comes first. A verdict may free the channel sooner."""
    estimate, life = cell.estimate, life_of(cell)
    if not cell.cycle_s or (life.value is None and not estimate.spec):
        return None
    last = datetime.fromisoformat(estimate.timestamp).timestamp() if estimate.timestamp else cell.last_seen or now
    spec = estimate.spec.cycles if estimate.spec else math.inf
    ends = [min(end, spec) for end in (life.value or math.inf, life.low or 0.0, life.high or math.inf)]
    cycle_s = cell.cycle_s
    if estimate.timestamp and estimate.eol_date and estimate.rul.median:
        # The pace behind `eol_date`, which allows for check-ups and pauses, so that all dates for a cell agree.
        cycle_s = (datetime.fromisoformat(estimate.eol_date).timestamp() - last) / estimate.rul.median
    times = [max(now, last + (end - estimate.cycle) * cycle_s) for end in ends]
    return Range(*(time if time < MAX_TIMESTAMP else None for time in times))


def _is_done(cell: StudiedCell) -> bool:
    return cell.state == "finished" or bool(cell.estimate.spec and cell.estimate.spec.verdict)


def _timeline(dated: Sequence[tuple[StudiedCell, Range]], now: float) -> Markup:
    axis_s = max(_DAY_S, _AXIS_OVER_LATEST * (max(when.value or now for _, when in dated) - now))

    def row(cell: StudiedCell, when: Range) -> list[str]:
        value, low, high = (time and (time - now) / axis_s for time in (when.value, when.low, when.high))
        bar = range_bar(1.0 if low is None else low, value, high)
        return [users_name(cell.name), _date(when.value), f"{_date(when.low)} to {_date(when.high)}", bar]

    axis = tag("span", tag("span", "today"), tag("span", _date(min(now + axis_s, MAX_TIMESTAMP))), class_="axis")
    rule = "At the end of life or the spec, whichever comes first, at today's pace. A verdict may come sooner."
    rows = [row(*each) for each in dated]
    return joined([table(["Cell", "Free on", "90% interval", axis], rows, "bars"), tag("p", rule, class_="small")])


def _date(time: float | None) -> str:
    return "unknown" if time is None else datetime.fromtimestamp(time, UTC).date().isoformat()
