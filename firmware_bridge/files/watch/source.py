"""A watched folder as a source: finds its files, and gives each its turn."""

import contextlib
import threading
import time
from pathlib import Path

from firmware_bridge.contract.text import encodable
from firmware_bridge.files.tables.table import Progress
from firmware_bridge.files.watch.follower import Follower, Watch
from firmware_bridge.files.watch.names import without_side_files
from firmware_bridge.files.watch.order import Newcomer, in_order_of_time
from firmware_bridge.files.watch.settings import WatchSettings
from firmware_bridge.files.watch.tallies import Tallies
from firmware_bridge.sources.interface import Sink, SourceStatus
from firmware_bridge.sources.outage import Connection

_PAUSE_PER_READ = 10
"""A large file that keeps changing takes at most a tenth of a processor."""
_TEMPORARY = (".tmp", ".part", ".partial", ".crdownload", ".swp", ".lock", "~")
_WHOLE_TESTS = (".nda", ".ndax")


class _Stopping(Exception):
    pass


class FolderSource:
    def __init__(self, settings: WatchSettings, name: str | None = None, shares_folder: bool = False) -> None:
        self._settings = settings
        self._scope = f":{settings.selection}" if shares_folder else ""
        self._watch: Watch | None = None
        self._followers: dict[Path, Follower] = {}
        self._connection = Connection(name or f"watch {settings.folder}")

    def status(self) -> SourceStatus:
        return self._connection.status()

    def run(self, sink: Sink, stop: threading.Event) -> None:
        while not stop.is_set():
            self.poll(sink, stop)
            stop.wait(self._settings.poll_s)

    def poll(self, sink: Sink, stop: threading.Event) -> None:
        """Look at the folder once."""

        def check_stop(done: int, total: int) -> None:
            if stop.is_set():
                raise _Stopping

        try:
            paths = self._list()
        except OSError as error:
            self._connection.lost(sink, self._settings.rig, error.strerror or str(error))
            return
        if not self._connection.connected:
            self._connection.established(sink, self._settings.rig)
        watch = self._watch = self._watch or self._recall(sink)
        self._followers = {path: self._followers.get(path) or Follower(path, watch) for path in paths}
        with contextlib.suppress(_Stopping):
            self._visit_all(check_stop)
        problems = [follower.problem for follower in self._followers.values() if follower.problem]
        unreadable = f", unreadable: {len(problems)}, {problems[0]}" if problems else ""
        self._connection.detail = f"files: {len(paths)}{unreadable}"

    def _list(self) -> list[Path]:
        folder = self._settings.path
        next(folder.iterdir(), None)  # glob would pass a missing or forbidden folder over in silence.
        paths = sorted(
            path
            for path in folder.glob(self._settings.pattern)
            if not path.name.startswith((".", "~$")) and not path.name.lower().endswith(_TEMPORARY) and path.is_file()
        )
        return without_side_files(paths)

    def _recall(self, sink: Sink) -> Watch:
        settings = self._settings
        key = f"watch-tally:{settings.rig}:{encodable(str(settings.path))}{self._scope}"
        return Watch(settings, self._scope, Tallies(key, settings.path, sink, self._connection), sink, self._connection)

    def _visit_all(self, progress: Progress) -> None:
        """First the files that we know, then new ones, and last those that could not be read and may be slow."""
        now = time.monotonic()
        due = [follower for follower in self._followers.values() if follower.is_due(now)]
        refused = [follower for follower in due if follower.bookmark.was_refused]
        new = [f for f in due if f.is_new and not (f.bookmark.was_refused or f.bookmark.name or f.bookmark.cycles)]
        # What an earlier part still holds must not wait until after a new one.
        others = {*new, *refused}
        known = [f for f in due if f not in others and (new or now >= f.rest_until)]
        newcomers = in_order_of_time([self._look_at(follower, len(due), progress) for follower in new])
        later = [newcomer.first for newcomer in newcomers if newcomer.first]
        turns = [(follower, None) for follower in known] + [(self._followers[n.path], n.first) for n in newcomers]
        for follower, first in turns + [(follower, None) for follower in refused if now >= follower.rest_until]:
            progress(0, 0)
            later = later[1:] if first else later
            began = time.monotonic()
            if follower.is_due(began):
                follower.visit(began, later, progress)
                follower.rest_until = began + _PAUSE_PER_READ * (time.monotonic() - began)

    def _look_at(self, follower: Follower, among: int, progress: Progress) -> Newcomer:
        """Neware's own files are slow to open, and each holds a whole test unless the settings join them."""
        progress(0, 0)
        is_joined = self._settings.cell or self._settings.cell_pattern
        needs_place = among > 1 and (is_joined or follower.path.suffix.lower() not in _WHOLE_TESTS)
        return Newcomer(follower.path, follower.modified_s, follower.first_cycle(progress) if needs_place else None)
