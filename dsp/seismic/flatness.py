"""Events with no moveout, as a gather has once it has been corrected for it."""

import math

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from dsp.arrays import Floats
from dsp.seismic.events import FEWEST_TRACES, Events, Pick
from dsp.seismic.scan import Scan, scan_velocities, window

NO_MOVEOUT_M_PER_S = 1e9

# A correction that is a little off leaves the moveout of a very high velocity.
_FLAT_M_PER_S = np.array([12e3, 18e3, NO_MOVEOUT_M_PER_S])
_CURVED_M_PER_S = np.array([2.5e3, 3e3, 3.5e3, 4e3, 5e3, 6e3, 7e3, 8e3])
_USUAL_M_PER_S = 4000.0
_SURE = 8.0
_ALIKE = 0.8  # the correlation of two sums of traces that hold one event at one time


def flat_events(scan: Scan) -> list[Pick]:
    """Events that line up better with no moveout than with any rock's, where that can be told."""
    gather = scan.gather
    trials = scan_velocities(gather, np.concatenate([_FLAT_M_PER_S, _CURVED_M_PER_S]), scan.stretch)
    split = len(_FLAT_M_PER_S)
    flat = trials.semblance[:split].max(axis=0)
    fold, reach = trials.fold[0], 2 * max(1, round(scan.period_s / gather.interval_s)) + 1
    significance = Events(scan).significance(flat, fold)
    # The mute leaves slow trials few traces, whose semblance is high by chance.
    rivals = np.where(trials.fold[split:] < 0.7 * fold, 0, trials.semblance[split:]).max(axis=0)
    best = (flat == maximum_filter1d(flat, 2 * reach + 1)) & (
        flat > maximum_filter1d(rivals, reach)
    )
    near_s, far_s = (
        np.hypot(gather.times_s, pick(np.abs(gather.offsets_m)) / _USUAL_M_PER_S)
        for pick in (np.min, np.max)
    )
    telling = (far_s - near_s > scan.period_s / 4) & (fold >= FEWEST_TRACES)
    return [
        Pick(
            float(gather.times_s[at]),
            math.inf,
            math.nan,
            float(flat[at]),
            int(fold[at]),
            float(significance[at]),
        )
        for at in np.flatnonzero(best & telling & (significance > _SURE))
    ]


def level_times_s(scan: Scan) -> Floats:
    """When the near and the far traces hold the same event, however short the spread.

    Such an event may have a moveout too small to see. Either way it stacks as it is.
    """
    gather = scan.gather
    level = scan_velocities(gather, np.array([NO_MOVEOUT_M_PER_S]), scan.stretch)
    sure = Events(scan).significance(level.semblance[0], level.fold[0]) > _SURE
    by_offset = gather.traces[np.argsort(np.abs(gather.offsets_m))]
    near, _, far = (third.sum(axis=0) for third in np.array_split(by_offset, 3))
    weights = window(scan.period_s, gather.interval_s)
    shared, *powers = convolve1d([near * far, near**2, far**2], weights)
    alike = 2 * shared > _ALIKE * (powers[0] + powers[1])
    return np.asarray(gather.times_s[sure & alike & (level.fold[0] >= FEWEST_TRACES)])
