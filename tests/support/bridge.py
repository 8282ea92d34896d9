"""Bridges for tests: one in this process, whose source delivers what the test hands it, or the real command."""

import contextlib
import queue
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from firmware_bridge.bridge.service import Bridge
from firmware_bridge.bridge.spool import Spool
from firmware_bridge.mqtt.settings import BrokerSettings
from firmware_bridge.sources.interface import Delivery, SourceStatus
from tests.support.waiting import wait_until


class QueueSource:
    """Delivers what the test puts in, and raises an exception that is put in."""

    def __init__(self):
        self.queue = queue.Queue()

    def status(self):
        return SourceStatus("the test's source", True)

    def run(self, sink, stop):
        while not stop.is_set():
            with contextlib.suppress(queue.Empty):
                item = self.queue.get(timeout=0.05)
                if isinstance(item, Exception):
                    raise item
                sink.deliver(item)


class RunningBridge:
    """`access` holds further keys of BrokerSettings."""

    def __init__(self, folder, url, limit_bytes=1 << 30, trusts_broker=False, **access):
        self.spool = Spool(folder / "spool", limit_bytes)
        self.source = QueueSource()
        self.bridge = Bridge(self.spool, BrokerSettings(url, **access), "bms", "pc", trusts_broker)
        self.faults = ThreadPoolExecutor(1).submit(self.bridge.run, [self.source])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.bridge.stop.set()
        self.faults.result(60)
        self.spool.close()

    def offer(self, records, bookmark=None):
        stored = threading.Event()
        self.source.queue.put(Delivery(records, bookmark, stored.set))
        return stored

    def store(self, records, bookmark=None):
        assert self.offer(records, bookmark).wait(60)

    def wait_until_empty(self):
        wait_until(lambda: self.spool.waiting() == 0, 120, "the spool to empty")


class BridgeProcess:
    """`bms-bridge`, with its spool and its log in `folder`."""

    def __init__(self, folder, *arguments):
        self._log_file = folder / "bridge.log"
        program = [sys.executable, "-c", "from firmware_bridge.bridge.cli import main; main()"]
        self._command = [*program, "--spool", folder / "spool", *arguments]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self._log_file.read_text()

    def start(self):
        with self._log_file.open("a") as log:
            self.process = subprocess.Popen(self._command, stderr=log)

    def kill(self):
        self.process.kill()
        self.process.wait()
