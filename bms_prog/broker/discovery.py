"""Tells Home Assistant of cells as they join and leave the rack."""

import logging
from collections.abc import Iterable

from bms_prog.broker.home_assistant import discovery_messages
from bms_prog.broker.routes import Routes
from bms_prog.history.roster import Roster
from bms_prog.store.cell_test import Name
from firmware_bridge.mqtt.connection import Answer, Connection

log = logging.getLogger(__name__)


class Discovery:
    """Serves one connection, since a broker that comes back may have forgotten what it was told."""

    def __init__(self, routes: Routes, roster: Roster) -> None:
        self._routes = routes
        self._has_warned = False
        self._told_live: dict[Name, bool] = {}
        self._pending = {name for name, tests in roster.tests.items() if any(t.state != "imported" for t in tests)}

    def update(self, connection: Connection | None, roster: Roster, changed: Iterable[Name]) -> None:
        self._pending.update(name for name in changed if (name in roster.live) != self._told_live.get(name, False))
        while self._pending and connection and connection.room:
            name = self._pending.pop()
            is_live = self._told_live[name] = name in roster.live
            for topic, payload in discovery_messages(self._routes.prefix, self._routes.gateway_id, *name):
                connection.publish(topic, payload if is_live else b"", retain=True, on_answer=self._answered)

    def _answered(self, answer: Answer) -> None:
        if not (answer.is_accepted or self._has_warned):
            self._has_warned = True
            log.error("The broker does not take our messages for Home Assistant: %s", answer.reason)
