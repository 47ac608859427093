"""Getting a store to write to, whatever state it is in."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from dsp.errors import DataError
from service.errors import InputError, ServiceError
from service.formats.atomic import sync
from service.reprocess import reprocess
from service.store import salvage
from service.store.connection import (
    SIDE_FILES,
    connect,
    create,
    explaining,
    open_raw,
    reclaim_side_files,
    set_aside,
    side_file,
)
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
        # Only for reading, so that it serves the daemon whichever user's command made it.
        file = os.fdopen(os.open(side_file(path, ".lock"), os.O_RDONLY | os.O_CREAT, 0o644))
        with suppress(PermissionError):
            os.fchmod(file.fileno(), 0o644)
    except OSError as error:
        raise ServiceError(f"cannot write beside the store {path}: {error.strerror}") from error
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreInUseError(f"another casedhole is already using {path}") from None
        yield


class KeptStore(Ledger):
    """The daemon's store. If its file is deleted, moved or replaced, it is written out again."""

    def __init__(self, path: Path, warning: str | None) -> None:
        super().__init__(path)
        self.warning = warning
        """What has befallen the file."""
        self.restorations = 0

    def _check_in_place(self) -> None:
        self.keep_in_place()

    def keep_in_place(self) -> None:
        """The open file can still be read, whatever became of its name."""
        if self._present_identity() == self._identity:
            return
        path, copy = self.path, side_file(self.path, ".restored")
        with explaining(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            copy.unlink(missing_ok=True)
            with closing(open_raw(copy, "mode=rwc")) as target:
                self._connection.backup(target)
            other = (
                f"; what took its place is {set_aside(path, 'found').name}" if path.exists() else ""
            )
            self._connection.close()
            for ending in SIDE_FILES:
                side_file(path, ending).unlink(missing_ok=True)
            copy.rename(path)
            sync(path.parent)
            self._connection = connect(path)
        self._identity, self.restorations = self._present_identity(), self.restorations + 1
        self.warning = f"{path} was taken away while in use, and has been written out again{other}"


def open_store(path: Path) -> KeptStore:
    """The store, salvaged or created if need be."""
    warning = None
    if path.is_dir():
        raise InputError(f"the store {path} is a folder: name a file")
    reclaim_side_files(path)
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
    return KeptStore(path, warning)
