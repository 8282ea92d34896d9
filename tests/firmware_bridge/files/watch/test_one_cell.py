"""One test is one cell, and gives each cycle once and in order, however it is exported."""

import os
import random
import threading
import zlib

import msgspec
import pytest

from firmware_bridge.config.sources import SourceSettings, build_sources
from firmware_bridge.files.watch import WatchSettings, export
from tests.support.cycler_logs import FADING_AH, Log, capacities, export_text, notices, numbers
from tests.support.gateway import HOUR_S, START, Lab


def table(cycles, digits=6, start_ah=1.9, timed=False, first=None, fade_ah=0.0013171):
    """Simulated cycles, which `first` numbers afresh."""
    rows = [
        f"{cycle if first is None else first + row},{start_ah - fade_ah * cycle:.{digits}f}"
        + f",{START + HOUR_S * cycle}" * timed
        for row, cycle in enumerate(cycles)
    ]
    return "\n".join(["cycle,capacity_ah" + ",timestamp" * timed, *rows, ""])


def cycles_by_cell(watched):
    found = {}
    for measurement in watched.sink.measurements:
        found.setdefault(measurement.cell, []).append(measurement.cycle)
    return found


def up_to(last):
    return list(range(1, last + 1))


@pytest.mark.parametrize("told_by", ["timestamps", "dates of the files", "numbers in the names"])
def test_parts_are_joined_in_the_order_of_time(watched, tmp_path_factory, told_by):
    watched.restart(cell="A7")
    names = list(range(12))
    if told_by != "numbers in the names":
        random.Random(1).shuffle(names)
    for part in sorted(range(12), key=lambda part: str(names[part])):
        path = watched.folder / f"part{names[part]}.csv"
        path.write_text(table(range(5 * part, 5 * part + 5), timed=told_by == "timestamps", first=1))
        os.utime(path, (START + HOUR_S * part * (told_by == "dates of the files"),) * 2)
    lab = Lab(tmp_path_factory.mktemp("state"), on_restart="continue")
    lab.feed(msgspec.structs.replace(record, rig="local") for record in watched.after(2))
    (record,) = lab.records("A7")
    lab.close()
    assert [m.cycle for m in record] == up_to(60)
    assert capacities(record) == sorted(capacities(record), reverse=True)


def test_the_last_cycle_of_a_part_comes_before_the_next_part(watched):
    watched.restart(cell="A7")
    header = "Cycle Index,DChg. Cap.(Ah)\n"
    (watched.folder / "1.csv").write_text(header + "1,1.90\n2,1.89\n3,1.88\n")
    watched.write(header + "1,1.87\n2,1.86\n3,0.5\n", "2.csv")
    watched.after(1e5)
    assert capacities(watched.sink.records) == [1.9, 1.89, 1.88, 1.87, 1.86]


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(("before", "after"), [(6, 3), (6, 2), (3, 6)])
def test_an_export_with_other_decimals_is_a_repeat(watched, timed, before, after):
    watched.write(table(up_to(300), before, timed=timed))
    watched.restart()
    assert watched.write(table(up_to(300), after, timed=timed)) == []
    assert numbers(watched.write(table(up_to(302), after, timed=timed))) == [301, 302]


@pytest.mark.parametrize("timed", [False, True])
def test_a_part_that_differs_only_in_its_last_digit_is_no_repeat(watched, timed):
    watched.write(table(range(10), 3, timed=timed, first=1, fade_ah=0.0001))
    assert len(watched.write(table(range(10, 20), 3, timed=timed, first=1, fade_ah=0.0001) + "\n")) == 10


