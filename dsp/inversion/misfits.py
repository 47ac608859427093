"""Where the stations miss the fitted earth by more than their errors allow."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import chdtrc

from dsp.arrays import Bools
from dsp.inversion.equations import interleaved, rows_of
from dsp.inversion.interval import Interval
from dsp.inversion.noise import Errors
from dsp.inversion.results import IntervalFit

_CHANCE = 1e-4
_POOR_MEAN_SQUARE = 2.0
_MANY = 0.2  # of a bed's stations
_POTENTIAL_STEP, _POTENTIAL_OFF = 0.04, 0.15  # against its neighbours, and against the model
_NEIGHBOURS = 21
_MOST_MISMATCH, _MOST_WANDER = 0.02, 0.2
_STRETCH_M, _STRETCH_REACH = 8.0, 7  # so many stretches round a bad one are in doubt
_DRIFT_OFF, _DRIFT_SIGMAS = 0.15, 5.0


class Misfits:
    def __init__(self, interval: Interval, fit: IntervalFit) -> None:
        self._fit = fit
        slack = 4 * interval.readings.potential_sigma
        slack += 3 * interval.pipe.leak_doubt(interval.readings)
        usual = median_filter(fit.potential_misfit, _NEIGHBOURS, mode="mirror")
        self._odd = fit.set_aside | (np.abs(usual) > _POTENTIAL_OFF) | _drifts_wrongly(interval)
        self._odd |= np.abs(fit.potential_misfit - usual) > _POTENTIAL_STEP + slack
        self._slips = np.r_[False, interval.wild[1::2]]
        errors = interval.errors
        strained = errors.mismatch > _MOST_MISMATCH or errors.wander > _MOST_WANDER
        self._all_poor = strained or not interval.settled or self._scattered(slice(None))

    def poor(self, stations: slice) -> bool:
        odd, slips = self._odd[stations], self._slips[stations]
        many = odd.mean() > _MANY or slips.sum() > max(2, _MANY * len(slips))
        return bool(self._all_poor or many or self._scattered(stations))

    def _scattered(self, stations: slice) -> bool:
        kept = ~self._fit.set_aside[stations]
        count = int(kept.sum())
        squares = [
            (misfit[stations][kept] ** 2).sum()
            for misfit in (self._fit.leak_misfit, self._fit.through_misfit)
        ]
        return bool(
            max(squares) > _POOR_MEAN_SQUARE * count and chdtrc(count, max(squares)) < _CHANCE
        )


def _drifts_wrongly(interval: Interval) -> Bools:
    """Near stretches whose through current disagrees with their own leaks, whatever the beds.

    The lower end of an outer string does this, and may leave the ratio of the whole log near one.
    """
    equations, wild, misfit = interval.modelled.equations, interval.wild, interval.misfit
    band = interval.noise.band(replace(interval.errors, wander=Errors.wander))
    steps = np.diff(equations.depth_m) / equations.spacing_m
    counted = (steps < 2.1) & ~(wild[1::2] | wild[:-1:2] | wild[2::2])
    wrong, counts = [], []
    for stations, leading in equations.blocks(_STRETCH_M):
        pairs, rows = slice(stations.start, stations.stop - 1), rows_of(stations)
        halves = counted[pairs] * steps[pairs] / 2
        weights = interleaved(np.r_[halves, 0] + np.r_[0, halves], counted[pairs].astype(float))
        variance = weights**2 @ band[0, rows]
        for lag in (1, 2):
            variance += 2 * (weights[:-lag] * weights[lag:]) @ band[lag, rows][:-lag]
        drift = abs(counted[pairs] @ interval.modelled.drift[pairs])
        allowed = np.hypot(_DRIFT_OFF * drift, _DRIFT_SIGMAS * np.sqrt(abs(variance)))
        wrong.append(abs(weights @ misfit[rows]) > allowed)
        counts.append(stations.stop - stations.start - leading)
    return np.repeat(maximum_filter1d(np.array(wrong), _STRETCH_REACH), counts)
