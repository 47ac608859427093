"""Reading a store whose first page, with the list of its tables, cannot be trusted.

The tables of version 1 start on the same pages in every store. Later ones start wherever the file
ended when it was upgraded, so they are searched for, and known by their rows' checksums.
The layout of a page is in SQLite's "Database File Format", section 1.6.
"""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path

from service.store import rows, schema
from service.store.connection import open_raw, side_file

PAGE_BYTES = 4096
_FIRST_FREE_PAGE = 10  # after the list itself, the tables of version 1 and SQLite's counters
_INTERIOR, _LEAF = 0x05, 0x0D  # the first byte of a table's page
_PAGE_COUNT = slice(28, 32)  # in SQLite's header; zero makes it go by the size of the file
_ENOUGH_ROWS = 1000  # more than one page holds, so a whole table wins over any stray page of it


@contextmanager
def mended_copy(path: Path, folder: Path | None) -> Iterator[sqlite3.Connection]:
    """A scratch copy with a new first page. A table that cannot be found is empty."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        copy = Path(scratch, "copy")
        for ending in ("", "-wal"):
            if side_file(path, ending).exists():
                shutil.copyfile(side_file(path, ending), side_file(copy, ending))
        with _opened(copy, {}) as connection, suppress(sqlite3.DatabaseError):
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        roots = _later_roots(copy)
        with _opened(copy, roots) as connection:
            for table in set(schema.LATER_TABLES) - roots.keys():
                with suppress(sqlite3.DatabaseError):
                    connection.execute(f"CREATE TEMP TABLE {table} ({_columns(table)})")
            yield connection


@contextmanager
def _opened(copy: Path, roots: Mapping[str, int]) -> Iterator[sqlite3.Connection]:
    with copy.open("r+b") as file:
        file.write(_first_page(roots))
    with closing(open_raw(copy)) as connection:
        with suppress(sqlite3.DatabaseError):
            connection.execute("PRAGMA writable_schema = ON")  # tolerates a cut-off file
        yield connection


def _columns(table: str) -> str:
    """Without the comments, so that all the tables fit on one page."""
    return ", ".join(schema.columns(schema.VERSION)[table])


def _first_page(roots: Mapping[str, int]) -> bytearray:
    """One that lists the first tables, and the later ones that start on these pages."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as connection:
        connection.execute(f"PRAGMA page_size = {PAGE_BYTES}")
        for table in (*schema.FIRST_TABLES, *roots):
            key = "KEY AUTOINCREMENT" if table == "stations" else "KEY"  # the counters' page
            connection.execute(f"CREATE TABLE {table} ({_columns(table).replace('KEY', key)})")
        connection.execute("PRAGMA writable_schema = ON")
        connection.executemany(
            "UPDATE sqlite_master SET rootpage = ?2 WHERE name = ?1", roots.items()
        )
        page = bytearray(connection.serialize()[:PAGE_BYTES])
    page[_PAGE_COUNT] = bytes(4)
    return page


def _parentless_pages(copy: Path) -> set[int]:
    """The tables' pages that no other points to: their roots, and what damage has cut off."""
    pages, children = set(), set()
    with copy.open("rb") as file:
        for number, page in enumerate(iter(lambda: file.read(PAGE_BYTES), b""), start=1):
            if page[0] in (_INTERIOR, _LEAF) and number >= _FIRST_FREE_PAGE:
                pages.add(number)
            if page[0] == _INTERIOR:
                pointers = page[12:][: 2 * int.from_bytes(page[3:5])]
                cells = (int.from_bytes(pointers[at : at + 2]) for at in range(0, len(pointers), 2))
                children |= {int.from_bytes(page[at : at + 4]) for at in (8, *cells)}
    return pages - children


def _later_roots(copy: Path) -> dict[str, int]:
    """For each later table, the page under which the most of its whole rows lie."""
    best: dict[str, tuple[int, int]] = {}
    for page in _parentless_pages(copy):
        with _opened(copy, dict.fromkeys(schema.LATER_TABLES, page)) as connection:
            for table in schema.LATER_TABLES:
                if count := _count_whole(connection, table):
                    best[table] = max(best.get(table, (0, 0)), (count, page))
    return {table: page for table, (_, page) in best.items()}


def _count_whole(connection: sqlite3.Connection, table: str) -> int:
    count = 0
    with suppress(sqlite3.DatabaseError):
        for _ in islice(rows.whole_rows(connection, table), _ENOUGH_ROWS):
            count += 1
    return count
