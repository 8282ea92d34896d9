"""One connection to a broker, within the limits that the broker announced.

Each connection has a paho client of its own, so nothing is left in paho to be sent or acknowledged on the next.
Whatever ends the connection is raised as an OSError whose text names the cause.
"""

import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, cast

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from firmware_bridge.mqtt.settings import BrokerSettings, make_client

_MAX_UNANSWERED = 500
_RECEIVE_MAXIMUM = 20_000
"""Generous, because a broker drops what outgrows its queue, and messages in flight do not count towards that."""
_KEEPALIVE_S = 20
_HANDSHAKE_S = 10.0
_NEVER_EXPIRES = 0xFFFFFFFF
_PACKET_OVERHEAD_BYTES = 10
"""The most that a PUBLISH without properties adds to its topic and payload."""
_NO_SUBSCRIBERS, _UNSUPPORTED_PROTOCOL, _UNSUPPORTED_RETAIN, _UNSUPPORTED_QOS = 0x10, 0x84, 0x9A, 0x9B
_CLOSED = "it closed the connection"
_TLS_HINT = ", as a broker does when our client certificate is missing or not one that it trusts"


class Identity(NamedTuple):
    client_id: str
    will: tuple[str, bytes] | None = None
    """A retained message that the broker publishes when the connection breaks."""
    is_lasting: bool = False
    """Whether the broker is to keep messages for us while we are away."""


class Answer(NamedTuple):
    """What the broker did with a message. Under MQTT 3.1.1 it says `taken` whatever it did."""

    outcome: Literal["taken", "unheard", "refused", "too_large"]
    reason: str = ""

    @property
    def is_accepted(self) -> bool:
        return self.outcome in ("taken", "unheard")


OnAnswer = Callable[[Answer], object]
_TAKEN = Answer("taken")


class NoWelcome(ConnectionError):
    """How a broker that knows only 3.1.1 answers version 5: it says so, or hangs up. Silence is not such an answer."""


class WillRefused(ConnectionError):
    """The broker retains nothing, or has no QoS 1."""


