"""The gateway's place on the broker: what it subscribes to, and whether it says that it is online."""

import functools
import logging
import threading
from collections.abc import Callable

import msgspec

from bms_prog.broker.probe import Probe
from bms_prog.broker.routes import Routes
from bms_prog.history.recorder import Recorder
from firmware_bridge.contract.topics import OFFLINE, ONLINE
from firmware_bridge.mqtt.connection import Answer, Connection

log = logging.getLogger(__name__)


class Presence:
    def __init__(self, routes: Routes, recorder: Recorder, claim: Callable[[], bytes], has_account: bool) -> None:
        self.probe = Probe(routes, claim, has_account)
        self.was_online = threading.Event()
        self._routes, self._recorder = routes, recorder
        self._stored_filters = msgspec.json.decode(recorder.store.meta("filters", b"[]"), type=list[str])
        self._splits_dots = routes.filters(splits_dots=True)[-1] in self._stored_filters
        self._filters = routes.filters(self._splits_dots)
        self._ungranted: set[str] = set()
        self._refused: list[str] = []
        self._is_announced = self._has_left = False
        self._logged_problem = ""

    def problems(self) -> list[str]:
        refused = f"The broker does not grant QoS 1 on {', '.join(self._refused[:10])}: check its access list."
        return [refused] if self._refused else [*filter(None, [self.probe.problem])]

    def connected(self, connection: Connection) -> None:
        self._is_announced, self._refused = False, []
        self._subscribe(connection, obsolete=self._stored_filters)
        self.probe.start(connection)

    def update(self, connection: Connection) -> None:
        """Online means that input is known to reach us, and that it will be answered."""
        if self.probe.splits_dots not in (None, self._splits_dots):
            self._splits_dots = not self._splits_dots
            earlier, self._filters = self._filters, self._routes.filters(self._splits_dots)
            self._subscribe(connection, obsolete=earlier)
            self.probe.send(connection)
        problem = " ".join(self.problems())
        if problem and problem != self._logged_problem:
            log.error("%s", problem)
        self._logged_problem = problem
        takes_cycles = not self._ungranted and not any(name.endswith("/cycle") for name in self._refused)
        is_online = self.probe.is_proven and takes_cycles and self._recorder.is_ready and not self._has_left
        if is_online != self._is_announced:
            self._is_announced = is_online
            connection.publish(self._routes.own("status"), ONLINE if is_online else OFFLINE, retain=True)
            if is_online:
                log.info("Gateway %s is online at %s", self._routes.gateway_id, connection.url)
                self.was_online.set()

    def repeat(self, connection: Connection) -> None:
        if self._is_announced:
            connection.publish(self._routes.own("status"), ONLINE, retain=True)

    def say_goodbye(self, connection: Connection) -> None:
        self._is_announced, self._has_left = False, True
        connection.publish(self._routes.own("status"), OFFLINE, retain=True)

    def store_pending(self) -> None:
        """The broker keeps our subscriptions, so a later run must know which to drop."""
        if self.probe.is_proven and self._stored_filters != self._filters:
            self._recorder.remember("filters", msgspec.json.encode(self._filters))
            self._stored_filters = self._filters

    def _subscribe(self, connection: Connection, obsolete: list[str]) -> None:
        for name in set(obsolete) - set(self._filters):
            connection.unsubscribe(name)
        self._ungranted = set(self._filters)
        for name in self._filters:
            connection.subscribe(name, functools.partial(self._granted, name))

    def _granted(self, name: str, answer: Answer) -> None:
        self._ungranted.discard(name)
        if not answer.is_accepted:
            self._refused.append(name)
