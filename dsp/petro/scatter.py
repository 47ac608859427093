"""The noise of a survey that came without its sigmas."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from dsp.petro.profile import Profile

_WINDOW = 21
_MEDIAN_OF_NORMAL = 0.6745


def with_scatter(profile: Profile) -> Profile:
    """Fill in each missing sigma from how far nearby stations lie off their neighbours' line.

    The median lets bed boundaries pass. Thin beds count as noise, which errs toward "no change".
    """
    read = ~np.isnan(profile.resistivity_ohmm)
    ohmm = profile.resistivity_ohmm[read]
    if len(ohmm) < 3:
        return profile
    off_line = np.abs(np.diff(np.log(ohmm), 2)) / (6**0.5 * _MEDIAN_OF_NORMAL)
    relative = median_filter(off_line, _WINDOW, mode="mirror")
    sigma = np.full(len(read), np.nan)
    sigma[read] = ohmm * np.pad(relative, 1, "edge")
    given = profile.sigma_ohmm
    return replace(profile, sigma_ohmm=np.where(np.isnan(given), sigma, given))
