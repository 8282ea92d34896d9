"""What was acknowledged is stored once and published, whatever happens. `judge` compares with an undisturbed run."""

import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bms_prog.broker.session import Session
from bms_prog.gateway.config import Config
from bms_prog.gateway.service import Gateway
from bms_prog.store.outbox import Outbox
from bms_prog.store.reading import snapshot
from tests.support.command import cli
from tests.support.deployed import DEPLOY
from tests.support.gateway import PROGRAM, fading, send
from tests.support.namespace import private_mounts
from tests.support.stored import read_measurements
from tests.support.usage import peak_mb
from tests.support.waiting import wait_until


def unconfirmed(state):
    with snapshot(state) as store:
        return Outbox(store.connection).after(0, 1)


def test_each_condition_of_the_promise_names_tests_that_exist():
    table = (DEPLOY.parent / "docs" / "operations.md").read_text().split("| Nothing is lost if")[1].split("\n\n")[0]
    sources = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))
    for row in table.splitlines()[2:]:
        names = re.findall(r"`(test_\w+)`", row)
        assert names and all(f"def {name}(" in sources for name in names), row


def test_by_default_each_commit_is_synced_before_it_is_confirmed(tmp_path, broker, monkeypatch):
    """SQLite's `synchronous` is 2 when a commit returns only after the sync."""
    seen, confirm = [], Session.confirm

    def watched(session, received, receipts):
        if any(message.topic.endswith("/cycle") for message in received):
            (synchronous,) = session._recorder.store.connection.execute("PRAGMA synchronous").fetchone()
            seen.append((synchronous, len(list(read_measurements(tmp_path / "state")))))
        confirm(session, received, receipts)

    monkeypatch.setattr(Session, "confirm", watched)
    with Gateway(Config(state=tmp_path / "state", broker=broker.url)) as gateway, broker.client() as cycler:
        assert gateway.wait_online(60)
        send(cycler, fading([1]))
        assert wait_until(lambda: seen) == [(2, 1)]


def test_sigkill_at_random_moments(trial):
    for _ in range(3):
        trial.kill_while_working()
    trial.kill_while_starting(2.0)
    trial.gateway.start()
    trial.judge()


def test_sigkill_between_commit_and_publish(trial):
    trial.gateway.launch([sys.executable, "-m", "tests.support.doomed", 1])
    trial.gateway.wait_for_log("is online")
    trial.write_serial(1)
    assert trial.gateway.process.wait(60) == -signal.SIGKILL
    assert (len(list(read_measurements(trial.state))), trial.rig.acknowledged, trial.heard("rul")) == (1, 0, {})
    trial.publish(50)
    trial.kill_after_commit()
    trial.gateway.start()
    trial.judge()


def test_the_broker_restarts_in_mid_flow_and_while_the_gateway_is_down(trial):
    trial.gateway.start()
    for is_last in (False, False, True):
        trial.write_serial(20)
        trial.publish(200)
        if is_last:
            trial.gateway.kill()
            trial.publish(200)
        trial.stop_broker()
        trial.start_broker()
    trial.publish(200)
    trial.gateway.start()
    trial.judge()


def test_a_crashed_broker_that_delivers_old_messages_again_gets_none_counted_twice(trial):
    trial.gateway.start()
    trial.gateway.stop()
    trial.publish(300)
    trial.stop_broker()
    trial.start_broker()
    trial.gateway.start()
    trial.publish(300)
    trial.wait_for_estimates()
    trial.stop_broker(kill=True)
    trial.start_broker()
    trial.publish(100)
    trial.judge()


def test_retained_estimates_are_brought_up_to_date_after_both_crash_at_once(trial):
    trial.gateway.start()
    trial.publish(100)
    trial.wait_for_estimates()
    trial.stop_broker()
    trial.start_broker()
    trial.publish(100)
    trial.wait_for_estimates()
    wait_until(lambda: not unconfirmed(trial.state))
    trial.gateway.kill()
    trial.stop_broker(kill=True)
    trial.start_broker()
    trial.gateway.start()
    trial.judge()


