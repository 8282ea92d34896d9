"""The broker that a gateway works with: the user's, or the embedded one."""

from typing import Self

from bms_prog.broker.embedded.server import EmbeddedBroker
from firmware_bridge.mqtt.settings import BrokerSettings

_EMBEDDED = (
    "(embedded: MQTT 3.1.1 and 5, for this machine only. It acknowledges a measurement once it is stored, "
    "so a crash can cost only what was sent at QoS 0, or is not sent again when unacknowledged)"
)


class Broker:
    """Lasts for a `with` block, which must outlast the gateway's loop."""

    def __init__(self, settings: BrokerSettings | None, embedded_port: int | None) -> None:
        self._embedded = None
        if settings is None:
            self._embedded = EmbeddedBroker(embedded_port)
            settings = self._embedded.settings
        self.settings, self.url = settings, settings.url
        self.is_embedded = self._embedded is not None
        self.description = f"{self.url} {_EMBEDDED}" if self.is_embedded else self.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._embedded:
            self._embedded.close()

    @property
    def would_lose_input(self) -> bool:
        """Whether it holds input for the gateway that will not outlast this run."""
        return self._embedded is not None and self._embedded.has_input

    def check(self) -> None:
        """Revive the embedded broker if it has stopped serving."""
        if self._embedded:
            self._embedded.revive()

    def shut(self) -> None:
        """The gateway is stopping, so the embedded broker must take nothing more for it."""
        if self._embedded:
            self._embedded.shut()
