"""No file takes its reader's process down, or keeps it for long."""

import os
import zipfile
from pathlib import Path

import pytest

from firmware_bridge.contract.records import InputError
from firmware_bridge.files import guard, jobs, read_cycles, read_file, read_rows
from tests.support.cycler_logs import write_workbook

TABLE = [["cycle", "capacity_ah"], [1, 2.0]]
FAR_CELL = "<row><c r='A1'><v>1</v></c></row><row><c r='CU1000000'><v>1</v></c></row>"


def children():
    return {pid for task in Path("/proc/self/task").iterdir() for pid in (task / "children").read_text().split()}


def test_a_far_cell_is_named(tmp_path):
    with pytest.raises(InputError, match="up to CU1000000; the limit"):
        list(read_cycles(write_workbook(tmp_path / "a.xlsx", {"a": FAR_CELL.replace("'", '"')})))


def test_one_that_the_check_misses_meets_the_limit_on_memory(tmp_path):
    with pytest.raises(InputError, match="more memory than the limit"):
        list(read_cycles(write_workbook(tmp_path / "a.xlsx", {"a": FAR_CELL})))


def test_a_far_cell_that_is_only_formatted_does_no_harm(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", {"a": TABLE})
    with zipfile.ZipFile(path) as book:
        sheet = book.read("xl/worksheets/sheet0.xml").decode()
    rows = sheet[sheet.index("<row") : sheet.index("</sheetData>")] + '<row r="999999"><c r="XFD999999" s="1"/></row>'
    assert len(list(read_cycles(write_workbook(path, {"a": rows})))) == 1


def test_a_file_that_takes_too_long_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(guard, "_BASE_S", 0.0)
    before = children()
    with pytest.raises(InputError, match="longer than the limit"):
        list(read_cycles(write_workbook(tmp_path / "a.xlsx", {"a": TABLE})))
    assert children() == before


def test_a_caller_that_stops_ends_the_child(tmp_path):
    path, before = tmp_path / "a.csv", children()
    path.write_text("cycle,capacity_ah\n" + "".join(f"{cycle},2\n" for cycle in range(50_000)))
    items = read_file(path, apart=True)
    next(items)
    assert children() != before
    items.close()
    assert children() == before

    def stop(done, total):
        raise KeyError

    for apart in (True, False):
        with pytest.raises(KeyError):
            list(read_file(path, progress=stop, apart=apart))
    assert children() == before


def test_a_fault_in_a_library_comes_as_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "readers_of", lambda *arguments: 1 / 0)
    (tmp_path / "a.csv").write_text("cycle,capacity_ah\n1,2\n")
    with pytest.raises(InputError, match=r"a\.csv: it is damaged.*ZeroDivisionError"):
        list(read_cycles(tmp_path / "a.csv"))


def test_a_workbook_under_a_name_that_is_no_text(tmp_path):
    assert len(list(read_cycles(write_workbook(tmp_path / os.fsdecode(b"\xff.xlsx"), {"a": TABLE})))) == 1


def test_the_rows_of_a_small_table_keep_their_numbers(tmp_path):
    expected = [(3, ["Cell", "group"]), (4, ["A7", "new"])]
    (tmp_path / "a.csv").write_text("Our cells, March\n\nCell;group\n A7 ;new\n;\n", encoding="utf-16")
    assert read_rows(tmp_path / "a.csv") == expected
    sheets = {"notes": [["none"]], "cells": [["Our cells"], [], ["Cell", "group"], ["A7", "new"]]}
    assert read_rows(write_workbook(tmp_path / "a.xlsx", sheets)) == expected
