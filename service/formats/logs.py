"""The one reader of well logs: LAS 1.2, 2.0 and 3.0, DLIS, LIS and CSV, told apart by content.

log = read_log(path)                  # every curve, against depth in metres
deep = read_resistivity(path, None)   # .depth_m, .resistivity_ohmm, .curve, .description
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.cells import is_missing, is_number, parse_column
from service.formats.columns import Column, Found, Header, locate, readings, without_unit
from service.formats.curves import (
    CONDUCTIVITY,
    DEEP_RESISTIVITY,
    DEPTH_NAMES,
    FLUID,
    SLOWNESS,
    VAGUE,
    RawCurve,
    RawLog,
    without_nulls,
)
from service.formats.dlis import is_dlis, read_dlis
from service.formats.las import is_las, read_las
from service.formats.lis import is_lis, read_lis
from service.formats.table import TableText
from service.formats.text import decode, read_bytes
from service.formats.units import is_blank, is_unit, name_key, scale, split_name

Tiers = Sequence[Sequence[str]]

_FLUID_WORD = re.compile("mud|filtrate|fluid|brine|water|spülung|lodo|boue|раствор", re.IGNORECASE)
_TOOL_WORD = re.compile("deep|true|correct|induction|laterolog|casing|based", re.IGNORECASE)


@dataclass(frozen=True)
class LogCurve:
    """One curve in its own unit. Depth never decreases, but may repeat; NaN is null."""

    name: str
    """Curves that share a name are numbered, as in ``ILD:2``."""
    unit: str
    description: str
    depth_m: Floats
    values: Floats
    problem: str = ""

    def answers_to(self, name: str) -> bool:
        """Whether this is the curve's name, leaving aside its number and its unit."""
        bare = self.name.rsplit(":", 1)[0]
        stem, unit = split_name(bare)
        if is_unit(unit) and not is_blank(self.unit) and not scale(unit, self.unit):
            stem = bare  # RCH_MIN is not RCH in minutes
        return name_key(name) in (name_key(bare), name_key(stem))

    @property
    def is_empty(self) -> bool:
        return not self.problem and bool(np.isnan(self.values).all())


@dataclass(frozen=True)
class Log:
    """A file's curves. ``notes`` tell of anything that was repaired or assumed."""

    source: str
    kind: str
    depth_unit: str
    curves: tuple[LogCurve, ...]
    header: dict[str, str]
    notes: tuple[str, ...]

    def curve(self, name: str) -> LogCurve:
        """The curve of that name, in any case."""
        exact = [c for c in self.curves if c.name.casefold() == name.strip().casefold()]
        found = self._only(exact or [c for c in self.curves if c.answers_to(name)], name)
        if found is None:
            raise InputError(f"{self.source} has no curve {name}; it has {listed(self.curves)}")
        return found

    def find(self, tiers: Tiers, what: str) -> LogCurve | None:
        """The curve with values that has one of the usual names of ``what``, if any."""
        for tier in tiers:
            hits = [c for c in self.curves if any(map(c.answers_to, tier)) and not c.is_empty]
            if hits:
                return self._only(hits, what)
        return None

    def _only(self, hits: Sequence[LogCurve], what: str) -> LogCurve | None:
        if any(not np.array_equal(c.values, hits[0].values, equal_nan=True) for c in hits[1:]):
            raise InputError(f"{self.source}: {what} could be {listed(hits)}; name one of them")
        if hits and hits[0].problem:
            raise InputError(f"{self.source}, {hits[0].problem} (in {hits[0].name})")
        return hits[0] if hits else None


@dataclass(frozen=True)
class Resistivity:
    """A resistivity curve against strictly increasing depth. NaN is null; the ends are not."""

    depth_m: Floats
    resistivity_ohmm: Floats
    curve: str
    description: str
    """For the user: which curve was taken, and anything repaired or assumed."""
    well: str = ""


def listed(curves: Sequence[LogCurve]) -> str:
    """Names and units, for a message."""
    shown = [
        c.name if is_blank(c.unit) or split_name(c.name)[1] == c.unit else f"{c.name} ({c.unit})"
        for c in curves[:40]
    ]
    return ", ".join(shown) + (", ..." if len(curves) > len(shown) else "") or "nothing but depth"


