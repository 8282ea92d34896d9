"""From a spool to the gateways. A message leaves the spool when a gateway's receipt says that it is committed.

Only where receipts cannot be had does the broker's acknowledgement stand in for one.
"""

import functools
import logging
import secrets
import threading
import time

from firmware_bridge.bridge.gateways import Gateways, Service
from firmware_bridge.bridge.lane import Lane, Terms
from firmware_bridge.bridge.spool import Spool
from firmware_bridge.contract.receipts import read_receipt
from firmware_bridge.contract.topics import BRIDGES, OFFLINE, ONLINE, receipt_topic, unescape
from firmware_bridge.mqtt.bell import Bell
from firmware_bridge.mqtt.client import Client, Received
from firmware_bridge.mqtt.connection import Answer, Connection, Identity
from firmware_bridge.mqtt.settings import BrokerSettings

log = logging.getLogger(__name__)

_TICK_S = 0.1


class Forwarder:
    def __init__(
        self,
        spool: Spool,
        broker: BrokerSettings,
        prefix: str,
        *,
        status_topic: str | None = None,
        trusts_broker: bool = False,
        needs_subscriber: bool = True,
    ) -> None:
        """Raises InputError for a password or certificate file that cannot be used."""
        self.lanes: dict[str, Lane] = {}
        """By the start of their topics, up to the cell."""
        self._spool, self._prefix, self._status_topic = spool, prefix, status_topic
        self._terms = Terms(secrets.token_hex(6), trusts_broker, needs_subscriber)
        self._gateways = Gateways(prefix)
        self._surveyed_id = 0
        self._is_subscribed = False
        self._may_announce = True
        self._warned_rigs = {BRIDGES}
        self.bell = Bell()
        """Ring it after adding to the spool."""
        # Two bridges that were given one name must not throw each other off the broker.
        identity = Identity(f"bms-bridge-{self._terms.sender}", (status_topic, OFFLINE) if status_topic else None)
        try:
            self.client = Client(broker, identity, self._connected, self.bell.ring)
        except BaseException:
            self.bell.close()
            raise

    def run(self, stop: threading.Event) -> None:
        """It ends with no goodbye, so that `offline` is said in one way only: by the will."""
        try:
            next_tick = 0.0
            while not stop.is_set():
                self.client.wait(_TICK_S, self.bell)
                self.client.read()
                if time.monotonic() >= next_tick or self.client.connection is None:
                    next_tick = time.monotonic() + _TICK_S
                    self.client.maintain()
                self._turn()
        finally:
            self.client.abandon()
            self.bell.close()

    def _turn(self) -> None:
        while self.client.inbox:
            self._hear(message := self.client.take())
            self.client.acknowledge([message])
        starts, self._surveyed_id = self._spool.starts(self._surveyed_id)
        self.lanes |= {start: Lane(self._spool, start, self._terms) for start in starts if start not in self.lanes}
        for start, lane in self.lanes.items():
            lane.settle()
            if self.client.connection and self._is_subscribed and not self._gateways.is_in_doubt:
                self._choose_service(_rig_of(start), lane)
                lane.send(self.client.connection)
        self.client.flush()

    def _choose_service(self, rig: str, lane: Lane) -> None:
        lane.serve(self._gateways.service_of(rig))
        if lane.service is Service.NO_RECEIPTS and rig not in self._warned_rigs:
            self._warned_rigs.add(rig)
            log.warning(
                "no receipts can be had for rig %s, so what the broker loses is lost. Either its gateway is of an "
                "older release, or the access list does not let us read %s and %s",
                *(rig, self._gateways.filters[0], receipt_topic(self._prefix, "") + "+"),
            )

    def _connected(self, connection: Connection) -> None:
        if self._status_topic:
            log.info("connected to %s; %d messages wait in the spool", connection.url, self._spool.waiting())
        self._gateways, self._is_subscribed = Gateways(self._prefix), False
        # Another rig goes first each time, in case it is one rig's messages that make the broker hang up.
        lanes = list(self.lanes.items())
        self.lanes = dict(lanes[1:] + lanes[:1])
        for lane in self.lanes.values():
            lane.rewind()
        for topic_filter in self._gateways.filters:
            connection.subscribe(topic_filter)
        # Its answer comes after what is retained on the others.
        connection.subscribe(
            receipt_topic(self._prefix, self._terms.sender), functools.partial(self._begin, connection)
        )

    def _begin(self, connection: Connection, _: Answer) -> None:
        self._is_subscribed = True
        if self._status_topic and self._may_announce:
            connection.publish(self._status_topic, ONLINE, retain=True, on_answer=self._announced)

    def _announced(self, answer: Answer) -> None:
        """Some brokers hang up after refusing a message, so a refused status is not sent again."""
        if not answer.is_accepted:
            self._may_announce = False
            log.warning("the broker refuses %s (%s)", self._status_topic, answer.reason)

    def _hear(self, message: Received) -> None:
        if message.connection is not self.client.connection:
            return
        if not message.topic.endswith(f"/{self._terms.sender}"):
            if self._gateways.hear(message.topic, message.payload):
                for lane in self.lanes.values():
                    lane.rewind()
        elif receipt := read_receipt(message.payload):
            self._gateways.note_receipt(receipt)
            for start, lane in self.lanes.items():
                if _rig_of(start) == receipt.rig:
                    lane.note_receipt(receipt)


def _rig_of(start: str) -> str:
    return unescape(start.rsplit("/", 2)[1])
