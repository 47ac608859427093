"""A finely sampled log as the through-casing tool would see it."""

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.petro.profile import Profile

_POINTS = 41
_LEAST_COVER = 0.7
_GAP_STEPS = 5.0
_GAP_M = 2.0
_SAME_M = 1e-3
_FILL_M = 1.0
_WIDEST_FILL_M = 100.0
_POOL_SIGMAS = 5.0
_POOL_M = 2.0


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
    return Profile(at_m, value, spread * value**2, bound, mean, spread, bed)


def with_depths_between(profile: Profile, bottom_m: float) -> tuple[Profile, Bools]:
    """With unread depths in each wide step and on to ``bottom_m``, and which are its own."""
    ends_m = np.append(profile.depth_m, max(bottom_m, profile.depth_m[-1]))
    steps_m = np.diff(ends_m)
    parts = np.where(steps_m > _WIDEST_FILL_M, 1, np.ceil(steps_m / _FILL_M - 0.25)).astype(int)
    parts[-1] = steps_m[-1] // min(max(float(np.median(steps_m)), 0.1), _FILL_M)
    parts = np.maximum(parts, 1)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    depth_m = np.repeat(ends_m[:-1], parts) + within * np.repeat(steps_m / parts, parts)
    return profile.placed(depth_m, within == 0), within == 0


def pooled(profile: Profile) -> Floats:
    """The conductivity, or where that is weak, the mean of the weak stations around it."""
    leak, depth_m = profile.conductivity.copy(), profile.depth_m
    weak = leak < _POOL_SIGMAS * profile.conductivity_sigma
    first, last = (np.searchsorted(depth_m[weak], depth_m[weak] + x * _POOL_M) for x in (-1, 1))
    weight = profile.conductivity_sigma[weak].clip(1e-4) ** -2.0
    total, weights = (np.concatenate([[0.0], np.cumsum(x)]) for x in (weight * leak[weak], weight))
    leak[weak] = (total[last] - total[first]) / (weights[last] - weights[first])
    return leak
