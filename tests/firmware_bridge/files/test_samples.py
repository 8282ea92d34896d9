"""Simulated samples in the layouts of vendors' exports, as text and as workbooks."""

import random
import sys
import tracemalloc
import zipfile
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from firmware_bridge.contract.records import InputError
from firmware_bridge.files import ReadOptions, opening, read_cycles
from firmware_bridge.files.containers import neware_binary, workbook
from firmware_bridge.files.readers.batches import Batches
from tests.support.cycler_logs import (
    FADING_AH,
    SAMPLE_EXPORTS,
    START,
    Log,
    capacities,
    clock,
    export_rows,
    export_text,
    layered_text,
    notices,
    numbers,
    write_workbook,
)

SAMPLES = Log().cycles(FADING_AH).samples
UNDATED = {"plain", "biologic", "biologic_without_current", "basytec", "landt", "unsigned_with_two_counters"}
UNDATED |= {"biologic_net_counter", "unsigned"}


def assert_fading(items):
    assert (numbers(items), capacities(items)) == ([1, 2, 3], approx(FADING_AH, rel=1e-3))


@pytest.mark.parametrize("name", SAMPLE_EXPORTS)
def test_each_vendors_samples(read, name):
    items = read(export_text(name, SAMPLES), "export.dat")
    assert_fading(items)
    assert not notices(items)
    assert items[1].timestamp == (None if name in UNDATED else approx(START + 12492, abs=1))
    assert items[1].rest_s == approx(600 + 3492 + 600, abs=61)
    assert items[1].temperature_c == (25 if name in ("basytec", "battery_archive") else None)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("neware_chinese", "gb18030"), ("neware", "cp1252"), ("neware", "ascii"), ("maccor", "utf-16")],
)
def test_legacy_encodings(read, name, encoding):
    items = read(export_text(name, SAMPLES).encode(encoding, "replace"))
    assert_fading(items)
    assert items[0].c_rate == 1.0


def test_a_decimal_comma(read):
    assert_fading(read(export_text("biologic", SAMPLES).replace(".", ",")))


def test_a_layered_export(read):
    assert_fading(read(layered_text(SAMPLES)))


@pytest.mark.parametrize("timed", [True, False])
def test_a_table_of_steps(read, timed):
    log = Log()
    for capacity in FADING_AH:
        log.charge(capacity).discharge(0.2).discharge(capacity - 0.2, 0.5).rest().next_cycle()
    rows = [
        f"{s.cycle},{s.step},{s.named('CC Chg', 'CC DChg', 'Rest')},{s.step_ah}" + f",{clock(s.step_s)}" * timed
        for s in {sample.step: sample for sample in log.samples}.values()
    ]
    assert_fading(read("\n".join(["Cycle Index,Step Number,Step Type,Capacity(Ah)" + ",Step Time" * timed, *rows])))


def test_only_the_discharges_with_a_clock_that_restarts(read):
    rows = [f"{s.cycle},{s.step_s},{s.current_a},{s.voltage_v}" for s in SAMPLES if s.mode == "discharge"]
    assert_fading(read("\n".join(["cycle,Time,Current_measured,Voltage_measured", *rows])))


def test_interleaved_cells(read):
    rows = [f"{cell},{s.time_s},{s.current_a * size}" for s in SAMPLES for cell, size in (("A", 1), ("B", 2))]
    items = read("\n".join(["cell,time_s,current_a", *rows]))
    assert capacities(item for item in items if item.cell == "B") == approx([2 * ah for ah in FADING_AH])


@pytest.mark.parametrize("stated", [[6.283] * 3, [3, 2, 1]])
def test_a_nonsense_cycle_column_gives_counted_cycles_and_a_warning(read, stated):
    items = read(export_text("bdf", [replace(sample, cycle=stated[sample.cycle - 1]) for sample in SAMPLES]))
    assert_fading(items)
    assert ["counted from the current" in notice.message for notice in notices(items)] == [True]


