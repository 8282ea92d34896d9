"""One file of a watched folder: when it is read, under which name, and what is told of it."""

import contextlib
import zlib
from collections.abc import Sequence
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec import Struct, structs

from firmware_bridge.contract.records import InputError, Measurement, Notice
from firmware_bridge.contract.text import encodable
from firmware_bridge.files.names import tidy_name
from firmware_bridge.files.opening import cell_name
from firmware_bridge.files.tables.table import Progress
from firmware_bridge.files.watch.export import MOST_NOTICES, Export, records_of
from firmware_bridge.files.watch.names import arbin_family, is_side_file
from firmware_bridge.files.watch.order import is_later_part
from firmware_bridge.files.watch.settings import WatchSettings
from firmware_bridge.files.watch.tallies import Match, Tallies
from firmware_bridge.files.watch.tally import add_to_checksum
from firmware_bridge.sources.interface import Sink
from firmware_bridge.sources.outage import Connection

_PATIENCE_S = 30.0
"""An unreadable file is taken for half written until it has not changed for this long."""
_RETRY_S = 600.0
_LOOK_AGAIN_S = (70.0, 310.0, 7210.0)
"""Silences after which a discharge at the end of a file may count as ended."""


class Bookmark(Struct):
    """Users' stores hold it as JSON, so fields may only be added."""

    signature: tuple[int, int] | None = None
    """The size and modification time at which the file was read to its end."""
    looks: int = 0
    """How many of the silences had passed when the file was read."""
    cycles: int = 0
    checksum: int = 0
    """Of the file's cycles that have been handed over."""
    told: list[int] = []
    """Checksums of the notices already given."""
    name: str | None = None
    """Of the cell that they went to. The first release kept no name and no tallies."""
    was_refused: bool = False


class Watch(NamedTuple):
    """What the files of one table share."""

    settings: WatchSettings
    scope: str
    """Keeps the bookmarks of several tables on one folder apart."""
    tallies: Tallies
    sink: Sink
    connection: Connection


