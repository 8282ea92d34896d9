import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple

from firmware_bridge.contract import limits
from firmware_bridge.contract.fields import MEASUREMENT_FIELDS, READING_FIELDS
from firmware_bridge.contract.messages import (
    check_measurement,
    decode_measurement,
    decode_readings,
    encode,
    measurement_from_fields,
)
from firmware_bridge.contract.records import InputError, Measurement, Reading

MARCH_FIRST = 1772360100.0


def decode(**fields):
    return decode_measurement(json.dumps({"cycle": 1, "capacity_ah": 1.5, **fields}).encode(), "r", "A")


def test_every_field_is_read():
    fields = {"rest_s": 60, "temperature_c": -20, "c_rate": 0.5, "nominal_ah": 2, "eol_ah": 1.4, "eol_fraction": 0.7}
    fields |= {"timestamp": MARCH_FIRST, "cell_type": "lfp"}
    assert decode(**fields, operator={"shift": [1]}) == Measurement("A", 1, 1.5, "r", **fields)


@pytest.mark.parametrize(
    "fields",
    [
        {"capacity_ah": None, "capacity_mah": 1500},
        {"capacity_ah": "1.5", "cycle": "1"},
        {"cycle": 1.0},
        {"temperature_c": None, "cell_type": "", "timestamp": ""},
        {"temperature_c": math.nan, "rest_s": math.nan},
        {"temperature_c": "n/a", "rest_s": -1, "c_rate": -1},
        {"temperature_c": -9999},
        {"cell": "other", "rig": "other"},
        {"note": "[" * 100, "rows": [[1]] * 100},
    ],
)
def test_other_spellings_give_the_same_measurement(fields):
    assert decode(**fields) == Measurement("A", 1, 1.5, "r")


def test_the_end_of_a_c_string_is_ignored():
    assert decode_measurement(b'{"cycle":1,"capacity_ah":2}\0', "r", "A") == Measurement("A", 1, 2.0, "r")


def test_letter_case_and_a_byte_order_mark_do_not_matter():
    assert decode_measurement(b'\xef\xbb\xbf{"Cycle":0,"Capacity_Ah":0}', "r", "A") == Measurement("A", 0, 0.0, "r")


