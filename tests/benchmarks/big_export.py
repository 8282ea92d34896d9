"""Time and peak memory of `bms-prog cycles` on simulated exports of a million rows."""

import contextlib
import csv
import random
import subprocess
import time
from dataclasses import replace

from tests.benchmarks.figure import Figure
from tests.support.cycler_logs import Log, export_text
from tests.support.gateway import PROGRAM
from tests.support.usage import peak_mb

ROWS = 1_000_000
FORMATS = {
    "neware": "Neware",
    "arbin": "Arbin",
    "maccor": "Maccor",
    "dated": "a table with dates",
    "driving": "Arbin, with a load that changes on every row",
    "cycles": "a row for each cycle",
}
MOST_SECONDS = 10
MOST_GROWTH_MB = 5


def export(bench):
    """`bms-prog cycles` on exports of a million rows."""
    growths_mb = []
    for name, title in FORMATS.items():
        _, small_mb = measure(bench.new_folder(), name, ROWS // 10)
        seconds, large_mb = measure(bench.new_folder(), name, ROWS)
        growths_mb.append(large_mb - small_mb)
        yield Figure(f"Reading a million rows: {title}", seconds, "s", MOST_SECONDS)
    yield Figure("Memory for ten times the rows, most growth", max(growths_mb), "MB", MOST_GROWTH_MB)


def driving_cycle():
    """No two rows are alike in its discharge or its charge, so the reader can leave none out."""
    log, rng = Log(interval_s=4), random.Random(1)
    for sign in (1, -1):
        currents_a = [rng.uniform(0.2, 1.8) for _ in range(900)]
        for current_a in currents_a:
            log.run(sign * current_a * len(currents_a) / sum(currents_a), 4)
        log.rest(60)
    log.samples = list({sample.step: sample for sample in log.samples}.values())
    log.samples = [replace(sample, step=sample.named(1, 2, 3)) for sample in log.samples]
    return log


def write_export(path, name, rows):
    """Whole cycles of 1 Ah. Returns how many."""
    if name == "cycles":
        with path.open("w", encoding="utf-8") as file:
            file.write("cell,cycle,capacity_ah\n")
            file.writelines(f"A{n // 5000},{n % 5000 + 1},1.0\n" for n in range(rows))
        return rows
    name, one = ("arbin", driving_cycle()) if name == "driving" else (name, Log(interval_s=4).cycles([1.0]))
    cycles = -(-rows // len(one.samples))
    header_chars = len(export_text(name, []))
    with path.open("w", encoding="utf-8") as file:
        for n in range(cycles):
            samples = [
                replace(s, time_s=s.time_s + n * one.time_s, cycle=n + 1, total_out_ah=s.total_out_ah + n)
                for s in one.samples
            ]
            file.write(export_text(name, samples)[header_chars if n else 0 :])
    return cycles


def measure(folder, name, rows):
    """Seconds and peak megabytes of the whole command."""
    path, result = folder / "export.csv", folder / "cycles.csv"
    cycles = write_export(path, name, rows)
    began = time.perf_counter()
    with (
        result.open("w") as output,
        subprocess.Popen([*PROGRAM, "cycles", path], stdout=output, stderr=subprocess.DEVNULL) as process,
    ):
        while process.poll() is None:
            # A process that has just ended shows no memory.
            with contextlib.suppress(TypeError):
                most_mb = peak_mb(process)
            time.sleep(0.02)
    seconds = time.perf_counter() - began
    path.unlink()
    capacities = [float(row["capacity_ah"]) for row in csv.DictReader(result.read_text().splitlines())]
    assert len(capacities) == cycles
    assert all(abs(capacity - 1) <= 0.001 for capacity in capacities)
    return seconds, most_mb