class Connection:
    session_present: bool

    def __init__(
        self, settings: BrokerSettings, identity: Identity, *, is_v5: bool = True, has_plain_will: bool = False
    ) -> None:
        """Returns once the broker has let us in, which can take seconds."""
        self.url, self.is_v5 = settings.url, is_v5
        self.arrived: list[MQTTMessage] = []
        """For the owner to empty."""
        self._waiting: deque[tuple[str, bytes, bool, OnAnswer | None]] = deque()
        self._in_flight: dict[int, OnAnswer | None] = {}
        self._answered: deque[tuple[OnAnswer | None, Answer]] = deque()
        self._subscribing: dict[int, OnAnswer] = {}
        self._welcome: ReasonCode | None = None
        self._farewell = ""
        self._paho = self._make_client(settings, identity, has_plain_will)
        session = _lasting_session() if is_v5 and identity.is_lasting else {}
        self._paho.connect(*settings.address, _KEEPALIVE_S, **session)
        self.socket = cast(socket.socket, self._paho.socket())
        try:
            self._await_welcome(_TLS_HINT if settings.uses_tls else "")
        except BaseException:
            self.abandon()
            raise
        self.opened = time.monotonic()

    @property
    def unanswered(self) -> int:
        return len(self._waiting) + len(self._in_flight) + len(self._answered)

    @property
    def room(self) -> int:
        """How many more messages would go out at once. Any beyond wait here, in memory."""
        return max(0, self._window - self.unanswered)

    @property
    def wants_to_write(self) -> bool:
        return self._paho.want_write()

    @property
    def has_news(self) -> bool:
        """Whether `read` has work that the socket does not show."""
        return bool(self._answered) or (isinstance(self.socket, ssl.SSLSocket) and self.socket.pending() > 0)

    def fits(self, topic: str, payload: bytes) -> bool:
        return len(topic.encode()) + len(payload) + _PACKET_OVERHEAD_BYTES <= self._max_packet_bytes

    def publish(self, topic: str, payload: bytes, retain: bool = False, on_answer: OnAnswer | None = None) -> None:
        """At QoS 1 where the broker has it. `on_answer` is called by a later `read`, unless the connection ends."""
        if self.fits(topic, payload):
            self._waiting.append((topic, payload, retain and self._may_retain, on_answer))
        else:
            reason = f"it takes no packet above {self._max_packet_bytes:,} bytes"
            self._answered.append((on_answer, Answer("too_large", reason)))

    def subscribe(self, topic_filter: str, on_answer: OnAnswer = lambda _: None) -> None:
        """One filter a packet, since brokers limit both the number and the size. Less than QoS 1 is a refusal."""
        _, message_id = self._paho.subscribe(topic_filter, qos=1)
        self._subscribing[cast(int, message_id)] = on_answer

    def unsubscribe(self, topic_filter: str) -> None:
        self._paho.unsubscribe(topic_filter)

    def acknowledge(self, message_id: int) -> None:
        self._paho.ack(message_id, qos=1)

    def read(self) -> bool:
        """Take in at least one packet, if one is there. Says whether more may follow."""
        outcome = self._paho.loop_read()
        has_read = bool(self.arrived or self._answered)
        while self._answered:
            on_answer, answer = self._answered.popleft()
            if on_answer:
                on_answer(answer)
        self._check(outcome)
        return has_read

    def flush(self) -> None:
        while self._waiting and len(self._in_flight) < self._window:
            topic, payload, retain, on_answer = self._waiting.popleft()
            self._in_flight[self._paho.publish(topic, payload, self._qos, retain).mid] = on_answer
        if self._paho.want_write():
            self._check(self._paho.loop_write())

    def keep_alive(self) -> None:
        if self._paho.loop_misc() or self._paho.socket() is None:
            raise TimeoutError("it does not answer")

    def say_goodbye(self) -> None:
        """After this the broker does not publish our will."""
        self._paho.disconnect()
        self._paho.loop_write()

    def abandon(self) -> None:
        """Hang up without a word, which makes the broker publish our will."""
        self.socket.close()

    def _make_client(self, settings: BrokerSettings, identity: Identity, has_plain_will: bool) -> Client:
        protocol = MQTTProtocolVersion.MQTTv5 if self.is_v5 else MQTTProtocolVersion.MQTTv311
        paho = make_client(settings, identity.client_id, clean_session=not identity.is_lasting, protocol=protocol)
        if identity.will:
            paho.will_set(*identity.will, qos=0 if has_plain_will else 1, retain=not has_plain_will)
        paho.manual_ack_set(True)
        # The window is ours to keep: paho fixes its own before the broker has announced one.
        paho.max_inflight_messages = 0
        paho.on_connect, paho.on_disconnect = self._on_connect, self._on_disconnect
        paho.on_publish, paho.on_subscribe = self._on_publish, self._on_subscribe
        paho.on_message = lambda _client, _data, message: self.arrived.append(message)
        # With this set, paho writes only when it is told to.
        paho.on_socket_register_write = lambda *_: None
        return paho

    def _await_welcome(self, hint: str) -> None:
        deadline = time.monotonic() + _HANDSHAKE_S
        while self._welcome is None:
            if time.monotonic() > deadline:
                raise TimeoutError("it does not answer: check the port, and mqtt:// or mqtts://")
            select.select([self.socket], [self.socket] * self.wants_to_write, [], 1.0)
            if (self._paho.loop_write() or self._paho.loop_read()) and self._welcome is None:
                raise NoWelcome(_CLOSED + hint)
        if self._welcome.is_failure:
            refusals = {
                _UNSUPPORTED_PROTOCOL: NoWelcome,
                _UNSUPPORTED_RETAIN: WillRefused,
                _UNSUPPORTED_QOS: WillRefused,
            }
            raise refusals.get(self._welcome.value, ConnectionError)(f"it refused us: {self._welcome}")

    def _check(self, outcome: MQTTErrorCode) -> None:
        if outcome or self._paho.socket() is None:
            raise ConnectionError(self._farewell or _CLOSED)

    def _on_connect(
        self, _client: Client, _data: Any, flags: ConnectFlags, reason: ReasonCode, limits: Properties | None
    ) -> None:
        self._welcome, self.session_present = reason, flags.session_present
        self._window: int = min(getattr(limits, "ReceiveMaximum", _MAX_UNANSWERED), _MAX_UNANSWERED)
        self._max_packet_bytes: float = getattr(limits, "MaximumPacketSize", float("inf"))
        self._qos: int = min(getattr(limits, "MaximumQoS", 1), 1)
        self._may_retain: bool = bool(getattr(limits, "RetainAvailable", True))

    def _on_disconnect(self, _client: Client, _data: Any, flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._farewell = f"it hung up: {reason}"

    def _on_publish(self, _client: Client, _data: Any, message_id: int, reason: ReasonCode, _properties: Any) -> None:
        answer = _TAKEN
        if reason.value:
            answer = Answer("unheard" if reason.value == _NO_SUBSCRIBERS else "refused", str(reason))
        self._answered.append((self._in_flight.pop(message_id, None), answer))

    def _on_subscribe(
        self, _client: Client, _data: Any, message_id: int, granted: Sequence[ReasonCode], _properties: Any
    ) -> None:
        answer = _TAKEN if granted[0].value == 1 else Answer("refused", str(granted[0]))
        self._answered.append((self._subscribing.pop(message_id, None), answer))


def _lasting_session() -> dict[str, Any]:
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = _NEVER_EXPIRES
    properties.ReceiveMaximum = _RECEIVE_MAXIMUM
    return {"clean_start": False, "properties": properties}
