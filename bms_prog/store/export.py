"""Stored measurements as CSV that `import` reads back and a spreadsheet does not run."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from bms_prog.store.cell_test import CellTest
from bms_prog.store.reading import history
from bms_prog.store.tables import Store
from firmware_bridge.contract.records import FURTHER, RULES, Measurement
from firmware_bridge.files.safe_csv import protect

# Programs may read columns by position, so those of the first release stay where they were.
_FIRST = (
    *("rig", "cell", "cycle", "capacity_ah", "timestamp", "rest_s", "temperature_c", "c_rate"),
    *("cell_type", "nominal_ah", "eol_ah", "eol_fraction"),
)


def export_csv(store: Store, tests: Iterable[tuple[str, CellTest]]) -> Iterator[str]:
    """Lines of the cycles that the forecast uses, each with what it was taken for and its forecast."""
    yield csv_line((*_FIRST, "flag", "rul_median", "rul_p05", "rul_p95", *FURTHER, "taken_for"))
    for name, test in tests:
        points = {point.cycle: point for point in store.points(test)}
        for measurement in history(store, name, test):
            point = points[measurement.cycle]
            outcome = (point.flag, point.rul.median, point.rul.p05, point.rul.p95)
            yield csv_line((*_row(name, measurement, *outcome), point.cycle_kind))


def export_unused_csv(store: Store, tests: Iterable[tuple[str, CellTest]]) -> Iterator[str]:
    """Lines of the rest: excluded cycles, and measurements kept aside."""
    yield csv_line((*_FIRST, "flag", *FURTHER))
    for name, test in tests:
        yield from (csv_line(_row(name, cycle, "excluded")) for cycle, excluded in store.record(test) if excluded)
        yield from (csv_line(_row(name, measurement, "kept_aside")) for measurement in store.aside(test))


def csv_line(values: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(protect(value) if isinstance(value, str) else value for value in values)
    return line.getvalue()


def _row(name: str, measurement: Measurement, *outcome: object) -> tuple[object, ...]:
    first = (_field(measurement, column) for column in _FIRST[2:])
    return measurement.rig, name, *first, *outcome, *(_field(measurement, column) for column in FURTHER)


def _field(measurement: Measurement, column: str) -> object:
    value, shape = getattr(measurement, column), RULES[column].shape
    if value is not None and shape == "time":
        return datetime.fromtimestamp(value, UTC).isoformat().replace("+00:00", "Z")
    if value is not None and shape == "numbers":
        return " ".join(map(repr, value))
    return value
