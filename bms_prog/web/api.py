"""The JSON of the routes under /api/. Programs rely on these keys. Times are ISO 8601, in UTC."""

import io
from collections.abc import Iterable
from datetime import UTC, datetime

import msgspec
from msgspec.structs import asdict

from bms_prog.gateway.view import CellDetail, CellRow, SheetStatus
from bms_prog.store.rows import CyclePoint, ImportRow, TimedEvent
from bms_prog.web.pacing import paced


def encode_cells(rows: list[CellRow]) -> bytes:
    return _array(map(_cell, rows))


def encode_detail(detail: CellDetail) -> bytes:
    return msgspec.json.encode(
        {
            **_cell(detail.row),
            "history": msgspec.Raw(_array(map(_point, detail.points))),
            "events": msgspec.Raw(encode_events(detail.events)),
            "curve": detail.curve,
            "fleet": msgspec.Raw(_array(detail.fleet)),
            "discharge_curves": detail.curves,
            "explanation": detail.explanation,
            "traits": detail.traits,
            "corrections": detail.corrections,
        }
    )


def encode_events(events: list[TimedEvent]) -> bytes:
    return _array({**asdict(timed.event), "time": _moment(timed.time)} for timed in events)


def import_fields(row: ImportRow) -> dict[str, object]:
    return {**asdict(row), "time": _moment(row.time)}


def sheet_fields(status: SheetStatus | None, rows: list[dict[str, object]]) -> dict[str, object] | None:
    return None if status is None else {**asdict(status), "read_at": _moment(status.read_at), "rows": rows}


def _cell(row: CellRow) -> dict[str, object]:
    return {
        **asdict(row.estimate),
        "last_seen": _moment(row.last_seen),
        "quiet": row.activity == "stopped",
        "rejected": row.rejected,
        "kept_aside": row.kept_aside,
        "restarted": row.restarted,
        "test_id": row.test_id,
        "state": row.state,
        "activity": row.activity,
        "stopped_at": _moment(row.stopped_at),
        "cycle_s": row.cycle_s,
        "hints": row.hints,
        "teaches": row.teaches,
        "import_id": row.import_id,
    }


def _point(point: CyclePoint) -> dict[str, object]:
    fields = asdict(point)
    further = fields.pop("further")
    return {**fields, **further, "timestamp": _moment(point.timestamp)}


def _moment(unix_s: float | None) -> datetime | None:
    return None if unix_s is None else datetime.fromtimestamp(int(unix_s), UTC)


def _array(items: Iterable[object]) -> bytes:
    # Item by item, because one large call to the encoder could not be paced. A join would hold all of it twice.
    array = io.BytesIO()
    array.write(b"[")
    for at, item in enumerate(paced(items)):
        array.write(b"," * (at > 0) + msgspec.json.encode(item))
    array.write(b"]")
    return array.getvalue()
