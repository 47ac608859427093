"""How a log follows from the rock: each tool's noise, resolution and error of level."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from dsp.arrays import Bools, Floats, Ints
from dsp.errors import DataError
from dsp.petro.profile import Profile
from dsp.petro.resolution import resample

_KNEE = 0.15  # the share of noise in a reading, above which it is compared by difference
_LEAST_NOISE_S_PER_M = 1e-5
_OUTLIER_SIGMAS = 3.0
_SAMPLE_M = 0.5  # that the taps resolve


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


@dataclass(frozen=True)
class Readings:
    """Signed conductivities at some stations. Every array given has the stations first.

    Rock varies by ratios and noise by differences. So readings are compared as
    ``asinh(conductivity / knee)``, which is a logarithm above the noise and a line within it.
    """

    depth_m: Floats
    leak: Floats
    sigma: Floats
    covariance: Floats
    """Of each station's error with that of the one above."""
    share: Floats
    """Each station's share of an independent sample: the rows of an inverted bed share a noise."""

    @classmethod
    def of(cls, log: Profile, other_sigma: Floats, scatter: float = 0.0) -> "Readings":
        """What the log will be compared with errs by ``other_sigma``, and ``scatter`` nepers."""
        noise, count = log.conductivity_sigma, len(log.depth_m)
        sigma = np.sqrt(noise**2 + log.shared_sigma**2 + other_sigma**2) + _LEAST_NOISE_S_PER_M
        share = np.ones(count)
        if log.bed is not None and count > 1:
            _, bed, size = np.unique(log.bed, return_inverse=True, return_counts=True)
            # A bed is one sample if its noise is all the error, and many if that is a small part.
            samples = (size[bed] * np.median(np.diff(log.depth_m)) / _SAMPLE_M).clip(1)
            common = noise**2 / (sigma**2 + (scatter * log.conductivity) ** 2)
            share = 1 / (1 + (samples - 1) * common)
        return cls(log.depth_m, log.conductivity, sigma, np.roll(log.next_covariance, 1), share)

    def select(self, keep: Bools) -> "Readings":
        linked = (self.covariance * np.roll(keep, 1))[keep]
        return Readings(
            self.depth_m[keep], self.leak[keep], self.sigma[keep], linked, self.share[keep]
        )

    @cached_property
    def step_m(self) -> float:
        return float(np.median(np.diff(self.depth_m))) if len(self.depth_m) > 1 else 0.5

    def misfit(self, expected: Floats, scatter: Floats | float) -> tuple[Floats, Floats]:
        """The readings' excess in sigmas, and that sigma. ``scatter`` is the rock's, in nepers."""
        leak, sigma, covariance = (
            along(x, expected.ndim) for x in (self.leak, self.sigma, self.covariance)
        )
        knee = sigma / _KNEE
        slope = 1 / np.hypot(knee, leak)
        excess = np.arcsinh(leak / knee) - np.arcsinh(expected / knee)
        variance = (sigma * slope) ** 2 + (scatter * expected) ** 2 / (knee**2 + expected**2)
        excess, linked = excess + 0 * variance, self.covariance != 0
        # Depths of one set-down share segments. Cholesky's steps take out of each what the one
        # above has already shown of their common noise, which is how their mean comes to count.
        rows = np.flatnonzero(linked & ~np.roll(linked, 1))
        while len(rows):
            shared = covariance[rows] * slope[rows] * slope[rows - 1]
            gain, most = shared / variance[rows - 1], _OUTLIER_SIGMAS * variance[rows - 1] ** 0.5
            excess[rows] -= gain * np.clip(excess[rows - 1], -most, most)
            variance[rows] = np.maximum(variance[rows] - gain * shared, 0.1 * variance[rows])
            rows = rows[np.append(linked, False)[rows + 1]] + 1
        spread = np.sqrt(variance)
        return excess / spread, spread

    def density(self, expected: Floats, scatter: Floats | float) -> Floats:
        return student(*self.misfit(expected, scatter))