def read_raw(path: Path, depth_column: str | None = None) -> RawLog:
    """A log's columns as the file has them."""
    data = read_bytes(path)
    if is_dlis(data):
        return read_dlis(path)
    if is_lis(data):
        return read_lis(path)
    text, source = decode(data, str(path)), str(path)
    return read_las(text, source) if is_las(text) else read_delimited(text, source, depth_column)


def read_log(
    path: Path | str, depth_unit: str | None = None, depth_column: str | None = None
) -> Log:
    """Read a log. ``depth_unit`` serves a file that gives none, or two that disagree.

    ``depth_column`` names the depth. It is passed over, with a note, in a file that has no such
    column, since one option serves all of a command's logs.
    """
    raw, source = read_raw(Path(path), depth_column), str(path)
    try:
        declared = float(raw.header.get("NULL", "").replace(",", "."))
    except ValueError:
        declared = None
    curves: list[LogCurve] = []
    notes, undeclared, unit = list(raw.notes), set(), ""
    for depth_m, unit_here, frame in depth_of(raw, source, depth_unit, depth_column, notes):
        unit = unit_here
        order = np.argsort(depth_m, kind="stable")[: np.count_nonzero(~np.isnan(depth_m))]
        if len(order) < len(depth_m):
            notes.append(f"rows left out for having no depth: {len(depth_m) - len(order)}")
        sorted_m = depth_m[order]
        for column in (column for column in frame if column.name):
            values, found = without_nulls(column.values[order], declared)
            undeclared |= found
            curves.append(_curve(column, sorted_m, values))
    if undeclared and raw.kind.startswith("LAS"):
        nulls = ", ".join(f"{null:g}" for null in sorted(undeclared))
        notes.append(f"{nulls} was taken as null, though the header does not say so")
    return Log(source, raw.kind, unit, _numbered(curves), raw.header, tuple(notes))


def _curve(column: RawCurve, depth_m: Floats, values: Floats) -> LogCurve:
    return LogCurve(column.name, column.unit, column.description, depth_m, values, column.problem)


def _numbered(curves: list[LogCurve]) -> tuple[LogCurve, ...]:
    totals, seen = Counter(c.name.casefold() for c in curves), Counter[str]()
    named = []
    for curve in curves:
        key = curve.name.casefold()
        seen[key] += 1
        named.append(replace(curve, name=f"{curve.name}:{seen[key]}") if totals[key] > 1 else curve)
    return tuple(named)


