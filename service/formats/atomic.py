"""Write a file so that a failure leaves any earlier file of that name whole."""

import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from service.errors import InputError


def sync(path: Path) -> None:
    """Push a file, or a folder's entries, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def check_outputs(
    inputs: Iterable[Path | None], outputs: Iterable[Path | None], endings: Sequence[str] = ()
) -> None:
    """Call before the work, so that a wrong name costs no time and no input. None is no file."""
    sources = [path for path in inputs if path and path.exists()]
    for path in filter(None, outputs):
        if endings and path.suffix.lower() not in endings:
            raise InputError(f"cannot write {path}: its name must end in {' or '.join(endings)}")
        if path.exists() and any(map(path.samefile, sources)):
            raise InputError(f"the results would overwrite the input {path}: choose another name")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same ending, which takes ``path``'s place on success."""
    target = path.resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        sync(scratch)
        scratch.replace(target)
        sync(target.parent)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
