"""A pseudo-terminal that stands for a serial device, and a host for one source."""

import contextlib
import os
import select
import threading
import tty
from pathlib import Path

from firmware_bridge.contract.records import Measurement, Notice, Reading
from tests.support.waiting import wait_until


class SerialDevice:
    """The device's end of a line. `port` keeps its name when it is plugged in again, as under /dev/serial/by-id."""

    def __init__(self, port):
        self.port = str(port)
        self.plug_in()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug_in(self):
        self.fd, self.host_fd = os.openpty()
        tty.setraw(self.host_fd)
        Path(self.port).symlink_to(os.ttyname(self.host_fd))

    def unplug(self):
        if Path(self.port).is_symlink():
            Path(self.port).unlink()
            os.close(self.fd)
            os.close(self.host_fd)

    def write(self, data):
        while data:
            data = data[os.write(self.fd, data) :]

    def read(self, timeout_s=60):
        """What the host has written, or nothing if it writes nothing in time."""
        return os.read(self.fd, 4096) if select.select([self.fd], [], [], timeout_s)[0] else b""


class MemorySink:
    """Stores at once, unless `commits` is cleared."""

    def __init__(self):
        self.records = []
        self.bookmarks = {}
        self.commits = True
        self.uncommitted = []

    def deliver(self, delivery):
        self.uncommitted.append(delivery)
        if self.commits:
            self.commit()

    def commit(self):
        while self.uncommitted:
            delivery = self.uncommitted.pop(0)
            self.bookmarks.update([delivery.bookmark] if delivery.bookmark else [])
            self.records += delivery.records
            if delivery.on_stored:
                delivery.on_stored()

    def bookmark(self, key):
        return self.bookmarks.get(key)

    @property
    def measurements(self):
        return [record for record in self.records if isinstance(record, Measurement)]

    @property
    def readings(self):
        return [record for record in self.records if isinstance(record, Reading)]

    def notices(self, kind):
        return [record for record in self.records if isinstance(record, Notice) and record.kind == kind]

    def wait_for(self, count):
        wait_until(lambda: len(self.measurements) >= count, what=f"{count} measurements")
        return self.measurements


@contextlib.contextmanager
def running(source, sink=None):
    """Run a source on its own thread. The test fails if the source dies or does not stop."""
    sink, stop = sink or MemorySink(), threading.Event()
    thread = threading.Thread(target=source.run, args=(sink, stop), daemon=True)
    thread.start()
    try:
        yield sink
        assert thread.is_alive(), "the source ended by itself"
    finally:
        stop.set()
        thread.join(30)
    assert not thread.is_alive(), "the source did not stop"
