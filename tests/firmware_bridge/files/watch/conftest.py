import threading
from types import SimpleNamespace

import pytest

from firmware_bridge.files.watch import FolderSource, WatchSettings, source
from tests.support.devices import MemorySink


class Watched:
    """A folder and its source, on a clock that the test moves."""

    def __init__(self, folder):
        self.folder, self.sink, self.now = folder, MemorySink(), 0.0
        self.restart()

    def restart(self, **settings):
        self.source = FolderSource(WatchSettings(folder=str(self.folder), rig="rack", **settings))

    def write(self, text, name="A7.csv"):
        (self.folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return self.after(2)

    def after(self, seconds):
        """What one more look delivers."""
        self.now += seconds
        before = len(self.sink.records)
        self.source.poll(self.sink, threading.Event())
        return self.sink.records[before:]


@pytest.fixture
def watched(tmp_path, monkeypatch):
    watched = Watched(tmp_path)
    monkeypatch.setattr(source, "time", SimpleNamespace(monotonic=lambda: watched.now))
    return watched
