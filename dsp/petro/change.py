"""Where the resistivity has changed by more than its uncertainty."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_closing
from scipy.special import ndtri

from dsp.arrays import Bools, Floats
from dsp.errors import DataError
from dsp.petro.intervals import runs
from dsp.petro.profile import Profile
from dsp.petro.resolution import resample

FALSE_ALARMS = 1e-3
"""The chance that noise alone marks a change anywhere in a log."""
LEAST_RATIO = 1.4
"""The smallest change of resistivity that counts: 15 % in the depletion indicator."""

_HINT_SIGMAS = 2.0
_RUNS_A_STATION = 10  # that noise has a chance to mark
_THIN_M = 1.25
_BESIDE_M = 0.15
_SLIP_M = 1.05
_FIRM_SIGMAS = 8.0
_NEXT_BED_M = 3.0
_SAME_FLOOD_M = 8.0
_SURE_RATIO = 2.0


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """How two logs of unchanged rock may differ beyond their noise, as one sigma."""

    level: float = 0.05
    """As a fraction of the resistivity."""
    depth_m: float = 0.15

    def __post_init__(self) -> None:
        if not (0 < self.level <= 1 and 0 <= self.depth_m <= 5):
            raise DataError(
                "the tolerance must be above 0 and at most 100 %, and 0 to 5 m in depth"
            )


def baseline(then: Profile, at_m: Floats, spacing_m: float, tolerance: Tolerance) -> Profile:
    """The earlier log at a survey's depths, with the tolerance folded into its sigma."""
    here = resample(then, at_m, spacing_m)
    # Two sigmas away, because a bed boundary comes under the taps slowly and then quickly.
    reach_m = 2 * tolerance.depth_m
    beside = [resample(then, at_m + way * reach_m, spacing_m).conductivity for way in (-1, 1)]
    slope = np.nan_to_num(np.fmax(*(np.abs(leak - here.conductivity) for leak in beside))) / 2
    sigma = np.hypot(np.hypot(here.conductivity_sigma, slope), tolerance.level * here.conductivity)
    # A bound beside a conductive bed is only as good as the depth of that bed.
    bound = np.where(here.bounded, 1 / (1 / here.least_ohmm + 2 * slope), np.nan)
    return replace(
        here,
        sigma_ohmm=sigma * here.resistivity_ohmm**2,
        lower_bound_ohmm=bound,
        conductivity_sigma_s_per_m=sigma,
    )


def more_conductive(first: Profile, second: Profile, foreseen: Bools | None = None) -> Bools:
    """Where ``first`` leaks clearly more than ``second``, at the same depths.

    A run of stations counts if one of them, or all together, stand out from the noise of the
    whole log. Unread stations inside a run do not break it, nor does one that noise pulled down.
    Where a change is ``foreseen``, noise has had few chances to fake one, so less is asked.
    """
    read = ~np.isnan(first.conductivity + second.conductivity)
    first, second = first.select(read), second.select(read)
    leak, other = first.conductivity, second.conductivity
    noise = np.hypot(first.conductivity_sigma, second.conductivity_sigma)
    noise = np.maximum(noise, np.maximum(1e-3 * leak, 1e-9))
    score = (leak - other) / noise
    large = (leak > LEAST_RATIO * other) & _whole_bed(first, score) & _whole_bed(second, score)
    hinted = (score > _HINT_SIGMAS) & large
    limits = np.full(len(score), -ndtri(FALSE_ALARMS / _RUNS_A_STATION / max(len(score), 1)))
    if foreseen is not None:
        limits[foreseen[read]] = -ndtri(FALSE_ALARMS)
    kept = np.zeros(len(score), dtype=bool)
    for run in runs(binary_closing(hinted, [True] * 3) & large & (score > 0.5) | hinted):
        together = score[run].sum() / _shared(first, second, run)
        clear = max(score[run].max(), together) > limits[run].min()
        kept[run] = clear and not _blur(first, second, run)
    # In thin beds, a flood shows clearly here and there, and only as a hint between.
    firm = hinted & (leak > _FIRM_SIGMAS * first.conductivity_sigma)
    marked = np.zeros(len(read), dtype=bool)
    marked[read] = _chained(first.depth_m, firm, kept, _NEXT_BED_M)
    return marked