def test_serial_data_outlasts_a_long_outage_with_a_kill_in_it(trial):
    trial.gateway.start()
    trial.stop_broker()
    trial.write_serial(1200)
    wait_until(lambda: trial.rig.acknowledged > 600)
    trial.gateway.kill()
    trial.gateway.launch()
    trial.wait_for_serial()
    assert not trial.heard("rul")
    trial.start_broker()
    trial.judge()


def test_a_burst_waits_in_the_broker_and_not_in_our_memory(trial):
    trial.gateway.start()
    trial.publish(10)
    trial.wait_for_estimates()
    before_mb = peak_mb(trial.gateway.process)
    trial.gateway.process.send_signal(signal.SIGSTOP)
    trial.publish(2500, padding=b" " * 60_000)
    trial.gateway.process.send_signal(signal.SIGCONT)
    trial.wait_for_estimates()
    assert peak_mb(trial.gateway.process) - before_mb < 50, "of a burst of 150 MB"
    trial.judge()


@pytest.mark.parametrize("restarts", [False, True], ids=["running", "restarted"])
def test_a_full_disk_acknowledges_nothing_until_there_is_room(trial, restarts):
    with private_mounts() as mounts:
        disk = mounts.make_disk(trial.state, megabytes=16)
        trial.gateway.program = [*mounts.wrapper, *PROGRAM]
        trial.gateway.start()
        trial.publish(100)
        with pytest.raises(OSError, match="No space"):
            (disk / "other").write_bytes(bytes(16 << 20))
        trial.publish(700)
        trial.gateway.wait_for_log("cannot be written.*full")
        trial.write_serial(20)
        if restarts:
            trial.gateway.kill()
            trial.gateway.launch()
            trial.gateway.wait_for_log("full|space")
            assert "Traceback" not in trial.gateway.log
            trial.gateway.kill()
        trial.publish(100)
        assert trial.rig.acknowledged == 0
        (disk / "other").unlink()
        if restarts:
            trial.gateway.start()
        trial.wait_for_estimates()
        trial.gateway.stop()
        shutil.copytree(disk, trial.state, dirs_exist_ok=True)
    trial.gateway.program = PROGRAM
    trial.gateway.start()
    trial.judge()


def test_a_second_gateway_is_refused_and_the_first_carries_on(trial):
    trial.gateway.start()
    trial.publish(100)
    second = [*PROGRAM, "run", "--state", trial.state, *trial.broker.flags(), "--id", "trial"]
    refusal = subprocess.run(second, capture_output=True, text=True, timeout=200)
    assert refusal.returncode == 1
    assert "in use by another gateway" in refusal.stderr
    trial.publish(100)
    trial.judge()


def test_a_damaged_store_takes_no_input_until_a_backup_replaces_it(trial, tmp_path):
    trial.gateway.start()
    trial.publish(300)
    trial.wait_for_estimates()
    cli("backup", "--state", trial.state, tmp_path / "backup")
    trial.gateway.stop()
    store = trial.state / "store.db"
    sound = store.read_bytes()
    damaged = sound[:8192] + bytes(len(sound) - 8192)
    store.write_bytes(damaged)
    trial.publish(100)
    trial.gateway.launch()
    assert trial.gateway.process.wait(200) == 1
    assert "is damaged" in trial.gateway.log
    assert store.read_bytes() == damaged
    trial.state.rename(tmp_path / "damaged")
    (tmp_path / "backup").rename(trial.state)
    trial.gateway.start()
    trial.judge()


def test_a_dead_loop_is_logged_and_shown_on_the_broker_and_loses_nothing(trial):
    broken = "from bms_prog.gateway import batch; batch.Reading = 0"
    trial.gateway.launch([sys.executable, "-c", f"{broken}; from bms_prog.cli.main import main; main()"])
    trial.gateway.wait_for_log("Store:")
    wait_until(lambda: b"online" in trial.heard("status"))
    trial.publish(50)
    assert trial.gateway.process.wait(60) == 1
    assert "The thread 'gateway' died" in trial.gateway.log
    wait_until(lambda: b"offline" in trial.heard("status"))
    trial.gateway.start()
    trial.judge()
