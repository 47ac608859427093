"""Opening and creating the database file."""

import fcntl
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from service.errors import InputError
from service.formats.atomic import replacing
from service.store import schema

SQLITE_MAGIC = b"SQLite format 3\0"
SIDE_FILES = ("-wal", "-shm")
BUSY_TIMEOUT_S = 10.0
_READERS_LOCK = (510, 0x40000002)  # the length and the start of the bytes that SQLite locks
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_READ_ONLY = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)


class StoreError(InputError):
    """The file or its disk is at fault, and not what was asked of it."""


class DamagedStoreError(StoreError):
    """SQLite cannot make sense of the file."""


def is_store(path: Path | str) -> bool:
    """Whether the file looks like an SQLite database, whatever it is called."""
    try:
        with Path(path).open("rb") as file:
            return file.read(len(SQLITE_MAGIC)) == SQLITE_MAGIC
    except OSError:
        return False


def is_damage(error: sqlite3.Error) -> bool:
    """Whether the error is the file's fault, and not the disk's or another user's."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)
    return code & 0xFF in (*_DAMAGE, sqlite3.SQLITE_ERROR)  # the last: a table has gone


def _is_final(error: sqlite3.Error) -> bool:
    """Whether opening the file another way would not help, as it does on a full disk."""
    return is_damage(error) or error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY


def side_file(path: Path, ending: str) -> Path:
    """One of the files that SQLite keeps beside a database."""
    return path.with_name(path.name + ending)


def set_aside(path: Path, reason: str) -> Path:
    """Rename a database and its side files to a name that is not taken."""
    number = 1
    while any(
        side_file(path, f".{reason}-{number}{ending}").exists() for ending in ("", *SIDE_FILES)
    ):
        number += 1
    aside = side_file(path, f".{reason}-{number}")
    for ending in (*SIDE_FILES, ""):
        if side_file(path, ending).exists():
            side_file(path, ending).rename(side_file(aside, ending))
    return aside


def create(path: Path) -> None:
    """Make an empty store, which appears whole or not at all."""
    if side_file(path, "-wal").exists():  # SQLite would replay it into the new file
        set_aside(path, "orphaned")
    with replacing(path) as scratch, closing(open_raw(scratch, "mode=rwc")) as connection:
        connection.execute("PRAGMA journal_mode = MEMORY")
        schema.upgrade(connection)
        connection.execute("PRAGMA journal_mode = WAL")  # readers and the writer never wait
        if not os.geteuid():  # a command run with sudo in the service's folder
            with suppress(OSError):
                os.chown(scratch, (folder := scratch.parent.stat()).st_uid, folder.st_gid)


def open_raw(path: Path, options: str = "mode=rw") -> sqlite3.Connection:
    """A connection with no checks. SQLite falls back to reading where it may not write."""
    connection = sqlite3.connect(
        f"{path.absolute().as_uri()}?{options}",
        BUSY_TIMEOUT_S,
        isolation_level=None,
        check_same_thread=False,  # the daemon's threads take turns with its writer
        uri=True,
    )
    connection.row_factory = sqlite3.Row
    connection.text_factory = lambda data: data.decode(errors="replace")
    return connection


def _open_read_only(path: Path) -> sqlite3.Connection:
    """Without making side files."""
    log = side_file(path.resolve(), "-wal")
    if not (log.exists() and log.stat().st_size):
        return open_raw(path, "immutable=1")
    # That would ignore the log. A connection that has the file to itself indexes the log in its
    # own memory, and only one that takes no locks can have a read-only file to itself.
    connection = open_raw(path, "mode=ro&vfs=unix-none")
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return connection


def _may_write(path: Path) -> bool:
    return os.access(path, os.W_OK, effective_ids=True)


def _would_leave_side_files(path: Path, writing: bool) -> bool:
    """Whether SQLite would make some that are this user's, and so keep the store's owner out."""
    if os.geteuid() in (0, path.stat().st_uid) or (writing and _may_write(path)):
        return False  # SQLite gives root's to the owner, and a writer removes its own
    return not all(side_file(path.resolve(), ending).exists() for ending in SIDE_FILES)


def reclaim_side_files(path: Path) -> None:
    """Make any that another user's program left behind this user's, losing nothing in them."""
    log, index = (side_file(path, ending) for ending in SIDE_FILES)
    if all(_may_write(each) for each in (log, index) if each.exists()) or not _may_write(path):
        return
    try:
        with path.open("r+b") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, *_READERS_LOCK)
            if log.exists() and log.stat().st_size:
                with replacing(log) as scratch:
                    shutil.copyfile(log, scratch)
                    shutil.copymode(path, scratch)
            else:
                log.unlink(missing_ok=True)
            index.unlink(missing_ok=True)
    except BlockingIOError:
        raise StoreError(f"another user's program has {path} open: end it") from None
    except OSError as error:
        raise StoreError(f"cannot take over {error.filename}: {error.strerror}") from error


def _prepare(connection: sqlite3.Connection, path: Path, upgrade: bool) -> sqlite3.Connection:
    try:
        (application,) = connection.execute("PRAGMA application_id").fetchone()
        version = schema.version_of(connection)
        if application != schema.APPLICATION_ID:
            raise InputError(f"{path} is an SQLite database, but not a casedhole store")
        if version > schema.VERSION:
            raise InputError(
                f"{path} has schema version {version}, from a newer casedhole; this one reads "
                f"up to version {schema.VERSION}"
            )
        if version < 1 or (table := schema.misshapen_table(connection)):
            what = "it has no version" if version < 1 else f"the columns of {table} are garbled"
            raise sqlite3.DatabaseError(what)
        connection.execute("PRAGMA synchronous = FULL")
        (schema.upgrade if upgrade else schema.upgrade_in_memory)(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def connect(path: Path, upgrade: bool = True) -> sqlite3.Connection:
    """Open an existing store, at the present schema. Without ``upgrade`` an old file stays old."""
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty, not a casedhole store")
    with explaining(path):
        if _would_leave_side_files(path, writing=upgrade):
            return _prepare(_open_read_only(path), path, upgrade=False)
        try:
            return _prepare(open_raw(path), path, upgrade)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF not in _READ_ONLY and (upgrade or _is_final(error)):
                raise
        with suppress(sqlite3.OperationalError):
            return _prepare(open_raw(path, "mode=ro"), path, upgrade=False)
        return _prepare(_open_read_only(path), path, upgrade=False)


@contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into messages that name the store."""
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError) as error:  # the message itself may be garbled
        if isinstance(error, sqlite3.Error) and not is_damage(error):
            raise StoreError(f"cannot use {path}: {error}") from error
        raise DamagedStoreError(
            f"{path} is damaged, or not a casedhole store ({error}): "
            "`casedhole verify STORE --salvage NEW` copies out what is whole"
        ) from error


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """Commit the block durably, or none of it. Inside another, it is part of that one."""
    if connection.in_transaction:
        yield
        return
    connection.execute("BEGIN IMMEDIATE")
    try:
        yield
        connection.execute("COMMIT")
    finally:
        if connection.in_transaction:
            connection.execute("ROLLBACK")
