"""The surface unit's record of depth against time, as rigs and winches save it."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import Marks, is_missing, is_number, parse_column, unit_of
from service.formats.columns import Column, Found, Header, locate, without_unit
from service.formats.curves import DEPTH_NAMES, RawCurve, RawLog
from service.formats.las import is_las, read_las
from service.formats.logs import DEPTH, in_metres
from service.formats.table import TableText
from service.formats.text import read_text
from service.formats.times import (
    DAY_S,
    NOT_A_TIME,
    ORDERS,
    SHEET_YEARS,
    Times,
    epoch_unit,
    find_zone,
    from_local,
    is_half,
    names_zone,
    parse_times,
    read_stamp,
    stated_order,
    time_kind,
)
from service.formats.units import is_unit, name_key, scale

# Its cells, whether it is a table or a LAS file.

_NULLS = ("-999.25", "-999", "-9999")


@dataclass(frozen=True)
class RecordCells:
    """Columns by position. A rig's export has hundreds, so each is read only when it is wanted."""

    header: Header
    labels: Sequence[str]
    """All that is said of each column: its name, its unit and any description."""
    first: Sequence[str]
    """Each column's first value."""
    raw: RawLog
    marks: Marks
    read: Callable[[int], tuple[Sequence[str], Sequence[int]]]
    """A column's cells, and their lines."""

    def texts(self, position: int) -> Sequence[str]:
        return self.read(position)[0]

    def numbers(self, position: int, unit: str = "") -> Floats:
        """NaN where there is no value."""
        values, problem = parse_column(*self.read(position), self.marks, unit)
        if problem:
            raise InputError(f"{self.header.source}, {problem} (in {self.header.label(position)})")
        return values

    def where(self, position: int) -> Callable[[int], str]:
        """What starts a message about a row."""
        return lambda row: f"{self.header.source}, line {self.read(position)[1][row]}"


def open_record(path: Path, columns: Sequence[Column]) -> RecordCells:
    """``columns`` serve to tell a table's header from the lines above it."""
    text, source = read_text(path), str(path)
    if is_las(text):
        return _from_las(read_las(text, source), source)
    table, columns_read = TableText(text, source, columns), {}
    if not any(table.first):
        raise InputError(f"{source} has a header but no rows")

    def read(position: int) -> tuple[Sequence[str], Sequence[int]]:
        if position not in columns_read:
            rows = table.rows({}, [position])
            columns_read[position] = [row[0] for row in rows.texts], rows.lines.tolist()
        return columns_read[position]

    header = table.header
    labels = [f"{name} ({unit})" for name, unit in zip(header.names, header.units, strict=True)]
    return RecordCells(header, labels, table.first, RawLog("CSV", []), table.layout.marks, read)


def _from_las(raw: RawLog, source: str) -> RecordCells:
    (frame,) = raw.frames
    nulls = {_plain(null) for null in (*_NULLS, raw.header.get("NULL", ""))}

    def cells(curve: RawCurve, rows: int | None = None) -> list[str]:
        texts = curve.cells[:rows] or [f"{value:.17g}" for value in curve.values[:rows].tolist()]
        return ["" if _plain(text) in nulls else text for text in texts]

    return RecordCells(
        Header(source, [c.name for c in frame], [c.unit for c in frame], raw.preamble),
        [f"{c.name} ({c.unit}) {c.description}" for c in frame],
        [next((cell for cell in cells(c, 100) if not is_missing(cell)), "") for c in frame],
        raw,
        Marks(point=True),
        lambda position: (cells(frame[position]), raw.lines),
    )


