"""The store as a file: creating, opening, checking, locking and copying it."""

import contextlib
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path, PurePath

from bms_prog.store.schema import APPLICATION_ID, FORMAT, FORMAT_1_SEEN_AS_2, SCHEMA
from firmware_bridge.contract.records import InputError

STORE_NAME = "store.db"
TALLY_NAME = "tally"
_BUSY_TIMEOUT_S = 10.0


class DamagedStore(InputError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"the store {path} is damaged ({cause}) and was left as it is. Move its folder away, "
            f"then put a backup in a new one as {STORE_NAME}, or start afresh"
        )


class FolderInUse(InputError):
    def __init__(self, state: Path) -> None:
        super().__init__(f"the state folder {state} is in use by another gateway: give each its own with --state")


def store_path(state: Path) -> Path:
    """Commands that only read also take a backup file in place of a state folder."""
    return state if state.is_file() else state / STORE_NAME


@contextlib.contextmanager
def explained(state: Path) -> Iterator[None]:
    """Turns SQLite's errors into ones that name the store and the cause."""
    try:
        yield
    except sqlite3.Error as error:
        if is_damage(error):
            raise DamagedStore(store_path(state), error) from error
        raise InputError(f"cannot use the store {store_path(state)}: {error}") from error


def is_damage(error: sqlite3.Error) -> bool:
    return _primary_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


@contextlib.contextmanager
def lock(state: Path, wait_s: float = 0.0) -> Iterator[None]:
    """The right to change the store. SQLite's file lock works on every system and ends with its process."""
    _make_folder(state)
    with explained(state), contextlib.closing(_connect(state / "lock", "rwc", wait_s)) as connection:
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if _primary_code(error) == sqlite3.SQLITE_BUSY:
                raise FolderInUse(state) from None
            raise
        yield


def is_locked(state: Path) -> bool:
    try:
        with contextlib.closing(_connect(state / "lock", "ro", 0.0)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return _primary_code(error) == sqlite3.SQLITE_BUSY
    return False


def create(state: Path) -> None:
    """Make an empty store unless there is one. It appears whole, so a file that is not whole is damage."""
    path = state / STORE_NAME
    if path.exists():
        return
    _make_folder(state)
    if path.with_name(f"{STORE_NAME}-wal").exists():
        raise DamagedStore(path, "the file is missing, but its log is there")
    (state / TALLY_NAME).unlink(missing_ok=True)
    with _appearing_whole(path) as draft, contextlib.closing(_connect(draft, "rw")) as connection:
        connection.executescript(SCHEMA)


def open_for_reading(state: Path) -> sqlite3.Connection:
    path = store_path(state)
    if not path.exists():
        raise InputError(f"there is no store in {state}: start `bms-prog run` or name its folder with --state")
    connection = _connect(path, "ro")
    try:
        _check_format(connection, path)
        if format_of(connection) == 1:
            connection.executescript(FORMAT_1_SEEN_AS_2)
    except BaseException:
        connection.close()
        raise
    return connection


def open_for_writing(state: Path, sync: str = "full") -> sqlite3.Connection:
    """The store is in the format that it was left in: see migration.py."""
    if state.is_file():
        raise InputError(f"{state} is a file; to change a backup, copy it into a folder as {STORE_NAME}")
    # Closing a writable connection folds the log into the file, which a damaged store must be spared.
    open_for_reading(state).close()
    connection = _connect(state / STORE_NAME, "rw")
    # A restored backup is a single file, without a log.
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute(f"PRAGMA synchronous = {sync}")
    # Some builds zero every freed page, which would write each published message twice.
    connection.execute("PRAGMA secure_delete = OFF")
    connection.execute("PRAGMA wal_autocheckpoint = 8000")
    connection.execute("PRAGMA journal_size_limit = 33554432")
    return connection


def open_temporary() -> sqlite3.Connection:
    """A store that spills from memory to a nameless file, and is gone when closed."""
    connection = sqlite3.connect("", isolation_level=None, check_same_thread=False)  # a collector may close it
    connection.executescript(SCHEMA + "PRAGMA journal_mode = OFF; PRAGMA cache_size = -32000; BEGIN;")
    return connection


def format_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def check(state: Path) -> None:
    """Read every page, and raise DamagedStore at the first that is unsound."""
    with explained(state), contextlib.closing(open_for_reading(state)) as connection:
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise DamagedStore(store_path(state), verdict.splitlines()[-1])


def back_up(state: Path, target: Path) -> None:
    """Copy the store as of one moment, without holding up its writer."""
    if target.exists():
        raise InputError(f"{target} exists already, and a backup never overwrites")
    check(state)
    copy(state, target)


def copy(state: Path, target: Path) -> None:
    _make_folder(target.parent)
    with explained(state), contextlib.closing(open_for_reading(state)) as source, _appearing_whole(target) as draft:
        try:
            with contextlib.closing(_connect(draft, "rw")) as duplicate:
                source.backup(duplicate)
                duplicate.executescript("DELETE FROM requests; PRAGMA journal_mode = DELETE;")
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot write the backup {target}: {error}") from error


def uri_of(path: PurePath) -> str:
    """SQLite takes the server of a UNC path for an authority, and refuses it, unless an empty one comes first."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else f"file://{uri.removeprefix('file:')}"


def _connect(path: Path, mode: str, timeout_s: float = _BUSY_TIMEOUT_S) -> sqlite3.Connection:
    address = f"{uri_of(path.resolve())}?mode={mode}"
    return sqlite3.connect(address, timeout_s, uri=True, isolation_level=None, check_same_thread=False)


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise DamagedStore(path, "it is empty, or another program's")
    if not 1 <= (found := format_of(connection)) <= FORMAT:
        raise InputError(
            f"the store {path} has format {found}, but this version reads format {FORMAT}: upgrade bms-prog"
        )


def _primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None


@contextlib.contextmanager
def _appearing_whole(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
        draft = Path(folder, path.name)
        draft.touch()
        yield draft
        if not path.exists():
            draft.replace(path)
    # Not every system can sync a folder.
    with contextlib.suppress(OSError):
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
