"""The Unix socket beside a store, through which the command line finds that store's daemon."""

import errno
import hashlib
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from service.errors import ServiceError

_MODE = 0o660  # the daemon's user and group
_LONGEST_NAME = 80  # a socket's address holds 107 bytes, and the folder's alias needs some


def socket_path(store_path: Path) -> Path:
    """``log.sqlite`` has ``log.sqlite.sock``, by whatever route or link it is named."""
    store = store_path.resolve()
    name = os.fsencode(store.name)
    stem = store.name if len(name) <= _LONGEST_NAME else hashlib.sha256(name).hexdigest()[:16]
    return store.with_name(f"{stem}.sock")


@contextmanager
def _short(path: Path) -> Iterator[str]:
    """An address for ``path`` that fits a socket however deep its folder lies."""
    folder = os.open(path.parent, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def connect(store_path: Path, timeout_s: float) -> socket.socket:
    """A connection to the store's daemon."""
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.settimeout(timeout_s)
        with _short(socket_path(store_path)) as address:
            connection.connect(address)
    except OSError:
        connection.close()
        raise
    return connection


def _answers(store_path: Path) -> bool:
    try:
        connect(store_path, timeout_s=1.0).close()
    except OSError:
        return False
    return True


def refuse_second_daemon(store_path: Path) -> None:
    """Raise if a living daemon holds the store's socket."""
    if _answers(store_path):
        raise ServiceError(f"another daemon is already running on {store_path}")


@contextmanager
def listening(store_path: Path) -> Iterator[socket.socket]:
    """Hold the store's socket, in place of any that a killed daemon left behind."""
    path = socket_path(store_path)
    if path.is_socket() and not _answers(store_path):
        path.unlink()
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            with _short(path) as address:
                listener.bind(address)
        except OSError as error:
            reason = "something else has that name" if error.errno == errno.EADDRINUSE else error
            raise OSError(f"cannot make {path}: {reason}") from error
        try:
            path.chmod(_MODE)  # before listen(), so that nobody slips in first
            listener.listen(256)
            yield listener
        finally:
            with suppress(OSError):
                path.unlink()
