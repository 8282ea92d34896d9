"""A format 1 store opens whole, whatever happens on the way."""

import contextlib
import resource
import shutil
import sqlite3
import subprocess
import sys

import pytest

from bms_prog.history.corrections import Continue
from bms_prog.history.editor import editing
from bms_prog.store import database
from bms_prog.store.migration import WAY_BACK_NAME, migrate
from firmware_bridge.contract.records import InputError
from tests.support import format_1
from tests.support.command import cli
from tests.support.gateway import Lab
from tests.support.stored import read_measurements

MIGRATE = """
import os, signal, sys
from pathlib import Path
from bms_prog.store import database, migration

state, fatal = Path(sys.argv[1]), sys.argv[2]
connection = database.open_for_writing(state)
connect = database._connect

def doom(connection):
    connection.set_trace_callback(lambda sql: fatal in sql and os.kill(os.getpid(), signal.SIGKILL))
    return connection

database._connect = lambda *arguments: doom(connect(*arguments))
migration.migrate(state, doom(connection))
"""


@pytest.fixture
def old(tmp_path):
    format_1.write(tmp_path / "old")
    return tmp_path / "old"


def opened(path):
    return contextlib.closing(sqlite3.connect(database.store_path(path)))


def layout(path):
    with opened(path) as store:
        tables = [name for (name,) in store.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {table: [row[1] for row in store.execute(f"PRAGMA table_info({table})")] for table in tables}


def contents(path, columns):
    with opened(path) as store:
        return {
            table: store.execute(f"SELECT {', '.join(names)} FROM {table}").fetchall()
            for table, names in columns.items()
        }


def format_of(path):
    with opened(path) as store:
        return database.format_of(store)


def upgrade(state):
    with contextlib.closing(database.open_for_writing(state)) as connection:
        migrate(state, connection)


def test_every_row_survives_and_the_old_store_is_kept(old):
    columns = layout(old)
    before = contents(old, columns)
    upgrade(old)
    assert (format_of(old), contents(old, columns)) == (2, before)
    way_back = old / WAY_BACK_NAME
    assert (format_of(way_back), layout(way_back), contents(way_back, columns)) == (1, columns, before)


def test_a_migrated_store_goes_on_where_it_was(old):
    upgrade(old)
    with contextlib.closing(Lab(old)) as lab:
        [estimate] = lab.published("rul")
        assert (estimate["cycle"], estimate["eol_ah"], estimate["status"]) == (40, 1.5, "ok")
        assert lab.published("event") == [{"kind": "restart"}]
        assert len(lab.recorder.roster.engine.fleet("nmc")) == 1
        assert lab.recorder.store.bookmark("source") == b"*"
        lab.ask(Continue(cell="A"))
        assert lab.published("rul")[-1]["cycle"] == 41
        assert lab.recorder.store.last_event() > 1


def test_format_2_never_changes(lab, old):
    """A further field of a measurement needs a further format."""
    further = [
        "group",
        "spec_cycles",
        "life_basis",
        "cycle_kind",
        "charge_ah",
        "discharge_wh",
        "charge_wh",
        "resistance_ohm",
        "cv_s",
        "min_voltage_v",
        "max_voltage_v",
        "max_temperature_c",
        "charge_c_rate",
        "depth_of_discharge",
        "curve_v",
        "curve_ah",
    ]
    expected = layout(old) | {
        "imports": ["id", "facts"],
        "outlooks": ["test", "outlook"],
        "readings": ["id", "batch"],
        "inbox": ["id", "kind", "step"],
    }
    expected["measurements"] += ["taken_for", "import_id", *further]
    expected["aside"] += further
    upgrade(old)
    assert layout(lab.state) == layout(old) == expected


def test_commands_that_only_read_leave_format_1_as_it_is(old, tmp_path):
    before = (old / "store.db").read_bytes()
    assert len(list(read_measurements(old))) == 120 + 39
    assert "RESTARTED" in cli("status", "--state", old).stdout
    assert cli("export", "--unused", "--state", old).stdout.count("\n") == 3
    assert "Imports" in cli("cell", "imports", "--state", old).stdout
    cli("backup", tmp_path / "copy.db", "--state", old)
    assert cli("export", "--state", tmp_path / "copy.db").stdout == cli("export", "--state", old).stdout
    assert (format_of(tmp_path / "copy.db"), (old / "store.db").read_bytes()) == (1, before)


def test_a_correction_migrates_unless_the_old_gateway_still_runs(old):
    with database.lock(old), editing(old) as ask, pytest.raises(InputError, match="earlier version"):
        ask(Continue(cell="A"))
    assert format_of(old) == 1
    assert "now at cycle 41" in cli("cell", "continue", "A", "--state", old).stdout


@pytest.mark.parametrize("fatal", ["DELETE FROM requests", "BEGIN IMMEDIATE", "ALTER TABLE aside", "COMMIT"])
def test_a_kill_in_mid_migration_loses_nothing(old, fatal):
    columns = layout(old)
    before = contents(old, columns)
    assert subprocess.run([sys.executable, "-c", MIGRATE, old, fatal]).returncode == -9
    assert (format_of(old), layout(old), contents(old, columns)) == (1, columns, before)
    upgrade(old)
    assert contents(old, columns) == contents(old / WAY_BACK_NAME, columns) == before
    assert not list(old.glob(".*"))


def test_a_disk_without_room_for_the_copy_leaves_the_store_as_it_was(old):
    columns = layout(old)
    before, room = contents(old, columns), (old / "store.db").stat().st_size - 1
    result = subprocess.run(
        [sys.executable, "-c", MIGRATE, old, "never"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert "could not be upgraded, and is as it was" in result.stderr
    assert (format_of(old), contents(old, columns)) == (1, before)
    assert not (old / WAY_BACK_NAME).exists()


def test_a_disk_that_fills_during_the_change_leaves_the_store_as_it_was(old, tmp_path):
    columns = layout(shutil.copytree(old, tmp_path / "before"))
    with contextlib.closing(database.open_for_writing(old)) as connection:
        connection.execute("PRAGMA max_page_count = 1")
        with pytest.raises(InputError, match="disk is full"):
            migrate(old, connection)
    assert (format_of(old), layout(old)) == (1, columns)
    assert contents(old, columns) == contents(tmp_path / "before", columns)
