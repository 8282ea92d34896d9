import pytest
from pytest import approx

from firmware_bridge.contract.records import InputError
from firmware_bridge.neware.settings import NewareSettings
from firmware_bridge.neware.source import NewareSource
from tests.support.devices import running
from tests.support.neware import FakeBts, FakeTest
from tests.support.neware_follower import Following

FADE = [1.0, 0.98, 0.96, 0.94]
EVERY_ROW = 10**9


def plain_cycling():
    """The fake's voltage runs in a line between 3.1 and 4.1 V."""
    test = FakeTest(1, "A", rows_per_step=61)
    for cycle_id, capacity_ah in enumerate(FADE, 1):
        for step_id, (step_type, moved_ah) in enumerate([("cc", capacity_ah + 0.01), ("dc", capacity_ah), ("rest", 0)]):
            test.step(step_type, moved_ah, step_id=step_id, cycle_id=cycle_id)
    return test


def read(test, history_rows):
    following = Following(test, history_rows)
    following.poll()
    return following.sink


@pytest.mark.parametrize("history_rows", [0, 400, EVERY_ROW])
def test_charge_energies_and_voltage_limits_come_from_steps_as_from_rows(history_rows):
    sink = read(plain_cycling(), history_rows)
    for measurement, capacity_ah in zip(sink.measurements, FADE, strict=True):
        charge_ah = capacity_ah + 0.01
        assert (measurement.charge_ah, measurement.charge_wh) == approx((charge_ah, 3.6 * charge_ah), rel=1e-4)
        assert measurement.discharge_wh == approx(3.6 * capacity_ah, rel=1e-4)
        assert (measurement.min_voltage_v, measurement.max_voltage_v) == approx((3.1, 4.1))
    assert len(sink.records) == len(FADE) + len(sink.notices("new_test"))


def test_only_rows_give_a_curve():
    *by_row, by_step, _ = read(plain_cycling(), history_rows=366).measurements
    for measurement in by_row:
        assert measurement.curve_ah == approx(
            [(4.1 - v) * measurement.capacity_ah for v in measurement.curve_v], abs=1e-4
        )
    assert (by_step.curve_v, by_step.cv_s) == (None, None)


@pytest.mark.parametrize(
    ("attributes", "celsius"), [({"auxtemp": 31.5}, 31.5), ({"T1": "31,5"}, 31.5), ({"auxtemp": 0}, None), ({}, None)]
)
def test_an_auxiliary_temperature(attributes, celsius):
    test = plain_cycling()
    test.rows = [row | attributes for row in test.rows]
    assert {(m.temperature_c, m.max_temperature_c) for m in read(test, EVERY_ROW).measurements} == {(celsius, celsius)}


@pytest.mark.parametrize("history_rows", [0, EVERY_ROW])
def test_a_bad_energy_costs_no_cycle(history_rows):
    test = plain_cycling()
    test.rows = [row | {"eng": "--"} for row in test.rows]
    assert [m.capacity_ah for m in read(test, history_rows).measurements] == approx(FADE)


def test_a_counter_that_the_current_contradicts_gives_an_event():
    test = plain_cycling()
    test.rows = [row | {"curr": row["curr"] / 3} for row in test.rows]
    (notice,) = read(test, EVERY_ROW).notices("counter")
    assert notice.cell == "A" and "the current gives 0.33" in notice.message


@pytest.mark.parametrize(
    ("barcode", "code_page", "stated"),
    [
        ("Müller-25°C", "cp1252", None),
        ("Größe 2 µ", "cp1252", None),
        ("电池7", "gbk", None),
        ("锂电-01", "gbk", None),
        ("锂电-25℃", "gbk", None),
        ("Müller-电池", "utf-8", "cp1252"),
        ("Ячейка-7", "cp1251", "cp1251"),
    ],
)
def test_a_barcode_is_read_as_typed(barcode, code_page, stated):
    with FakeBts({"21-1-1": [FakeTest(1, barcode).cycles([1.0])]}, encoding=code_page) as bts:
        source = NewareSource(NewareSettings("127.0.0.1", bts.port, poll_s=0.01, encoding=stated))
        with running(source) as sink:
            assert sink.wait_for(1)[0].cell == barcode


@pytest.mark.parametrize("keys", [{"encoding": "latin-99"}, {"history_rows": -1}])
def test_mistaken_settings_are_refused(keys):
    with pytest.raises(InputError):
        NewareSettings("bts-pc", **keys)
