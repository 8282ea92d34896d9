"""The gateway's standing problems as news: once when one has lasted, and once when it is over."""

import re
from collections.abc import Iterable

from bms_prog.alerts.digest import FAULT, RECOVERY
from bms_prog.results import Event
from bms_prog.store.rows import TimedEvent


def gateway_event(kind: str, message: str, now: float) -> TimedEvent:
    return TimedEvent(now, Event(rig="", cell=None, cycle=None, kind=kind, message=message))


class Faults:
    def __init__(self) -> None:
        self._since: dict[str, float] = {}
        self._told: dict[str, str] = {}

    def news(self, problems: Iterable[str], now: float, after_s: float) -> list[TimedEvent]:
        # A problem whose count or duration grows is still the same problem.
        standing = {re.sub(r"\b\d[\d,.]*", "", problem): problem for problem in problems}
        self._since = {key: self._since.get(key, now) for key in standing}
        over = [self._told.pop(key) for key in list(self._told) if key not in standing]
        lasting = {key: standing[key] for key, since in self._since.items() if now - since >= after_s}
        new = {key: problem for key, problem in lasting.items() if key not in self._told}
        self._told |= new
        return [
            *(gateway_event(FAULT, problem, self._since[key]) for key, problem in new.items()),
            *(gateway_event(RECOVERY, f"No longer: {problem}", now) for problem in over),
        ]
