"""The one thread that owns the engine, the store and the broker's socket.

A turn takes the input that is waiting, commits it together, and only then publishes and acknowledges.
"""

import contextlib
import logging
import select
import socket
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from bms_prog.broker.link import Received
from bms_prog.broker.session import Session
from bms_prog.gateway.board import Board
from bms_prog.gateway.event_log import EventLog
from bms_prog.gateway.feeds import Feeds
from bms_prog.history.recorder import Bookmark, Lull, Recorder, Step
from bms_prog.store.database import is_damage
from firmware_bridge.contract.records import Notice

log = logging.getLogger(__name__)

_TICK_S = 0.1
_MESSAGES_A_COMMIT = 500
_PUBLISH_FIRST_S = 0.05
"""How long input may wait for the outbox to empty, so that estimates keep up under a burst."""
_TIDY_AFTER_S = 2.0
_STORE_RETRY_S = (1.0, 10.0)
_LULL_EVERY_S = 10.0
_FAREWELL_S = 3.0
_SHARE_FOR_SHOWING = 0.03
"""Of the loop's time, at most, so that under a burst the page lags rather than the estimates."""
_SHOW_WITHIN_S = 2.0


class Bell:
    """Lets another thread end the loop's wait."""

    def __init__(self) -> None:
        self.listener, self._ringer = socket.socketpair()
        self.listener.setblocking(False)
        self._ringer.setblocking(False)

    def ring(self) -> None:
        with contextlib.suppress(OSError):
            self._ringer.send(b"!")

    def close(self) -> None:
        self.listener.close()
        self._ringer.close()


@dataclass(slots=True)
class _Batch:
    """Input that is taken but not yet stored, and what to acknowledge once it is."""

    received: list[Received]
    steps: deque[Step] = field(default_factory=deque)
    on_stored: list[Callable[[], None]] = field(default_factory=list)


