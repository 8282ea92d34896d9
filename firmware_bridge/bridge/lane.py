"""One rig's messages on their way out of the spool, in order. A rig that is held up holds up no other.

A topic that the broker refuses is moved to a siding, so that the rig's other topics pass it.
"""

import contextlib
import functools
import logging
import time
from collections import deque
from typing import NamedTuple

from msgspec.structs import replace

from firmware_bridge.bridge.gateways import Service
from firmware_bridge.bridge.spool import Message, Spool
from firmware_bridge.contract.messages import decode_measurement, encode
from firmware_bridge.contract.receipts import Receipt, ReceiptRequest, with_request
from firmware_bridge.contract.records import InputError
from firmware_bridge.mqtt.connection import Answer, Connection

log = logging.getLogger(__name__)

_WINDOW = 400
"""Unconfirmed messages. Well under the 1,000 that mosquitto queues by default."""
_RECEIPT_RETRY_S = (5.0, 60.0)
_UNHEARD_RETRY_S = 1.0
_REFUSED_RETRY_S = 10.0
"""Some brokers hang up after a refusal, and the other topics need their turn between."""
_REWIND_GAP_S = 1.0
"""One loss makes the gateway ask again with each batch that was already on its way."""


class Terms(NamedTuple):
    sender: str
    """Our name in receipts. It lasts no longer than the process, so a copied spool cannot pass for its original."""
    trusts_broker: bool
    """Whether the broker's word is enough even when no gateway is known to be online."""
    needs_subscriber: bool = True


