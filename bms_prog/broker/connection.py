"""One connection to the broker. paho opens it and subscribes; the messages then flow in batches through `packets`.

Whatever ends the connection is raised as an OSError whose text names the cause.
"""

import contextlib
import itertools
import select
import socket
import ssl
import time
from collections.abc import Sequence
from typing import Any, cast

from paho.mqtt.client import Client, ConnectFlags
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from bms_prog.broker import packets
from firmware_bridge.mqtt.settings import BrokerSettings, make_client

_MAX_UNCONFIRMED = 500
_RECEIVE_MAXIMUM = 20_000
"""Generous, because a broker drops what outgrows its queue, and messages in flight do not count towards that."""
_KEEPALIVE_S = 30
_HANDSHAKE_S = 15.0
_READ_BYTES = 1 << 16
_NEVER_EXPIRES = 0xFFFFFFFF
_UNSUPPORTED_PROTOCOL = 0x84
_MESSAGE_IDS = range(3, 1 << 16)
"""The first two are paho's, for unsubscribing and subscribing."""
_NOT_YET = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_CLOSED = "it closed the connection"
_TLS_HINT = ", as a broker does when our client certificate is missing or not one that it trusts"


class NoWelcome(ConnectionError):
    """How a broker that knows only 3.1.1 answers version 5: it says so, or just hangs up."""


class Connection:
    session_present: bool
    window: int
    """How many of our messages may be unconfirmed."""

    def __init__(self, settings: BrokerSettings, client_id: str, will: tuple[str, bytes], is_v5: bool) -> None:
        """Returns once the broker has let us in, which can take seconds."""
        self.is_v5 = is_v5
        protocol = MQTTProtocolVersion.MQTTv5 if is_v5 else MQTTProtocolVersion.MQTTv311
        self._client = make_client(settings, client_id, clean_session=False, protocol=protocol)
        self._client.will_set(*will, qos=1, retain=True)
        self._answer: ReasonCode | None = None
        self._keepalive_s = _KEEPALIVE_S
        self._client.on_connect = self._on_connect
        # With this set, paho writes only when it is told to.
        self._client.on_socket_register_write = lambda *_: None
        self._client.connect(*settings.address, _KEEPALIVE_S, **(_lasting_session() if is_v5 else {}))
        self.socket = cast(socket.socket, self._client.socket())
        try:
            self._await_welcome(_TLS_HINT if settings.uses_tls else "")
        except BaseException:
            self.socket.close()
            raise
        self._incoming, self._outgoing = bytearray(), bytearray()
        self._ids = itertools.chain.from_iterable(itertools.repeat(_MESSAGE_IDS))
        self.opened = self._last_ping = self._last_heard = time.monotonic()

    @property
    def wants_to_write(self) -> bool:
        return bool(self._outgoing) or self._client.want_write()

    def subscribe(self, filters: Sequence[str], obsolete: Sequence[str]) -> None:
        """Once, and before anything else is sent."""
        if obsolete:
            self._client.unsubscribe(list(obsolete))
        self._client.subscribe([(topic_filter, 1) for topic_filter in filters])

    def publish(self, topic: str, payload: bytes, retain: bool) -> int:
        message_id = next(self._ids)
        self._outgoing += packets.publish(topic, payload, message_id, retain, self.is_v5)
        return message_id

    def acknowledge(self, message_id: int) -> None:
        self._outgoing += packets.puback(message_id)

    def read(self) -> list[tuple[int, bytes]]:
        """The packets that have come whole. A read takes more than a TLS record holds, so TLS keeps nothing back."""
        try:
            data = self.socket.recv(_READ_BYTES)
        except _NOT_YET:
            return []
        if not data:
            raise ConnectionError(_CLOSED)
        self._last_heard = time.monotonic()
        self._incoming += data
        return packets.take_whole(self._incoming)

    def flush(self) -> None:
        if self._client.want_write() and self._client.loop_write():
            raise ConnectionError(_CLOSED)
        with contextlib.suppress(*_NOT_YET):
            while self._outgoing and not self._client.want_write():
                del self._outgoing[: self.socket.send(self._outgoing)]

    def keep_alive(self, is_reading: bool) -> None:
        now = time.monotonic()
        if not is_reading:
            self._last_heard = now
        if now > self._last_heard + 2 * self._keepalive_s:
            raise TimeoutError("it does not answer")
        if now > self._last_ping + self._keepalive_s / 2:
            self._outgoing += packets.PINGREQ
            self._last_ping = now

    def say_goodbye(self) -> None:
        """After this the broker does not publish our will."""
        self.flush()
        if not self.wants_to_write:
            self._client.disconnect()
            self._client.loop_write()

    def _await_welcome(self, hint: str) -> None:
        deadline = time.monotonic() + _HANDSHAKE_S
        while self._answer is None:
            if time.monotonic() > deadline:
                raise NoWelcome("it does not answer")
            select.select([self.socket], [self.socket] * self._client.want_write(), [], 1.0)
            # paho reads one packet a call, so what follows the welcome is left for `read`.
            if (self._client.loop_write() or self._client.loop_read()) and self._answer is None:
                raise NoWelcome(_CLOSED + hint)
        if self._answer.is_failure:
            refusal = NoWelcome if self._answer == _UNSUPPORTED_PROTOCOL else ConnectionError
            raise refusal(f"it refused us: {self._answer}")

    def _on_connect(
        self, _client: Client, _data: Any, flags: ConnectFlags, reason: ReasonCode, properties: Properties | None
    ) -> None:
        self._answer, self.session_present = reason, flags.session_present
        self.window = min(getattr(properties, "ReceiveMaximum", _MAX_UNCONFIRMED), _MAX_UNCONFIRMED)
        self._keepalive_s = min(getattr(properties, "ServerKeepAlive", 0) or _KEEPALIVE_S, _KEEPALIVE_S)


def _lasting_session() -> dict[str, Any]:
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = _NEVER_EXPIRES
    properties.ReceiveMaximum = _RECEIVE_MAXIMUM
    return {"clean_start": False, "properties": properties}
