"""Where the loop leaves the state of the rack for other threads, and answers their questions to the engine."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future

from bms_prog.gateway.view import CellRow
from bms_prog.history.ledger import Ledger
from bms_prog.results import Curve, Summary
from bms_prog.store.cell_test import CellTest, Name

Outlook = tuple[Curve | None, list[Summary]]

_ANSWER_S = 5.0
_MAX_QUESTIONS = 100
_PEERS_SHOWN = 20


class Board:
    def __init__(self, wake: Callable[[], None]) -> None:
        self.rows: dict[Name, CellRow] = {}
        self.tests: dict[Name, CellTest] = {}
        self.revision = 0
        self._wake = wake
        self._questions: deque[tuple[Name, Future[Outlook]]] = deque(maxlen=_MAX_QUESTIONS)

    def outlook(self, name: Name) -> Outlook:
        """A cell's forecast curve and its finished peers; neither if the loop is held up. For other threads."""
        answer: Future[Outlook] = Future()
        self._questions.append((name, answer))
        self._wake()
        try:
            return answer.result(_ANSWER_S)
        except TimeoutError:
            return None, []

    def update(self, ledger: Ledger, changed: Iterable[Name], had_events: bool) -> None:
        """For the loop, between transactions."""
        for name in changed:
            self._post(ledger, name)
        if changed or had_events:
            self.revision += 1
        while self._questions:
            name, answer = self._questions.popleft()
            cell_type = self.rows[name].estimate.cell_type if name in self.rows else None
            answer.set_result(
                (ledger.engine.curve(*name), ledger.engine.fleet(cell_type, _PEERS_SHOWN) if cell_type else [])
            )

    def _post(self, ledger: Ledger, name: Name) -> None:
        test = ledger.live.get(name)
        if test is None or test.id not in ledger.estimates:
            self.rows.pop(name, None)
            self.tests.pop(name, None)
            return
        cycles, capacities_ah = ledger.engine.history(*name)
        self.tests[name] = test
        self.rows[name] = CellRow(
            estimate=ledger.estimates[test.id],
            last_seen=test.last_seen,
            interval_s=test.interval_s,
            cycle_s=test.cycle_s,
            sparkline=capacities_ah,
            sparkline_cycles=cycles,
            rejected=test.rejected,
            kept_aside=test.kept_aside,
            last_rejected=test.last_rejected,
            restarted=test.restarted,
        )
