"""Log lines for the journal or a terminal."""

import logging
import os
import sys

_SYSLOG_PRIORITIES = (
    (logging.CRITICAL, 2),
    (logging.ERROR, 3),
    (logging.WARNING, 4),
    (logging.INFO, 6),
)
_SYSLOG_DEBUG = 7
_OUR_PACKAGES = ("service", "hal", "dsp", "casedhole")


def one_line(text: str) -> str:
    """Escape whatever could start a new line or steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class _Formatter(logging.Formatter):
    def __init__(self, journal: bool) -> None:
        super().__init__("%(message)s" if journal else "%(asctime)s %(levelname)s %(message)s")
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        line = one_line(super().format(record))
        if not self._journal:
            return line
        reached = (priority for level, priority in _SYSLOG_PRIORITIES if record.levelno >= level)
        return f"<{next(reached, _SYSLOG_DEBUG)}>{line}"


class _Handler(logging.StreamHandler):  # type: ignore[type-arg]
    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr  # a progress bar or a caller may have replaced it
        super().emit(record)


def _stderr_is_journal() -> bool:
    """The variable alone is not enough: programs with other streams inherit it."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def configure_logging(verbose: bool = False) -> None:
    """Log to standard error, one line per record. Safe to repeat.

    ``verbose`` adds our own debug records; libraries stay at warnings.
    """
    handler = _Handler()
    handler.setFormatter(_Formatter(_stderr_is_journal()))
    root = logging.getLogger()
    for earlier in [h for h in root.handlers if isinstance(h, _Handler)]:
        root.removeHandler(earlier)
    root.addHandler(handler)
    root.setLevel(logging.WARNING)
    for name in _OUR_PACKAGES:
        logging.getLogger(name).setLevel(logging.DEBUG if verbose else logging.INFO)
    logging.captureWarnings(True)
