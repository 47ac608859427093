"""The surface unit's record of depth against time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import is_missing, is_number
from service.formats.logfiles.columns import RawCurve, RawLog
from service.formats.logfiles.depth import depth_of
from service.formats.logfiles.las import is_las, read_las
from service.formats.logfiles.names import DEPTH
from service.formats.logfiles.nulls import without_nulls
from service.formats.table import Column, parse_table
from service.formats.text import read_text
from service.formats.times import has_zone, parse_time, parse_times
from service.formats.unit_names import scale

_TIMES = (
    "timestamp",
    "date_time",
    "time_utc",
    "utc",
    "unix_s",
    "unix_time",
    "time_unix_s",
    "epoch",
    "elapsed_s",
    "elapsed_time",
    "etim",
    "surface_time_s",
    "clock",
    "t",
)
_DEPTH = Column("depth", aliases=(*DEPTH, "tool_depth", "cable_depth", "winch_depth"))
_EARLIEST_UNIX_S = 1e8
_DAY_S = 86_400.0
_DAYS_TO_1970 = 25_569
_CLOCK_ALONE = re.compile(r"\d\d?:\d\d")


@dataclass(frozen=True)
class DepthRecord:
    """Depth of the tool's zero point against increasing time on the surface clock."""

    time_s: Floats
    depth_m: Floats
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Columns:
    time_s: Floats
    depth_m: Floats
    note: str = ""
    needs_start: bool = False


def read_depth_record(
    path: Path, start: str | None = None, depth_unit: str | None = None
) -> DepthRecord:
    """Read a table or a LAS file. ``start`` is the moment from which elapsed times count."""
    text, source = read_text(path), str(path)
    read = _from_las if is_las(text) else _from_table
    record = read(text, source, depth_unit)
    if record.needs_start and start is None:
        raise InputError(
            f"{source} has times but no dates: give the first day's midnight, "
            "as in --start '2024-02-01 00:00'"
        )
    depth_m = record.depth_m
    whole = ~np.isnan(record.time_s + depth_m)
    if whole.sum() < 2:
        raise InputError(f"{source} needs at least two rows with both a time and a depth")
    time_s, depth_m = record.time_s[whole], depth_m[whole]
    if time_s[0] > time_s[-1]:  # newest first
        time_s, depth_m = time_s[::-1], depth_m[::-1]
    if (back := np.flatnonzero(np.diff(time_s) < 0)).size:
        raise InputError(
            f"{source}: time runs back by {time_s[back[0]] - time_s[back[0] + 1]:g} s at depth "
            f"{depth_m[back[0]]:.2f} m; sort the rows, or split the file where its clock was set"
        )
    notes = (f"{path.name}: {record.note}",) if record.note else ()
    return DepthRecord(time_s + _origin_s(time_s, start, source), depth_m, notes)


def _origin_s(time_s: Floats, start: str | None, source: str) -> float:
    if start is None:
        return 0.0
    if time_s[0] > _EARLIEST_UNIX_S:
        raise InputError(f"{source} has its own dates, so --start does not apply")
    try:
        return parse_time(start.strip() or "?", None)
    except ValueError as error:
        raise InputError(f"--start {start!r} {error}") from None


def _from_las(text: str, source: str, depth_unit: str | None) -> _Columns:
    _, depth_m, _, frame = next(depth_of(read_las(text, source), source, depth_unit))
    time = next((c for c in frame if c.name.lower() in ("time", *_TIMES)), None)
    if time and time.cells:
        dates = next((c.cells for c in frame if c.name.lower() == "date"), ())
        stamps = _joined(dates, time.cells) if dates else time.cells
        return _dated(stamps, depth_m, lambda row: f"{source}, row {row + 1}")
    factor = scale(time.unit, "s") if time else None
    if time is None or factor is None:
        raise InputError(f"{source} has no TIME curve of dates, or in seconds, minutes or hours")
    return _Columns(without_nulls(time.values, None)[0] * factor, depth_m)


def _from_table(text: str, source: str, depth_unit: str | None) -> _Columns:
    words = [Column("date", required=False, kind="text"), Column("time_s", _TIMES, False, "text")]
    table = parse_table(text, source, [_DEPTH, *words])
    unit = table.units[table.positions["depth"]]
    raw = RawLog("CSV", [[RawCurve("depth", unit, "", table["depth"])]])
    _, depth_m, _, _ = next(depth_of(raw, source, depth_unit))
    texts = list(table.texts.values())
    if texts and not is_number(_first(texts[-1])):
        return _dated(_joined(*texts) if len(texts) == 2 else texts[0], depth_m, table.where)
    table = parse_table(text, source, [_DEPTH, Column("time_s", (*_TIMES, "date"), kind="time")])
    time_s = table["time_s"]
    known = time_s[~np.isnan(time_s)]
    if len(known) > 1 and known[0] > 1e3 * _EARLIEST_UNIX_S:
        return _Columns(time_s / 1e3, depth_m, "its times are taken as Unix milliseconds")
    if len(known) > 1 and not table.units[table.positions["time_s"]] and _are_days(known):
        note = "its times are taken as a spreadsheet's days, in UTC"
        return _Columns(np.round((time_s - _DAYS_TO_1970) * _DAY_S, 3), depth_m, note)
    return _Columns(time_s, depth_m)


def _are_days(times: Floats) -> bool:
    """Between 1995 and 2090, and closer together than any winch records seconds."""
    return bool(35_000 < times[0] < 70_000 and np.median(np.abs(np.diff(times))) < 0.009)


def _joined(dates: Sequence[str], times: Sequence[str]) -> list[str]:
    return [f"{date} {time}".strip() for date, time in zip(dates, times, strict=True)]


def _dated(stamps: Sequence[str], depth_m: Floats, where: Callable[[int], str]) -> _Columns:
    """Dates with times, or a clock alone, which counts from the first row's midnight."""
    if _CLOCK_ALONE.match(_first(stamps)):
        days = [stamp if is_missing(stamp) else f"1970-01-01 {stamp}" for stamp in stamps]
        time_s = parse_times(days, where)
        known = ~np.isnan(time_s)
        time_s[known] = np.unwrap(time_s[known], period=_DAY_S)
        return _Columns(time_s, depth_m, needs_start=True)
    note = "" if has_zone(_first(stamps)) else "it names no time zone, so UTC is taken"
    return _Columns(parse_times(stamps, where), depth_m, note)


def _first(cells: Sequence[str]) -> str:
    return next((cell for cell in cells if not is_missing(cell)), "")
