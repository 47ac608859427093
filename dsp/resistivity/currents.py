"""The potential that a log's currents imply, which needs no reference electrode.

As the tool moves down, the share ``f`` of the current that passes its taps loses what has leaked,
and gains ``r f (1 - f) / U`` a metre because the source has moved too. Only that gain holds the
potential. Measured over modelled, it is the measured potential over the true one.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import maximum_filter1d, median_filter

from dsp.arrays import Bools, Floats
from dsp.resistivity.ratio import Ratio
from dsp.resistivity.trace import Trace

_DEPTH_SIGMA_M = 0.002  # the least that a depth is wrong by
_UNSEEN = 0.3  # of the leak's change, for each spacing of pipe that no station saw
_ROUGH_MODEL = 0.3  # of what the model adds to a gain at a collar or a boundary
_LEAST_SIGMA = 0.01  # of one gain
_OUTLIER_SIGMAS = 5.0
_NEIGHBOURS = 7
_WALK_SHARES = (1.0, 0.3, 0.1, 0.03, 0.01)
_AS_LIKELY = 2.0  # in log likelihood
_MEDIAN_SQUARE = 0.4549  # of a standard normal variable
_LEAST_SPLIT = 0.02


@dataclass(frozen=True)
class Gains:
    """What the through current gains from each depth to the next, once the leak is put back."""

    measured: Floats
    modelled: Floats
    bands: Floats
    """The covariance: its diagonal, and below that the one beside it."""
    low_sigma: float = 0.0
    """The model's own error, in a ratio below one."""

    @classmethod
    def between(cls, measured: Trace, modelled: Trace) -> Self:
        """From a log and the well fitted to it. Noise that it does not state is estimated."""
        spacing_m = measured.spacing_m
        steps = np.diff(measured.depth_m) / spacing_m
        found, plain = (_gains(trace, steps) for trace in (measured, modelled))
        expected = plain * _pairs(_line_gain(measured) / _line_gain(modelled))
        expected *= np.median(measured.segment_ohm / modelled.segment_ohm)

        change = np.abs(np.diff(modelled.leak))
        # A wrong depth moves a station along the through current's own slope, and a boundary.
        misplaced = _white((modelled.leak - np.median(expected / steps)) / spacing_m)
        misplaced[0] += (change / spacing_m) ** 2 / 2
        stated = _white(measured.through_sigma) + _leaked(measured.leak_sigma, steps)
        stated += _DEPTH_SIGMA_M**2 * misplaced
        rough = np.maximum(change, median_filter(maximum_filter1d(change, 3), _NEIGHBOURS))
        unseen = np.where(steps > 1, _UNSEEN * rough * (steps - 1), 0.1 * change * (1 - steps))
        usual = median_filter(expected / steps, _NEIGHBOURS, mode="mirror") * steps
        stated[0] += unseen**2
        stated[0] += (_ROUGH_MODEL * (expected - usual)) ** 2 + (_LEAST_SIGMA * usual) ** 2 + 1e-20
        return cls(found, expected, stated)._with_excess(misplaced, steps)._without_outliers()

    def ratio(self, chosen: slice | Bools = slice(None)) -> Ratio:
        """By generalised least squares, over some of the gains."""
        found = self._fit(chosen)[0]
        return Ratio(found.value, math.hypot(found.sigma, self.low_sigma * (found.value < 1)))

    def _fit(self, chosen: slice | Bools = slice(None)) -> tuple[Ratio, float]:
        """The ratio, and twice the negative log of its restricted likelihood."""
        bands, found, expected = self.bands[:, chosen], self.measured[chosen], self.modelled[chosen]
        if not isinstance(chosen, slice):
            bands = bands * [np.ones(found.size), np.r_[chosen[1:], False][chosen]]
        factor = cholesky_banded(bands, lower=True)
        solved = cho_solve_banded((factor, True), np.c_[expected, found])
        weight = max(float(expected @ solved[:, 0]), 1e-30)
        value = float(found @ solved[:, 0]) / weight
        misfit = float(found @ solved[:, 1]) - weight * value**2
        cost = misfit + 2 * float(np.log(factor[0]).sum()) + math.log(weight)
        return Ratio(value, weight**-0.5), cost

    def _residuals(self) -> Floats:
        """Against the neighbours, so that a misfit which varies slowly is not taken for noise."""
        left = self.measured - self.ratio().value * self.modelled
        return np.asarray(left - _running_median(left))

    def _with_excess(self, misplaced: Floats, steps: Floats) -> Self:
        """Add the scatter beyond the stated: from depths, from the current, or from the leak.

        Only the last adds up along the log, so of the mixtures that fit, take the most harmful.
        """
        jumps = np.abs(np.diff(self.measured - self.ratio().value * self.modelled))
        stated = _jump_variance(self.bands)
        if jumps.size < 2 or np.median(jumps**2 / stated) <= _MEDIAN_SQUARE * (
            1 + 3 / jumps.size**0.5
        ):
            return self
        walk = np.array([np.maximum(steps, 1.0) ** 2, np.zeros(steps.size)])
        tried = []
        for white in (_white(np.ones(steps.size + 1)), 2 * misplaced / np.median(misplaced[0])):
            for share in _WALK_SHARES:
                shape = share * walk + (1 - share) * white
                level = np.median((jumps**2 / _MEDIAN_SQUARE - stated) / _jump_variance(shape))
                level *= 1 + 8 / jumps.size  # a level from few jumps is itself unsure
                gains = type(self)(self.measured, self.modelled, self.bands + max(level, 0) * shape)
                tried.append((*gains._without_outliers()._fit(), gains))
        least = min(cost for _, cost, _ in tried)
        likely = [entry for entry in tried if entry[1] <= least + 2 * _AS_LIKELY]
        return max(likely, key=lambda entry: entry[0].sigma)[2]

    def _without_outliers(self) -> Self:
        """Set aside what a wrong depth, a bad station or an unseen bed has spoilt."""
        residuals, bands = self._residuals(), self.bands.copy()
        wild = np.abs(residuals) > _OUTLIER_SIGMAS * np.sqrt(bands[0])
        bands[0, wild] += 100 * residuals[wild] ** 2
        return type(self)(self.measured, self.modelled, bands)


