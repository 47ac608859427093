"""A column of dates and times as seconds: in which order its dates are, and in which zone."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import is_missing
from service.formats.stamps import (
    DAY_S,
    EPOCH,
    NOT_A_TIME,
    ORDERS,
    clock_s,
    midnight_s,
    read_stamp,
    time_kind,
)
from service.formats.zones import find_zone

SHEET_YEARS = (35_000, 70_000)
"""A spreadsheet's days, from 1995 to 2090."""

_USUAL_UNIX_S = 1.7e9


@dataclass(frozen=True)
class Times:
    """A column of times. NaN is a blank."""

    seconds: Floats
    """Unix seconds or, with no dates, seconds from the first row's midnight."""
    dated: bool
    guessed_order: str = ""
    """One of ``ORDERS``, if the cells allowed another."""


def epoch_unit(count: float) -> str:
    """The unit in which a count since 1970 comes nearest to the present."""
    power = round(math.log10(max(count, 1) / _USUAL_UNIX_S) / 3)
    return ("", "milli", "micro", "nano")[min(max(power, 0), 3)] + "seconds"


def _zone(text: str, given: tzinfo | None) -> tzinfo:
    if not text:
        return given or UTC
    try:
        if zone := find_zone(text.upper() if text.isalpha() else text):
            return zone
        raise ValueError("is not known")
    except ValueError as error:
        if given:
            return given
        raise ValueError(f"is in the time zone {text}, which {error}") from None


def from_local(local_s: Floats, zone: tzinfo) -> Floats:
    """Unix seconds from a zone's wall clock. An hour that autumn repeats is told by its order."""
    if (fixed := zone.utcoffset(None)) is not None:
        return local_s - fixed.total_seconds()
    unix_s, latest_s = local_s.copy(), -math.inf
    known = np.flatnonzero(~np.isnan(local_s))
    for row in known if local_s[known[0]] <= local_s[known[-1]] else known[::-1]:
        moment = (EPOCH + timedelta(seconds=local_s[row])).replace(tzinfo=zone)
        if moment.timestamp() < latest_s:
            moment = moment.replace(fold=1)
        unix_s[row] = latest_s = moment.timestamp()
    return unix_s


def _calendars(dates: Sequence[str], orders: Sequence[str]) -> dict[str, dict[str, float]]:
    """Each different way to read all of ``dates``."""
    ways: dict[str, dict[str, float]] = {}
    for order in orders:
        with suppress(ValueError):
            if (days_s := {text: midnight_s(text, order) for text in dates}) not in ways.values():
                ways[order] = days_s
    return ways


def _calendar(
    dates: Sequence[str], order: str | None, misfit: Callable[[Floats], float] | None, advice: str
) -> tuple[dict[str, float], str]:
    """Each date's midnight, and the order if it was chosen by ``misfit``."""
    ways = _calendars(dates, [order] if order else list(ORDERS))
    if len(ways) > 1 and misfit:
        misfits = {key: misfit(np.array(list(way.values()))) for key, way in ways.items()}
        best = min(misfits, key=misfits.__getitem__)
        if math.isfinite(misfits[best]):
            return ways[best], best
    if len(ways) > 1 and not dates[0].isdecimal():  # a short year is usually last
        dotted = "dmy" in ways and "." in dates[0]
        ways = {key: way for key, way in ways.items() if key == "dmy" or not dotted}
        ways.pop("ymd", None)
    if len(ways) > 1:
        raise ValueError(f"could be day/month or month/day: {advice}")
    if not ways:
        raise ValueError(f"is not a date in the order {ORDERS[order]}" if order else NOT_A_TIME)
    return next(iter(ways.values())), ""


def parse_times(
    cells: Sequence[str],
    where: Callable[[int], str],
    *,
    zone: tzinfo | None = None,
    order: str | None = None,
    misfit: Callable[[Floats], float] | None = None,
    advice: str = "write it as year-month-day",
) -> Times:
    """A column of dates with times, or of times of day. ``where`` names a row in a message.

    ``zone`` serves the cells that name none, or name it doubtfully; without it they are in UTC.
    Dates that can be read in several orders are refused, unless ``order`` is given or ``misfit``
    finds one reading's midnights the best; infinity rules a reading out.
    """
    local_s = np.full(len(cells), np.nan)
    dates: dict[str, list[int]] = {}
    zones: dict[str, list[int]] = {}
    row, guessed = 0, ""
    try:
        for row, cell in enumerate(cells):
            if is_missing(cell):
                continue
            stamp = read_stamp(cell)
            if stamp is None or (dates and bool(stamp.date) == ("" in dates)):
                raise ValueError(NOT_A_TIME)
            local_s[row] = clock_s(stamp)  # a spreadsheet leaves midnight out
            dates.setdefault(stamp.date, []).append(row)
            zones.setdefault(stamp.zone, []).append(row)
        if dated := bool(dates) and "" not in dates:
            row = _first_impossible(dates, order)
            days_s, guessed = _calendar(list(dates), order, misfit, advice)
            for text, rows in dates.items():
                local_s[rows] += days_s[text]
        for text, rows in zones.items():
            row = rows[0]
            if dated or text:
                local_s[rows] = from_local(local_s[rows], _zone(text, zone))
    except OverflowError:
        raise InputError(f"{where(row)}: {cells[row][:40]!r} {NOT_A_TIME}") from None
    except ValueError as error:
        raise InputError(f"{where(row)}: {cells[row][:40]!r} {error}") from None
    return Times(local_s if dated else _unwrapped(local_s, cells), dated, guessed)


def _first_impossible(dates: dict[str, list[int]], order: str | None) -> int:
    """The row to blame if the dates cannot be read."""
    orders = [order] if order else list(ORDERS)
    firsts = (rows[0] for text, rows in dates.items() if not _calendars([text], orders))
    return next(firsts, next(iter(dates.values()))[0])


def _unwrapped(seconds: Floats, cells: Sequence[str]) -> Floats:
    known = np.flatnonzero(~np.isnan(seconds))
    if known.size:
        minutes = re.fullmatch(r"\d+:\d\d[.,]\d+", cells[known[0]].strip())
        seconds[known] = np.unwrap(seconds[known], period=3600.0 if minutes else DAY_S)
    return seconds


def parse_time(cell: str, day_first: bool | None) -> float:
    """One moment in Unix seconds; UTC unless it names a zone. A ``ValueError`` says why not."""
    if time_kind(cell) != "stamp":
        raise ValueError(NOT_A_TIME)
    order = None if day_first is None else "dmy" if day_first else "mdy"
    try:
        return float(parse_times([cell], lambda _: "", order=order).seconds[0])
    except InputError as error:
        raise ValueError(str(error).removeprefix(f": {cell[:40]!r} ")) from None
