"""The layout of the store. A released format never changes: a new one gets a new number and a migration."""

APPLICATION_ID = 0x424D5350
FORMAT = 1

MEASURED = "cycle, capacity_ah, timestamp, rest_s, temperature_c, c_rate, nominal_ah, eol_ah, eol_fraction, cell_type"
"""The columns that hold a measurement as it came, in the order of the record's fields."""

_MEASURED_COLUMNS = """
    cycle INTEGER NOT NULL, capacity_ah REAL NOT NULL, timestamp REAL, rest_s REAL, temperature_c REAL, c_rate REAL,
    nominal_ah REAL, eol_ah REAL, eol_fraction REAL, cell_type TEXT"""

SCHEMA = f"""
-- A commit writes whole pages, and small ones spare an SD card.
PRAGMA page_size = 2048;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
BEGIN;

CREATE TABLE meta (key TEXT PRIMARY KEY, value) WITHOUT ROWID;

-- `facts` is a CellTest and `estimate` the newest Estimate, both as JSON.
CREATE TABLE tests (id INTEGER PRIMARY KEY, facts BLOB NOT NULL, estimate BLOB);

-- `id` is the order of arrival. The last four columns are what the engine made of the cycle.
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
PRAGMA journal_mode = WAL;
"""
