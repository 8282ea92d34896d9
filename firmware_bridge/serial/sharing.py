"""Keeping other programs off a port, and noticing one that reads it all the same.

Two readers each get some of the bytes, and the pieces of two lines can make a line that looks sound. Windows gives a
port to one program. Elsewhere the port is locked, which stops neither root nor a program that had it open before.
"""

import contextlib
import math
import os
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import serial

_PROCESSES = Path("/proc")
_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")
_LOOK_AGAIN_S = 1.0
_PAUSE_PER_LOOK = 50
"""Where very many files are open, looking takes at most a fiftieth of a processor."""
_PASSING_S = 0.1
"""A program that is being started holds its parent's files for a moment."""
_DISTRUST_S = 60.0
"""After bytes have gone to a reader that cannot be named."""

if sys.platform == "win32":

    def _device_of(port: serial.Serial) -> str | None:
        return None

    def _set_lock(port: serial.Serial, device: str, locked: bool) -> None:
        """Opening the port has locked it."""

else:
    import fcntl
    import termios

    def _device_of(port: serial.Serial) -> str | None:
        return os.path.realpath(port.port) if isinstance(port, serial.Serial) and port.port else None

    def _set_lock(port: serial.Serial, device: str, locked: bool) -> None:
        # A pseudo-terminal keeps its lock when we are killed, and then we might never open it again.
        if not _PSEUDO_TERMINAL.fullmatch(device):
            with contextlib.suppress(OSError):
                fcntl.ioctl(port.fileno(), termios.TIOCEXCL if locked else termios.TIOCNXCL)


class GuardedPort:
    """Reads an open port, which is locked for the length of a `with` block."""

    def __init__(self, port: serial.Serial, exclusive: bool) -> None:
        self._port = port
        self._device = _device_of(port) if exclusive else None
        self._named: str | None = None
        self._next_look_at = self._robbed_at = -math.inf

    def __enter__(self) -> "GuardedPort":
        if self._device is not None:
            _set_lock(self._port, self._device, True)
        return self

    def __exit__(self, *_: object) -> None:
        if self._device is not None:
            _set_lock(self._port, self._device, False)

    @property
    def other_reader(self) -> str | None:
        """Who else was reading when the last bytes came."""
        return self._named or ("another program" if time.monotonic() < self._robbed_at + _DISTRUST_S else None)

    def read(self) -> bytes:
        waiting = self._port.in_waiting
        if self._device is None:
            return self._port.read(max(1, waiting))
        try:
            data = self._port.read(max(1, waiting))
        except serial.SerialException as error:
            if "returned no data" not in str(error):
                raise
            # pyserial says the same of a port that has gone, for which this raises.
            data, waiting = b"", 1 + self._port.in_waiting
        now = time.monotonic()
        if len(data) < waiting:
            self._robbed_at = now
        if data and now >= self._next_look_at:
            cpu_s = time.thread_time()
            self._named = _lasting_reader(self._device)
            self._next_look_at = now + max(_LOOK_AGAIN_S, _PAUSE_PER_LOOK * (time.thread_time() - cpu_s))
        return data


def _lasting_reader(device: str) -> str | None:
    if before := set(_other_readers(device)):
        time.sleep(_PASSING_S)
        return min(before.intersection(_other_readers(device)), default=None)
    return None


def _other_readers(device: str) -> Iterator[str]:
    """Those that Linux lets us see, but for whoever started us and a program that holds a pseudo-terminal's far end."""
    for process in _PROCESSES.glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if int(process.name) in (os.getpid(), os.getppid()):
                continue
            files = dict(_open_files(process))
            # The permissions of such a link are the mode in which the file was opened.
            reads = any(target == device and link.lstat().st_mode & 0o400 for link, target in files.items())
            if reads and not any(target.endswith("/ptmx") for target in files.values()):
                yield f"{(process / 'comm').read_text(errors='replace').strip()} (process {process.name})"


def _open_files(process: Path) -> Iterator[tuple[Path, str]]:
    for link in (process / "fd").iterdir():
        with contextlib.suppress(OSError):
            yield link, str(link.readlink())
