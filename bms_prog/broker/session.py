"""The gateway's life on the broker: subscribing, saying that it is online, publishing, and minding its peers."""

import logging
import threading
from collections.abc import Callable, Iterable, Sequence

import msgspec
from msgspec.structs import replace

from bms_prog.broker.discovery import Discovery
from bms_prog.broker.link import Link, Received
from bms_prog.broker.peers import Claim, Peers
from bms_prog.broker.publisher import Publisher
from bms_prog.broker.routes import PeerNews, Routes
from bms_prog.history.recorder import Recorder, Step
from bms_prog.results import Event
from bms_prog.store.cell_test import Name
from firmware_bridge.contract.records import Notice
from firmware_bridge.contract.topics import OFFLINE, ONLINE
from firmware_bridge.mqtt.settings import BrokerSettings

log = logging.getLogger(__name__)


class Session:
    def __init__(
        self,
        broker: BrokerSettings,
        routes: Routes,
        recorder: Recorder,
        wake: Callable[[], None],
        *,
        embedded: bool,
        home_assistant: bool,
    ) -> None:
        client_id = f"bms-prog/{routes.prefix}/{routes.gateway_id}".replace("/", "-")
        self.link = Link(broker, client_id, (routes.own("status"), OFFLINE), self, wake, try_mqtt5=not embedded)
        self.publisher = Publisher(recorder, routes)
        self.was_online = threading.Event()
        self._url, self._routes, self._recorder = broker.url, routes, recorder
        claim = Claim(store=recorder.store.meta("store_id"), all_rigs=not routes.rigs, rigs=frozenset(routes.rigs))
        self._peers = Peers(routes.gateway_id, claim)
        self._conflicts: list[str] = []
        self._refused_filters = ""
        self._is_subscribed = False
        self._must_repeat_retained = False
        self._filters = routes.filters()
        self._earlier_filters = msgspec.json.decode(recorder.store.meta("filters", b"[]"), type=list[str])
        self._discovery = Discovery(routes, recorder.ledger) if home_assistant else None
        self._follows_crash = bool(recorder.store.meta("running"))
        recorder.remember("running", "yes")

    def problems(self) -> list[str]:
        away = [] if self.link.is_connected else [f"No connection to the broker {self._url}: {self.link.trouble}."]
        return [*away, *filter(None, [self._refused_filters, self.publisher.refusal]), *self._conflicts]

    def connected(self, session_present: bool) -> None:
        self._is_subscribed = False
        self.publisher.rewind()
        self._peers.forget()
        if self._discovery:
            self._discovery = Discovery(self._routes, self._recorder.ledger)
        # A broker that went away may be back with nothing retained, or with what it saved half an hour ago.
        # A power cut that ended our last run may have done the same to it.
        self._must_repeat_retained = self.was_online.is_set() or self._follows_crash or not session_present
        self.link.subscribe(self._filters, [old for old in self._earlier_filters if old not in self._filters])

    def subscribed(self, granted_qos: Sequence[int]) -> None:
        refused = [name for name, qos in zip(self._filters, granted_qos, strict=False) if qos != 1]
        self._refused_filters = ""
        if refused:
            self._refused_filters = f"The broker does not grant QoS 1 on {', '.join(refused)}: check its access list."
            log.error("%s", self._refused_filters)
        self._is_subscribed = True
        self.link.publish(self._routes.own("rigs"), self._peers.payload(), retain=True)
        if not any(name.endswith("/cycle") for name in refused):
            self.link.publish(self._routes.own("status"), ONLINE, retain=True)
            log.info("Gateway %s is online at %s", self._routes.gateway_id, self._url)
            self.was_online.set()

    def confirmed(self, message_id: int, refusal: str) -> None:
        self.publisher.confirmed(message_id, refusal)

    def store_pending(self) -> None:
        """The writes that a new connection calls for."""
        if self._must_repeat_retained:
            self._recorder.repeat_retained()
            self._must_repeat_retained = False
        if self._is_subscribed and self._earlier_filters != self._filters:
            self._recorder.remember("filters", msgspec.json.encode(self._filters))
            self._earlier_filters = self._filters

    def send(self) -> None:
        self.publisher.send(self.link)

    def steps(self, message: Received) -> Sequence[Step]:
        try:
            meaning = self._routes.read(message.topic, message.payload)
            if not isinstance(meaning, PeerNews):
                return meaning
            self._peers.note(meaning)
            return self._new_conflicts()
        except Exception as error:
            log.exception("Could not read a message")
            return [Notice("fault", f"A fault in bms-prog ({error!a}) hid this message: {message.payload[:500]!a}", "")]

    def claim(self, rigs: set[str]) -> Sequence[Step]:
        """Add the rigs that our own sources speak for."""
        if rigs <= self._peers.claim.rigs:
            return []
        self._peers.claim = replace(self._peers.claim, rigs=self._peers.claim.rigs | rigs)
        self.link.publish(self._routes.own("rigs"), self._peers.payload(), retain=True)
        return self._new_conflicts()

    def introduce(self, changed: Iterable[Name]) -> None:
        if self._discovery:
            self._discovery.update(self.link, self._recorder.ledger, changed)

    def alert(self, message: str) -> None:
        """An event that bypasses the store, for when the store is the trouble."""
        event = Event(rig="", cell=None, cycle=None, kind="fault", message=message)
        self.link.publish(self._routes.own("event"), msgspec.json.encode(event), retain=False)

    def say_goodbye(self) -> None:
        self.link.publish(self._routes.own("status"), OFFLINE, retain=True)

    def store_orderly_end(self) -> None:
        self._recorder.tidy(checkpoint=True)
        self._recorder.remember("running", "")

    def _new_conflicts(self) -> list[Step]:
        before, self._conflicts = self._conflicts, self._peers.conflicts()
        return [Notice("rig_conflict", conflict, "") for conflict in self._conflicts if conflict not in before]
