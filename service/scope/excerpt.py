"""The rows of a store that one station's result follows from, and a store made of them alone.

K comes from the whole log, so the job's other stations are there, with their fits but no words.
"""

import json
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from service.reprocess.zero_tests import MOST_POOLED
from service.store import Reader, corrections, notes, rows, schema
from service.store.connection import connect, create, explaining, transaction
from service.store.ledger import Ledger
from service.store.rows import Row

Tables = dict[str, list[Row]]

_ELECTRONICS = ("tool", "drive", "amplifier", "converter", "station")
_OF_STATIONS = ("results", "fits", "depths")
TABLES = ("runs", "stations", *_OF_STATIONS, "zero_tests", "calibrations", "corrections", "notes")


def take(path: Path, station: int) -> Tables:
    """Whole rows only, from one snapshot. Raises ``DamagedError`` if the station's are not."""
    with (
        Ledger(path, upgrade=False) as store,
        closing(connect(path, upgrade=False)) as connection,
        explaining(path),
    ):
        connection.execute("BEGIN")
        entry, _ = store.station(station)
        numbers = {each.id for each in store.entries(entry.job)} | {station}
        tables: Tables = {"stations": []}
        for row in rows.whole_rows(connection, "stations"):
            if row["id"] in numbers:
                tables["stations"].append(
                    row | {"words": row["words"] * (row["id"] == entry.set_down)}
                )
        for table in _OF_STATIONS:
            tables[table] = [r for r in rows.whole_rows(connection, table) if r["id"] in numbers]
        tables["zero_tests"] = _zero_tests(connection, store, tables["stations"])
        tables["runs"] = _runs(connection, tables, entry.job)
        tables["calibrations"] = list(rows.whole_rows(connection, "calibrations"))
        tables["corrections"] = [
            row
            for row in rows.whole_rows(connection, "corrections", job=entry.job)
            if row["kind"] in (*corrections.OF_A_LOG, *corrections.OF_A_STATION)
        ]
        ended = max(store.ended(store.last_stations(entry.job)).values(), default=0)
        tables["notes"] = [{"name": notes.ENDED, "text": str(ended)}]
    return {
        table: [{k: v for k, v in row.items() if k != "checksum" and v is not None} for row in held]
        for table, held in tables.items()
    }


def _zero_tests(connection: sqlite3.Connection, store: Reader, stations: list[Row]) -> list[Row]:
    """Those that the stations name, and the earlier ones that may be pooled with them."""
    named = {row["zero_test"] for row in stations} - {None}
    listed = store.zero_tests()
    setups = {test.setup for test in listed if test.number in named}
    alike = [test.number for test in listed if test.setup in setups and test.number <= max(named)]
    first = sum(number < min(named) for number in alike)
    numbers = alike[max(first - MOST_POOLED, 0) :]
    return [row for n in numbers for row in rows.whole_rows(connection, "zero_tests", id=n)]


def _runs(connection: sqlite3.Connection, tables: Tables, job: int | None) -> list[Row]:
    """Without the links' addresses and the token's whereabouts, or anything of another well."""
    own = {row["run"] for table in ("stations", "results") for row in tables[table]}
    of_tests, found = {row["run"] for row in tables["zero_tests"]}, []
    for run in rows.whole_rows(connection, "runs"):
        settings = json.loads(run["settings"])
        if run["id"] in own or run["job"] == job:
            settings.pop("control", None)
        elif run["id"] in of_tests:
            settings = {block: settings[block] for block in _ELECTRONICS if block in settings}
        else:
            continue
        found.append(run | {"settings": json.dumps(settings), "configured": None})
    return found


def rename_files(tables: Tables, rename: Callable[[str], str]) -> None:
    """Give another name to every open-hole log that K depends on."""

    def holders(block: Any) -> Iterator[dict[str, Any]]:
        if isinstance(block, dict):
            if block.get("file"):
                yield block
            block = [*block.values()]
        for inner in block if isinstance(block, list) else ():
            yield from holders(inner)

    for run in tables["runs"]:
        settings = json.loads(run["settings"])
        for holder in holders(settings.get("k_factor")):
            holder["file"] = rename(holder["file"])
        run["settings"] = json.dumps(settings)


def build(tables: Mapping[str, list[Row]], path: Path) -> None:
    """Make a new store of these rows. Raises ``ValueError`` for any that a store cannot hold."""
    create(path)
    columns = schema.columns(schema.VERSION)
    with closing(connect(path)) as connection, transaction(connection):
        for table in TABLES:
            known = {column.split()[0] for column in columns[table]}
            for row in tables[table]:
                if odd := row.keys() - known:  # before any name goes into a statement
                    raise ValueError(f"{table} has no column {min(odd)!r}")
                try:
                    if table == "notes":
                        notes.keep(connection, {notes.ENDED: str(int(row["text"]))})
                    else:
                        rows.add(connection, table, row)
                except (sqlite3.Error, OverflowError) as error:
                    raise ValueError(f"a row of {table} is not one: {error}") from error
