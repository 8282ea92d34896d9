"""How every command reaches a broker: address, credentials and TLS."""

import contextlib
import os
import socket
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from msgspec import Struct
from msgspec.structs import replace
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from firmware_bridge.contract.records import InputError

PASSWORD_VARIABLE = "BMS_PROG_PASSWORD"
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


class BrokerSettings(Struct, frozen=True, forbid_unknown_fields=True):
    url: str
    """One address, or those of a cluster's nodes with commas between."""
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        if len({_split(url)[0] for url in self._urls()}) > 1:
            raise InputError("the broker's addresses must all start with mqtt://, or all with mqtts://")
        if not self.uses_tls and (self.ca_file or self.cert_file or self.key_file):
            raise InputError("certificates are given, but the broker's address does not start with mqtts://")
        if self.key_file and not self.cert_file:
            raise InputError("a client key is given without its certificate")
        if self.password_file and not self.username:
            raise InputError("a password file is given without a user name")

    @property
    def uses_tls(self) -> bool:
        return _split(self._urls()[0])[0] == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        """Host and port of the first node."""
        return _split(self._urls()[0])[1:]

    def nodes(self) -> list["BrokerSettings"]:
        return [replace(self, url=url) for url in self._urls()]

    def _urls(self) -> list[str]:
        _refuse_credentials(self.url)
        return [url.strip() for url in self.url.split(",")]


def make_client(
    settings: BrokerSettings,
    client_id: str,
    *,
    clean_session: bool = True,
    protocol: MQTTProtocolVersion = MQTTProtocolVersion.MQTTv311,
) -> Client:
    """A client that is ready for `connect(*settings.address)`. Under MQTT 5, `connect` chooses the session."""
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if protocol == MQTTProtocolVersion.MQTTv5 else clean_session,
        protocol=protocol,
    )
    if settings.username:
        client.username_pw_set(settings.username, _password(settings))
    if settings.uses_tls:
        client.tls_set_context(_tls_context(settings))
    client.on_socket_open = _send_without_delay
    client.reconnect_delay_set(1, 10)
    return client


def _refuse_credentials(url: str) -> None:
    if "@" in url:
        raise InputError(
            "the broker's address may not hold credentials, which would show in logs and the process list: "
            f"give the user name by itself, and the password in {PASSWORD_VARIABLE} or a file"
        )


def _split(url: str) -> tuple[str, str, int]:
    with contextlib.suppress(ValueError):
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        if parts.scheme in _DEFAULT_PORTS and parts.hostname and parts.port != 0 and parts.path in ("", "/"):
            parts.hostname.encode("idna")
            return parts.scheme, parts.hostname, parts.port or _DEFAULT_PORTS[parts.scheme]
    raise InputError(f"the broker's address must look like mqtt://HOST:PORT or mqtts://HOST:PORT, not {url!r}")


def _password(settings: BrokerSettings) -> str | None:
    if settings.password_file is None:
        return os.environ.get(PASSWORD_VARIABLE)
    try:
        return Path(settings.password_file).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the password file {settings.password_file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the password file {settings.password_file} is not UTF-8 text") from None


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    """The broker's certificate and host name are always verified."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"cannot use the CA file {settings.ca_file}: {error.strerror}") from None
    # Python 3.13 also holds the authority to RFC 5280, which one made as mosquitto's manual shows does not meet.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.cert_file:
        try:
            # An empty passphrase makes an encrypted key fail, where OpenSSL would wait at a prompt.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError as error:
            raise InputError(
                f"cannot use the client certificate {settings.cert_file} and its key, "
                f"which must be unencrypted PEM: {error.strerror}"
            ) from None
    return context


def _send_without_delay(_client: Client, _userdata: Any, connection: Any) -> None:
    """Nagle's algorithm would add about 40 ms to every small message."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
