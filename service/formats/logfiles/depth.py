"""Which column of a log is its depth, and in what unit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.columns import Column, Found, Header, readings, without_unit
from service.formats.logfiles import names
from service.formats.logfiles.columns import RawCurve, RawLog
from service.formats.logfiles.nulls import without_nulls
from service.formats.tables.locate import locate
from service.formats.unit_names import is_blank, scale

DEPTH = Column("depth_m", names.DEPTH, required=False, tolerance=0.02, option="--depth-column")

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
