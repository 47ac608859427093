"""Where the resistivity has changed by more than its uncertainty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from dsp.arrays import Bools, Floats
from dsp.errors import DataError
from dsp.petro.intervals import runs
from dsp.petro.profile import Profile
from dsp.petro.resolution import resample

FALSE_ALARMS = 1e-3
"""The chance that noise alone marks a change anywhere in a log."""

_HINT_SIGMAS = 2.0
_LEAST_RATIO = 1.4  # in resistivity: 15 % in the depletion indicator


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
    return replace(here, sigma_ohmm=sigma * here.resistivity_ohmm**2, lower_bound_ohmm=bound)


def more_conductive(first: Profile, second: Profile) -> Bools:
    """Where ``first`` leaks clearly more than ``second``, at the same depths.

    A run of stations counts if one of them, or all together, stand out from the noise of the
    whole log. A few unread stations inside a run do not break it.
    """
    leak, other = first.conductivity, second.conductivity
    read = ~np.isnan(leak + other)
    noise = np.hypot(first.conductivity_sigma, second.conductivity_sigma)
    score = ((leak - other) / np.maximum(noise, 1e-3 * leak))[read]
    large = (second.least_ohmm > _LEAST_RATIO * first.resistivity_ohmm)[read]
    limit = -float(ndtri(FALSE_ALARMS / max(len(score), 1)))
    kept = np.zeros(len(score), dtype=bool)
    for run in runs((score > _HINT_SIGMAS) & large):
        together = (score[run] - 1).sum() / len(score[run]) ** 0.5  # less one, for their choosing
        kept[run] = max(score[run].max(), together) > limit
    marked = np.zeros(len(leak), dtype=bool)
    marked[read] = kept
    return marked
