"""Beds for the model, from what each station reads of the rock's conductivity."""

import math

import numpy as np

from dsp.arrays import Floats
from dsp.earth.well import MAX_OHMM, MIN_OHMM

_SIGMAS = 2.0  # that a pool's conductivity must stand above zero by
_LEAST_JUMP = 0.1  # in log conductivity: less moves no K, however it is drawn
_REACH = 0.85  # in spacings: beyond this, a boundary gives a station 1 % of its reading
_SHARP = 0.75  # of the change over a wider stretch, that a step makes within the tool's reach


def pooled(conductivity: Floats, sigma: Floats, thickness_m: Floats) -> Floats:
    """Positive conductivities with the same integral: stations in the noise share their mean.

    Clipping each at zero instead would keep the lucky ones and make the rock too conductive.
    """
    pools: list[list[float]] = []  # of stations, metres, siemens per metre times metres, variance

    def weak(pool: list[float]) -> bool:
        return pool[2] <= _SIGMAS * math.sqrt(pool[3])

    for value, spread, metres in zip(conductivity, sigma, thickness_m, strict=True):
        new = [1.0, metres, value * metres, (spread * metres) ** 2]
        if pools and weak(pools[-1]) and value < 4 * spread:
            new = [a + b for a, b in zip(pools.pop(), new, strict=True)]
        while pools and new[2] <= 0 and pools[-1][2] < 4 * pools[-1][3] ** 0.5:
            new = [a + b for a, b in zip(pools.pop(), new, strict=True)]
        pools.append(new)
    count, metres, total, variance = np.array(pools).T
    means = np.maximum(total, 0.1 * np.sqrt(variance)) / metres
    return np.repeat(means, count.astype(int)).clip(1 / MAX_OHMM, 1 / MIN_OHMM)


def sharpened(depths_m: Floats, values: Floats, spacing_m: float) -> tuple[Floats, Floats]:
    """The edges between beds, and their values: one bed a station, but steps drawn as steps.

    The tool spreads a boundary over two spacings. Where the values climb that fast, the stations
    on the slope give way to one edge, placed so that the integral stays the same.
    """
    edges_m = (depths_m[:-1] + depths_m[1:]) / 2
    below_m = np.r_[edges_m, np.inf]
    kept, taken = np.ones(depths_m.size, bool), np.zeros(depths_m.size, bool)
    jumps = np.flatnonzero(np.abs(np.diff(np.log(values))) > _LEAST_JUMP)
    for jump in jumps[np.argsort(-np.abs(np.diff(values))[jumps])].tolist():
        step = _step(depths_m, values, edges_m, float(edges_m[jump]), spacing_m)
        # The first estimate of the edge tells on which side of the jump it lies.
        if step and (step := _step(depths_m, values, edges_m, step[2], spacing_m)):
            top, end, edge_m = step
            if not taken[top:end].any():
                taken[top:end], kept[top + 1 : end], below_m[top] = True, False, edge_m
    return below_m[kept][:-1], values[kept]


def _step(
    depths_m: Floats, values: Floats, edges_m: Floats, near_m: float, spacing_m: float
) -> tuple[int, int, float] | None:
    """The stations clear of a boundary on each side, and its depth; ``None`` for a slope."""
    offsets_m = _REACH * spacing_m * np.array([-1.0, 1.0])
    top, end = (np.searchsorted(depths_m, near_m + offsets_m) - [1, 0]).tolist()
    if top < 0 or end >= depths_m.size:
        return None
    change = values[top] - values[end]
    above, below = np.interp(depths_m[[top, end]] + offsets_m, depths_m, values)
    if abs(change) <= _SHARP * abs(above - below) or not change:
        return None
    shares = (values[top + 1 : end] - values[end]) / change
    if np.any(np.abs(shares - 0.5) > 0.55):  # a thin bed, not a boundary
        return None
    return top, end, float(edges_m[top] + shares.clip(0, 1) @ np.diff(edges_m[top:end]))