@pytest.mark.parametrize("cycle", [1, 37, 300])
def test_one_corrected_cycle_is_noticed(watched, cycle):
    rows = table(up_to(300)).splitlines(keepends=True)
    watched.write("".join(rows))
    rows[cycle] = f"{cycle},1.2\n"
    assert 1.2 in capacities(watched.write("".join(rows)))


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("keeps_original", [False, True])
@pytest.mark.parametrize("name", ["A7 - Copy.csv", "A7_2026-03-02.csv", "done/A7.csv", "best cell.txt"])
def test_a_file_under_another_name_is_the_same_cell(watched, name, keeps_original, restart):
    watched.restart(pattern="**/*")
    (watched.folder / "done").mkdir()
    watched.write(table(up_to(20)))
    if not keeps_original:
        (watched.folder / "A7.csv").unlink()
    if restart:
        watched.restart(pattern="**/*")
    watched.write(table(up_to(20)), name)
    watched.write(table(up_to(22)), name)
    watched.after(1e5)
    if keeps_original:
        watched.write(table(up_to(23)))
    assert cycles_by_cell(watched) == {"A7": up_to(22 + keeps_original)}
    (notice,) = notices(watched.sink.records)
    assert name in notice.message and notice.cell == "A7"


def test_copies_that_are_there_at_the_start_take_the_originals_name(watched):
    for name, last, age_s in [("Z9.csv", 20, 0), ("Copy of Z9.csv", 10, 100), ("Z9 (2).csv", 15, 50)]:
        (watched.folder / name).write_text(table(up_to(last)))
        os.utime(watched.folder / name, (START - age_s,) * 2)
    watched.after(2)
    assert cycles_by_cell(watched) == {"Z9": up_to(20)}


def test_daily_exports_of_samples(watched):
    for day in (1, 2, 3):
        watched.write(export_text("neware", Log().cycles(FADING_AH[:day]).charge(1.0).samples), f"A7_2026030{day}.csv")
    assert cycles_by_cell(watched) == {"A7_20260301": up_to(3)}


def test_daily_exports_of_the_new_cycles_only(watched):
    watched.write(table(range(1, 9)), "A7 2026-03-01.csv")
    watched.write(table(range(9, 15)), "A7 2026-03-02.csv")
    watched.write(table(range(15, 20)), "B7 2026-03-02.csv")
    assert cycles_by_cell(watched) == {"A7 2026-03-01": up_to(14), "B7 2026-03-02": list(range(15, 20))}


def test_cells_of_one_batch_stay_apart(watched):
    noise = random.Random(1)
    cells = {f"CH{n}": [noise.gauss(mean, 0.0005) for mean in [noise.gauss(1.1, 0.003)] * 12] for n in range(60)}
    for last in (1, 2, 3, 6, 12):
        for name, values in cells.items():
            rows = "".join(f"{cycle},{value:.3f}\n" for cycle, value in enumerate(values[:last], 1))
            (watched.folder / f"{name}.csv").write_text("cycle,capacity_ah\n" + rows)
        watched.after(2)
    assert cycles_by_cell(watched) == dict.fromkeys(cells, up_to(12))


def test_cells_that_are_cycled_by_a_fixed_charge_stay_apart(watched):
    for name in ("A.csv", "B.csv"):
        watched.write(table(up_to(50), timed=True, fade_ah=0.0), name)
    assert cycles_by_cell(watched) == {"A": up_to(50), "B": up_to(50)}


def test_a_supposed_copy_that_goes_its_own_way_becomes_a_cell(watched):
    watched.write(table(up_to(20)))
    watched.write(table(up_to(3)), "A7 (2).csv")
    watched.write(table(up_to(3)) + "4,1.7\n5,1.6\n", "A7 (2).csv")
    assert cycles_by_cell(watched) == {"A7": up_to(20), "A7 (2)": up_to(5)}


def test_a_cell_pattern_has_the_last_word(watched):
    watched.restart(cell_pattern="^[A-Z]")
    for name in ("A.csv", "B.csv"):
        watched.write(table(up_to(20)), name)
    assert cycles_by_cell(watched) == {"A": up_to(20), "B": up_to(20)}


@pytest.mark.parametrize("side_files_first", [False, True])
def test_arbins_side_files_are_no_cells(watched, side_files_first):
    rows = "".join(f"2026-03-14 {10 + n}:00:00,{n},{value},1\n" for n, value in enumerate(FADING_AH, 1))
    statistics = "Date_Time,Cycle_Index,Discharge_Capacity(Ah),Vmax_On_Cycle(V)\n" + rows
    for side, text in [("StatisticByCycle", statistics), ("StatisticByStep", statistics), ("GlobalInfo", "Item\n")]:
        (watched.folder / f"X_Channel_1_{side}.CSV").write_text(text)
    if side_files_first:
        assert numbers(watched.after(2))[:2] == [1, 2]
    watched.write(export_text("arbin", Log().cycles(FADING_AH).samples), "X_Channel_1_Wb_1.CSV")
    watched.after(1e5)
    assert list(cycles_by_cell(watched).values()) == [[1, 2, 3]]
    assert not watched.sink.notices("rejected")


