"""What the daemon logged about the time of a station, with any token taken out."""

import re
import subprocess
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from service.errors import InputError
from service.systemd.unit import UNIT

LINES_EACH_SIDE = 1000
LONGEST_LINE = 2000
MARGIN_S = 300
JOURNAL_TIMEOUT_S = 20
REMOVED = "[removed]"
_LEAST_TOKEN, _LONGEST_TOKEN = 16, 256
_LIKE_A_TOKEN = re.compile(r"""(?i)(\bbearer\s+|\btoken["']?\s*[=:]\s*["']?)[!-~]{8,}""")


def from_file(path: Path, station: int) -> list[str]:
    """The lines about the first mention of the station, or else the last ones."""
    mention = re.compile(rf"\bstation {station}\b")
    before: deque[str] = deque(maxlen=LINES_EACH_SIDE)
    try:
        with path.open(errors="replace") as file:
            lines = (line.rstrip("\n") for line in iter(lambda: file.readline(1 << 20), ""))
            for line in lines:
                before.append(_shortened(line))
                if mention.search(line):
                    break
            return [*before, *map(_shortened, islice(lines, LINES_EACH_SIDE))]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def from_journal(started_unix_s: float, duration_s: float) -> list[str]:
    """The service's lines; none if there is no journal, or this user may not read it."""
    since, until = started_unix_s - MARGIN_S, started_unix_s + duration_s + MARGIN_S
    command = ["journalctl", "--quiet", "--no-pager", "--output=short-iso", f"--unit={UNIT}"]
    command += [f"--since=@{since:.0f}", f"--until=@{until:.0f}", f"--lines={2 * LINES_EACH_SIDE}"]
    try:
        ran = subprocess.run(command, capture_output=True, timeout=JOURNAL_TIMEOUT_S, check=True)
    except (OSError, subprocess.SubprocessError):
        return []
    return [*map(_shortened, ran.stdout.decode(errors="replace").splitlines())]


def _shortened(line: str) -> str:
    """Cut at a space, since half a token would no longer be recognised."""
    return line if len(line) <= LONGEST_LINE else line[:LONGEST_LINE].rpartition(" ")[0] + " ..."


def tokens_of(settings: dict[str, Any], store: Path) -> set[str]:
    """The daemon's token, if this user can read it. Its file may have moved with the store."""
    found = set()
    if name := settings.get("control", {}).get("http", {}).get("token_file"):
        for path in (Path(name), store.with_name(Path(name).name)):
            with suppress(OSError, ValueError):
                if path.is_file() and path.stat().st_size < 4 * _LONGEST_TOKEN:
                    found.add(path.read_text("utf-8-sig").strip())
    return {token for token in found if len(token) >= _LEAST_TOKEN}


def without_tokens(text: str, tokens: Iterable[str]) -> str:
    """With these, and whatever is introduced as a token, replaced."""
    for token in tokens:
        text = text.replace(token, REMOVED)
    return _LIKE_A_TOKEN.sub(rf"\1{REMOVED}", text)
