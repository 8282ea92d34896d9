"""The store's tables as records. Nothing here commits: the caller owns the transaction."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from bms_prog.results import Estimate, Event
from bms_prog.store.cell_test import CellTest, Name
from bms_prog.store.measurements import MeasurementTables
from bms_prog.store.rows import ImportRow, Outlook, TimedEvent
from firmware_bridge.contract.records import InputError

OWN = ""
"""The `gateway` of our own summaries."""

_KEPT_EVENTS = 100_000
_decode_test = msgspec.json.Decoder(CellTest).decode
_decode_estimate = msgspec.json.Decoder(Estimate).decode


class Store(MeasurementTables):
    def meta(self, key: str, default: Any = None) -> Any:
        return self._value("SELECT value FROM meta WHERE key = ?", key, default=default)

    def set_meta(self, key: str, value: str | int | bytes) -> None:
        self._run("REPLACE INTO meta VALUES (?, ?)", (key, value))

    def is_rework_due(self) -> bool:
        """Whether forecasts are yet to be worked out again after a change."""
        return bool(self.meta("rework"))

    def tests(self) -> dict[Name, list[CellTest]]:
        """Every test, oldest first under each name."""
        tests: dict[Name, list[CellTest]] = {}
        for (facts,) in self._run("SELECT facts FROM tests ORDER BY id"):
            try:
                test = _decode_test(facts)
            except (ValueError, TypeError) as error:
                raise InputError(f"the store is damaged: a test cannot be read ({error})") from None
            tests.setdefault((test.rig, test.cell), []).append(test)
        return tests

    def estimates(self) -> dict[int, Estimate]:
        """The newest estimate by test id. One that cannot be read is left out: the engine makes it again."""
        estimates = {}
        for test_id, estimate in self._run("SELECT id, estimate FROM tests WHERE estimate IS NOT NULL"):
            try:
                estimates[test_id] = _decode_estimate(estimate)
            except (ValueError, TypeError):
                continue
        return estimates

    def save_tests(self, tests: Iterable[tuple[CellTest, Estimate | None]]) -> None:
        encode = msgspec.json.encode
        self.connection.executemany(
            "INSERT INTO tests VALUES (?1, ?2, ?3) ON CONFLICT (id) DO UPDATE SET facts = ?2, estimate = ?3",
            [(test.id, encode(test), estimate and encode(estimate)) for test, estimate in tests],
        )

    def outlook(self, test: CellTest) -> Outlook:
        """One that cannot be read is left out, like an estimate."""
        stored = self._value("SELECT outlook FROM outlooks WHERE test = ?", test.id, default=b"{}")
        try:
            return msgspec.json.decode(stored, type=Outlook)
        except ValueError:
            return Outlook()

    def set_outlook(self, test: CellTest, outlook: Outlook) -> None:
        self._run("REPLACE INTO outlooks VALUES (?, ?)", (test.id, msgspec.json.encode(outlook)))

    def imports(self) -> dict[int, ImportRow]:
        """By id, newest first."""
        rows = self._run("SELECT id, facts FROM imports ORDER BY id DESC")
        return {import_id: msgspec.json.decode(facts, type=ImportRow) for import_id, facts in rows}

    def set_import(self, row: ImportRow) -> None:
        self._run("REPLACE INTO imports VALUES (?, ?)", (row.id, msgspec.json.encode(row)))

    def add_events(self, time: float, events: Iterable[Event]) -> None:
        if rows := [(time, event.rig, event.cell, event.cycle, event.kind, event.message) for event in events]:
            numbered = list(enumerate(rows, max(self.last_event(), self.meta("lost_events", 0)) + 1))
            self.connection.executemany(
                "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", [(event_id, *row) for event_id, row in numbered]
            )
            self._run("DELETE FROM events WHERE id <= ?", (numbered[-1][0] - _KEPT_EVENTS,))

    def skip_events_to(self, event_id: int) -> None:
        """Ids keep rising for their readers, even when the newest events were lost."""
        self.set_meta("lost_events", event_id)

    def last_event(self) -> int:
        return int(self._value("SELECT max(id) FROM events") or 0)

    def events(self, most: int, name: Name | None = None) -> list[TimedEvent]:
        """Newest first."""
        rows = self._run(
            "SELECT time, rig, cell, cycle, kind, message FROM events"
            f" {'WHERE rig = ? AND cell = ?' if name else ''} ORDER BY id DESC LIMIT ?",
            (*(name or ()), most),
        )
        return [
            TimedEvent(time, Event(rig=rig, cell=cell, cycle=cycle, kind=kind, message=message))
            for time, rig, cell, cycle, kind, message in rows.fetchall()
        ]

    def summaries_of(self, label: str) -> dict[str, bytes]:
        """By the gateway that each came from."""
        return dict(self._run("SELECT gateway, summary FROM summaries WHERE label = ? ORDER BY gateway", (label,)))

    def foreign_summaries(self) -> list[tuple[str, str, bytes]]:
        """Gateway, label and summary."""
        return self._run("SELECT * FROM summaries WHERE gateway != ? ORDER BY rowid", (OWN,)).fetchall()

    def summary_types(self) -> dict[str, str]:
        """The type of each finished cell, by its label."""
        return dict(self._run("SELECT label, json_extract(CAST(summary AS TEXT), '$.cell_type') FROM summaries"))

    def set_summary(self, gateway: str, label: str, summary: bytes) -> None:
        """An empty summary removes."""
        if summary:
            self._run("REPLACE INTO summaries VALUES (?, ?, ?)", (gateway, label, summary))
        else:
            self._run("DELETE FROM summaries WHERE gateway = ? AND label = ?", (gateway, label))

    def sampled_cells(self) -> list[Name]:
        """Those that raw readings come from."""
        return self._run("SELECT rig, cell FROM builders").fetchall()

    def bookmark(self, key: str) -> bytes | None:
        value: bytes | None = self._value("SELECT value FROM bookmarks WHERE key = ?", key)
        return value

    def set_bookmark(self, key: str, value: bytes) -> None:
        self._run("INSERT INTO bookmarks VALUES (?, ?2) ON CONFLICT (key) DO UPDATE SET value = ?2", (key, value))

    def engine_parts(self) -> Iterator[tuple[str, bytes]]:
        return self._run("SELECT key, part FROM engine")

    def save_engine_parts(self, parts: dict[str, bytes | None]) -> None:
        kept = [(key, part) for key, part in parts.items() if part is not None]
        gone = [(key,) for key, part in parts.items() if part is None]
        self.connection.executemany("INSERT INTO engine VALUES (?, ?2) ON CONFLICT (key) DO UPDATE SET part = ?2", kept)
        self.connection.executemany("DELETE FROM engine WHERE key = ?", gone)

    def clear_engine_parts(self) -> None:
        self._run("DELETE FROM engine")
