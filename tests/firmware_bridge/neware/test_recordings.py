"""Rows recorded by real Neware instruments, served by the fake."""

import csv
from datetime import UTC, datetime
from itertools import product

import pytest

from firmware_bridge.neware.settings import NewareSettings
from firmware_bridge.neware.source import NewareSource
from tests.support.devices import running
from tests.support.neware import FakeBts, FakeTest

STEP_TYPES = {"CC_Chg": "cc", "CV_Chg": "cv", "CCCV_Chg": "cccv", "CC_DChg": "dc", "Rest": "rest"}


def recorded_test(path):
    test = FakeTest(1, "A")
    test.rows = [
        {"seqid": position, "stepindex": row["step_count"], "stepid": row["step_index"], "cycleid": row["cycle_count"]}
        | {"steptype": STEP_TYPES[row["step_type"]], "testtime": round(1000 * row["step_time_s"])}
        | {"atime": f"{datetime.fromtimestamp(row['unix_time_s'], UTC):%Y-%m-%d %H:%M:%S}", "volt": row["voltage_V"]}
        | {
            "curr": row["current_mA"] / 1000,
            "cap": abs(row["capacity_mAh"]) / 1000,
            "eng": abs(row["energy_mWh"]) / 1000,
        }
        for position, row in enumerate(pytest.importorskip("fastnda").read(path, cycle_mode="raw").to_dicts(), 1)
    ]
    return test


@pytest.mark.parametrize(
    ("name", "knows_step_layer"),
    [*product(["neware_coin_150cyc.ndax", "neware_discharge_first.nda"], [True, False]), ("neware_m50t.ndax", True)],
)
def test_the_capacities_are_the_files_own(shared_data, name, knows_step_layer):
    folder = shared_data / "cycler_files"
    with (folder / "expected_charge_first.csv").open() as file:
        expected = [float(row["discharge_ah"]) for row in csv.DictReader(file) if row["file"] == name]
    expected = [capacity_ah for capacity_ah in expected if capacity_ah > 0]
    assert expected
    with (
        FakeBts({"21-1-1": [recorded_test(folder / name)]}, knows_step_layer=knows_step_layer) as bts,
        running(NewareSource(NewareSettings("127.0.0.1", bts.port, poll_s=0.01, history_rows=0))) as sink,
    ):
        sink.wait_for(len(expected))
        bts.wait_for_a_whole_poll()
    # The expected figures of the smallest cell are rounded to 0.1 mAs.
    assert [m.capacity_ah for m in sink.measurements] == pytest.approx(expected, rel=0.001, abs=0.05 / 3.6e6)
