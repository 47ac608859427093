"""Finding damage in a store, and getting what is whole out of it."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from service.errors import InputError
from service.formats.atomic import replacing
from service.store import rows, schema
from service.store.connection import (
    DamagedStoreError,
    connect,
    create,
    explaining,
    is_store,
    open_raw,
    side_file,
    transaction,
)

MAX_GAP = 1000  # unreadable rows in a row, after which a table is taken to have ended
_PAGE_COUNT = slice(28, 32)  # in SQLite's header; zero makes it go by the size of the file


@dataclass(frozen=True)
class Report:
    """What ``verify`` found."""

    stations: int
    """How many are whole."""
    damaged: tuple[int, ...]
    lost: tuple[int, ...]
    """Left behind by an earlier salvage, and so no fault of this file."""
    problems: tuple[str, ...]


def structural_damage(path: Path) -> str | None:
    """What SQLite itself finds wrong with the file, if anything."""
    try:
        with closing(connect(path)) as connection, explaining(path):
            (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
            for table in schema.TABLES:
                connection.execute(f"SELECT id, checksum FROM {table} LIMIT 1").fetchall()
    except DamagedStoreError as error:
        return str(error.__cause__)
    return None if verdict == "ok" else " ".join(verdict.split())


@contextmanager
def _mended_copy(path: Path, folder: Path | None) -> Iterator[sqlite3.Connection]:
    """A scratch copy with a new first page, which is all that every store has in common."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        fresh, copy = Path(scratch, "fresh"), Path(scratch, "copy")
        create(fresh)
        page = bytearray(fresh.read_bytes())
        del page[int.from_bytes(page[16:18]) :]
        page[_PAGE_COUNT] = bytes(4)
        for ending in ("", "-wal"):
            if side_file(path, ending).exists():
                shutil.copyfile(side_file(path, ending), side_file(copy, ending))
        with copy.open("r+b") as file:
            file.write(page)
        with closing(open_raw(copy)) as connection:
            with suppress(sqlite3.DatabaseError):
                connection.execute("PRAGMA writable_schema = ON")  # tolerates a cut-off file
            yield connection


def _ids(connection: sqlite3.Connection, table: str) -> Iterator[int]:
    """The ids that can be found, probing past any pages that cannot be read."""
    next_id, failures = 1, 0
    while failures < MAX_GAP:
        try:
            query = f"SELECT id FROM {table} WHERE id >= ? ORDER BY id LIMIT 1"
            found = connection.execute(query, [next_id]).fetchone()
        except sqlite3.DatabaseError:
            next_id, failures = next_id + 1, failures + 1
            continue
        if found is None:
            return
        if next_id <= found[0] < next_id + MAX_GAP:  # anything else is a garbled id
            yield found[0]
            next_id, failures = found[0] + 1, 0
        else:
            next_id, failures = next_id + 1, failures + 1


def _last_station(connection: sqlite3.Connection) -> int:
    last = max((n for table in ("stations", "results") for n in _ids(connection, table)), default=0)
    with suppress(sqlite3.DatabaseError, TypeError):
        (counted,) = connection.execute("SELECT max(seq) FROM sqlite_sequence").fetchone()
        if last < counted < last + MAX_GAP:
            return int(counted)
    return last


def _check_stations(connection: sqlite3.Connection) -> tuple[int, dict[int, str]]:
    whole, damaged = 0, {}
    merged = set(_ids(connection, "depths"))
    present = {*_ids(connection, "stations"), *_ids(connection, "results")}
    checked: set[tuple[str, int | None]] = {("zero_tests", None)}
    for number in range(1, _last_station(connection) + 1):
        try:
            station = rows.get(connection, "stations", number)
            result = rows.get(connection, "results", number)
            needs = {("runs", station["run"]), ("runs", result["run"])}
            needs |= {("zero_tests", station["zero_test"])}
            needs |= {("depths", number)} if number in merged else set()
            for table, row_id in needs - checked:
                rows.get(connection, table, row_id or 0)
                checked.add((table, row_id))
            whole += 1
        except rows.DamagedError as error:
            damaged[number] = str(error) if number in present else "it is lost"
    return whole, damaged


def verify(path: Path | str) -> Report:
    """Check the file's structure, and every station's words, result and settings."""
    path = Path(path)
    damage = structural_damage(path)
    with explaining(path), _mended_copy(path, None) if damage else closing(connect(path)) as opened:
        opened.execute("BEGIN")  # one snapshot, while the daemon goes on writing
        whole, damaged = _check_stations(opened)
        lost = tuple(number for number in _ids(opened, "losses") if damaged.pop(number, None))
    if not (whole or damaged or is_store(path)):
        raise InputError(f"{path} is not a casedhole store")
    problems = [f"the database is damaged: {damage}"] if damage else []
    problems += [f"station {number}: {reason}" for number, reason in damaged.items()]
    return Report(whole, tuple(damaged), lost, tuple(problems))


def salvage(damaged: Path | str, new: Path | str) -> int:
    """Copy every whole row into a new store, and return how many stations that saved."""
    damaged, new = Path(damaged), Path(new)
    if new.exists():
        raise InputError(f"{new} already exists: salvage into a new file")
    with suppress(DamagedStoreError):
        connect(damaged).close()  # refuses a missing file, another program's, or a newer schema
    with replacing(new) as scratch, explaining(new):
        create(scratch)
        with (
            _mended_copy(damaged, scratch.parent) as source,
            closing(connect(scratch)) as target,
            transaction(target),
        ):
            for table in schema.TABLES:
                for row_id in _ids(source, table):
                    with suppress(rows.DamagedError):
                        rows.put(target, table, rows.get(source, table, row_id))
            target.execute("DELETE FROM sqlite_sequence")
            target.execute(
                "INSERT INTO sqlite_sequence VALUES ('stations', ?)", [_last_station(source)]
            )
            for number in _check_stations(target)[1]:
                rows.put(target, "losses", {"id": number})
            return int(target.execute("SELECT count(*) FROM stations").fetchone()[0])
