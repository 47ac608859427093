"""Getting a store to write to, whatever state it is in."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dsp.errors import DataError
from service.errors import InputError, ServiceError
from service.reprocess import reprocess
from service.store import salvage
from service.store.connection import create, set_aside, side_file
from service.store.integrity import structural_damage
from service.store.ledger import Ledger


class StoreInUseError(ServiceError):
    """A daemon has the store."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep a second daemon off the store. The kernel frees the lock however this one ends."""
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = side_file(path, ".lock").open("a")
    except OSError as error:
        raise ServiceError(f"cannot write beside the store {path}: {error.strerror}") from error
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreInUseError(f"another casedhole is already using {path}") from None
        yield


def open_store(path: Path) -> tuple[Ledger, str | None]:
    """The store, and a warning if it had to be salvaged."""
    warning = None
    if path.is_dir():
        raise InputError(f"the store {path} is a folder: name a file")
    mended = side_file(path, ".salvaged")
    if path.exists() and path.stat().st_size and (damage := structural_damage(path)):
        mended.unlink(missing_ok=True)
        saved = salvage(path, mended)  # first, so that a cut here leaves everything as it was
        with suppress(DataError, InputError):  # the words are safe, whether or not this works
            reprocess(mended, missing_only=True)
        aside = set_aside(path, "damaged")
        warning = f"the store was damaged ({damage}): kept as {aside.name}, {saved} stations saved"
    if not path.exists() and mended.exists():
        mended.rename(path)
    if not path.exists() or not path.stat().st_size:
        create(path)
    return Ledger(path), warning
