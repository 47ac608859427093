"""Write a file so that a failure leaves any earlier file of that name whole."""

import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from service.errors import InputError

PICTURES = (".png", ".pdf", ".svg")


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
    sources = [path for path in inputs if path and os.path.exists(path)]  # noqa: PTH110, never raises
    targets: list[Path] = []
    for path in filter(None, outputs):
        if endings and path.suffix.lower() not in endings:
            raise InputError(f"cannot write {path}: its name must end in {' or '.join(endings)}")
        try:
            target = path.resolve()
            if target.exists() and any(map(target.samefile, sources)):
                raise InputError(
                    f"the results would overwrite the input {path}: choose another name"
                )
            if obstacle := _clash(target, targets) or _obstacle(target):
                raise InputError(f"cannot write {path}: {obstacle}")
        except (OSError, RuntimeError) as error:  # the second is a loop of links, before 3.13
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"cannot write {path}: {reason}") from error
        targets.append(target)


def _clash(target: Path, earlier: Sequence[Path]) -> str:
    if target in earlier:
        return "it is given twice, and one result would replace the other"
    nested = any(target in other.parents or other in target.parents for other in earlier)
    return "one output would have to be the folder of another" if nested else ""


def _obstacle(target: Path) -> str:
    if target.is_dir():
        return "it is a folder; give the name of a file"
    if target.exists() and not target.is_file():
        return "it is not a regular file"
    if target.exists() and not os.access(target, os.W_OK):
        return "it is read-only"
    folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir():
        return f"{folder} is not a folder"
    # Only trying shows a read-only mount or a share's own rules.
    tempfile.TemporaryFile(dir=folder).close()
    return ""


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
