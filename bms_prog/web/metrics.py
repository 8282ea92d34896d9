"""/metrics for Prometheus. A value that is unknown or unbounded has no sample."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import cast, get_args

from msgspec.structs import asdict
from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, Sample
from prometheus_client.registry import Collector

from bms_prog.gateway.view import CellRow, GatewayStatus, GatewayView, SheetStatus
from bms_prog.results import Status
from bms_prog.web.pacing import paced
from firmware_bridge.contract.text import printable

Reader = Callable[[CellRow], float | None]
Labels = dict[str, str]

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_UNSAFE = re.compile("[\x00-\t\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_COUNTERS = {
    "measurements": "Cycle measurements stored",
    "readings": "Raw readings received",
    "repeats": "Measurements ignored as exact repeats",
    "late": "Measurements that came after a later cycle",
    "kept_aside": "Measurements that conflict with a cell's record",
    "rejected": "Inputs that could not be used",
    "events": "Events raised",
    "commits": "Transactions written to the store",
    "published": "Messages that the broker confirmed",
}


def _eol_time(row: CellRow) -> float | None:
    return datetime.fromisoformat(row.estimate.eol_date).timestamp() if row.estimate.eol_date else None


def _pass_probability(row: CellRow) -> float | None:
    return row.estimate.spec.probability if row.estimate.spec else None


def _verdict(row: CellRow) -> float | None:
    spec = row.estimate.spec
    return spec.verdict == "pass" if spec and spec.verdict else None


def _forecast(read: Reader) -> Reader:
    """An alert rule should not fire on a life that rests on a cell's first few cycles."""
    return lambda row: None if row.estimate.status == "warming_up" else read(row)


_CELL_GAUGES: dict[str, tuple[str, Reader]] = {
    "cycle": ("Latest cycle", lambda row: row.estimate.cycle),
    "soh_ratio": ("Screened capacity over nominal", lambda row: row.estimate.soh),
    "rul_cycles": ("Median remaining life", _forecast(lambda row: row.estimate.rul.median)),
    "rul_p05_cycles": ("5th percentile of remaining life", _forecast(lambda row: row.estimate.rul.p05)),
    "rul_p95_cycles": ("95th percentile of remaining life", _forecast(lambda row: row.estimate.rul.p95)),
    "eol_timestamp_seconds": ("Expected end of life", _forecast(_eol_time)),
    "last_seen_timestamp_seconds": ("Arrival of the latest measurement", lambda row: row.last_seen),
    "quiet": ("1 if the cell has stopped cycling", lambda row: row.activity == "stopped"),
    "pass_probability": ("Probability of outlasting the spec", _pass_probability),
    "verdict": ("1 for pass, 0 for fail", _verdict),
}


def encode(view: GatewayView) -> bytes:
    """One metric at a time, because the lines of a large rack take far more memory than their text."""
    process = ProcessCollector(registry=None).collect()
    metrics = itertools.chain(process, _gateway_metrics(view.status()), _cell_metrics(view.cells()))
    return b"".join(generate_latest(_OneMetric(metric)) for metric in metrics)


class _OneMetric(Collector):
    def __init__(self, metric: Metric) -> None:
        self._metric = metric

    def collect(self) -> list[Metric]:
        return [self._metric]


def _gateway_metrics(status: GatewayStatus) -> Iterator[Metric]:
    yield GaugeMetricFamily("bms_healthy", "1 if the gateway can do its job", not status.problems)
    yield GaugeMetricFamily("bms_starting", "1 while forecasts are worked out again", status.starting is not None)
    yield GaugeMetricFamily("bms_sheet_broken", "1 if the cell sheet cannot be used", _is_broken(status.sheet))
    yield GaugeMetricFamily("bms_broker_connected", "1 if the broker is connected", status.broker_connected)
    yield GaugeMetricFamily("bms_queued_inputs", "Input that waits to be stored", status.queue_depth)
    yield GaugeMetricFamily("bms_unpublished_messages", "Messages that wait for the broker", status.unpublished)
    totals = asdict(status.counters)
    for name, meaning in _COUNTERS.items():
        yield CounterMetricFamily(f"bms_{name}", meaning, totals[name])
    connected = GaugeMetricFamily("bms_source_connected", "1 if the source is connected", labels=["source"])
    records = CounterMetricFamily("bms_source_records", "Records read from the source", labels=["source"])
    given: set[str] = set()
    for source in status.sources:
        name = _distinct(_label(source.name), given)
        connected.add_metric([name], source.connected)
        records.add_metric([name], source.records)
    yield from (connected, records)


def _cell_metrics(rows: list[CellRow]) -> Iterator[Metric]:
    counts = Counter(row.estimate.status for row in paced(rows))
    cells = GaugeMetricFamily("bms_cells", "Cells under test", labels=["status"])
    for status in get_args(Status):
        cells.add_metric([status], counts[status])
    yield cells
    labelled = list(zip(rows, _cell_labels(rows), strict=True))
    for name, (meaning, read) in _CELL_GAUGES.items():
        gauge = GaugeMetricFamily(f"bms_cell_{name}", meaning)
        # Formatting the samples is the slow part, and only a lazy sequence lets it be paced.
        gauge.samples = cast(list[Sample], _samples(gauge.name, read, labelled))
        yield gauge


def _samples(name: str, read: Reader, labelled: list[tuple[CellRow, Labels]]) -> Iterator[Sample]:
    for row, labels in paced(labelled):
        if (value := read(row)) is not None:
            yield Sample(name, labels, value)


def _is_broken(sheet: SheetStatus | None) -> bool:
    return sheet is not None and sheet.problem is not None


def _cell_labels(rows: list[CellRow]) -> Iterator[Labels]:
    given: dict[str, set[str]] = {}
    for row in paced(rows):
        rig = _label(row.estimate.rig)
        yield {"rig": rig, "cell": _distinct(_label(row.estimate.cell), given.setdefault(rig, set()))}


def _label(name: str) -> str:
    """The format itself escapes a line feed, but would pass other control characters on as they are."""
    return _UNSAFE.sub(lambda found: printable(found[0]), name)


def _distinct(label: str, given: set[str]) -> str:
    """Prometheus drops a series that comes twice."""
    candidates = itertools.chain([label], (f"{label} #{number}" for number in itertools.count(2)))
    given.add(label := next(candidate for candidate in candidates if candidate not in given))
    return label
