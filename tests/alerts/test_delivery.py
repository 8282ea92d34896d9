import contextlib
import logging
import shutil
import time

import pytest

from bms_prog.alerts.backlog import FILE_NAME
from bms_prog.alerts.pacing import Timing
from bms_prog.alerts.recipients import recipients_of
from bms_prog.alerts.service import alerting
from bms_prog.results import Event
from bms_prog.store import database
from bms_prog.store.tables import Store
from firmware_bridge.contract.records import InputError
from tests.support.mailboxes import SECRET, Webhook, mail_server
from tests.support.waiting import wait_until

QUICK = Timing(
    look_s=0.01,
    gather_s=0.02,
    first_gap_s=0.01,
    first_retry_s=0.01,
    longest_gap_s=0.05,
    fault_after_s=0.02,
    farewell_s=30,
)


@pytest.fixture
def state(tmp_path):
    database.create(tmp_path)
    return tmp_path


@pytest.fixture
def hook():
    with Webhook() as server:
        yield server


def happen(state, kind, *cells):
    events = [Event(rig="r1", cell=cell, cycle=7, kind=kind, message=f"a {kind}") for cell in cells]
    with contextlib.closing(database.open_for_writing(state, "off")) as connection:
        Store(connection).add_events(time.time(), events)
        connection.commit()


def alerts(state, *urls, problems=(), last_words=""):
    return alerting(recipients_of(urls), state, "bench", lambda: list(problems), lambda: last_words, QUICK)


def test_mail_and_webhook_get_one_message_for_what_happened_together(state, hook):
    with mail_server() as (url, mails), alerts(state, url, hook.url):
        happen(state, "outlier", "noisy")
        happen(state, "stopped", "<b>温度</b>", *(f"ch{number}" for number in range(3)))
        wait_until(lambda: mails and hook.posts)
    (mail,), (post,) = mails, hook.posts
    assert mail["Subject"] == post["title"] == "bms-prog bench: 4 stopped channels"
    assert "r1/<b>温度</b>, cycle 7: a stopped" in post["message"]
    assert "noisy" not in post["message"]
    assert mail.get_content_type() == "text/plain"
    assert "r1/<b>温度</b>" in mail.get_content()


def test_the_past_is_not_sent_and_nothing_is_sent_twice(state, hook):
    happen(state, "knee", "before")
    for cell in ("first", "second"):
        with alerts(state, hook.url):
            happen(state, "knee", cell)
            wait_until(lambda cell=cell: cell in hook.text)
    assert [hook.text.count(cell) for cell in ("before", "first", "second")] == [0, 1, 1]


def test_a_refused_alert_is_retried_also_after_a_restart_and_no_secret_shows(state, hook, caplog):
    caplog.set_level(logging.DEBUG)
    hook.is_refusing = True
    with alerts(state, hook.url, problems=["The broker is away."]):
        happen(state, "verdict", "A")
        wait_until(lambda: hook.refusals >= 3 and b"away" in (state / FILE_NAME).read_bytes())
    hook.is_refusing = False
    with alerts(state, hook.url):
        wait_until(lambda: hook.posts)
    assert [post["title"] for post in hook.posts] == ["bms-prog bench: 1 gateway fault, 1 verdict"]
    assert "notify entry 1 (JSON) failed" in caplog.text
    assert SECRET not in caplog.text + (state / FILE_NAME).read_text()


def test_a_recipient_that_hangs_delays_no_other(state, hook):
    with Webhook() as hanging, alerts(state, hanging.url, hook.url):
        hanging.may_answer.clear()
        happen(state, "dead", "A")
        wait_until(lambda: hook.posts)
        assert not hanging.posts
        hanging.may_answer.set()
        wait_until(lambda: hanging.posts)


def test_a_fault_is_told_once_and_so_is_its_end(state, hook):
    problems = ["12 messages wait."]
    with alerts(state, hook.url, problems=problems):
        wait_until(lambda: hook.posts)
        problems[0] = "1,300 messages wait."
        happen(state, "knee", "A")
        wait_until(lambda: "knee" in hook.text)
        problems.clear()
        wait_until(lambda: "No longer: 12 messages wait." in hook.text)
    assert "1,300" not in hook.text


def test_the_fault_that_ends_a_gateway_gets_out_without_a_store(state, hook):
    with alerts(state, hook.url, last_words="the store is damaged"):
        database.store_path(state).write_bytes(b"ruined")
    assert "The gateway has ended: the store is damaged" in hook.text


def test_a_crash_is_told_at_the_next_start(state, hook):
    with alerts(state, hook.url):
        shutil.copy(state / FILE_NAME, state / "as a kill leaves it")
    shutil.copy(state / "as a kill leaves it", state / FILE_NAME)
    with alerts(state, hook.url):
        wait_until(lambda: "started again after a crash" in hook.text)


def test_a_wrong_url_is_named_by_its_place_alone(hook, caplog):
    with pytest.raises(InputError, match="entry 2 of notify") as error:
        recipients_of([hook.url, f"nonsense://{SECRET}"])
    assert SECRET not in str(error.value) + caplog.text
