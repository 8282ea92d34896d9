"""Simulated files in the less usual shapes of real exports, and what their columns say of each other."""

import csv
from dataclasses import replace
from itertools import accumulate

import pytest
from pytest import approx

from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.files import Account, ReadOptions, read_cycles, read_file
from tests.support.cycler_logs import (
    FADING_AH,
    START,
    Log,
    capacities,
    clock,
    export_rows,
    export_text,
    notices,
    numbers,
    write_workbook,
)

SAMPLES = Log(interval_s=300).cycles(FADING_AH).samples


def text_of(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def assert_read_cleanly(items):
    assert (numbers(items), capacities(items), notices(items)) == ([1, 2, 3], approx(FADING_AH, rel=1e-3), [])


def read_workbook(tmp_path, sheets):
    *items, account = read_file(write_workbook(tmp_path / "book.xlsx", sheets))
    return items, account


def test_every_field_case(shared_data):
    folder = shared_data / "field_cases"
    for case in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        try:
            items = list(read_cycles(folder / case["file"]))
            said = " ".join(notice.message for notice in notices(items))
        except InputError as error:
            items, said = [], str(error).removeprefix(str(folder / case["file"]))
        expected = [float(capacity) for capacity in case["discharge_ah"].split()]
        is_explained = case["or_message"] and case["or_message"] in said
        assert capacities(items) == approx(expected, rel=1e-3) or (is_explained and not items), case["file"]
        assert expected or is_explained, case["file"]


def test_a_report_whose_layers_are_padded_with_tabs(read):
    lines = ["Cycle ID\tCap_Chg(mAh)\tCap_DChg(mAh)", "\t\tStep ID\tStep Type\tCap(mAh)"]
    lines += ["\t\t\t\tRecord ID\tTime(h:m:s:ms:us)\tVol(mV)\tCur(mA)\tCap(mAh)"]
    for record, s in enumerate(SAMPLES):
        if not s.step_s:
            cycle = [s.cycle, 1000 * FADING_AH[s.cycle - 1], 1000 * FADING_AH[s.cycle - 1]]
            lines += ["\t\t\t".join(map(str, cycle))] * (s.mode == "charge")
            lines += [f"\t\t\t{s.step}\t\t\t{s.named('CC_Chg', 'CC_DChg', 'Rest')}\t\t\t0"]
        time = clock(s.step_s).replace(".", ":") + ":000"
        values = (record, time, 1000 * s.voltage_v, 1000 * s.current_a, 1000 * s.step_ah)
        lines += ["\t" * 6 + "\t\t\t".join(map(str, values))]
    items = read("\n".join(lines))
    assert_read_cleanly(items)
    assert items[1].min_voltage_v == approx(2.969, abs=0.001)


def test_layers_that_each_repeat_their_header(read):
    rows = []
    for s in SAMPLES:
        if not s.step_s and s.mode == "charge":
            rows += [["Cycle", "CapC/mAh", "CapD/mAh"], [s.cycle, *[1000 * FADING_AH[s.cycle - 1]] * 2]]
        if not s.step_s:
            rows += [["Step", "Mode", "Period", "Capacity/mAh"], [s.step, s.named("C_CC", "D_CC", "R"), "01:00:00", 5]]
            rows += [["Record", "TestTime", "Current/mA", "Capacity/mAh", "Voltage/V"]]
        rows += [[1, clock(s.time_s), 1000 * s.current_a, 1000 * s.step_ah, s.voltage_v]]
    assert_read_cleanly(read(text_of(rows, "\t")))


def test_a_tests_cycles_beside_its_samples_are_their_witness(tmp_path):
    summary = [["Cycle", "CapC/mAh", "CapD/mAh"], *([n, 1000 * ah, 1000 * ah] for n, ah in enumerate(FADING_AH, 1))]
    records = export_rows("landt", SAMPLES)
    rows = [[*cycle, "", *record] for cycle, record in zip(summary + [[""] * 3] * len(records), records, strict=False)]
    items, account = read_workbook(tmp_path, {"Sheet1": rows})
    assert_read_cleanly(items)
    assert {witness.name: witness.agrees for witness in account.witnesses}["cycles against the cycler's summary"]


def test_cells_side_by_side_take_the_titles_above_them(read):
    header = ["cycle", "capacity_ah"]
    items = read(text_of([["new", "", "old", ""], header * 2, [1, 2.0, 1, 1.5], [2, 1.9, "", ""]]))
    assert items == [Measurement("cell new", 1, 2.0), Measurement("cell new", 2, 1.9), Measurement("cell old", 1, 1.5)]


OLD_NEWARE = {
    "Info": [["Step", "Status", "Time", "Current(mA)"], [1, "CC_Chg", "", 1000], [2, "Rest", "0:10:00"]],
    "Cycle_1": [["ToTal of Cycle", "Capacity of discharge(mAh)"], [1, 1000], [2, 970], [3, 940]],
    "Statis_1": export_rows("neware_steps", SAMPLES),
    "Detail_1": export_rows("neware_chinese", SAMPLES),
    "idle": [["Time", "Current(mA)", "Voltage(V)"], ["0:00:01", 0, 3.3], ["0:00:02", 0, 3.3]],
}


@pytest.mark.parametrize(
    ("absent", "kind"),
    [((), "samples"), (("Detail_1",), "one row for each cycle"), (("Detail_1", "Cycle_1"), "one row for each step")],
)
def test_a_workbooks_most_detailed_data_is_read_and_not_its_plan_or_log(tmp_path, absent, kind):
    items, account = read_workbook(tmp_path, {name: rows for name, rows in OLD_NEWARE.items() if name not in absent})
    assert_read_cleanly(items)
    assert (account.kind, account.cells) == (kind, ["book"])


def test_samples_that_stop_short_of_the_summary_are_reported(tmp_path):
    items, _ = read_workbook(tmp_path, OLD_NEWARE | {"Detail_1": OLD_NEWARE["Detail_1"][:34]})
    assert "summary disagrees: it has 2.91 Ah in 3 cycles, and the samples 1 Ah in 1" in notices(items)[0].message


def test_units_listed_above_a_reports_table(read):
    scheme = "Unit scheme\nCur\tVol\tCap\tTime\nmA\tmV\tmAh\tAUTO\n\nStep\tTime\tCur\n1\t\t5\n\nCycle Data\n"
    rows = [["Cycle ID", "Cap_Chg", "Cap_DChg"], *([n, 1000 * ah, 1000 * ah] for n, ah in enumerate(FADING_AH, 1))]
    items = read(scheme + text_of(rows, "\t"))
    assert_read_cleanly(items)
    assert items[0].charge_ah == 1.0


def test_whole_lines_in_quotes(read):
    assert_read_cleanly(read("".join(f'"{line}"\n' for line in export_text("bdf", SAMPLES).splitlines())))


def test_traditional_chinese_in_big5(read):
    assert_read_cleanly(read(export_text("chroma", SAMPLES).encode("big5")))


@pytest.mark.parametrize(
    ("header", "factors", "warning"),
    [
        ("Time (s),Current (A),Capacity (Ah),Date", (1000, 1, 1), "by the wall clock, the unit of 'Time (s)' is ms"),
        ("Time (s),Current (A),Capacity (Ah),x", (1 / 60, 1, 1), "the unit of 'Time (s)' is min"),
        ("Time (s),Current (A),Capacity (Ah),Date", (1, 1, 1000), "the unit of 'Capacity (Ah)' is mAh"),
        ("Time (s),Current (A),Capacity (Ah),Date", (1, 1, 3600), "the unit of 'Capacity (Ah)' is As"),
        ("Time (s),Current (A),Capacity (Ah),Date", (1, 1e6, 1), "the unit of 'Current (A)' is µA"),
        ("Time,Current (A),Capacity (Ah),x", (1 / 3600, 1, 1), None),
        ("Time (s),Current,Capacity (Ah),x", (1, 1000, 1), None),
        ("Time,Current (A),Capacity,Date", (1 / 86400, 1, 1000), None),
    ],
)
def test_a_unit_that_is_wrong_or_missing_is_shown_by_the_other_columns(read, header, factors, warning):
    rows = [
        [*(factor * value for factor, value in zip(factors, (s.time_s, s.current_a, s.step_ah), strict=True)), s.date()]
        for s in SAMPLES
    ]
    items = read(header + "\n" + text_of(rows))
    assert capacities(items) == approx(FADING_AH)
    assert items[-2].rest_s == approx(4692)
    assert [warning in notice.message for notice in notices(items)] == [True] * bool(warning)


def test_millivolts_under_a_header_of_volts(read):
    (first, *_) = read(export_text("bdf", [replace(s, voltage_v=1000 * s.voltage_v) for s in SAMPLES]))
    assert (first.max_voltage_v, first.discharge_wh) == approx((4.23, 3.57))


def test_a_status_that_only_looks_like_a_step_type(read):
    items = read(
        "time_s,current_a,voltage_v,status\n" + text_of([s.time_s, s.current_a, s.voltage_v, "R"] for s in SAMPLES)
    )
    assert capacities(items) == approx(FADING_AH)
    assert "calls steps rests" in notices(items)[0].message


@pytest.mark.parametrize("counter", ["step_ah", "cycle_out_ah", "total_out_ah"])
def test_a_step_tables_counter_may_reset_at_any_level(read, counter):
    log = Log()
    for capacity in FADING_AH:
        log.charge(capacity).rest().next_cycle().discharge(0.4).discharge(capacity - 0.4, 0.5).rest()
    ends = {s.step: replace(s, step_ah=s.step_ah * (s.mode == "discharge")) for s in log.samples}.values()
    rows = [[s.date(), s.step_s, s.cycle, s.step, s.current_a, s.voltage_v, getattr(s, counter)] for s in ends]
    header = "Date_Time,Step_Time(s),Cycle_Index,Step_Index,Current(A),Voltage(V),Discharge_Capacity(Ah)\n"
    items = read(header + text_of(rows))
    assert (capacities(items), notices(items)) == (approx(FADING_AH), [])
    assert items[0].timestamp == START + 4200


def test_samples_are_not_taken_for_steps_where_the_step_counts_rows_or_cells_alternate(read):
    header, fine = "cell,step,time_s,current_a,voltage_v,capacity_ah\n", Log().cycles(FADING_AH).samples
    rows = [["A", row, s.time_s, s.current_a, s.voltage_v, s.step_ah] for row, s in enumerate(fine)]
    assert capacities(read(header + text_of(rows))) == approx(FADING_AH)
    rows = [
        [cell, s.step + n, s.time_s, s.current_a * n, s.voltage_v, s.step_ah * n]
        for s in fine
        for n, cell in ((1, "A"), (2, "B"))
    ]
    assert capacities(item for item in read(header + text_of(rows)) if item.cell == "A") == approx(FADING_AH)


def test_a_step_tables_counter_is_checked_against_its_current(read):
    text = export_text("arbin_steps", SAMPLES).replace("Capacity(Ah)", "Capacity(mAh)")
    assert "counts 0.001 times the end current" in notices(read(text))[0].message


def test_noise_in_a_step_tables_rests_does_not_speak_against_its_counter(read):
    noisy = [s if s.current_a else replace(s, current_a=-1e-5) for s in SAMPLES]
    assert_read_cleanly(read(export_text("arbin_steps", noisy)))


def test_a_header_that_comes_again_with_its_units_or_a_remark_loses_no_row(read):
    header = "Time,Current,Voltage,Capacity\nsec,A,V,Ah\n"
    rows = [[s.time_s, s.current_a, s.voltage_v, s.step_ah] for s in SAMPLES]
    text = header + text_of(rows[:40]) + header + text_of(rows[40:60]) + "Status,Cycle\n" + text_of(rows[60:])
    assert capacities(read(text)) == approx(FADING_AH)


def test_a_summarys_further_columns(read):
    header = "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh),Engy_Chg(mWh),Engy_DChg(mWh),IR(mΩ),Discharge Time,Max Volt.(V)"
    first, second = read(f"{header}\n1,2010,2000,7900,7200,35,0:30:00.000,4.2\n2,2000,1990,7850,0,0,19:54:00.000,0\n")
    further = {"charge_ah": 2.01, "discharge_wh": 7.2, "charge_wh": 7.9, "resistance_ohm": 0.035, "max_voltage_v": 4.2}
    assert first == Measurement("cell", 1, 2.0, c_rate=2.0, **further)
    assert second == Measurement("cell", 2, 1.99, c_rate=0.05, charge_ah=2.0, charge_wh=7.85)


@pytest.mark.parametrize(
    ("last_row", "is_finished"),
    [("3,0,1.98,1.98", True), ("3,0,1.98,1.8", False), ("3,-2,1.98,1.97", False), ("3,0,1.2,1.2", True)],
    ids=["whole", "short of its charge", "under load", "a real loss"],
)
def test_a_summarys_last_row_may_be_a_cycle_in_progress(read, last_row, is_finished):
    items = read(
        f"Cycle,Current (A),Charge Capacity (Ah),Discharge Capacity (Ah)\n1,0,2,2\n2,0,1.99,1.99\n{last_row}\n"
    )
    assert numbers(items) == [1, 2, 3][: 2 + is_finished]


def test_a_run_of_nuls_costs_one_warning_and_the_torn_row(read):
    items = read("cycle,capacity_ah\n1,1.9\n2,1." + "\0" * 70_000 + "3,1.7\n4,1.6\n")
    assert (numbers(items), ["NUL" in notice.message for notice in notices(items)]) == ([1, 3, 4], [True])


def test_what_cannot_be_seen_in_a_name_makes_no_second_cell(read):
    names = ["Zelle ä", "Zelle\xa0ä", "Zelle a\u0308", "Zelle ä\u200b", "Zelle \x07ä"]
    items = read("cell,cycle,capacity_ah\n" + text_of([name, cycle, 2] for cycle, name in enumerate(names)))
    assert {item.cell for item in items} == {"Zelle ä"}


@pytest.mark.parametrize(("name", "encoding"), [("锂电池7", "gbk"), ("Größe-25°C", "cp1252"), ("測試電池", "big5")])
def test_a_name_in_a_legacy_code_page_far_into_a_file(read, name, encoding):
    rows = [["a long name that fills the file up" * 5, cycle, 2] for cycle in range(2000)] + [[name, 1, 2]]
    assert read(("cell,cycle,capacity_ah\n" + text_of(rows)).encode(encoding))[-1].cell == name


def test_one_number_typed_with_the_other_mark_does_not_turn_the_rest_into_thousands(read):
    assert capacities(read("cycle;capacity_ah\n1;1.856\n2;1,8\n3;1.844\n")) == [1.856, 1.8, 1.844]


def test_the_account_names_the_witnesses(tmp_path):
    (tmp_path / "a.csv").write_text(export_text("arbin", SAMPLES))
    *_, account = read_file(tmp_path / "a.csv", ReadOptions(), apart=True)
    assert isinstance(account, Account)
    assert [text for label, text in account.lines() if label == "agrees"] == [
        "test time against the wall clock: in 3 of 3 cycles",
        "counter against current: in 3 of 3 cycles",
        "direction against voltage: in 3 of 3 cycles",
        "charge against discharge: in 3 of 3 cycles",
        "cycles against the cycler's numbers: in 3 of 3 cycles",
    ]


@pytest.mark.parametrize("copy", ["Capacity(Ah).1", "Capacity(Ah)_1", "Capacity(Ah) (2)"])
def test_a_repeated_column_that_a_program_has_renamed_is_reported(read, copy):
    items = read(text_of([["Cycle", copy, "Capacity(Ah)"], [1, 1.2, 1.0], [2, 1.1, 0.9]]))
    assert capacities(items) == [1.0, 0.9]
    assert f"is read and '{copy}' is not" in notices(items)[0].message


@pytest.mark.parametrize(
    "header",
    ["Time (s),Im (A),Vf (V)", "Zeit in s,Strom in A,Spannung in V", "time_in_s,current_in_A,V", "t,I,U\ns,A,V"],
)
def test_more_ways_to_name_a_quantity_and_its_unit(read, header):
    assert_read_cleanly(read(header + "\n" + text_of((s.time_s, s.current_a, s.voltage_v) for s in SAMPLES)))


def test_capacity_in_is_the_charge_and_not_a_unit(read):
    rows = [[n, 1.1 * ah, ah] for n, ah in enumerate(FADING_AH, 1)]
    for header in ("Cycle,Capacity In (Ah),Capacity Out (Ah)\n", "cycle,capacity_in_ah,capacity_out_ah\n"):
        assert_read_cleanly(read(header + text_of(rows)))


def test_gamry_samples(read):
    rows = [["", "Pt", "T", "Vf", "Im", "Temp", "Over"], ["", "#", "s", "V vs. Ref.", "A", "deg C", "bits"]]
    rows += [["", n, s.time_s, s.voltage_v, s.current_a, 25, "..."] for n, s in enumerate(SAMPLES)]
    assert_read_cleanly(read("EXPLAIN\nCAPACITY\tQUANT\t1\tCapacity (A-hr)\nCURVE\tTABLE\n" + text_of(rows, "\t")))


def test_gamrys_table_of_half_cycles(read):
    rows = [["", "Pt", "Type", "Cycle", "Charge", "Duration", "Vstart", "Vend", "Over"]]
    rows += [["", "#", "#", "#", "C", "s", "V", "V", "bits"]]
    for cycle, ah in enumerate(FADING_AH, 1):
        rows += [["", 2 * cycle - 1, 0, cycle, 3600 * ah, 3600 * ah, 3.1, 4.2, "..."]]
        rows += [["", 2 * cycle, 1, cycle, 3600 * ah, 3600 * ah, 4.1, 3.0, "..."]]
    assert_read_cleanly(read(text_of(rows, "\t")))


@pytest.mark.parametrize("width", [2, 3])
def test_samples_of_nothing_but_counters_are_no_summary(read, width):
    rows = [["Cycle_Index", "Discharge_Capacity(Ah)", "Charge_Capacity(Ah)"]]
    rows += [[s.cycle, s.cycle_out_ah, s.cycle_in_ah] for s in SAMPLES]
    assert_read_cleanly(read(text_of(row[:width] for row in rows)))


def test_samples_of_every_tenth_cycle_are_no_steps(read):
    samples = [s for s in Log(interval_s=120).cycles([1.0] * 21).samples if s.cycle % 10 == 1]
    items = read(export_text("arbin", samples))
    assert (numbers(items), capacities(items)) == ([1, 11, 21], approx([1.0] * 3))


def test_samples_with_the_newest_first_are_refused(read):
    with pytest.raises(InputError, match="time runs backwards"):
        read(export_text("dated", SAMPLES[::-1]))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Cycle,Discharge Capacity (mAh),Discharge Energy (Wh)\n1,2,7.2\n2,2,7.2\n3,2,7.2\n", "no cell's voltage"),
        ("Cycle,Discharge Capacity (Ah)\n1,2000\n2,1990\n", "few cells hold 2000 Ah"),
        (export_text("dated", SAMPLES).replace("(mA)", "(A)").replace("1000.0", "2000.0"), "few cells hold 2000 Ah"),
        ("File,Cycle,Discharge Capacity (Ah)\na,1,2\na,2,2\nb,1,2\nb,2,2\n", "goes back from cycle 2 to 1"),
    ],
    ids=["energy", "large summary", "large samples", "two cells"],
)
def test_a_table_that_is_unlike_a_cells_is_doubted_once(read, text, doubt):
    assert [doubt in notice.message for notice in notices(read(text))] == [True]


