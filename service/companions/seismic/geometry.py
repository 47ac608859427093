"""Each trace's offset and midpoint number, from whichever of its headers are filled in."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.seismic.binning import along_line, bin_width_m, number_bins
from service.companions.seismic.segy import Field, TraceFile
from service.errors import InputError
from service.formats.units import FOOT_M

_LONGEST_OFFSET_M = 100e3
_DEGREE_M = 111_195.0
_DEGREES_PER_UNIT = {2: 1 / 3600, 3: 1.0}  # by the code in bytes 89-90
_AUXILIARY = range(2, 11)  # trace codes for dead, dummy, time break, uphole, sweep and the like


@dataclass(frozen=True)
class Geometry:
    """One entry for each seismic trace."""

    indices: Ints
    offsets_m: Floats
    cdps: Ints
    midpoints_m: Floats | None
    """Map positions, where the file has them."""
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Overrides:
    """What the user says in place of the headers. None leaves it to them."""

    bin_m: float | None = None
    feet: bool | None = None
    scalar: int | None = None
    """Of the coordinates, as bytes 71-72 would give it."""

    def __post_init__(self) -> None:
        if self.bin_m is not None and self.bin_m <= 0:
            raise InputError("--bin must be above zero")


def _points(file: TraceFile, x: int, y: int, indices: Ints, scalar: int | None) -> Floats:
    scalars = file.header(Field.SourceGroupScalar) if scalar is None else np.array([scalar])
    return np.column_stack([file.scaled(field, scalars)[indices] for field in (x, y)])


def _stations_m(
    file: TraceFile, indices: Ints, unit_m: float, scalar: int | None
) -> tuple[Floats, Floats, bool]:
    """Sources, receivers, and whether they are on a map grid and not projected here."""
    sources = _points(file, Field.SourceX, Field.SourceY, indices, scalar)
    receivers = _points(file, Field.GroupX, Field.GroupY, indices, scalar)
    degrees = _DEGREES_PER_UNIT.get(int(file.header(Field.CoordinateUnits)[indices[0]]))
    if degrees is not None and np.abs(sources * degrees).max() <= 360:
        shrink = np.cos(np.radians(sources[:, 1].mean() * degrees))
        scale = degrees * _DEGREE_M * np.array([shrink, 1.0])
        return sources * scale, receivers * scale, False
    return sources * unit_m, receivers * unit_m, True


def _disagreement(file: TraceFile, stated_m: Floats, apart_m: Floats, scalar: int | None) -> str:
    """How coordinates fail to bear out the offsets, and what to do if one factor explains it."""
    plain = "the coordinates disagree with the offsets"
    ratios = (apart_m / np.where(stated_m, np.abs(stated_m), np.nan))[stated_m != 0]
    low, ratio, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    if not 0 < high < 1.1 * low:
        return plain
    if abs(abs(math.log(ratio)) + math.log(FOOT_M)) < 0.03:
        return f"{plain}, as if the {'coordinates' if ratio > 1 else 'offsets'} alone were in feet"
    power = round(math.log10(ratio))
    if not power or abs(math.log10(ratio) - power) > 0.02:
        return f"{plain} by a factor of {ratio:.3g}"
    given = int(file.header(Field.SourceGroupScalar)[0]) if scalar is None else scalar
    right = max(given, 1) / max(-given, 1) / 10.0**power
    return (
        f"{plain} by a factor of {10 ** abs(power)}, so their scalar of {given} (bytes 71-72) "
        f"looks wrong; if so, give --scalar {right if right >= 1 else -1 / right:.0f}"
    )


def _are_places(points_m: Floats) -> bool:
    """Before revision 1 the midpoint's bytes were spare, and SU has other uses for them."""
    steps_m = np.hypot(*np.diff(points_m, axis=0, prepend=points_m[:1]).T)
    return bool(
        points_m.any() and np.median(steps_m) < 5e3 and np.ptp(points_m, axis=0).max() < 2e6
    )


