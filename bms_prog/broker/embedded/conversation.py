"""One client's connection to the embedded broker."""

import asyncio
import contextlib
import itertools
import logging
import secrets
from collections import deque
from dataclasses import dataclass, field

from paho.mqtt.packettypes import PacketTypes

from bms_prog.broker.embedded import packets
from bms_prog.broker.embedded.packets import Fields, Hello, Violation
from bms_prog.broker.embedded.router import Mailbox, Router
from firmware_bridge.contract.limits import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)

_MAX_PACKET_BYTES = 8 * MAX_MESSAGE_BYTES
"""Above the gateway's own limit, so that a message that is somewhat too long gets an event that says so."""
_MAX_GATEWAY_BYTES = 8 << 20
_MAX_IN_FLIGHT = 2000
_READ_BYTES = 1 << 16
_HELLO_S = 30.0
_ROOM_POLL_S = 0.01
_REFUSED, _WITH_WILL = 0x80, 0x04


@dataclass
class Shared:
    """What all conversations of one broker have in common."""

    gateway_name: str
    """The user name by which the gateway is known."""
    router: Router = field(default_factory=Router)
    is_open: asyncio.Event = field(default_factory=asyncio.Event)
    """Set by the gateway's first message, which follows its subscriptions. Others are not let in before."""
    present: dict[str, "Conversation"] = field(default_factory=dict)


@dataclass(slots=True)
class _Acknowledgement:
    packet: bytes
    is_due: bool = False


