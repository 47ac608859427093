"""Dates, times of day and time zones, as people, spreadsheets, loggers and rigs write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import is_missing

DAY_S = 86_400.0
ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}

# How the months begin in English, Spanish, Portuguese, French, German, Dutch and Norwegian.
_MONTHS = [
    tuple(month.split("|"))
    for month in (
        *("jan|ene", "feb|fev", "mar|mrz|mrt|maa", "apr|abr|avr", "may|mai|mei", "jun|juin"),
        *("jul|juil", "aug|ago|aou", "sep|set", "oct|okt|out", "nov", "dec|dic|dez|des"),
    )
]
_NAME, _NTH = r"[^\W\d_]{3,10}\.?", r"(?:st|nd|rd|th|\.)?"
_DATE = (
    rf"(?:{_NAME},? )??(?P<date>"
    + "|".join(rf"\d{{1,4}}{mark} ?\d\d?{mark} ?\d{{1,4}}\.?" for mark in ("-", "/", r"\."))
    + r"|\d{4}[_ 年]\d\d?[_ 月]\d\d?日?|\d\d? \d\d? \d{4}|\d{8}|\d{6}"
    r"|\d{4}[-:/]\d{3}|\d{4}:\d\d:\d\d(?= )"
    rf"|\d{{1,4}}{_NTH}[-/ ]?(?:de )?{_NAME}[-/, ]{{0,2}}(?:de )?\d{{1,4}}"
    rf"|{_NAME}[-/ ]?\d\d?{_NTH}[-/, ]{{1,2}}\d{{2,4}})"
)
_HALF = r"\s*(?P<half>[ap]\.? ?m\.?)?"
_ZONE = (
    r"\s*(?P<zone>[(\[]?(?:z|[a-z]{3,4}|(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?|[a-z]+/[a-z_/]+)[)\]]?)?"
)
_COLONS = r"\d{1,3}:\d\d(?::\d\d(?:[.,:]\d+)?)?"
_CLOCK = rf"{_COLONS}|\d\d?(?:-\d\d-|\.\d\d\.|_\d\d_)\d\d(?:[.,]\d+)?|\d\d?h\d\d(?:m\d\ds?)?"
_JOINT = r"[-\sT,_/:@;]+(?:at )?|(?<=\d{8})"
_PACKED = r"\d{6}(?:[.,]\d+)?|(?<=T)\d{4}"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_DATE}(?:{_JOINT})(?P<clock>{_CLOCK}|{_PACKED}){_HALF}{_ZONE}",
        rf"(?P<clock>{_COLONS}|\d\d?:\d\d[.,]\d+){_HALF}{_ZONE}",
        rf"(?P<clock>{_COLONS}){_HALF}{_ZONE}[-\s,_/]+{_DATE}",
        rf"{_NAME} (?P<date>{_NAME} \d\d?) (?P<clock>{_COLONS}){_ZONE} (?P<year>\d{{4}})",
        _DATE,
    )
]
_PATTERN = re.compile(r"(?<![a-z])(y{2,4}|m{2,3}|dd)\W?(m{2,3}|dd)\W?(y{2,4}|dd)", re.IGNORECASE)
_LONGEST = 80
EPOCH = datetime(1970, 1, 1)
NOT_A_TIME = "is not a date and time such as 2024-02-01 13:05:00"


class Stamp(NamedTuple):
    """The parts of a cell, as written; any may be empty."""

    date: str
    clock: str
    half: str
    zone: str


def read_stamp(cell: str) -> Stamp | None:
    """A cell in its parts, if it has the form of a date or a time."""
    if len(cell) <= _LONGEST:
        text = " ".join(cell.lstrip("'").split())  # which keeps a spreadsheet from changing it
        text = text[1:-1] if text[:1] + text[-1:] == "[]" else text
        for form in _FORMS:
            if match := form.fullmatch(text):
                parts = match.groupdict("")
                day = f"{parts.get('date', '')} {parts.get('year', '')}".strip()
                if not day or _fields(day):
                    return Stamp(day, *(parts.get(key, "") for key in Stamp._fields[1:]))
    return None


def time_kind(cell: str) -> Literal["stamp", "date", "clock", ""]:
    """Whether a cell is a date with a time of day, one of the two, or neither, as a number is."""
    stamp = None if cell.replace(".", "", 1).isdecimal() else read_stamp(cell)
    if stamp is None:
        return ""
    return "clock" if not stamp.date else "stamp" if stamp.clock else "date"


def is_time(cell: str) -> bool:
    """Whether a cell looks like a date, a time of day, or both."""
    return bool(time_kind(cell))


def is_half(cell: str) -> bool:
    """Whether a cell is an AM or a PM by itself."""
    return cell.lower().replace(".", "") in ("am", "pm")


def join_stamps(cells: list[str], spare: int) -> list[str]:
    """Cells split at spaces, with each date and time whole again. At most ``spare`` are lost."""
    joined, at = [], 0
    while at < len(cells):
        length = 1
        for longer in range(min(spare + 1, 7, len(cells) - at), 1, -1):
            span = cells[at : at + longer]
            # Three numbers side by side are not a date here, nor is a last "-20" a zone.
            numbers = [bool(re.fullmatch(r"[-+]?\d*[.,]?\d+", cell)) for cell in span]
            signed = numbers[-1] and span[-1][0] in "+-" and len(span[-1]) != len("+0100")
            halved = is_half("".join(cells[at + longer : at + longer + 1]))
            if not all(numbers[:3]) and not signed and not halved and is_time(" ".join(span)):
                length = longer
                break
        joined.append(" ".join(cells[at : at + length]))
        at, spare = at + length, spare - length + 1
    return joined


def stated_order(text: str) -> str | None:
    """The order that a heading such as ``Date (dd/mm/yyyy)`` gives."""
    match = _PATTERN.search(text)
    order = "".join(part[0] for part in match.groups()).lower() if match else None
    return order if order in ORDERS else None


@lru_cache(maxsize=4096)
def _fields(text: str) -> tuple[str, ...]:
    """A date's numbers, with a named month as ``m7``; nothing if a word in it is no month."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "replace").decode().lower()
    letters = re.sub(r"(?<=[a-z])\?", "", letters)
    fields = []
    for token in re.findall(r"\d+|[a-z]{3,}", letters):
        months = [f"m{n}" for n, starts in enumerate(_MONTHS, 1) if token.startswith(starts)]
        if not token.isdecimal() and not months:
            return ()
        fields.append(months[0] if months else token)
    return tuple(fields)