def test_a_discharge_cut_short_by_the_end_of_the_file_is_left_out(read):
    *items, notice = read(export_text("neware", Log().cycles(FADING_AH).charge(0.94).discharge(0.9).samples))
    assert_fading(items)
    assert (notice.kind, notice.cycle) == ("unfinished", 4)


def test_a_file_may_end_at_the_cutoff(read):
    assert capacities(read(export_text("plain", Log().cycles([1.0]).charge(1.0).discharge(1.0).samples))) == [1, 1]


def test_bad_rows_are_counted_and_the_rest_is_read(read):
    lines = export_text("bdf", SAMPLES).splitlines()
    lines[100:100] = ["oops,3.7,oops,1,0,0"] * 30
    items = read("\n".join([*lines, "99999,3.1,-1"]))
    assert_fading(items)
    assert notices(items)[0].message.startswith("line 101: 'Current / A' must be a number")
    assert notices(items)[-1].message == "11 more rows could not be read"


def test_doubtful_dates_beside_a_clock_are_left_out_with_a_warning(read):
    warning, *items = read(export_text("maccor", SAMPLES).replace("03/14/", "03/04/"))
    assert_fading(items)
    assert "--date-order" in warning.message
    assert items[0].timestamp is None


@pytest.mark.parametrize("rests", [True, False])
def test_a_current_without_a_sign_takes_its_direction_from_the_voltage(read, rests):
    kept = [replace(s, current_a=abs(s.current_a)) for s in SAMPLES if rests or s.mode != "rest"]
    items = read(export_text("plain", kept))
    assert capacities(items) == approx(FADING_AH, rel=0.02)


def test_a_current_without_a_sign_or_a_voltage_names_the_option(read):
    (notice,) = read("time_s,current_a\n" + "".join(f"{s.time_s},{abs(s.current_a)}\n" for s in SAMPLES))
    assert "--column mode=" in notice.message


def test_a_capacity_that_counts_charge_too_is_told_apart_by_the_voltage_or_refused(read):
    assert_fading(
        read("cycle,voltage_v,capacity_ah\n" + "".join(f"{s.cycle},{s.voltage_v},{s.step_ah}\n" for s in SAMPLES))
    )
    with pytest.raises(InputError, match="nothing tells charge from discharge"):
        read("cycle,time_s,capacity_ah\n" + "".join(f"{s.cycle},{s.time_s},{s.step_ah}\n" for s in SAMPLES))


@given(
    steps=st.lists(
        st.tuples(
            st.sampled_from([1.0, 0.0, -1.0, -0.3]),
            st.integers(5, 900),
            st.sampled_from([2, 7]),
            st.sampled_from([0, 0, 400]),
        ),
        max_size=8,
    ),
    name=st.sampled_from(["plain", "maccor", "bdf", "novonix"]),
)
@settings(max_examples=40)
def test_leaving_out_steady_rows_changes_nothing(tmp_path_factory, steps, name):
    log = Log(full=True)
    for current_a, seconds, interval_s, gap_s in steps:
        log.run(current_a, seconds, interval_s).skip(gap_s)
    path = tmp_path_factory.getbasetemp() / "steady.csv"
    path.write_text(export_text(name, log.rest().samples))
    thinned = list(read_cycles(path))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Batches, "thinned", lambda *arguments: None)
        whole = list(read_cycles(path))
    assert (numbers(thinned), notices(thinned)) == (numbers(whole), notices(whole))
    assert capacities(thinned) == approx(capacities(whole), rel=1e-6)


@pytest.mark.parametrize("rows", [639, 640, 641])
def test_a_gap_between_two_steady_batches_is_seen(read, rows):
    samples = Log(interval_s=1, full=True).discharge(1.0).rest().samples
    items = read(export_text("plain", samples[:rows] + samples[rows + 320 :]))
    assert "321 s of this discharge are missing" in notices(items)[0].message


