"""Rows that carry their own checksum, since SQLite does not notice a changed byte."""

import hashlib
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

from dsp.flags import Flag
from service.errors import InputError
from service.formats.jsonlines import to_plain
from service.station.results import StationResult

Row = dict[str, Any]

MAX_GAP = 1000  # missing rows in a row, after which a table is taken to have ended
NEVER_UPDATED = ("stations", "zero_tests", "corrections", "clocks", "calibrations", "self_tests")

_RESULT_COLUMNS = [field.name for field in fields(StationResult) if field.name != "station"]


class DamagedError(InputError):
    """A row is missing, unreadable or not as it was written."""


def _checksum(row: Mapping[str, Any]) -> str:
    """Nulls are left out, so a later schema can add a column without touching old rows."""
    digest = hashlib.sha256()
    for name, value in sorted(row.items()):
        if value is not None and name != "checksum":
            if isinstance(value, int | float):
                value = repr(value + 0.0)  # SQLite may hand a whole number back as either type
            data = value.encode(errors="replace") if isinstance(value, str) else value
            digest.update(f"{name} {len(data)} ".encode() + data)
    return digest.hexdigest()[:32]


def is_whole(row: Row) -> bool:
    """Whether the row is as it was written."""
    return bool(row["checksum"] == _checksum(row))


def add(connection: sqlite3.Connection, table: str, row: Mapping[str, Any]) -> None:
    """Write a new row. SQLite refuses it if one has its id."""
    _write(connection, "INSERT", table, row)


def replace(connection: sqlite3.Connection, table: str, row: Mapping[str, Any]) -> None:
    """Write a row, in place of any with its id."""
    if table in NEVER_UPDATED:
        raise ValueError(f"no row of {table} is ever replaced")
    _write(connection, "INSERT OR REPLACE", table, row)


def _write(connection: sqlite3.Connection, verb: str, table: str, row: Mapping[str, Any]) -> None:
    # NumPy's numbers print otherwise than those that come back, and would fail their checksum.
    values = to_plain(row)
    values["checksum"] = _checksum(values)
    marks = ", ".join("?" * len(values))
    connection.execute(
        f"{verb} INTO {table} ({', '.join(values)}) VALUES ({marks})", [*values.values()]
    )


def get(connection: sqlite3.Connection, table: str, row_id: int) -> Row:
    """One whole row."""
    try:
        found = connection.execute(f"SELECT * FROM {table} WHERE id = ?", [row_id]).fetchone()
    except OverflowError:  # beyond any id
        found = None
    except sqlite3.DatabaseError as error:
        raise DamagedError(f"its row in {table} is unreadable") from error
    if found is None:
        raise DamagedError(f"its row in {table} is missing")
    if not is_whole(row := dict(found)):
        raise DamagedError(f"its row in {table} fails its checksum")
    return row


def all_rows(connection: sqlite3.Connection, table: str, **having: object) -> Iterator[Row]:
    """Every row that has these values, in order. A value of ``None`` rules out no row."""
    wanted = {name: value for name, value in having.items() if value is not None}
    condition = " AND ".join(f"{name} = :{name}" for name in wanted) or "1"
    found = connection.execute(f"SELECT * FROM {table} WHERE {condition} ORDER BY id", wanted)
    return map(dict, found)


def whole_rows(connection: sqlite3.Connection, table: str, **having: object) -> Iterator[Row]:
    """Those of them that are whole."""
    return filter(is_whole, all_rows(connection, table, **having))


def counter(connection: sqlite3.Connection, table: str) -> object:
    """SQLite's count of the ids given out in a table with ``AUTOINCREMENT``. It has no checksum."""
    query = "SELECT max(seq) FROM main.sqlite_sequence WHERE name = ?"
    return connection.execute(query, [table]).fetchone()[0] or 0


def last_id(connection: sqlite3.Connection, table: str, *others: str) -> int:
    """The highest id ever given out in a table, or in others that share its ids.

    The counter remembers rows that are gone, but is believed only a little beyond the last row.
    """
    queries = (f"SELECT coalesce(max(id), 0) FROM {each}" for each in (table, *others))
    last = max(int(connection.execute(query).fetchone()[0]) for query in queries)
    count = counter(connection, table)
    return count if isinstance(count, int) and last < count < last + MAX_GAP else last


def result_to_row(result: StationResult, run: int) -> Row:
    """A result as the ``results`` table holds it."""
    row = dict(vars(result))
    return {"id": row.pop("station"), "run": run} | row | {"flags": " ".join(result.flags)}


def row_to_result(row: Row) -> StationResult:
    """The inverse of ``result_to_row``."""
    values = {name: row[name] for name in _RESULT_COLUMNS}
    values |= {name: bool(row[name]) for name in ("simulated", "final")}
    values["flags"] = tuple(map(Flag, row["flags"].split()))
    return StationResult(station=row["id"], **values)
