import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.topics import cell_topic, check_prefix, escape, parse_cell_topic, unescape
from tests.support.mosquitto import Mosquitto

PERCENT_PIECES = ["%", "25", "2F", "2f", "23", "00", "C2", "80", "x", " "]


@given(st.text() | st.lists(st.sampled_from([*PERCENT_PIECES, "/", "#", "+", "\0", "\x80"])).map("".join))
def test_any_name_survives_as_one_level(name):
    assert not set(escape(name)) & set("/+#\0")
    assert parse_cell_topic("lab/bms", cell_topic("lab/bms", name, name, "rul")) == (name, name, "rul")


@given(st.lists(st.sampled_from(PERCENT_PIECES)).map("".join))
def test_a_reply_uses_the_level_that_the_sender_used(level):
    assert escape(unescape(level)) == level


def test_ordinary_names_are_unchanged():
    assert cell_topic("bms", "rig 1", "电池-50%", "rul") == "bms/rig 1/电池-50%/rul"


@pytest.mark.parametrize("topic", ["bms/a/cycle", "bms/a/b/c/cycle", "other/a/b/cycle", "bms"])
def test_other_topics_are_not_cells(topic):
    assert parse_cell_topic("bms", topic) is None


@pytest.mark.parametrize("prefix", ["", "bms/", "a//b", "$SYS", "a/#", "+", "a\n"])
def test_unusable_prefixes(prefix):
    with pytest.raises(InputError, match="prefix"):
        check_prefix(prefix)


def test_mosquitto_carries_names_that_it_would_refuse_unescaped(tmp_path):
    names = ["a/b", "+", "#", "nul\0", "\x1b[2J", "\x85", "\uffff", "\ufdd0", "<b>x</b>"]
    with Mosquitto(tmp_path) as broker, broker.client("bms/+/+/rul") as client:
        for name in names:
            client.publish(cell_topic("bms", "r", name, "rul"), {})
        client.wait_for("rul", len(names))
    assert [parse_cell_topic("bms", message.topic)[1] for message in client.messages] == names
