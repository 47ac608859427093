"""Beds from an open-hole resistivity log."""

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Floats
from dsp.earth.well import MAX_OHMM, MIN_OHMM, Bed
from dsp.errors import DataError

_FINE_MARGIN_M = 10.0
_GROWTH = 0.05  # a merged bed's thickness over its distance from the interval
_THINNEST_M = 0.02
_GAP_STEPS = 10  # a longer run of nulls is filled with average rock, not with its two end samples
_BEYOND_M = 50.0  # how much of the log stands for the rock that it does not cover


def beds_from_log(
    depth_m: ArrayLike,
    resistivity_ohmm: ArrayLike,
    top_m: float | None = None,
    bottom_m: float | None = None,
) -> tuple[Bed, ...]:
    """One bed per sample from ``top_m`` to ``bottom_m``, and ever thicker ones outside.

    Merged beds keep the conductance along the bedding and the resistance across it. Nulls and
    impossible values are dropped. Long gaps, and the rock beyond the log's ends, take the
    average of the samples beside them. Without an interval, the whole log stays fine.
    """
    depths_m, values_ohmm = _usable(depth_m, resistivity_ohmm)
    edges_m, along_ohmm, across_ohmm = _layers(depths_m, values_ohmm)
    low_m = (depths_m[0] if top_m is None else top_m) - _FINE_MARGIN_M
    high_m = (depths_m[-1] if bottom_m is None else bottom_m) + _FINE_MARGIN_M
    low_m, high_m = sorted((low_m, high_m))

    starts, last = [0, 1], len(along_ohmm) - 1  # the two unbounded layers are never merged
    for index, edge_m in enumerate(edges_m[2:last].tolist(), start=2):
        distance_m = max(low_m - edge_m, edge_m - high_m)
        if edge_m - edges_m[starts[-1]] >= max(_THINNEST_M, _GROWTH * distance_m):
            starts.append(index)
    starts.append(last)

    thickness_m = np.diff(edges_m)
    total_m = np.add.reduceat(thickness_m, starts)
    along = total_m / np.add.reduceat(thickness_m / along_ohmm, starts)
    across = np.add.reduceat(thickness_m * across_ohmm, starts) / total_m
    along, across = (np.clip(values, MIN_OHMM, MAX_OHMM) for values in (along, across))
    return tuple(map(Bed, edges_m[starts].tolist(), along.tolist(), across.tolist()))


def _usable(depth_m: ArrayLike, resistivity_ohmm: ArrayLike) -> tuple[Floats, Floats]:
    depths_m, values_ohmm = np.asarray(depth_m, float), np.asarray(resistivity_ohmm, float)
    if depths_m.ndim != 1 or depths_m.shape != values_ohmm.shape:
        raise DataError("a log needs one resistivity for each depth")
    good = np.isfinite(depths_m) & (values_ohmm >= MIN_OHMM) & (values_ohmm <= MAX_OHMM)
    depths_m, first = np.unique(depths_m[good], return_index=True)
    if depths_m.size < 2:
        raise DataError(
            f"the log has fewer than two resistivities from {MIN_OHMM:g} to {MAX_OHMM:g} ohm-m"
        )
    return depths_m, values_ohmm[good][first]


def _layers(depths_m: Floats, values_ohmm: Floats) -> tuple[Floats, Floats, Floats]:
    """Edges and the two resistivities of every sample, every gap and the rock at either end."""
    steps_m = np.diff(depths_m)
    step_m = float(np.median(steps_m))
    gaps = np.flatnonzero(steps_m > _GAP_STEPS * step_m) + 1
    tops_m = np.r_[depths_m[0] - step_m / 2, depths_m[1:] - steps_m / 2]
    tops_m[gaps] = depths_m[gaps] - step_m / 2

    before = np.r_[0, gaps, depths_m.size]  # each filler goes before this sample
    reach_m = np.r_[_BEYOND_M, np.minimum(steps_m[gaps - 1], _BEYOND_M), _BEYOND_M]
    first = np.searchsorted(depths_m, depths_m[np.maximum(before - 1, 0)] - reach_m)
    last = np.searchsorted(depths_m, depths_m[np.minimum(before, depths_m.size - 1)] + reach_m)
    along = [1 / np.mean(1 / values_ohmm[a:b]) for a, b in zip(first, last, strict=True)]
    across = [np.mean(values_ohmm[a:b]) for a, b in zip(first, last, strict=True)]

    filler_tops_m = np.r_[tops_m[0] - 1.0, depths_m[before[1:] - 1] + step_m / 2]
    edges_m = np.r_[np.insert(tops_m, before, filler_tops_m), filler_tops_m[-1] + 1.0]
    return edges_m, np.insert(values_ohmm, before, along), np.insert(values_ohmm, before, across)
