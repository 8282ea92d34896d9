"""Many events as one message for a person."""

import re
import time
from collections.abc import Sequence
from typing import NamedTuple

from bms_prog.store.rows import TimedEvent
from firmware_bridge.contract.text import printable

FAULT, RECOVERY = "fault", "recovery"
HEADINGS = {
    FAULT: ("gateway fault", "gateway faults"),
    "stopped": ("stopped channel", "stopped channels"),
    "dead": ("dead or disconnected cell", "dead or disconnected cells"),
    "restart": ("restarted counter", "restarted counters"),
    "verdict": ("verdict", "verdicts"),
    "end_of_life": ("end of life", "ends of life"),
    "revived": ("end of life taken back", "ends of life taken back"),
    "knee": ("knee", "knees"),
    RECOVERY: ("fault that is over", "faults that are over"),
}
"""The kinds of event that are worth an alert, the most urgent first."""

_LINES_A_KIND = 20
_MENTION = re.compile(r"@(?=everyone|here|channel|all\b)|<(?=[@!#])")
_ZERO_WIDTH_SPACE = "\u200b"


class Digest(NamedTuple):
    title: str
    body: str


def digest_of(gateway_id: str, events: Sequence[TimedEvent]) -> Digest:
    counts, sections = [], []
    for kind, (one, many) in HEADINGS.items():
        if of_kind := [timed for timed in events if timed.event.kind == kind]:
            counts.append(f"{len(of_kind)} {one if len(of_kind) == 1 else many}")
            # The newest are shown, since a later event may take back an earlier one.
            lines = [f"{counts[-1]}:", *map(_line, of_kind[-_LINES_A_KIND:])]
            if len(of_kind) > _LINES_A_KIND:
                lines.append(f"- and {len(of_kind) - _LINES_A_KIND} earlier, which the page lists")
            sections.append("\n".join(lines))
    return Digest(_inert(f"bms-prog {gateway_id}: {', '.join(counts)}"), "\n\n".join(sections))


def _line(timed: TimedEvent) -> str:
    event = timed.event
    subject = "" if event.cell is None else f"{event.rig}/{event.cell}"
    if subject and event.cycle is not None:
        subject += f", cycle {event.cycle}"
    when = time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(timed.time))
    return _inert(f"- {subject}{': ' if subject else ''}{event.message} ({when})")


def _inert(text: str) -> str:
    """A cell's name can neither break a line nor call everyone in a chat."""
    return _MENTION.sub(lambda mark: mark[0] + _ZERO_WIDTH_SPACE, printable(text))
