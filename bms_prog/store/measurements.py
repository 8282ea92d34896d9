"""The tables of measurements: those in a test's record, and those kept aside."""

import sqlite3
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import msgspec

from bms_prog.results import Estimate, Life
from bms_prog.store.cell_test import CellTest
from bms_prog.store.columns import CURVES, MEASURED, MEASURED_WITHOUT_CURVES, from_columns, to_columns
from bms_prog.store.rows import CyclePoint, DischargeCurve
from firmware_bridge.contract.records import FURTHER, RULES, CycleKind, Measurement

SIGNALS = tuple(name for name in FURTHER if RULES[name].shape in ("number", "numbers") and not RULES[name].is_condition)
"""The further fields that a cycler measures."""

_NUMBERS = tuple(
    name for name, rule in RULES.items() if rule.shape == "number" and not rule.sticks and name != "capacity_ah"
)
_AWAITED = "awaited".ljust(32)
"""As wide as the usual flag and three lives that replace it. Rows that grow leave their pages half empty."""
_NO_OUTCOME = (_AWAITED, None, None, None, None)
_BY_USER, _BY_REMOVAL = 1, 2
"""The bits of `excluded`."""
_KIND = "coalesce(taken_for, 'ageing')"
_COUNTS = "NOT excluded AND flag != 'outlier'"
_PLACES = ", ?" * len(RULES)
_INSERT = (
    f"INSERT INTO measurements (test, import_id, {MEASURED}, flag, taken_for, rul_median, rul_p05, rul_p95)"
    f" VALUES (?, ?{_PLACES}, ?, ?, ?, ?, ?)"
)
_OF_CYCLE = "WHERE test = ?1 AND cycle = ?2"


