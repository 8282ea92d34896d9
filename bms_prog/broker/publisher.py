"""Sends the outbox in order, holding no more of it in memory than the broker may leave unconfirmed."""

import logging
import time

from bms_prog.broker.link import Link
from bms_prog.broker.routes import Routes
from bms_prog.history.recorder import Recorder
from bms_prog.store.outbox import is_retained

log = logging.getLogger(__name__)

_RETRY_REFUSED_S = 30.0


class Publisher:
    def __init__(self, recorder: Recorder, routes: Routes) -> None:
        self.refusal = ""
        """Why the broker turns messages down, while it does."""
        self._recorder, self._routes = recorder, routes
        self._sent_id = 0
        self._unconfirmed: dict[int, tuple[int, str]] = {}
        self._refused_topics: set[str] = set()
        self._retry_at = 0.0

    @property
    def is_behind(self) -> bool:
        return self._sent_id < self._recorder.outbox.last_id

    @property
    def is_done(self) -> bool:
        return not self.is_behind and not self._unconfirmed

    def can_send(self, link: Link) -> bool:
        return link.is_connected and self.is_behind and link.unconfirmed < link.window

    def rewind(self) -> None:
        """Start again with all that is unconfirmed. Refused topics still wait: some brokers hang up on a refusal."""
        self._sent_id = 0
        self._unconfirmed.clear()

    def send(self, link: Link) -> None:
        if self._refused_topics and self.is_done and time.monotonic() > self._retry_at:
            self._refused_topics.clear()
            self.refusal = ""
            self.rewind()
        if not self.can_send(link):
            return
        outbox, room = self._recorder.outbox, link.window - link.unconfirmed
        rows = outbox.after(self._sent_id, room)
        for row_id, leaf, rig, cell, payload in rows:
            topic = self._routes.topic(leaf, rig, cell)
            # A topic waits for its refused message, or a retry would retain an old estimate over a newer one.
            if row_id not in self._recorder.confirmed and topic not in self._refused_topics:
                self._unconfirmed[link.publish(topic, payload, is_retained(leaf))] = (row_id, topic)
        self._sent_id = rows[-1][0] if len(rows) == room else outbox.last_id

    def confirmed(self, message_id: int, refusal: str) -> None:
        if (sent := self._unconfirmed.pop(message_id, None)) is None:
            if refusal:
                log.error("The broker refuses our status, claim or discovery (%s): check its access list.", refusal)
            return
        row_id, topic = sent
        if not refusal:
            self._recorder.confirmed.add(row_id)
            self._recorder.counters.published += 1
            return
        if not self._refused_topics:
            self.refusal = f"The broker refuses our message on {topic} ({refusal}): check its access list."
            self._retry_at = time.monotonic() + _RETRY_REFUSED_S
            log.error("%s", self.refusal)
        self._refused_topics.add(topic)
