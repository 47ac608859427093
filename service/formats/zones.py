"""Time zones as files name them: ``UTC+1``, ``-06:00``, ``CEST`` or ``Europe/Oslo``."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

_HOURS = {
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "WAT": 1,
    "SAST": 2,
    "EAT": 3,
    "PKT": 5,
    "WIB": 7,
    "SGT": 8,
    "MYT": 8,
    "HKT": 8,
    "AWST": 8,
    "JST": 9,
    "KST": 9,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "NST": -3.5,
    "NDT": -2.5,
    "BRT": -3,
    "ADT": -3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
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
_LONGEST = 300


def find_zone(text: str) -> tzinfo | None:
    """The zone that a short text names. A ``ValueError`` ends a sentence on a doubtful one."""
    text = text[:_LONGEST].strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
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
