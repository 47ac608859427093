"""Whether the plateau still moves at its end: a check that needs no model of the edge."""

import math

import numpy as np
from scipy.special import stdtr

from dsp.arrays import Floats
from dsp.detection.design import latest_settling
from dsp.detection.screen import Screen

_FALSE_ALARMS = 1e-7  # a false alarm costs a station its value, and each has five fits
_STILL_TO_COME = 2.0  # times the last rise, for a time constant of a third of the pulse


def late_rises_v(screen: Screen) -> Floats:
    """For each pulse, how far its last words stand above those just before them."""
    block = screen.design.block
    first = latest_settling(block.half_words)
    late = screen.good & ~block.opening & (block.since >= first) & (block.polarity != 0)
    pulse = np.cumsum(block.since == 0)[late]
    values = (np.sign(block.swing) * screen.residual)[late]
    cell = 2 * pulse + (2 * block.since[late] >= first + round(block.half_words))
    size = 2 * pulse.max(initial=0) + 2
    counts, sums = (np.bincount(cell, of, size).reshape(-1, 2) for of in (None, values))
    whole = counts.all(axis=1)
    return np.asarray(np.diff(sums[whole] / counts[whole], axis=1)[:, 0])


def creep_v(rises_v: Floats) -> float:
    """How far the plateau may yet move; zero unless the pulses agree that it does."""
    if rises_v.size < 3:
        return 0.0
    mean_v = abs(float(rises_v.mean()))
    error_v = float(rises_v.std(ddof=1)) / math.sqrt(rises_v.size) + 1e-300
    agreed = 2 * stdtr(rises_v.size - 1, -mean_v / error_v) < _FALSE_ALARMS
    return _STILL_TO_COME * mean_v if agreed else 0.0
