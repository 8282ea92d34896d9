"""One channel: its history first, from the step layer, and then each new row.

A test is known by its id and the time of its first row. Nothing else on a channel shows that a new one has begun.
"""

import contextlib
from collections.abc import Callable, Sequence

from firmware_bridge.contract.records import Notice, Record
from firmware_bridge.neware.client import Channel, CurrentTest, NewareClient
from firmware_bridge.neware.names import CellNames
from firmware_bridge.neware.progress import Place, Progress
from firmware_bridge.neware.transport import NewareError

_PAGES_A_TURN = 20
_ROWS_IN_TRANSIT = 1000
"""A running test may count rows some seconds before they can be downloaded."""
_ROWS_BETWEEN_SAVES = 10_000
"""The BTS keeps the rows, so saving seldom costs only some reading again after a restart, and spares the disk."""


class Follower:
    def __init__(
        self,
        client: NewareClient,
        channel: Channel,
        names: CellNames,
        saved: bytes | None,
        store: Callable[[Sequence[Record], bytes], None],
    ) -> None:
        self._client = client
        self._channel = channel
        self._names = names
        self._store = store
        self._progress = None if saved is None else Progress.restore(saved)
        self._saved_rows = 0 if self._progress is None else self._progress.place.rows_read
        self._identity_checked = False

    def doubt(self) -> None:
        """The BTS was out of sight, and may have been given a new database that uses the same ids."""
        self._identity_checked = False

    def advance(self, test: CurrentTest) -> bool:
        """Read some of what is new. True if more is waiting."""
        progress = self._progress
        if progress is None or not self._is_same_test(progress.place, test):
            progress = self._begin(test)
        if progress.place.rows_read == 0:
            self._read_step_layer(progress)
        for _ in range(_PAGES_A_TURN):
            if progress.place.rows_read >= test.rows:
                self._keep(progress, progress.close(ran_to_its_end=True) if test.finished else progress.caught_up())
                return False
            if not self._read_page(progress):
                if test.finished or test.rows > progress.place.rows_read + _ROWS_IN_TRANSIT:
                    raise NewareError(f"the BTS counts {test.rows} rows, but gives {progress.place.rows_read}")
                return False
        return True

    def _is_same_test(self, place: Place, test: CurrentTest) -> bool:
        if test.test_id != place.test_id:
            return False
        if not self._identity_checked or test.rows < place.rows_read:
            self._identity_checked = self._started(test) == place.started
        return self._identity_checked

    def _begin(self, test: CurrentTest) -> Progress:
        started, label, old = self._started(test), self._channel.label, self._progress
        ending = "" if old is None else self._finish_old(old, test)
        cell = self._names.claim(test.barcode, label, test.test_id, started)
        progress = self._progress = Progress(Place(test.test_id, started, self._names.rig, cell))
        self._identity_checked = True
        message = f"test {test.test_id} on channel {label} is recorded as the cell {cell!r}{ending}"
        self._keep(progress, [Notice("new_test", message, self._names.rig, cell)])
        return progress

    def _finish_old(self, old: Progress, new: CurrentTest) -> str:
        """Read the end of the test that has been replaced, and say what became of it."""
        is_whole = old.place.closed
        if old.place.test_id != new.test_id and not is_whole:
            try:
                while self._read_page(old):
                    pass
                is_whole = True
            except NewareError:
                # If it is the BTS that has gone, this fails too, and the old test is tried again later.
                self._started(new)
        self._keep(old, old.close(ran_to_its_end=False))
        ending = f"; the record of {old.place.cell!r} ends"
        return ending if is_whole else f"{ending} at its row {old.place.rows_read}, as the BTS gives no more of it"

    def _started(self, test: CurrentTest) -> float | None:
        rows = self._client.rows(self._channel, test.test_id, 1, most=1)
        if not rows:
            raise NewareError(f"the BTS gives no rows of test {test.test_id}; is the device on another computer?")
        return rows[0].timestamp

    def _read_step_layer(self, progress: Progress) -> None:
        """Only a short cut: whatever it does not give is read in pages."""
        with contextlib.suppress(NewareError):
            self._keep(progress, progress.add_steps(self._client.steps(self._channel, progress.place.test_id)))

    def _read_page(self, progress: Progress) -> bool:
        rows = self._client.rows(self._channel, progress.place.test_id, progress.place.rows_read + 1)
        self._keep(progress, progress.add_rows(rows))
        return bool(rows)

    def _keep(self, progress: Progress, records: Sequence[Record]) -> None:
        if records or progress.place.rows_read >= self._saved_rows + _ROWS_BETWEEN_SAVES:
            self._store(records, progress.save())
            self._saved_rows = progress.place.rows_read
