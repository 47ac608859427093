"""The surface unit's record of depth against time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.export.surface.cells import RecordCells, open_record
from service.export.surface.clock import Clock, ClockChoice, TimeColumns, undated
from service.formats.cells import unit_of
from service.formats.columns import Column, Found, locate, without_unit
from service.formats.curves import DEPTH_NAMES, RawCurve
from service.formats.logs import DEPTH, in_metres
from service.formats.times import is_half, read_stamp, stated_order, time_kind
from service.formats.units import is_unit, name_key, scale

# By WITS and by rig recorders: the bit's or the tool's depth, and the hole's.
_TOOL_DEPTHS = ("bit_position", "bit_pos", "dbtm", "deptbitm", "bdep", "dbit", "bit_md", "cdep")
_DEPTH = replace(DEPTH, name="depth", aliases=(*DEPTH_NAMES, *_TOOL_DEPTHS), unit="m")
_DEPTH_WORD = re.compile("depth|tiefe|teufe|profundidad|profondeur|dybde|глубина", re.IGNORECASE)
_NOT_THE_TOOL = re.compile(
    r"(?<!down)(?<!down )(?<!in )hole|total|tvd|vertical|shoe|casing|water|target|planned|speed"
    r"|offset|error|block|height|well.?depth|(?<![a-z])(td|max|min|rate|lag|dmea|deptmeas)(?![a-z])",
    re.IGNORECASE,
)
_TIME = Column(
    "time_s",
    (
        *("t", "timestamp", "date_time", "time_utc", "utc", "unix", "unix_time", "time_unix"),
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
        if (_DEPTH_WORD.search(label) or not _DEPTH.all_keys.isdisjoint(header.readings[at]))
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
        dated = time_kind(undated(cells.first[at])) == "stamp"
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
    if re.match(r"\d{9}", first):  # counted from an epoch
        return 0
    if (stamp and stamp.date) or (way.date is not None and (stamp or not scale(unit, "s"))):
        zoned = (stamp and stamp.zone) or re.search("utc|gmt", name_key(cells.labels[way.time]))
        return 0 if zoned else 1
    return -1 if clock.start else 2 if stamp else 3
