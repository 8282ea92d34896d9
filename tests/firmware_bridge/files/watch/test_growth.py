import threading

import msgspec
import pytest
from pytest import approx

from firmware_bridge.files import ReadOptions, read_cycles
from firmware_bridge.files.watch import FolderSource, WatchSettings
from tests.support.cycler_logs import (
    FADING_AH,
    Log,
    capacities,
    export_rows,
    export_text,
    layered_text,
    notices,
    numbers,
    write_workbook,
)
from tests.support.devices import MemorySink
from tests.support.waiting import wait_until

SAMPLES = Log().cycles(FADING_AH).samples
TABLE = "cycle,capacity_ah\n1,1.9\n2,1.8\n"


@pytest.mark.parametrize(
    "text",
    [export_text(name, SAMPLES) for name in ("plain", "neware", "maccor", "arbin")] + [layered_text(SAMPLES)],
    ids=["plain", "neware", "maccor", "arbin", "layered"],
)
def test_an_export_that_grows_by_odd_bytes_gives_each_whole_cycle_once(watched, text):
    for end in [*range(0, 400, 37), *range(400, len(text), len(text) // 60), len(text)]:
        watched.write(text[:end])
    assert (numbers(watched.sink.records), capacities(watched.sink.records)) == ([1, 2, 3], approx(FADING_AH, 1e-4))
    assert {(record.rig, record.cell) for record in watched.sink.records} == {("rack", "A7")}
    assert not notices(watched.sink.records)


def test_a_stalled_discharge_is_never_delivered(watched):
    watched.write(export_text("neware", Log().cycles([1.0]).charge(1.0).discharge(0.97).samples))
    watched.after(1e6)
    assert capacities(watched.sink.records) == [1.0]


def test_a_last_discharge_that_reached_the_cutoff_is_delivered_once_the_file_is_quiet(watched):
    assert numbers(watched.write(export_text("neware", Log().cycles([1.0]).charge(1.0).discharge(1.0).samples))) == [1]
    assert numbers(watched.after(400)) == [2]


def test_half_a_line_waits_for_its_end(watched):
    assert capacities(watched.write(TABLE + "3,1.7")) == [1.9, 1.8]
    (notice,) = watched.after(100)
    assert "A7.csv: the last line has no line end" in notice.message
    assert capacities(watched.write(TABLE + "3,1.756\n")) == [1.756]


def test_the_last_row_of_a_cyclers_summary_waits_for_the_next(watched):
    header = "Cycle Index,DChg. Cap.(Ah)\n"
    assert capacities(watched.write(header + "1,1.9\n2,1.7\n")) == [1.9]
    assert capacities(watched.write(header + "1,1.9\n2,1.8\n3,0.1\n")) == [1.8]


def test_a_rewritten_file_gives_only_its_new_cycles(watched):
    watched.write(TABLE)
    assert watched.write("") == []
    assert numbers(watched.write("cycle;capacity_mah\n1;1900\n2;1800\n3;1700\n")) == [3]


def test_a_file_whose_past_changed_is_delivered_whole(watched):
    watched.write(TABLE)
    assert capacities(watched.write("cycle,capacity_ah\n1,2.5\n2,2.4\n3,2.3\n")) == [2.5, 2.4, 2.3]
    assert capacities(watched.write("cycle,capacity_ah\n1,3.0\n")) == [3.0]


def test_a_restart_neither_repeats_nor_skips(watched):
    watched.write(TABLE + "oops,1\n")
    watched.restart()
    assert watched.after(2) == []
    watched.sink.commits = False
    watched.write(TABLE + "oops,1\n3,1.7\n")
    watched.sink.uncommitted.clear()
    watched.sink.commits = True
    watched.restart()
    assert [record.cycle for record in watched.after(2)] == [3]


def test_a_half_written_workbook_is_read_once_whole(watched, tmp_path_factory):
    whole = write_workbook(
        tmp_path_factory.mktemp("out") / "a", {"record": export_rows("neware", SAMPLES)}
    ).read_bytes()
    assert watched.write(whole[:-200], "A7.xlsx") == []
    assert numbers(watched.write(whole, "A7.xlsx")) == [1, 2, 3]


def test_an_unreadable_file_is_reported_once_and_holds_up_no_other(watched):
    for name in ("0 notes.txt", ".hidden.csv", "~$A7.xlsx", "B.csv.part"):
        (watched.folder / name).write_text("to do\n")
    assert numbers(watched.write(TABLE)) == [1, 2]
    (notice,) = watched.after(60)
    assert (notice.kind, "0 notes.txt" in notice.message) == ("rejected", True)
    assert watched.after(1e5) == []
    assert watched.source.status().detail.startswith("files: 2, unreadable: 1")


def test_subfolders_are_part_of_a_cells_name(watched):
    watched.restart(pattern="**/*.csv")
    (watched.folder / "oven").mkdir()
    assert {record.cell for record in watched.write(TABLE, "oven/A7.csv")} == {"oven/A7"}


def test_a_folder_that_comes_later_is_picked_up(tmp_path):
    source, sink = FolderSource(WatchSettings(folder=str(tmp_path / "share"), poll_s=0.01)), MemorySink()
    stop = threading.Event()
    thread = threading.Thread(target=source.run, args=(sink, stop))
    thread.start()
    try:
        wait_until(lambda: "No such file" in source.status().detail)
        (tmp_path / "share").mkdir()
        (tmp_path / "share" / "A7.csv").write_text(TABLE)
        wait_until(lambda: numbers(sink.records) == [1, 2])
        assert (source.status().connected, source.status().records) == (True, 2)
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    "table", [{"patern": "*"}, {"pattern": "/etc/*"}, {"poll_s": 0}, {"columns": {"capcity": "Q"}}, {"numbering": "x"}]
)
def test_mistaken_settings_are_refused(table):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert({"folder": "exports", **table}, WatchSettings)


def test_a_missing_folder_is_announced_once_and_so_is_its_return(watched):
    watched.folder.rmdir()
    assert [notice.kind for notice in watched.after(2) + watched.after(2)] == ["source_lost"]
    watched.folder.mkdir()
    assert [notice.kind for notice in watched.after(2)] == ["source_back"]


@pytest.mark.parametrize("torn", ["", "3,1.7"])
def test_the_zero_bytes_of_a_power_cut_give_one_event_and_the_next_row_is_read(watched, torn):
    damaged = TABLE + torn + "\0" * 70_000
    for rows in ("", "4,1.6\n", "4,1.6\n5,1.5\n"):
        watched.write(damaged + rows)
    watched.after(1e5)
    assert capacities(watched.sink.records) == [1.9, 1.8, 1.6, 1.5]
    (notice,) = notices(watched.sink.records)
    assert "NUL" in notice.message and "unreadable" not in watched.source.status().detail


def test_names_are_read_as_they_look(watched):
    watched.write("cell,cycle,capacity_ah\n电池 1,1,1.9\n".encode("gbk"), "rack.csv")
    watched.write("cell,cycle,capacity_ah\n电池\xa01,2,1.8\n", "rack 2.csv")
    assert [(m.cell, m.cycle) for m in watched.sink.measurements] == [("电池 1", 1), ("电池 1", 2)]


def test_a_growing_export_gives_the_whole_cycles_that_the_finished_file_does(watched):
    text = export_text("neware", SAMPLES)
    for end in range(0, len(text), len(text) // 7):
        watched.write(text[:end])
    watched.write(text)
    assert watched.sink.measurements == list(read_cycles(watched.folder / "A7.csv", ReadOptions(rig="rack")))
    assert all(m.charge_ah and m.discharge_wh and m.curve_v for m in watched.sink.measurements)


def test_a_witness_that_disagrees_gives_one_event_while_the_file_grows(watched):
    rows = ["time_s,current_a,voltage_v,discharge_capacity_ah"]
    for cycle in range(6):
        rows += [f"{7320 * cycle + 60 * n},1,{3 + n / 60},0" for n in range(61)]
        rows += [f"{7320 * cycle + 3660 + 60 * n},-1,{4 - n / 60},{n / (20 + cycle)}" for n in range(61)]
        watched.write("\n".join(rows) + "\n")
    assert len(watched.sink.measurements) >= 5
    assert ["the current gives" in notice.message for notice in watched.sink.notices("counter")] == [True]


def test_a_workbook_that_would_take_gigabytes_holds_up_no_other_file_at_any_start(watched, shared_data):
    bomb = (shared_data / "field_cases" / "stray_cell.xlsx").read_bytes()
    watched.write(bomb, "0.xlsx")
    watched.after(60)
    watched.restart()
    watched.write(TABLE)
    watched.after(60)
    assert [(m.cycle, m.capacity_ah) for m in watched.sink.measurements if m.cell == "A7"] == [(1, 1.9), (2, 1.8)]
    assert len(watched.sink.notices("rejected")) + any(m.cell == "0" for m in watched.sink.measurements) == 1
