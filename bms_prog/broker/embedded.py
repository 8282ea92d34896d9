"""A broker for those who have none. It listens on loopback, keeps nothing on disk, and ends when we do."""

import atexit
import logging
import socket
import tempfile
from pathlib import Path

from iotcore import Broker

from firmware_bridge.contract.limits import MAX_MESSAGE_BYTES
from firmware_bridge.contract.records import InputError

log = logging.getLogger(__name__)

USUAL_PORT = 1883
_HOST = "127.0.0.1"
_START_S = 60.0

# rumqttd keeps a log of messages for each subscription, and its default limits are too large for a small machine.
# It drops the link of a sender whose message is too long, so its limit is above ours, which gets an event.
_CONFIG = """
id = 0
[router]
max_connections = 1000
max_outgoing_packet_count = 200
max_segment_size = 4194304
max_segment_count = 16
[v4.1]
name = "v4"
listen = "{address}"
next_connection_delay_ms = 1
[v4.1.connections]
connection_timeout_ms = 60000
max_payload_size = {max_bytes}
max_inflight_count = 500
dynamic_filters = true
"""


class EmbeddedBroker:
    """Runs as a child process, which exits when its pipe from us closes: after SIGKILL too."""

    def __init__(self, port: int | None) -> None:
        """With no port it takes the usual one or, saying so, any free one. Port 0 takes any."""
        try:
            self.port = _claim(USUAL_PORT if port is None else port)
        except OSError as error:
            taken = f"port {port or USUAL_PORT} cannot be used ({error.strerror})"
            advice = f"If a broker runs there, use it with --broker mqtt://{_HOST}:{port or USUAL_PORT}"
            if port is not None:
                raise InputError(f"{taken}. {advice}; otherwise choose another --embedded-port") from None
            self.port = _claim(0)
            log.warning("The usual %s, so the embedded broker takes port %d. %s", taken, self.port, advice)
        self.url = f"mqtt://{_HOST}:{self.port}"
        self._broker: Broker | None = None
        logging.getLogger("iotcore").setLevel(logging.WARNING)

    @property
    def is_running(self) -> bool:
        return self._broker is not None and bool(self._broker.is_running)

    def start(self) -> None:
        self.stop()
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder, "broker.toml")
            config.write_text(_CONFIG.format(address=f"{_HOST}:{self.port}", max_bytes=8 * MAX_MESSAGE_BYTES))
            self._broker = Broker(port=self.port, listen=_HOST, config_path=str(config))
            try:
                self._broker.start(_START_S)
            except (OSError, RuntimeError) as error:
                raise InputError(f"the embedded broker did not start on port {self.port}: {error}") from error

    def stop(self) -> None:
        if self._broker is not None:
            self._broker.stop()
            atexit.unregister(self._broker.stop)


def _claim(port: int) -> int:
    with socket.create_server((_HOST, port)) as probe:
        return int(probe.getsockname()[1])
