"""One date or time of day, as people, spreadsheets, loggers and rigs write it."""

import re
import unicodedata
from datetime import date, datetime
from functools import lru_cache
from typing import Literal, NamedTuple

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
    """A date's midnight. ``order`` serves where the date does not show its own."""
    fields = list(_fields(text))
    if len(fields) == 2:  # the year and its day
        return midnight_s(f"{fields[0]}-1-1", order) + (int(fields[1]) - 1) * DAY_S
    if len(fields) == 1:
        digits = fields[0]
        year_first = order == "ymd" or (len(digits) == 8 and "1900" < digits < "2100")
        if len(digits) == 8 and year_first and digits[4:6] <= "12":
            fields = [digits[:4], digits[4:6], digits[6:]]
        else:
            fields = [digits[:2], digits[2:4], digits[4:]]
    if len(fields[0]) == 4:
        order = "ymd"
    elif fields[0][0] == "m":
        order = "mdy"
    elif fields[1][0] == "m" and (order == "mdy" or len(fields[2]) == 4):
        order = "dmy"
    year, month, day = (int(fields[order.index(part)].lstrip("m")) for part in "ymd")
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    return (date(year, month, day) - EPOCH.date()).days * DAY_S


def clock_s(stamp: Stamp) -> float:
    """Seconds since midnight."""
    if stamp.clock[:4].isdecimal():
        parts = [stamp.clock[:2], stamp.clock[2:4], stamp.clock[4:6], stamp.clock[7:]]
    else:
        parts = [*re.findall(r"\d+", stamp.clock), "", ""][:4]
    if re.fullmatch(r"\d+:\d\d[.,]\d+", stamp.clock):  # a spreadsheet's minutes and seconds
        parts = ["0", *parts[:3]]
    hour, minute, second = (int(part or 0) for part in parts[:3])
    digits = parts[3].zfill(3) if stamp.clock.count(":") == 3 else parts[3]  # milliseconds
    if minute > 59 or second > 60 or hour > (12 if stamp.half else 24 if stamp.date else 999):
        raise ValueError(NOT_A_TIME)
    if stamp.half:
        hour = hour % 12 + (12 if stamp.half[0] in "pP" else 0)
    return 3600 * hour + 60 * minute + second + float(f"0.{digits}")
