"""The token that HTTP clients must show, kept in a file of its own."""

import logging
import os
import re
import secrets
from pathlib import Path

from service.errors import InputError
from service.formats.text import read_text

_log = logging.getLogger(__name__)
_TOKEN = re.compile(r"[!-~]{16,256}")


def load(path: Path) -> str:
    """The token in ``path``, which is first given a random one if it does not exist."""
    if not path.exists():
        _create(path)
    token = read_text(path).strip()
    if not _TOKEN.fullmatch(token):
        raise InputError(
            f"{path} must hold only the token, 16 to 256 ASCII characters with no space: "
            "delete the file to have a random one made"
        )
    if path.stat().st_mode & 0o004:
        _log.warning("every user of this machine can read the token in %s", path)
    return token


def _create(path: Path) -> None:
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            print(secrets.token_urlsafe(18), file=file, flush=True)
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"cannot write a new token to {path}: {error.strerror}") from error
    _log.info("wrote a new token to %s", path)
