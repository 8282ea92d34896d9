"""Simulated files in the words, codes and spellings of further cyclers."""

from dataclasses import replace

import pytest
from pytest import approx

from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.files import read_rows
from firmware_bridge.files.tables.values import duration_s
from tests.support.cycler_logs import FADING_AH, Log, capacities, clock, export_text, notices, numbers

SAMPLES = Log(interval_s=300).cycles(FADING_AH).samples


def table(header, row_of, rows=SAMPLES):
    return "".join(line + "\n" for line in [header, *(",".join(map(str, row_of(row))) for row in rows)])


def assert_read_cleanly(items):
    assert (numbers(items), capacities(items), notices(items)) == ([1, 2, 3], approx(FADING_AH, rel=1e-3), [])


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("1:02:03:04.5", 93784.5), (":1:02:03:04", 93784), ("1:02:03:040", 3723.04), ('="0:01:00.5"', 60.5)],
)
def test_durations(text, seconds):
    assert duration_s(text) == seconds


@pytest.mark.parametrize(
    "header",
    [
        '"Total Time, (h:m:s)",Step,"Current, A","Voltage, V","Amp-Hours, AH"',
        "Programmdauer,Schritt,Strom,Spannung,AhAkku",
        "시간,Step,전류(A),전압(V),용량(Ah)",
    ],
)
def test_a_counter_under_another_name_is_read(read, header):
    """The counter is 2% high, so the capacities show that it was not the integral."""
    text = table(header, lambda s: (f'="{clock(s.time_s)}"', s.step, s.current_a, s.voltage_v, s.net_ah * 1.02))
    items = read(text)
    assert (capacities(items), notices(items)) == (approx([ah * 1.02 for ah in FADING_AH]), [])


def test_a_title_row_before_each_step_is_no_bad_row(read):
    header, *rows = export_text("plain", SAMPLES).splitlines()
    titled = [("" if sample.step_s else "Step: Still,,\n") + row for sample, row in zip(SAMPLES, rows, strict=True)]
    assert_read_cleanly(read("\n".join([header, *titled])))


def test_basytecs_counters_per_mass_are_not_taken_for_amp_hours(read):
    header = "~Time[s],U[V],I[A],Ah[Ah/kg],Ah-Cyc-Discharge-0,Ah-Step"
    counters = lambda s: (150 * ah for ah in (s.net_ah, s.cycle_out_ah, s.step_ah))  # noqa: E731
    assert_read_cleanly(read(table(header, lambda s: (s.time_s, s.voltage_v, s.current_a, *counters(s)))))


def test_a_capacity_per_mass_in_a_row_of_units_is_refused(read):
    with pytest.raises(InputError, match="mAh/g"):
        read("Cycle,Capacity\n,mAh/g\n1,150\n2,149\n")


def test_biologics_flag_gives_the_direction_where_the_voltage_is_flat(read):
    def row(s):
        return s.named(1, 0, 0), s.time_s, 3.3, s.step_ah * 1000, s.cycle

    assert_read_cleanly(read(table("ox/red,time/s,Ewe/V,Capacity/mA.h,cycle number", row)))


def test_toyos_charges_are_not_taken_for_cycles(read):
    steps = [(code, n, 1000 * ah) for n, ah in enumerate(FADING_AH, 1) for code in (1, 2)]
    assert_read_cleanly(read(table("Condition,Cycle,TotlCycle,Cap[mAh]", lambda s: (*s[:2], *s[1:]), steps)))


def test_anyone_elses_condition_is_no_step_type(read):
    assert_read_cleanly(read(table("cycle,capacity_ah,condition", lambda c: (*c, "C"), enumerate(FADING_AH, 1))))


def test_steps_without_durations_or_cycle_numbers(read):
    steps = enumerate((mode, ah) for ah in FADING_AH for mode in ("charge", "discharge"))
    assert_read_cleanly(read(table("Step,Mode,Capacity/Ah", lambda step: (step[0], *step[1]), steps)))


@pytest.mark.parametrize(
    "header",
    ["Index,CapC/mAh,CapD/mAh,Efficiency/%", "序号,充电容量/mAh,放电容量/mAh,效率/%", "Cycle,mAH-IN,mAH-OUT,Eff"],
)
def test_summaries(read, header):
    assert_read_cleanly(read(table(header, lambda c: (c[0], 1010 * c[1], 1000 * c[1], 99), enumerate(FADING_AH, 1))))


def test_cycles_beside_samples_without_a_column_between_them(read):
    def row(numbered):
        n, s = numbered
        summary = (n, FADING_AH[n - 1]) if n <= len(FADING_AH) else ("", "")
        return *summary, n, s.time_s, s.current_a, s.step_ah, s.voltage_v

    header = "Cycle,CapD/Ah,Record,TestTime/s,Current/A,Capacity/Ah,Voltage/V"
    assert_read_cleanly(read(table(header, row, enumerate(SAMPLES, 1))))


def test_a_summary_with_a_row_for_each_half_cycle(read):
    halves = [row for n, ah in enumerate(FADING_AH, 1) for row in ((n, 0, ah), (n, ah, 0))]
    assert_read_cleanly(read(table("cycle number,Q discharge/A.h,Q charge/A.h", tuple, halves)))


def test_two_capacities_for_one_cycle_give_a_warning(read):
    (notice,) = notices(read("Cycle,Cap[mAh]\n1,1010\n1,1000\n2,1005\n2,995\n"))
    assert "second capacity" in notice.message


def test_a_counter_with_too_few_digits_gives_a_warning(read):
    rounded = [replace(s, step_ah=round(s.step_ah, 1)) for s in Log().cycles(FADING_AH).samples]
    (notice,) = notices(read(export_text("maccor", rounded)))
    assert "steps of 0.1 Ah" in notice.message


def test_a_gap_that_hides_the_start_of_a_discharge_gives_a_warning(read):
    samples = Log().cycles(FADING_AH).samples
    kept = [s for s in samples if not (s.step == 6 or (s.step == 7 and s.step_s < 1200))]
    (notice,) = notices(read(export_text("plain", kept)))
    assert (notice.kind, notice.cycle) == ("logging_gap", 2)


def test_a_log_that_is_silent_through_each_rest_gives_none(read):
    log = Log()
    for capacity_ah in (1.0, 0.9, 0.8):
        log.capacity_ah = capacity_ah
        log.charge(capacity_ah).skip(3600).discharge(capacity_ah).skip(3600)
    assert notices(read(export_text("plain", log.samples))) == []


def test_a_group_in_a_guessed_code_page_gives_a_warning(read):
    notice, measurement = read("cycle,capacity_ah,group\n1,1,Группа\n".encode("cp1251"))
    assert "--encoding" in notice.message
    assert isinstance(measurement, Measurement)


@pytest.mark.parametrize(("name", "encoding"), [("Б1", "cp1251"), ("電池A", "cp932"), ("셀1", "cp949"), ("A组", "gbk")])
def test_a_sheet_in_an_unclear_code_page_is_refused(tmp_path, name, encoding):
    (path := tmp_path / "sheet.csv").write_bytes(f"cell,group\nA7,{name}\n".encode(encoding))
    with pytest.raises(InputError, match="UTF-8"):
        read_rows(path)
