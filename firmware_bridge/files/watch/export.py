"""One reading of one file."""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO

import msgspec
from msgspec import structs

from firmware_bridge.contract.records import InputError, Measurement, Notice
from firmware_bridge.files import read_file
from firmware_bridge.files.tables.table import Progress
from firmware_bridge.files.watch.settings import WatchSettings

MOST_NOTICES = 200
_MOST_BYTES_IN_MEMORY = 16 << 20
_COPY_BYTES = 1 << 20
_decode = msgspec.json.Decoder(Measurement).decode

if sys.platform == "win32":
    import _winapi
    import msvcrt
    import os

    _SHARE_READ_WRITE_DELETE = 7

    def _open_shared(path: Path) -> IO[bytes]:
        """Unlike `open`, this lets the cycler delete or rename the file meanwhile."""
        handle = _winapi.CreateFile(
            str(path), _winapi.GENERIC_READ, _SHARE_READ_WRITE_DELETE, _winapi.NULL, _winapi.OPEN_EXISTING, 0, 0
        )
        return os.fdopen(msvcrt.open_osfhandle(handle, os.O_RDONLY), "rb")

else:

    def _open_shared(path: Path) -> IO[bytes]:
        return path.open("rb")


class Export:
    """The cycles wait in a spool, so that the file is closed before any of them waits for the host."""

    def __init__(self, name: str, records: Iterator[Measurement | Notice]) -> None:
        self.name = name
        """Of the cell, for rows that name none."""
        self.count = 0
        self.first: Measurement | None = None
        self.last: Measurement | None = None
        self.notices: list[Notice] = []
        self.error: InputError | None = None
        """Why the reading ended early. The cycles before that are sound."""
        self._spool = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        try:
            for record in records:
                self._add(record)
        except InputError as error:
            self.error = error
        except BaseException:
            self.close()
            raise

    def cycles(self) -> Iterator[Measurement]:
        self._spool.seek(0)
        return map(_decode, self._spool)

    def close(self) -> None:
        self._spool.close()

    def _add(self, record: Measurement | Notice) -> None:
        if isinstance(record, Measurement):
            self._spool.write(msgspec.json.encode(record) + b"\n")
            self.count, self.first, self.last = self.count + 1, self.first or record, record
        elif len(self.notices) < MOST_NOTICES:
            self.notices.append(record)


def records_of(
    path: Path, settings: WatchSettings, name: str, silent_s: float | None, progress: Progress
) -> Generator[Measurement | Notice, None, None]:
    """`silent_s` is how long the file has not grown, or None if it has ended."""
    options = structs.replace(settings, cell=name)
    with _copy_of(path) if settings.read_copy else contextlib.nullcontext(path) as readable:
        try:
            for item in read_file(readable, options, progress=progress, silent_s=silent_s):
                if isinstance(item, Notice):
                    yield structs.replace(item, message=f"{path.relative_to(settings.path)}: {item.message}")
                elif isinstance(item, Measurement):
                    yield item
        except InputError as error:
            raise InputError(str(error).replace(str(readable), str(path))) from None


@contextlib.contextmanager
def _copy_of(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="bms-prog-", ignore_cleanup_errors=True) as folder:
        copy = Path(folder, path.name)
        with _open_shared(path) as original, copy.open("wb") as file:
            shutil.copyfileobj(original, file, _COPY_BYTES)
        yield copy