def one_per_depth(depth_m: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The mean at each depth, from the first value to the last. Nulls between them stay."""
    depths, group = np.unique(depth_m, return_inverse=True)
    known = ~np.isnan(values)
    counts = np.bincount(group, known)
    means = np.bincount(group, np.where(known, values, 0.0)) / np.where(counts, counts, np.nan)
    first, last = np.flatnonzero(counts)[[0, -1]]
    return depths[first : last + 1], means[first : last + 1]


def read_resistivity(
    path: Path | str,
    curve: str | None = None,
    depth_unit: str | None = None,
    depth_column: str | None = None,
) -> Resistivity:
    """The deep resistivity of a log file, or the named curve, in ohm-m against metres."""
    return resistivity_of(read_log(path, depth_unit, depth_column), curve)


def resistivity_of(log: Log, name: str | None = None) -> Resistivity:
    """``read_resistivity`` for a log in hand."""
    curve = log.curve(name) if name else _deep_curve(log)
    ohmm, remark = in_ohmm(curve, log.source)
    if np.isnan(ohmm).all():
        raise InputError(f"{log.source}: {curve.name} has no values above zero")
    notes = [f"resistivity from {curve.name}{remark}", *log.notes]
    if not name and (others := _passed_over(log, curve)):
        notes[0] += f", in preference to {listed(others)}"
    if dropped := np.count_nonzero(curve.values <= 0):
        notes.append(f"values of zero or less taken as null: {dropped}")
    depth_m, conductivity = one_per_depth(curve.depth_m, 1 / ohmm)
    description = f"{Path(log.source).name}: {'; '.join(notes)}"
    return Resistivity(
        depth_m, 1 / conductivity, curve.name, description, log.header.get("WELL", "")
    )


def _passed_over(log: Log, taken: LogCurve) -> list[LogCurve]:
    """The other curves that might have been meant: after a guess, every electrical one."""
    usual = [name for tier in DEEP_RESISTIVITY[:-1] for name in tier]
    guessed = not any(map(taken.answers_to, usual)) or any(map(taken.answers_to, VAGUE))
    others = (c for c in log.curves if c.name != taken.name and _is_electrical(c))
    return [c for c in others if guessed or any(map(c.answers_to, usual))]


def _is_electrical(curve: LogCurve) -> bool:
    return bool(scale(curve.unit, "ohmm") or scale(curve.unit, "S/m")) and not curve.is_empty


def _is_fluid(curve: LogCurve) -> bool:
    """Whether a curve is the mud's or the water's. A tool's curve may be corrected for the mud."""
    label = f"{curve.name} {curve.description}"
    told = _FLUID_WORD.search(label) and not _TOOL_WORD.search(label)
    return bool(told) or any(map(curve.answers_to, FLUID))


def in_ohmm(curve: LogCurve, source: str) -> tuple[Floats, str]:
    """A resistivity or conductivity curve in ohm-m, and a remark on how it got there."""
    values = np.where(curve.values > 0, curve.values, np.nan)
    if factor := scale(curve.unit, "ohmm"):
        return values * factor, ""
    if scale(curve.unit, "us/m") or any(map(curve.answers_to, SLOWNESS)):
        unit = "" if is_blank(curve.unit) else f" in {curve.unit}"
        raise InputError(
            f"{source}: {curve.name} is a slowness{unit}, so neither resistivity nor conductivity"
        )
    if factor := scale(curve.unit, "S/m"):
        return 1 / (values * factor), f", a conductivity in {curve.unit}"
    if not is_blank(curve.unit) and name_key(curve.unit) not in ("ohm", "ohms"):
        raise InputError(
            f"{source}: {curve.name} is in {curve.unit}, "
            "which is a unit of neither resistivity nor conductivity"
        )
    if any(map(curve.answers_to, CONDUCTIVITY)) or "conduc" in curve.description.lower():
        raise InputError(
            f"{source}: the conductivity {curve.name} has no unit; write mS/m or S/m in the file"
        )
    return values, ", taken as ohm-m since the file does not say"


def _deep_curve(log: Log) -> LogCurve:
    """By its usual name, with a resistivity before a conductivity; or else by its description."""
    what, rock = "the deep resistivity", [c for c in log.curves if not _is_fluid(c)]
    candidates = list(filter(_is_electrical, rock))
    resistive = [c for c in rock if is_blank(c.unit) or name_key(c.unit) in ("ohm", "ohms")]
    resistive += [c for c in candidates if scale(c.unit, "ohmm")]
    found = replace(log, curves=tuple(resistive)).find(DEEP_RESISTIVITY, what)
    found = found or replace(log, curves=tuple(candidates)).find(DEEP_RESISTIVITY, what)
    deep = [curve for curve in candidates if "deep" in f"{curve.name} {curve.description}".lower()]
    if found and not (deep and any(map(found.answers_to, VAGUE))):
        return found
    if len(deep) == 1:
        return log.curve(deep[0].name)
    if candidates:
        options = listed(deep or candidates)
        raise InputError(f"{log.source}: {what} could be {options}; name the curve to take")
    whose = " of the rock" * any(map(_is_electrical, log.curves))
    raise InputError(f"{log.source} has no resistivity curve{whose}; it has {listed(log.curves)}")


# Which column of a log is its depth, and in what unit.

DEPTH = Column("depth_m", DEPTH_NAMES, required=False, tolerance=0.02, option="--depth-column")

_DEEPEST_M = 20_000.0
_VERTICAL = re.compile("tvd|elev|vertical", re.IGNORECASE)
_UNIT_IN_WORDS = re.compile(r"(?:\bin |[(\[])([a-z]+)\b", re.IGNORECASE)


def depth_of(
    raw: RawLog, source: str, given_unit: str | None, chosen: str | None, notes: list[str]
) -> Iterator[tuple[Floats, str, list[RawCurve]]]:
    """For each frame that has a depth: its metres, its unit, and the frame's other columns."""
    headers = [
        Header(source, [c.name for c in frame], [c.unit for c in frame], raw.preamble)
        for frame in raw.frames
    ]
    if chosen and raw.kind != "CSV" and without_unit(chosen)[0].isdecimal():
        chosen = None  # a number is meant for a table
    if chosen and not any(header.pick(chosen) for header in headers):
        notes.append(f"it has no column {chosen}, so its own depth is taken")
        chosen = None
    indexed = [
        (found, frame)
        for frame, header in zip(raw.frames, headers, strict=True)
        if (found := _index(frame, header, raw.kind, chosen, notes))
    ]
    if not indexed:
        there = ", ".join(column.name[:40] for frame in raw.frames for column in frame[:20])
        raise InputError(
            f"{source} has no depth column; it has {there or 'no curves'}. "
            f"Name it with {DEPTH.advice}"
        )
    for found, frame in indexed:
        index = replace(frame[found.position], unit=found.unit)
        stated = raw if not without_unit(chosen or "")[1] else replace(raw, header_units={})
        depth_m, unit = in_metres(index, stated, source, given_unit, notes)
        yield depth_m, unit, [c for at, c in enumerate(frame) if at != found.position]


def _index(
    frame: list[RawCurve], header: Header, kind: str, chosen: str | None, notes: list[str]
) -> Found | None:
    def agree(column: Column, options: Sequence[Found]) -> bool:
        depths_m = [frame[f.position].values * (scale(f.unit, "m") or 1.0) for f in options]
        return np.allclose(depths_m, depths_m[0], 0, column.tolerance, equal_nan=True)

    if chosen and not header.pick(chosen):
        return None
    # The logging formats put the index first, under any name; a table may put it anywhere.
    named = not DEPTH.all_keys.isdisjoint(readings(frame[0].name))
    first = None
    if not chosen and kind != "CSV" and (named or scale(frame[0].unit, "m")):
        first = Found(0, frame[0].unit)
        if not _VERTICAL.search(frame[0].name):
            return first
    found, remarks = locate(header, [replace(DEPTH, chosen=chosen)], agree)
    notes += remarks
    if first and DEPTH.name in found:  # stations are placed along the hole
        name = header.label(found[DEPTH.name].position)
        notes.append(f"the depth is taken from {name}, not {frame[0].name}")
    return found.get(DEPTH.name, first)


def in_metres(
    index: RawCurve, raw: RawLog, source: str, given_unit: str | None, notes: list[str]
) -> tuple[Floats, str]:
    """A depth column with NaN for null, and the unit that it was in."""
    if index.problem:
        raise InputError(f"{source}, {index.problem} (in {index.name})")
    unit, factor = _unit(index, raw, source, given_unit)
    if given_unit and scale(given_unit, "m") != factor:
        notes.append(f"{index.name} is in {unit} as the file says, and not in {given_unit}")
    nulls = np.isnan(without_nulls(index.values, None)[0]) & ~(np.abs(index.values - 1e4) < 1e4)
    if factor < 0.1:  # in a small unit, 99999 is a depth
        nulls &= ~(np.abs(index.values * factor - 1e4) < 1e4)
    depth_m = np.where(nulls, np.nan, index.values * factor)
    if np.isnan(depth_m).all():
        raise InputError(f"{source}: {index.name} has no values")
    if (deepest := np.nanmax(np.abs(depth_m))) > _DEEPEST_M:
        raise InputError(f"{source}: {index.name} reaches {deepest:g} m; is its unit {unit}?")
    return depth_m, unit


def _unit(index: RawCurve, raw: RawLog, source: str, given: str | None) -> tuple[str, float]:
    start = raw.header_units.get("STRT", "")
    stated = {factor: unit for unit in (start, index.unit) if (factor := scale(unit, "m"))}
    if not stated and not given:  # as in "DEPT. : Depth in feet"
        words = _UNIT_IN_WORDS.findall(index.description)
        stated = {factor: word for word in words if (factor := scale(word, "m"))}
        stated = stated if len(stated) == 1 else {}
    unknown = not is_blank(index.unit) and not scale(index.unit, "m")
    if len(stated) == 1 and not unknown:
        ((factor, unit),) = stated.items()
        return unit, factor
    if given:
        if not (factor := scale(given, "m")):
            raise InputError(f"{given!r} is not a unit of depth: write m or ft")
        return given, factor
    if len(stated) > 1:
        reason = f"is in {index.unit}, but STRT is in {start}"
    else:
        reason = f"is in {index.unit!r}, which is not a length" if unknown else "has no unit"
    example = "depth_m or depth_ft" if raw.kind == "CSV" else "DEPT.M or DEPT.FT"
    raise InputError(
        f"{source}: {index.name} {reason}; write {example} in the file, or give --depth-unit"
    )


# A log saved as a table.

_WELL_NAMES = ("well", "wellname", "wellbore", "uwi")
_KINDS = {
    "resistivity": {name_key(name) for tier in DEEP_RESISTIVITY[:-1] for name in tier},
    "conductivity": set(map(name_key, CONDUCTIVITY)),
}


def read_delimited(text: str, source: str, depth_column: str | None = None) -> RawLog:
    """Every column of a table."""
    table = TableText(text, source, [replace(DEPTH, required=True, chosen=depth_column)])
    names, preamble = table.header.names, table.header.preamble
    named = [position for position, name in enumerate(names) if name]
    units = {i: table.header.units[i] or _unit_above(table.header, i) for i in named}
    columns, header = None, {}
    with suppress(InputError):
        columns = [(values, "") for values in table.rows(units, (), 2).numbers.T]
    if columns is None:  # some column holds words
        rows = table.rows({}, named, 2)
        lines = rows.lines.tolist()
        first = zip(named, rows.texts[0], strict=True)
        header = {names[i].upper(): cell for i, cell in first if not is_number(cell)}
        for column, position in enumerate(named):
            if name_key(names[position]) in _WELL_NAMES:
                _refuse_several({row[column] for row in rows.texts}, source)
        columns = [
            parse_column(cells, lines, table.layout.marks, units[position])
            for position, cells in zip(named, zip(*rows.texts, strict=True), strict=True)
        ]
    curves = {
        position: RawCurve(names[position], units[position], "", values, problem)
        for position, (values, problem) in zip(named, columns, strict=True)
    }
    # A column with no name keeps its place, so that the others keep their numbers.
    blank = RawCurve("", "", "", np.full(len(columns[0][0]), np.nan))
    frame = [curves.get(position, blank) for position in range(len(names))]
    return RawLog("CSV", [frame], header, preamble=preamble)


def _unit_above(header: Header, position: int) -> str:
    """The lines above the table may give it by the curve's name, or by what the curve measures."""
    kinds = [kind for kind, keys in _KINDS.items() if header.readings[position][1] in keys]
    return header.preamble.unit(header.names, position, kinds, "")


def _refuse_several(cells: set[str], source: str) -> None:
    wells = {name_key(cell): cell for cell in cells if not is_missing(cell)}.values()
    if len(wells) > 1:
        some = ", ".join(well[:40] for well in sorted(wells)[:3])
        raise InputError(f"{source} holds {len(wells)} wells ({some}); keep the rows of one")


# What a log holds, curve by curve.


def describe_log(log: Log, curve: str | None) -> tuple[list[dict[str, Any]], list[str]]:
    """One row for each curve, and remarks. A log with no resistivity is described all the same."""
    title = f"{log.kind}, well {log.header.get('WELL') or 'not named'}, depth in {log.depth_unit}"
    try:
        found = resistivity_of(log, curve)
    except InputError as error:
        if curve:
            raise
        return _curve_rows(log, None), [title, *log.notes, str(error)]
    return _curve_rows(log, found.curve), [title, found.description]


def _curve_rows(log: Log, taken: str | None) -> list[dict[str, Any]]:
    """``taken`` names the one that serves as the resistivity."""
    return [
        {
            "curve": curve.name,
            "unit": curve.unit,
            **_extent(curve),
            "resistivity": curve.name == taken,
            "description": curve.problem or curve.description,
        }
        for curve in log.curves
    ]


def _extent(curve: LogCurve) -> dict[str, float | None]:
    known = ~np.isnan(curve.values) & (not curve.problem)
    keys = ("top_depth_m", "bottom_depth_m", "min", "median", "max")
    if not known.any():
        return {"values": 0, **dict.fromkeys(keys)}
    figures = (*curve.depth_m[known][[0, -1]], *np.quantile(curve.values[known], [0, 0.5, 1]))
    return {"values": int(known.sum()), **dict(zip(keys, map(float, figures), strict=True))}
