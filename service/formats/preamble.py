"""What the lines above a table say of it: units, the sample interval, the start and the zone."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from service.formats.cells import SPACES, Marks, is_number, split
from service.formats.times import time_kind
from service.formats.units import is_blank, is_unit, name_key, scale, split_name

_LONGEST_LINE, _MOST_UNIT_LINES = 2000, 20
_UNITS = r"(?:units?|einheit(?:en)?|unidad(?:es)?|unités?)"
_CHANNEL_UNITS = re.compile(
    rf"(?:(?:y|y[ -]axis|v|vertical|engineering|channel|data|measurement)[\s_-]*)?"
    rf"{_UNITS}(?:[\s_](?:label|system))?\b",
    re.IGNORECASE,
)
_TIME_UNIT = rf"(?:x|x[ -]axis|h|horizontal|time)[\s_-]*{_UNITS}(?:[\s_]label)?"
_FILLERS = re.compile(
    rf"{_UNITS}|is|are|in|en|all|values?|data|readings?|given|measured|recorded|expressed|scale"
)
_LOOSE_UNIT = re.compile(
    r"(?:\b(?:values|readings|data|measurements|samples|amplitudes?) (?:are )?(?:given )?in "
    rf"|[,;|\t] ?(?:vertical|y)[ _]?{_UNITS}[ \t:=,;]+)([^\s,;()]+)",
    re.IGNORECASE,
)
_SYSTEMS = {"metric": "m", "imperial": "ft", "english": "ft", "oilfield": "ft", "field": "ft"}
# As in "Offset voltage (mV): 3", where the unit is that number's and no column's.
_SETTING_UNIT = re.compile(r"[(\[][^()\[\]]{1,20}[)\]] *[:=,;\t] *(?=[-+]?\.?\d)")
_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6}
_TOKEN = re.compile(r"[^\s_,;:=|()\[\]\"#]+")
_INTERVAL = (
    r"(?:sampl(?:e|ing)|scan|time|horizontal|logging|x)[ _-]?(?:interval|period|step|increment)"
    r"|interval|increment|[xt]_?incr?|delta[ _]?[xt]|d[xt]|hresolution|sample[ _]?time"
)
_RATE = (
    r"(?:sampl(?:e|ing)|scan|acquisition|data|abtast)[ _-]?(?:rate|freq(?:uency)?)|sampled at"
    r"|rate|fs|samples(?: per |/)sec(?:ond)?\.?"
)
_START = r"start(?:[ _]?time)?|x[ _]?start|[xt]0|x[ _]?zero|x[ _]?origin|hoffset"
_BEGAN = r"(?:(?:log|job|recording) )?(?:start(?:ed)?|strt|begin)(?:[ _]?(?:date|time|at)){0,2}|t0"
_DATE = r"(?:(?:log|job|start)[ _]?)?(?:date|datum|fecha)"
_ZONE_KEY = (
    r"time[ _-]?zone|tz(?:one?)?|(?:utc|gmt)[ _]?offset|zeitzone|zona horaria|fuseau horaire"
)
_ABOUT_TIMES = re.compile(r"\b(times?|timestamps?|clock)\b|(utc|gmt) ?[-+] ?\d", re.IGNORECASE)


def _factor(after: str, otherwise: str, wanted: str) -> float | None:
    """For a number with ``after`` behind it: a unit, a unit that is not known, or the next word."""
    word = after.strip(" ,;\t")
    if factor := scale(word, wanted) or (wanted == "hz" and _PREFIXES.get(word)):
        return factor
    unknown = after[:1].isalpha() or re.search("/| per (?!chan)", word) or is_unit(word)
    return None if unknown and after[0] not in ",;\t" else scale(otherwise, wanted)


@dataclass(frozen=True)
class Preamble:
    """The text above a table whose cells ``separator`` parts."""

    text: str = ""
    separator: str = ","
    marks: Marks = field(default_factory=Marks)
    """Of the table's rows. They settle a rate such as ``10,000 Hz``."""

    @cached_property
    def _lines(self) -> list[str]:
        lines = (line[:_LONGEST_LINE].lstrip("#%/;* ") for line in self.text.split("\n"))
        plain = [line.replace('"', "") for line in lines if line.strip()]
        return plain + list(self._stacked(plain))

    def _stacked(self, lines: list[str]) -> Iterator[str]:
        """Settings written as a row of keys over a row of numbers, each as a line of its own."""
        for keys, values in pairwise(split(line, self.separator) for line in lines):
            if 1 < len(keys) == len(values) and all(map(is_number, values)):
                yield from map(self.separator.join, zip(keys, values, strict=True))

    def unit(self, names: Sequence[str], position: int, words: Sequence[str], wanted: str) -> str:
        """The unit stated for a column, which may also be called one of ``words``; or empty.

        A unit that is given for no column in particular counts if it measures what ``wanted``
        does. A ``ValueError`` tells of two such units.
        """
        if wanted == "s" and (unit := self._time_unit):
            return unit
        if unit := self._named([split_name(names[position])[0], *words], wanted):
            return unit
        loose = [*self._loose_units]
        for cells, aligned in self._unit_rows(len(names)):
            own = "".join(cells[position : position + 1]) if aligned else ""
            if scale(own, "s") if wanted == "s" else not is_blank(own):
                return own
            loose += [] if aligned else [_SYSTEMS.get(cell.lower(), cell) for cell in cells]
        fitting = {factor: unit for unit in loose if wanted and (factor := scale(unit, wanted))}
        if len(fitting) > 1:
            raise ValueError(" or ".join(fitting.values()))
        return next(iter(fitting.values()), "")

    @cached_property
    def _loose_units(self) -> list[str]:
        """As in ``all values in mV``."""
        units = (unit.rstrip(".") for line in self._lines for unit in _LOOSE_UNIT.findall(line))
        return list(dict.fromkeys(filter(is_unit, units)))

    def _unit_rows(self, width: int) -> Iterator[tuple[list[str], bool]]:
        """Each list of units, and whether it has one place for each column."""
        for cells, listed in self._unit_lines:
            if listed is None:
                yield from [(cells, True)] if len(cells) == width else ()
            elif cells:  # the label stands over the first column, unless that has a unit too
                beside = any(cells[width:]) or (len(cells) > width and scale(cells[1], "s"))
                yield cells[1:] if beside else cells, True
            else:  # but not "Unit: Truck 7" or "Units: US oilfield"
                system = any(word.lower() in _SYSTEMS for word in listed)
                yield listed, len(listed) == width and any(map(is_unit, listed)) and not system

    @cached_property
    def _unit_lines(self) -> list[tuple[list[str], list[str] | None]]:
        """A line's cells if they may line up with the table's, and its units if it has a label."""
        found: list[tuple[list[str], list[str] | None]] = []
        for line in self._lines:
            cells = [cell.strip("()[]. ") for cell in split(line, self.separator)]
            if label := _CHANNEL_UNITS.match(line):
                rest = line[label.end() :].strip(" \t:=,;|")
                listed = [word.strip("()[].") for word in re.split(r"[,;|\s]+", rest)]
                own_cell = self.separator != SPACES and name_key(cells[0]) == name_key(label[0])
                cells = ["" if _CHANNEL_UNITS.match(cell) else cell for cell in cells]
                found.append((cells if own_cell and len(listed) > 1 else [], listed))
            elif len(cells) > 1 and all(is_unit(cell) or is_blank(cell) for cell in cells):
                found.append((cells, None))
        return found[:_MOST_UNIT_LINES]

    @cached_property
    def _units_after(self) -> dict[str, list[str]]:
        """By the one or two words before it, each unit that the text gives to something."""
        found = defaultdict(list)
        for tokens in (_TOKEN.findall(_SETTING_UNIT.sub(" ", line)) for line in self._lines):
            words = [t.rstrip(".") for t in tokens if not _FILLERS.fullmatch(t.lower())]
            for at in range(1, len(words)):
                for length in (1, 2) if is_unit(words[at]) else ():
                    found[name_key("".join(words[max(at - length, 0) : at]))].append(words[at])
                if at > 2 and words[at - 2].lower() == "and" and is_unit(words[at]):
                    found[name_key(words[at - 3])].append(words[at])
        return dict(found)

    def _named(self, names: Sequence[str], wanted: str) -> str:
        """As in ``Depths are in feet``, ``voltage unit: mV`` or ``CH1:mV``."""
        keys = (name_key(name) + plural for name in names if name_key(name) for plural in ("", "s"))
        units = (unit for key in keys for unit in self._units_after.get(key, ()))
        return next((unit for unit in units if not wanted or scale(unit, wanted)), "")

    def _settings(self, keys: str) -> Iterator[tuple[str, str]]:
        """The unit beside each such key, and the text after it."""
        form = re.compile(
            rf"(?:^|[,;|\t(]|\d ?[a-z]{{0,2}} ) *(?:{keys})"
            r"(?: ?[(\[]([^()\[\]]{1,20})[)\]]|_([a-z]{1,3}))?[ \t:=,;|]+(?=(.*))",
            re.IGNORECASE,
        )
        for line in self._lines:
            yield from ((m[1] or m[2] or "", m[3].strip()) for m in form.finditer(line))

    @cached_property
    def _time_unit(self) -> str:
        words = (
            word for _, rest in self._settings(_TIME_UNIT) for word in _TOKEN.findall(rest)[:1]
        )
        return next((word for word in words if scale(word, "s")), "")

    def _quantity(self, keys: str, wanted: str, usual: str) -> float | None:
        commas = self.separator == ","
        # Between cells, 125,125 is a value for each channel, and 10,000 is one value.
        mark, group = (r"\.", r",(?:0\d\d|\d{3}(?= ))") if commas else ("[.,]", r"[.,]\d{3}")
        form = re.compile(
            rf"(?:ch\d:)?([-+]?(?:[1-9]\d{{0,2}}(?:{group}|[ ']000)+(?:{mark}\d+)?"
            rf"|\d+{mark}?\d*|\.\d+))(e[-+]?\d+)?(?![-/:.\d])"
            r"([ ,;\t]?[^\W\d][\w/]*(?: per \w+)?)?",
            re.IGNORECASE,
        )
        marks = Marks(point=True) if commas else self.marks
        for unit, rest in self._settings(keys):
            match = form.match(rest)
            if match and (factor := _factor(match[3] or "", unit or usual, wanted)):
                with suppress(ValueError):  # decimals or thousands: as good as unstated
                    return float(marks.plain(match[1]) + (match[2] or "")) * factor
        return None

    @property
    def interval_s(self) -> float | None:
        """The time between samples, from an increment or a rate."""
        interval_s = self._quantity(_INTERVAL, "s", self._time_unit or "s")
        rate_hz = self._quantity(_RATE, "hz", "hz")
        interval_s = interval_s or (1 / rate_hz if rate_hz else None)
        return interval_s if interval_s and 1e-15 < interval_s < 1e9 else None

    @property
    def start_s(self) -> float:
        """The first sample's time on the instrument's own axis."""
        return self._quantity(_START, "s", self._time_unit or "s") or 0.0

    def _moments(self, keys: str, kind: str) -> Iterator[str]:
        for _, rest in self._settings(keys):
            cells = [cell for cell in split(rest, self.separator) if cell][:3]
            texts = (rest.strip(",;|"), " ".join(cells[:2]), *cells[:1])
            yield from (text for text in texts if time_kind(text) == kind)

    @property
    def day(self) -> str:
        """The date of the record, if that is given."""
        return next(self._moments(f"{_DATE}|{_BEGAN}", "date"), "")

    @property
    def began(self) -> str:
        """The date and time at which the record starts, if they are given."""
        clock = next(self._moments(f"{_BEGAN}|time", "clock"), "")
        apart = f"{self.day} {clock}" if self.day and clock else ""
        return (
            next(self._moments(_BEGAN, "stamp"), "")
            or apart
            or next(self._moments(_DATE, "stamp"), "")
        )

    @property
    def zone(self) -> str:
        """What follows a key such as ``Time zone``, with a bare number made an offset in hours."""
        for unit, rest in self._settings(_ZONE_KEY):
            if number := re.fullmatch(
                r"([-+]?\d{1,2}(?:\.\d+)?|[-+]?[1-9]\d\d) ?([a-z]*)\W*", rest
            ):
                hours = float(number[1]) * (scale(number[2] or unit or "h", "h") or 1.0)
                return f"{hours:+.3f}"
            if rest.strip(",;|"):
                return rest.strip(",;|")
        return ""

    @property
    def remarks_on_times(self) -> list[str]:
        """Lines such as ``All times are CET``. One that dates the file itself is not among them."""
        lines = (line for line in self._lines if _ABOUT_TIMES.search(line))
        return [
            line for line in lines if not re.search(r"\d:\d\d:\d\d|export|print|creat", line, re.I)
        ]
