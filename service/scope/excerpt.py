"""The rows of a store that one station's result follows from, and a store made of them alone.

K comes from the whole log, so the job's other stations are there, with their fits but no words.
"""

import json
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from service.store import corrections, notes, rows, schema
from service.store.connection import connect, create, explaining, transaction
from service.store.ledger import Ledger
from service.store.rows import Row

Tables = dict[str, list[Row]]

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
        every_run = list(rows.whole_rows(connection, "runs"))
        runs = {run["id"] for run in every_run if run["job"] == entry.job}
        tables["zero_tests"] = [
            row
            for row in rows.whole_rows(connection, "zero_tests")
            if row["run"] in runs or row["id"] == entry.zero_test
        ]
        runs |= {
            row["run"] for table in ("stations", "results", "zero_tests") for row in tables[table]
        }
        tables["runs"] = [_without_links(run) for run in every_run if run["id"] in runs]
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


def _without_links(run: Row) -> Row:
    """Addresses and the token's whereabouts have no part in a result."""
    settings = {
        key: value for key, value in json.loads(run["settings"]).items() if key != "control"
    }
    return run | {"settings": json.dumps(settings), "configured": None}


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
