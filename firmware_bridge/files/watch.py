"""A watched folder: the finished cycles of exports that appear, grow, are rewritten or are still half written.

A changed file is read again from the top, since that is right whatever happened to it. Its bookmark holds how many
cycles were handed over and a checksum of them, so only new ones follow, or all of them if the file's past has changed.
"""

import threading
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
from msgspec import Struct, structs

from firmware_bridge.contract.records import InputError, Measurement, Notice, Record
from firmware_bridge.contract.text import encodable
from firmware_bridge.files.opening import cell_name, open_readers
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.sources.interface import Sink, SourceStatus
from firmware_bridge.sources.outage import Connection

_BATCH = 200
_PATIENCE_S = 30.0
"""An unreadable file is taken for half written until it has not changed for this long."""
_RETRY_S = 600.0
_LOOK_AGAIN_S = (70.0, 310.0, 7210.0)
"""Silences after which a discharge at the end of a file may count as ended."""
_PAUSE_PER_READ = 10
"""A large file that keeps changing takes at most a tenth of a processor."""
_MOST_NOTICES = 200
_TEMPORARY = (".tmp", ".part", ".partial", ".crdownload", ".swp", ".lock", "~")


class WatchSettings(ReadOptions, frozen=True, kw_only=True, forbid_unknown_fields=True):
    folder: str
    pattern: str = "*"
    """Which files to read. `**/*.csv` includes subfolders."""
    poll_s: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.poll_s <= 86400:
            raise InputError("poll_s must be above 0 and at most 86400")
        pattern = Path(self.pattern)
        if not pattern.parts or pattern.anchor or any("**" in part and part != "**" for part in pattern.parts):
            raise InputError(f"pattern must look like *.csv or **/*.csv, not {self.pattern!r}")


class _Bookmark(Struct):
    signature: tuple[int, int] | None = None
    """The size and modification time at which the file was read to its end."""
    looks: int = 0
    """How many of the silences had passed when the file was read."""
    cycles: int = 0
    checksum: int = 0
    told: list[int] = []
    """Checksums of the notices already given."""


@dataclass
class _Followed:
    key: str
    bookmark: _Bookmark
    signature: tuple[int, int] | None = None
    changed_at: float = 0.0
    next_read_at: float = 0.0
    retry_at: float = 0.0
    problem: str | None = None
    records: list[Record] = field(default_factory=list)


class _Stopping(Exception):
    pass


