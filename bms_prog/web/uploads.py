"""Files that were sent, and wait on disk to be kept or discarded.

A file's cycles are written down as they are read. So what is kept is exactly what was shown, and no file is ever whole
in memory. One file is worked on at a time.
"""

import contextlib
import os
import secrets
import shutil
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path, PureWindowsPath
from typing import Self

import msgspec

from bms_prog.web.bodies import require_room, save_body
from bms_prog.web.exchange import Refusal, Request
from bms_prog.web.pacing import paced
from bms_prog.web.preview import Preview
from firmware_bridge.contract.limits import MAX_NAME_CHARS
from firmware_bridge.contract.records import InputError, Measurement
from firmware_bridge.files import ReadOptions, read_file

FOLDER = "page-uploads.tmp"
"""It is emptied at every start, so it has a name that no folder of the user's will have."""
MAX_WAITING = 200
WAITS_S = 3600.0

_ROOM_CHECKED_EVERY = 1000
_decode = msgspec.json.Decoder(Measurement).decode


@dataclass
class _Upload:
    file: Path
    used: float
    is_readable: bool = False

    @property
    def folder(self) -> Path:
        return self.file.parent.parent

    @property
    def cycles(self) -> Path:
        return self.folder / "cycles.jsonl"


class Uploads:
    def __init__(self, state: Path) -> None:
        self._folder = state / FOLDER
        self._lock = threading.Lock()
        self._waiting: dict[str, _Upload] = {}
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        # A gateway that was killed leaves its uploads behind.
        shutil.rmtree(self._folder, ignore_errors=True)
        threading.Thread(target=self._sweep, name="uploads", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        shutil.rmtree(self._folder, ignore_errors=True)

    def receive(self, request: Request) -> str:
        """Gives the upload's key."""
        with self._lock:
            if len(self._waiting) >= MAX_WAITING:
                message = f"{MAX_WAITING} files are waiting already. Keep or discard some first."
                raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, message)
            upload = self._save(request)
            self._waiting[upload.folder.name] = upload
            return upload.folder.name

    def read(self, key: str, options: ReadOptions) -> Preview:
        """A file that cannot be read goes on waiting, since other options may read it."""
        with self._lock:
            upload = self._find(key)
            upload.is_readable = False
            preview = Preview(id=key, name=upload.file.name, bytes=upload.file.stat().st_size, options=options)
            try:
                with _by_its_own_name(upload):
                    _write_cycles(upload, options, preview)
                    preview.finish()
            except InputError as error:
                preview.refuse(str(error))
            upload.is_readable = preview.problem is None
            return preview

    @contextlib.contextmanager
    def taking(self, key: str) -> Iterator[tuple[str, Iterator[Measurement]]]:
        """Gives the file's name and cycles. It is gone afterwards, unless the block fails."""
        with self._lock:
            upload = self._find(key)
            if not upload.is_readable:
                raise InputError(f"{upload.file.name} could not be read, so there is nothing to keep")
            with upload.cycles.open("rb") as lines:
                yield upload.file.name, map(_decode, paced(lines))
            self._drop(key)

    @contextlib.contextmanager
    def passing(self, request: Request) -> Iterator[Path]:
        """A file that is needed only for the length of the block."""
        with self._lock:
            upload = self._save(request)
            try:
                with _by_its_own_name(upload):
                    yield upload.file
            finally:
                shutil.rmtree(upload.folder, ignore_errors=True)

    def discard(self, key: str) -> None:
        with self._lock:
            self._find(key)
            self._drop(key)

    def _sweep(self) -> None:
        """Drops the files that nobody came back for."""
        while not self._closed.wait(WAITS_S / 10):
            with self._lock:
                for key in [key for key, upload in self._waiting.items() if time.monotonic() - upload.used > WAITS_S]:
                    self._drop(key)

    def _save(self, request: Request) -> _Upload:
        """Under its own name, which may name its cell, and alone in its folder."""
        upload = _Upload(self._folder / f"u{secrets.token_hex(12)}" / "file" / _file_name(request), time.monotonic())
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(shutil.rmtree, upload.folder, ignore_errors=True)
            upload.file.parent.mkdir(parents=True)
            save_body(request, upload.file)
            on_failure.pop_all()
        return upload

    def _find(self, key: str) -> _Upload:
        if key not in self._waiting:
            raise Refusal(HTTPStatus.NOT_FOUND, "That file is no longer waiting here. Send it again.")
        self._waiting[key].used = time.monotonic()
        return self._waiting[key]

    def _drop(self, key: str) -> None:
        shutil.rmtree(self._waiting.pop(key).folder, ignore_errors=True)


def _file_name(request: Request) -> str:
    # Windows knows every separator that other systems do.
    name = PureWindowsPath(request.parameter("name")).name
    if not name.strip(". ") or any(letter < " " for letter in name) or len(name.encode()) > MAX_NAME_CHARS:
        raise InputError(f"name must be a file's name of at most {MAX_NAME_CHARS} bytes, such as CH01.csv")
    return name


def _write_cycles(upload: _Upload, options: ReadOptions, preview: Preview) -> None:
    with upload.cycles.open("wb") as cycles:
        for number, item in enumerate(paced(read_file(upload.file, options, apart=True))):
            preview.take(item)
            if isinstance(item, Measurement):
                cycles.write(msgspec.json.encode(item) + b"\n")
            if number % _ROOM_CHECKED_EVERY == 0:
                require_room(upload.folder)


@contextlib.contextmanager
def _by_its_own_name(upload: _Upload) -> Iterator[None]:
    """The folder in which a file waits means nothing to its sender."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(f"{upload.file.parent}{os.sep}", "")) from None
