import contextlib

import pytest

from bms_prog.gateway.config import Config
from bms_prog.gateway.service import Gateway
from bms_prog.store import database
from firmware_bridge.contract.records import InputError
from tests.support.command import cli
from tests.support.gateway import Lab, fading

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
