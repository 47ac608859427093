"""A log at other depths, at the tool's resolution, or with sigmas that it came without."""

from dataclasses import replace

import numpy as np

from dsp.arrays import Floats
from dsp.petro.profile import Profile

_POINTS = 41
_LEAST_COVER = 0.7
_GAP_STEPS = 5.0
_GAP_M = 2.0
_SAME_M = 1e-3
_SCATTER_ROWS = 21
_MEDIAN_OF_NORMAL = 0.6745


def sample(depth_m: Floats, values: Floats, at_m: Floats) -> Floats:
    """Linear interpolation, with NaN beyond the ends, beside a null and across missing rows."""
    result = np.interp(at_m, depth_m, values, left=np.nan, right=np.nan)
    if len(depth_m) > 2:
        steps = np.diff(depth_m)
        left = np.clip(np.searchsorted(depth_m, at_m, side="right") - 1, 0, len(steps) - 1)
        inside = (at_m > depth_m[left]) & (at_m < depth_m[left + 1])
        result[inside & (steps[left] > max(_GAP_STEPS * float(np.median(steps)), _GAP_M))] = np.nan
    return np.asarray(result, dtype=float)


def tool_average(depth_m: Floats, values: Floats, at_m: Floats, spacing_m: float) -> Floats:
    """The mean of ``values`` under the taps, with the middle tap at each of ``at_m``.

    The second difference of three taps weights the leak by a triangle whose feet are at the
    outer taps. NaN where the log covers too little of it.
    """
    offsets = np.linspace(-1, 1, _POINTS)
    weights = 1 - np.abs(offsets)
    seen = sample(depth_m, values, at_m[:, None] + spacing_m * offsets)
    cover = ~np.isnan(seen) @ weights
    cover = np.where(cover >= _LEAST_COVER * weights.sum(), cover, np.nan)
    return np.asarray(np.nan_to_num(seen) @ weights / cover, dtype=float)


def match_resolution(
    depth_m: Floats, resistivity_ohmm: Floats, at_m: Floats, spacing_m: float
) -> Floats:
    """An open-hole resistivity at the tool's resolution. Beds leak in parallel, so it is the
    conductivity that is averaged."""
    return 1 / tool_average(depth_m, 1 / resistivity_ohmm, at_m, spacing_m)


def resample(profile: Profile, at_m: Floats, spacing_m: float) -> Profile:
    """A survey between its stations, with a sigma that allows for what they did not see."""
    known = profile.select(~np.isnan(profile.conductivity))
    depth_m = known.depth_m
    if len(depth_m) < 2:
        return Profile.exact(at_m, np.full(len(at_m), np.nan))
    left = np.clip(np.searchsorted(depth_m, at_m) - 1, 0, len(depth_m) - 2)
    gap_m = np.diff(depth_m)[left]
    part = (at_m - depth_m[left]) / gap_m
    for end in (0.0, 1.0):
        part[np.abs(part - end) * gap_m < _SAME_M] = end
    widest_m = max(2.5 * float(np.median(np.diff(depth_m))), _GAP_M)
    part[(part < 0) | (part > 1) | ((gap_m > widest_m) & (part > 0) & (part < 1))] = np.nan

    def blend(values: Floats) -> Floats:
        return np.asarray(values[left] * (1 - part) + values[left + 1] * part, dtype=float)

    leak, sigma = known.conductivity, known.conductivity_sigma
    # A bed boundary may lie anywhere between two stations, and shows in the steps beside them.
    steps = np.pad(np.abs(np.diff(leak)), 1)
    rough = np.maximum(steps[1:-1], 0.3 * np.maximum(steps[:-2], steps[2:]))[left]
    unseen = rough * np.sqrt(part * (1 - part)) * np.minimum(1, gap_m / (3 * spacing_m))
    mean, spread = blend(leak), np.hypot(blend(sigma), unseen)
    bounded = (blend(known.bounded.astype(float)) > 0) & (spread > mean / 2)
    bounded |= mean <= 0
    most = blend(np.where(known.bounded, 1 / known.least_ohmm, np.maximum(leak, 0) + 2 * sigma))
    value = 1 / np.where(bounded, np.nan, mean)
    bound = 1 / np.where(bounded, most, np.nan)
    bed = None if known.bed is None else known.bed[left + (part > 0.5)]
    shared = blend(known.shared_sigma)
    return Profile(at_m, value, spread * value**2, bound, mean, spread, bed, None, shared)


def with_scatter(profile: Profile) -> Profile:
    """Fill in each missing sigma from how far nearby stations lie off their neighbours' line.

    The median lets bed boundaries pass. Thin beds count as noise, which errs toward "no change".
    """
    from scipy.ndimage import median_filter

    read = ~np.isnan(profile.resistivity_ohmm)
    ohmm = profile.resistivity_ohmm[read]
    if len(ohmm) < 3:
        return profile
    off_line = np.abs(np.diff(np.log(ohmm), 2)) / (6**0.5 * _MEDIAN_OF_NORMAL)
    relative = median_filter(off_line, _SCATTER_ROWS, mode="mirror")
    sigma = np.full(len(read), np.nan)
    sigma[read] = ohmm * np.pad(relative, 1, "edge")
    given = profile.sigma_ohmm
    return replace(profile, sigma_ohmm=np.where(np.isnan(given), sigma, given))
