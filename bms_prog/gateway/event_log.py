"""Events in the log, at a rate that a flood of bad input cannot raise."""

import logging
import time
from collections.abc import Iterable

from bms_prog.results import Event
from firmware_bridge.contract.records import Notice

log = logging.getLogger(__name__)

_TOO_FREQUENT = "regeneration"
_NO_TROUBLE = frozenset(
    {
        "gap",
        "outlier",
        "step",
        "knee",
        "end_of_life",
        "late",
        "correction",
        "new_test",
        "source_back",
        "sheet",
        "import",
        "verdict",
        "schedule",
    }
)
_LINES_A_MINUTE = 60


def describe(event: Event | Notice) -> str:
    subject = "/".join(filter(None, (event.rig, event.cell)))
    if subject and isinstance(event, Event) and event.cycle is not None:
        subject += f", cycle {event.cycle}"
    return f"{subject}{': ' * bool(subject)}{event.kind}: {event.message}"


class EventLog:
    def __init__(self) -> None:
        self._minute_ends = 0.0
        self._count = 0

    def write(self, events: Iterable[Event]) -> None:
        if (now := time.monotonic()) >= self._minute_ends:
            if self._count > _LINES_A_MINUTE:
                log.warning("%d more events were published and stored, but not logged", self._count - _LINES_A_MINUTE)
            self._minute_ends, self._count = now + 60, 0
        for event in events:
            if event.kind != _TOO_FREQUENT:
                self._count += 1
                if self._count <= _LINES_A_MINUTE:
                    log.log(logging.INFO if event.kind in _NO_TROUBLE else logging.WARNING, "%s", describe(event))
