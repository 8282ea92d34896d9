"""Records through the gateway's own intake, with a store that does not last."""

import contextlib
from collections.abc import Iterable, Iterator

from bms_prog.gateway.config import Config
from bms_prog.history.intake import Intake
from bms_prog.history.ledger import Ledger
from bms_prog.results import Estimate, Event
from bms_prog.store import database
from bms_prog.store.cell_test import CellTest, named
from bms_prog.store.tables import Store
from firmware_bridge.contract.records import Record


class Replay:
    def __init__(self, config: Config) -> None:
        self._connection = database.open_temporary()
        self._ledger = Ledger(Store(self._connection), config.engine_settings(), config.max_cells)
        self._intake = Intake(self._ledger, config.on_restart)

    def run(self, records: Iterable[Record]) -> Iterator[Estimate | Event]:
        """What a gateway would publish. It can be called once."""
        with contextlib.closing(self._connection):
            for record in records:
                self._intake.add(record)
                yield from self._published()
            self._intake.settle()
            yield from self._published()

    def outcome(self) -> list[tuple[str, CellTest, Estimate]]:
        """Each test's name, facts and last estimate."""
        estimates = self._ledger.estimates
        return [(name, test, estimates[test.id]) for name, test in named(self._ledger.tests) if test.id in estimates]

    def _published(self) -> list[Estimate | Event]:
        return [message.body for message in self._ledger.take_messages() if isinstance(message.body, Estimate | Event)]
