"""Looking at the cells on the rack, and at every test that is stored."""

from collections.abc import Iterator
from http import HTTPStatus

from bms_prog.gateway.view import CellRow, GatewayView
from bms_prog.web import api
from bms_prog.web.exchange import Refusal, Response, Route, as_download, json
from bms_prog.web.pacing import paced

_EVENTS = 1000


def routes(view: GatewayView) -> list[Route]:
    def on_rack(rig: str, cell: str) -> CellRow:
        return named(view.cells(), rig, cell)

    def stored(test_id: str) -> CellRow:
        return _first(row for row in view.tests() if row.test_id == int(test_id))

    def detail(row: CellRow) -> Response:
        if (found := view.detail_of(row.test_id)) is None:
            raise unknown_cell()
        return json(api.encode_detail(found))

    def csv(row: CellRow) -> Response:
        rig, cell = row.estimate.rig, row.estimate.cell
        table = "".join(paced(view.export_csv(rig, cell))).encode()
        return Response(table, "text/csv; charset=utf-8", headers=as_download(f"{rig}-{cell}.csv"))

    return [
        Route("GET", "/api/cells", lambda _: json(api.encode_cells(view.cells()))),
        Route("GET", "/api/cells/<rig>/<cell>", lambda _, rig, cell: detail(on_rack(rig, cell))),
        Route("GET", "/api/cells/<rig>/<cell>/csv", lambda _, rig, cell: csv(on_rack(rig, cell))),
        Route("GET", "/api/tests", lambda _: json(api.encode_cells(view.tests()))),
        Route("GET", "/api/tests/<number>", lambda _, test_id: detail(stored(test_id))),
        Route("GET", "/api/tests/<number>/csv", lambda _, test_id: csv(stored(test_id))),
        Route("GET", "/api/events", lambda _: json(api.encode_events(view.events(_EVENTS)))),
        Route("GET", "/page/tests/<rig>/<cell>", lambda _, rig, cell: detail(named(view.tests(), rig, cell))),
    ]


def named(rows: list[CellRow], rig: str, cell: str) -> CellRow:
    return _first(row for row in rows if row.estimate.cell == cell and row.estimate.rig == rig)


def _first(rows: Iterator[CellRow]) -> CellRow:
    if (row := next(rows, None)) is None:
        raise unknown_cell()
    return row


def unknown_cell() -> Refusal:
    return Refusal(HTTPStatus.NOT_FOUND, "No such cell. /api/cells lists those under test, and /api/tests all.")