def confirmed(changed: Bools, now: Profile, then: Profile, spacing_m: float) -> Bools:
    """Without the thin changes that no station of ``then`` itself bears out.

    Between its stations, an earlier survey may simply have missed a thin bed.
    """
    then = then.select(~np.isnan(then.conductivity))
    later = resample(now, then.depth_m, spacing_m)
    leaks = np.sort([later.conductivity, then.conductivity], axis=0)
    noise = np.hypot(later.conductivity_sigma, then.conductivity_sigma)
    differ_m = then.depth_m[(leaks[1] > LEAST_RATIO * leaks[0]) & (np.ptp(leaks, axis=0) > noise)]
    read, kept = np.flatnonzero(~np.isnan(now.conductivity)), changed.copy()
    for run in runs(changed[read]):
        top_m, bottom_m = now.depth_m[read[run][[0, -1]]]
        if bottom_m - top_m < 2 * _THIN_M:
            first, last = np.searchsorted(differ_m, [top_m - _BESIDE_M, bottom_m + _BESIDE_M])
            kept[read[run]] = last > first
    return kept


def with_faded_beds(changed: Bools, first: Profile, second: Profile) -> Bools:
    """Add the thin beds near a change that have lost their peak of resistivity.

    Such a bed is all edges, so the tolerance in depth hides it. But a depth error only moves a
    peak, and blur keeps the conductance around it. The sigmas here are without that tolerance.
    """
    read = ~np.isnan(first.conductivity + second.conductivity)
    first, second = first.select(read), second.select(read)
    depth_m, leak, other = first.depth_m, first.conductivity, second.conductivity
    noise = np.hypot(first.conductivity_sigma, second.conductivity_sigma)
    faded = np.zeros(len(depth_m), dtype=bool)
    for run in runs(leak - LEAST_RATIO * other > _HINT_SIGMAS * noise):
        top_m, bottom_m = depth_m[run][[0, -1]]
        near = slice(*np.searchsorted(depth_m, [top_m - _SLIP_M, bottom_m + _SLIP_M]))
        ratio = LEAST_RATIO if run.stop - run.start > 1 else _SURE_RATIO
        lost = leak[near].min() > ratio * other[run].min() + noise[run].max()
        faded[run] = lost and bottom_m - top_m < _NEXT_BED_M and not _blur(first, second, run)
    marked = changed.copy()
    marked[read] = _chained(depth_m, faded, changed[read], _SAME_FLOOD_M)
    return marked


def _chained(depth_m: Floats, hinted: Bools, sure: Bools, reach_m: float) -> Bools:
    """The sure rows, and the hinted ones that lead to them by steps of up to ``reach_m``."""
    rows, kept = np.flatnonzero(hinted | sure), sure.copy()
    group = np.cumsum(np.diff(depth_m[rows], prepend=-np.inf) > reach_m)
    kept[rows] = np.bincount(group, sure[rows])[group] > 0
    return kept


def only_edges(changed: Bools, first: Profile, second: Profile) -> bool:
    """Whether every change is thin, and is what ``second`` reads close by: a depth error."""
    depth_m, leak = first.depth_m, first.conductivity
    for run in runs(changed):
        top_m, bottom_m = depth_m[run][[0, -1]]
        near = slice(*np.searchsorted(depth_m, [top_m - _SLIP_M, bottom_m + _SLIP_M]))
        if bottom_m - top_m > _SLIP_M:
            return False
        if leak[run].max() > LEAST_RATIO * np.nanmax(second.conductivity[near]):
            return False
    return True


def _shared(first: Profile, second: Profile, run: slice) -> float:
    """The sigma of a run's sum of scores. The rows of an inverted bed count as one sample."""
    beds = [p.bed[run] for p in (first, second) if p.bed is not None]
    sizes = [np.unique(bed, return_counts=True, equal_nan=False)[1] for bed in beds]
    return math.sqrt(max([run.stop - run.start, *(float(size @ size) for size in sizes)]))


def _whole_bed(log: Profile, score: Floats) -> Bools:
    """A bed has one value where the rock has a trend, so only its mean can show a change."""
    if log.bed is None:
        return np.ones(len(score), dtype=bool)
    bed = np.unique(log.bed, return_inverse=True, equal_nan=False)[1]
    return np.asarray((np.bincount(bed, score) / np.bincount(bed))[bed] > 1, dtype=bool)


def _blur(first: Profile, second: Profile, run: slice) -> bool:
    """Whether a thin change is only a bed that one tool smeared, which keeps its conductance."""
    depth_m = first.depth_m
    top_m, bottom_m = depth_m[run.start], depth_m[run.stop - 1]
    if bottom_m - top_m > _THIN_M:
        return False
    around = slice(*np.searchsorted(depth_m, [top_m - _THIN_M, bottom_m + _THIN_M]))
    excess = first.conductivity[around] - second.conductivity[around]
    inside = excess[run.start - around.start : run.stop - around.start]
    return bool(excess.sum() < 0.5 * inside.sum())
