"""Stored events by their rising ids, for a reader that follows them at its own pace."""

from collections.abc import Collection
from pathlib import Path

from bms_prog.results import Event
from bms_prog.store.reading import snapshot
from bms_prog.store.rows import TimedEvent


def events_after(state: Path, last_id: int, kinds: Collection[str]) -> tuple[list[TimedEvent], int]:
    """Those of these kinds, oldest first, and the newest id of any kind."""
    with snapshot(state) as store:
        (newest,) = store.connection.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()
        rows = store.connection.execute(
            "SELECT time, rig, cell, cycle, kind, message FROM events"
            f" WHERE id > ? AND kind IN ({', '.join('?' * len(kinds))}) ORDER BY id",
            (last_id, *kinds),
        )
        return [
            TimedEvent(time, Event(rig=rig, cell=cell, cycle=cycle, kind=kind, message=message))
            for time, rig, cell, cycle, kind, message in rows
        ], newest
