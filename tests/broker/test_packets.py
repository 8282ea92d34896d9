"""The packet codec, against the standard's own examples. The other tests run it against two real brokers."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms_prog.broker import packets


def test_a_publish_has_the_standards_layout():
    assert packets.publish("a/b", b"hi", 10, retain=False, is_v5=False) == b"\x32\x09\x00\x03a/b\x00\x0ahi"
    assert packets.publish("a/b", b"hi", 10, retain=True, is_v5=True) == b"\x33\x0a\x00\x03a/b\x00\x0a\x00hi"


@pytest.mark.parametrize(
    ("length", "encoded"),
    [(127, "7f"), (128, "8001"), (16_383, "ff7f"), (16_384, "808001"), (2_097_151, "ffff7f"), (2_097_152, "80808001")],
)
def test_lengths_are_those_of_the_standards_table(length, encoded):
    packet = packets.publish("t", bytes(length - 5), 1, retain=False, is_v5=False)
    assert packet[1:-length].hex() == encoded
    assert packets.take_whole(bytearray(packet)) == [(0x32, packet[-length:])]


def test_properties_are_skipped_and_qos_0_has_no_id():
    content_type = b"\x03\x00\x04json"
    assert packets.read_publish(0x30, b"\x00\x01t\x07" + content_type + b"{}", is_v5=True) == ("t", b"{}", 0)
    assert packets.read_suback(b"\x00\x01\x04\x1f\x00\x01!\x01\x87", is_v5=True) == b"\x01\x87"
    assert [packets.read_puback(body) for body in (b"\x01\x02", b"\x01\x02\x87\x00")] == [(258, 0), (258, 0x87)]


@given(
    st.lists(st.tuples(st.text(max_size=80), st.binary(max_size=300), st.integers(1, 65535)), max_size=5),
    st.booleans(),
    st.integers(1, 400),
)
def test_messages_survive_being_cut_anywhere(messages, is_v5, piece):
    stream = b"".join(packets.publish(*message, retain=False, is_v5=is_v5) for message in messages)
    buffer, read = bytearray(), []
    for start in range(0, len(stream), piece):
        buffer += stream[start : start + piece]
        read += [packets.read_publish(*packet, is_v5) for packet in packets.take_whole(buffer)]
    assert (read, buffer) == (messages, b"")


@given(st.binary(max_size=40), st.booleans())
def test_any_bytes_are_read_or_refused(data, is_v5):
    with contextlib.suppress(packets.MalformedPacket):
        for first_byte, body in packets.take_whole(bytearray(data)):
            assert body.endswith(packets.read_publish(first_byte, body, is_v5)[1])
            assert body.endswith(packets.read_suback(body, is_v5))


def test_a_length_of_five_bytes_and_a_topic_longer_than_its_packet_are_refused():
    with pytest.raises(packets.MalformedPacket):
        packets.take_whole(bytearray(b"\x30\xff\xff\xff\xff\x01"))
    with pytest.raises(packets.MalformedPacket):
        packets.read_publish(0x30, b"\x00\x09t", is_v5=False)
