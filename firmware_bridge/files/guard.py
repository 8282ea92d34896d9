"""Doing a job on a file that nobody vouches for: in bounded memory and time, with only InputError coming out."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from firmware_bridge.contract.records import InputError
from firmware_bridge.files.apart import Task, run_apart
from firmware_bridge.files.jobs import Job, failures_explained
from firmware_bridge.files.opening import Container, container_of
from firmware_bridge.files.tables.table import Progress

_BASE_BYTES: dict[Container, int] = {"text": 512 << 20, "workbook": 256 << 20, ".nda": 1 << 30, ".ndax": 1 << 30}
"""What reading a small file may take. Polars, under fastnda, reserves much more than it uses."""
_BYTES_PER_BYTE = 25
"""And for each byte of the unpacked file: several times what real ones need."""
_BASE_S, _S_PER_BYTE = 120.0, 5e-6
"""A desktop reads fifty times as fast, so a small busy machine has room."""


class _CallersError(BaseException):
    """Carries an exception from the caller's `progress` past the guard."""


def run_guarded(job: Job, path: Path, progress: Progress | None, apart: bool) -> Iterator[Any]:
    """The job's items, from a child process unless the file is text and `apart` is false."""
    told = progress and partial(_tell, progress)
    try:
        with failures_explained(), _rereadable(path) as readable:
            container, size = container_of(readable)
            if container == "text" and not apart:
                yield from job.run(readable, container, told)
            else:
                memory_bytes = _BASE_BYTES[container] + _BYTES_PER_BYTE * size * (container != "text")
                seconds = _BASE_S + _S_PER_BYTE * size
                yield from run_apart(Task(job, os.fsencode(readable), container, memory_bytes, seconds), told)
    except _CallersError as error:
        raise error.args[0] from None


def _tell(progress: Progress, done: int, total: int) -> None:
    try:
        progress(done, total)
    except Exception as error:
        raise _CallersError(error) from None


@contextmanager
def _rereadable(path: Path) -> Iterator[Path]:
    """A pipe is copied, since a table is read more than once."""
    try:
        source = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot be opened: {error.strerror}") from None
    with source:
        if not source.seekable():
            with tempfile.TemporaryDirectory() as folder:
                with Path(folder, "piped").open("wb") as copy:
                    shutil.copyfileobj(source, copy)
                yield Path(folder, "piped")
            return
    yield path.resolve() if path.resolve().exists() else path  # /dev/stdin means another file to a child.