def test_an_empty_cycle_before_the_first_discharge_is_left_out(read):
    assert numbers(read("Cycle,Charge Capacity (Ah),Discharge Capacity (Ah)\n0,0,0\n1,1,1\n2,1,1\n")) == [1, 2]


def test_fields_past_the_header_are_ignored_only_if_the_counter_vouches_for_the_rest(read):
    header, *rows = export_rows("novonix", SAMPLES)
    assert_read_cleanly(read(text_of([header, *([*row, 0, "", 7] for row in rows)])))
    with pytest.raises(InputError, match="more fields than its header"):
        read(text_of([header, *([*row[:4], 5, *row[4:]] for row in rows)]))


@pytest.mark.parametrize("per_ah", [60, 150])
def test_a_capacity_without_a_unit_that_is_no_charge_gives_way_to_the_current(read, per_ah):
    rows = ((s.time_s, s.current_a, s.voltage_v, per_ah * s.step_ah) for s in SAMPLES)
    items = read("Time (s),Current (A),Voltage (V),Capacity\n" + text_of(rows))
    assert capacities(items) == approx(FADING_AH)
    assert ["the current is integrated" in notice.message for notice in notices(items)] == [True]


def summary_of(values):
    return "Cycle_Index,Discharge_Capacity(Ah)\n" + text_of(enumerate(values, 1))


