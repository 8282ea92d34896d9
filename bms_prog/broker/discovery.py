"""Tells Home Assistant of cells as they join and leave the rack."""

from collections.abc import Iterable

from bms_prog.broker.home_assistant import discovery_messages
from bms_prog.broker.link import Link
from bms_prog.broker.routes import Routes
from bms_prog.history.ledger import Ledger
from bms_prog.store.cell_test import Name


class Discovery:
    """Serves one connection, since a broker that comes back may have forgotten what it was told."""

    def __init__(self, routes: Routes, ledger: Ledger) -> None:
        self._routes = routes
        self._told_live: dict[Name, bool] = {}
        self._pending = {name for name, tests in ledger.tests.items() if any(t.state != "imported" for t in tests)}

    def update(self, link: Link, ledger: Ledger, changed: Iterable[Name]) -> None:
        self._pending.update(name for name in changed if (name in ledger.live) != self._told_live.get(name, False))
        while self._pending and link.is_connected and link.unconfirmed < link.window:
            name = self._pending.pop()
            is_live = self._told_live[name] = name in ledger.live
            for topic, payload in discovery_messages(self._routes.prefix, self._routes.gateway_id, *name):
                link.publish(topic, payload if is_live else b"", retain=True)
