"""Number the midpoints of a line from their coordinates."""

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.errors import DataError


def along_line(points_m: Floats) -> Floats:
    """Distance of each (x, y) along the straight line that fits them best, rising east or north."""
    centred = points_m - points_m.mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return np.asarray(centred @ direction * np.sign(direction[np.argmax(np.abs(direction))]))


def _cluster_spacing_m(midpoints_m: Floats, widest_m: float) -> float | None:
    """The spacing of midpoints that fall in tight bunches, as a regular spread makes them."""
    ordered = np.sort(midpoints_m)
    gaps = np.diff(ordered)
    ranked = np.sort(gaps[gaps <= widest_m])
    if not ranked.any():
        return None
    usual = ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]  # covers half the line
    bunch = np.concatenate([[0], np.cumsum(gaps > usual / 2)])
    sizes = np.bincount(bunch)
    centres = np.bincount(bunch, ordered) / sizes
    steps = np.diff(centres)
    counts = np.round(steps / np.median(steps))
    spacing = float(steps[counts == 1].mean()) if (counts == 1).any() else float(steps.min())
    regular = np.quantile(np.abs(steps / spacing - counts), 0.9) < 0.2
    return spacing if regular and np.std(ordered - centres[bunch]) < spacing / 5 else None


def bin_width_m(midpoints_m: Floats, offsets_m: Floats, shots: Ints) -> float:
    """The midpoints' own spacing or, where they scatter, half that of a shot's receivers."""
    spacing = _cluster_spacing_m(midpoints_m, float(np.abs(offsets_m).max()))
    if spacing is not None:
        return spacing
    order = np.lexsort((midpoints_m, shots))
    steps = np.diff(midpoints_m[order])[np.diff(shots[order]) == 0]
    if not steps.any():
        raise DataError("the coordinates show no regular midpoint spacing: give the bin width")
    return float(np.median(steps[steps > 0]))


def number_bins(midpoints_m: Floats, width_m: float) -> Ints:
    """Bin numbers from 1, with the bins centred on where the midpoints bunch."""
    if not np.ptp(midpoints_m) < width_m * 1e8:
        raise DataError(f"a bin width of {width_m:g} m is too small")
    turns = midpoints_m / width_m
    centre = np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    bins = np.round(turns - centre).astype(np.int64)
    return np.asarray(bins - bins.min() + 1)
