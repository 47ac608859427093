"""Beds from an open-hole log, and the shift that puts their boundaries on a survey's depths."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from dsp.arrays import Floats
from dsp.earth import Bed, beds_from_log

MAX_SHIFT_M = 3.0

_LEAST_CONTRAST = math.log(1.25)
_NOISE_SIGMAS = 5.0
_THINNEST_M = 0.15
_FINEST_M = 0.05  # a log with closer samples is smoothed over this much
_MATCH_M = 0.15  # one sigma, between two logs' depths of one boundary
_SHIFT_STEP_M = 0.02
_LEAST_SHIFT_M = 0.02


@dataclass(frozen=True)
class Boundary:
    depth_m: float
    sigma_m: float = 0.0
    """How far the change is spread. It widens the sigmas of the beds on either side."""


def blocked_log(
    depth_m: ArrayLike, resistivity_ohmm: ArrayLike
) -> tuple[tuple[Bed, ...], tuple[Boundary, ...]]:
    """A log as beds, with a boundary at the steepest point of every change of a quarter or more.

    Nulls are dropped. The first and the last bed stand for the rock that the log does not reach.
    """
    above, *samples, below = beds_from_log(depth_m, resistivity_ohmm)
    tops_m = np.array([bed.top_m for bed in (*samples, below)])
    values_ohmm = np.array([bed.resistivity_ohmm for bed in samples])
    boundaries = _boundaries(tops_m, np.log(values_ohmm))
    starts = np.searchsorted(tops_m, [tops_m[0], *(boundary.depth_m for boundary in boundaries)])
    thickness_m = np.diff(tops_m)
    ohmm = np.add.reduceat(thickness_m, starts) / np.add.reduceat(thickness_m / values_ohmm, starts)
    # The ends are averages of other depths, whose layering need not go on beyond the log.
    above, below = (Bed(bed.top_m, bed.resistivity_ohmm) for bed in (above, below))
    return (above, *map(Bed, tops_m[starts].tolist(), ohmm.tolist()), below), tuple(boundaries)


def _boundaries(tops_m: Floats, logs: Floats) -> list[Boundary]:
    step_m = float(np.median(np.diff(tops_m)))
    if step_m < _FINEST_M:
        logs = gaussian_filter1d(logs, _FINEST_M / step_m / 2)
    steps = np.diff(logs)
    rough = float(np.median(np.abs(np.diff(steps)))) if len(steps) > 1 else 0.0
    least = max(_LEAST_CONTRAST, _NOISE_SIGMAS * rough)
    found = []
    for rises in (steps, -steps):
        peaks = find_peaks(np.r_[0, rises.clip(0), 0], prominence=max(2 * rough, 1e-3))[0] - 1
        # Each change runs from the flattest point before its steepest to the flattest after.
        ends = np.r_[0, peaks, len(rises)]
        for before, peak, after in zip(ends, peaks, ends[2:], strict=False):
            first = peak - _run(rises[before:peak][::-1])
            last = peak + 1 + _run(rises[peak + 1 : after])
            if (change := rises[first:last].sum()) > least:
                off_m = tops_m[first + 1 : last + 1] - tops_m[peak + 1]
                spread_m = math.sqrt(rises[first:last].clip(0) @ off_m**2 / change)
                found.append((Boundary(float(tops_m[peak + 1]), spread_m), change))
    kept: list[tuple[Boundary, float]] = []
    for boundary, change in sorted(found, key=lambda pair: pair[0].depth_m):
        if not kept or boundary.depth_m - kept[-1][0].depth_m >= _THINNEST_M:
            kept.append((boundary, change))
        elif change > kept[-1][1]:
            kept[-1] = boundary, change
    return [boundary for boundary, _ in kept]


def _run(rises: Floats) -> int:
    """How many of these belong to the rise that they follow."""
    if not len(rises):
        return 0
    return int(np.argmax(rises <= 0) if (rises <= 0).any() else rises.argmin())


def shift_to(found_m: Floats, sigma_m: Floats, given_m: Floats) -> float:
    """What to add to ``given_m`` so that most of ``found_m`` match; zero unless that is clear."""
    if min(len(found_m), len(given_m)) < 2:
        return 0.0

    def apart_m(shift_m: float) -> Floats:
        after = np.searchsorted(given_m, found_m - shift_m).clip(1, len(given_m) - 1)
        both_m = found_m - shift_m - given_m[[after - 1, after]]
        return np.asarray(np.where(np.abs(both_m[0]) < np.abs(both_m[1]), *both_m))

    def matches(shift_m: float) -> float:
        return float(np.exp(-((apart_m(shift_m) / _MATCH_M) ** 2) / 2).sum())

    shift_m = max(np.arange(-MAX_SHIFT_M, MAX_SHIFT_M, _SHIFT_STEP_M).tolist(), key=matches)
    if matches(shift_m) < matches(0.0) + 0.5:
        shift_m = 0.0
    left_m = apart_m(shift_m)
    matched = np.abs(left_m) < 2 * _MATCH_M
    if matched.sum() < max(2, len(found_m) / 2):
        return 0.0
    weights = 1 / (sigma_m[matched] ** 2 + left_m[matched].var(ddof=1) + 1e-6)
    shift_m += float(weights @ left_m[matched] / weights.sum())
    return shift_m if abs(shift_m) > max(3 / math.sqrt(weights.sum()), _LEAST_SHIFT_M) else 0.0