class Conversation:
    _hello: Hello
    _mailbox: Mailbox

    def __init__(self, shared: Shared, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._shared, self._router, self._reader, self._writer = shared, shared.router, reader, writer
        self._buffer = bytearray()
        self._outgoing: list[bytes] = []
        self._has_output = asyncio.Event()
        self._acknowledgements: deque[_Acknowledgement] = deque()
        self._ids = itertools.chain.from_iterable(itertools.repeat(range(1, 1 << 16)))
        self._is_present = False

    async def run(self) -> None:
        try:
            with contextlib.suppress(OSError, EOFError):
                await self._converse()
        except Violation as violation:
            log.warning("The embedded broker hung up on a client that sent %s", violation)
            if self._is_present and self._hello.is_v5:
                self._writer.write(packets.packet(PacketTypes.DISCONNECT, bytes([violation.code])))
        finally:
            self._leave()

    async def _converse(self) -> None:
        first_byte, body = await self._next_packet(_HELLO_S)
        if first_byte >> 4 != PacketTypes.CONNECT:
            raise Violation("something other than MQTT")
        self._hello = packets.read_connect(body)
        is_gateway = self._hello.username == self._shared.gateway_name
        if not is_gateway:
            await self._shared.is_open.wait()
        self._enter(is_gateway)
        writing = asyncio.create_task(self._keep_writing())
        try:
            while self._is_present:
                first_byte, body = await self._next_packet(1.5 * self._hello.keepalive_s or None)
                gateway = self._handle(first_byte, Fields(body, self._hello.is_v5)) if self._is_present else None
                while gateway and gateway.size > _MAX_GATEWAY_BYTES:
                    await asyncio.sleep(_ROOM_POLL_S)
        finally:
            writing.cancel()

    async def _next_packet(self, patience_s: float | None) -> tuple[int, bytes]:
        while (packet := packets.take_packet(self._buffer, _MAX_PACKET_BYTES)) is None:
            async with asyncio.timeout(patience_s):
                data = await self._reader.read(_READ_BYTES)
            if not data:
                raise EOFError
            self._buffer += data
        return packet

    def _enter(self, is_gateway: bool) -> None:
        hello = self._hello
        client_id = hello.client_id or secrets.token_hex(8)
        # Kept apart, so that nobody takes over the gateway's session by using its id.
        key = self._shared.gateway_name if is_gateway else client_id
        if earlier := self._shared.present.get(key):
            earlier._leave()
        self._mailbox, had_one = self._router.open(key, hello.is_clean, is_gateway)
        self._shared.present[key], self._mailbox.on_mail, self._is_present = self, self._has_output.set, True
        self._say(packets.connack(hello, client_id, had_one, _MAX_PACKET_BYTES))
        for message_id, delivery in self._mailbox.in_flight.items():
            self._say(packets.publish(delivery.message, message_id, delivery.identifiers, hello.is_v5, is_repeat=True))

    def _leave(self) -> None:
        self._writer.write(b"".join(self._outgoing))
        self._outgoing.clear()
        self._writer.close()
        if self._is_present:
            self._is_present = False
            del self._shared.present[self._mailbox.client_id]
            self._router.leave(self._mailbox, self._hello.expiry_s)
            if self._hello.will:
                self._router.publish(self._hello.will, self._mailbox, lambda: None)

    def _handle(self, first_byte: int, fields: Fields) -> Mailbox | None:
        """Gives the gateway's mailbox if the packet added to it."""
        match first_byte >> 4:
            case PacketTypes.PUBLISH:
                return self._publish(*packets.read_publish(first_byte, fields))
            case PacketTypes.PUBACK:
                if delivery := self._mailbox.in_flight.pop(fields.number(), None):
                    self._mailbox.settle(delivery)
                    self._has_output.set()
            case PacketTypes.PUBREL:
                self._mailbox.unreleased.discard(message_id := fields.number())
                self._say(packets.packet(PacketTypes.PUBCOMP, message_id.to_bytes(2)))
            case PacketTypes.SUBSCRIBE:
                message_id, wanted = packets.read_subscribe(fields)
                granted = [self._router.subscribe(self._mailbox, subscription) for subscription in wanted]
                self._answer(PacketTypes.SUBACK, message_id, [_REFUSED if qos is None else qos for qos in granted])
            case PacketTypes.UNSUBSCRIBE:
                message_id, filters = packets.read_unsubscribe(fields)
                for topic_filter in filters:
                    self._router.unsubscribe(self._mailbox, topic_filter)
                self._answer(PacketTypes.UNSUBACK, message_id, [0] * len(filters) * fields.is_v5)
            case PacketTypes.PINGREQ:
                self._say(packets.packet(PacketTypes.PINGRESP))
            case PacketTypes.DISCONNECT:
                if not (fields and fields.number(1) == _WITH_WILL):
                    self._hello = self._hello._replace(will=None)
                self._leave()
            case _:
                raise Violation("a packet that no client may send")
        return None

    def _publish(self, message: packets.Message, message_id: int) -> Mailbox | None:
        if self._mailbox.is_gateway:
            self._shared.is_open.set()
        kind = PacketTypes.PUBREC if message.qos == 2 else PacketTypes.PUBACK
        acknowledgement = _Acknowledgement(packets.packet(kind, message_id.to_bytes(2)))
        if message.qos:
            self._acknowledgements.append(acknowledgement)

        def on_safe() -> None:
            acknowledgement.is_due = True
            self._has_output.set()
            if message.qos == 2 and self._is_present:
                self._mailbox.unreleased.add(message_id)

        if message.qos == 2 and message_id in self._mailbox.unreleased:
            on_safe()
            return None
        return self._router.publish(message, self._mailbox, on_safe)

    def _answer(self, kind: int, message_id: int, codes: list[int]) -> None:
        self._say(packets.packet(kind, message_id.to_bytes(2) + b"\0" * self._hello.is_v5 + bytes(codes)))

    def _say(self, packet: bytes) -> None:
        self._outgoing.append(packet)
        self._has_output.set()

    async def _keep_writing(self) -> None:
        with contextlib.suppress(OSError):
            while await self._has_output.wait() and self._is_present:
                self._has_output.clear()
                # MQTT wants acknowledgements in the order of their messages.
                while self._acknowledgements and self._acknowledgements[0].is_due:
                    self._outgoing.append(self._acknowledgements.popleft().packet)
                self._deliver()
                self._writer.write(b"".join(self._outgoing))
                self._outgoing.clear()
                await self._writer.drain()

    def _deliver(self) -> None:
        mailbox, hello = self._mailbox, self._hello
        while mailbox.queue and len(mailbox.in_flight) < min(hello.receive_maximum, _MAX_IN_FLIGHT):
            delivery = mailbox.queue.popleft()
            message_id = next(number for number in self._ids if number not in mailbox.in_flight)
            packet = packets.publish(delivery.message, message_id, delivery.identifiers, hello.is_v5, is_repeat=False)
            fits = len(packet) <= hello.max_packet_bytes
            if fits:
                self._outgoing.append(packet)
            if fits and delivery.message.qos:
                mailbox.in_flight[message_id] = delivery
            else:
                mailbox.settle(delivery)
