"""Dates and times as people and spreadsheets write them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import is_missing

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"[\sT,_]+(?:at\s)?(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?"
)
_STAMP = re.compile(r"(\w{1,9})([-/. ]) ?(\w{1,9})[-/., ] ?(\d{1,4})" + _CLOCK, re.IGNORECASE)


def has_zone(cell: str) -> bool:
    """Whether a date and time names its time zone."""
    return re.search(r"\d:?\d\d.{0,12}(z|utc|gmt|[-+]\d\d(:?\d\d)?)$", cell.lower()) is not None


def is_time(cell: str) -> bool:
    """Whether a cell looks like a date with a time of day."""
    return _STAMP.fullmatch(cell.strip()) is not None


def _day_comes_first(cells: Iterable[str]) -> bool | None:
    """What a column shows of the order in ``01/02/2024``; ``None`` if it does not."""
    for cell in cells:
        match = _STAMP.fullmatch(cell.strip())
        if match and len(match[1]) <= 2 and match[1].isdecimal() and match[3].isdecimal():
            if match[2] == "." or int(match[1]) > 12:
                return True
            if int(match[3]) > 12:
                return False
    return None


def parse_times(cells: Sequence[str], where: Callable[[int], str]) -> Floats:
    """A column of dates and times as Unix seconds. ``where`` names a row in a message."""
    day_first, seconds = _day_comes_first(cells), np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            seconds[row] = parse_time(cell, day_first)
        except ValueError as error:
            raise InputError(f"{where(row)}: {cell[:40]!r} {error}") from None
    return seconds


def parse_time(cell: str, day_first: bool | None) -> float:
    """Unix seconds, NaN if blank; UTC unless a zone is named. A ``ValueError`` says why not."""
    text = cell.strip()
    if is_missing(text):
        return math.nan
    match = _STAMP.fullmatch(text)
    date = _date(match, day_first) if match else ""
    try:
        if not match and not re.search(r"[T ]\d", text):
            raise ValueError
        moment = datetime.fromisoformat(f"{date}T{_clock(match)}" if match else text)
    except ValueError:
        raise ValueError("is not a date and time such as 2024-02-01 13:05:00") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _date(match: re.Match[str], day_first: bool | None) -> str:
    first, second, third = match[1].lower(), match[3].lower(), match[4]
    if len(first) == 4 and first.isdecimal():
        year, month, day = first, second, third
    else:
        if first.isalpha() or second.isalpha():
            day_first = second.isalpha()
        elif day_first is None and first != second:
            raise ValueError("could be day/month or month/day: write it as year-month-day")
        year = third if len(third) > 2 else f"20{third}"
        day, month = (first, second) if day_first else (second, first)
    if month[:3] in _MONTHS:
        month = str(_MONTHS.index(month[:3]) + 1)
    return f"{year}-{month:0>2}-{day:0>2}"


def _clock(match: re.Match[str]) -> str:
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
    zone = re.sub("[a-z]", "", (match["zone"] or "").lower())
    return f"{hour:02}:{match['minute']}:{match['second'] or '00'}{zone}"
