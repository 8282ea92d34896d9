"""The files of deploy/, each through the program that reads it where that can run here."""

import json
import re
import shutil
import subprocess

import pytest
import yaml

from bms_prog.cli import run
from bms_prog.gateway.config import Config
from firmware_bridge.config.options import configure
from firmware_bridge.mqtt.settings import BrokerSettings
from tests.support.deployed import ACCOUNTS, DEPLOY, DeployedBroker
from tests.support.gateway import PROGRAM, GatewayProcess, fading, send, undisturbed
from tests.support.mosquitto import Collector
from tests.support.namespace import private_mounts


def analyze(*arguments):
    if shutil.which("systemd-analyze") is None:
        pytest.skip("systemd is not installed")
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "bms-prog.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/bms-prog/current/bin/bms-prog", "/bin/true"))
    verdict = analyze("verify", unit)
    assert verdict.returncode == 0
    assert unit.name not in verdict.stderr


def test_the_units_exposure_is_at_most_2_of_10():
    verdict = analyze("security", "--offline=true", "--threshold=20", DEPLOY / "bms-prog.service")
    assert verdict.returncode == 0, verdict.stdout


def test_the_example_configuration_loads_as_it_is_and_with_every_key_in_use(tmp_path):
    shipped = configure(Config, DEPLOY / "bms-prog.toml", {})
    assert shipped.broker_settings().password_file == str(DEPLOY / "gateway.password")
    text = re.sub(r"^#(?=\S)", "", (DEPLOY / "bms-prog.toml").read_text(), flags=re.MULTILINE)
    (tmp_path / "all.toml").write_text(text.replace("mqtt://", "mqtts://"))
    full = configure(Config, tmp_path / "all.toml", {})
    assert (full.rigs, full.serial[0].baud, full.neware[0].rig) == (("oven1", "oven2"), 9600, "oven2")
    assert full.engine_settings().thresholds == (0.9, 0.7)


def test_each_account_may_write_only_its_own_topics(tmp_path):
    allowed = {
        "gateway": ["bms/r/c/rul", "bms/r/c/curve", "bms/r/c/event", "bms/_gateway/g/status", "bms/_fleet/g/cycle"],
        "cycler": ["bms/r/c/cycle", "bms/r/c/sample", "bms/r/c/event", "bms/_bridge/b/status"],
        "viewer": ["bms/r/c/get_curve"],
    }
    topics = {topic for own in allowed.values() for topic in own}
    with (
        DeployedBroker(tmp_path) as broker,
        broker.client_of("viewer", "bms/#") as viewer,
        broker.client_of("gateway", "bms/#") as gateway,
    ):
        for account in ACCOUNTS:
            with broker.client_of(account) as client:
                for topic in topics:
                    client.publish(topic, json.dumps(account))
        viewer.publish("bms/r/last/get_curve", json.dumps("viewer"))
        viewer.wait_for("get_curve", 2)
        gateway.wait_for("get_curve", 2)
    heard = {(json.loads(m.payload), m.topic) for m in viewer.messages + gateway.messages if "last" not in m.topic}
    assert heard == {(account, topic) for account, own in allowed.items() for topic in own}


def test_a_client_without_an_account_is_refused(tmp_path):
    with DeployedBroker(tmp_path) as broker:
        stranger = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-t", "bms/r/c/cycle", "-m", "{}"]
        assert "not authorised" in subprocess.run(stranger, capture_output=True, text=True).stderr


def test_compose_names_files_that_exist_and_a_command_that_parses():
    folder = DEPLOY / "container"
    services = yaml.safe_load((folder / "compose.yaml").read_text())["services"]
    mounted = [volume.split(":")[0] for volume in services["broker"]["volumes"] if volume.startswith(".")]
    build = services["gateway"]["build"]
    assert all((folder / path).exists() for path in [*mounted, f"{build['context']}/{build['dockerfile']}"])
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service["ports"])
    flags = run.command.make_context("run", services["gateway"]["command"][1:]).params
    assert configure(Config, flags.pop("config_file"), flags).broker_settings().address == ("broker", 1883)


@pytest.mark.parametrize(("arguments", "cause"), [(["--brokr"], "unknown argument"), (["--prefix"], "needs a value")])
def test_the_install_script_names_a_wrong_call(arguments, cause):
    refusal = subprocess.run([DEPLOY / "install.sh", *arguments], capture_output=True, text=True)
    assert refusal.returncode == 2
    assert cause in refusal.stderr


def test_the_install_script_leaves_a_labs_own_mosquitto_alone(tmp_path):
    own = tmp_path / "etc" / "mosquitto" / "conf.d" / "lab.conf"
    own.parent.mkdir(parents=True)
    own.touch()
    refusal = subprocess.run([DEPLOY / "install.sh", "--prefix", tmp_path], capture_output=True, text=True)
    assert refusal.returncode == 1
    assert "--broker" in refusal.stderr
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [own]


def test_a_read_only_install_with_no_writable_cache_starts_and_forecasts(tmp_path):
    home, cycles = tmp_path / "home", fading(range(1, 21))
    home.mkdir()
    environment = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "BMS_PROG_CACHE"), str(home))
    with private_mounts() as mounts:
        for folder in (home, DEPLOY.parent / "bms_prog", DEPLOY.parent / "firmware_bridge"):
            mounts.make_read_only(folder)
        options = {"environment": environment, "program": [*mounts.wrapper, *PROGRAM]}
        with GatewayProcess(tmp_path / "state", "--embedded-port", 0, **options) as gateway:
            broker = BrokerSettings(gateway.wait_for_log(r"Broker: (\S+)")[1])
            with Collector(broker, ["bms/+/+/rul"]) as client:
                send(client, cycles)
                assert client.wait_for("rul", len(cycles)) == undisturbed(cycles)
    assert "Compiling" in gateway.log
    assert not any(home.iterdir())