@dataclass(frozen=True)
class Pair:
    """A survey, and what an earlier log read at its stations."""

    now: Readings
    then: Floats
    level: float

    @classmethod
    def of(cls, now: Profile, then: Profile, spacing_m: float, tolerance: Tolerance) -> "Pair":
        before = seen_at(then, now.depth_m, spacing_m, tolerance.depth_m)
        both = ~np.isnan(now.conductivity + before.conductivity)
        if not both.any():
            raise DataError("the two logs have no depth at which both have a resistivity")
        now, before = now.select(both), before.select(both)
        # Two tools seldom read quite the same level. The wettest rock, which no flood alters,
        # shows by how much.
        leak = before.conductivity
        wettest = (leak >= np.quantile(leak, 0.7)) & (leak > 0)
        gain = np.median(now.conductivity[wettest] / leak[wettest]) if wettest.any() else 1.0
        most = np.exp(2 * tolerance.level)
        readings = Readings.of(now, before.conductivity_sigma, tolerance.level)
        return cls(readings, leak * np.clip(gain, 1 / most, most), tolerance.level)

    def select(self, keep: Bools) -> "Pair":
        return Pair(self.now.select(keep), self.then[keep], self.level)

    @cached_property
    def _misfit(self) -> tuple[Floats, Floats]:
        return self.now.misfit(self.then, self.level)

    @property
    def same(self) -> Floats:
        """The density of each reading if the rock has not changed."""
        return student(*self._misfit)

    @property
    def wetter(self) -> Floats:
        """The chance that a change, if there was one, was toward less resistivity."""
        return np.asarray(ndtr(self._misfit[0]), dtype=float)

    def differing(self, nepers: float) -> Floats:
        """The density of each reading if the rock has changed by some such amount, either way."""
        sigmas, spread = self._misfit
        return student(sigmas * spread / nepers, np.full(len(spread), nepers))


def student(sigmas: Floats, spread: Floats) -> Floats:
    """Student's density with four degrees of freedom: real rock has odd beds."""
    base = 1 + sigmas**2 / 4
    return np.asarray(0.375 / (spread * base**2 * np.sqrt(base)), dtype=float)


def along(values: Floats, dimensions: int) -> Floats:
    """One value a depth, ready to broadcast over further axes."""
    return values.reshape(-1, *[1] * (dimensions - 1))


def nearest(depth_m: Floats, at_m: Floats) -> Ints:
    """The index of the depth that lies closest to each of ``at_m``."""
    # Stations often lie just between two cells, and the rounding of a file must not decide.
    return np.searchsorted((depth_m[1:] + depth_m[:-1]) / 2 + 2e-3, at_m)


def seen_at(log: Profile, at_m: Floats, spacing_m: float, depth_sigma_m: float) -> Profile:
    """A log at other depths, with an error of depth and its shared error in its sigma."""
    here = resample(log, at_m, spacing_m)
    slip = depth_sigma_m and slip_sigma(log, at_m, spacing_m, depth_sigma_m)
    sigma = np.sqrt(here.conductivity_sigma**2 + slip**2 + here.shared_sigma**2)
    # A bound beside a conductive bed is only as good as the depth of that bed.
    bound = np.where(here.bounded, 1 / (1 / here.least_ohmm + 2 * slip), np.nan)
    return replace(
        here,
        sigma_ohmm=sigma * here.resistivity_ohmm**2,
        lower_bound_ohmm=bound,
        conductivity_sigma_s_per_m=sigma,
        shared_sigma_s_per_m=None,
    )


def slip_sigma(log: Profile, at_m: Floats, spacing_m: float, depth_sigma_m: float) -> Floats:
    """What an error of depth does to the conductivity, which is most at the edge of a bed."""
    # Two sigmas away, because a bed boundary comes under the taps slowly and then quickly.
    above, here, below = (
        resample(log, at_m + way * depth_sigma_m, spacing_m).conductivity for way in (-2, 0, 2)
    )
    most = np.fmax(np.abs(above - here), np.abs(below - here))
    return np.asarray(np.nan_to_num(most) / 2, dtype=float)
