"""A finely sampled log as the through-casing tool would see it."""

import numpy as np

from dsp.arrays import Floats

_POINTS = 41
_LEAST_COVER = 0.7
_GAP_STEPS = 5.0
_GAP_M = 2.0


def sample(depth_m: Floats, values: Floats, at_m: Floats) -> Floats:
    """Linear interpolation that gives NaN beyond the ends, beside a null and across missing rows."""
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
