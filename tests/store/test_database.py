import contextlib
import shutil
import sqlite3
from pathlib import PureWindowsPath

import pytest

from bms_prog.gateway.config import Config
from bms_prog.gateway.service import Gateway
from bms_prog.store import database
from firmware_bridge.contract.records import InputError, Notice
from tests.support.command import cli
from tests.support.gateway import Lab, fading
from tests.support.stored import read_measurements

DAMAGE = {
    "emptied": lambda data: b"",
    "overwritten": lambda data: b"not a database" * 1000,
    "cut short": lambda data: data[: len(data) // 2],
    "a hole": lambda data: data[:-40_000] + bytes(20_000) + data[-20_000:],
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_store_is_reported_and_left_alone(lab, tmp_path, kind):
    lab.feed(fading(range(300)))
    lab.close()
    path = lab.state / database.STORE_NAME
    path.write_bytes(damaged := DAMAGE[kind](path.read_bytes()))
    with pytest.raises(database.DamagedStore), Gateway(Config(state=lab.state, embedded_port=0)) as gateway:
        gateway.wait_online(60)
    for command in (["cell", "retire", "A"], ["backup", tmp_path / "copy.db"]):
        assert "is damaged" in cli(*command, "--state", lab.state, status=1).stderr
    assert path.read_bytes() == damaged


def test_a_log_without_its_store_is_not_started_over(tmp_path):
    (tmp_path / "store.db-wal").write_bytes(b"the newest measurements")
    with pytest.raises(database.DamagedStore, match="missing"):
        database.create(tmp_path)


def test_a_newer_format_is_refused(lab):
    lab.connection.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match=r"format 3.*upgrade"):
        database.open_for_writing(lab.state)


def test_only_one_holds_the_lock(tmp_path):
    with database.lock(tmp_path):
        assert database.is_locked(tmp_path)
        with pytest.raises(database.FolderInUse), database.lock(tmp_path):
            pass
    assert not database.is_locked(tmp_path)


def test_commits_are_synced_unless_told_otherwise(lab):
    with contextlib.closing(database.open_for_writing(lab.state, Config(state=lab.state).sync)) as connection:
        assert connection.execute("PRAGMA synchronous").fetchone() == (2,)


def test_a_backup_holds_what_was_committed_and_can_be_run(lab, tmp_path):
    cycles = fading(range(1, 22))
    lab.feed(cycles[:20])
    lab.connection.executescript("BEGIN IMMEDIATE; DELETE FROM measurements")
    database.back_up(lab.state, tmp_path / "copy" / "store.db")
    assert [path.name for path in (tmp_path / "copy").iterdir()] == ["store.db"]
    with contextlib.closing(Lab(tmp_path / "copy")) as copy:
        assert copy.connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        copy.feed(cycles[20:])
        assert copy.records() == [cycles]
    with pytest.raises(InputError, match="never overwrites"):
        database.back_up(lab.state, tmp_path / "copy" / "store.db")


@pytest.mark.parametrize("harm", ["a zeroed block", "a zeroed header", "deleted"])
def test_a_log_that_was_damaged_after_a_kill_is_reported_with_what_is_missing(lab, tmp_path, harm):
    for measurement in fading(range(1, 61)):
        lab.feed([measurement, Notice("gap", "an event")])
    killed = shutil.copytree(lab.state, tmp_path / "killed", ignore=shutil.ignore_patterns("*-shm"))
    log, kept = killed / "store.db-wal", (killed / "store.db-wal").read_bytes()
    assert cli("status", "--state", shutil.copytree(killed, tmp_path / "sound")).stderr == ""
    start = len(kept) // 3 if harm == "a zeroed block" else 0
    log.write_bytes(kept[:start] + bytes(4096) + kept[start + 4096 :])
    if harm == "deleted":
        log.unlink()
    missing = f"lost its newest {60 - len(list(read_measurements(killed)))} of 60 measurements"
    assert missing in cli("status", "--state", killed).stderr
    with contextlib.closing(Lab(killed)) as started:
        assert missing in started.events("fault")[0]["message"]
        assert started.recorder.store.last_event() > lab.recorder.store.last_event()
        started.restart()
        assert len(started.events("fault")) == 1


def test_a_path_on_a_windows_share_gives_an_address_that_sqlite_takes(tmp_path):
    assert database.uri_of(PureWindowsPath(r"\\nas\lab 1\store.db")) == "file:////nas/lab%201/store.db"
    assert database.uri_of(PureWindowsPath(r"C:\lab\store.db")) == "file:///C:/lab/store.db"
    # Linux reads two leading slashes as one, so this folder can stand in for a share.
    share = PureWindowsPath(f"/{tmp_path}/store.db")
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(share.as_uri(), uri=True)
    sqlite3.connect(database.uri_of(share), uri=True).close()
    assert (tmp_path / "store.db").exists()
