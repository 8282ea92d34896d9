"""Stored measurements as CSV that `import` reads back and a spreadsheet does not run."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from bms_prog.store.cell_test import TRAIT_NAMES, CellTest
from bms_prog.store.reading import history
from bms_prog.store.tables import Store
from firmware_bridge.contract.records import Measurement
from firmware_bridge.files.safe_csv import protect

_MEASURED = ("rig", "cell", "cycle", "capacity_ah", "timestamp", "rest_s", "temperature_c", "c_rate")
_VERDICT = ("flag", "rul_median", "rul_p05", "rul_p95")


def export_csv(store: Store, tests: Iterable[tuple[str, CellTest]]) -> Iterator[str]:
    """Lines of the cycles that the forecast uses, each with its flag and the forecast given then."""
    yield _line((*_MEASURED, *TRAIT_NAMES, *_VERDICT))
    for name, test in tests:
        points = {point.cycle: point for point in store.points(test)}
        for measurement in history(store, name, test):
            point = points[measurement.cycle]
            yield _line((*_fields(name, measurement), point.flag, point.rul.median, point.rul.p05, point.rul.p95))


def export_unused_csv(store: Store, tests: Iterable[tuple[str, CellTest]]) -> Iterator[str]:
    """Lines of the rest: excluded cycles, and measurements kept aside."""
    yield _line((*_MEASURED, *TRAIT_NAMES, "flag"))
    for name, test in tests:
        yield from (_line((*_fields(name, cycle), "excluded")) for cycle, excluded in store.record(test) if excluded)
        yield from (_line((*_fields(name, measurement), "kept_aside")) for measurement in store.aside(test))


def _fields(name: str, measurement: Measurement) -> Iterator[object]:
    for column in (*_MEASURED, *TRAIT_NAMES):
        value = name if column == "cell" else getattr(measurement, column)
        if column == "timestamp" and isinstance(value, float):
            value = datetime.fromtimestamp(value, UTC).isoformat().replace("+00:00", "Z")
        yield protect(value) if isinstance(value, str) else value


def _line(values: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(values)
    return line.getvalue()
