"""One channel: each row of its test, but for a long history, which is taken from the step layer.

A test is known by its id and the time of its first row. Nothing else on a channel shows that a new one has begun.
"""

from collections.abc import Callable, Sequence

from firmware_bridge.contract.records import Notice, Record
from firmware_bridge.neware.client import PAGE_ROWS, Channel, CurrentTest, NewareClient, Row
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
        history_rows: int,
        saved: bytes | None,
        store: Callable[[Sequence[Record], bytes], None],
    ) -> None:
        self._client = client
        self._channel = channel
        self._names = names
        self._history_rows = history_rows
        self._short_cut_after: int | None = history_rows
        """The row after which the step layer is to be tried."""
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
            progress.place.history_end = test.rows
        for _ in range(_PAGES_A_TURN):
            self._take_short_cut(progress)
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
        self._identity_checked, self._short_cut_after = True, self._history_rows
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
        return self._row_at(test.test_id, 1).timestamp

    def _row_at(self, test_id: int, position: int) -> Row:
        rows = self._client.rows(self._channel, test_id, position, most=1)
        if not rows:
            raise NewareError(f"the BTS gives no rows of test {test_id}; is the device on another computer?")
        return rows[0]

    def _steps(self, place: Place) -> list[tuple[Row, Row]]:
        """Not every BTS gives them, and the rows tell all that they do."""
        try:
            return self._client.steps(self._channel, place.test_id)
        except NewareError:
            return []

    def _take_short_cut(self, progress: Progress) -> None:
        """It can only begin where a step does."""
        place = progress.place
        if self._short_cut_after is None or not self._short_cut_after <= place.rows_read < place.history_end:
            return
        steps = self._steps(place)
        if place.cycle_shift is None:
            place.cycle_shift = self._cycle_shift(place, steps)
        ends = (first.position - 1 for first, _ in steps[:-1] if first.position > place.rows_read)
        self._short_cut_after = next(ends, None)
        if self._short_cut_after == place.rows_read:
            self._short_cut_after = None
            self._keep(progress, progress.add_steps(steps))

    def _cycle_shift(self, place: Place, steps: list[tuple[Row, Row]]) -> int:
        """One row, as the BTS gives it, beside the number that it has in the step layer or has been given by us."""
        if place.step_key is not None:
            shift = place.step_key[1] - self._row_at(place.test_id, place.rows_read).cycle_id
        elif steps:
            first = steps[0][0]
            shift = first.cycle_id - self._row_at(place.test_id, max(first.position, 1)).cycle_id
        else:
            shift = int(self._row_at(place.test_id, 1).cycle_id == 0)  # Every step layer on record counts from 1.
        return shift if abs(shift) == 1 else 0

    def _read_page(self, progress: Progress) -> bool:
        place = progress.place
        if place.cycle_shift is None:
            place.cycle_shift = self._cycle_shift(place, [] if place.rows_read else self._steps(place))
        until_short_cut = (self._short_cut_after or 0) - place.rows_read
        most = until_short_cut if 0 < until_short_cut < PAGE_ROWS else PAGE_ROWS
        rows = self._client.rows(self._channel, place.test_id, place.rows_read + 1, most)
        self._keep(progress, progress.add_rows(rows))
        return bool(rows)

    def _keep(self, progress: Progress, records: Sequence[Record]) -> None:
        if records or progress.place.rows_read >= self._saved_rows + _ROWS_BETWEEN_SAVES:
            self._store(records, progress.save())
            self._saved_rows = progress.place.rows_read
