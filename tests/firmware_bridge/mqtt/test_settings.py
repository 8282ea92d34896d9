import socket
import ssl
import subprocess

import pytest

from firmware_bridge.contract.records import InputError
from firmware_bridge.mqtt.connection import Connection, Identity
from firmware_bridge.mqtt.settings import PASSWORD_VARIABLE, BrokerSettings, make_client
from tests.support.certificates import make_certificates
from tests.support.mosquitto import Mosquitto


def connect(url, **settings):
    settings = BrokerSettings(url, **{name: str(value) for name, value in settings.items()})
    connection = Connection(settings, Identity("test"))
    connection.abandon()
    return connection.is_v5


@pytest.mark.parametrize(
    ("url", "address"),
    [("mqtt://lab", ("lab", 1883)), ("mqtts://lab/", ("lab", 8883)), ("lab:99", ("lab", 99)), ("[::1]:9", ("::1", 9))],
)
def test_addresses(url, address):
    assert BrokerSettings(url).address == address


@pytest.mark.parametrize("url", ["", "http://lab", "mqtt://lab:x", "mqtt://lab:70000", "mqtt://a..b", "mqtt://lab/bms"])
def test_bad_addresses(url):
    with pytest.raises(InputError, match="mqtt://HOST:PORT"):
        BrokerSettings(url)


def test_a_cluster_has_tls_on_every_address_or_on_none():
    assert [node.address for node in BrokerSettings("a, b:9").nodes()] == [("a", 1883), ("b", 9)]
    with pytest.raises(InputError, match="all with mqtts://"):
        BrokerSettings("mqtts://a,mqtt://b")


def test_a_password_in_the_address_is_refused_and_not_repeated():
    with pytest.raises(InputError, match=PASSWORD_VARIABLE) as refusal:
        BrokerSettings("mqtt://user:hunter2@lab")
    assert "hunter2" not in str(refusal.value)


def test_certificates_are_not_silently_ignored():
    with pytest.raises(InputError, match="mqtts://"):
        BrokerSettings("mqtt://lab", ca_file="ca.crt")


@pytest.mark.parametrize("setting", ["password_file", "ca_file", "cert_file"])
def test_a_missing_file_is_named(tmp_path, setting):
    with pytest.raises(InputError, match="absent"):
        make_client(BrokerSettings("mqtts://lab", "user", **{setting: str(tmp_path / "absent")}), "id")


def test_small_messages_are_not_delayed(tmp_path):
    with Mosquitto(tmp_path) as broker:
        client = make_client(BrokerSettings(broker.url), "id")
        client.connect("127.0.0.1", broker.port)
        assert client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        client.disconnect()


def test_password_from_a_file_or_the_environment(tmp_path, monkeypatch):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "rig", "pass word"], check=True)
    (tmp_path / "secret").write_bytes(b"pass word\r\n")
    with Mosquitto(tmp_path, f"password_file {tmp_path}/users", base=()) as broker:
        assert connect(broker.url, username="rig", password_file=tmp_path / "secret")
        monkeypatch.setenv(PASSWORD_VARIABLE, "pass word")
        assert connect(broker.url, username="rig")
        monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
        with pytest.raises(OSError, match="refused us: Not authorized"):
            connect(broker.url, username="rig")


def as_strict_as_python_3_13(create=ssl.create_default_context, **options):
    """The test's authority states no key usage, like one made by mosquitto's manual, and this flag refuses that."""
    context = create(**options)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    return context


@pytest.mark.parametrize("broker_name", ["broker", "client"])
def test_tls_verifies_both_ends(tmp_path, monkeypatch, broker_name):
    monkeypatch.setattr(ssl, "create_default_context", as_strict_as_python_3_13)
    make_certificates(tmp_path)
    files = [
        f"cafile {tmp_path}/ca.crt",
        f"certfile {tmp_path}/{broker_name}.crt",
        f"keyfile {tmp_path}/{broker_name}.key",
    ]
    ours = {"ca_file": tmp_path / "ca.crt", "cert_file": tmp_path / "client.crt", "key_file": tmp_path / "client.key"}
    with Mosquitto(tmp_path, *files, "require_certificate true") as broker:
        url = f"mqtts://127.0.0.1:{broker.port}"
        if broker_name == "client":
            with pytest.raises(OSError, match="mismatch"):
                connect(url, **ours)
            return
        assert connect(url, **ours)
        with pytest.raises(OSError, match="certificate verify failed"):
            connect(url, **ours | {"ca_file": tmp_path / "stranger.crt"})
        with pytest.raises(OSError):
            connect(url, ca_file=tmp_path / "ca.crt")
