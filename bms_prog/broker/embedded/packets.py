"""MQTT packets as a broker reads and writes them. No I/O. paho reads and writes the properties of version 5."""

from typing import Any, NamedTuple

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

_MAX_LENGTH_BYTES = 4
_PROTOCOLS = {("MQIsdp", 3), ("MQTT", 4), ("MQTT", 5)}
_LARGEST = 2**32 - 1


class Violation(Exception):
    """What a client sent is not MQTT, or is more than we announced. It costs that client its connection."""

    def __init__(self, what: str, code: int = 0x82) -> None:
        super().__init__(what)
        self.code = code


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    properties: bytes = b""
    """Packed, and passed on as they came."""


class Hello(NamedTuple):
    is_v5: bool
    client_id: str
    username: str
    is_clean: bool
    expiry_s: int
    keepalive_s: int
    receive_maximum: int
    max_packet_bytes: int
    will: Message | None


class Subscription(NamedTuple):
    topic_filter: str
    qos: int
    no_local: bool
    keeps_retain_flag: bool
    retain_handling: int
    identifiers: tuple[int, ...]


class Fields:
    """Reads a packet's body from the front."""

    def __init__(self, body: bytes, is_v5: bool) -> None:
        self.is_v5 = is_v5
        self._body, self._place = body, 0

    def __bool__(self) -> bool:
        return self._place < len(self._body)

    def take(self, count: int) -> bytes:
        self._place += count
        if self._place > len(self._body):
            raise Violation("a packet that is cut short")
        return self._body[self._place - count : self._place]

    def rest(self) -> bytes:
        return self.take(len(self._body) - self._place)

    def number(self, size: int = 2) -> int:
        return int.from_bytes(self.take(size))

    def binary(self) -> bytes:
        return self.take(self.number())

    def text(self) -> str:
        try:
            return self.binary().decode()
        except UnicodeDecodeError:
            raise Violation("text that is not UTF-8") from None

    def topic(self) -> str:
        topic = self.text()
        if not topic or any(character in topic for character in "+#\0"):
            raise Violation("a topic that is empty or holds +, # or NUL", 0x90)
        return topic

    def properties(self, kind: int) -> Any:
        """None where there are none."""
        if not self.is_v5:
            return None
        if (span := _counted(self._body, self._place)) is None:
            raise Violation("a packet that is cut short")
        packed = self.take(span[1] - self._place)
        try:
            return Properties(kind).unpack(packed)[0] if span[1] > span[0] else None  # type: ignore[no-untyped-call]
        except Exception as error:
            raise Violation(f"unreadable properties ({error})") from None


def take_packet(buffer: bytearray, max_bytes: int) -> tuple[int, bytes] | None:
    """Remove a whole packet from the buffer's start, if there is one. Gives its first byte and its body."""
    if (span := _counted(buffer, 1)) is None:
        return None
    start, end = span
    if end > max_bytes:
        raise Violation(f"a packet of {end:,} bytes; the limit is {max_bytes:,}", 0x95)
    if end > len(buffer):
        return None
    first_byte, body = buffer[0], bytes(buffer[start:end])
    del buffer[:end]
    return first_byte, body


def read_connect(body: bytes) -> Hello:
    fields = Fields(body, is_v5=False)
    if (protocol := (fields.text(), fields.number(1))) not in _PROTOCOLS:
        raise Violation("an unknown version of MQTT")
    fields.is_v5 = protocol[1] == 5
    flags, keepalive_s, wishes = fields.number(1), fields.number(), fields.properties(PacketTypes.CONNECT)
    client_id, is_clean, will = fields.text(), bool(flags & 0x02), None
    if flags & 0x04:
        properties = fields.properties(PacketTypes.WILLMESSAGE)
        if hasattr(properties, "WillDelayInterval"):
            del properties.WillDelayInterval
        will = Message(fields.topic(), fields.binary(), flags >> 3 & 3, bool(flags & 0x20), _packed(properties))
    return Hello(
        is_v5=fields.is_v5,
        client_id=client_id,
        username=fields.text() if flags & 0x80 else "",
        is_clean=is_clean,
        expiry_s=getattr(wishes, "SessionExpiryInterval", 0 if fields.is_v5 or is_clean else _LARGEST),
        keepalive_s=keepalive_s,
        receive_maximum=getattr(wishes, "ReceiveMaximum", _LARGEST),
        max_packet_bytes=getattr(wishes, "MaximumPacketSize", _LARGEST),
        will=will,
    )


