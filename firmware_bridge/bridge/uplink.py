"""The bridge's connection to a broker, driven by the caller's thread.

MQTT 5 is tried first, because only there does a broker say that it threw a message away.
"""

import contextlib
import logging
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from firmware_bridge.bridge.spool import Message
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.topics import GATEWAYS, OFFLINE, ONLINE, bridge_topic
from firmware_bridge.mqtt.settings import BrokerSettings, make_client

_KEEPALIVE_S = 30
_ANSWER_S = 30.0
_POLL_S = 0.05

log = logging.getLogger(__name__)


class UplinkError(Exception):
    """The broker is away, or will not have us."""


class _OldBrokerError(UplinkError):
    pass


class Uplink:
    def __init__(self, settings: BrokerSettings, prefix: str, bridge_id: str, stop: threading.Event) -> None:
        """Raises InputError for a password or certificate file that cannot be used."""
        self.gateway_online = False
        self.gateway_known = False
        """A gateway has been on this broker, which then keeps messages for it."""
        self.reports_refusals = True
        self._settings = settings
        self._prefix = prefix
        self._stop = stop
        # Two bridges that were given one name must not throw each other off the broker.
        self._client_id = f"bms-bridge-{secrets.token_hex(6)}"
        self._client = make_client(settings, self._client_id)
        self._status_topic = bridge_topic(prefix, bridge_id, "status")
        self._may_announce = True
        self._answers: dict[int, ReasonCode] = {}
        self._welcome: ReasonCode | None = None

    def connect(self) -> None:
        self.gateway_online, self.reports_refusals = False, True
        try:
            self._connect(MQTTProtocolVersion.MQTTv5)
        except _OldBrokerError:
            self.reports_refusals = False
            self._connect(MQTTProtocolVersion.MQTTv311)
        self._client.subscribe(f"{self._prefix}/{GATEWAYS}/+/status")
        if self._may_announce:
            self._announce()

    def send(self, messages: Sequence[Message]) -> dict[Message, str | None]:
        """The messages that the broker answered before any failure, each with why it was dropped, or None."""
        self._answers.clear()
        ids = [self._client.publish(message.topic, message.payload, qos=1).mid for message in messages]
        try:
            self._wait(lambda: all(mid in self._answers for mid in ids))
        except UplinkError:
            self.close()
        answers = {message: self._answers.get(mid) for message, mid in zip(messages, ids, strict=True)}
        return {message: str(code) if code.value else None for message, code in answers.items() if code is not None}

    def poll(self, wait_s: float = _POLL_S) -> None:
        """Serve the connection for a moment."""
        if self._client.loop(wait_s) != MQTTErrorCode.MQTT_ERR_SUCCESS:
            raise UplinkError("the connection was lost")

    def close(self) -> None:
        """With no DISCONNECT the broker publishes the will, so that `offline` is said in one way only."""
        if (connection := self._client.socket()) is not None:
            connection.close()

    def _connect(self, protocol: MQTTProtocolVersion) -> None:
        """Each connection has a new client, since the spool is the only queue."""
        self.close()
        self._welcome = None
        try:
            self._client = make_client(self._settings, self._client_id, protocol=protocol)
            self._client.will_set(self._status_topic, OFFLINE, qos=1, retain=True)
            self._client.on_connect = self._on_connect
            self._client.on_publish = self._on_publish
            self._client.on_message = self._on_message
            self._client.connect(*self._settings.address, keepalive=_KEEPALIVE_S)
        except (OSError, InputError) as error:
            raise UplinkError(str(error)) from error
        self._await_welcome()

    def _await_welcome(self) -> None:
        with contextlib.suppress(UplinkError):
            self._wait(lambda: self._welcome is not None)
        if self._welcome is None or self._welcome == "Unsupported protocol version":
            raise _OldBrokerError("it gave no MQTT answer; check the port, mqtt:// or mqtts://, and the certificates")
        if self._welcome.is_failure:
            raise UplinkError(f"it refused the connection: {self._welcome}")

    def _announce(self) -> None:
        """Some brokers hang up after refusing a message, so a refused status is not sent again."""
        self._answers.clear()
        mid = self._client.publish(self._status_topic, ONLINE, qos=1, retain=True).mid
        self._wait(lambda: mid in self._answers)
        if self._answers[mid].is_failure:
            self._may_announce = False
            log.warning("the broker refuses %s (%s)", self._status_topic, self._answers[mid])
            self.connect()

    def _wait(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _ANSWER_S
        while not done():
            if self._stop.is_set() or time.monotonic() > deadline:
                raise UplinkError(f"it did not answer within {_ANSWER_S:g} s")
            self.poll()

    def _on_connect(self, _client: Client, _userdata: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        self._welcome = reason

    def _on_publish(self, _client: Client, _userdata: Any, mid: int, reason: ReasonCode, _properties: Any) -> None:
        self._answers[mid] = reason

    def _on_message(self, _client: Client, _userdata: Any, message: MQTTMessage) -> None:
        self.gateway_known = True
        self.gateway_online |= message.payload == ONLINE