class MeasurementTables:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self._run = connection.execute

    def add_measurement(
        self, test: CellTest, measurement: Measurement, estimate: Estimate | None = None, import_id: int | None = None
    ) -> None:
        outcome = _outcome(estimate) if estimate else _NO_OUTCOME
        self._run(_INSERT, (test.id, import_id, *to_columns(measurement), *outcome))

    def add_signals(self, test: CellTest, measurement: Measurement) -> None:
        """Give a stored cycle those that it lacks."""
        columns = dict(zip(RULES, to_columns(measurement), strict=True))
        filled = ", ".join(f"{name} = coalesce({name}, ?)" for name in SIGNALS)
        self._run(
            f"UPDATE measurements SET {filled} WHERE test = ? AND cycle = ?",
            (*(columns[name] for name in SIGNALS), test.id, measurement.cycle),
        )

    def measurement(self, test: CellTest, cycle: int) -> Measurement | None:
        return next(self._measurements(test, f"measurements {_OF_CYCLE}", cycle), None)

    def measurements_before(self, test: CellTest, cycle: int, most: int) -> list[Measurement]:
        """Those that are not excluded, nearest first."""
        rows = "measurements WHERE test = ? AND cycle < ? AND NOT excluded ORDER BY cycle DESC LIMIT ?"
        return list(self._measurements(test, rows, cycle, most))

    def came_last(self, test: CellTest, cycle: int) -> bool:
        """Whether this cycle arrived after all others of its test."""
        return bool(self._value("SELECT cycle FROM measurements WHERE test = ? ORDER BY id DESC", test.id) == cycle)

    def remove_measurement(self, test: CellTest, cycle: int) -> None:
        self._run(f"DELETE FROM measurements {_OF_CYCLE}", (test.id, cycle))

    def record(self, test: CellTest, with_curves: bool = True) -> Iterator[tuple[Measurement, bool]]:
        """A test's measurements in cycle order, each with whether it is excluded."""
        columns = MEASURED if with_curves else MEASURED_WITHOUT_CURVES
        rows = self._run(f"SELECT excluded, {columns} FROM measurements WHERE test = ? ORDER BY cycle", (test.id,))
        return ((from_columns(*test.name, row[1:]), bool(row[0])) for row in rows)

    def points(self, test: CellTest) -> list[CyclePoint]:
        rows = self._run(
            f"SELECT CASE WHEN excluded THEN 'excluded' ELSE rtrim(flag) END, {_KIND}, rul_median, rul_p05, rul_p95,"
            f" {MEASURED_WITHOUT_CURVES} FROM measurements WHERE test = ? ORDER BY cycle",
            (test.id,),
        )
        return [_point(from_columns(*test.name, row[5:]), row[0], row[1], Life(*row[2:5])) for row in rows.fetchall()]

    def fade(self, test: CellTest, kind: CycleKind, most: int) -> list[tuple[int, float]]:
        """Cycles of this kind that count, with their capacities: evenly thinned, and ending on the last."""
        rows = self._run(
            f"SELECT cycle, capacity_ah FROM measurements WHERE test = ? AND {_KIND} = ? AND {_COUNTS} ORDER BY cycle",
            (test.id, kind),
        )
        return _spread(rows.fetchall(), most)

    def curves(self, test: CellTest, kind: CycleKind, most: int) -> list[DischargeCurve]:
        """Spread evenly from the first to the last: of this kind of cycle, or of any if it has none."""
        found = self._run(
            f"SELECT cycle, {_KIND} FROM measurements WHERE test = ? AND {CURVES[0]} NOT NULL"
            f" AND {_COUNTS} ORDER BY cycle",
            (test.id,),
        ).fetchall()
        found = _spread([row for row in found if row[1] == kind] or found, most)
        return [
            DischargeCurve(cycle, taken_for, stored.curve_v, stored.curve_ah)
            for cycle, taken_for in found
            if (stored := self.measurement(test, cycle)) and stored.curve_v and stored.curve_ah
        ]

    def last_arrival(self) -> int:
        return int(self._value("SELECT max(id) FROM measurements") or 0)

    def arrivals_after(self, arrival: int, tests: Mapping[int, CellTest]) -> Iterator[tuple[CellTest, Measurement]]:
        """Of these tests, which are given by id."""
        for row in self._run(f"SELECT test, {MEASURED} FROM measurements WHERE id > ? ORDER BY id", (arrival,)):
            if test := tests.get(row[0]):
                yield test, from_columns(*test.name, row[1:])

    def count(self, test: CellTest) -> int:
        return int(self._value("SELECT count(*) FROM measurements WHERE test = ?", test.id))

    def turns(self, tests: Iterable[CellTest]) -> Sequence[int]:
        """The ids of their measurements in order of arrival, except that a cycle waits for those before it."""
        rows = self._run(
            "SELECT id FROM (SELECT id, cycle, max(id) OVER (PARTITION BY test ORDER BY cycle) AS turn"
            " FROM measurements WHERE test IN (SELECT value FROM json_each(?))) ORDER BY turn, cycle",
            (_as_json([test.id for test in tests]),),
        )
        return array("I", (row_id for (row_id,) in rows))

    def by_ids(self, ids: Sequence[int], tests: Mapping[int, CellTest]) -> list[tuple[CellTest, Measurement, bool]]:
        """In the order given, each with its test and whether it is excluded."""
        rows = self._run(
            f"SELECT test, excluded, {MEASURED} FROM json_each(?) AS wanted"
            " CROSS JOIN measurements ON measurements.id = wanted.value ORDER BY wanted.key",
            (_as_json(list(ids)),),
        )
        return [(tests[row[0]], from_columns(*tests[row[0]].name, row[2:]), bool(row[1])) for row in rows]

    def set_outcome(self, test: CellTest, estimate: Estimate, keep_forecast: bool) -> None:
        """With `keep_forecast`, only a cycle that has none yet gets the estimate's."""
        flag, kind, *life = _outcome(estimate)
        if not self._run(
            "UPDATE measurements SET (flag, taken_for, rul_median, rul_p05, rul_p95) = (?3, ?4, ?5, ?6, ?7)"
            f" {_OF_CYCLE} AND (flag = '{_AWAITED}' OR NOT ?8)",
            (test.id, estimate.cycle, flag, kind, *life, keep_forecast),
        ).rowcount:
            self._run(
                f"UPDATE measurements SET (flag, taken_for) = (?3, ?4) {_OF_CYCLE}"
                " AND (flag, taken_for) IS NOT (?3, ?4)",
                (test.id, estimate.cycle, flag, kind),
            )

    def set_kind(self, test: CellTest, cycle: int, kind: CycleKind) -> None:
        self._run(f"UPDATE measurements SET taken_for = ?3 {_OF_CYCLE}", (test.id, cycle, _stored_kind(kind)))

    def set_excluded(self, test: CellTest, cycle: int, excluded: bool) -> None:
        self._run(f"UPDATE measurements SET excluded = ?3 {_OF_CYCLE}", (test.id, cycle, excluded * _BY_USER))

    def set_import_removed(self, import_id: int, removed: bool) -> set[int]:
        """Exclude what an import added to older tests, or use it again. Gives the ids of those tests."""
        self._run(
            "UPDATE measurements SET excluded = excluded & ? | ? WHERE import_id = ?",
            (_BY_USER, removed * _BY_REMOVAL, import_id),
        )
        return {
            test for (test,) in self._run("SELECT DISTINCT test FROM measurements WHERE import_id = ?", (import_id,))
        }

    def split(self, test: CellTest, cycle: int, new: CellTest) -> None:
        """Move a cycle, and all of its test that arrived after it, to another test."""
        self._run(
            f"UPDATE measurements SET test = ?3 WHERE test = ?1 AND id >= (SELECT id FROM measurements {_OF_CYCLE})",
            (test.id, cycle, new.id),
        )

    def put_aside(self, test: CellTest, measurement: Measurement, adoptable: bool) -> int:
        row = (test.id, adoptable, *to_columns(measurement))
        return self._run(f"INSERT INTO aside (test, adoptable, {MEASURED}) VALUES (?, ?{_PLACES})", row).lastrowid or 0

    def aside_at(self, test: CellTest, cycle: int) -> list[Measurement]:
        return list(self._measurements(test, f"aside {_OF_CYCLE}", cycle))

    def aside(self, test: CellTest) -> list[Measurement]:
        return list(self._measurements(test, "aside WHERE test = ? ORDER BY id"))

    def take_aside(self, test: CellTest, first_id: int) -> list[Measurement]:
        """Remove and give the adoptable ones from `first_id` on, in order of arrival."""
        chosen = "aside WHERE test = ? AND id >= ? AND adoptable"
        taken = list(self._measurements(test, f"{chosen} ORDER BY id", first_id))
        self._run(f"DELETE FROM {chosen}", (test.id, first_id))
        return taken

    def _measurements(self, test: CellTest, rows: str, *parameters: object) -> Iterator[Measurement]:
        found = self._run(f"SELECT {MEASURED} FROM {rows}", (test.id, *parameters)).fetchall()
        return (from_columns(*test.name, row) for row in found)

    def _value(self, query: str, *parameters: object, default: Any = None) -> Any:
        row = self._run(query, parameters).fetchone()
        return default if row is None else row[0]


def _outcome(estimate: Estimate) -> tuple[str, str | None, float | None, float | None, float | None]:
    rul = estimate.rul
    return estimate.flag, _stored_kind(estimate.cycle_kind), rul.median, rul.p05, rul.p95


def _stored_kind(kind: CycleKind) -> str | None:
    return None if kind == "ageing" else kind


def _point(measurement: Measurement, flag: Any, kind: CycleKind, rul: Life) -> CyclePoint:
    further = {name: value for name in _NUMBERS if (value := getattr(measurement, name)) is not None}
    return CyclePoint(measurement.cycle, measurement.capacity_ah, measurement.timestamp, flag, rul, kind, further)


def _spread(rows: list[Any], most: int) -> list[Any]:
    return rows if len(rows) <= most else [rows[round(place * (len(rows) - 1) / (most - 1))] for place in range(most)]


def _as_json(ids: list[int]) -> str:
    return msgspec.json.encode(ids).decode()
