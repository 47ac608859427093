"""Finding damage in a store, and getting what is whole out of it."""

import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from service.errors import InputError
from service.formats.atomic import replacing
from service.station.jobs import Correction
from service.store import corrections, migration, notes, rows, schema
from service.store.connection import (
    DamagedStoreError,
    connect,
    create,
    explaining,
    is_store,
    transaction,
)
from service.store.mending import mended_copy
from service.store.rows import MAX_GAP

MAX_SPARSE_GAP = 10_000_000
_SPARSE = ("depths", "fits", "losses", "requests")  # only some stations have a row in these
_RECORDS = {
    "corrections": "correction",
    "clocks": "setting of the time",
    "requests": "ticket",
    "notes": "note",
    "schedule": "mark of the schedule",
    "calibrations": "calibration",
    "self_tests": "self-test",
    "runs": "run",
    "zero_tests": "zero test",
}
_COUNTED = ("stations", "corrections")
_LOST_CORRECTION = "A correction was lost when the store was damaged: check depths and discards."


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
        with closing(connect(path, upgrade=False)) as connection, explaining(path):
            (verdict,) = connection.execute("PRAGMA main.quick_check(1)").fetchone()
    except DamagedStoreError as error:
        return str(error.__cause__)
    return None if verdict == "ok" else " ".join(verdict.split())


def _ids(connection: sqlite3.Connection, table: str, gap: int = MAX_GAP) -> Iterator[int]:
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
        if next_id <= found[0] < next_id + gap:  # anything else is a garbled id
            yield found[0]
            next_id, failures = found[0] + 1, 0
        else:
            next_id, failures = next_id + 1, failures + 1


def _last(connection: sqlite3.Connection, counted: str, *others: str) -> int:
    """The last number given out in a table that counts its rows, even if that row is gone."""
    last = max((n for table in (counted, *others) for n in _ids(connection, table)), default=0)
    with suppress(sqlite3.DatabaseError, ValueError):
        count = rows.counter(connection, counted)
        if isinstance(count, int) and last < count < last + MAX_GAP:
            return count
    return last


def _last_station(connection: sqlite3.Connection) -> int:
    return _last(connection, "stations", "results")


def _numbers(connection: sqlite3.Connection, table: str) -> Iterable[int]:
    """The rows that a table should have."""
    if table == "corrections":
        return range(1, _last(connection, table) + 1)
    return _ids(connection, table, MAX_SPARSE_GAP if table in _SPARSE else MAX_GAP)


def _check_records(connection: sqlite3.Connection) -> list[str]:
    """What is wrong in the tables that belong to no one station."""
    problems = []
    for table, name in _RECORDS.items():
        for number in _numbers(connection, table):
            try:
                rows.get(connection, table, number)
            except rows.DamagedError as error:
                problems.append(f"{name} {number}: {error}")
    with suppress(sqlite3.DatabaseError):
        problems += [
            f"SQLite's count of {table} is wrong: it is {count!r}, and the last is {last}"
            for table in _COUNTED
            if (count := rows.counter(connection, table)) != (last := _last(connection, table))
        ]
        missing = set(notes.SAFETY) - notes.read(connection).keys()
        problems += [f"the note of {name} is lost" for name in sorted(missing)]
    return problems


def _check_stations(connection: sqlite3.Connection) -> tuple[int, dict[int, str]]:
    whole, damaged = 0, {}
    optional = {table: set(_numbers(connection, table)) for table in ("depths", "fits")}
    present = {*_ids(connection, "stations"), *_ids(connection, "results")}
    checked: set[tuple[str, int | None]] = set()
    for number in range(1, _last_station(connection) + 1):
        try:
            station = rows.get(connection, "stations", number)
            result = rows.get(connection, "results", number)
            needs = {("runs", station["run"]), ("runs", result["run"])}
            needs |= {("zero_tests", station["zero_test"]), ("stations", station["set_down"])}
            needs |= {("calibrations", station["calibration"])}
            needs |= {(table, number) for table, held in optional.items() if number in held}
            for table, row_id in needs - checked:
                if row_id is not None and rows.get(connection, table, row_id).get("lost"):
                    raise rows.DamagedError("its merged or corrected depth was lost")
                checked.add((table, row_id))
            whole += 1
        except rows.DamagedError as error:
            damaged[number] = str(error) if number in present else "it is lost"
    return whole, damaged


