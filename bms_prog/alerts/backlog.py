"""What each recipient has not been told yet. It is a file of its own, so a store that cannot be written is news too."""

import contextlib
import os
import threading
from collections.abc import Iterable
from pathlib import Path

import msgspec

from bms_prog.store.rows import TimedEvent

FILE_NAME = "alerts.json"
_MOST_FAULTS = 100


class Untold(msgspec.Struct, frozen=True):
    after_event: int
    """The id of the last stored event that it has heard of."""
    faults: tuple[TimedEvent, ...] = ()


class _Saved(msgspec.Struct):
    is_running: bool = False
    untold: dict[str, Untold] = {}


class Backlog:
    """Safe to call from any thread."""

    def __init__(self, state: Path, keys: Iterable[str], newest_event: int) -> None:
        self._path, self._lock = state / FILE_NAME, threading.Lock()
        try:
            saved = msgspec.json.decode(self._path.read_bytes(), type=_Saved)
        except (OSError, msgspec.DecodeError):
            saved = _Saved()
        self.follows_a_crash = saved.is_running
        # A new recipient is spared the past, and a store put back from a backup has lower ids.
        known = {key: saved.untold.get(key, Untold(newest_event)) for key in keys}
        untold = {key: Untold(min(each.after_event, newest_event), each.faults) for key, each in known.items()}
        self._saved = _Saved(True, untold)
        self._save()

    def untold(self, key: str) -> Untold:
        return self._saved.untold[key]

    def add_faults(self, faults: Iterable[TimedEvent]) -> None:
        if faults := tuple(faults):
            with self._lock:
                for key, untold in self._saved.untold.items():
                    self._saved.untold[key] = Untold(untold.after_event, (*untold.faults, *faults)[-_MOST_FAULTS:])
                self._save()

    def mark_told(self, key: str, last_event: int, faults: tuple[TimedEvent, ...]) -> None:
        with self._lock:
            rest = tuple(fault for fault in self._saved.untold[key].faults if fault not in faults)
            self._saved.untold[key] = Untold(last_event, rest)
            self._save()

    def close(self) -> None:
        with self._lock:
            self._saved.is_running = False
            self._save()

    def _save(self) -> None:
        """On a full disk alerts go on from memory. At worst a restart then repeats some."""
        draft = self._path.with_suffix(".new")
        with contextlib.suppress(OSError):
            with draft.open("wb") as file:
                file.write(msgspec.json.encode(self._saved))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
