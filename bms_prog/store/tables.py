"""The store's tables as records. Nothing here commits: the caller owns the transaction."""

import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from bms_prog.results import Estimate, Event, Life
from bms_prog.store.cell_test import CellTest, Name
from bms_prog.store.rows import CyclePoint, TimedEvent
from bms_prog.store.schema import MEASURED
from firmware_bridge.contract.records import InputError, Measurement

OWN = ""
"""The `gateway` of our own summaries."""

_KEPT_EVENTS = 100_000
_INSERT_MEASUREMENT = (
    f"INSERT INTO measurements (test, {MEASURED}, flag, rul_median, rul_p05, rul_p95) VALUES (?{', ?' * 14})"
)
_NO_VERDICT = (None, None, None, None)
_decode_test = msgspec.json.Decoder(CellTest).decode
_decode_estimate = msgspec.json.Decoder(Estimate).decode


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self._run = connection.execute

    def meta(self, key: str, default: Any = None) -> Any:
        return self._value("SELECT value FROM meta WHERE key = ?", key, default=default)

    def set_meta(self, key: str, value: str | int | bytes) -> None:
        self._run("REPLACE INTO meta VALUES (?, ?)", (key, value))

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

    def add_measurement(self, test: CellTest, measurement: Measurement, estimate: Estimate | None = None) -> None:
        verdict = _verdict(estimate) if estimate else _NO_VERDICT
        self._run(_INSERT_MEASUREMENT, (test.id, *_columns(measurement), *verdict))

    def measurement(self, test: CellTest, cycle: int) -> Measurement | None:
        row = self._run(
            f"SELECT {MEASURED} FROM measurements WHERE test = ? AND cycle = ?", (test.id, cycle)
        ).fetchone()
        return _measurement(test, row) if row else None

    def measurement_before(self, test: CellTest, cycle: int) -> Measurement | None:
        """The nearest that is not excluded."""
        row = self._run(
            f"SELECT {MEASURED} FROM measurements WHERE test = ? AND cycle < ? AND NOT excluded"
            " ORDER BY cycle DESC LIMIT 1",
            (test.id, cycle),
        ).fetchone()
        return _measurement(test, row) if row else None

    def came_last(self, test: CellTest, cycle: int) -> bool:
        """Whether this cycle arrived after all others of its test."""
        return bool(self._value("SELECT cycle FROM measurements WHERE test = ? ORDER BY id DESC", test.id) == cycle)

    def remove_measurement(self, test: CellTest, cycle: int) -> None:
        self._run("DELETE FROM measurements WHERE test = ? AND cycle = ?", (test.id, cycle))

    def record(self, test: CellTest) -> Iterator[tuple[Measurement, bool]]:
        """A test's measurements in cycle order, each with whether it is excluded."""
        rows = self._run(f"SELECT excluded, {MEASURED} FROM measurements WHERE test = ? ORDER BY cycle", (test.id,))
        return ((_measurement(test, row[1:]), bool(row[0])) for row in rows)

    def points(self, test: CellTest) -> list[CyclePoint]:
        rows = self._run(
            "SELECT cycle, capacity_ah, timestamp, CASE WHEN excluded THEN 'excluded' ELSE flag END,"
            " rul_median, rul_p05, rul_p95 FROM measurements WHERE test = ? ORDER BY cycle",
            (test.id,),
        )
        return [CyclePoint(row[0], row[1], row[2], row[3], Life(*row[4:])) for row in rows.fetchall()]

    def last_arrival(self) -> int:
        return int(self._value("SELECT max(id) FROM measurements") or 0)

    def arrivals_after(self, arrival: int, tests: dict[int, CellTest]) -> Iterator[tuple[CellTest, Measurement]]:
        for row in self._run(f"SELECT test, {MEASURED} FROM measurements WHERE id > ? ORDER BY id", (arrival,)):
            yield tests[row[0]], _measurement(tests[row[0]], row[1:])

    def revise(self, test: CellTest, estimates: Iterable[Estimate]) -> None:
        """Bring flags up to date. A forecast stays as it was given, so only cycles without one get theirs."""
        self.connection.executemany(
            "UPDATE measurements SET flag = ?3, (rul_median, rul_p05, rul_p95) ="
            " (SELECT ?4, ?5, ?6 WHERE flag IS NULL UNION ALL SELECT rul_median, rul_p05, rul_p95 WHERE flag NOT NULL)"
            " WHERE test = ?1 AND cycle = ?2 AND flag IS NOT ?3",
            [(test.id, estimate.cycle, *_verdict(estimate)) for estimate in estimates],
        )

    def set_excluded(self, test: CellTest, cycle: int, excluded: bool) -> None:
        self._run("UPDATE measurements SET excluded = ? WHERE test = ? AND cycle = ?", (excluded, test.id, cycle))

    def split(self, test: CellTest, cycle: int, new: CellTest) -> None:
        """Move a cycle, and all of its test that arrived after it, to another test."""
        self._run(
            "UPDATE measurements SET test = ?3, flag = NULL"
            " WHERE test = ?1 AND id >= (SELECT id FROM measurements WHERE test = ?1 AND cycle = ?2)",
            (test.id, cycle, new.id),
        )

    def put_aside(self, test: CellTest, measurement: Measurement, adoptable: bool) -> int:
        row = (test.id, adoptable, *_columns(measurement))
        return self._run(f"INSERT INTO aside (test, adoptable, {MEASURED}) VALUES (?{', ?' * 11})", row).lastrowid or 0

    def aside_at(self, test: CellTest, cycle: int) -> list[Measurement]:
        rows = self._run(f"SELECT {MEASURED} FROM aside WHERE test = ? AND cycle = ?", (test.id, cycle))
        return [_measurement(test, row) for row in rows]

    def aside(self, test: CellTest) -> list[Measurement]:
        rows = self._run(f"SELECT {MEASURED} FROM aside WHERE test = ? ORDER BY id", (test.id,))
        return [_measurement(test, row) for row in rows]

    def take_aside(self, test: CellTest, first_id: int) -> list[Measurement]:
        """Remove and give the adoptable ones from `first_id` on, in order of arrival."""
        chosen = "FROM aside WHERE test = ? AND id >= ? AND adoptable"
        rows = self._run(f"SELECT {MEASURED} {chosen} ORDER BY id", (test.id, first_id)).fetchall()
        self._run(f"DELETE {chosen}", (test.id, first_id))
        return [_measurement(test, row) for row in rows]

    def add_events(self, time: float, events: Iterable[Event]) -> None:
        rows = [(time, event.rig, event.cell, event.cycle, event.kind, event.message) for event in events]
        if rows:
            self.connection.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", rows)
            self._run("DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", (_KEPT_EVENTS,))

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

    def summaries(self) -> Iterator[tuple[str, str, bytes]]:
        """Gateway, label and summary."""
        return self._run("SELECT gateway, label, summary FROM summaries ORDER BY rowid")

    def summary_count(self) -> int:
        return int(self._value("SELECT count(*) FROM summaries"))

    def set_summary(self, gateway: str, label: str, summary: bytes) -> None:
        """An empty summary removes."""
        if summary:
            self._run("REPLACE INTO summaries VALUES (?, ?, ?)", (gateway, label, summary))
        else:
            self._run("DELETE FROM summaries WHERE gateway = ? AND label = ?", (gateway, label))

    def builders(self) -> list[tuple[Name, bytes]]:
        return [((rig, cell), state) for rig, cell, state in self._run("SELECT * FROM builders ORDER BY rowid")]

    def set_builder(self, name: Name, state: bytes | None) -> None:
        if state is None:
            self._run("DELETE FROM builders WHERE rig = ? AND cell = ?", name)
        else:
            self._run(
                "INSERT INTO builders VALUES (?, ?, ?3) ON CONFLICT (rig, cell) DO UPDATE SET state = ?3",
                (*name, state),
            )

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

    def _value(self, query: str, *parameters: object, default: Any = None) -> Any:
        row = self._run(query, parameters).fetchone()
        return default if row is None else row[0]


def _columns(measurement: Measurement) -> tuple[Any, ...]:
    _cell, cycle, capacity_ah, _rig, *rest = msgspec.structs.astuple(measurement)
    return cycle, capacity_ah, *rest[:8]


def _measurement(test: CellTest, columns: tuple[Any, ...]) -> Measurement:
    return Measurement(test.cell, columns[0], columns[1], test.rig, *columns[2:])


def _verdict(estimate: Estimate) -> tuple[str, float | None, float | None, float | None]:
    return estimate.flag, estimate.rul.median, estimate.rul.p05, estimate.rul.p95
