"""Each trace's offset and midpoint number, from whichever of its headers are filled in."""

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


def _points_m(file: TraceFile, x: int, y: int, indices: Ints) -> Floats:
    points = np.column_stack([file.scaled(f, Field.SourceGroupScalar)[indices] for f in (x, y)])
    return points * (FOOT_M if file.in_feet else 1.0)


def _stations_m(file: TraceFile, indices: Ints) -> tuple[Floats, Floats, bool]:
    """Sources, receivers, and whether they are on a map grid and not projected here."""
    sources = _points_m(file, Field.SourceX, Field.SourceY, indices)
    receivers = _points_m(file, Field.GroupX, Field.GroupY, indices)
    degrees = _DEGREES_PER_UNIT.get(int(file.header(Field.CoordinateUnits)[indices[0]]))
    if degrees is not None:
        degrees /= FOOT_M if file.in_feet else 1.0
        if np.abs(sources * degrees).max() <= 360:
            shrink = np.cos(np.radians(sources[:, 1].mean() * degrees))
            scale = degrees * _DEGREE_M * np.array([shrink, 1.0])
            return sources * scale, receivers * scale, False
    return sources, receivers, True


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


def read_geometry(file: TraceFile, bin_m: float | None = None) -> Geometry:
    """CDP numbers are trusted where they gather traces, unless a bin width asks for new ones."""
    indices = np.flatnonzero(~np.isin(file.header(Field.TraceIdentificationCode), _AUXILIARY))
    if not len(indices):
        raise InputError(f"every trace of {file.path} is marked dead or auxiliary (bytes 29-30)")
    sources_m, receivers_m, mapped = _stations_m(file, indices)
    stated_m = file.header(Field.offset)[indices].astype(float) * (FOOT_M if file.in_feet else 1.0)
    offsets_m, located = _offsets_m(file, stated_m, np.hypot(*(receivers_m - sources_m).T))
    midpoints_m = (sources_m + receivers_m) / 2
    notes = []
    if not located:
        if sources_m.any() and receivers_m.any():
            notes.append("the coordinates disagree with the offsets, and are ignored")
        midpoints_m = sources_m = _points_m(file, Field.CDP_X, Field.CDP_Y, indices)
        located = not file.su and bool(midpoints_m.any())  # SU has other uses for those bytes
    spread_m = float(np.ptp(along_line(midpoints_m))) if located else 0.0
    repeating = len(np.unique(np.round(offsets_m, 1))) < 0.4 * len(indices)
    one_shot = located and not np.ptp(sources_m, axis=0).any()
    is_line = not one_shot and spread_m > (1 if repeating else 0.1 * np.abs(offsets_m).max())
    cdps = file.header(Field.CDP)[indices]
    if bin_m is not None and not located:
        raise InputError(f"{file.path} has no coordinates to bin")
    if bin_m is not None or (is_line and not (np.ptp(cdps) and _has_fold(cdps))):
        cdps = _bin(midpoints_m, sources_m, offsets_m, bin_m)
        notes.append(f"midpoints are binned from the coordinates, as CDP 1 to {cdps.max()}")
    elif repeating and not located and not (cdps.any() and _has_fold(cdps)):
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
