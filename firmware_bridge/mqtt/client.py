"""The MQTT client of the gateway, the bridge and `replay`. It keeps a connection to one of a broker's addresses.

Its owner's thread drives it: no message crosses threads, and not reading is all the back-pressure needed.
A message remembers its connection, so its acknowledgement cannot reach a later one.
"""

import contextlib
import logging
import select
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable

from msgspec import Struct

from firmware_bridge.contract.records import InputError
from firmware_bridge.mqtt.bell import Bell
from firmware_bridge.mqtt.connection import Connection, Identity, NoWelcome, WillRefused
from firmware_bridge.mqtt.settings import BrokerSettings, make_client

log = logging.getLogger(__name__)

_MAX_INBOX_BYTES = 8 << 20
_BYTES_BESIDE_PAYLOAD = 200
_READS_A_TURN = 2000
_RETRY_S = (0.1, 2.0)
_LASTING_S = 15.0
"""Only a connection that has lasted so long earns a quick retry, or a broker that keeps hanging up is hammered."""
_TRIES_OF_V5 = 2
"""A broker that is stopping hangs up too, and must not be taken for one that lacks MQTT 5."""


class Received(Struct, frozen=True, gc=False):
    topic: str
    payload: bytes
    is_retained: bool
    message_id: int
    """0 for a message that wants no acknowledgement."""
    connection: Connection

    @property
    def size(self) -> int:
        return len(self.topic) + len(self.payload) + _BYTES_BESIDE_PAYLOAD


class Client:
    def __init__(
        self,
        settings: BrokerSettings,
        identity: Identity,
        on_connected: Callable[[Connection], None],
        wake: Callable[[], None],
    ) -> None:
        """Raises InputError for a password or certificate file that cannot be used, which no retry would mend."""
        make_client(settings, identity.client_id)
        self.connection: Connection | None = None
        self.inbox: deque[Received] = deque()
        self.trouble = "connecting"
        self.failures = 0
        """Connections that were refused or lost."""
        self.has_connected = False
        self.is_taking = True
        """When cleared, messages are left unacknowledged for the next start."""
        self._nodes = deque(settings.nodes())
        self._identity, self._on_connected, self._wake = identity, on_connected, wake
        self._first_id = identity.client_id
        self._dialled: deque[Connection | Exception] = deque()
        self._is_dialling = False
        self._retry_at, self._retry_s = 0.0, _RETRY_S[0]
        self._logged: set[tuple[str, str]] = set()
        self._inbox_bytes = 0

    @property
    def url(self) -> str:
        """The address in use, or the next to be tried."""
        return self._nodes[0].url

    @property
    def has_room(self) -> bool:
        return self._inbox_bytes < _MAX_INBOX_BYTES

    @property
    def is_settled(self) -> bool:
        """Whether the broker has answered all that we sent."""
        return self.connection is not None and not self.connection.unanswered

    def wait(self, timeout_s: float, bell: Bell | None = None) -> None:
        """Until there is something to read or write, or the bell rings."""
        readers, writers = [bell.listener] if bell else [], []
        if connection := self.connection:
            readers += [connection.socket] * self.has_room
            writers = [connection.socket] * connection.wants_to_write
            timeout_s = 0.0 if self.has_room and connection.has_news else timeout_s
        readable, _, _ = select.select(readers, writers, [], max(0.0, timeout_s))
        if bell and bell.listener in readable:
            bell.hush()

    def maintain(self) -> None:
        """Keep the connection alive, or get a new one."""
        if self._dialled:
            self._adopt(self._dialled.pop())
        elif self.connection:
            self._drive(Connection.keep_alive)
        elif not self._is_dialling and time.monotonic() >= self._retry_at and self.has_room:
            self._is_dialling = True
            threading.Thread(target=self._dial, args=[self._nodes[0]], name="dial broker", daemon=True).start()

    def read(self) -> None:
        self._drive(self._read)

    def flush(self) -> None:
        self._drive(Connection.flush)

    def take(self) -> Received:
        """The oldest message of the inbox."""
        self._inbox_bytes -= self.inbox[0].size
        return self.inbox.popleft()

    def acknowledge(self, received: Iterable[Received]) -> None:
        for message in received:
            if message.message_id and message.connection is self.connection:
                message.connection.acknowledge(message.message_id)

    def give_up(self, cause: str) -> None:
        """Drop a connection that stands but does not serve, and go on to the next address."""
        self._lose(ConnectionError(cause))

    def close(self) -> None:
        """The will is published unless the broker has answered all that we sent."""
        if self.is_settled:
            self._drive(Connection.say_goodbye)
        self.abandon()

    def abandon(self) -> None:
        if self.connection:
            self.connection.abandon()
        self.connection = None

    def _dial(self, node: BrokerSettings) -> None:
        """On a thread of its own, since looking up and reaching a host can take seconds."""
        try:
            self._dialled.append(self._connect(node))
        except Exception as error:
            self._dialled.append(error)
        self._wake()

    def _connect(self, node: BrokerSettings) -> Connection:
        """MQTT 5 comes first, because only there does a broker state its limits and say that it refuses a message."""
        for _ in range(_TRIES_OF_V5):
            with contextlib.suppress(NoWelcome):
                try:
                    return Connection(node, self._identity)
                except WillRefused:
                    return Connection(node, self._identity, has_plain_will=True)
        return Connection(node, self._identity, is_v5=False)

    def _adopt(self, outcome: Connection | Exception) -> None:
        self._is_dialling = False
        if isinstance(outcome, Exception):
            self._lose(outcome)
            return
        self.connection, self.trouble, self.has_connected = outcome, "", True
        self._logged.clear()
        self._drive(self._on_connected)

    def _drive(self, step: Callable[[Connection], None]) -> None:
        if self.connection is None:
            return
        try:
            step(self.connection)
        except Exception as error:
            if not isinstance(error, OSError):
                log.exception("The MQTT client failed")
            self._lose(error)

    def _lose(self, error: Exception) -> None:
        if self.connection and time.monotonic() > self.connection.opened + _LASTING_S:
            self._retry_s = _RETRY_S[0]
        elif self.connection and not self._identity.is_lasting:
            # RabbitMQ hangs up on an id whose queue was on a node that is down.
            self._identity = self._identity._replace(client_id=f"{self._first_id}-{self.failures}")
        self.abandon()
        self.trouble = str(error) if isinstance(error, OSError | InputError) else repr(error)
        self.failures += 1
        if (self.url, self.trouble) not in self._logged:
            self._logged.add((self.url, self.trouble))
            log.warning("No connection to the broker %s: %s. Trying again.", self.url, self.trouble)
        self._nodes.rotate(-1)
        self._retry_at = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _RETRY_S[1])

    def _read(self, connection: Connection) -> None:
        for _ in range(_READS_A_TURN):
            try:
                if not (self.has_room and connection.read()):
                    return
            finally:
                self._collect(connection)

    def _collect(self, connection: Connection) -> None:
        for message in connection.arrived if self.is_taking else ():
            try:
                topic = message.topic
            except UnicodeDecodeError:
                topic = ""
            message_id = message.mid if message.qos else 0
            received = Received(topic, bytes(message.payload), message.retain, message_id, connection)
            self.inbox.append(received)
            self._inbox_bytes += received.size
        connection.arrived.clear()