class Follower:
    def __init__(self, path: Path, watch: Watch) -> None:
        self.path = path
        self.problem: str | None = None
        self.is_new = True
        """It has not been read since we started."""
        self.modified_s = 0.0
        self.rest_until = 0.0
        self._watch, self._file = watch, path.relative_to(watch.settings.path)
        self._signature: tuple[int, int] | None = None
        self._changed_at = self._retry_at = 0.0
        self._notices: list[Notice] = []
        plain_key = f"watch:{watch.settings.rig}:{encodable(str(path))}"
        self._key = plain_key + watch.scope
        self.bookmark = _recall(watch.sink, self._key) or Bookmark()
        if watch.scope and self.bookmark == Bookmark() and (inherited := _recall(watch.sink, plain_key)):
            # It may be another table's, so it counts only as far as its checksum bears it out.
            self.bookmark = Bookmark(cycles=inherited.cycles, checksum=inherited.checksum, told=inherited.told)

    def is_due(self, now: float) -> bool:
        try:
            stat = self.path.stat()
        except OSError:
            return False
        if (signature := (stat.st_size, stat.st_mtime_ns)) != self._signature:
            self._signature, self.modified_s, self._changed_at, self._retry_at = signature, stat.st_mtime, now, 0.0
        bookmark = self.bookmark
        is_read = signature == bookmark.signature and self._looks(now) <= bookmark.looks and not self._lacks_tally()
        return not is_read and now >= self._retry_at

    def first_cycle(self, progress: Progress) -> Measurement | None:
        with (
            contextlib.suppress(InputError, OSError),
            contextlib.closing(records_of(self.path, self._watch.settings, self._name(), 0.0, progress)) as records,
        ):
            return next((record for record in records if isinstance(record, Measurement)), None)
        return None

    def visit(self, now: float, later: Sequence[Measurement], progress: Progress) -> None:
        """Hand over what is new. `later` holds the first cycles of the files that are still to be read."""
        before = structs.replace(self.bookmark, signature=self._signature)
        try:
            self._read(now, later, progress)
            self.problem, self.bookmark.was_refused = None, False
            self.bookmark.signature, self.bookmark.looks = self._signature, self._looks(now)
        except (InputError, OSError) as error:
            self.problem, self._retry_at = encodable(str(error)), now + _PATIENCE_S
            if now - self._changed_at >= _PATIENCE_S:
                self._tell(Notice("rejected", str(error), self._watch.settings.rig))
                self._retry_at, self.bookmark.was_refused = now + _RETRY_S, True
        self.is_new = False
        # A file that only grows is not worth a write to the store.
        if self._notices or structs.replace(self.bookmark, signature=self._signature) != before:
            notices, self._notices = self._notices, []
            self._watch.connection.deliver(self._watch.sink, notices, (self._key, msgspec.json.encode(self.bookmark)))

    def _read(self, now: float, later: Sequence[Measurement], progress: Progress) -> None:
        # Measured here, since the clock that dates a shared folder's files may be hours off.
        silent_s: float | None = now - self._changed_at
        with contextlib.ExitStack() as spools:

            def read_as(name: str) -> Export:
                records = records_of(self.path, self._watch.settings, name, silent_s, progress)
                return spools.enter_context(contextlib.closing(Export(name, records)))

            export = read_as(self._name())
            first, last = export.first, export.last
            if first and last and any(is_later_part(cycle, first, last) for cycle in later):
                silent_s = None  # It has ended, and its last cycle must not come after the next part.
                export = read_as(export.name)
            match = self._recognise(export)
            if (
                match is None
                and export.count
                and not self._lacks_tally()
                and (name := self._rightful_name(export)) != export.name
            ):
                export = read_as(name)
                match = self._recognise(export)
            for notice in export.notices:
                self._tell(notice)
            if export.count:
                self._hand_over(export, match or Match())
            if export.error is not None:
                raise export.error

    def _recognise(self, export: Export) -> Match | None:
        """By the test's tally, or else by the file's own bookmark."""
        match = self._watch.tallies.under_its_name(export, self._file)
        by_tally = match.handed_over if match else 0
        if by_tally and not self._lacks_tally():
            return match
        by_bookmark = self._covered_by_bookmark(export)
        return Match(None, by_bookmark) if by_bookmark > by_tally else match

    def _covered_by_bookmark(self, export: Export) -> int:
        bookmark = self.bookmark
        if self._lacks_tally() and bookmark.signature == self._signature:
            return min(bookmark.cycles, export.count)  # The file is as it was, whatever this release makes of it.
        checksum = reduce(add_to_checksum, islice(export.cycles(), bookmark.cycles), 0)
        return bookmark.cycles if checksum == bookmark.checksum else 0

    def _rightful_name(self, export: Export) -> str:
        """A name that the user's settings give is never overruled."""
        settings, own = self._watch.settings, self._own_name()
        return own if settings.cell or settings.cell_pattern else self._watch.tallies.other_name(export, own) or own

    def _hand_over(self, export: Export, match: Match) -> None:
        bookmark = self.bookmark
        is_by_name = export.first is not None and export.first.cell.startswith(export.name)
        if is_by_name and not self._lacks_tally() and export.name not in (bookmark.name, self._own_name()):
            message = f"{self._file}: it holds the test of {export.name!r}, and is read as that cell"
            self._tell(Notice("file", message, self._watch.settings.rig, export.name))
        if tally := self._watch.tallies.hand_over(export, self._file, match):
            bookmark.cycles, bookmark.checksum = tally.cycles, tally.checksum
        bookmark.name = export.name

    def _name(self) -> str:
        settings, own = self._watch.settings, self._own_name()
        if settings.cell or settings.cell_pattern:
            return own
        if self._lacks_tally() and own.endswith(tidy := tidy_name(self.path.stem)):
            return own.removesuffix(tidy) + encodable(self.path.stem)  # The first release kept odd spaces.
        return self.bookmark.name or own

    def _own_name(self) -> str:
        settings, name = self._watch.settings, cell_name(self.path, self._watch.settings)
        if settings.cell or settings.cell_pattern:
            return name
        if is_side_file(self.path) and not self._lacks_tally():
            name = arbin_family(name)
        return name if len(self._file.parts) == 1 else f"{self._file.parent.as_posix()}/{name}"

    def _lacks_tally(self) -> bool:
        return self.bookmark.name is None and self.bookmark.cycles > 0

    def _looks(self, now: float) -> int:
        return sum(now - self._changed_at >= silence_s for silence_s in _LOOK_AGAIN_S)

    def _tell(self, notice: Notice) -> None:
        """Once, although every reading of the file finds it again."""
        told, checksum = self.bookmark.told, zlib.crc32(ascii(notice.message).encode())
        if checksum not in told and len(told) < MOST_NOTICES:
            told.append(checksum)
            self._notices.append(structs.replace(notice, message=encodable(notice.message)))
            self._watch.connection.skipped += notice.kind == "rejected"


def _recall(sink: Sink, key: str) -> Bookmark | None:
    try:
        return msgspec.json.decode(sink.bookmark(key) or b"", type=Bookmark)
    except msgspec.DecodeError:
        return None
