"""The tables. To change them, append a step: never edit one that has been released."""

import re
import sqlite3
from collections import defaultdict
from contextlib import closing
from functools import cache

from service.store import migration

Columns = dict[str, tuple[str, ...]]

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
ALTER TABLE results ADD COLUMN return_current_a REAL;
ALTER TABLE runs ADD COLUMN job INTEGER;
ALTER TABLE runs ADD COLUMN pass_number INTEGER;
ALTER TABLE runs ADD COLUMN configured TEXT;
CREATE TABLE fits (                 -- can be recomputed from the words
    id INTEGER PRIMARY KEY,         -- the station's
    version INTEGER NOT NULL,
    fit TEXT NOT NULL,              -- JSON
    checksum TEXT NOT NULL
);
CREATE TABLE corrections (          -- never updated
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    made_unix_s REAL NOT NULL,
    kind TEXT NOT NULL,
    job INTEGER,
    station INTEGER,
    depth_m REAL,
    text TEXT NOT NULL,
    previous_depth_m REAL,
    previous_name TEXT,
    checksum TEXT NOT NULL
);
CREATE TABLE clocks (               -- the surface clock and the tool's, read together
    id INTEGER PRIMARY KEY,
    job INTEGER NOT NULL,
    next_station INTEGER NOT NULL,
    surface_unix_s REAL NOT NULL,
    tool_unix_s REAL NOT NULL,
    monotonic_s REAL,
    boot_id TEXT NOT NULL,
    lasting INTEGER NOT NULL,       -- whether the tool's clock runs on without power
    checksum TEXT NOT NULL
);
CREATE TABLE requests (             -- commanded stations
    id INTEGER PRIMARY KEY,         -- the ticket
    request_id TEXT NOT NULL,       -- JSON
    depth_m REAL NOT NULL,
    station INTEGER,
    error TEXT,
    checksum TEXT NOT NULL
);
CREATE TABLE notes (                -- what else the daemon must know after a restart
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    text TEXT NOT NULL,
    checksum TEXT NOT NULL
);
"""

_VERSION_3 = """
ALTER TABLE stations ADD COLUMN set_down INTEGER;
ALTER TABLE stations ADD COLUMN tap INTEGER;
ALTER TABLE stations ADD COLUMN temperature_c REAL;
ALTER TABLE stations ADD COLUMN calibration INTEGER;
ALTER TABLE results ADD COLUMN final INTEGER;
ALTER TABLE results ADD COLUMN total_sigma_ohmm REAL;
ALTER TABLE results ADD COLUMN total_conductivity_sigma_s_per_m REAL;
ALTER TABLE results ADD COLUMN set_down INTEGER;
ALTER TABLE results ADD COLUMN tap INTEGER;
ALTER TABLE results ADD COLUMN next_correlation REAL;
ALTER TABLE results ADD COLUMN temperature_c REAL;
ALTER TABLE results ADD COLUMN calibration INTEGER;
ALTER TABLE results ADD COLUMN leans INTEGER;
ALTER TABLE zero_tests ADD COLUMN started_unix_s REAL;
ALTER TABLE zero_tests ADD COLUMN fit TEXT;
ALTER TABLE corrections ADD COLUMN pass_number INTEGER;
ALTER TABLE corrections ADD COLUMN shift_m REAL;
ALTER TABLE corrections ADD COLUMN stretch REAL;
ALTER TABLE corrections ADD COLUMN sigma_m REAL;
ALTER TABLE corrections ADD COLUMN revision INTEGER;
ALTER TABLE depths ADD COLUMN lost INTEGER;
ALTER TABLE depths ADD COLUMN revision INTEGER;
ALTER TABLE runs ADD COLUMN revision INTEGER;
CREATE TABLE calibrations (         -- never updated
    id INTEGER PRIMARY KEY,
    made_unix_s REAL NOT NULL,
    serial TEXT NOT NULL,
    calibration TEXT NOT NULL,      -- JSON
    checksum TEXT NOT NULL
);
CREATE TABLE self_tests (           -- never updated
    id INTEGER PRIMARY KEY,
    made_unix_s REAL NOT NULL,
    job INTEGER NOT NULL,
    verdicts TEXT NOT NULL,         -- JSON
    checksum TEXT NOT NULL
);
"""

STEPS = (_VERSION_1, _VERSION_2, _VERSION_3)
VERSION = len(STEPS)
FIRST_TABLES = ("runs", "zero_tests", "stations", "results", "depths", "losses", "schedule")
LATER_TABLES = ("fits", "corrections", "clocks", "requests", "notes", "calibrations", "self_tests")
TABLES = FIRST_TABLES + LATER_TABLES

# What each step does to the rows that are there, and the tables in which it does so.
_FILLS = {
    2: (migration.fill_version_2, {"runs", "results", "schedule"}),
    3: (migration.fill_version_3, {"results", "notes"}),
}
_ADDED_COLUMN = re.compile(r"\s*ALTER TABLE (\w+) ADD (?:COLUMN )?(\w+)")


def version_of(connection: sqlite3.Connection) -> int:
    """How many steps the file has taken."""
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def upgrade(connection: sqlite3.Connection) -> None:
    """Take every step that the store lacks, each in one transaction."""
    while version_of(connection) < VERSION:
        connection.execute("BEGIN IMMEDIATE")
        with connection:
            if (number := version_of(connection) + 1) <= VERSION:  # unless another was quicker
                for statement in _statements(STEPS[number - 1]):
                    connection.execute(statement)
                _fill(connection, number)
                connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                connection.execute(f"PRAGMA user_version = {number}")


def upgrade_in_memory(connection: sqlite3.Connection) -> None:
    """The same for this connection alone, which can then only read.

    A temporary table or view hides the file's table of that name. Only the tables whose rows
    change are copied, so never the words.
    """
    if not (lacking := range(version_of(connection) + 1, VERSION + 1)):
        return
    in_file = columns(version_of(connection)).keys()
    copied = {table for number in lacking if number in _FILLS for table in _FILLS[number][1]}
    viewed = in_file - copied
    statements = [statement for number in lacking for statement in _statements(STEPS[number - 1])]
    connection.execute("PRAGMA temp_store = MEMORY")
    connection.execute("BEGIN")
    with connection:
        for table in copied & in_file:
            connection.execute(f"CREATE TEMP TABLE {table} AS SELECT * FROM main.{table}")
            connection.execute(f"CREATE UNIQUE INDEX temp.{table}_by_id ON {table} (id)")
        nulls: dict[str, str] = defaultdict(str)
        for statement in statements:
            if (added := _ADDED_COLUMN.match(statement)) and added[1] in viewed:
                nulls[added[1]] += f", NULL AS {added[2]}"
            else:
                connection.execute(statement.replace("CREATE TABLE", "CREATE TEMP TABLE"))
        for table, more in nulls.items():
            connection.execute(f"CREATE TEMP VIEW {table} AS SELECT *{more} FROM main.{table}")
        for number in lacking:
            _fill(connection, number)
    connection.execute("PRAGMA query_only = ON")


def columns(version: int) -> Columns:
    """Each table's columns in a sound file of that version."""
    return _columns_after(STEPS[:version])


def misshapen_table(connection: sqlite3.Connection) -> str | None:
    """One whose columns are not those of the file's version. SQLite checks no name."""
    for table, expected in columns(version_of(connection)).items():
        if _columns_of(connection, table) != expected:
            return table
    return None


@cache
def _columns_after(steps: tuple[str, ...]) -> Columns:
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript("".join(steps))
        tables = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        return {table: _columns_of(connection, table) for (table,) in tables.fetchall()}


def _columns_of(connection: sqlite3.Connection, table: str) -> tuple[str, ...]:
    found = connection.execute(f"PRAGMA main.table_info({table})")
    return tuple(f"{name} {kind}{' PRIMARY KEY' * key}" for _, name, kind, _, _, key in found)


def _statements(step: str) -> list[str]:
    return re.split(r";$", step, flags=re.MULTILINE)


def _fill(connection: sqlite3.Connection, number: int) -> None:
    if number in _FILLS:
        _FILLS[number][0](connection)
