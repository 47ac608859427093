"""The two sums: over the offsets of one midpoint, then over neighbouring midpoints along a dip."""

from collections.abc import Mapping, Sequence

import numpy as np

from dsp.arrays import Floats
from dsp.errors import DataError
from dsp.seismic.balance import equalise, running_power
from dsp.seismic.events import Pick
from dsp.seismic.gather import Gather
from dsp.seismic.scan import STRETCH, steepest_moveout
from dsp.seismic.sinc import interpolate

DIPS_S = tuple(0.012 * step for step in range(-5, 6))
DIP_TRACES = 7
_LOUD = 3.0  # times the gather's median power, above which a stretch of trace is turned down
_LOUD_WINDOW_S = 0.1
_NEIGHBOURS = 2


def correct_moveout(gather: Gather, velocities_m_per_s: Floats, stretch: float = STRETCH) -> Floats:
    """Traces moved to zero offset with one velocity for each sample; NaN where muted."""
    times_s = gather.times_s
    lags_s = np.abs(gather.offsets_m)[:, None] / velocities_m_per_s
    arrivals_s = np.hypot(times_s, lags_s)
    recorded_s = times_s[np.argmax(gather.traces != 0, axis=1)][:, None] - gather.interval_s / 2
    live = (lags_s <= steepest_moveout(stretch) * times_s) & (arrivals_s >= recorded_s)
    last = len(times_s) - 1 - np.argmax(gather.traces[:, ::-1] != 0, axis=1)  # before any padding
    return np.where(live & (arrivals_s <= times_s[last][:, None]), gather.at(arrivals_s), np.nan)


def stack(gather: Gather, velocities_m_per_s: Floats, stretch: float = STRETCH) -> Floats:
    """The mean of the corrected traces, unfiltered. Bursts count by the inverse of their power."""
    corrected = correct_moveout(equalise(gather), velocities_m_per_s, stretch)
    if not len(corrected):
        return np.zeros(corrected.shape[1])
    live = np.isfinite(corrected)
    corrected[~live] = 0.0
    power = running_power(corrected, _LOUD_WINDOW_S / gather.interval_s)
    ranked = np.sort(np.where(live, power, np.inf), axis=0)
    limit = _LOUD * np.take_along_axis(ranked, live.sum(axis=0)[None] // 2, axis=0)
    weights = np.divide(limit, power, out=np.ones_like(power), where=power > limit) * live
    return np.asarray(np.sum(weights * corrected, axis=0) / np.maximum(weights.sum(axis=0), 1e-9))


class VelocityField:
    """Stacking velocities everywhere, from the picks at some midpoints."""

    def __init__(self, picks: Mapping[int, Sequence[Pick]], times_s: Floats) -> None:
        self._cdps = sorted(cdp for cdp, found in picks.items() if found)
        if not self._cdps:
            raise DataError("there are no picks to stack with")
        self._picks, self._times_s = picks, times_s

    def _picked(self, index: int) -> Floats:
        picks = self._picks[self._cdps[index]]
        times_s, velocities = [p.time_s for p in picks], [p.velocity_m_per_s for p in picks]
        return np.asarray(np.interp(self._times_s, times_s, velocities))

    def _smoothed(self, index: int) -> Floats:
        """The median of neighbours mends a missed or stray pick, and keeps a steady trend."""
        reach = min(_NEIGHBOURS, index, len(self._cdps) - 1 - index)
        around = range(index - reach, index + reach + 1)
        return np.asarray(np.median([self._picked(i) for i in around], axis=0))

    def at(self, cdp: int) -> Floats:
        """One velocity for each sample."""
        place = float(np.interp(cdp, self._cdps, np.arange(len(self._cdps))))
        index, share = int(place), place % 1
        if share == 0:
            return self._smoothed(index)
        return (1 - share) * self._smoothed(index) + share * self._smoothed(index + 1)


def dip_stack(
    section: Floats,
    interval_s: float,
    dips_s: Sequence[float] = DIPS_S,
    traces: int = DIP_TRACES,
    places: Floats | None = None,
) -> Floats:
    """One section for each dip, each trace the mean of its neighbours along that dip.

    A dip is the time by which an event is later on the last trace of the window than on the
    first. ``places`` gives each trace's rising position, in trace spacings, where a line has gaps.
    """
    if traces < 3 or traces % 2 == 0:
        raise DataError(f"a dip stack needs an odd number of traces, 3 or more, not {traces}")
    count, length = section.shape
    places = np.arange(count, dtype=float) if places is None else places
    half, live = traces // 2, np.asarray(section.any(axis=1))
    panels, folds = np.zeros((len(dips_s), count, length)), np.zeros(count)
    for step in range(-half, half + 1):
        centres = np.arange(max(0, -step), min(count, count - step))
        apart = places[centres + step] - places[centres]
        near = (np.abs(apart) <= half + 0.01) & live[centres + step]
        centres, apart = centres[near], apart[near]
        folds[centres] += 1
        for panel, dip_s in zip(panels, dips_s, strict=True):
            shifts = apart * dip_s / ((traces - 1) * interval_s)
            panel[centres] += interpolate(
                section[centres + step], np.arange(length) + shifts[:, None]
            )
    panels /= np.maximum(folds, 1)[:, None]
    return panels
