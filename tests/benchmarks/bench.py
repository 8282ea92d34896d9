"""What the benchmarks share: a folder, the peers' Python, and gateways on stores of cells in mid-life."""

import contextlib
import itertools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks import workload
from tests.benchmarks.driver import driving, messages
from tests.support.deployed import DeployedBroker
from tests.support.gateway import GatewayProcess, Lab
from tests.support.waiting import wait_until

CELLS = 1000
FINISHED = 100

_USUAL_LIFE = 2000
_STORED_AGE = 600
_STORED_CYCLES = range(20, _STORED_AGE + 1, 20)


def next_cycles(count, cells=CELLS, signals=False):
    """The measurements that follow those of a prepared store."""
    return itertools.islice(workload.rack(cells, _USUAL_LIFE, range(_STORED_AGE + 1, sys.maxsize), signals), count)


def next_messages(count, cells=CELLS, signals=False):
    return messages(next_cycles(count, cells, signals))


class Bench:
    def __init__(self, folder, peers):
        self.folder, self.peers = folder, peers

    def new_folder(self):
        return Path(tempfile.mkdtemp(dir=self.folder))

    def state(self, cells=CELLS):
        """A state folder of its own: 100 finished cells, and `cells` of their type at about 30% of life."""
        prepared = self.folder / f"{cells}-cells"
        if not prepared.exists():
            _prepare(prepared, cells)
        return shutil.copytree(prepared, self.new_folder() / "state")

    def broker(self):
        return DeployedBroker(self.new_folder())

    @contextlib.contextmanager
    def gateway(self, *flags, cells=CELLS):
        """`bms-prog run` with its default settings and its page, once it has published its stored estimates."""
        with self.broker() as broker:
            state = self.state(cells)
            with GatewayProcess(state, *broker.flags(), "--http", "127.0.0.1:0", *flags) as gateway:
                gateway.state, gateway.broker = state, broker
                gateway.page = gateway.wait_for_log(r"Page: +(\S+)")[1]
                with broker.client_of("viewer", "bms/+/+/rul") as viewer:
                    wait_until(lambda: len({m.topic for m in list(viewer.messages)}) == FINISHED + cells, 120)
                with driving(broker) as driver:
                    yield gateway, driver

    @contextlib.contextmanager
    def echo(self):
        with self.broker() as broker:
            program = [sys.executable, "-m", "tests.benchmarks.echo"]
            arguments = [broker.url, broker.access("gateway")["password_file"]]
            with subprocess.Popen([*program, *arguments], stdout=subprocess.PIPE) as echo:
                try:
                    echo.stdout.readline()
                    with driving(broker) as driver:
                        yield echo, driver
                finally:
                    echo.kill()


def _prepare(state, cells):
    records = itertools.chain(
        workload.finished_cells(FINISHED, _USUAL_LIFE), workload.rack(cells, _USUAL_LIFE, _STORED_CYCLES)
    )
    with contextlib.closing(Lab(state)) as lab:
        while batch := list(itertools.islice(records, 5000)):
            lab.feed(batch)
            lab.recorder.confirmed.update(row[0] for row in lab.recorder.outbox.after(0, sys.maxsize))
        lab.recorder.tidy(checkpoint=True)
