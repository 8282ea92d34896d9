"""Where the loop leaves a row for each test, for other threads, and answers their questions to the engine."""

import contextlib
from array import array
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import Future

from bms_prog.gateway.view import CellRow
from bms_prog.history.roster import Roster
from bms_prog.results import Summary
from bms_prog.store import standing
from bms_prog.store.cell_test import CellTest, Name, among
from bms_prog.store.rows import Outlook

Answer = tuple[Outlook, list[Summary]]

_ANSWER_S = 5.0
_MAX_QUESTIONS = 100
_PEERS_SHOWN = 20


class RowCache:
    def __init__(self, wake: Callable[[], None]) -> None:
        self.rows: dict[int, CellRow] = {}
        self.tests: dict[int, CellTest] = {}
        """Both by the test's id."""
        self.ids: dict[Name, int] = {}
        """By the name in its row."""
        self.revision = 0
        self._wake = wake
        self._spellings: dict[str, str] = {}
        self._questions: deque[tuple[int | None, Future[Answer]]] = deque(maxlen=_MAX_QUESTIONS)

    def ask(self, test_id: int | None = None) -> Answer:
        """A test's outlook, if it is live, and its finished peers; neither if the loop is held up. For other threads.

        On return the rows show all that was committed before the call.
        """
        answer: Future[Answer] = Future()
        self._questions.append((test_id, answer))
        self._wake()
        with contextlib.suppress(TimeoutError):
            return answer.result(_ANSWER_S)
        return Outlook(), []

    def update(self, roster: Roster, changed: Collection[Name], had_events: bool) -> None:
        """For the loop, between transactions."""
        if roster.has_engine and self._spellings != roster.lessons.spellings:
            self._spellings, changed = roster.lessons.spellings, roster.tests
        for name in changed:
            self._post(roster, roster.tests[name])
        if changed or had_events:
            self.revision += 1
        while self._questions:
            test_id, answer = self._questions.popleft()
            answer.set_result(self._answer(roster, test_id))

    def _answer(self, roster: Roster, test_id: int | None) -> Answer:
        if test_id not in self.rows or not roster.has_engine:
            return Outlook(), []
        engine, test, cell_type = roster.engine, self.tests[test_id], self.rows[test_id].estimate.cell_type
        outlook = Outlook()
        if _is_in_engine(roster, test):
            outlook = Outlook(engine.curve(*test.name), engine.explain(*test.name))
        return outlook, engine.fleet(cell_type, _PEERS_SHOWN) if cell_type else []

    def _post(self, roster: Roster, namesakes: list[CellTest]) -> None:
        for shown, test in among(namesakes):
            self.tests[test.id], self.ids[test.rig, shown] = test, test.id
            if test.id in roster.estimates:
                self.rows[test.id] = self._row(roster, shown, test)
            else:
                self.rows.pop(test.id, None)

    def _row(self, roster: Roster, shown: str, test: CellTest) -> CellRow:
        estimate, is_live = roster.estimates[test.id], test.state == "live"
        cycles, capacities_ah = roster.engine.history(*test.name) if _is_in_engine(roster, test) else ([], [])
        activity = standing.activity(test, estimate, test.stopped)
        return CellRow(
            estimate=standing.as_shown(estimate, shown, test.stopped or not is_live),
            test_id=test.id,
            number=test.number,
            state=test.state,
            activity=activity,
            stopped_at=standing.last_cycled(test) if activity == "stopped" else None,
            hints=standing.hints(test, estimate, self._spellings),
            teaches=test.teaches,
            import_id=test.import_id,
            last_seen=test.last_seen,
            interval_s=test.interval_s,
            cycle_s=test.cycle_s,
            sparkline=array("d", capacities_ah),  # a quarter of a list's memory
            sparkline_cycles=array("d", cycles),
            rejected=test.rejected,
            kept_aside=test.kept_aside,
            last_rejected=test.last_rejected,
            restarted=test.restarted,
        )


def _is_in_engine(roster: Roster, test: CellTest) -> bool:
    return roster.has_engine and test.state == "live" and not test.stale
