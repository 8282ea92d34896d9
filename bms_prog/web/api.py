"""The JSON of /api/cells and of the route per cell. Programs rely on these keys. Times are ISO 8601, in UTC."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime

import msgspec
from msgspec.structs import asdict

from bms_prog.gateway.view import CellDetail, CellRow
from bms_prog.store.rows import CyclePoint, TimedEvent
from bms_prog.web.pacing import paced
from bms_prog.web.quiet import is_quiet


def encode_cells(rows: list[CellRow]) -> bytes:
    now = time.time()
    return _array(_cell(row, now) for row in rows)


def encode_detail(detail: CellDetail) -> bytes:
    return msgspec.json.encode(
        {
            **_cell(detail.row, time.time()),
            "history": msgspec.Raw(_array(map(_point, detail.points))),
            "events": msgspec.Raw(_array(map(event_fields, detail.events))),
            "curve": detail.curve,
            "fleet": msgspec.Raw(_array(detail.fleet)),
        }
    )


def event_fields(timed: TimedEvent) -> dict[str, object]:
    return {**asdict(timed.event), "time": _moment(timed.time)}


def _cell(row: CellRow, now: float) -> dict[str, object]:
    return {
        **asdict(row.estimate),
        "last_seen": _moment(row.last_seen),
        "quiet": is_quiet(row, now),
        "rejected": row.rejected,
        "kept_aside": row.kept_aside,
        "restarted": row.restarted,
    }


def _point(point: CyclePoint) -> dict[str, object]:
    return {**asdict(point), "timestamp": None if point.timestamp is None else _moment(point.timestamp)}


def _moment(unix_s: float) -> datetime:
    return datetime.fromtimestamp(int(unix_s), UTC)


def _array(items: Iterable[object]) -> bytes:
    # Item by item, because one large call to the encoder could not be paced.
    return b"[" + b",".join(map(msgspec.json.encode, paced(items))) + b"]"
