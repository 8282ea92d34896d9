"""What the page polls for: the gateway's state, and only the rows that changed since it last asked.

A row is encoded once per change, however many pages are open, and not at all while none is.
"""

import secrets
import threading
import time
from typing import NamedTuple

import msgspec
from msgspec.structs import asdict

from bms_prog.gateway.view import CellRow, GatewayView
from bms_prog.web.api import encode_events
from bms_prog.web.bodies import MAX_UPLOAD_BYTES
from bms_prog.web.pacing import paced

_EVENTS = 200


class _Entry(NamedTuple):
    row: CellRow
    encoded: msgspec.Raw
    revision: int


class RackFeed:
    def __init__(self, view: GatewayView, note: str) -> None:
        self._view = view
        self._note = note
        self._lock = threading.Lock()
        self._entries: dict[tuple[str, str], _Entry] = {}
        self._events = msgspec.Raw(b"[]")
        self._revision = -1
        # A cursor of another epoch gets every row. It changes when the gateway restarts or a cell leaves.
        self._epoch = secrets.token_hex(4)

    def changes(self, since: str) -> bytes:
        """`since` is the cursor of an earlier answer; anything else gets the whole rack."""
        with self._lock:
            self._refresh()
            seen = self._revision_in(since)
            answer = {
                "cursor": f"{self._epoch}.{self._revision}",
                "whole": seen < 0,
                "rows": [entry.encoded for entry in paced(self._entries.values()) if entry.revision > seen],
                "events": self._events if seen < self._revision else None,
            }
        about = {"status": self._view.status(), "note": self._note, "upload_limit": MAX_UPLOAD_BYTES}
        return msgspec.json.encode({**answer, **about, "now": time.time()})

    def tests(self) -> bytes:
        """Every stored test, in the shape of the rack's rows."""
        return msgspec.json.encode([_encode(row) for row in paced(self._view.tests())])

    def _revision_in(self, cursor: str) -> int:
        epoch, _, revision = cursor.partition(".")
        try:
            return int(revision) if epoch == self._epoch else -1
        except ValueError:
            return -1

    def _refresh(self) -> None:
        revision = self._view.revision()
        if revision == self._revision:
            return
        entries = {}
        for row in paced(self._view.cells()):
            key = row.estimate.rig, row.estimate.cell
            known = self._entries.get(key)
            entries[key] = known if known and known.row is row else _Entry(row, _encode(row), revision)
        if any(key not in entries for key in self._entries):
            self._epoch = secrets.token_hex(4)
        self._entries, self._revision = entries, revision
        self._events = msgspec.Raw(encode_events(self._view.events(_EVENTS)))


def _encode(row: CellRow) -> msgspec.Raw:
    fields = asdict(row.estimate) | asdict(row)
    del fields["estimate"], fields["models"], fields["thresholds"]
    return msgspec.Raw(msgspec.json.encode(fields, enc_hook=list))
