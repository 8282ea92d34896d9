"""The GatewayView of a running gateway. Long reads go to the store on a connection of their own."""

from collections.abc import Callable, Iterator
from pathlib import Path

from bms_prog.gateway.board import Board
from bms_prog.gateway.view import CellDetail, CellRow, GatewayStatus
from bms_prog.store.export import export_csv
from bms_prog.store.reading import snapshot
from bms_prog.store.rows import TimedEvent

_EVENTS_OF_A_CELL = 200


class LiveView:
    def __init__(self, board: Board, state: Path, status: Callable[[], GatewayStatus]) -> None:
        self._board, self._state, self._status = board, state, status

    def cells(self) -> list[CellRow]:
        return list(self._board.rows.values())

    def revision(self) -> int:
        return self._board.revision

    def detail(self, rig: str, cell: str) -> CellDetail | None:
        name = (rig, cell)
        if name not in self._board.rows:
            return None
        curve, fleet = self._board.outlook(name)
        row, test = self._board.rows.get(name), self._board.tests.get(name)
        if row is None or test is None:
            return None
        with snapshot(self._state) as store:
            points, events = store.points(test), store.events(_EVENTS_OF_A_CELL, name)
        return CellDetail(row=row, points=points, events=events, curve=curve, fleet=fleet)

    def export_csv(self, rig: str, cell: str) -> Iterator[str]:
        test = self._board.tests.get((rig, cell))
        with snapshot(self._state) as store:
            yield from export_csv(store, [(cell, test)] if test else [])

    def events(self, most: int) -> list[TimedEvent]:
        with snapshot(self._state) as store:
            return store.events(most)

    def status(self) -> GatewayStatus:
        return self._status()