def verify(path: Path | str) -> Report:
    """Check the file's structure, and every station's words, result and settings."""
    path = Path(path)
    damage = structural_damage(path)
    opening = mended_copy(path, None) if damage else closing(connect(path, upgrade=False))
    with explaining(path), opening as opened:
        opened.execute("BEGIN")  # one snapshot, while the daemon goes on writing
        whole, damaged = _check_stations(opened)
        lost = tuple(number for number in _numbers(opened, "losses") if damaged.pop(number, None))
        records = _check_records(opened)
    if not (whole or damaged or is_store(path)):
        raise InputError(f"{path} is not a casedhole store")
    problems = [f"the database is damaged: {damage}"] if damage else []
    problems += [f"station {number}: {reason}" for number, reason in damaged.items()]
    return Report(whole, tuple(damaged), lost, tuple(problems + records))


def _copy_table(source: sqlite3.Connection, target: sqlite3.Connection, table: str) -> None:
    for number in _numbers(source, table):
        try:
            rows.add(target, table, rows.get(source, table, number))
        except rows.DamagedError:
            if table == "corrections":  # the log may be wrong without it, so its header says so
                lost = Correction(
                    kind="remark", text=_LOST_CORRECTION, number=number, made_unix_s=time.time()
                )
                rows.add(target, table, corrections.to_row(lost))
            elif table == "depths":  # or its station would seem to be where it was first put
                rows.add(target, table, {"id": number, "moved": True, "lost": True})


def _lost_a_note(source: sqlite3.Connection) -> bool:
    try:
        return not all(map(rows.is_whole, rows.all_rows(source, "notes")))
    except sqlite3.DatabaseError:
        return True


def _bring_up_to_date(target: sqlite3.Connection, lost_a_note: bool) -> None:
    """The damaged file's own version cannot be trusted, so its rows must show it."""
    marks = "SELECT 1 FROM runs WHERE {} UNION SELECT 1 FROM results WHERE {}"
    first_version = not target.execute(marks.format("job", "job")).fetchone()
    if not notes.read(target):  # only the first version had none
        lost_a_note |= not (first_version and target.execute(marks.format(1, 1)).fetchone())
    if first_version:
        migration.fill_version_2(target)
    if not target.execute(marks.format("revision", "set_down")).fetchone():
        migration.fill_version_3(target)
    lost_a_note |= not set(notes.SAFETY) <= notes.read(target).keys()
    notes.complete(target, doubted=lost_a_note)


def salvage(damaged: Path | str, new: Path | str) -> int:
    """Copy every whole row into a new store, and return how many stations that saved."""
    damaged, new = Path(damaged), Path(new)
    if new.exists():
        raise InputError(f"{new} already exists: salvage into a new file")
    with suppress(DamagedStoreError):
        # This refuses a missing file, another program's, or a newer schema.
        connect(damaged, upgrade=False).close()
    with replacing(new) as scratch, explaining(new):
        create(scratch)
        with (
            mended_copy(damaged, scratch.parent) as source,
            closing(connect(scratch)) as target,
            transaction(target),
        ):
            target.execute("DELETE FROM notes")
            for table in schema.TABLES:
                _copy_table(source, target, table)
            _bring_up_to_date(target, lost_a_note=_lost_a_note(source))
            target.execute("DELETE FROM sqlite_sequence WHERE name = 'stations'")
            target.execute(
                "INSERT INTO sqlite_sequence VALUES ('stations', ?)", [_last_station(source)]
            )
            for number in _check_stations(target)[1]:
                rows.replace(target, "losses", {"id": number})
            with_words = "set_down IS NULL OR set_down IN (SELECT id FROM stations)"
            (saved,) = target.execute(
                f"SELECT count(*) FROM stations WHERE {with_words}"
            ).fetchone()
            return int(saved)
