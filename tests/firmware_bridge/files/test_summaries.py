"""Tables with one row for each cycle."""

import csv
import io
import os
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from firmware_bridge.contract.limits import MAX_LINE_BYTES
from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.files import ReadOptions, read_cycles, read_cycles_with
from firmware_bridge.files.safe_csv import protect, unprotect
from tests.support.cycler_logs import FADING_AH, Log, capacities, layered_text, notices, numbers

CLEAN = "cell,cycle,capacity_ah,rest_s\nZelle-ä,1,1.856,12139.9\nB,1,1.5,\nZelle-ä,2,1.846,900.0\n"
MEANT = [
    Measurement("Zelle-ä", 1, 1.856, rest_s=12139.9),
    Measurement("B", 1, 1.5),
    Measurement("Zelle-ä", 2, 1.846, rest_s=900.0),
]
HEADER, BODY = CLEAN.split("\n", 1)


def test_every_field_of_a_measurement(read):
    text = (
        "rig,cell_id,cycle,capacity_mah,timestamp,rest_s,temperature_c,c_rate,nominal_ah,eol_ah,eol_fraction,cell_type\n"
        "r1,007,0,1856,1970-01-02T01:00:00+01:00,60,25,0.5,2,1.4,0.7,lfp\n"
    )
    assert read(text) == [Measurement("007", 0, 1.856, "r1", 86400.0, 60.0, 25.0, 0.5, 2.0, 1.4, 0.7, "lfp")]


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(CLEAN.encode(encoding), id=encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    ]
    + [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\n\n  \n,,,\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", ";").replace(".", ",").replace("12139", "12.139"),
        CLEAN.replace(",", "\t").replace(".", ",").replace("12139", "12\u202f139"),
        CLEAN.replace("12139.9", '"12,139.9"').replace("1.856", "1856 mAh").replace("900.0", "00:15:00"),
        CLEAN.replace("1.856", "１.８５６").replace(",2,", ",2.0,").replace("1.5", "15e-1"),
        '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
        'sep=,\nAgeing of 18650 cells, "March\n# cycle tests\n\n' + CLEAN,
        "Cell ID,CYCLE,Discharge Capacity [Ah],Rest (s)\n" + BODY,
        "cell,cycle,capacity,rest s\n,-,[Ah],s\n" + BODY,
        CLEAN.replace("B,1", HEADER + "\nB,1"),
        "```\n" + CLEAN + "```\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, saved):
    assert read(saved) == MEANT


def test_cycle_numbers_can_show_which_mark_groups_thousands(read):
    items = read("cycle;capacity_mah\n500;1.856\n1.500;1.756\n")
    assert (numbers(items), capacities(items)) == ([500, 1500], [1.856, 1.756])


def test_one_stray_byte_does_not_garble_utf_8(read):
    assert read(b"\xe9t\n" + CLEAN.encode()) == MEANT


def test_a_row_of_totals_is_no_cell(read):
    items = read(CLEAN + "Total,4,5.202,13039.9\n")
    assert [item for item in items if isinstance(item, Measurement)] == MEANT
    assert "line 5 starts with 'Total'" in notices(items)[0].message


def test_a_legacy_code_page_is_read_with_a_warning_unless_named(read):
    warning, *measurements = read(CLEAN.encode("cp1252"))
    assert measurements == MEANT
    assert "--encoding" in warning.message
    assert read("cell,cycle,capacity_ah\nЯ,1,2\n".encode("cp1251"), encoding="cp1251") == [Measurement("Я", 1, 2.0)]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("cycle;capacity_ah\n1;1,856\n", {}, 1.856),
        ("cycle\tcapacity_ah\n1\t1,856\n", {}, 1.856),
        ("cycle;capacity_ah\n1;1.856\n", {}, 1.856),
        ('cycle,capacity_ah\n1,"1,856"\n', {}, 1.856),
        ("cycle\tcapacity_mah\tc_rate\n1\t1,856\t0.5\n", {}, 1.856),
        ("cycle;capacity_mah;c_rate\n1;1.856;0,5\n", {}, 1.856),
        ("cycle\tcapacity_mah\n1\t1,856\n", {"decimal": "point"}, 1.856),
        ("cycle\tcapacity_mah\n1\t1,856\n", {"decimal": "comma"}, 0.001856),
        ("Zyklus,Q\n1,1856\n", {"columns": {"capacity_mah": "q"}}, 1.856),
        ("n,C/10 result (mAh),capacity_ah\n1,1856,9\n", {"columns": {"cycle": "n", "capacity": "2"}}, 1.856),
        ("1,1.856\n", {"columns": {"cycle": "1", "capacity_ah": "2"}}, 1.856),
        ("cycle,Charge Capacity (Ah),Discharge Capacity (Ah)\n1,1.9,-1.856\n", {}, 1.856),
        ("cycle,discharge_capacity_ah\n1,(1.856)\n", {}, 1.856),
        ("cycle,Capacitance_DChg(F),Cap_DChg(mAh)\n1,5,1856\n", {}, 1.856),
        ("cycle capacity_ah\n1   1.856\n", {}, 1.856),
    ],
)
def test_the_capacity_is_found(read, text, options, expected):
    (measurement,) = read(text, **options)
    assert (measurement.cycle, measurement.capacity_ah) == (1, approx(expected))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("cycle,capacity_ah\n", "no rows below the header"),
        ("cycle\tcapacity_mah\n1\t1,856\n", "decimals or thousands: give --decimal"),
        ("cycle;capacity_mah\n1;1.856\n", "decimals or thousands: give --decimal"),
        ("cycle,capacity\n1,1856\n", "no unit and reaches 1856; if mAh, give --column capacity_mah='capacity'"),
        ("cycle,Capacity (mAh/g)\n1,150\n", "no column of discharge capacity.*'Capacity \\(mAh/g\\)'.*--column"),
        ("cycle,Charge Capacity (Ah)\n1,2\n", "no column of discharge capacity"),
        ("n,capacity_ah\n1,2\n", "no cycle column.*--column cycle="),
        ("cycle,capacity_ah,capacity_ah\n1,2,3\n", "both called 'capacity_ah'.*--column capacity=2"),
        ("cycle,capacity_ah,date\n1,2,01/02/2026\n2,2,01/03/2026\n", "day or the month first: give --date-order"),
        ("cycle,capacity_ah\n1," + "1" * MAX_LINE_BYTES, "line 2 is longer than the limit"),
        (b"\x7fELF\0\1\2\3\4\5", "not a text file"),
        (b"\x1f\x8b\x08", "gzip; unpack it first"),
        (b"BIO-LOGIC MODULAR FILE\x1a", "export it as text"),
    ],
)
def test_doubt_and_unreadable_files_get_a_message_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"cell.csv: .*{cause}"):
        read(content)


