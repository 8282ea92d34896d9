import pytest
from msgspec.structs import replace

from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.records import FURTHER, RULES, Measurement
from firmware_bridge.serial.parser import PortState
from firmware_bridge.serial.reader import SerialReader
from firmware_bridge.serial.settings import SerialSettings

PLAIN = Measurement("A", 12, 1.856)
SAMPLES = {"number": 0.5, "whole": 800, "text": "1,5"}
WHOLE = replace(
    PLAIN,
    **{name: RULES[name].choices[-1] if RULES[name].choices else SAMPLES.get(RULES[name].shape) for name in FURTHER}
    | {"curve_v": (4.1, 3.7, 2.75), "curve_ah": (0.0, 0.9, 1.856)},
)


def read(data, **settings):
    return SerialReader(SerialSettings("port", **settings), PortState("local")).feed(b"\n" + data + b"\n", 0.0).records


def as_text(value, mark):
    if isinstance(value, str):
        return f'"{value}"'
    return " ".join(map(str, value if isinstance(value, tuple) else [value])).replace(".", mark)


def test_json():
    assert read(encode(WHOLE)) == [WHOLE]


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ","), ("|", ".")])
def test_csv(separator, mark):
    names = ["cell", "cycle", "capacity_ah", *FURTHER]
    row = [as_text(getattr(WHOLE, name), mark) for name in names]
    assert read(f"{separator.join(names)}\n{separator.join(row)}".encode()) == [WHOLE]


def test_a_pattern():
    pattern = "{cell} #{cycle}: {capacity_mah} mAh, {resistance_ohm} ohm"
    assert read(b"A #12: 1856 mAh, 0.02 ohm", pattern=pattern) == [replace(PLAIN, resistance_ohm=0.02)]


@pytest.mark.parametrize("name", [name for name in FURTHER if name != "group"])
def test_a_bad_value_is_left_out(name):
    for value in (b"nan", b"-inf", b"ovf", b"-1e99", b'"n/a"', b'"25\xb0"', b"[nan]"):
        assert read(b'{"cell":"A","cycle":12,"capacity_ah":1.856,"%s":%s}' % (name.encode(), value)) == [PLAIN]
        assert read(b"cell,cycle,capacity_ah,%s\nA,12,1.856,%s" % (name.encode(), value)) == [PLAIN]


def test_nan_is_still_no_capacity_and_still_a_name():
    (refusal,) = read(b'{"cell":"A","cycle":12,"capacity_ah":nan}')
    assert "capacity_ah must be" in refusal.message
    assert read(b'{"cell":"a\\" nan","cycle":12,"capacity_ah":1.856}') == [replace(PLAIN, cell='a" nan')]


def test_a_group_in_a_legacy_code_page_is_left_out_and_reported_once():
    first, notice, second = read("cell,cycle,capacity_ah,group\nA,12,1.856,高温\nA,13,1.856,高温".encode("gbk"))
    assert (first, second) == (PLAIN, replace(PLAIN, cycle=13))
    assert "group" in notice.message
    assert "not UTF-8" in notice.message