def read_publish(first_byte: int, fields: Fields) -> tuple[Message, int]:
    """The message and its id."""
    qos, topic = first_byte >> 1 & 3, fields.topic()
    message_id, properties = fields.number() if qos else 0, fields.properties(PacketTypes.PUBLISH)
    if qos > 2 or hasattr(properties, "TopicAlias") or hasattr(properties, "SubscriptionIdentifier"):
        raise Violation("a QoS or a property that no message to this broker may have")
    return Message(topic, fields.rest(), qos, bool(first_byte & 1), _packed(properties)), message_id


def read_subscribe(fields: Fields) -> tuple[int, list[Subscription]]:
    message_id, properties = fields.number(), fields.properties(PacketTypes.SUBSCRIBE)
    identifiers, wanted = tuple(getattr(properties, "SubscriptionIdentifier", ())), []
    while fields:
        topic_filter, bits = fields.text(), fields.number(1)
        wanted.append(Subscription(topic_filter, bits & 3, bool(bits & 4), bool(bits & 8), bits >> 4 & 3, identifiers))
    return message_id, wanted


def read_unsubscribe(fields: Fields) -> tuple[int, list[str]]:
    message_id, filters = fields.number(), []
    fields.properties(PacketTypes.UNSUBSCRIBE)
    while fields:
        filters.append(fields.text())
    return message_id, filters


def packet(kind: int, body: bytes = b"", flags: int = 0) -> bytes:
    return bytes([kind << 4 | flags]) + _varying(len(body)) + body


def connack(hello: Hello, client_id: str, session_present: bool, max_packet_bytes: int) -> bytes:
    limits = Properties(PacketTypes.CONNACK)  # type: ignore[no-untyped-call]
    limits.MaximumPacketSize, limits.SharedSubscriptionAvailable = max_packet_bytes, 0
    if not hello.client_id:
        limits.AssignedClientIdentifier = client_id
    properties = limits.pack() if hello.is_v5 else b""  # type: ignore[no-untyped-call]
    return packet(PacketTypes.CONNACK, bytes([session_present, 0]) + properties)


def publish(message: Message, message_id: int, identifiers: tuple[int, ...], is_v5: bool, is_repeat: bool) -> bytes:
    topic = message.topic.encode()
    head = len(topic).to_bytes(2) + topic + (message_id.to_bytes(2) if message.qos else b"")
    if is_v5:
        properties = message.properties + b"".join(b"\x0b" + _varying(identifier) for identifier in identifiers)
        head += _varying(len(properties)) + properties
    return packet(PacketTypes.PUBLISH, head + message.payload, is_repeat << 3 | message.qos << 1 | message.retain)


def _packed(properties: Any) -> bytes:
    """Without their length."""
    packed = bytes(properties.pack()) if properties else b"\0"
    return packed[VariableByteIntegers.decode(packed)[1] :]  # type: ignore[no-untyped-call]


def _varying(number: int) -> bytes:
    return bytes(VariableByteIntegers.encode(number))  # type: ignore[no-untyped-call]


def _counted(data: bytes | bytearray, start: int) -> tuple[int, int] | None:
    """Where the bytes that the length at `start` counts begin and end. None if the length is not all there."""
    length = 0
    for place, byte in enumerate(data[start : start + _MAX_LENGTH_BYTES]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return start + place + 1, start + place + 1 + length
    if len(data) >= start + _MAX_LENGTH_BYTES:
        raise Violation("a length that is not MQTT's")
    return None