class Lane:
    def __init__(self, spool: Spool, start: str, terms: Terms, is_siding: bool = False) -> None:
        """It carries the topics that begin with `start`. A siding carries one topic, and one message at a time."""
        self.sidings: dict[str, Lane] = {}
        self.trouble = ""
        """Why its messages are not getting through."""
        self.unheard = 0
        """Messages that were let go although nobody took them."""
        self.service = Service.UNKNOWN
        self._spool, self._start, self._terms, self._is_siding = spool, start, terms, is_siding
        self._settled: set[int] = set()
        self._retry_s = _RECEIPT_RETRY_S[0]
        self._retry_at = self._held_until = self._rewound_at = 0.0
        self._round = 0
        self.rewind()

    @property
    def wants_receipts(self) -> bool:
        trusted = self.service is Service.NO_RECEIPTS or self._terms.trusts_broker
        return self.service is Service.RECEIPTS or not trusted

    def rewind(self) -> None:
        """Start again from the oldest message. Answers to what was sent before no longer count."""
        self._round += 1
        self._passed_id = 0
        self._unconfirmed: deque[int] = deque()
        self._is_flowing = self._is_overdue = False
        for siding in self.sidings.values():
            siding.rewind()

    def serve(self, service: Service) -> None:
        wanted_receipts, self.service = self.wants_receipts, service
        if self.wants_receipts != wanted_receipts:
            self.rewind()

    def send(self, connection: Connection) -> None:
        self.settle()
        now = time.monotonic()
        if now < self._held_until:
            return
        if self._unconfirmed and self.wants_receipts and now >= self._retry_at and connection.room:
            self._ask_again(connection)
        self._send_more(connection)
        for topic, siding in list(self.sidings.items()):
            siding.serve(self.service)
            siding.send(connection)
            if not (siding.trouble or self._spool.oldest(topic, 0, 1)[0]):
                del self.sidings[topic]

    def note_receipt(self, receipt: Receipt) -> None:
        self._settled.update(receipt.committed)
        for lane in (self, *self.sidings.values()):
            lane._confirm(receipt.committed)
        self._retry_s = _RECEIPT_RETRY_S[0]
        self._retry_at = time.monotonic() + self._retry_s
        is_asked = bool(receipt.resend) and time.monotonic() > self._rewound_at + _REWIND_GAP_S
        if is_asked or self._is_overdue:
            self._rewound_at = time.monotonic()
            self.rewind()

    def settle(self) -> None:
        """Confirmed messages leave the spool together, to share a sync of the disk."""
        if self._settled:
            self._spool.remove(self._settled)
            self._settled.clear()

    def _send_more(self, connection: Connection) -> None:
        while (room := min(self._window() - len(self._unconfirmed), connection.room)) > 0:
            messages, self._passed_id = self._spool.oldest(self._start, self._passed_id, room, self.sidings)
            if not messages:
                return
            for message in messages:
                self._publish(connection, message, after=self._unconfirmed[-1] if self._unconfirmed else 0)
                if not message.is_event:
                    self._await(message)

    def _window(self) -> int:
        if self._is_siding:
            return 1
        if not self.wants_receipts:
            # The first goes alone: if the broker dropped it, the next must not overtake it.
            return _WINDOW if self._is_flowing else 1
        if self.service is Service.UNKNOWN and len(self._unconfirmed) >= _WINDOW and self._is_overdue:
            # Whoever listens may never give a receipt. All goes out once, and stays in the spool.
            self._unconfirmed = deque([self._unconfirmed[-1]])
        return 1 if self.service is Service.AWAY else _WINDOW

    def _ask_again(self, connection: Connection) -> None:
        """With the oldest message alone, or a gateway that is down would find its queue full of repeats."""
        if not self._is_overdue:
            self._report(f"no gateway has confirmed the messages on {self._start}#")
        self._is_overdue = True
        self._retry_s = min(2 * self._retry_s, _RECEIPT_RETRY_S[1])
        self._retry_at = time.monotonic() + self._retry_s
        for message in self._spool.oldest(self._start, 0, 1, self.sidings)[0]:
            self._publish(connection, message, after=0)

    def _publish(self, connection: Connection, message: Message, after: int) -> None:
        payload = self._payload(message, after)
        if not connection.fits(message.topic, payload) and message.topic.endswith("/cycle"):
            payload = self._payload(_without_curve(message), after)
        connection.publish(message.topic, payload, on_answer=functools.partial(self._answered, self._round, message))

    def _await(self, message: Message) -> None:
        if not self._unconfirmed:
            self._retry_at = time.monotonic() + self._retry_s
        self._unconfirmed.append(message.id)

    def _payload(self, message: Message, after: int) -> bytes:
        if message.is_event or not self.wants_receipts:
            return message.payload
        request = ReceiptRequest(self._terms.sender, message.id, None if self._is_siding else after)
        return with_request(message.payload, request)

    def _answered(self, round_: int, message: Message, answer: Answer) -> None:
        if message.is_event:
            # Events are in the log already, and often have no subscriber.
            self._settled.add(message.id)
        elif round_ != self._round:
            return
        elif not answer.is_accepted and self._is_siding:
            self._hold(message, answer)
        elif not answer.is_accepted:
            self._side(message, answer)
        elif self.wants_receipts:
            return
        elif answer.outcome == "unheard" and self._terms.needs_subscriber:
            self._hold(message, answer)
        else:
            self.unheard += answer.outcome == "unheard"
            self._is_flowing = True
            self._confirm([message.id])

    def _side(self, message: Message, answer: Answer) -> None:
        siding = Lane(self._spool, message.topic, self._terms, is_siding=True)
        siding._hold(message, answer)
        self.sidings[message.topic] = siding
        self.rewind()

    def _hold(self, message: Message, answer: Answer) -> None:
        self._report(f"the broker drops the messages on {message.topic} ({answer.reason})")
        self._held_until = time.monotonic() + (_UNHEARD_RETRY_S if answer.is_accepted else _REFUSED_RETRY_S)
        self.rewind()

    def _confirm(self, ids: list[int]) -> None:
        """The gateway keeps our order, so a receipt also stands for earlier messages whose own was lost."""
        if ours := set(ids).intersection(self._unconfirmed):
            self.trouble, newest = "", max(ours)
            while self._unconfirmed and self._unconfirmed[0] <= newest:
                self._settled.add(self._unconfirmed.popleft())

    def _report(self, trouble: str) -> None:
        if trouble != self.trouble and self._terms.needs_subscriber:
            log.warning("%s, so they stay in the spool", trouble)
        self.trouble = trouble


def _without_curve(message: Message) -> Message:
    """A further field never costs the measurement."""
    with contextlib.suppress(InputError):
        measurement = decode_measurement(message.payload, *message.name)
        return message._replace(payload=encode(replace(measurement, curve_v=None, curve_ah=None)))
    return message
