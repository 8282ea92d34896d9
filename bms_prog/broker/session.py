"""The gateway's life on the broker: what it hears becomes steps, and what it has committed is acknowledged."""

import logging
from collections.abc import Callable, Iterable, Sequence

import msgspec
from msgspec.structs import replace

from bms_prog.broker.choice import Broker
from bms_prog.broker.discovery import Discovery
from bms_prog.broker.peers import Peers
from bms_prog.broker.presence import Presence
from bms_prog.broker.publisher import Publisher
from bms_prog.broker.receipts import Receipts
from bms_prog.broker.routes import Address, Routes
from bms_prog.history.recorder import Recorder
from bms_prog.history.steps import Step
from bms_prog.results import Event
from bms_prog.store.cell_test import Name
from firmware_bridge.contract.receipts import Claim, request_in
from firmware_bridge.contract.records import Notice
from firmware_bridge.contract.topics import FLEET, GATEWAYS, OFFLINE
from firmware_bridge.mqtt.client import Client, Received
from firmware_bridge.mqtt.connection import Answer, Connection, Identity

log = logging.getLogger(__name__)


class Session:
    def __init__(
        self, broker: Broker, routes: Routes, recorder: Recorder, wake: Callable[[], None], *, home_assistant: bool
    ) -> None:
        client_id = f"bms-prog/{routes.prefix}/{routes.gateway_id}".replace("/", "-")
        identity = Identity(client_id, will=(routes.own("status"), OFFLINE), is_lasting=True)
        self.broker, self.client = broker, Client(broker.settings, identity, self._connected, wake)
        self.publisher = Publisher(recorder, routes)
        self._routes, self._recorder = routes, recorder
        store_id, rigs = recorder.store.meta("store_id"), frozenset(routes.rigs)
        self._peers = Peers(routes.gateway_id, Claim(store=store_id, all_rigs=not rigs, rigs=rigs, receipts=True))
        has_account = not broker.is_embedded and bool(broker.settings.username or broker.settings.cert_file)
        self._presence = Presence(routes, recorder, self._peers.payload, has_account)
        self.was_online = self._presence.was_online
        self._conflicts: list[str] = []
        self._refused_receipts = ""
        self._must_repeat_retained = False
        self._discovery = Discovery(routes, recorder.roster) if home_assistant else None
        self._follows_crash = bool(recorder.store.meta("running"))
        recorder.remember("running", "yes")

    @property
    def is_connected(self) -> bool:
        return self.client.connection is not None

    @property
    def url(self) -> str:
        return self.client.url

    @property
    def can_send(self) -> bool:
        return self.publisher.is_behind and (connection := self.client.connection) is not None and connection.room > 0

    def problems(self) -> list[str]:
        away = [] if self.is_connected else [f"No connection to the broker {self.url}: {self.client.trouble}."]
        refusals = [*self.publisher.problems(), *filter(None, [self._refused_receipts])]
        return [*away, *self._presence.problems(), *refusals, *self._conflicts]

    def maintain(self, is_listening: bool) -> None:
        """Call several times a second. While we take no input, the broker's silence means nothing."""
        self.client.maintain()
        if connection := self.client.connection:
            self._presence.probe.tick(connection, is_listening)
            if self._presence.probe.is_hopeless:
                self.client.give_up("it does not pass on our own messages")

    def send(self) -> None:
        if connection := self.client.connection:
            self._presence.update(connection)
            self.publisher.send(connection)

    def store_pending(self) -> None:
        """The writes that a new connection calls for."""
        if self._must_repeat_retained:
            self._recorder.repeat_retained()
            self._must_repeat_retained = False
        self._presence.store_pending()

    def new_receipts(self) -> Receipts:
        return Receipts(self._routes, self._recorder.store.bookmark)

    def steps(self, message: Received, receipts: Receipts) -> list[Step]:
        address = self._routes.address(message.topic, message.payload)
        is_input = self._routes.serves(address)
        if message.connection is self.client.connection:
            self._presence.probe.note(message, address)
        if is_input and (request := request_in(message.payload)) and not receipts.admit(request, address.rig):
            return []
        try:
            if is_input or address.rig == FLEET:
                return [*self._routes.read(address, message.payload)]
            return self._hear_peer(message, address) if address.rig == GATEWAYS else []
        except Exception as error:
            log.exception("Could not read a message")
            return [Notice("fault", f"A fault in bms-prog ({error!a}) hid this message: {message.payload[:500]!a}", "")]

    def confirm(self, received: Iterable[Received], receipts: Receipts) -> None:
        """Once their steps are committed."""
        self.client.acknowledge(received)
        if connection := self.client.connection:
            for topic, payload in receipts.messages():
                connection.publish(topic, payload, on_answer=self._receipt_answered)

    def claim(self, rigs: set[str]) -> Sequence[Step]:
        """Add the rigs that our own sources speak for."""
        if rigs <= self._peers.claim.rigs:
            return []
        self._peers.claim = replace(self._peers.claim, rigs=self._peers.claim.rigs | rigs)
        self._publish("rigs", self._peers.payload(), retain=True)
        return self._new_conflicts()

    def introduce(self, changed: Iterable[Name]) -> None:
        if self._discovery:
            self._discovery.update(self.client.connection, self._recorder.roster, changed)

    def alert(self, message: str) -> None:
        """An event that bypasses the store, for when the store is the trouble."""
        event = Event(rig="", cell=None, cycle=None, kind="fault", message=message)
        self._publish("event", msgspec.json.encode(event), retain=False)

    def say_goodbye(self) -> None:
        if connection := self.client.connection:
            self._presence.say_goodbye(connection)

    def store_orderly_end(self) -> None:
        self._recorder.tidy(checkpoint=True)
        self._recorder.remember("running", "")

    def _connected(self, connection: Connection) -> None:
        self.publisher.rewind()
        self._peers.forget()
        if self._discovery:
            self._discovery = Discovery(self._routes, self._recorder.roster)
        # A broker that went away may be back with nothing retained, or with what it saved half an hour ago.
        # A power cut that ended our last run may have done the same to it.
        self._must_repeat_retained |= self.was_online.is_set() or self._follows_crash or not connection.session_present
        self._presence.connected(connection)

    def _hear_peer(self, message: Received, address: Address) -> list[Step]:
        _, gateway, leaf = address
        has_joined = self._peers.note(gateway, leaf, message.payload)
        # RabbitMQ, known by its dots, gives a wildcard nothing that is retained. So a gateway that joins must be told.
        must_greet = has_joined and bool(self._presence.probe.splits_dots)
        self._must_repeat_retained |= must_greet
        # A cluster may publish our will after we have come back through another node.
        is_late_will = (gateway, leaf, message.payload) == (self._routes.gateway_id, "status", OFFLINE)
        if (must_greet or is_late_will) and self.client.connection:
            self._presence.repeat(self.client.connection)
        return self._new_conflicts()

    def _publish(self, leaf: str, payload: bytes, retain: bool) -> None:
        if connection := self.client.connection:
            connection.publish(self._routes.own(leaf), payload, retain)

    def _receipt_answered(self, answer: Answer) -> None:
        problem = (
            "" if answer.is_accepted else f"The broker refuses our receipts ({answer.reason}): check its access list."
        )
        if problem and not self._refused_receipts:
            log.error("%s", problem)
        self._refused_receipts = problem

    def _new_conflicts(self) -> list[Step]:
        before, self._conflicts = self._conflicts, self._peers.conflicts()
        return [Notice("rig_conflict", conflict, "") for conflict in self._conflicts if conflict not in before]
