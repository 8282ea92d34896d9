"""Brings a store of an earlier format up to date, and keeps the way back."""

import logging
import shutil
import sqlite3
from pathlib import Path

from bms_prog.store import database
from bms_prog.store.schema import FORMAT, TO_FORMAT_2
from firmware_bridge.contract.records import InputError

log = logging.getLogger(__name__)

WAY_BACK_NAME = "store.format-1.db"


def migrate(state: Path, connection: sqlite3.Connection) -> None:
    """Needs the folder's lock. The change is one transaction, so whatever stops it leaves the store as it was."""
    if database.format_of(connection) == FORMAT:
        return
    way_back = state / WAY_BACK_NAME
    log.info("Upgrading the store to format %d. The old one is kept as %s", FORMAT, way_back)
    try:
        # What an earlier try left is no newer than the store.
        for draft in state.glob(f".{WAY_BACK_NAME}.*"):
            shutil.rmtree(draft)
        way_back.unlink(missing_ok=True)
        database.copy(state, way_back)
        connection.executescript(TO_FORMAT_2)
    except database.DamagedStore:
        raise
    except (InputError, OSError, sqlite3.OperationalError) as error:
        connection.rollback()
        megabytes = database.store_path(state).stat().st_size // 1_000_000 + 1
        raise InputError(
            f"the store in {state} could not be upgraded, and is as it was ({error}). "
            f"The upgrade keeps a copy, so it needs {megabytes:,} MB free there"
        ) from error
