"""Sends alerts while a gateway runs. Each recipient has a thread, so one that hangs delays no other."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from bms_prog.alerts.backlog import Backlog
from bms_prog.alerts.digest import FAULT, HEADINGS, RECOVERY, digest_of
from bms_prog.alerts.faults import Faults, gateway_event
from bms_prog.alerts.pacing import Pace, Timing
from bms_prog.alerts.recipients import Recipient
from bms_prog.store.news import events_after
from bms_prog.store.rows import TimedEvent
from firmware_bridge.contract.records import InputError

log = logging.getLogger(__name__)

_STORED_KINDS = tuple(HEADINGS.keys() - {FAULT, RECOVERY})
_CRASH = "The gateway has started again after a crash, a kill or a power cut."
_USUAL_TIMING = Timing()


@contextlib.contextmanager
def alerting(
    recipients: Sequence[Recipient],
    state: Path,
    gateway_id: str,
    problems: Callable[[], Iterable[str]],
    last_words: Callable[[], str],
    timing: Timing = _USUAL_TIMING,
) -> Iterator[None]:
    """`problems` says why the gateway cannot do its job now. `last_words` names the fault that ends it, if one does."""
    if not recipients:
        yield
        return
    backlog = Backlog(state, [each.key for each in recipients], events_after(state, 0, ())[1])
    if backlog.follows_a_crash:
        backlog.add_faults([gateway_event(FAULT, _CRASH, time.time())])
    stop = threading.Event()
    jobs = [_Courier(each, backlog, state, gateway_id, timing).run for each in recipients]
    jobs.append(lambda stop: _follow_faults(problems, backlog, timing, stop))
    threads = [threading.Thread(target=job, args=(stop,), name="alerts", daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        if fault := last_words():
            backlog.add_faults([gateway_event(FAULT, f"The gateway has ended: {fault}", time.time())])
        stop.set()
        deadline = time.monotonic() + timing.farewell_s
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        backlog.close()


def _follow_faults(
    problems: Callable[[], Iterable[str]], backlog: Backlog, timing: Timing, stop: threading.Event
) -> None:
    faults = Faults()
    while not stop.wait(timing.look_s):
        try:
            backlog.add_faults(faults.news(problems(), time.time(), timing.fault_after_s))
        except Exception:
            log.exception("The gateway's health could not be read for alerts")


class _Courier:
    """Takes the news to one recipient. News leaves the backlog only once it is delivered."""

    def __init__(self, recipient: Recipient, backlog: Backlog, state: Path, gateway_id: str, timing: Timing) -> None:
        self._recipient, self._backlog, self._state, self._gateway_id = recipient, backlog, state, gateway_id
        self._look_s, self._pace = timing.look_s, Pace(timing)
        self._events: list[TimedEvent] = []
        self._read_up_to = backlog.untold(recipient.key).after_event
        self._is_failing = False

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(self._look_s):
            if self._has_news() and self._pace.is_due(time.monotonic()):
                self._deliver()
        # Other news can wait for the next start, but after a fault there may be none.
        if self._has_news() and self._faults():
            self._deliver()

    def _faults(self) -> tuple[TimedEvent, ...]:
        return self._backlog.untold(self._recipient.key).faults

    def _has_news(self) -> bool:
        # A store that cannot be read is one of the gateway's faults, and those must still get out.
        with contextlib.suppress(InputError, OSError):
            events, self._read_up_to = events_after(self._state, self._read_up_to, _STORED_KINDS)
            self._events += events
        return bool(self._events or self._faults())

    def _deliver(self) -> None:
        faults = self._faults()
        if self._recipient.send(digest_of(self._gateway_id, [*faults, *self._events])):
            self._backlog.mark_told(self._recipient.key, self._read_up_to, faults)
            self._pace.sent(time.monotonic())
            if self._is_failing:
                log.info("Alerts reach %s again", self._recipient.name)
            self._events, self._is_failing = [], False
        else:
            self._pace.failed(time.monotonic())
            if not self._is_failing:
                log.warning("An alert to %s failed. It is kept, and tried again.", self._recipient.name)
            self._is_failing = True
