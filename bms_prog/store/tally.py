"""A note beside the store of how much it holds.

SQLite reads its log up to the first damaged block and drops the rest without a word. Only a witness outside can tell.
"""

import contextlib
import time
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from bms_prog.store.database import TALLY_NAME
from bms_prog.store.tables import Store

_WIDTH = 96
"""Each note covers the last, so the file never needs new room on a full disk."""


class Tally(msgspec.Struct, frozen=True, array_like=True):
    measurements: int = 0
    events: int = 0
    time: float = 0.0

    def shortfall(self, store: Store) -> str:
        """What the store lacks of this tally, in words; empty if nothing. Read the tally first."""
        measurements, events = self.measurements - store.last_arrival(), self.events - store.last_event()
        if measurements <= 0 and events <= 0:
            return ""
        newest = max((test.last_seen for tests in store.tests().values() for test in tests), default=0.0)
        span = f"between {_moment(newest)} and" if newest else "up to"
        return (
            f"The store has lost its newest {max(0, measurements):,} of {self.measurements:,} measurements, and "
            f"{max(0, events):,} events with any corrections among them. They were stored {span} {_moment(self.time)}. "
            "Its log was damaged, or an older copy was put in its place. Watched folders and a Neware BTS are read "
            "again; send the other cycles again with `bms-prog replay FILE --broker`."
        )


def read_tally(state: Path) -> Tally:
    try:
        return msgspec.json.decode((state / TALLY_NAME).read_bytes(), type=Tally)
    except (OSError, ValueError):
        return Tally()


class TallyKeeper:
    """Writes after the commit and never syncs, so the tally may lag behind the store but not run ahead."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._path = Path(store.connection.execute("PRAGMA database_list").fetchone()[2]).with_name(TALLY_NAME)
        self.last = read_tally(self._path.parent)

    def update(self) -> None:
        counts = self._store.last_arrival(), self._store.last_event()
        if counts != (self.last.measurements, self.last.events):
            self.last = Tally(*counts, round(time.time()))
            with contextlib.suppress(OSError), self._path.open("r+b" if self._path.exists() else "wb") as file:
                file.write(msgspec.json.encode(self.last).ljust(_WIDTH))


def _moment(unix_s: float) -> str:
    return f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
