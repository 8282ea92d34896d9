"""The real command against mosquitto with TLS, client certificates and passwords; and input past the limits."""

import contextlib
import json
from pathlib import Path

import pytest

from bms_prog.gateway.config import Config
from bms_prog.gateway.service import Gateway
from firmware_bridge.contract import limits
from tests.support.certificates import make_certificates
from tests.support.deployed import DeployedBroker, password_of
from tests.support.gateway import GatewayProcess, fading, online, send, undisturbed
from tests.support.waiting import wait_until
from tests.support.web import fetch

TOKEN = "secret-of-the-page"


class SecureBroker(DeployedBroker):
    def __init__(self, folder, certificate="broker"):
        folder.mkdir()
        make_certificates(folder)
        files = {"cafile": "ca.crt", "certfile": f"{certificate}.crt", "keyfile": f"{certificate}.key"}
        super().__init__(folder, *(f"{key} {folder / name}" for key, name in files.items()), "require_certificate true")
        self.url = self.url.replace("mqtt:", "mqtts:")

    def access(self, account):
        files = {"ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key"}
        return super().access(account) | {key: str(self.folder / name) for key, name in files.items()}


def test_all_of_it_together_serves_a_burst_and_shows_no_secret(tmp_path):
    cycles = fading(range(1, 301), fade_ah=0.001)
    secrets = {"BMS_PROG_PASSWORD": password_of("gateway"), "BMS_PROG_TOKEN": TOKEN}
    with SecureBroker(tmp_path / "broker") as broker:
        flags = ["--broker", broker.url, "--username", "gateway", "--http", "127.0.0.1:0"]
        for key in ("ca_file", "cert_file", "key_file"):
            flags += [f"--{key.replace('_', '-')}", broker.access("gateway")[key]]
        with (
            GatewayProcess(tmp_path / "state", *flags, environment=secrets) as gateway,
            broker.client_of("viewer", "bms/#") as viewer,
            broker.client_of("cycler") as cycler,
        ):
            send(cycler, cycles)
            assert viewer.wait_for("rul", len(cycles)) == undisturbed(cycles)
            page = gateway.wait_for_log(r"Page: +(\S+)")[1]
            answers = [fetch(page, path, Authorization=f"Bearer {TOKEN}") for path in ("/page/rack", "/metrics")]
            process_list = Path(f"/proc/{gateway.process.pid}/cmdline").read_bytes()
            assert gateway.stop() == 0
    assert [answer.status for answer in answers] == [200, 200]
    assert b"--username" in process_list
    shown = [process_list, gateway.log.encode(), (tmp_path / "state" / "store.db").read_bytes()]
    shown += [answer.text.encode() for answer in answers] + [message.payload for message in viewer.messages]
    assert not any(secret.encode() in text for text in shown for secret in secrets.values())


@pytest.mark.parametrize(
    ("certificate", "changes", "cause"),
    [
        ("broker", {"ca_file": "stranger.crt"}, "certificate verify failed"),
        ("broker", {"ca_file": None}, "certificate verify failed"),
        ("client", {}, "mismatch"),
        ("broker", {"cert_file": None, "key_file": None}, "certificate"),
        ("broker", {"cert_file": "stranger.crt", "key_file": "stranger.key"}, "certificate"),
        ("broker", {"password_file": "viewer.password"}, "Not authorized"),
    ],
    ids=["other authority", "unknown authority", "other host", "no certificate", "foreign certificate", "password"],
)
def test_a_connection_that_must_fail_does_and_says_why(tmp_path, caplog, certificate, changes, cause):
    with SecureBroker(tmp_path / "broker", certificate) as broker:
        keys = broker.access("gateway") | {key: name and str(broker.folder / name) for key, name in changes.items()}
        with Gateway(Config(state=tmp_path / "state", broker=keys.pop("url"), **keys)) as gateway:
            wait_until(lambda: cause in " ".join(gateway.view.status().problems), 20, cause)
            assert not gateway.wait_online(0)
    assert cause in caplog.text
    assert "secret-of" not in caplog.text


def test_input_past_each_limit_is_named_and_the_next_is_served(tmp_path):
    sound = {"cycle": 1, "capacity_ah": 1.0}
    deep = limits.MAX_NESTING + 1
    refused = [
        ("A", json.dumps(sound).ljust(limits.MAX_MESSAGE_BYTES + 1), limits.MAX_MESSAGE_BYTES),
        ("A", json.dumps(sound | {"note": json.loads("[" * deep + "]" * deep)}), limits.MAX_NESTING),
        ("A", sound | {"cycle": limits.MAX_CYCLE + 1}, limits.MAX_CYCLE),
        ("A" * (limits.MAX_NAME_CHARS + 1), sound, limits.MAX_NAME_CHARS),
    ]
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(DeployedBroker(tmp_path / "broker"))
        access = {key: value for key, value in broker.access("gateway").items() if key != "url"}
        stack.enter_context(online(tmp_path / "state", broker, max_cells=1, **access))
        viewer = stack.enter_context(broker.client_of("viewer", "bms/#"))
        cycler = stack.enter_context(broker.client_of("cycler"))
        for number, (cell, payload, limit) in enumerate(refused, 1):
            cycler.publish(f"bms/local/{cell}/cycle", payload)
            assert f"{limit:,}" in viewer.wait_for("event", number)[-1]["message"]
        cycler.publish("bms/local/A/cycle", json.dumps(sound).ljust(limits.MAX_MESSAGE_BYTES))
        cycler.publish("bms/local/B/cycle", sound)
        assert "max_cells" in viewer.wait_for("event", len(refused) + 1)[-1]["message"]
        assert [estimate["cell"] for estimate in viewer.payloads("rul")] == ["A"]
