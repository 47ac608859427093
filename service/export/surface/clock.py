"""What a surface record's times come to in Unix seconds."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.export.surface.cells import RecordCells
from service.export.surface.zone import stated_zone, typed_zone
from service.formats.cells import is_missing, is_number
from service.formats.times import (
    DAY_S,
    NOT_A_TIME,
    ORDERS,
    SHEET_YEARS,
    Times,
    epoch_unit,
    from_local,
    names_zone,
    parse_times,
    read_stamp,
    stated_order,
    time_kind,
)
from service.formats.units import scale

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