def test_a_kill_at_any_delivery_neither_loses_nor_repeats(watched):
    (watched.folder / "A7.csv").write_text(table(up_to(450)))
    (watched.folder / "A7 - Copy.csv").write_text(table(up_to(700)))
    sink = watched.sink
    sink.commits = False
    for _ in range(10):
        watched.restart()
        watched.after(2)
        del sink.uncommitted[1:]
        sink.commit()
    assert cycles_by_cell(watched) == {"A7": up_to(700)}


def first_release_read(watched, name, text, checksum=None):
    """Leave the bookmark that the first release would have."""
    path = watched.folder / name
    path.write_text(text)
    rows = [row.split(",") for row in text.splitlines()[1:]]
    handed_over = "".join(repr(("rack", path.stem, int(cycle), float(value))) for cycle, value in rows)
    bookmark = {"signature": [path.stat().st_size, path.stat().st_mtime_ns], "looks": 3, "cycles": len(rows)}
    bookmark |= {"checksum": checksum or zlib.crc32(handed_over.encode()), "told": []}
    watched.sink.bookmarks[f"watch:rack:{path}"] = msgspec.json.encode(bookmark)


@pytest.mark.parametrize("grew_meanwhile", [False, True])
@pytest.mark.parametrize("cell", ["A7", "A\xa07"])
def test_a_bookmark_of_the_first_release_resumes(watched, cell, grew_meanwhile):
    first_release_read(watched, f"{cell}.csv", table(up_to(20)))
    if not grew_meanwhile:
        assert watched.after(2) == []
    watched.write(table(up_to(21)), f"{cell}.csv")
    (watched.folder / f"{cell}.csv").unlink()
    watched.write(table(up_to(22)), "renamed.csv")
    assert cycles_by_cell(watched) == {cell: [21, 22]}


def test_an_unchanged_file_is_not_repeated_though_the_first_release_read_it_otherwise(watched):
    first_release_read(watched, "A7.csv", table(up_to(20)), checksum=1)
    assert watched.after(2) == []


def test_two_tables_on_one_folder(watched):
    first_release_read(watched, "A7.csv", table(up_to(20)))
    (watched.folder / "A7.csv").write_text(table(up_to(21)))
    (watched.folder / "B\x1b.txt").write_text("cycle,a,b\n1,1.5,2.5\n")
    tables = [{"pattern": "*.csv"}, {"pattern": "*.csv"}]
    tables += [{"pattern": "*.txt", "cell": name, "columns": {"capacity_ah": name}} for name in "ab"]
    settings = SourceSettings(watch=[WatchSettings(folder=str(watched.folder), **keys) for keys in tables])
    for _ in range(2):
        sources = build_sources(settings, "rack")
        for source in sources:
            source.poll(watched.sink, threading.Event())
    assert cycles_by_cell(watched) == {"A7": [21], "a": [1], "b": [1]}
    assert len({source.status().name for source in sources}) == len(sources) == 3


def test_a_sources_name_holds_no_control_character():
    (source,) = build_sources(SourceSettings(watch=[WatchSettings(folder="a\x1b\rb")]))
    assert source.status().name.isprintable()


def test_with_read_copy_the_export_is_closed_before_it_is_parsed(watched, monkeypatch):
    def read_file(path, *arguments, **options):
        (watched.folder / "A7.csv").write_text("the cycler writes it anew\n")
        assert watched.folder not in path.parents
        return really_read(path, *arguments, **options)

    really_read = export.read_file
    monkeypatch.setattr(export, "read_file", read_file)
    watched.restart(read_copy=True)
    assert numbers(watched.write(table(up_to(3)))) == [1, 2, 3]
    watched.after(2)
    assert f"{watched.folder / 'A7.csv'}: " in watched.source.status().detail
