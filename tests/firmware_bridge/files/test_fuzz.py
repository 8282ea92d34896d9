"""Whatever the bytes, the reader gives valid measurements and notices, or an InputError."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.files import read_cycles
from tests.support.cycler_logs import EXPORTS, Log, export_text, layered_text

SAMPLES = Log(interval_s=1200).cycles([1.0, 0.9]).samples
SEEDS = [
    *(export_text(name, SAMPLES).encode() for name in EXPORTS),
    layered_text(SAMPLES).encode(),
    b"cell;cycle;capacity_ah;timestamp;eol_ah\nA;1;1,8;14/03/2026 10:00;1,4\nA;2;1,7;15/03/2026 10:00;1,4\n",
]
AWKWARD = [
    "",
    "-",
    "nan",
    "inf",
    "1e999",
    "-1e17",
    "1e-320",
    "9" * 400,
    '"',
    "\0",
    "²",
    "1:2:3",
    "99/99/99",
    "D",
    "1,5",
]
HEADERS = ["cycle", "capacity_ah", "current", "time", "date", "timestamp", "mode", "step", "voltage", "cell", "", "Q"]
HEADERS += ["discharge_capacity", "charge_capacity", "eol_fraction", "rest_s", "finished", "temperature"]
HEADERS += ["step_time", "end_voltage", "discharge_wh", "curve_v", "min_current_a", "spec_cycles"]


@pytest.fixture(scope="module")
def survives(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "cell.csv"

    def check(content):
        path.write_bytes(content)
        items, refusal = [], ""
        try:
            items.extend(read_cycles(path))
        except InputError as error:
            refusal = str(error)
        assert "cannot follow" not in refusal  # The guard's words for a fault of the reader's own.
        for item in items:
            if isinstance(item, Measurement):
                check_measurement(item)
            else:
                assert item.message.isprintable()

    return check


@settings(max_examples=200)
@given(
    seed=st.sampled_from(SEEDS),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 40),
            st.binary(max_size=4) | st.sampled_from([*AWKWARD, ",", "\n", "\t"]).map(str.encode),
        ),
        max_size=6,
    ),
)
def test_damaged_exports(survives, seed, edits):
    content = bytearray(seed)
    for place, length, inserted in edits:
        start = int(place**2 * len(content))
        content[start : start + length] = inserted
    survives(bytes(content))


@settings(max_examples=200)
@given(
    header=st.lists(st.sampled_from(HEADERS), min_size=2, max_size=6),
    rows=st.lists(
        st.lists(st.sampled_from([*AWKWARD, "0", "1", "2", "-1", "300", "2026-03-14"]), max_size=6), max_size=8
    ),
    separator=st.sampled_from(",;\t "),
)
def test_any_columns_with_awkward_values(survives, header, rows, separator):
    survives("\n".join(separator.join(row) for row in [header, *rows]).encode())


@given(start=st.sampled_from([b"", b"\xff\xfe", b"\xff\xfe\0\0", b"PK\x03\x04"]), rest=st.binary())
def test_any_bytes(survives, start, rest):
    survives(start + rest)
