import json
import math
from pathlib import Path

import numpy as np
import pytest

from firmware_bridge.contract.limits import MAX_CURVE_POINTS
from firmware_bridge.contract.messages import check_measurement, decode_measurement, encode
from firmware_bridge.contract.records import FURTHER, RULES, Measurement

BARE = Measurement("A", 1, 1.0)
DOCS = Path(__file__).parents[3] / "docs"


def sent(**fields):
    return decode_measurement(json.dumps({"cycle": 1, "capacity_ah": 1.0, **fields}).encode(), "local", "A")


def called(**fields):
    return check_measurement(Measurement("A", 1, 1.0, **fields))


def test_every_further_field_survives_a_message():
    examples = {"number": 0.5, "whole": 800, "text": "B", "numbers": (4.0, 3.0)}
    fields = {name: (*RULES[name].choices, examples[RULES[name].shape])[0] for name in FURTHER}
    whole = Measurement("A", 1, 1.0, **fields)
    assert decode_measurement(encode(whole), "local", "A") == called(**fields) == whole


@pytest.mark.parametrize("way", [sent, called])
@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e300, True, {"a": 1}, [[1]], "x" * 300, "\ud800", " "])
def test_a_bad_value_never_costs_the_measurement(way, bad):
    assert way(**dict.fromkeys(FURTHER, bad)) == BARE


@pytest.mark.parametrize(
    ("volts", "charges", "expected"),
    [
        ("4 3.5 3", "0 0.5 1", ((4, 3.5, 3), (0, 0.5, 1))),
        ([3, 4], [1, 0], ((4, 3), (0, 1))),
        (np.array([4.0, 3.0]), np.array([0.0, 1.0]), ((4, 3), (0, 1))),
        ([4, 3], [0], (None, None)),
        ([4, 3], None, (None, None)),
        ([4, 2, 3], [0, 1, 2], (None, None)),
        ([4], [0], (None, None)),
    ],
)
def test_a_curve_is_whole_and_falling_or_left_out(volts, charges, expected):
    measurement = called(curve_v=volts, curve_ah=charges)
    assert (measurement.curve_v, measurement.curve_ah) == expected


def test_a_long_curve_is_thinned_between_its_ends():
    measurement = sent(curve_v=np.linspace(4, 3, 5001).tolist(), curve_ah=np.linspace(0, 2, 5001).tolist())
    assert measurement.curve_ah == pytest.approx(np.linspace(0, 2, MAX_CURVE_POINTS))
    assert measurement.curve_v == pytest.approx(np.linspace(4, 3, MAX_CURVE_POINTS))


@pytest.mark.parametrize(("given", "kind"), [("Check-up", "checkup"), ("aging", "ageing"), ("lunch", None)])
def test_a_kind_may_be_spelled_as_people_do(given, kind):
    assert sent(cycle_kind=given).cycle_kind == kind


def test_the_schema_and_the_manual_follow_the_rules():
    properties = json.loads((DOCS / "schemas" / "cycle.json").read_text())["properties"]
    manual = (DOCS / "messages.md").read_text()
    for name in FURTHER:
        rule, schema = RULES[name], properties[name]
        assert schema["description"].startswith(rule.meaning)
        assert [choice for choice in schema.get("enum", ()) if choice] == list(rule.choices)
        assert f"`{name}`" in manual