class Loop:
    def __init__(self, recorder: Recorder, session: Session, feeds: Feeds, board: Board, bell: Bell) -> None:
        self.heartbeat = time.monotonic()
        self.store_trouble = ""
        self._recorder, self._session, self._feeds, self._board, self._bell = recorder, session, feeds, board, bell
        self._link = session.link
        self._event_log = EventLog()
        self._batch: _Batch | None = None
        self._is_orderly = self._is_stopping = False
        self._next_tick = self._next_show = self._last_commit = self._store_retry_at = 0.0
        self._store_retry_s = _STORE_RETRY_S[0]
        self._listening_since = self._last_lull = time.monotonic()

    @property
    def queue_depth(self) -> int:
        batch = self._batch
        return len(self._link.inbox) + self._feeds.waiting_records + (len(batch.steps) if batch else 0)

    def run(self) -> None:
        try:
            while not self._is_stopping:
                self._turn()
            if self._is_orderly:
                self._finish()
        finally:
            self._link.abandon()

    def stop(self, orderly: bool) -> None:
        """Unless `orderly`, nothing more is written."""
        self._is_orderly, self._is_stopping = orderly, True
        self._bell.ring()

    def _turn(self) -> None:
        self._wait()
        now = self.heartbeat = time.monotonic()
        is_tick = now >= self._next_tick
        if is_tick:
            self._next_tick = now + _TICK_S
        if self.store_trouble or not self._link.is_connected:
            self._listening_since = now
        if is_tick or not self._link.is_connected:
            self._link.maintain()
        self._link.read()
        if now >= self._store_retry_at:
            self._guarding_store(lambda: self._store(now, is_tick))
        self._session.send()
        self._link.flush()
        if self._recorder.is_current and now >= self._next_show:
            self._show()

    def _wait(self) -> None:
        readers, writers = self._link.sockets()
        has_work = self._may_take_input(time.monotonic()) and not self.store_trouble
        if has_work or self._session.publisher.can_send(self._link):
            timeout_s = 0.0
        else:
            timeout_s = max(0.0, self._next_tick - time.monotonic())
        readable, _, _ = select.select([self._bell.listener, *readers], writers, [], timeout_s)
        if self._bell.listener in readable:
            self._bell.listener.recv(4096)

    def _may_take_input(self, now: float) -> bool:
        is_publishing = self._link.is_connected and self._link.has_room and self._session.publisher.is_behind
        return self.queue_depth > 0 and not (is_publishing and now < self._last_commit + _PUBLISH_FIRST_S)

    def _store(self, now: float, is_tick: bool) -> None:
        self._session.store_pending()
        if self._batch or self._may_take_input(now):
            self._store_input()
        elif now > self._last_lull + _LULL_EVERY_S and not self.queue_depth:
            self._last_lull = now
            self._recorder.record(deque([Lull(now - self._listening_since)]))
        if is_tick and self._recorder.serve_request():
            # An import sends its next cell at once.
            self._next_tick = time.monotonic() + _TICK_S / 5
        if self.store_trouble or (self._recorder.confirmed and now > self._last_commit + _TIDY_AFTER_S):
            self._recorder.tidy()
            self._last_commit = now

    def _store_all_input(self) -> None:
        while self._batch or self.queue_depth:
            self._store_input()

    def _store_input(self) -> None:
        batch = self._batch = self._batch or self._take_input()
        if batch.steps:
            self._recorder.record(batch.steps)
        self._batch, self._last_commit = None, time.monotonic()
        self._session.send()
        self._link.acknowledge(batch.received)
        for on_stored in batch.on_stored:
            try:
                on_stored()
            except Exception:
                log.exception("A source failed to acknowledge")

    def _take_input(self) -> _Batch:
        batch = _Batch(self._link.take(_MESSAGES_A_COMMIT))
        for message in batch.received:
            batch.steps += self._session.steps(message)
        for delivery in self._feeds.take():
            batch.steps += delivery.records
            batch.steps += self._session.claim({item.rig for item in delivery.records if not isinstance(item, Notice)})
            if delivery.bookmark:
                batch.steps.append(Bookmark(*delivery.bookmark))
            if delivery.on_stored:
                batch.on_stored.append(delivery.on_stored)
        return batch

    def _guarding_store(self, write: Callable[[], None]) -> None:
        """While the store cannot be written, input is held unacknowledged, and so its senders keep it too."""
        try:
            write()
        except sqlite3.Error as error:
            if is_damage(error):
                raise
            trouble = f"The store cannot be written ({error}). Nothing is acknowledged until it can."
            if trouble != self.store_trouble:
                log.error("%s", trouble)
                self._session.alert(trouble)
            self.store_trouble = trouble
            self._store_retry_at = time.monotonic() + self._store_retry_s
            self._store_retry_s = min(2 * self._store_retry_s, _STORE_RETRY_S[1])
        else:
            if self.store_trouble:
                log.info("The store can be written again")
                self.store_trouble, self._store_retry_s = "", _STORE_RETRY_S[0]

    def _show(self) -> None:
        started = time.monotonic()
        changed, events = self._recorder.take_news()
        self._session.introduce(changed)
        self._board.update(self._recorder.ledger, changed, bool(events))
        self._event_log.write(events)
        self._next_show = started + min((time.monotonic() - started) / _SHARE_FOR_SHOWING, _SHOW_WITHIN_S)

    def _finish(self) -> None:
        """Store what has come, let the broker confirm what it can, and leave the store quick to open."""
        self._link.is_taking = False
        self._guarding_store(self._store_all_input)
        deadline = time.monotonic() + _FAREWELL_S
        self._converse(lambda: self._session.publisher.is_done, deadline)
        self._session.say_goodbye()
        self._converse(lambda: not self._link.unconfirmed, deadline + 1)
        self._link.close()
        self._guarding_store(self._session.store_orderly_end)
        self._event_log.write(self._recorder.take_news()[1])

    def _converse(self, is_over: Callable[[], bool], deadline: float) -> None:
        while self._link.is_connected and not is_over() and time.monotonic() < deadline:
            self._session.send()
            self._link.flush()
            select.select(*self._link.sockets(), [], 0.01)
            self._link.read()
