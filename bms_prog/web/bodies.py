"""Where the body of a request goes while it arrives.

Waitress takes in a whole body before it asks the application, and keeps a large one in the system's temporary folder,
which may be memory. So anyone's body but an editor's is dropped as it comes, and an editor's goes beside the store,
for as long as that leaves the store room.
"""

import contextlib
import io
import shutil
import tempfile
from http import HTTPStatus
from pathlib import Path
from typing import IO, Any

from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser

from bms_prog.web.access import Access
from bms_prog.web.exchange import Refusal, Request

MAX_UPLOAD_BYTES = 256 << 20
"""More than a million raw readings, as cyclers export them."""

_IN_MEMORY_BYTES = 64 << 10
_KEPT_FREE_BYTES = 100 << 20
"""For the store, which must go on taking measurements."""
_BLOCK_BYTES = 1 << 20


def channel_class(access: Access, folder: Path) -> type[HTTPChannel]:
    class Parser(HTTPRequestParser):
        def parse_header(self, header_plus: bytes) -> None:
            super().parse_header(header_plus)
            if self.body_rcv is not None:
                receiver: Any = self.body_rcv
                receiver.buf = _Body(folder if access.is_editor(self.headers) else None)

    class Channel(HTTPChannel):
        parser_class = Parser

    return Channel


def save_body(request: Request, path: Path) -> None:
    with path.open("wb") as file:
        while block := request.body.read(_BLOCK_BYTES):
            require_room(path.parent)
            file.write(block)
        if file.tell() < request.length:
            raise _no_room()


def require_room(folder: Path) -> None:
    if shutil.disk_usage(folder).free < _KEPT_FREE_BYTES:
        raise _no_room()


def _no_room() -> Refusal:
    message = f"The gateway's disk has no room for this file: it keeps {_KEPT_FREE_BYTES >> 20} MB free for the store."
    return Refusal(HTTPStatus.INSUFFICIENT_STORAGE, message)


class _Body:
    """Stands in for waitress's buffer. A body that was dropped reads as empty, but keeps its length."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._length = 0
        self._file: IO[bytes] = io.BytesIO()
        if folder is not None:
            self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, dir=str(folder))  # noqa: SIM115

    def __len__(self) -> int:
        return self._length

    def append(self, data: bytes) -> None:
        self._length += len(data)
        if self._folder is None:
            return
        try:
            if self._length > _IN_MEMORY_BYTES:
                require_room(self._folder)
            self._file.write(data)
            self._file.flush()
        except (OSError, Refusal):
            self.close()
            self._folder, self._file = None, io.BytesIO()

    def getfile(self) -> IO[bytes]:
        self._file.seek(0)
        return self._file

    def close(self) -> None:
        # Closing flushes, which a full disk refuses again.
        with contextlib.suppress(OSError):
            self._file.close()
