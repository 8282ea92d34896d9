"""Sends the outbox in order, holding no more of it in memory than the broker may leave unanswered."""

import functools
import logging
import time

from bms_prog.broker.routes import Routes
from bms_prog.history.recorder import Recorder
from bms_prog.store.outbox import is_retained
from firmware_bridge.mqtt.connection import Answer, Connection

log = logging.getLogger(__name__)

_RETRY_REFUSED_S = 30.0


class Publisher:
    def __init__(self, recorder: Recorder, routes: Routes) -> None:
        self._recorder, self._routes = recorder, routes
        self._sent_id = self._unanswered = 0
        self._refused: dict[str, str] = {}
        self._too_large: dict[str, str] = {}
        """By topic, the trouble with its latest retained message."""
        self._retry_at = 0.0

    @property
    def is_behind(self) -> bool:
        return self._sent_id < self._recorder.outbox.last_id

    @property
    def is_done(self) -> bool:
        return not self.is_behind and not self._unanswered

    def problems(self) -> list[str]:
        """The first of each kind. Safe to call from any thread."""
        return [*list(self._refused.values())[:1], *list(self._too_large.values())[:1]]

    def rewind(self) -> None:
        """Start again with all that is unconfirmed. Refused topics still wait: some brokers hang up on a refusal."""
        self._sent_id = self._unanswered = 0

    def send(self, connection: Connection) -> None:
        if self._refused and self.is_done and time.monotonic() > self._retry_at:
            self._refused.clear()
            self.rewind()
        if not (self.is_behind and (room := connection.room)):
            return
        outbox = self._recorder.outbox
        rows = outbox.after(self._sent_id, room)
        for row_id, leaf, rig, cell, payload in rows:
            topic, retain = self._routes.topic(leaf, rig, cell), is_retained(leaf)
            # A topic waits for its refused message, or a retry would retain an old estimate over a newer one.
            if row_id not in self._recorder.confirmed and topic not in self._refused:
                self._unanswered += 1
                connection.publish(topic, payload, retain, functools.partial(self._answered, row_id, topic, retain))
        self._sent_id = rows[-1][0] if len(rows) == room else outbox.last_id

    def _answered(self, row_id: int, topic: str, retain: bool, answer: Answer) -> None:
        self._unanswered -= 1
        if answer.outcome == "refused":
            problem = f"The broker refuses our message on {topic} ({answer.reason}): check its access list."
            if not self._refused:
                self._retry_at = time.monotonic() + _RETRY_REFUSED_S
                log.error("%s", problem)
            self._refused[topic] = problem
            return
        # One that is too large is given up, since it would hold up its topic for good. The store still has its content.
        self._recorder.confirmed.add(row_id)
        if answer.is_accepted:
            self._recorder.counters.published += 1
            self._too_large.pop(topic, None)
        elif topic not in self._too_large:
            problem = f"Our message on {topic} is too large for the broker ({answer.reason}): raise that limit."
            log.error("%s", problem)
            if retain:
                self._too_large[topic] = problem
