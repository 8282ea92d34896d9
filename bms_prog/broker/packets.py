"""The few MQTT packets that flow once a connection stands, for versions 3.1.1 and 5. No I/O.

paho makes dozens of objects and several system calls for each packet, which costs more than the forecast does.
"""

PUBLISH, PUBACK, SUBACK, DISCONNECT = 3, 4, 9, 14
PINGREQ = b"\xc0\x00"
REFUSED = 0x80
"""Reason codes from here on are refusals."""

_QOS_1 = 0b10
_MAX_LENGTH_BYTES = 4


class MalformedPacket(ConnectionError):
    def __init__(self) -> None:
        super().__init__("it sent something that is not MQTT")


def take_whole(buffer: bytearray) -> list[tuple[int, bytes]]:
    """Remove the complete packets from the buffer's start. Gives the first byte and the body of each."""
    packets, start = [], 0
    while (span := _counted(buffer, start + 1)) and span[1] <= len(buffer):
        packets.append((buffer[start], bytes(buffer[span[0] : span[1]])))
        start = span[1]
    del buffer[:start]
    return packets


def read_publish(first_byte: int, body: bytes, is_v5: bool) -> tuple[str, bytes, int]:
    """Topic, payload and id. The id is 0 for a message that wants no acknowledgement."""
    topic_end = 2 + int.from_bytes(body[:2])
    id_end = topic_end + 2 if first_byte & 0b110 else topic_end
    payload = body[_past_properties(body, id_end, is_v5) :]
    return body[2:topic_end].decode(errors="replace"), payload, int.from_bytes(body[topic_end:id_end])


def read_puback(body: bytes) -> tuple[int, int]:
    """Id and reason code."""
    return int.from_bytes(body[:2]), int.from_bytes(body[2:3])


def read_suback(body: bytes, is_v5: bool) -> bytes:
    """For each filter, the QoS that was granted or a refusal."""
    return body[_past_properties(body, 2, is_v5) :]


def publish(topic: str, payload: bytes, message_id: int, retain: bool, is_v5: bool) -> bytes:
    """Always at QoS 1."""
    name = topic.encode()
    body = b"".join((len(name).to_bytes(2), name, message_id.to_bytes(2), b"\0" * is_v5, payload))
    head, length = bytearray([PUBLISH << 4 | _QOS_1 | retain]), len(body)
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    head.append(length)
    return bytes(head) + body


def puback(message_id: int) -> bytes:
    return b"\x40\x02" + message_id.to_bytes(2)


def _past_properties(body: bytes, start: int, is_v5: bool) -> int:
    span = _counted(body, start) if is_v5 else (start, start)
    if span is None or span[1] > len(body):
        raise MalformedPacket
    return span[1]


def _counted(data: bytes | bytearray, start: int) -> tuple[int, int] | None:
    """Where the bytes that the length at `start` counts begin and end. None if the length is not all there."""
    length = shift = 0
    for byte in data[start : start + _MAX_LENGTH_BYTES]:
        length |= (byte & 0x7F) << shift
        start, shift = start + 1, shift + 7
        if byte < 0x80:
            return start, start + length
    if shift == 7 * _MAX_LENGTH_BYTES:
        raise MalformedPacket
    return None
