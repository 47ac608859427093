"""The tables. To change them, append a step: never edit one that has been released."""

import sqlite3

APPLICATION_ID = int.from_bytes(b"CSHL")

_VERSION_1 = """
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,             -- 'acquire' or 'reprocess'
    started_unix_s REAL NOT NULL,
    boot_id TEXT NOT NULL,
    software TEXT NOT NULL,
    settings TEXT NOT NULL,         -- JSON
    checksum TEXT NOT NULL
);
CREATE TABLE zero_tests (
    id INTEGER PRIMARY KEY,
    run INTEGER NOT NULL,
    setup TEXT NOT NULL,            -- what the crosstalk depends on
    checksum TEXT NOT NULL,
    words BLOB NOT NULL
);
CREATE TABLE stations (             -- what was measured; never updated
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    run INTEGER NOT NULL,
    origin TEXT NOT NULL,           -- 'command', 'plan' or 'memory'
    depth_m REAL,
    started_unix_s REAL NOT NULL,
    started_monotonic_s REAL NOT NULL,
    clock_step INTEGER NOT NULL,
    simulated INTEGER NOT NULL,
    zero_test INTEGER,
    checksum TEXT NOT NULL,
    words BLOB NOT NULL             -- last, so that listing stations does not read it
);
CREATE TABLE results (              -- can be recomputed from the tables above
    id INTEGER PRIMARY KEY,         -- the station's
    run INTEGER NOT NULL,           -- the one that computed it
    depth_m REAL,
    resistivity_ohmm REAL,
    sigma_ohmm REAL,
    lower_bound_ohmm REAL,
    flags TEXT NOT NULL,            -- separated by spaces
    casing_resistance_ohm_per_m REAL,
    casing_resistance_sigma_ohm_per_m REAL,
    k_factor REAL,
    k_method TEXT,
    difference_v REAL,
    difference_sigma_v REAL,
    frequency_hz REAL,
    drive_s REAL NOT NULL,
    started_unix_s REAL NOT NULL,
    duration_s REAL NOT NULL,
    lost_words INTEGER NOT NULL,
    late_edges INTEGER NOT NULL,
    simulated INTEGER NOT NULL,
    checksum TEXT NOT NULL
);
CREATE TABLE depths (               -- merged in afterwards; overrides the depths above
    id INTEGER PRIMARY KEY,         -- the station's
    depth_m REAL,
    moved INTEGER NOT NULL,
    checksum TEXT NOT NULL
);
CREATE TABLE losses (               -- stations that a salvage could not save whole
    id INTEGER PRIMARY KEY,         -- the station's
    checksum TEXT NOT NULL
);
CREATE TABLE schedule (             -- one row: how far memory mode has come
    id INTEGER PRIMARY KEY,
    elapsed_s REAL NOT NULL,
    monotonic_s REAL NOT NULL,
    boot_id TEXT NOT NULL,
    first_boot_id TEXT NOT NULL,
    checksum TEXT NOT NULL
);
"""

_VERSION_2 = """
ALTER TABLE results ADD COLUMN conductivity_s_per_m REAL;
ALTER TABLE results ADD COLUMN conductivity_sigma_s_per_m REAL;
ALTER TABLE results ADD COLUMN potential_ratio REAL;
ALTER TABLE results ADD COLUMN potential_ratio_sigma REAL;
ALTER TABLE results ADD COLUMN upper_settling_s REAL;
ALTER TABLE results ADD COLUMN lower_settling_s REAL;
ALTER TABLE results ADD COLUMN job INTEGER;
ALTER TABLE results ADD COLUMN pass_number INTEGER;
ALTER TABLE results ADD COLUMN clock_offset_s REAL;
"""

STEPS = (_VERSION_1, _VERSION_2)
VERSION = len(STEPS)
TABLES = ("runs", "zero_tests", "stations", "results", "depths", "losses", "schedule")


def upgrade(connection: sqlite3.Connection) -> None:
    """Take every step that the store lacks, each in one transaction."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    for number, step in enumerate(STEPS[version:], start=version + 1):
        connection.executescript(
            f"BEGIN IMMEDIATE; {step} PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = {number}; COMMIT;"
        )
