"""The surface unit's record of depth against time."""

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
    "t",
)
_DEPTH = Column("depth", aliases=(*DEPTH, "tool_depth", "cable_depth", "winch_depth"))
_EARLIEST_UNIX_S = 1e8


@dataclass(frozen=True)
class DepthRecord:
    """Depth of the tool's zero point against increasing time on the surface clock."""

    time_s: Floats
    depth_m: Floats
    notes: tuple[str, ...] = ()


def read_depth_record(
    path: Path, start: str | None = None, depth_unit: str | None = None
) -> DepthRecord:
    """Read a table or a LAS file. ``start`` is the moment from which elapsed times count."""
    text, source = read_text(path), str(path)
    read = _from_las if is_las(text) else _from_table
    record = read(text, source, depth_unit)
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
    return DepthRecord(time_s + _origin_s(time_s, start, source), depth_m, record.notes)


def _origin_s(time_s: Floats, start: str | None, source: str) -> float:
    if start is None:
        return 0.0
    if time_s[0] > _EARLIEST_UNIX_S:
        raise InputError(f"{source} has its own dates, so --start does not apply")
    try:
        return parse_time(start.strip() or "?", None)
    except ValueError as error:
        raise InputError(f"--start {start!r} {error}") from None


def _from_las(text: str, source: str, depth_unit: str | None) -> DepthRecord:
    _, depth_m, _, frame = next(depth_of(read_las(text, source), source, depth_unit))
    time = next((c for c in frame if c.name.lower() in ("time", *_TIMES)), None)
    factor = scale(time.unit, "s") if time else None
    if time is None or factor is None or time.problem:
        raise InputError(f"{source} has no TIME curve in seconds, minutes or hours")
    return DepthRecord(time.values * factor, depth_m)


def _from_table(text: str, source: str, depth_unit: str | None) -> DepthRecord:
    words = [Column("date", required=False, kind="text"), Column("time_s", _TIMES, False, "text")]
    table = parse_table(text, source, [_DEPTH, *words])
    if len(table.texts) == 2 and not is_number(_first(table.texts["time_s"])):
        stamps = [
            f"{date} {time}".strip() for date, time in zip(*table.texts.values(), strict=True)
        ]
        time_s = parse_times(stamps, table.where)
    else:
        time = Column("time_s", (*_TIMES, "date"), kind="time")
        table = parse_table(text, source, [_DEPTH, time])
        stamps, time_s = table.texts["time_s"], table["time_s"]
    unit = table.units[table.positions["depth"]]
    raw = RawLog("CSV", [[RawCurve("depth", unit, "", table["depth"])]])
    _, depth_m, _, _ = next(depth_of(raw, source, depth_unit))
    unzoned = not is_number(_first(stamps)) and not has_zone(_first(stamps))
    notes = (f"{Path(source).name} names no time zone, so its times are taken as UTC",) * unzoned
    return DepthRecord(time_s, depth_m, notes)


def _first(cells: list[str]) -> str:
    return next((cell for cell in cells if not is_missing(cell)), "")
