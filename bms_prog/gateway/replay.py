"""Records through the gateway's own intake, with a store that does not last."""

import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path

from bms_prog.gateway.config import Config
from bms_prog.history.describing import StoredSheet
from bms_prog.history.intake import Intake
from bms_prog.history.roster import Roster
from bms_prog.history.sheet import read_sheet
from bms_prog.results import Estimate, Event
from bms_prog.store import database
from bms_prog.store.cell_test import CellTest, named
from bms_prog.store.tables import Store
from firmware_bridge.contract.records import Record


class Replay:
    def __init__(self, config: Config) -> None:
        self.store = Store(database.open_temporary())
        """It can be read for as long as this object lives."""
        self.close = weakref.finalize(self, self.store.connection.close)
        self._roster = Roster(self.store, config.engine_settings(), config.max_cells)
        self._intake = Intake(self._roster, config.on_restart)
        if config.cells:
            self._roster.use_sheet(StoredSheet(rows=read_sheet(Path(config.cells)).rows))

    @property
    def spellings(self) -> dict[str, str]:
        return self._roster.lessons.spellings

    def run(self, records: Iterable[Record]) -> Iterator[Estimate | Event]:
        """What a gateway would publish."""
        for record in records:
            self._intake.add(record)
            yield from self._published()
        self._intake.settle()
        yield from self._published()

    def outcome(self) -> list[tuple[str, CellTest, Estimate]]:
        """Each test's name, facts and last estimate."""
        estimates = self._roster.estimates
        return [(name, test, estimates[test.id]) for name, test in named(self._roster.tests) if test.id in estimates]

    def _published(self) -> list[Estimate | Event]:
        return [message.body for message in self._roster.take_messages() if isinstance(message.body, Estimate | Event)]