def midnight_s(text: str, order: str) -> float:
    """A date's midnight. ``order`` serves where the date does not show its own.

    The format is spelt out, because a general parser swaps day and month wherever one order fails,
    which would read a column's rows in different orders and hide that it is ambiguous.
    """
    fields = list(_fields(text))
    if len(fields) == 1:
        digits = fields[0]
        year_first = order == "ymd" or (len(digits) == 8 and "1900" < digits < "2100")
        cut = 4 if len(digits) == 8 and year_first and digits[4:6] <= "12" else 2
        fields = [digits[:cut], digits[cut : cut + 2], digits[cut + 2 :]]
    if len(fields[0]) == 4:
        order = "ymd" if len(fields) == 3 else "yj"  # j is the day of the year
    elif fields[0][0] == "m":
        order = "mdy"
    elif fields[1][0] == "m" and (order == "mdy" or len(fields[2]) == 4):
        order = "dmy"
    year = fields[order.index("y")]
    form = " ".join(f"%{part}" for part in order.replace("y", "Y" if len(year) > 2 else "y"))
    day = datetime.strptime(" ".join(field.lstrip("m") for field in fields), form)
    if day.year % 100 != int(year) % 100:  # day 366 of a common year
        raise ValueError(NOT_A_TIME)
    return (day - EPOCH).total_seconds()


