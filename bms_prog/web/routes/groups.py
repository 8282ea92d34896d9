"""Groups against each other, and the report."""

import threading
import time
from http import HTTPStatus
from typing import Any, NamedTuple, cast, get_args

import msgspec

from bms_prog.gateway.view import GatewayView
from bms_prog.studies.cells import StudiedCell, stored_cells
from bms_prog.studies.groups import GroupBy, compare_groups
from bms_prog.studies.groups.comparison import grouping_of
from bms_prog.studies.report import render_report
from bms_prog.web.exchange import Refusal, Request, Response, Route, as_download, json
from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.further import reader_of
from firmware_bridge.contract.records import RULES, InputError

_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
_ANSWERS_KEPT = 8


class _Question(NamedTuple):
    by: GroupBy | None
    spec_cycles: int | None
    groups: tuple[str, ...]
    """Empty for all."""


def routes(view: GatewayView, note: str) -> list[Route]:
    studies = _Studies(view, note)

    def report(request: Request) -> Response:
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        if request.parameter("download", ""):
            headers |= as_download(time.strftime("report-%Y-%m-%d.html"))
        return Response(studies.report(_question(request)).encode(), "text/html; charset=utf-8", headers=headers)

    return [
        Route("GET", "/api/groups", lambda request: json(studies.comparison(_question(request))), is_slow=True),
        Route("GET", "/report", report, is_slow=True),
    ]


def _question(request: Request) -> _Question:
    by, spec = request.parameter("by", ""), request.parameter("spec_cycles", "")
    if by and by not in get_args(GroupBy):
        raise InputError(f"by must be group or cell_type, not {quote(by)}")
    spec_cycles = reader_of(RULES["spec_cycles"])(spec)
    if spec and spec_cycles is None:
        raise InputError(f"spec_cycles must be a whole number of cycles, not {quote(spec)}")
    return _Question(cast(GroupBy, by) or None, spec_cycles, tuple(request.parameters("group")))


class _Studies:
    """Does one study at a time, and none again while the store stays as it is, however many pages ask."""

    def __init__(self, view: GatewayView, note: str) -> None:
        self._view, self._note = view, note
        self._lock = threading.Lock()
        self._revision = -1
        self._cells: list[StudiedCell] = []
        self._comparisons: dict[_Question, bytes] = {}

    def comparison(self, question: _Question) -> bytes:
        with self._lock:
            cells, options = self._chosen(question)
            if question not in self._comparisons:
                if len(self._comparisons) == _ANSWERS_KEPT:
                    self._comparisons.clear()
                self._comparisons[question] = msgspec.json.encode(compare_groups(cells, **options))
            return self._comparisons[question]

    def report(self, question: _Question) -> str:
        with self._lock:
            cells, options = self._chosen(question)
            return render_report(cells, now=time.time(), note=self._note, **options)

    def _chosen(self, question: _Question) -> tuple[list[StudiedCell], dict[str, Any]]:
        if (revision := self._view.revision()) != self._revision:
            self._cells, self._comparisons, self._revision = stored_cells(self._view.state), {}, revision
        by = question.by or grouping_of(self._cells)
        cells = [cell for cell in self._cells if not question.groups or getattr(cell.estimate, by) in question.groups]
        if missing := set(question.groups) - {getattr(cell.estimate, by) for cell in cells}:
            raise Refusal(HTTPStatus.NOT_FOUND, f"No cell has the {by.replace('_', ' ')} {quote(min(missing))}.")
        return cells, {"by": by, "spec_cycles": question.spec_cycles}