def _running_median(values: Floats) -> Floats:
    """At each end it follows a steady trend, by Tukey's rule, but not one wild value."""
    smooth = median_filter(values, _NEIGHBOURS, mode="nearest")
    if values.size >= 3:
        for end, inner, next_in in ((0, 1, 2), (-1, -2, -3)):
            trend = 3 * smooth[inner] - 2 * smooth[next_in]
            smooth[end] = np.median([values[end], smooth[inner], trend])
    return np.asarray(smooth)


def _pairs(values: Floats) -> Floats:
    return (values[:-1] + values[1:]) / 2


def _gains(trace: Trace, steps: Floats) -> Floats:
    return np.diff(trace.through) + _pairs(trace.leak) * steps


def _line_gain(trace: Trace) -> Floats:
    """In proportion to the gain on a transmission line: it scales away what the fit has left."""
    return np.maximum(trace.through * (1 - trace.through), _LEAST_SPLIT) / trace.potential_ohm


def _white(sigma: Floats) -> Floats:
    """The bands for errors of the through current, each of which enters two gains."""
    return np.array([sigma[:-1] ** 2 + sigma[1:] ** 2, -(sigma[1:] ** 2)])


def _leaked(sigma: Floats, steps: Floats) -> Floats:
    beside = steps * np.r_[steps[1:], 0.0] * sigma[1:] ** 2
    return np.array([steps**2 * (sigma[:-1] ** 2 + sigma[1:] ** 2), beside]) / 4


def _jump_variance(bands: Floats) -> Floats:
    return np.asarray(bands[0, :-1] + bands[0, 1:] - 2 * bands[1, :-1])
