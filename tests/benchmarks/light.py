"""What a small machine must bear: writes for raw readings, and the import of a million cycles."""

import contextlib
import csv
import itertools
import os
import subprocess
import time

from bms_prog.store.database import store_path
from bms_prog.store.reading import snapshot
from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.records import Measurement, Reading
from firmware_bridge.contract.topics import cell_topic
from tests.benchmarks import workload
from tests.benchmarks.figure import Figure
from tests.support.gateway import PROGRAM, GatewayProcess
from tests.support.usage import written_bytes

_CHANNELS = 256
_SETTLING_S = 5
_MEASURED_S = 400
"""Long enough to take in two savings of every builder's state, and a checkpoint of the store's log."""
_HALF_CYCLE_S = 3600
_CYCLES_OF_A_CELL = 1000
_MOST_GROWTH = 1.1


def raw_readings(bench):
    """Bytes written for 256 channels that each send one raw reading a second."""
    with bench.broker() as broker, GatewayProcess(bench.new_folder() / "state", *broker.flags()) as gateway:
        with broker.client_of("cycler") as cycler:
            _send_readings(cycler, range(_SETTLING_S))
            before, began = written_bytes(gateway.process), time.monotonic()
            _send_readings(cycler, range(_SETTLING_S, _SETTLING_S + _MEASURED_S))
            per_s = (written_bytes(gateway.process) - before) / (time.monotonic() - began)
        yield Figure("Written for 256 channels of raw readings at 1 Hz", per_s * 86_400 / 1e9, "GB a day", 15)


def big_import(bench):
    """`import` of a million cycles with every field but the curve, against a tenth of them."""
    _import(bench, 1)  # Any compiling is done here, or it would count as the memory of the tenth.
    tenth_mb, _ = _import(bench, 100)
    whole_mb, state = _import(bench, 1000)
    why = "a tenth of them, plus 10%"
    yield Figure("Peak memory, import of a million cycles", whole_mb, "MB", _MOST_GROWTH * tenth_mb, why=why)
    yield Figure("The store of that million", store_path(state).stat().st_size / 1e6, "MB", 200)


def _send_readings(cycler, seconds):
    """Each in a message of its own, and spread evenly over the second."""
    began = time.monotonic()
    for sent, (second, channel) in enumerate(itertools.product(seconds, range(_CHANNELS))):
        time.sleep(max(0.0, began + sent / _CHANNELS - time.monotonic()))
        phase = (second + 28 * channel) / _HALF_CYCLE_S % 2
        current_a, voltage_v = (1.1, 3.0 + 1.2 * phase) if phase < 1 else (-1.1, 5.4 - 1.2 * phase)
        reading = Reading(f"ch{channel}", current_a, "lab", round(voltage_v, 4), float(second), temperature_c=25.1)
        cycler.publish(cell_topic("bms", "lab", reading.cell, "sample"), encode(reading))


def _import(bench, cells):
    folder = bench.new_folder()
    columns = [name for name in Measurement.__struct_fields__ if not name.startswith("curve")]
    with (folder / "past.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        for name in (f"old{number}" for number in range(cells)):
            life = workload.life_of(name, 850)
            for cycle in workload.cell(name, life, range(1, _CYCLES_OF_A_CELL + 1), signals=True):
                writer.writerow(getattr(cycle, column) for column in columns)
    command = [*PROGRAM, "import", folder / "past.csv", "--state", folder / "state"]
    with contextlib.suppress(ChildProcessError), subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        *_, usage = os.wait4(process.pid, 0)
    with snapshot(folder / "state") as store:
        assert (store.last_arrival(), len(store.estimates())) == (cells * _CYCLES_OF_A_CELL, cells)
    return usage.ru_maxrss * 1024 / 1e6, folder / "state"
