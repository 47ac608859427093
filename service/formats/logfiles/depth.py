"""Which column of a log is its depth, and in what unit."""

from collections.abc import Iterator

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.columns import pick
from service.formats.logfiles import names
from service.formats.logfiles.columns import RawCurve, RawLog
from service.formats.logfiles.nulls import without_nulls
from service.formats.unit_names import is_blank, name_key, scale, split_name

_DEEPEST_M = 20_000.0
_KEYS = [name_key(name) for name in names.DEPTH]


def depth_of(
    raw: RawLog, source: str, given_unit: str | None, chosen: str | None = None
) -> Iterator[tuple[RawCurve, Floats, str, list[RawCurve]]]:
    """For each frame that has a depth: its column, its metres, its unit, and the frame."""
    picks = [(f, pick([c.name for c in f], chosen, source)) for f in raw.frames if chosen]
    indexed = [(frame[found[0]], frame) for frame, found in picks if found]
    indexed = indexed or [(index, f) for f in raw.frames if (index := _index(f, raw.kind))]
    if not indexed:
        found = ", ".join(column.name[:40] for frame in raw.frames for column in frame[:20])
        raise InputError(f"{source} has no depth column; it has {found or 'no curves'}")
    for index, frame in indexed:
        if index.problem:
            raise InputError(f"{source}, {index.problem} (in {index.name})")
        unit, factor = _unit(index, raw, source, given_unit)
        nulls = np.isnan(without_nulls(index.values, None)[0]) & ~(np.abs(index.values - 1e4) < 1e4)
        depth_m = np.where(nulls, np.nan, index.values * factor)
        if np.isnan(depth_m).all():
            raise InputError(f"{source}: {index.name} has no values")
        if (deepest := np.nanmax(np.abs(depth_m))) > _DEEPEST_M:
            raise InputError(f"{source}: {index.name} reaches {deepest:g} m; is its unit {unit}?")
        yield index, depth_m, unit, frame


def _index(frame: list[RawCurve], kind: str) -> RawCurve | None:
    # LAS and DLIS put the index first, under any name; a table may put it anywhere.
    if kind != "CSV" and scale(frame[0].unit, "m"):
        return frame[0]
    readings = [(name_key(c.name), name_key(split_name(c.name)[0])) for c in frame]
    if kind != "CSV" and not set(_KEYS).isdisjoint(readings[0]):
        return frame[0]
    hits = (c for key in _KEYS for c, both in zip(frame, readings, strict=True) if key in both)
    return next(hits, None)


def _unit(index: RawCurve, raw: RawLog, source: str, given: str | None) -> tuple[str, float]:
    start = raw.header_units.get("STRT", "")
    stated = {factor: unit for unit in (start, index.unit) if (factor := scale(unit, "m"))}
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
        f"{source}: {index.name} {reason}; write {example} in the file, "
        "or give --depth-unit if the command has it"
    )