class FolderSource:
    def __init__(self, settings: WatchSettings) -> None:
        self._settings = settings
        self._folder = Path(settings.folder).expanduser().absolute()
        self._files: dict[Path, _Followed] = {}
        self._connection = Connection(f"watch {settings.folder}")

    def status(self) -> SourceStatus:
        return self._connection.status()

    def run(self, sink: Sink, stop: threading.Event) -> None:
        while not stop.is_set():
            self.poll(sink, stop)
            stop.wait(self._settings.poll_s)

    def poll(self, sink: Sink, stop: threading.Event) -> None:
        """Look at the folder once."""
        try:
            paths = self._list()
        except OSError as error:
            self._connection.lost(sink, self._settings.rig, error.strerror or str(error))
            return
        if not self._connection.connected:
            self._connection.established(sink, self._settings.rig)
        self._files = {path: self._files.get(path) or self._recall(path, sink) for path in paths}
        for path, followed in self._files.items():
            try:
                self._visit(path, followed, sink, stop)
            except _Stopping:
                return
        problems = [followed.problem for followed in self._files.values() if followed.problem]
        unreadable = f", unreadable: {len(problems)}, {problems[0]}" if problems else ""
        self._connection.detail = f"files: {len(paths)}{unreadable}"

    def _list(self) -> list[Path]:
        next(self._folder.iterdir(), None)  # glob would pass a missing or forbidden folder over in silence.
        return sorted(
            path
            for path in self._folder.glob(self._settings.pattern)
            if not path.name.startswith((".", "~$")) and not path.name.lower().endswith(_TEMPORARY) and path.is_file()
        )

    def _recall(self, path: Path, sink: Sink) -> _Followed:
        key = f"watch:{self._settings.rig}:{encodable(str(path))}"
        try:
            return _Followed(key, msgspec.json.decode(sink.bookmark(key) or b"{}", type=_Bookmark))
        except msgspec.DecodeError:
            return _Followed(key, _Bookmark())

    def _visit(self, path: Path, followed: _Followed, sink: Sink, stop: threading.Event) -> None:
        now, bookmark = time.monotonic(), followed.bookmark
        try:
            stat = path.stat()
            signature = (stat.st_size, stat.st_mtime_ns)
            if signature != followed.signature:
                followed.signature, followed.changed_at, followed.retry_at = signature, now, 0.0
            # Measured here, since the clock that dates a shared folder's files may be hours off.
            silent_s = now - followed.changed_at
            looks = sum(silent_s >= silence for silence in _LOOK_AGAIN_S)
            is_read = signature == bookmark.signature and looks <= bookmark.looks
            if is_read or now < max(followed.next_read_at, followed.retry_at):
                return
            if not self._hand_over(self._records(path, silent_s, stop), followed, sink):
                bookmark.cycles = bookmark.checksum = 0
                self._hand_over(self._records(path, silent_s, stop), followed, sink)
            followed.problem, bookmark.signature, bookmark.looks = None, signature, looks
            if followed.records or looks:
                self._deliver(followed, sink)
        except (InputError, OSError) as error:
            followed.problem, followed.retry_at = encodable(str(error)), now + _PATIENCE_S
            if now - followed.changed_at >= _PATIENCE_S:
                self._tell(followed, Notice("rejected", str(error), self._settings.rig))
                followed.retry_at = now + _RETRY_S
            if followed.records:
                self._deliver(followed, sink)
        followed.next_read_at = now + _PAUSE_PER_READ * (time.monotonic() - now)

    def _records(self, path: Path, silent_s: float, stop: threading.Event) -> Iterator[Measurement | Notice]:
        def check_stop(done: int, total: int) -> None:
            if stop.is_set():
                raise _Stopping

        options, name = self._settings, path.relative_to(self._folder)
        if len(name.parts) > 1 and not (options.cell or options.cell_pattern):
            options = structs.replace(options, cell=f"{name.parent.as_posix()}/{cell_name(path, options)}")
        with open_readers(path, options, silent_s=silent_s) as readers:
            for reader in readers:
                for item in reader.read(check_stop):
                    if isinstance(item, Notice):
                        yield structs.replace(item, message=f"{name}: {item.message}")
                    elif isinstance(item, Measurement):
                        yield item

    def _hand_over(self, records: Iterator[Measurement | Notice], followed: _Followed, sink: Sink) -> bool:
        """Pass on what the bookmark does not cover. False if the file no longer begins with what it covers."""
        bookmark, cycles, checksum = followed.bookmark, 0, 0
        for record in records:
            if isinstance(record, Notice):
                self._tell(followed, record)
                continue
            cycles += 1
            checksum = zlib.crc32(repr((record.rig, record.cell, record.cycle, record.capacity_ah)).encode(), checksum)
            if cycles == bookmark.cycles and checksum != bookmark.checksum:
                return False
            if cycles > bookmark.cycles:
                bookmark.cycles, bookmark.checksum = cycles, checksum
                followed.records.append(record)
                if len(followed.records) >= _BATCH:
                    self._deliver(followed, sink)
        return cycles == bookmark.cycles

    def _tell(self, followed: _Followed, notice: Notice) -> None:
        """Once, although every reading of the file finds it again."""
        told, checksum = followed.bookmark.told, zlib.crc32(ascii(notice.message).encode())
        if checksum not in told and len(told) < _MOST_NOTICES:
            told.append(checksum)
            followed.records.append(structs.replace(notice, message=encodable(notice.message)))
            self._connection.skipped += notice.kind == "rejected"

    def _deliver(self, followed: _Followed, sink: Sink) -> None:
        records, followed.records = followed.records, []
        self._connection.deliver(sink, records, (followed.key, msgspec.json.encode(followed.bookmark)))