def _offsets_m(file: TraceFile, stated_m: Floats, apart_m: Floats) -> tuple[Floats, bool]:
    """The offsets, and whether the coordinates bear them out."""
    usable = np.ptp(apart_m) > 0 and apart_m.max() < _LONGEST_OFFSET_M
    if np.ptp(np.abs(stated_m)) > 0:
        miss_m = np.abs(apart_m - np.abs(stated_m))
        if usable and miss_m.max() <= 1:  # the same, without the rounding to whole units
            return np.copysign(apart_m, stated_m), True
        if np.abs(stated_m).max() > _LONGEST_OFFSET_M:
            raise InputError(f"{file.path} has offsets (bytes 37-40) beyond the limit of 100 km")
        return stated_m, bool(usable and np.median(miss_m) < 0.2 * np.median(apart_m))
    if usable:
        return apart_m, True
    value = f"{abs(stated_m[0]):g} m" if stated_m[0] else "zero"
    coordinates = (
        f"put sources and receivers up to {apart_m.max() / 1e3:.0f} km apart"
        if apart_m.max() >= _LONGEST_OFFSET_M
        else "give no range of distances"
    )
    raise InputError(
        f"{file.path} has no usable offsets: they are all {value} (bytes 37-40), and the "
        f"coordinates (bytes 71-88) {coordinates}. "
        "Its geometry is missing, or it is already stacked"
    )


def _has_fold(cdps: Ints) -> bool:
    return len(np.unique(cdps)) < 0.8 * len(cdps)


def _bin(midpoints_m: Floats, sources_m: Floats, offsets_m: Floats, width_m: float | None) -> Ints:
    along_m = along_line(midpoints_m)
    shots = np.unique(sources_m, axis=0, return_inverse=True)[1].ravel()
    return number_bins(along_m, width_m or bin_width_m(along_m, offsets_m, shots))


def read_geometry(file: TraceFile, told: Overrides) -> Geometry:
    """CDP numbers are trusted where they gather traces, unless a bin width asks for new ones."""
    indices = np.flatnonzero(~np.isin(file.header(Field.TraceIdentificationCode), _AUXILIARY))
    if not len(indices):
        raise InputError(f"every trace of {file.path} is marked dead or auxiliary (bytes 29-30)")
    unit_m = FOOT_M if (file.length_unit == "ft" if told.feet is None else told.feet) else 1.0
    sources_m, receivers_m, mapped = _stations_m(file, indices, unit_m, told.scalar)
    stated_m = file.scaled(Field.offset, np.array([1]))[indices] * unit_m
    apart_m = np.hypot(*(receivers_m - sources_m).T)
    offsets_m, located = _offsets_m(file, stated_m, apart_m)
    midpoints_m, bin_m = (sources_m + receivers_m) / 2, told.bin_m
    notes, doubt = [], ""
    if not located:
        if np.ptp(apart_m) > 0:
            doubt = _disagreement(file, stated_m, apart_m, told.scalar)
            notes.append(f"{doubt}. The coordinates are ignored")
        points = _points(file, Field.CDP_X, Field.CDP_Y, indices, told.scalar)
        midpoints_m = sources_m = points * unit_m
        located = not file.su and _are_places(midpoints_m)
    spread_m = float(np.ptp(along_line(midpoints_m))) if located else 0.0
    repeating = len(np.unique(np.round(offsets_m, 1))) < 0.4 * len(indices)
    one_shot = located and not np.ptp(sources_m, axis=0).any()
    is_line = not one_shot and spread_m > (1 if repeating else 0.1 * np.abs(offsets_m).max())
    cdps = file.scaled(Field.CDP, np.array([1]))[indices].astype(np.int64)
    ungathered = repeating and not (cdps.any() and _has_fold(cdps))
    if doubt and not located and (bin_m is not None or ungathered):
        raise InputError(f"{file.path} cannot be gathered by midpoint: {doubt}")
    if bin_m is not None and not located:
        raise InputError(f"{file.path} has no coordinates to bin")
    if bin_m is not None or (is_line and not (np.ptp(cdps) and _has_fold(cdps))):
        cdps = _bin(midpoints_m, sources_m, offsets_m, bin_m)
        notes.append(f"midpoints are binned from the coordinates, as CDP 1 to {cdps.max()}")
    elif ungathered and not located:
        raise InputError(
            f"{file.path} has no geometry: its offsets repeat as on a line, but it has neither "
            "CDP numbers (bytes 21-24) nor coordinates (bytes 71-88) to gather the traces by"
        )
    if not repeating and not _has_fold(cdps):
        cdps = np.full_like(cdps, int(np.median(cdps)))
        notes.append("no two traces share a midpoint, so all are taken as one gather")
    return Geometry(
        indices, offsets_m, cdps, midpoints_m if located and mapped else None, tuple(notes)
    )
