"""Telegraf, Grafana and Home Assistant are not run here. What their set-ups name is checked against a real gateway."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from paho.mqtt.client import topic_matches_sub

from tests.support.command import cli
from tests.support.deployed import DeployedBroker, password_of
from tests.support.gateway import START, fading
from tests.support.waiting import wait_until
from tests.support.web import running_site

EXAMPLES = Path(__file__).resolve().parents[2] / "deploy" / "consumers"
NAME = "A+1 é"


@pytest.fixture
def site(tmp_path):
    with running_site(tmp_path, home_assistant=True) as site, site.broker.client("#") as site.listener:
        site.load(
            [*fading(range(1, 40), NAME, start_time=START, cell_type="lfp"), *fading([40], NAME, 0.5, start_time=START)]
        )
        site.listener.wait_for("rul", 40)
        site.listener.wait_for("event")
        yield site


def flattened(value, path=()):
    if not isinstance(value, dict):
        return {path: value}
    return {inner: leaf for key in value for inner, leaf in flattened(value[key], (*path, key)).items()}


def test_the_subscriber_prints_estimates_and_outlives_a_retired_cell(site):
    command = [sys.executable, "-X", "utf8", EXAMPLES / "subscriber.py", "127.0.0.1", str(site.broker.port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as subscriber:
        try:
            assert subscriber.stdout.readline().startswith(f"'{NAME}' 40 ok {{'median': ")
            cli("cell", "retire", NAME, "--state", site.gateway.config.state)
            wait_until(lambda: site.row("local", NAME) is None)
            site.load(fading([1], cell="B"))
            assert subscriber.stdout.readline().startswith("'B' 1 warming_up")
        finally:
            subscriber.kill()


def test_the_examples_log_in_to_a_broker_with_the_shipped_settings(tmp_path, monkeypatch):
    monkeypatch.setenv("BMS_PROG_PASSWORD", password_of("viewer"))
    telegraf = tomllib.loads(os.path.expandvars((EXAMPLES / "telegraf.conf").read_text()))
    accounts = {(each["username"], each["password"]) for each in telegraf["inputs"]["mqtt_consumer"]}
    assert accounts == {("viewer", password_of("viewer"))}
    with DeployedBroker(tmp_path) as broker, broker.client_of("gateway") as gateway:
        gateway.publish("bms/r/A/rul", {"cell": "A", "cycle": 1, "status": "ok", "rul": None}, retain=True)
        command = [sys.executable, EXAMPLES / "subscriber.py", "127.0.0.1", str(broker.port), "viewer"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as subscriber:
            line = subscriber.stdout.readline()
            subscriber.kill()
    assert line == b"'A' 1 ok None\n"


def test_telegraf_names_real_topics_and_text_fields(site):
    for consumer in tomllib.loads((EXAMPLES / "telegraf.conf").read_text())["inputs"]["mqtt_consumer"]:
        *_, message = (each for each in site.listener.messages if topic_matches_sub(*consumer["topics"], each.topic))
        leaves = flattened(json.loads(message.payload))
        texts = {"_".join(path) for path, value in leaves.items() if isinstance(value, str)}
        assert {*consumer["tag_keys"], *consumer["json_string_fields"]} <= texts


def test_grafana_names_real_metrics(site):
    used = set(re.findall(r"\bbms_\w+", (EXAMPLES / "grafana.json").read_text()))
    assert used
    assert used <= set(re.findall(r"^bms_\w+", site.get("/metrics").text, re.MULTILINE))


def test_home_assistant_is_pointed_at_real_topics_and_values(site):
    (config,) = site.listener.wait_for("config")
    latest = {message.topic: message.payload for message in site.listener.messages}
    (topic,) = (topic for topic in latest if re.fullmatch(r"homeassistant/device/[\w-]+/config", topic, re.ASCII))
    assert latest[config["availability_topic"]] == b"online"
    estimate = flattened(json.loads(latest[config["state_topic"]]))
    sensors = config["components"].values()
    assert len({sensor["unique_id"] for sensor in sensors}) == len(sensors) > 0
    for sensor in sensors:
        assert estimate[tuple(re.search(r"value_json\.([\w.]+)", sensor["value_template"])[1].split("."))] is not None
    cli("cell", "retire", NAME, "--state", site.gateway.config.state)
    wait_until(lambda: (topic, b"") in [(message.topic, message.payload) for message in site.listener.messages])
