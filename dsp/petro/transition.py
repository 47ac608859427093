"""The shape of a transition zone: how water saturation falls with height above a contact."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats

_HEIGHTS_M = np.array([0.1, 0.25, 0.5, 0.8, 1.2, 1.8, 2.7, 4.0, 6.0])
_LEAST_SW = np.array([0.03, 0.08, 0.13, 0.18, 0.24, 0.31, 0.4, 0.5])
_TAILS = np.array([0.7, 1.4, 10.0])  # from a long Brooks-Corey tail to an exponential one
_FEET_M = np.array([-0.5, 0.0, 0.5, 1.0, 1.5])  # under the picked contact
_SCATTER = 0.15  # of levels about the curve at its foot; beds differ more higher up
_SCATTER_PER_M = 0.04


@dataclass(frozen=True)
class Zone:
    """A capillary curve whose saturation reaches 1 at ``foot_m``."""

    foot_m: float
    height_m: float
    least_sw: float
    tail: float

    def saturation(self, depth_m: Floats) -> Floats:
        return _saturation(self.foot_m - depth_m, self.height_m, self.least_sw, self.tail)


def _saturation(
    up_m: Floats, height_m: Floats | float, least_sw: Floats | float, tail: Floats | float
) -> Floats:
    mobile = (1 + np.maximum(up_m, 0) / (tail * height_m)) ** -tail
    return np.asarray(least_sw + (1 - least_sw) * mobile, dtype=float)


def fit_zone(depth_m: Floats, over_water: Floats, weight: Floats, contact_m: float) -> Zone:
    """The curve that best fits some levels, by Student's t so that an odd bed costs little."""
    height, least, tail, foot, _ = np.ix_(_HEIGHTS_M, _LEAST_SW, _TAILS, _FEET_M, np.zeros(1))
    expected = -2 * np.log(_saturation(contact_m + foot - depth_m, height, least, tail))
    scatter = _SCATTER + _SCATTER_PER_M * np.abs(contact_m - depth_m)
    misfit = np.log1p(((over_water - expected) / scatter) ** 2 / 3) @ weight
    h, s, t, f = np.unravel_index(np.argmin(misfit), misfit.shape)
    return Zone(contact_m + _FEET_M[f], _HEIGHTS_M[h], _LEAST_SW[s], _TAILS[t])
