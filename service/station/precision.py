"""The precision asked of a station, which both ends its drive and judges its result."""

import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import Floats
from dsp.resistivity import ArrayVoltages, leak_sigma


def leaks_v(voltages: ArrayVoltages) -> tuple[Floats, Floats]:
    """Each depth's compensated difference, and its own noise. NaN for a depth that was lost."""
    found = np.full((voltages.taps - 2, 2), np.nan)
    for tap, row in enumerate(found, 1):
        if v := voltages.station(tap, with_zero_error=False):
            row[0] = v.upper_v - v.lower_v * v.comp_upper_v / v.comp_lower_v
            row[1] = leak_sigma(v) * abs(v.comp_upper_v)
    return found[:, 0], found[:, 1]


class Precision(NamedTuple):
    """Sigma as a share of the compensated difference, or in volts. Meeting either is enough."""

    share: float | None = None
    volts: float | None = None

    @property
    def is_set(self) -> bool:
        """Whether anything is asked."""
        return bool(self.share or self.volts)

    def shortfalls(self, voltages: ArrayVoltages) -> list[float]:
        """Each depth's sigma over the easier target: infinite with none, NaN if it was lost."""
        found = []
        for leak_v, sigma_v in zip(*leaks_v(voltages), strict=True):
            target_v = max(self.volts or 0.0, (self.share or 0.0) * abs(leak_v))
            found.append(float(sigma_v / target_v if target_v else sigma_v + math.inf))
        return found
