"""The bridge's disk spool: messages that no gateway has confirmed yet, and how far each source has read."""

import contextlib
import sqlite3
import threading
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.topics import unescape

FORMAT = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload BLOB NOT NULL);
CREATE TABLE bookmarks (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class SpoolFullError(Exception):
    """Nothing was stored. There may be room later."""


class Message(NamedTuple):
    id: int
    topic: str
    payload: bytes

    @property
    def name(self) -> tuple[str, str]:
        """Rig and cell."""
        _, rig, cell, _ = self.topic.rsplit("/", 3)
        return unescape(rig), unescape(cell)

    @property
    def is_event(self) -> bool:
        return self.topic.endswith("/event")


class Spool:
    """Safe to use from any thread. Each change is on the disk when its call returns."""

    def __init__(self, folder: Path | None, limit_bytes: int) -> None:
        """With no folder it is kept in memory."""
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / "spool.sqlite" if folder else ":memory:"
        self._lock = threading.Lock()
        try:
            self._database = sqlite3.connect(self.path, timeout=0, check_same_thread=False)
        except sqlite3.Error as error:
            raise InputError(f"cannot open the spool {self.path}: {error}") from None
        try:
            self._prepare(limit_bytes)
        except sqlite3.Error as error:
            self._database.close()
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(f"another bms-bridge is using {folder}; give this one its own --spool") from None
            raise InputError(f"the spool {self.path} cannot be used, and was left as it is: {error}") from None

    def add(self, messages: Sequence[tuple[str, bytes]], bookmark: tuple[str, bytes] | None) -> None:
        """Store (topic, payload) pairs and the bookmark together, or neither."""
        with self._transaction():
            self._database.executemany("INSERT INTO outbox (topic, payload) VALUES (?, ?)", messages)
            if bookmark is not None:
                self._database.execute("INSERT OR REPLACE INTO bookmarks VALUES (?, ?)", bookmark)

    def bookmark(self, key: str) -> bytes | None:
        with self._lock:
            row = self._database.execute("SELECT value FROM bookmarks WHERE key = ?", (key,)).fetchone()
        return None if row is None else bytes(row[0])

    def oldest(self, start: str, after_id: int, most: int, but: Collection[str] = ()) -> tuple[list[Message], int]:
        """Messages whose topic begins with `start` and is not in `but`, and the id up to which there are no others."""
        topics = f"substr(topic, 1, ?) = ? AND topic NOT IN ({', '.join('?' * len(but))})"
        query = f"SELECT * FROM outbox WHERE id > ? AND {topics} ORDER BY id LIMIT ?"
        with self._lock:
            rows = self._database.execute(query, (after_id, len(start), start, *but, most))
            messages = [Message(*row) for row in rows]
            return messages, messages[-1].id if len(messages) == most else self._last_id(after_id)

    def starts(self, after_id: int) -> tuple[list[str], int]:
        """How the topics of newer messages begin, up to the cell; and the newest id."""
        with self._lock:
            topics = self._database.execute("SELECT DISTINCT topic FROM outbox WHERE id > ?", (after_id,))
            return [topic.rsplit("/", 2)[0] + "/" for (topic,) in topics], self._last_id(after_id)

    def remove(self, ids: Iterable[int]) -> None:
        """On a full disk they may have to stay, and be sent again later. The gateway ignores a repeat."""
        with contextlib.suppress(SpoolFullError), self._transaction():
            self._database.executemany("DELETE FROM outbox WHERE id = ?", [(message_id,) for message_id in ids])

    def waiting(self) -> int:
        with self._lock:
            return int(self._database.execute("SELECT count(*) FROM outbox").fetchone()[0])

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def _last_id(self, least: int) -> int:
        return max(least, int(self._database.execute("SELECT coalesce(max(id), 0) FROM outbox").fetchone()[0]))

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._lock, self._database:
                yield
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_FULL:
                raise SpoolFullError from error
            raise

    def _prepare(self, limit_bytes: int) -> None:
        execute = self._database.execute
        # SQLite's own lock keeps a second bridge out on every system, and ends with the process.
        execute("PRAGMA locking_mode = EXCLUSIVE")
        (version,) = execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            self._database.close()
            raise InputError(f"the spool {self.path} was written by a newer bms-bridge (format {version})")
        execute("PRAGMA journal_mode = WAL")
        execute("PRAGMA synchronous = FULL")
        execute("BEGIN EXCLUSIVE")
        execute("COMMIT")
        if version == 0:
            self._database.executescript(_SCHEMA)
        execute(f"PRAGMA max_page_count = {limit_bytes // execute('PRAGMA page_size').fetchone()[0]}")