def test_a_named_column_that_is_absent(read):
    with pytest.raises(InputError, match="there is no column 'Q'; its columns are 'cell', 'cycle'"):
        read(CLEAN, columns={"capacity_ah": "Q"})


def test_a_capacity_without_a_unit_is_read_with_a_warning(read):
    warning, measurement = read("cycle,capacity\n1,1.856\n")
    assert ("read as Ah" in warning.message, measurement.capacity_ah) == (True, 1.856)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,2,", "has no value"),
        ("A,2,NaN", "has no value"),
        ("A,2,inf", "must be a number"),
        ("A,2,#DIV/0!", "must be a number"),
        ("A,2,1_8", "must be a number"),
        ("A,2,about 1.8", "must be a number"),
        ("A,2,-1.8", "capacity_ah must be from 0"),
        ("A,2.5,1.8", "whole number"),
        ("A,-2,1.8", "whole number"),
        ("A,2,1,856", "4 fields, but the header has 3"),
        (",2,1.8", "names no cell"),
        ("A" * 201 + ",2,1.8", "the limit is 200"),
        ('A,2,"x', "must be a number"),
    ],
)
def test_a_bad_row_is_rejected_by_line_and_the_next_is_read(read, row, cause):
    first, rejected, last = read(f"cell,cycle,capacity_ah\nA,1,1.9\n{row}\nA,3,0\n")
    assert (first.cycle, rejected.kind, last) == (1, "rejected", Measurement("A", 3, 0.0))
    assert rejected.message.startswith("line 3: ")
    assert cause in rejected.message


def test_a_bad_condition_does_not_cost_the_capacity(read):
    items = read("cycle,capacity_ah,temperature_c,timestamp\n1,1.9,warm,soon\n2,1.8,hot,later\n3,1.7,-9999,\n")
    assert capacities(items) == [1.9, 1.8, 1.7]
    assert [notice.kind for notice in notices(items)] == ["file", "file"]