@pytest.mark.parametrize(
    "parts",
    [[[2.0] * 4] * 3, [[2.0, 2.0, 0.9, 0.9, 0.2, 0.2, 0.05, 0.05, 2.0, 2.0]], [[2 * 0.8**n for n in range(9)] + [0.3]]],
    ids=["joined exports", "rate test", "fast fade"],
)
def test_totals_of_uneven_cycles_are_read_by_their_rises(read, parts):
    items = read(summary_of(total for part in parts for total in accumulate(part)))
    assert capacities(items) == approx([ah for part in parts for ah in part])


@pytest.mark.parametrize(
    ("values", "warnings"),
    [(range(40, 60, 2), 1), ([0.3, 1.0, 1.01, 1.02, 1.03], 0), ([0.3, 0.6, 0.8, 0.95, 1.05, 1.1, 1.13, 1.12], 0)],
    ids=["a late total", "a partial first cycle", "activation"],
)
def test_a_capacity_that_only_grows_is_doubted(read, values, warnings):
    items = read(summary_of(values))
    assert (capacities(items), len(notices(items))) == (list(values), warnings)


def test_a_bare_capacity_beside_a_discharge_that_is_not_understood_is_doubted(read):
    text = "Cycle,Capacity (Ahr),Second discharge (Ah)\n1,1.1,1.0\n2,1.1,1.0\n"
    assert "--column capacity='Second discharge (Ah)'" in notices(read(text))[0].message
    assert read(text, columns={"capacity": "Second discharge (Ah)"})[0].capacity_ah == 1.0


def test_a_clock_that_is_too_coarse_to_integrate_over_is_reported(read):
    rows = ((s.date("%Y-%m-%d %H:00"), s.current_a, s.voltage_v) for s in SAMPLES)
    assert "steps of about 3600 s" in notices(read("Date,Current (A),Voltage (V)\n" + text_of(rows)))[0].message


def test_a_time_in_unix_milliseconds(read):
    rows = ((round(1000 * (START + s.time_s)), s.current_a, s.voltage_v) for s in SAMPLES)
    assert_read_cleanly(read("Time,Current (A),Voltage (V)\n" + text_of(rows)))


def test_a_date_and_a_time_of_day_beside_the_tests_clock(read):
    rows = ((s.time_s / 3600, s.date("%d.%m.%Y"), s.date("%H:%M:%S"), s.voltage_v, s.current_a) for s in SAMPLES)
    assert read("~Time[h],Date,Time,U[V],I[A]\n" + text_of(rows))[0].timestamp == START + 4200
