"""The one reader of well logs: LAS 1.2, 2.0 and 3.0, DLIS, LIS and CSV, told apart by content.

log = read_log(path)                  # every curve, against depth in metres
deep = read_resistivity(path, None)   # .depth_m, .resistivity_ohmm, .curve, .description
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.logfiles import names
from service.formats.logfiles.columns import RawCurve, RawLog
from service.formats.logfiles.delimited import read_delimited
from service.formats.logfiles.depth import depth_of
from service.formats.logfiles.dlis import is_dlis, read_dlis
from service.formats.logfiles.las import is_las, read_las
from service.formats.logfiles.lis import is_lis, read_lis
from service.formats.logfiles.nulls import without_nulls
from service.formats.text import decode, read_bytes
from service.formats.unit_names import is_blank, is_unit, name_key, scale, split_name

Tiers = Sequence[Sequence[str]]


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
    """The other curves that have a deep resistivity's name."""
    usual = [name for tier in names.DEEP_RESISTIVITY[:-1] for name in tier]
    others = (c for c in log.curves if c.name != taken.name and scale(c.unit, "ohmm"))
    return [c for c in others if any(map(c.answers_to, usual)) and not c.is_empty]


def in_ohmm(curve: LogCurve, source: str) -> tuple[Floats, str]:
    """A resistivity or conductivity curve in ohm-m, and a remark on how it got there."""
    values = np.where(curve.values > 0, curve.values, np.nan)
    if factor := scale(curve.unit, "ohmm"):
        return values * factor, ""
    if scale(curve.unit, "us/m") or any(map(curve.answers_to, names.SLOWNESS)):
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
    if any(map(curve.answers_to, names.CONDUCTIVITY)) or "conduc" in curve.description.lower():
        raise InputError(
            f"{source}: the conductivity {curve.name} has no unit; write mS/m or S/m in the file"
        )
    return values, ", taken as ohm-m since the file does not say"


def _deep_curve(log: Log) -> LogCurve:
    electrical = [c for c in log.curves if scale(c.unit, "ohmm") or scale(c.unit, "S/m")]
    plausible = [c for c in log.curves if is_blank(c.unit) or name_key(c.unit) in ("ohm", "ohms")]
    what = "the deep resistivity"
    found = replace(log, curves=(*electrical, *plausible)).find(names.DEEP_RESISTIVITY, what)
    candidates = [curve for curve in electrical if not curve.is_empty]
    deep = [curve for curve in candidates if "deep" in f"{curve.name} {curve.description}".lower()]
    if found or len(deep) == 1:
        return found or log.curve(deep[0].name)
    if candidates:
        options = listed(deep or candidates)
        raise InputError(f"{log.source}: {what} could be {options}; name the curve to take")
    raise InputError(f"{log.source} has no resistivity curve; it has {listed(log.curves)}")
