"""From a message on the broker to a webhook, with a cell sheet and a configuration file as a lab would have them."""

import json
import time

import pytest
from msgspec.structs import replace

from tests.support.command import cli
from tests.support.gateway import HOUR_S, GatewayProcess, fading, send, write_csv
from tests.support.mailboxes import SECRET, Webhook, mail_server
from tests.support.waiting import wait_until

THREE_WEEKS_S = 21 * 24 * HOUR_S


@pytest.fixture
def hook():
    with Webhook() as server:
        yield server


def configuration(folder, *urls, more=""):
    path = folder / "lab.toml"
    path.write_text(f"notify = {json.dumps(urls)}\n{more}")
    return path


def with_knee(cycles, knee):
    return [replace(each, capacity_ah=each.capacity_ah - 2e-4 * max(0, each.cycle - knee) ** 2) for each in cycles]


def test_each_kind_of_news_reaches_the_webhook_and_history_does_not(tmp_path, broker, hook):
    state = tmp_path / "state"
    (tmp_path / "cells.csv").write_text("cell,rating (mAh),spec\n*,2000,\npassing,,30\n")
    config = configuration(tmp_path, hook.url, more='cells = "cells.csv"\n')
    past = write_csv(tmp_path / "past.csv", fading(range(1, 121), "past", spec_cycles=30))
    cold = fading(range(1, 91), "cold", fade_ah=0.002)
    cycles = [
        *fading(range(1, 41), "passing"),
        *with_knee(fading(range(1, 211), "worn", fade_ah=0.0005), knee=150),
        *(replace(m, capacity_ah=m.capacity_ah - 0.3 * (50 < m.cycle < 70)) for m in cold),
        *fading(range(1, 21), "loose"),
        *(replace(each, capacity_ah=0.0) for each in fading(range(21, 41), "loose")),
        *fading(range(1, 21), "swapped"),
        *fading(range(1, 4), "swapped", start_ah=2.1),
        *fading(range(1, 21), "silent", start_time=time.time() - THREE_WEEKS_S),
    ]
    expected = [
        ("passing", "pass: it"),
        ("worn", "reached a knee"),
        ("worn", "at or under 1.6 Ah"),
        ("cold", "has not ended after all"),
        ("loose", "dead or disconnected"),
        ("swapped", "seems to have restarted"),
        ("silent", "The channel has stopped"),
    ]

    def is_told(cell, words):
        return any(f"{cell}, cycle" in line and words in line for line in hook.text.splitlines())

    with GatewayProcess(state, "--config", config, "--broker", broker.url) as gateway, broker.client() as cycler:
        cli("import", past, "--state", state)
        send(cycler, cycles)
        wait_until(lambda: all(is_told(*each) for each in expected), 120, "every kind of alert")
        assert gateway.stop() == 0
    assert "past" not in hook.text
    assert "fault" not in hook.text
    kept = b"".join(path.read_bytes() for path in state.iterdir() if path.is_file())
    assert SECRET.encode() not in kept + gateway.log.encode()


def test_the_trial_alert_goes_to_every_url(tmp_path, hook):
    with mail_server() as (url, mails):
        result = cli("alert", "--config", configuration(tmp_path, url, hook.url, more='id = "bench"'))
    assert result.stdout.count("Sent to notify entry") == 2
    assert [mail["Subject"] for mail in mails] == [post["title"] for post in hook.posts]
    assert hook.posts[0]["title"] == "bms-prog bench: a trial alert"


def test_a_trial_that_is_refused_fails_and_keeps_the_secret(tmp_path, hook):
    with Webhook() as refusing:
        refusing.is_refusing = True
        result = cli("alert", "--config", configuration(tmp_path, refusing.url, hook.url), status=1)
    assert "not delivered to notify entry 1" in result.stderr
    assert len(hook.posts) == 1
    assert SECRET not in result.output


@pytest.mark.parametrize("line", ['notify = ["{}"', "notify = [{}]", 'notify = [["{}"]]', 'notfy = ["{}"]'])
def test_a_broken_configuration_keeps_the_secret(tmp_path, hook, line):
    (tmp_path / "lab.toml").write_text(line.format(hook.url))
    result = cli("alert", "--config", tmp_path / "lab.toml", status=1)
    assert "lab.toml" in result.stderr
    assert SECRET not in result.output


def test_a_trial_with_nowhere_to_go_is_a_wrong_call():
    assert "notify" in cli("alert", status=2).stderr