@pytest.mark.parametrize(
    "spelling",
    [
        "2026-03-14T15:04:05Z",
        "2026-03-14 16:04:05+01:00",
        "2026/3/14 15:04:05",
        "14.03.2026 15:04:05",
        "14/03/26 15:04:05",
        "3/14/2026 3:04:05 PM",
        "14-Mar-2026 15:04:05",
        '"Sat, March 14, 2026 15:04:05 UTC"',
        "2026年3月14日 15:04:05",
        "20260314150405",
        "1773500645",
        "1773500645000",
        "46095.62783565",
    ],
)
def test_date_spellings(read, spelling):
    (measurement,) = read(f"cycle,capacity_ah,timestamp\n1,2,{spelling}\n")
    assert measurement.timestamp == approx(datetime(2026, 3, 14, 15, 4, 5, tzinfo=UTC).timestamp(), abs=0.01)


@pytest.mark.parametrize(
    ("dates", "options", "month"),
    [
        (["02/04/2026"], {"date_order": "day-first"}, 4),
        (["02/04/2026"], {"date_order": "month-first"}, 2),
        (["02/04/2026"] * 3000 + ["02/13/2026"], {}, 2),
        (["02/04/2026 15:00", "02/04/2026 20:00", "03/04/2026 01:00"], {}, 4),
    ],
)
def test_the_order_of_day_and_month(read, dates, options, month):
    items = read("cycle,capacity_ah,date\n" + "".join(f"{n},2,{date}\n" for n, date in enumerate(dates)), **options)
    assert datetime.fromtimestamp(items[0].timestamp, UTC).month == month


def test_a_date_and_a_time_in_two_columns(read):
    assert read("Date,Time,Cycle,Capacity (Ah)\n1970-01-02,01:00:00,1,2\n")[0].timestamp == 90000


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg.-DChg. Eff(%)", "{n},1.1,{ah},99"),
        ("Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh),Specific Capacity-Dchg(mAh/g)", "{n},1100,{mah},150"),
        ("循环号,充电容量(mAh),放电容量(mAh)", "{n},1100,{mah}"),
        ("Test Time (s),Cycle Index,Current (A),Voltage (V),Discharge Capacity (Ah),V_Max_On_Cycle (V)",
         "{n}00,{n},0,3,{ah},4"),
        ("Test_Time(s),Cycle_Index,Current(A),Voltage(V),Discharge_Capacity(Ah),Vmax_On_Cycle(V)",
         "{n}00,{n},0,3,{total},4"),
        ("TesterID:\t2\n\t\tDischarge\nCycle\tAH-IN\tAH-OUT\tT1_Start\tDate", "{n}\t1.1\t{ah}\t27\t45010.{n}"),
        ("cycle number\tQ charge/mA.h\tQ discharge/mA.h\t", "{n},000000E+000\t1100,0\t{mah},0"),
        ("Cycle_Index,Test_Time (s),Min_Current (A),Charge_Capacity (Ah),Discharge_Capacity (Ah)",
         "{n}.0,9,-1,1.1,{ah}"),
        ("Cycle Count / 1,Cycle Discharging Capacity / Ah", "{n},{ah}"),
    ],
)  # fmt: skip
def test_vendors_summaries(read, header, row):
    rows = [row.format(n=n, ah=ah, mah=round(ah * 1000), total=sum(FADING_AH[:n])) for n, ah in enumerate(FADING_AH, 1)]
    items = read("\n".join([header, *rows]).encode("gb18030"))
    assert (numbers(items), capacities(items)) == ([1, 2, 3], approx(FADING_AH))


def test_a_layered_export_without_records(read):
    assert capacities(read(layered_text(Log().cycles(FADING_AH).samples, with_records=False))) == approx(FADING_AH)


def test_a_cyclers_summary_loses_empty_cycles_and_the_one_in_progress(read):
    items = read("Cycle Index,DChg. Cap.(Ah)\n1,0\n2,1.0\n3,0.99\n4,0.41\n")
    assert (numbers(items), [notice.kind for notice in notices(items)]) == ([2, 3], ["unfinished"])


def test_a_capacity_that_rises_in_formation_is_not_taken_for_a_running_total(read):
    rising = [0.6, 0.8, 0.95, 1.0, 1.01]
    text = "cycle,discharge_capacity_ah\n" + "".join(f"{n},{ah}\n" for n, ah in enumerate(rising))
    assert capacities(read(text)) == rising


