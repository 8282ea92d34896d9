"""The layout of the store. A released format never changes: a new one gets a new number and only adds to the last.

So a migration rewrites no row, and a new store is made by the same steps as an old one is migrated by.
"""

from firmware_bridge.contract.records import FURTHER

APPLICATION_ID = 0x424D5350
FORMAT = 2

_MEASURED_COLUMNS = """
    cycle INTEGER NOT NULL, capacity_ah REAL NOT NULL, timestamp REAL, rest_s REAL, temperature_c REAL, c_rate REAL,
    nominal_ah REAL, eol_ah REAL, eol_fraction REAL, cell_type TEXT"""

_FORMAT_1 = f"""
-- A commit writes whole pages, and small ones spare an SD card.
PRAGMA page_size = 2048;
PRAGMA application_id = {APPLICATION_ID};
BEGIN;

CREATE TABLE meta (key TEXT PRIMARY KEY, value) WITHOUT ROWID;

-- `facts` is a CellTest and `estimate` the newest Estimate, both as JSON.
CREATE TABLE tests (id INTEGER PRIMARY KEY, facts BLOB NOT NULL, estimate BLOB);

-- `id` is the order of arrival. The columns from `flag` on are what the engine made of the cycle.
CREATE TABLE measurements (
    id INTEGER PRIMARY KEY, test INTEGER NOT NULL, {_MEASURED_COLUMNS},
    excluded INTEGER NOT NULL DEFAULT 0, flag TEXT, rul_median REAL, rul_p05 REAL, rul_p95 REAL,
    UNIQUE (test, cycle)
);

-- Measurements that contradict a test's record, under the cycle numbers that they came with.
-- `adoptable` is 0 for a second value of a stored discharge, which no restart explains.
CREATE TABLE aside (id INTEGER PRIMARY KEY, test INTEGER NOT NULL, adoptable INTEGER NOT NULL, {_MEASURED_COLUMNS});
CREATE INDEX aside_by_cycle ON aside (test, cycle);

CREATE TABLE events (
    id INTEGER PRIMARY KEY, time REAL NOT NULL,
    rig TEXT NOT NULL, cell TEXT, cycle INTEGER, kind TEXT NOT NULL, message TEXT NOT NULL
);
CREATE INDEX events_by_cell ON events (rig, cell);

-- What finished cells teach, as JSON. `gateway` is empty for our own.
CREATE TABLE summaries (gateway TEXT NOT NULL, label TEXT NOT NULL, summary BLOB NOT NULL, UNIQUE (label, gateway));

-- Cycles in the making, and how far each source has read.
CREATE TABLE builders (rig TEXT NOT NULL, cell TEXT NOT NULL, state BLOB NOT NULL, UNIQUE (rig, cell));
CREATE TABLE bookmarks (key TEXT PRIMARY KEY, value BLOB NOT NULL);

-- A cache: the engine as it was after the measurement that meta's `checkpoint` names.
CREATE TABLE engine (key TEXT PRIMARY KEY, part BLOB NOT NULL);

-- Messages that the broker has not confirmed.
CREATE TABLE outbox (id INTEGER PRIMARY KEY, leaf TEXT NOT NULL, rig TEXT NOT NULL, cell TEXT, payload BLOB NOT NULL);

-- Changes that commands ask of whoever holds the lock.
CREATE TABLE requests (id INTEGER PRIMARY KEY AUTOINCREMENT, request BLOB NOT NULL, reply BLOB);

COMMIT;
"""

# They have no type, so that SQLite keeps whole numbers and floats apart: see columns.py.
ADDED_COLUMNS = {
    # `taken_for` is the kind of cycle, and NULL for ageing. `import_id` marks what an import added to an older test.
    "measurements": ("taken_for", "import_id", *FURTHER),
    "aside": FURTHER,
}
ADDED_TABLES = (
    # An ImportRow as JSON.
    "imports (id INTEGER PRIMARY KEY, facts BLOB NOT NULL)",
    # The last forecast curve and explanation of a test that has left the engine, as JSON.
    "outlooks (test INTEGER PRIMARY KEY, outlook BLOB NOT NULL)",
    # Raw readings that came after the state in `builders`, a commit's worth in each row.
    "readings (id INTEGER PRIMARY KEY, batch BLOB NOT NULL)",
    # Input that came while the engine was not ready for it.
    "inbox (id INTEGER PRIMARY KEY, kind TEXT NOT NULL, step BLOB NOT NULL)",
)

TO_FORMAT_2 = "".join(
    [
        "BEGIN IMMEDIATE;",
        *(f'ALTER TABLE {table} ADD COLUMN "{name}";' for table, names in ADDED_COLUMNS.items() for name in names),
        *(f"CREATE TABLE {table};" for table in ADDED_TABLES),
        "PRAGMA user_version = 2; COMMIT;",
    ]
)
SCHEMA = f"{_FORMAT_1} {TO_FORMAT_2} PRAGMA journal_mode = WAL;"


def _padded_view(table: str) -> str:
    blanks = ", ".join(f'NULL AS "{name}"' for name in ADDED_COLUMNS[table])
    return f"CREATE TEMP VIEW {table} AS SELECT *, {blanks} FROM main.{table};"


FORMAT_1_SEEN_AS_2 = "".join(
    [
        "PRAGMA temp_store = MEMORY;",
        *map(_padded_view, ADDED_COLUMNS),
        *(f"CREATE TEMP TABLE {table};" for table in ADDED_TABLES),
    ]
)
"""Lets a connection that only reads use the same queries on either format, and leaves the file as it is."""