def test_a_scattered_current_keeps_its_integral_and_a_taper_its_length(read):
    rng = random.Random(1)
    log = Log(interval_s=2).charge(0.9).taper(686).rest().discharge(1.0).rest()
    samples = [replace(s, current_a=s.current_a * s.named(1, rng.uniform(0.9, 1.1), 1)) for s in log.samples]
    loaded = [s for s in samples if s.mode == "discharge"]
    integral_ah = -sum(one.current_a + other.current_a for one, other in pairwise(loaded)) / 3600
    (cycle,) = read(export_text("plain", samples))
    assert cycle.capacity_ah == approx(integral_ah, rel=1e-3)
    assert cycle.cv_s == approx(686, rel=0.05)


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for cycles in (20, 200):
        path = tmp_path / f"{cycles}.csv"
        path.write_text(export_text("plain", Log().cycles([1.0] * cycles).samples))
        tracemalloc.start()
        assert sum(1 for _ in read_cycles(path)) == cycles
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 300_000


def read_workbook(tmp_path, sheets, **options):
    return list(read_cycles(write_workbook(tmp_path / "book.dat", sheets), ReadOptions(**options)))


def summary(*capacities_ah):
    return [["Cycle Index", "DChg. Cap.(Ah)"], *enumerate(capacities_ah, 1)]


def test_a_workbooks_samples_are_preferred_and_run_on_over_sheets(tmp_path):
    sheets = {
        "unit": [["Device", 27]],
        "cycle": summary(5, 5, 5),
        "record": export_rows("neware", SAMPLES[:250]),
        "record_2": export_rows("neware", SAMPLES[250:]),
    }
    items = read_workbook(tmp_path, sheets)
    assert_fading(items)
    assert {item.cell for item in items} == {"book"}
    assert capacities(read_workbook(tmp_path, sheets, sheet="cycle")) == [5, 5, 5]


def test_a_workbooks_numbers_do_not_depend_on_the_decimal_mark_of_its_text(tmp_path):
    assert capacities(read_workbook(tmp_path, {"a": summary("1,9", 1.856)}, decimal="comma")) == [1.9, 1.856]


def test_sheets_that_each_start_again_are_cells(tmp_path):
    items = read_workbook(tmp_path, {"Cell 1": summary(1.0, 0.9), "Cell 2": summary(2.0, 1.9)})
    assert [item.cell for item in items] == ["book Cell 1"] * 2 + ["book Cell 2"] * 2


@pytest.mark.parametrize(
    ("sheets", "options", "cause"),
    [
        ({"a": summary(1)}, {"sheet": "b"}, "there is no sheet 'b'"),
        ({"a": [["x", "y"], [1, 2]], "empty": []}, {}, "its columns are 'x', 'y'"),
        ({"a": '<row><c r="A1"><v>1</v></c></row><row><c r="XFD999999"><v>1</v></c></row>'}, {}, "spans .* the limit"),
        ({"a": summary()}, {}, "no rows below the header"),
        ({"a": "<row><c"}, {}, "damaged"),
    ],
)
def test_unusable_workbooks(tmp_path, sheets, options, cause):
    with pytest.raises(InputError, match=cause):
        read_workbook(tmp_path, sheets, **options)


def test_an_archive_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match=r"unpacks to [\d,]+ bytes; the limit is 10,000"):
        read_workbook(tmp_path, {"a": export_rows("plain", SAMPLES)})


def test_damaged_neware_files(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "packed", "w") as archive:
        archive.writestr("data.ndc", b"\1\2\3")
    packed = (tmp_path / "packed").read_bytes()
    for content in (b"NEWARE20240403\x82" + bytes(3000), packed, packed[:40]):
        with pytest.raises(InputError, match="half written"):
            read(content)


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastnda", None)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"pip install 'bms-prog\[neware\]'"):
        neware_binary.neware_table(tmp_path, ".nda")
    with pytest.raises(InputError, match=r"pip install 'bms-prog\[excel\]'"):
        workbook.sheets_of(tmp_path)