@pytest.mark.parametrize(
    "timestamp",
    [
        "2026-03-01T10:15:00Z",
        "2026-03-01 10:15:00",
        "2026-03-01T11:15:00.000+01:00",
        1772360100,
        "1772360100.0",
        1772360100000,
    ],
)
def test_timestamps(timestamp):
    assert decode(timestamp=timestamp).timestamp == MARCH_FIRST


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"cycle": None}, "cycle is missing"),
        ({"cycle": -1}, "cycle must be a whole number from 0"),
        ({"cycle": 1.5}, "cycle must be a whole number"),
        ({"cycle": True}, "cycle must be a number"),
        ({"cycle": limits.MAX_CYCLE + 1}, "10,000,000"),
        ({"capacity_ah": None}, "capacity_ah .* is missing"),
        ({"capacity_ah": -0.1}, "capacity_ah must be from 0"),
        ({"capacity_ah": math.nan}, "capacity_ah .* not nan"),
        ({"capacity_ah": math.inf}, "capacity_ah .* not inf"),
        ({"capacity_ah": 10**400}, "capacity_ah is too large"),
        ({"capacity_ah": "1_5"}, "capacity_ah must be a number"),
        ({"capacity_ah": [1]}, "capacity_ah must be a number"),
        ({"timestamp": "yesterday"}, "timestamp must be ISO 8601"),
        ({"timestamp": MARCH_FIRST * 1e6}, "Unix seconds"),
        ({"nominal_ah": 0}, "nominal_ah must be above 0"),
        ({"eol_fraction": 80}, "0.8 for 80%"),
        ({"cell_type": "x" * 201}, "cell_type has 201 characters"),
        ({"cell_type": "\ud800"}, "not valid Unicode"),
    ],
)
def test_a_bad_field_is_named(fields, cause):
    with pytest.raises(InputError, match=cause):
        decode(**fields)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "empty"),
        (b'{"cycle": 1,', "not valid JSON"),
        (b'{"cycle": "\xff"}', "not UTF-8"),
        (b"[1]", "expected a JSON object"),
        (b'{"cycle":' + b"9" * 5000 + b"}", "too many digits"),
        (b"[" * 500_000, "nested too deeply"),
        (b'{"a":' * 33 + b"1" + b"}" * 33, "nested too deeply"),
        (b" " * (limits.MAX_MESSAGE_BYTES + 1), "the limit is 1,048,576"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_message_is_explained(payload, cause):
    with pytest.raises(InputError, match=cause):
        decode_measurement(payload, "r", "A")


def test_fields_name_the_cell_before_the_default_does():
    row = {"cycle": "3", "capacity_mah": " 1856 "}
    assert measurement_from_fields(row | {"cell_id": "007"}, "r", "default") == Measurement("007", 3, 1.856, "r")
    assert measurement_from_fields(row, "r", "default").cell == "default"
    with pytest.raises(InputError, match="cell is missing"):
        measurement_from_fields(row, "r")


def test_measurements_made_in_python_are_checked():
    check_measurement(Measurement("A", np.int64(3), np.float32(1.5), rest_s=5))
    for bad in [("A", 1.5, 1.0), ("A", 1, "1.0"), ("", 1, 1.0), (7, 1, 1.0), ("A", None, 1.0), ("A", 1, math.nan)]:
        with pytest.raises(InputError):
            check_measurement(Measurement(*bad))


@pytest.mark.parametrize(
    "names",
    [
        "time_s,current_a,voltage_v,cycle,counter_ah,temperature_c",
        "test_time_second,current_ampere,voltage_volt,cycle_count,discharging_capacity_ah,surface_temperature_celsius",
        "Test Time / s,Current / A,Voltage / V,Cycle Count / 1,Step Discharging Capacity / Ah,Temperature T1 / degC",
    ],
)
def test_readings_alone_or_in_an_array(names):
    fields = dict(zip(names.split(","), [10, -2, 3.7, 4, 0.5, 25], strict=True))
    reading = Reading("A", -2.0, "r", voltage_v=3.7, time_s=10.0, cycle=4, counter_ah=0.5, temperature_c=25.0)
    assert decode_readings(json.dumps(fields).encode(), "r", "A") == [reading]
    assert decode_readings(json.dumps([fields] * 50).encode(), "r", "A") == [reading] * 50
    assert decode_readings(encode(reading), "r", "A") == [reading]


def test_mode_and_step():
    (reading,) = decode_readings(b'{"time_s":1,"current_a":1,"Step Type":"CC DChg","step_index":4}', "r", "A")
    assert (reading.mode, reading.step) == ("discharge", 4)


def test_a_bad_reading_is_located_and_the_rest_are_used():
    notice, *readings = decode_readings(
        b'[{"time_s":1,"current_a":1},{"current_a":1},7,{"time_s":3,"current_a":1}]', "r", "A"
    )
    assert notice.message == "reading 2 of 4: time_s or timestamp is missing; 2 good ones were used"
    assert [reading.time_s for reading in readings] == [1, 3]
    with pytest.raises(InputError, match="reading 1 of 1"):
        decode_readings(b"[7]", "r", "A")


def test_a_nonsense_cycle_number_does_not_cost_the_reading():
    assert decode_readings(b'{"time_s":1,"current_a":1,"cycle":6.283}', "r", "A")[0].cycle is None


@given(st.integers(0, limits.MAX_CYCLE), st.floats(0, 1e6), st.none() | st.floats(0, 4e9))
def test_encoding_round_trips(cycle, capacity_ah, timestamp):
    measurement = Measurement("A", cycle, capacity_ah, "r", timestamp)
    assert decode_measurement(encode(measurement), "r", "A") == measurement


json_values = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=3)
overrides = st.dictionaries(st.sampled_from([*MEASUREMENT_FIELDS, *READING_FIELDS]), json_values, max_size=3)
SOUND = {"cycle": 1, "capacity_ah": 1, "time_s": 0, "current_a": 1}


@given(st.binary() | overrides.map(lambda fields: json.dumps(SOUND | fields).encode()))
def test_any_payload_gives_finite_records_or_a_short_printable_refusal(payload):
    try:
        records = [decode_measurement(payload, "r", "A"), *decode_readings(payload, "r", "A")]
    except InputError as error:
        assert str(error).isprintable() and len(str(error)) < 1000
    else:
        assert all(math.isfinite(value) for record in records for value in astuple(record) if isinstance(value, float))