@pytest.mark.parametrize(
    ("name", "options", "cell"),
    [
        ("A7.bdf.csv", {}, "A7"),
        ("test.070", {}, "test.070"),
        ("A7.csv", {"cell": "B1"}, "B1"),
        ("A7_2026-03-14.csv", {"cell_pattern": "(.+)_20"}, "A7"),
    ],
)
def test_the_file_names_a_cell_that_no_column_does(read, name, options, cell):
    assert read("cycle,capacity_ah\n1,2\n", name, **options)[0].cell == cell


@pytest.mark.parametrize(
    ("header", "values", "cells"),
    [
        ("Barcode", ["X1", "X2", "X1"], ["X1", "X2", "X1"]),
        ("Barcode", ["", "", ""], ["cell"] * 3),
        ("Serial No.", [1, 2, 3], ["cell"] * 3),
        ("Channel", [7, 7, 7], ["cell 7"] * 3),
    ],
)
def test_other_columns_that_may_name_cells(read, header, values, cells):
    text = f"cycle,{header},capacity_ah\n" + "".join(f"{n},{value},2\n" for n, value in enumerate(values))
    assert [measurement.cell for measurement in read(text)] == cells


def test_a_restarted_counter_is_passed_on_as_it_stands(read):
    text = "cycle,capacity_ah,voltage_v\n" + "1,2,3\n2,1.9,3\n3,1.8,3\n" * 2
    assert numbers(read(text)) == [1, 2, 3] * 2


def test_rows_of_charge_are_not_taken_for_cycles(read):
    text = "cycle,type,capacity_ah\n1,charge,2.1\n2,discharge,2\n3,charge,2.05\n4,discharge,1.9\n"
    assert capacities(read(text)) == [2, 1.9]


def test_other_columns_by_name(tmp_path):
    path = tmp_path / "cell.csv"
    path.write_text("cycle;capacity_ah;Elapsed (h)\n1;2,0;1,5\n2;1,9;\n")
    items = read_cycles_with(path, extra=["elapsed_h", "absent"])
    assert [(measurement.cycle, extra) for measurement, extra in items] == [(1, {"elapsed_h": 1.5}), (2, {})]


def test_a_pipe_is_read_like_a_file():
    reading, writing = os.pipe()
    os.write(writing, CLEAN.encode())
    os.close(writing)
    assert list(read_cycles(f"/dev/fd/{reading}")) == MEANT
    os.close(reading)


@pytest.mark.parametrize("options", [{"columns": {"capcity": "Q"}}, {"encoding": "hex"}, {"cell_pattern": "("}])
def test_a_mistaken_option_is_refused(options):
    with pytest.raises(InputError):
        ReadOptions(**options)


NAMES = st.text("=+-@'\"\t\r\n\xa0 ,;#aä1", min_size=1, max_size=6) | st.sampled_from(["Total", "cell", "mean", "nan"])


@given(st.lists(NAMES, min_size=1, max_size=4))
def test_protected_names_are_no_formulas_and_are_read_back(tmp_path_factory, names):
    names = [*names, "last"]
    assert [unprotect(protect(name)) for name in names] == names
    assert not any(protect(name).startswith(tuple("=+-@\t\r")) for name in names)
    text = io.StringIO()
    csv.writer(text).writerows([("cell", "cycle", "capacity_ah"), *((protect(name), 1, 2.0) for name in names)])
    path = tmp_path_factory.getbasetemp() / "names.csv"
    path.write_bytes(text.getvalue().encode())
    assert [measurement.cell for measurement in read_cycles(path)] == names


def test_the_further_fields_are_read_under_their_own_names_and_bad_ones_left_out(tmp_path):
    path = tmp_path / "cells.csv"
    path.write_text(
        "cell,cycle,capacity_ah,group,spec_cycles,life_basis,cycle_kind,charge_ah,discharge_wh,cv_s,curve_v,curve_ah\n"
        "A,1,1.0,new,800,checkup,formation,1.1,3.7,600,4 3.5 3,0 0.5 1\n"
        "A,2,0.9,,many,sometimes,,-1,lots,,4 3.5 3,0 0.5\n"
    )
    sound, bad = (item for item in read_cycles(path) if isinstance(item, Measurement))
    assert (sound.group, sound.spec_cycles, sound.life_basis, sound.cycle_kind) == ("new", 800, "checkup", "formation")
    assert (sound.charge_ah, sound.discharge_wh, sound.cv_s) == (1.1, 3.7, 600)
    assert (sound.curve_v, sound.curve_ah) == ((4, 3.5, 3), (0, 0.5, 1))
    assert bad == Measurement("A", 2, 0.9)