def _plain(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


# Its time zone, from the user or from wherever the file states it.

_FORMS = "as +01:00 or Europe/Oslo"


def typed_zone(text: str | None) -> tzinfo | None:
    """The value of ``--zone``."""
    return None if text is None else _zone_in(text, True, "--zone:", f"write it {_FORMS}")


def stated_zone(header: Header, labels: Sequence[str]) -> tuple[tzinfo, str]:
    """The zone of the time columns that have these labels, and a note on how it is known."""
    for text, needed in _statements(header, labels):
        if zone := _zone_in(text, needed, f"{header.source}:", f"give --zone, {_FORMS}"):
            return zone, f"its times are in {zone}, as it says"
    return UTC, f"it names no time zone, so UTC is taken; if that is wrong, give --zone, {_FORMS}"


def _statements(header: Header, labels: Sequence[str]) -> Iterator[tuple[str, bool]]:
    """Where a zone may be named, the nearest first, and whether it must be."""
    preamble = header.preamble
    yield from ((label, False) for label in labels)
    yield preamble.zone, bool(preamble.zone) and "local" not in preamble.zone.lower()
    yield from ((line, False) for line in preamble.remarks_on_times)
    if began := read_stamp(preamble.began):
        yield began.zone, False


def _zone_in(text: str, needed: bool, place: str, advice: str) -> tzinfo | None:
    try:
        if (zone := find_zone(text)) or not needed:
            return zone
        raise ValueError("is not known")
    except ValueError as error:
        raise InputError(f"{place} the time zone in {text[:60]!r} {error}; {advice}") from None


# What its times come to in Unix seconds.

_EARLIEST_UNIX_S = 1e8
_LABVIEW_YEARS_S, _LABVIEW_1970_S = (3.3e9, 5e9), 2_082_844_800
_SHEET_1970 = 25_569
_DAY_UNITS = ("", "d", "day", "days")
_HHMMSS = re.compile(r"hh\W?mm\W?ss", re.IGNORECASE)
_PACKED_STAMP = re.compile(r"(19|20)\d{12}(\.\d+)?")
_DAY_ZERO = re.compile(
    r"^(?:(?:1899|1900|1970)(?:\D\d\d?){2}|(?:\d\d?\D){2}(?:1899|1900|1970))[ T]"
)
_ELAPSED = re.compile("elapsed|etim|relative|duration", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class ClockChoice:
    """What the user says of the record's times. None leaves it to the file."""

    start: str | None = None
    """The moment from which elapsed times count."""
    zone: str | None = None
    order: str | None = None
    """Of day, month and year."""
    near_s: tuple[float, float] | None = None
    """When the stations were measured, which settles a date such as 01/02/2024."""


@dataclass(frozen=True)
class TimeColumns:
    """Positions of a column of times, and of any columns that complete it."""

    time: int
    date: int | None = None
    zone: int | None = None
    parts: Sequence[int] = ()
    """Year, month, day, hour, minute and second, where each has a column."""
    unit: str = ""
    """Of the times, if the user gives it."""
    half: int | None = None
    """AM or PM."""


@dataclass
class Clock:
    """Reads one way of telling the time."""

    cells: RecordCells
    columns: TimeColumns
    choice: ClockChoice
    notes: list[str] = field(default_factory=list)

    def unix_s(self) -> Floats:
        """NaN where a row has no time."""
        first = self.cells.first[self.columns.time]
        if self.columns.parts:
            rows = np.transpose([self.cells.numbers(part) for part in self.columns.parts])
            form = "{:04.0f}-{:.0f}-{:.0f} {:.0f}:{:02.0f}:{:06.3f}"
            return self._from_stamps(["" if np.isnan(r).any() else form.format(*r) for r in rows])
        if time_kind(first) or _PACKED_STAMP.fullmatch(first):
            return self._from_stamps(self.cells.texts(self.columns.time))
        if len(first) == 12 and first.isdecimal():  # Unix milliseconds have had 13 since 2001
            return self._from_stamps([_unpacked(c) for c in self.cells.texts(self.columns.time)])
        return self._from_numbers()

    def _from_stamps(self, cells: Sequence[str]) -> Floats:
        stamps = self._completed(cells)
        stamp = read_stamp(_first(stamps))
        times = self._parsed(stamps, self.cells.where(self.columns.time))
        if times.dated:
            return self._absolute(times.seconds)
        if self.choice.start is None and self._are_elapsed(times.seconds):
            return times.seconds + self._start_s()
        return times.seconds + self._midnight_s(UTC if stamp and stamp.zone else None)

    def _are_elapsed(self, seconds: Floats) -> bool:
        """Whether hours, minutes and seconds count from a stated start, and not from midnight."""
        preamble = self.cells.header.preamble
        from_zero = seconds[0] == 0 and re.search("start|strt|begin", preamble.text, re.IGNORECASE)
        named = _ELAPSED.search(self.cells.labels[self.columns.time])
        return bool(preamble.began and (named or from_zero))

    def _completed(self, stamps: Sequence[str]) -> Sequence[str]:
        """With the half of the day, the date and the zone from their own columns."""
        if self.columns.half is not None:
            pairs = zip(stamps, self.cells.texts(self.columns.half), strict=True)
            stamps = [stamp if is_missing(stamp) else f"{stamp} {half}" for stamp, half in pairs]
        if self.columns.date is not None:
            clocks, stamps, day = stamps, [], ""
            for date, clock in zip(self.cells.texts(self.columns.date), clocks, strict=True):
                day = day if is_missing(date) else _as_date(date)  # some write it once a day
                stamps.append("" if is_missing(clock) or not day else f"{day} {undated(clock)}")
        if self.columns.zone is None or self.choice.zone:
            return stamps
        return [
            stamp if is_missing(stamp) or is_missing(zone) else f"{stamp} {_as_offset(zone)}"
            for stamp, zone in zip(stamps, self.cells.texts(self.columns.zone), strict=True)
        ]

    def _parsed(
        self, stamps: Sequence[str], where: Callable[[int], str], zone: tzinfo | None = None
    ) -> Times:
        stamp = read_stamp(_first(stamps))
        local = stamp and stamp.date and not stamp.zone
        times = parse_times(
            stamps,
            where,
            zone=zone or (self._zone() if local else typed_zone(self.choice.zone)),
            order=self.choice.order or stated_order(" ".join(self._labels())),
            misfit=self._misfit,
            advice="give --date-order",
        )
        if order := ORDERS.get(times.guessed_order):
            self.notes.append(f"its dates are read as {order}, to fit the stations")
        return times

    def _misfit(self, midnights_s: Floats) -> float:
        """How long a reading of the dates lasts, if one of them is the stations' day."""
        first_s, last_s = self.choice.near_s or (math.inf, -math.inf)
        near = (midnights_s > first_s - 2 * DAY_S) & (midnights_s < last_s + DAY_S)
        return float(np.ptp(midnights_s)) if near.any() else math.inf

    def _from_numbers(self) -> Floats:
        header, at = self.cells.header, self.columns.time
        unit, dated = self._unit(), self.columns.date is not None
        unit = "" if names_zone(unit) else unit
        factor = scale(unit, "s")
        values = self.cells.numbers(at, unit if factor else "s")
        known = values[~np.isnan(values)]
        if _HHMMSS.search(self.cells.labels[at]) or (dated and not factor and _are_hhmmss(known)):
            return self._from_stamps(_clocks(values // 1e4, values // 100 % 100, values % 100))
        if known[0] * (factor or 1.0) > _EARLIEST_UNIX_S:
            return self._absolute(self._from_epoch(values, known[0], factor))
        if unit.lower() in _DAY_UNITS and dated and known.max() < 1:
            seconds = np.round(values * DAY_S, 3)
            return self._from_stamps(_clocks(seconds // 3600, seconds // 60 % 60, seconds % 60))
        if unit.lower() in _DAY_UNITS and _are_days(known):
            self.notes.append("its times are taken as a spreadsheet's days")
            local_s = np.round((values - _SHEET_1970) * DAY_S, 3)
            return self._absolute(from_local(local_s, self._zone()))
        if unit and not factor:
            raise InputError(f"{header.source}: {header.label(at)} is in {unit!r}, not a time")
        if not unit and is_number(self.cells.first[at]):
            self.notes.append(
                f"no unit is stated, so it is assumed that {header.label(at)} is in s"
            )
        return values * (factor or 1.0) + self._start_s()

    def _unit(self) -> str:
        header, at = self.cells.header, self.columns.time
        try:
            stated = self.columns.unit or header.units[at]
            return stated or header.preamble.unit(header.names, at, (), "s")
        except ValueError as error:
            raise InputError(f"{header.source}: its times could be in {error}") from None

    def _from_epoch(self, values: Floats, first: float, factor: float | None) -> Floats:
        if factor is None:
            factor = scale(unit := epoch_unit(first), "s") or 1.0
            if factor < 1:
                self.notes.append(f"its times are taken as Unix {unit}")
        if _LABVIEW_YEARS_S[0] < first * factor < _LABVIEW_YEARS_S[1]:
            self.notes.append("its times are taken as LabVIEW's seconds since 1904")
            return values * factor - _LABVIEW_1970_S
        return values * factor

    def _absolute(self, unix_s: Floats) -> Floats:
        if self.choice.start is not None:
            source = self.cells.header.source
            raise InputError(f"{source} has its own dates, so --start does not apply")
        return unix_s

    def _start_s(self) -> float:
        """The origin of elapsed times. With none, they are left to miss the stations."""
        if self.choice.start is not None:
            return self._moment_s(self.choice.start, "--start")
        if began := self.cells.header.preamble.began:
            self.notes.append(f"its times count from {began}, as it says")
            return self._moment_s(began, self.cells.header.source)
        return 0.0

    def _midnight_s(self, zone: tzinfo | None) -> float:
        """The origin of times of day."""
        header = self.cells.header
        if self.choice.start is not None:
            return self._moment_s(self.choice.start, "--start", zone)
        if (stamp := read_stamp(header.preamble.day or header.preamble.began)) is None:
            raise InputError(
                f"{header.source} has times but no dates: give the first day's midnight, "
                "as in --start '2024-02-01 00:00'"
            )
        self.notes.append(f"its first row is on {stamp.date}, as it says")
        return self._moment_s(f"{stamp.date} 00:00 {stamp.zone}", header.source, zone)

    def _moment_s(self, text: str, place: str, zone: tzinfo | None = None) -> float:
        if time_kind(text) not in ("stamp", "date"):
            raise InputError(f"{place} {text!r} {NOT_A_TIME}")
        return float(self._parsed([text], lambda _: place, zone).seconds[0])

    def _labels(self) -> list[str]:
        places = (self.columns.time, self.columns.date)
        return [self.cells.labels[at] for at in places if at is not None]

    def _zone(self) -> tzinfo:
        """Of times that do not each name one."""
        if zone := typed_zone(self.choice.zone):
            return zone
        zone, note = stated_zone(self.cells.header, self._labels())
        self.notes.append(note)
        return zone


def _first(cells: Sequence[str]) -> str:
    return next((cell for cell in cells if not is_missing(cell)), "")


def undated(cell: str) -> str:
    """A time of day without the day zero that a database or a spreadsheet puts before it."""
    return _DAY_ZERO.sub("", cell)


def _unpacked(cell: str) -> str:
    """Twelve digits, which leave out either the century or the seconds."""
    if is_missing(cell):
        return cell
    has_century = cell[:2] == "20" and cell[2:4] > "12"
    return f"{cell}00" if has_century else f"{cell[:6]} {cell[6:]}"


def _clocks(hours: Floats, minutes: Floats, seconds: Floats) -> list[str]:
    rows = zip(hours.tolist(), minutes.tolist(), seconds.tolist(), strict=True)
    return ["" if math.isnan(h) else f"{h:.0f}:{m:02.0f}:{s:06.3f}" for h, m, s in rows]


def _as_date(cell: str) -> str:
    """A date alone, from a spreadsheet's day number, from digits, or from a stamp of midnight."""
    digits = re.sub(r"[.,]0*$", "", cell)
    if not digits.isdecimal():
        return stamp.date if (stamp := read_stamp(cell)) else cell
    if len(digits) == 5 and SHEET_YEARS[0] < int(digits) < SHEET_YEARS[1]:
        return str(np.datetime64(int(digits) - _SHEET_1970, "D"))
    return digits.zfill(len(digits) + len(digits) % 2)


def _as_offset(cell: str) -> str:
    """A zone column may hold hours."""
    if not re.fullmatch(r"[-+]?\d\d?(\.\d+)?", cell):
        return cell
    minutes = round(60 * abs(float(cell)))
    return f"{'-' if cell[0] == '-' else '+'}{minutes // 60:02}:{minutes % 60:02}"


def _are_days(times: Floats) -> bool:
    """In a spreadsheet's years, and closer together than any winch records seconds."""
    dated = len(times) > 1 and SHEET_YEARS[0] < times[0] < SHEET_YEARS[1]
    return bool(dated and np.median(np.abs(np.diff(times))) < 0.009)


def _are_hhmmss(times: Floats) -> bool:
    sexagesimal = (times % 100 < 60) & (times // 100 % 100 < 60)
    return bool(1 <= times.max() < 240_000 and sexagesimal.all())


# Which columns are the time and the tool's depth.

# By WITS and by rig recorders: the bit's or the tool's depth, and the hole's.
_TOOL_DEPTHS = ("bit_position", "bit_pos", "dbtm", "deptbitm", "bdep", "dbit", "bit_md", "cdep")
_DEPTH = replace(DEPTH, name="depth", aliases=(*DEPTH_NAMES, *_TOOL_DEPTHS), unit="m")
_DEPTH_WORD = re.compile(
    r"depth|dpth|dept?(?![a-z])|dept?bit|tiefe|teufe|profundidad|profondeur|dybde|глубина", re.I
)
_NOT_THE_TOOL = re.compile(
    r"(?<!down)(?<!down )(?<!in )hole|total|tvd|vertical|shoe|casing|water|target|planned|speed"
    r"|offset|error|block|height|well.?depth|north|east|elev"
    r"|(?<![a-z])(td|max|min|rate|lag|dmea|deptmeas|[xy])(?![a-z])",
    re.IGNORECASE,
)
_TIME = Column(
    "time_s",
    (
        *("t", "timestamp", "date_time", "time_utc", "utc", "unix", "unix_time", "time_unix"),
        "utim",
        *("epoch", "elapsed", "elapsed_time", "etim", "surface_time", "clock", "local_time"),
        *("rig_time", "tim", "time_1900", "hhmmss", "zeit", "uhrzeit", "hora", "heure", "tid"),
    ),
    option="--time-column",
)
_DATE = Column(
    "date", ("day", "datum", "fecha", "dato", "yyyymmdd", "yymmdd"), option="--date-column"
)
_PARTS = ("year", "month", "day", "hour", "minute|min", "second|sec")
_ZONES = ("zone", "timezone", "tz", "utcoffset")
_EPOCH_COUNT = re.compile(r"\d{9}")
_SAME_S = 1.0
_HIGHEST_M = 100.0  # a tool may hang in the derrick


@dataclass(frozen=True)
class DepthRecord:
    """Depth of the tool's zero point against increasing time on the surface clock."""

    time_s: Floats
    depth_m: Floats
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class RecordChoice:
    """What the user says of the record's columns. None leaves it to the file."""

    time: str | None = None
    date: str | None = None
    depth: str | None = None
    depth_unit: str | None = None


def read_depth_record(path: Path, choice: RecordChoice, clock: ClockChoice) -> DepthRecord:
    """Read a table or a LAS file."""
    chosen = zip((_TIME, _DATE, _DEPTH), (choice.time, choice.date, choice.depth), strict=True)
    usual = [f"{word}_depth" for word in ("tool", "bit", "cable", "winch", "line", "wireline")]
    columns = [replace(column, chosen=name) for column, name in chosen]
    cells = open_record(path, [*columns[:2], replace(columns[2], required=True, fallbacks=usual)])
    notes = list(cells.raw.notes)
    depth_m = _depth_m(cells, choice, notes)
    time_s = _time_s(cells, choice, clock, notes)
    whole = ~np.isnan(time_s + depth_m)
    if whole.sum() < 2:
        raise InputError(f"{path} needs at least two rows with both a time and a depth")
    time_s, depth_m = time_s[whole], depth_m[whole]
    if time_s[0] > time_s[-1]:  # newest first
        time_s, depth_m = time_s[::-1], depth_m[::-1]
    if (back := np.flatnonzero(np.diff(time_s) < 0)).size:
        raise InputError(
            f"{path}: time runs back by {time_s[back[0]] - time_s[back[0] + 1]:g} s at depth "
            f"{depth_m[back[0]]:.2f} m; sort the rows, or split the file where its clock was set"
        )
    return DepthRecord(time_s, depth_m, tuple(f"{path.name}: {note}" for note in notes))


def _depth_m(cells: RecordCells, choice: RecordChoice, notes: list[str]) -> Floats:
    """Any depth that is not plainly the hole's could be the tool's."""
    header = cells.header

    def agree(column: Column, options: Sequence[Found]) -> bool:
        depths = [cells.numbers(f.position, f.unit) * (scale(f.unit, "m") or 1.0) for f in options]
        return np.allclose(depths, depths[0], 0, column.tolerance, equal_nan=True)

    depths = [
        at
        for at, label in enumerate(cells.labels)
        if (
            _DEPTH_WORD.search(label)
            or not _DEPTH.all_keys.isdisjoint(header.readings[at])
            or _reaches_into_the_well(cells, at)
        )
        and cells.first[at]
        and not time_kind(cells.first[at])
        and (scale(header.units[at], "m") or not is_unit(header.units[at]))
    ]
    if unnamed := not depths:  # as Cable Out (m)
        depths = [
            at for at, unit in enumerate(header.units) if scale(unit, "m") and cells.first[at]
        ]
    tools = [at for at in depths if not _NOT_THE_TOOL.search(cells.labels[at])]
    if not choice.depth and not tools:
        raise header.lacks("of the tool's depth", f"Name it with {_DEPTH.advice}")
    options = [
        locate(header, [replace(_DEPTH, chosen=chosen)], agree)[0][_DEPTH.name]
        for chosen in ([choice.depth] if choice.depth else [f"#{at + 1}" for at in tools])
    ]
    if len(options) > 1 and not agree(_DEPTH, options):
        raise InputError(
            f"{header.source}: {header.listed(tools)} could both be the tool's depth; "
            f"choose with {_DEPTH.advice}"
        )
    found = options[0]
    name = header.label(found.position)
    others = " or ".join([header.label(at) for at in depths if at not in tools][:5])
    if not choice.depth and (others or unnamed):
        notes.append(f"the depth is taken from {name}" + (f", not {others}" if others else ""))
    unit = found.unit or unit_of(cells.first[found.position])
    index = RawCurve(name, unit, cells.labels[found.position], cells.numbers(found.position, unit))
    raw = replace(cells.raw, header_units={}) if without_unit(choice.depth or "")[1] else cells.raw
    depth_m = in_metres(index, raw, header.source, choice.depth_unit, notes)[0]
    if np.nanmax(depth_m) <= 0 and np.nanmin(depth_m) < -_HIGHEST_M:
        raise InputError(
            f"{header.source}: {name} is never above zero, so it is an elevation or counts "
            "upwards; a measured depth is positive downwards"
        )
    return depth_m


def _reaches_into_the_well(cells: RecordCells, at: int) -> bool:
    """Under any name, a length that outgrows the derrick could be the tool's depth."""
    unit = cells.header.units[at]
    if not (per_unit := scale(unit, "m")) or not is_number(cells.first[at]):
        return False
    lengths = parse_column(*cells.read(at), cells.marks, unit)[0]
    return bool(np.any(lengths * per_unit > _HIGHEST_M))


def _time_s(
    cells: RecordCells, choice: RecordChoice, clock: ClockChoice, notes: list[str]
) -> Floats:
    header, ways = cells.header, _ways(cells, choice)
    if not ways:
        raise header.lacks("of times", f"Name it with {_TIME.advice}")
    ranks = [_rank(cells, way, clock) for way in ways]
    best = [way for way, rank in zip(ways, ranks, strict=True) if rank == min(ranks)]
    clocks = [Clock(cells, way, clock) for way in best]
    times_s = [each.unix_s() for each in clocks]
    if any(np.nanmax(np.abs(other - times_s[0]), initial=0) > _SAME_S for other in times_s[1:]):
        raise InputError(
            f"{header.source}: {header.listed([way.time for way in best])} could both be the "
            f"time; choose with {_TIME.advice}"
        )
    if others := [header.label(way.time) for way in ways if way not in best]:
        taken = header.label(best[0].time)
        notes.append(f"the time is taken from {taken}, not {' or '.join(others[:5])}")
    notes += dict.fromkeys(clocks[0].notes)
    return times_s[0]


def _ways(cells: RecordCells, choice: RecordChoice) -> list[TimeColumns]:
    """Each column, or set of columns, that could tell the time."""
    header, kinds = cells.header, [time_kind(cell) for cell in cells.first]
    filled = [at for at, cell in enumerate(cells.first) if cell]
    words = {at: set(re.findall(r"[a-z]+", header.names[at].lower())) for at in filled}

    def named(column: Column) -> list[int]:
        return [at for at in filled if not column.all_keys.isdisjoint(header.readings[at])]

    def picked(name: str) -> list[int]:
        if (found := header.pick(name)) is None or found[0] not in filled:
            raise header.lacks(f"{name!r} with values", "Give one of those, or its number")
        return [found[0]]

    timed = [at for at in filled if kinds[at] in ("stamp", "clock")]
    times = [at for at in filled if at in named(_TIME) or (at in timed and "time" in words[at])]
    dates = [at for at in filled if kinds[at] == "date" or at in named(_DATE)]
    dates += [
        at
        for at in filled
        if at not in dates + times and not kinds[at] and stated_order(cells.labels[at])
    ]
    times = picked(choice.time) if choice.time else times or timed
    dates = picked(choice.date) if choice.date else [at for at in dates if at not in times]
    parts = [[at for at in filled if header.readings[at][1] in part.split("|")] for part in _PARTS]
    if all(parts) and not choice.time and not timed:
        return [TimeColumns(parts[0][0], parts=[hits[0] for hits in parts])]
    zone = next(
        (at for at in filled if header.readings[at][1] in _ZONES and _is_zone(cells.first[at])),
        None,
    )
    if not times:  # a spreadsheet's days, perhaps
        return [TimeColumns(at, zone=zone) for at in dates]
    unit = without_unit(choice.time or "")[1]

    def completed(at: int) -> TimeColumns:
        dated = time_kind(undated(cells.first[at])) == "stamp" or _EPOCH_COUNT.match(
            cells.first[at]
        )
        half = at + 1 if any(map(is_half, cells.first[at + 1 : at + 2])) else None
        return TimeColumns(at, None if dated else _date_for(cells, at, dates), zone, (), unit, half)

    return [completed(at) for at in times]


def _is_zone(cell: str) -> bool:
    """A column called Zone may hold the rock's."""
    return bool(
        re.fullmatch(r"(?i:utc|gmt|z).*|[-+]?\d\d?([:.]?\d\d?)?|[A-Z]{1,3}[SDE]T|\w+/\w+", cell)
    )


def _date_for(cells: RecordCells, time: int, dates: list[int]) -> int | None:
    """With several dates, each time goes with the one before it."""
    if len(dates) > 1 and time - 1 not in dates:
        raise InputError(
            f"{cells.header.source}: {cells.header.listed(dates)} could both be the date; "
            f"choose with {_DATE.advice}"
        )
    return time - 1 if len(dates) > 1 else next(iter(dates), None)


def _rank(cells: RecordCells, way: TimeColumns, clock: ClockChoice) -> int:
    """The less that has to be assumed, the lower. --start asks for times that need it."""
    first, unit = cells.first[way.time], cells.header.units[way.time]
    stamp = read_stamp(first) if time_kind(first) else None
    if _EPOCH_COUNT.match(first):
        return 0
    if (stamp and stamp.date) or (way.date is not None and (stamp or not scale(unit, "s"))):
        zoned = (stamp and stamp.zone) or re.search("utc|gmt", name_key(cells.labels[way.time]))
        return 0 if zoned else 1
    return -1 if clock.start else 2 if stamp else 3