def clock_s(stamp: Stamp) -> float:
    """Seconds since midnight."""
    if stamp.clock[:4].isdecimal():
        parts = [stamp.clock[:2], stamp.clock[2:4], stamp.clock[4:6], stamp.clock[7:]]
    else:
        parts = [*re.findall(r"\d+", stamp.clock), *[""] * 4][:4]
    if re.fullmatch(r"\d+:\d\d[.,]\d+", stamp.clock):  # a spreadsheet's minutes and seconds
        parts = ["0", *parts[:3]]
    hour, minute, second = (int(part or 0) for part in parts[:3])
    digits = parts[3].zfill(3) if stamp.clock.count(":") == 3 else parts[3]  # milliseconds
    if minute > 59 or second > 60 or hour > (12 if stamp.half else 24 if stamp.date else 999):
        raise ValueError(NOT_A_TIME)
    if stamp.half:
        hour = hour % 12 + (12 if stamp.half[0] in "pP" else 0)
    return 3600 * hour + 60 * minute + second + float(f"0.{digits}")


# Time zones, such as ``UTC+1``, ``-06:00``, ``CEST`` or ``Europe/Oslo``.

_HOURS = {
    name: hours
    for hours, names in {
        0: "WET",
        1: "WEST BST CET MEZ WAT",
        2: "CEST MESZ EET SAST",
        3: "EEST MSK EAT",
        5: "PKT",
        7: "WIB",
        8: "SGT MYT HKT AWST",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -2.5: "NDT",
        -3: "BRT ADT",
        -3.5: "NST",
        -4: "EDT",
        -5: "EST CDT",
        -6: "MDT",
        -7: "MST PDT",
        -8: "PST AKDT",
        -9: "AKST",
        -10: "HST",
    }.items()
    for name in names.split()
}
_SHARED = {
    "CST": "UTC-6 or UTC+8",
    "IST": "UTC+5:30, UTC+2 or UTC+1",
    "AST": "UTC+3 or UTC-4",
    "GST": "UTC+4 or UTC-2",
}
# Windows says "Central Standard Time" in summer too.
_REGIONS = {
    "central europe": "Europe/Berlin",
    "w. europe": "Europe/Berlin",
    "eastern": "America/New_York",
    "central": "America/Chicago",
    "mountain": "America/Denver",
    "pacific": "America/Los_Angeles",
}
_REGION = re.compile(
    rf"(?<![a-z] )({'|'.join(_REGIONS)})(?:an)? (?:standard |daylight |summer )?time", re.I
)
_PLACE = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2}")
_AMOUNT = r"(?P<hours>\d\d?)(?:[:h]?(?P<minutes>\d\d)|(?P<part>[.,]\d+))?(?!\d)"
_OFFSET = re.compile(rf"(?:utc|gmt|^|[(\[])[ _]*(?P<sign>[-+]|plus|minus)[ _]*{_AMOUNT}", re.I)
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt|zulu)(?![a-z])|(?:^|[(\[_ ])z[)\]]?$|(?-i:UTC)$", re.I)
_WORD = re.compile(r"[A-Za-z]+")
_LONGEST_ZONE = 300


def find_zone(text: str) -> tzinfo | None:
    """The zone that a short text names. A ``ValueError`` ends a sentence on a doubtful one."""
    text = text[:_LONGEST_ZONE].strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    for place in _PLACE.findall(text):
        if zone := _place(place):
            return zone
    if (region := _REGION.search(text)) and (zone := _place(_REGIONS[region[1].lower()])):
        return zone
    if match := _OFFSET.search(text):
        hours = int(match["hours"]) + int(match["minutes"] or 0) / 60
        if match["part"]:  # 5.5 and 5.30 are both India
            digits = match["part"][1:]
            hours += int(digits) / 60 if digits in ("30", "45") else float(f".{digits}")
        if hours > 14:
            raise ValueError("is further from UTC than any time zone")
        return timezone(timedelta(hours=-hours if match["sign"].lower() in "-minus" else hours))
    for word in _WORD.findall(text):
        name = word.upper() if word.upper().endswith(("ST", "DT", "ET")) else word
        if name in _SHARED:
            raise ValueError(f"could be {_SHARED[name]}")
        if name in _HOURS and (word.isupper() or name not in ("WET", "WEST", "EST")):
            return timezone(timedelta(hours=_HOURS[name]))
    return UTC if _UTC.search(text) else None


def names_zone(text: str) -> bool:
    """Whether what stands in a unit's place is a time zone."""
    try:
        return text.strip().lower().startswith("local") or find_zone(text) is not None
    except ValueError:
        return True


def _place(name: str) -> tzinfo | None:
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        return None


# A column of times: in which order its dates are, and in which zone.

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
