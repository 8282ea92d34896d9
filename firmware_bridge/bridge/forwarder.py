"""From the spool to the broker. A message leaves the spool only when the broker has taken it for someone.

A topic that the broker drops, for want of a subscriber or of permission, is held back in order while others flow.
"""

import logging
import threading
import time

from firmware_bridge.bridge.spool import Message, Spool
from firmware_bridge.bridge.uplink import Uplink, UplinkError

_BATCH = 100
_RETRY_S = 1.0
_GATEWAY_GRACE_S = 12.0
"""Longer than a gateway waits between its own attempts to reconnect."""

log = logging.getLogger(__name__)


class Forwarder:
    def __init__(self, spool: Spool, uplink: Uplink, stop: threading.Event) -> None:
        self._spool = spool
        self._uplink = uplink
        self._stop = stop
        self._outage: str | None = None
        self._flowing: set[str] = set()
        self._held: dict[str, Message] = {}
        """The first message of each topic that the broker drops, the least recently tried first."""
        self._passed_id = 0
        """Every message up to this id has been sent or is held back."""
        self._retry_at = 0.0

    def run(self) -> None:
        while not self._stop.is_set():
            try:
                self._connect()
                while not self._stop.is_set():
                    self._step()
            except UplinkError as error:
                if str(error) != self._outage and not self._stop.is_set():
                    log.warning("the broker is away, so measurements wait in the spool: %s", error)
                self._outage = str(error)
            finally:
                self._uplink.close()
            self._stop.wait(_RETRY_S)

    def _connect(self) -> None:
        self._uplink.connect()
        log.info("connected to the broker; %d messages wait in the spool", self._spool.waiting())
        may_have_restarted, self._outage = self._outage is not None, None
        self._flowing, self._passed_id = set(), 0
        if may_have_restarted or not self._uplink.reports_refusals:
            self._let_a_gateway_subscribe()
        if not self._uplink.gateway_known:
            log.warning(
                "no gateway has been on this broker yet, so what another subscriber takes now will not reach one"
            )

    def _let_a_gateway_subscribe(self) -> None:
        """A restarted broker may have forgotten the gateway's session, and would hand the backlog to nobody."""
        deadline = time.monotonic() + _GATEWAY_GRACE_S
        while not (self._uplink.gateway_online or self._stop.is_set() or time.monotonic() > deadline):
            self._uplink.poll()

    def _step(self) -> None:
        if waiting := self._spool.oldest(_BATCH, self._passed_id):
            self._send(self._choose(waiting))
            self._uplink.poll(0)
        elif self._held and time.monotonic() >= self._retry_at:
            self._send(list(self._held.values())[:_BATCH])
            self._retry_at = time.monotonic() + _RETRY_S
        else:
            self._uplink.poll()

    def _choose(self, waiting: list[Message]) -> list[Message]:
        """A topic's first message goes without the next: if it were dropped, that one must not overtake it."""
        chosen: list[Message] = []
        untried: set[str] = set()
        for message in waiting:
            if message.topic in untried:
                break
            self._passed_id = message.id
            if message.topic not in self._held:
                chosen.append(message)
                if message.topic not in self._flowing:
                    untried.add(message.topic)
        return chosen

    def _send(self, messages: list[Message]) -> None:
        answers = self._uplink.send(messages)
        # Events are in the log already, and often have no subscriber.
        done = [message for message, cause in answers.items() if cause is None or message.topic.endswith("/event")]
        self._spool.remove(done)
        for message in done:
            self._flowing.add(message.topic)
            del answers[message]
            if self._held.pop(message.topic, None) is not None:
                self._passed_id = min(self._passed_id, message.id)
        for message, cause in answers.items():
            if message.topic not in self._held:
                log.warning("the broker drops %s (%s), so it stays in the spool", message.topic, cause)
            self._flowing.discard(message.topic)
            self._held[message.topic] = self._held.pop(message.topic, message)
