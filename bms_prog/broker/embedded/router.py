"""Who gets which message: sessions, their subscriptions and queues, and the retained messages. No I/O."""

import logging
import math
import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from paho.mqtt.matcher import MQTTMatcher

from bms_prog.broker.embedded.packets import Message, Subscription

log = logging.getLogger(__name__)

_MAX_QUEUE_BYTES = 64 << 20
_BYTES_BESIDE_PAYLOAD = 300
_MAX_ABSENT = 1000
_FILTER = re.compile(r"(?!\$share/)(?:(?:\+|[^+#/\0]*)/)*(?:\+|#|[^+#/\0]*)")


class Delivery(NamedTuple):
    message: Message
    identifiers: tuple[int, ...]
    size: int
    """0 for a retained message, which takes no further memory, so that a newcomer gets them all."""
    on_acknowledged: Callable[[], None] | None = None


@dataclass(eq=False)
class Mailbox:
    """A client's session, which may outlast its connection."""

    client_id: str
    is_gateway: bool
    queue: deque[Delivery] = field(default_factory=deque)
    in_flight: dict[int, Delivery] = field(default_factory=dict)
    size: int = 0
    subscriptions: dict[str, Subscription] = field(default_factory=dict)
    unreleased: set[int] = field(default_factory=set)
    """Ids of its messages at QoS 2 that have been passed on, and may come again."""
    on_mail: Callable[[], None] | None = None
    """Set while the client is connected."""
    expires: float = math.inf
    has_overflowed: bool = False

    @property
    def is_empty(self) -> bool:
        return not self.queue and not self.in_flight

    def put(self, delivery: Delivery) -> None:
        """The gateway's mail is never dropped: its senders are made to wait instead."""
        if self.is_gateway or (self.size < _MAX_QUEUE_BYTES and (self.on_mail or delivery.message.qos)):
            self.queue.append(delivery)
            self.size += delivery.size
        elif delivery.message.qos and not self.has_overflowed:
            self.has_overflowed = True
            log.warning("The subscriber %s is so far behind that the embedded broker drops its mail", self.client_id)
        if self.on_mail:
            self.on_mail()

    def settle(self, delivery: Delivery) -> None:
        self.size -= delivery.size
        if delivery.on_acknowledged:
            delivery.on_acknowledged()


class Router:
    def __init__(self) -> None:
        self.mailboxes: dict[str, Mailbox] = {}
        self.is_shut = False
        """Once set, nothing more is taken for the gateway, and so nothing more is acknowledged."""
        self._subscribers: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._filters: dict[str, dict[Mailbox, Subscription]] = {}
        self._retained: dict[str, Message] = {}

    def open(self, client_id: str, is_clean: bool, is_gateway: bool) -> tuple[Mailbox, bool]:
        """Gives the client's mailbox, and whether it had one."""
        absent = [mailbox for mailbox in self.mailboxes.values() if not (mailbox.on_mail or mailbox.is_gateway)]
        for place, mailbox in enumerate(absent):
            if mailbox.expires <= time.monotonic() or place < len(absent) - _MAX_ABSENT:
                self._discard(mailbox)
        if is_clean and client_id in self.mailboxes:
            self._discard(self.mailboxes[client_id])
        had_one = client_id in self.mailboxes
        return self.mailboxes.setdefault(client_id, Mailbox(client_id, is_gateway)), had_one

    def leave(self, mailbox: Mailbox, expiry_s: float) -> None:
        mailbox.on_mail, mailbox.expires = None, time.monotonic() + expiry_s
        if not expiry_s:
            self._discard(mailbox)

    def subscribe(self, mailbox: Mailbox, wanted: Subscription) -> int | None:
        """Gives the QoS that is granted, or None for a filter that cannot be used."""
        if not (wanted.topic_filter and _FILTER.fullmatch(wanted.topic_filter)):
            return None
        granted, is_new = wanted._replace(qos=min(wanted.qos, 1)), wanted.topic_filter not in mailbox.subscriptions
        subscribers = self._subscribers[wanted.topic_filter] = self._filters.setdefault(wanted.topic_filter, {})
        subscribers[mailbox] = mailbox.subscriptions[wanted.topic_filter] = granted
        if wanted.retain_handling == 0 or (wanted.retain_handling == 1 and is_new):
            for message in self._retained_for(wanted.topic_filter):
                mailbox.put(Delivery(message._replace(qos=min(message.qos, granted.qos)), granted.identifiers, 0))
        return granted.qos

    def unsubscribe(self, mailbox: Mailbox, topic_filter: str) -> None:
        if mailbox.subscriptions.pop(topic_filter, None):
            del self._filters[topic_filter][mailbox]
            if not self._filters[topic_filter]:
                del self._filters[topic_filter], self._subscribers[topic_filter]

    def publish(self, message: Message, sender: Mailbox, on_safe: Callable[[], None]) -> Mailbox | None:
        """Calls `on_safe` once the gateway has acknowledged the message, or at once if it is not for the gateway.

        Gives the gateway's mailbox if the message went there.
        """
        receivers = self._receivers(message.topic, sender)
        gateway = next((mailbox for mailbox in receivers if mailbox.is_gateway and mailbox is not sender), None)
        if gateway and self.is_shut:
            return None
        if message.retain and message.payload:
            self._retained[message.topic] = message
        elif message.retain:
            self._retained.pop(message.topic, None)
        size = len(message.topic) + len(message.payload) + len(message.properties) + _BYTES_BESIDE_PAYLOAD
        for mailbox, matches in receivers.items():
            copy = message._replace(
                qos=min(message.qos, max(match.qos for match in matches)),
                retain=message.retain and any(match.keeps_retain_flag for match in matches),
            )
            identifiers = tuple(identifier for match in matches for identifier in match.identifiers)
            mailbox.put(Delivery(copy, identifiers, size, on_safe if mailbox is gateway else None))
        if gateway is None:
            on_safe()
        return gateway

    def _receivers(self, topic: str, sender: Mailbox) -> dict[Mailbox, list[Subscription]]:
        receivers: dict[Mailbox, list[Subscription]] = {}
        for subscribers in self._subscribers.iter_match(topic):
            for mailbox, subscription in subscribers.items():
                if not (subscription.no_local and mailbox is sender):
                    receivers.setdefault(mailbox, []).append(subscription)
        return receivers

    def _retained_for(self, topic_filter: str) -> Iterator[Message]:
        matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        matcher[topic_filter] = True
        return (message for topic, message in self._retained.items() if any(matcher.iter_match(topic)))

    def _discard(self, mailbox: Mailbox) -> None:
        for topic_filter in list(mailbox.subscriptions):
            self.unsubscribe(mailbox, topic_filter)
        del self.mailboxes[mailbox.client_id]
