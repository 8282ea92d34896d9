import contextlib
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.contract.limits import MAX_REPLY_BYTES
from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.neware.client import Channel, NewareClient
from firmware_bridge.neware.progress import Place, Progress
from firmware_bridge.neware.settings import NewareSettings, parse_address
from firmware_bridge.neware.transport import NewareError, Transport, parse_reply
from tests.support.neware import DirectTransport, FakeBts, FakeTest

CHANNEL = Channel("127.0.0.1", "27", "21", "1", "1")


@contextlib.contextmanager
def connected(timeout_s=60, **quirks):
    with (
        FakeBts({"21-1-1": [FakeTest(1, "A").cycles([1.0])]}, **quirks) as bts,
        contextlib.closing(Transport("127.0.0.1", bts.port, timeout_s, threading.Event())) as transport,
    ):
        yield bts, transport


@pytest.mark.parametrize("command", ["start", "stop", "goto", "reset", "broadcaststop", "light", "inquire</cmd>"])
def test_only_read_commands_can_be_sent(command):
    with connected() as (bts, transport), pytest.raises(ValueError, match="not a read command"):
        transport.request(command)
    assert bts.connections == []


def test_text_that_is_sent_back_to_the_bts_stays_text():
    with connected() as (bts, transport):
        channel = CHANNEL._replace(ip='"/></list></bts>\n\n#\r\n<bts><cmd>stop</cmd>')
        assert NewareClient(transport).current_tests([channel])[channel].barcode == "A"
    assert bts.commands == ["connect", "inquiredf", "inquire", "inquiredf"]


def test_a_silent_bts_times_out():
    with connected(timeout_s=0.3, terminator=b"") as (_, transport), pytest.raises(NewareError, match="no answer"):
        transport.request("getdevinfo")


def test_an_endless_reply_is_refused():
    with (
        connected(terminator=b" " * (2 * MAX_REPLY_BYTES)) as (_, transport),
        pytest.raises(NewareError, match="limit"),
    ):
        transport.request("getdevinfo")


def test_a_barcode_that_is_not_escaped_does_not_spoil_the_reply():
    reply = parse_reply(b'<bts><cmd>inquire_resp</cmd><inquire barcode="R&D\x01 &amp; co"/></bts>#\r\n', "inquire")
    assert reply.find("inquire").get("barcode") == "R&D & co"


@pytest.mark.parametrize(
    "reply",
    [
        b"HTTP/1.1 400 Bad Request",
        b"<bts><cmd>stop_resp</cmd></bts>",
        b'<!DOCTYPE bts [<!ENTITY a "inquire_resp">]><bts><cmd>&a;</cmd></bts>',
    ],
)
def test_other_replies_are_refused(reply):
    with pytest.raises(NewareError, match="inquire"):
        parse_reply(reply, "inquire")


class Garbling(DirectTransport):
    """The fake's replies, with some of their quoted values replaced."""

    def __init__(self, bts, changes):
        self.bts, self.changes = bts, changes

    def on_the_way(self, reply):
        pieces = reply.split(b'"')
        for position, value in self.changes:
            pieces[(2 * position + 1) % len(pieces)] = value
        return b'"'.join(pieces)


odd_values = st.sampled_from(b"-1 0 1e12 -1e12 1e308 nan -- sim dc 0001-01-01 9999-12-31".split()) | st.binary(
    max_size=4
)


@given(st.lists(st.tuples(st.integers(0, 400), odd_values), max_size=3))
def test_garbled_replies_give_sound_measurements_or_an_error(changes):
    bts = FakeBts({"21-1-1": [FakeTest(1, "A").cycles([0.2, 0.19])]})
    bts.server_close()
    client, progress = NewareClient(Garbling(bts, changes)), Progress(Place(1, None, "r", "A"))
    with contextlib.suppress(NewareError):
        client.current_tests(client.channels())
    records = []
    with contextlib.suppress(NewareError):
        records += progress.add_steps(client.steps(CHANNEL, 1))
    with contextlib.suppress(NewareError):
        records += progress.add_rows(client.rows(CHANNEL, 1, progress.place.rows_read + 1))
    for record in records + Progress.restore(progress.save()).close(ran_to_its_end=True):
        if isinstance(record, Measurement):
            check_measurement(record)


def test_addresses():
    assert parse_address("bts-pc.lab") == NewareSettings("bts-pc.lab", 502)
    assert parse_address("[::1]:9502") == NewareSettings("::1", 9502)


@pytest.mark.parametrize("address", ["", "pc:x", "pc:0", "tcp://pc", "a..b"])
def test_bad_addresses(address):
    with pytest.raises(InputError, match="Neware"):
        parse_address(address)
