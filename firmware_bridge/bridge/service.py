"""The bridge: sources write to a spool, and one thread forwards the spool to a broker."""

import contextlib
import logging
import signal
import threading
from collections.abc import Sequence
from functools import partial

import msgspec

from firmware_bridge.bridge.config import BridgeConfig
from firmware_bridge.bridge.forwarder import Forwarder
from firmware_bridge.bridge.spool import Spool, SpoolFullError
from firmware_bridge.bridge.threads import Supervisor
from firmware_bridge.config.sources import build_sources
from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.records import Measurement, Notice, Record
from firmware_bridge.contract.topics import bridge_topic, cell_topic
from firmware_bridge.mqtt.settings import BrokerSettings
from firmware_bridge.sources.interface import Delivery, Source

_RETRY_S = 1.0
_WAKE_S = 0.5
_EVENT_SCHEMA = 1

log = logging.getLogger(__name__)


def run_bridge(config: BridgeConfig, broker: BrokerSettings) -> list[str]:
    """Run until told to stop, or until a thread dies. Returns the faults."""
    sources = build_sources(config, config.rig, config.name)
    with contextlib.closing(Spool(config.spool, config.spool_limit_mb * 10**6)) as spool:
        bridge = Bridge(spool, broker, config.prefix, config.name, config.trust_broker)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        log.info("forwarding to %s, through the spool %s", broker.url, spool.path)
        return bridge.run(sources)


class Bridge:
    """The sink of its sources."""

    def __init__(
        self, spool: Spool, broker: BrokerSettings, prefix: str, bridge_id: str, trusts_broker: bool = False
    ) -> None:
        self.stop = threading.Event()
        self._spool = spool
        self._prefix = prefix
        self._id = bridge_id
        status_topic = bridge_topic(prefix, bridge_id, "status")
        self._forwarder = Forwarder(spool, broker, prefix, status_topic=status_topic, trusts_broker=trusts_broker)

    def run(self, sources: Sequence[Source]) -> list[str]:
        """Forward until `stop` is set or a thread dies. Returns the faults."""
        supervisor = Supervisor(self.stop)
        supervisor.start("forwarding", partial(self._forwarder.run, self.stop))
        for source in sources:
            log.info("reading %s", source.status().name)
            supervisor.start(source.status().name, partial(source.run, self, self.stop))
        with contextlib.suppress(KeyboardInterrupt):
            # On Windows, Ctrl+C does not interrupt a wait with no time-out.
            while not self.stop.wait(_WAKE_S):
                pass
        supervisor.join()
        return supervisor.faults

    def deliver(self, delivery: Delivery) -> None:
        for record in delivery.records:
            if isinstance(record, Notice):
                log.warning("%s", f"{record.cell}: {record.message}" if record.cell else record.message)
        messages = [self._message(record) for record in delivery.records]
        if self._store(messages, delivery.bookmark) and delivery.on_stored is not None:
            delivery.on_stored()

    def bookmark(self, key: str) -> bytes | None:
        return self._spool.bookmark(key)

    def _store(self, messages: list[tuple[str, bytes]], bookmark: tuple[str, bytes] | None) -> bool:
        """A full spool makes the source wait. Once one delivery is given up, no later bookmark may pass over it."""
        warned = False
        while not self.stop.is_set():
            try:
                self._spool.add(messages, bookmark)
                self._forwarder.bell.ring()
                return True
            except SpoolFullError:
                if not warned:
                    log.error("the spool %s or its disk is full; reading waits until there is room", self._spool.path)
                warned = True
                self.stop.wait(_RETRY_S)
        return False

    def _message(self, record: Record) -> tuple[str, bytes]:
        if not isinstance(record, Notice):
            leaf = "cycle" if isinstance(record, Measurement) else "sample"
            return cell_topic(self._prefix, record.rig, record.cell, leaf), encode(record)
        payload = msgspec.json.encode({"schema": _EVENT_SCHEMA, **msgspec.structs.asdict(record)})
        if record.cell is None:
            return bridge_topic(self._prefix, self._id, "event"), payload
        return cell_topic(self._prefix, record.rig, record.cell, "event"), payload
