"""The one thread that owns the engine, the store and the broker's socket.

A turn takes the input that is waiting, commits it together, and only then publishes and acknowledges.
"""

import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable

from bms_prog.broker.session import Session
from bms_prog.gateway.batch import FULL_BATCH, Batch, Gathering
from bms_prog.gateway.event_log import EventLog
from bms_prog.gateway.feeds import Feeds
from bms_prog.gateway.row_cache import RowCache
from bms_prog.history.recorder import Recorder
from bms_prog.history.steps import Bookmark, Lull
from bms_prog.store.database import is_damage
from firmware_bridge.contract.records import Notice
from firmware_bridge.mqtt.bell import Bell

log = logging.getLogger(__name__)

_TICK_S = 0.1
_PUBLISH_FIRST_S = 0.05
"""How long input may wait for the outbox to empty, so that estimates keep up under a burst."""
_TIDY_AFTER_S = 2.0
_STORE_RETRY_S = (1.0, 10.0)
_LULL_EVERY_S = 2.0
_FAREWELL_S = 3.0
_FAREWELL_POLL_S = 0.01
_SHARE_FOR_SHOWING = 0.03
"""Of the loop's time, at most, so that under a burst the page lags rather than the estimates."""
_SHOW_WITHIN_S = 2.0


class Loop:
    def __init__(self, recorder: Recorder, session: Session, feeds: Feeds, row_cache: RowCache, bell: Bell) -> None:
        self.heartbeat = time.monotonic()
        self.store_trouble = ""
        self._recorder, self._session, self._feeds, self._row_cache, self._bell = (
            recorder,
            session,
            feeds,
            row_cache,
            bell,
        )
        self._client = session.client
        self._event_log = EventLog()
        self._batch: Batch | None = None
        self._gathering = Gathering()
        self._is_orderly = self._is_stopping = False
        self._next_tick = self._next_show = self._last_commit = self._store_retry_at = 0.0
        self._store_retry_s = _STORE_RETRY_S[0]
        self._listening_since = self._last_lull = time.monotonic()

    @property
    def queue_depth(self) -> int:
        batch = self._batch
        return self._untaken + (len(batch.steps) if batch else 0)

    @property
    def _untaken(self) -> int:
        return len(self._client.inbox) + self._feeds.waiting_records

    def run(self) -> None:
        try:
            while not self._is_stopping:
                self._turn()
            if self._is_orderly:
                self._finish()
        finally:
            self._client.abandon()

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
        if self.store_trouble or not self._session.is_connected:
            self._listening_since = now
        self._client.read()
        if is_tick or not self._session.is_connected:
            self._session.maintain(is_listening=not (self.store_trouble or self._client.inbox))
        if now >= self._store_retry_at:
            self._guarding_store(lambda: self._store(now, is_tick))
        self._session.send()
        self._client.flush()
        if self._recorder.is_current and now >= self._next_show:
            self._show()

    def _wait(self) -> None:
        now = time.monotonic()
        may_store = not self.store_trouble and (self._may_take_input(now) or self._recorder.has_work)
        self._client.flush()
        self._client.wait(0.0 if may_store or self._session.can_send else self._next_tick - now, self._bell)

    def _may_take_input(self, now: float) -> bool:
        is_publishing = self._session.is_connected and self._client.has_room and self._session.publisher.is_behind
        return self._untaken > 0 and not (is_publishing and now < self._last_commit + _PUBLISH_FIRST_S)

    def _store(self, now: float, is_tick: bool) -> None:
        self._session.store_pending()
        if self._may_take_input(now):
            self._take_input()
        if self._batch and (self._batch.is_sealed or self._gathering.is_due(self._batch, now)):
            self._commit(self._batch)
        if now > self._last_lull + _LULL_EVERY_S and not self.queue_depth:
            self._last_lull = now
            self._recorder.record(deque([Lull(now - self._listening_since)]))
        self._recorder.work()
        if is_tick and self._recorder.serve_request():
            # An import sends its next cell at once.
            self._next_tick = time.monotonic() + _TICK_S / 5
        if self.store_trouble or (self._recorder.confirmed and now > self._last_commit + _TIDY_AFTER_S):
            self._recorder.tidy()
            self._last_commit = now

    def _take_input(self) -> Batch:
        batch = self._batch = self._batch or Batch(self._session.new_receipts(), time.monotonic())
        if batch.is_sealed:
            return batch
        for _ in range(min(FULL_BATCH, len(self._client.inbox))):
            # It stays in the inbox if the store cannot be read.
            batch.add(self._session.steps(self._client.inbox[0], batch.receipts))
            batch.received.append(self._client.take())
        for delivery in self._feeds.take():
            claims = self._session.claim({item.rig for item in delivery.records if not isinstance(item, Notice)})
            batch.add([*delivery.records, *claims, *([Bookmark(*delivery.bookmark)] if delivery.bookmark else [])])
            if delivery.on_stored:
                batch.on_stored.append(delivery.on_stored)
        return batch

    def _commit(self, batch: Batch) -> None:
        if not batch.is_sealed:
            batch.steps += batch.receipts.bookmarks()
            batch.is_sealed = True
        if batch.steps:
            self._recorder.record(batch.steps)
            self._last_commit = time.monotonic()
        self._batch = None
        self._session.send()
        self._session.confirm(batch.received, batch.receipts)
        for on_stored in batch.on_stored:
            try:
                on_stored()
            except Exception:
                log.exception("A source failed to acknowledge")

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
        self._row_cache.update(self._recorder.roster, changed, bool(events))
        self._event_log.write(events)
        self._next_show = started + min((time.monotonic() - started) / _SHARE_FOR_SHOWING, _SHOW_WITHIN_S)

    def _finish(self) -> None:
        """Store what has come, let the broker confirm what it can, and leave the store quick to open."""
        self._session.broker.shut()
        self._guarding_store(self._store_last_input)
        self._client.is_taking = False
        self._converse(lambda: self._session.publisher.is_done, _FAREWELL_S)
        self._session.say_goodbye()
        self._converse(lambda: self._client.is_settled, _FAREWELL_S / 3)
        self._client.close()
        self._guarding_store(self._session.store_orderly_end)
        self._event_log.write(self._recorder.take_news()[1])

    def _store_last_input(self) -> None:
        def is_all_stored() -> bool:
            while self._batch or self._untaken:
                self._commit(self._take_input())
            return not self._session.broker.would_lose_input

        self._converse(is_all_stored, _FAREWELL_S)

    def _converse(self, is_over: Callable[[], bool], patience_s: float) -> None:
        deadline = time.monotonic() + patience_s
        while not is_over() and self._session.is_connected and time.monotonic() < deadline:
            self._session.send()
            self._client.flush()
            self._client.wait(_FAREWELL_POLL_S)
            self._client.read()
