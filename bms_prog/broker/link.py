"""Keeps a connection to the broker, and holds what it delivers until the loop takes it.

The gateway's loop drives this: no message crosses threads, and not reading is all the back-pressure needed.
A message remembers its connection, so its acknowledgement cannot reach a later one.
"""

import contextlib
import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol

from msgspec import Struct
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from bms_prog.broker import packets
from bms_prog.broker.connection import Connection, NoWelcome
from firmware_bridge.contract.records import InputError
from firmware_bridge.mqtt.settings import BrokerSettings, make_client

log = logging.getLogger(__name__)

_MAX_INBOX_BYTES = 8 << 20
_BYTES_BESIDE_PAYLOAD = 200
_READS_A_TURN = 16
_RETRY_S = (0.1, 2.0)
_LASTING_S = 15.0


class Received(Struct, frozen=True, gc=False):
    topic: str
    payload: bytes
    message_id: int
    connection: Connection

    @property
    def size(self) -> int:
        return len(self.topic) + len(self.payload) + _BYTES_BESIDE_PAYLOAD


class Listener(Protocol):
    def connected(self, session_present: bool) -> None: ...
    def subscribed(self, granted_qos: Sequence[int]) -> None: ...
    def confirmed(self, message_id: int, refusal: str) -> None: ...


class Link:
    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        will: tuple[str, bytes],
        listener: Listener,
        wake: Callable[[], None],
        try_mqtt5: bool = True,
    ) -> None:
        # Unusable credentials or certificates are the user's to fix now, not a reason to retry.
        make_client(settings, client_id)
        self.inbox: deque[Received] = deque()
        self.trouble = "connecting"
        self.window = 0
        """How many of our messages may be unconfirmed."""
        self.unconfirmed = 0
        self.is_taking = True
        """When cleared, messages are left unacknowledged for the next start."""
        self._settings, self._client_id, self._will = settings, client_id, will
        self._listener, self._wake = listener, wake
        self._try_mqtt5 = try_mqtt5
        self._connection: Connection | None = None
        self._dialled: deque[Connection | Exception] = deque()
        self._is_dialling = False
        self._retry_at, self._retry_s = 0.0, _RETRY_S[0]
        self._inbox_bytes = 0

    @property
    def is_connected(self) -> bool:
        return self._connection is not None

    @property
    def has_room(self) -> bool:
        return self._inbox_bytes < _MAX_INBOX_BYTES

    def sockets(self) -> tuple[list[socket.socket], list[socket.socket]]:
        """Those to wait on, for reading and for writing."""
        if (connection := self._connection) is None:
            return [], []
        return [connection.socket] * self.has_room, [connection.socket] * connection.wants_to_write

    def read(self) -> None:
        self._drive(self._read)

    def flush(self) -> None:
        self._drive(Connection.flush)

    def maintain(self) -> None:
        """Keep the connection alive, or get a new one."""
        if self._dialled:
            self._adopt(self._dialled.pop())
        elif self._connection:
            self._drive(lambda connection: connection.keep_alive(is_reading=self.has_room))
        elif not self._is_dialling and time.monotonic() >= self._retry_at and self.has_room:
            self._is_dialling = True
            threading.Thread(target=self._dial, name="dial broker", daemon=True).start()

    def take(self, most: int) -> list[Received]:
        received = [self.inbox.popleft() for _ in range(min(most, len(self.inbox)))]
        self._inbox_bytes -= sum(message.size for message in received)
        return received

    def acknowledge(self, received: Sequence[Received]) -> None:
        for message in received:
            if message.message_id and message.connection is self._connection:
                message.connection.acknowledge(message.message_id)

    def publish(self, topic: str, payload: bytes, retain: bool) -> int:
        """Gives the message's id. Without a connection nothing is sent, or kept."""
        if self._connection is None:
            return 0
        self.unconfirmed += 1
        return self._connection.publish(topic, payload, retain)

    def subscribe(self, filters: Sequence[str], obsolete: Sequence[str]) -> None:
        self._drive(lambda connection: connection.subscribe(filters, obsolete))

    def close(self) -> None:
        if not self.unconfirmed:
            self._drive(Connection.say_goodbye)
        self.abandon()

    def abandon(self) -> None:
        """Hang up without a word, which makes the broker publish our will."""
        if self._connection:
            self._connection.socket.close()
        self._connection = None

    def _dial(self) -> None:
        """On a thread of its own, since looking up and reaching a host can take seconds."""
        try:
            self._dialled.append(self._connect())
        except Exception as error:
            self._dialled.append(error)
        self._wake()

    def _connect(self) -> Connection:
        if self._try_mqtt5:
            with contextlib.suppress(NoWelcome):
                return Connection(self._settings, self._client_id, self._will, is_v5=True)
        return Connection(self._settings, self._client_id, self._will, is_v5=False)

    def _adopt(self, outcome: Connection | Exception) -> None:
        self._is_dialling = False
        if isinstance(outcome, Exception):
            self._retry_later(outcome)
            return
        self._connection, self.window, self.unconfirmed, self.trouble = outcome, outcome.window, 0, ""
        self._listener.connected(outcome.session_present)

    def _drive(self, step: Callable[[Connection], None]) -> None:
        if (connection := self._connection) is None:
            return
        try:
            step(connection)
        except Exception as error:
            if not isinstance(error, OSError):
                log.exception("The MQTT client failed")
            # Only a connection that has lasted earns a quick retry, or a broker that keeps hanging up is hammered.
            if time.monotonic() > connection.opened + _LASTING_S:
                self._retry_s = _RETRY_S[0]
            self.abandon()
            self._retry_later(error)

    def _retry_later(self, error: Exception) -> None:
        cause = str(error) if isinstance(error, OSError | InputError) else repr(error)
        if cause != self.trouble:
            log.warning("No connection to the broker %s: %s. Trying again.", self._settings.url, cause)
        self.trouble = cause
        self._retry_at = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _RETRY_S[1])

    def _read(self, connection: Connection) -> None:
        for _ in range(_READS_A_TURN):
            if not (self.has_room and (arrived := connection.read())):
                return
            for first_byte, body in arrived:
                self._handle(connection, first_byte, body)

    def _handle(self, connection: Connection, first_byte: int, body: bytes) -> None:
        kind = first_byte >> 4
        if kind == packets.PUBLISH and self.is_taking:
            message = Received(*packets.read_publish(first_byte, body, connection.is_v5), connection)
            self.inbox.append(message)
            self._inbox_bytes += message.size
        elif kind == packets.PUBACK:
            message_id, code = packets.read_puback(body)
            self.unconfirmed -= 1
            self._listener.confirmed(message_id, _reason(PacketTypes.PUBACK, code) if code >= packets.REFUSED else "")
        elif kind == packets.SUBACK:
            self._listener.subscribed(packets.read_suback(body, connection.is_v5))
        elif kind == packets.DISCONNECT:
            raise ConnectionError(f"it hung up: {_reason(PacketTypes.DISCONNECT, int.from_bytes(body[:1]))}")


def _reason(packet_type: int, code: int) -> str:
    try:
        return str(ReasonCode(packet_type, identifier=code))
    except (KeyError, ValueError):
        return f"code {code}"
