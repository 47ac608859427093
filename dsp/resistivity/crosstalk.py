"""What the drive couples straight into the amplifiers: one zero test's finding, and many pooled.

Crosstalk drifts, by nobody knows how much. So the tests are smoothed in time at each of several
rates, and each rate counts by how well it explains them. Steady crosstalk then gains from every
test, and drifting crosstalk is followed, with the doubt about it in the error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dsp.arrays import Floats
from dsp.resistivity.stage_fit import StageFit
from dsp.resistivity.voltages import ArrayVoltages

_CLEAR_SIGMAS = 4.0
_HOUR_S = 3600.0
# Of the crosstalk's own size in an hour. Until tests show otherwise, about 1 % is expected.
_RATES = np.array([0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0])
_RATE_CHANCES = np.array([0.9, 0.07, 0.025, 4e-3, 4e-4, 2e-5, 1e-6])
_MEMORY_H = 4.0  # the drift keeps its pace for about this long
_MOST_GROUPS = 32  # tests close in time are averaged down to these, which bounds the cost
_LEAST_V2 = 1e-26  # keeps a noise-free test's sums in range


@dataclass(frozen=True)
class Crosstalk:
    """What zero tests found on every segment. NaN for a segment that none could read."""

    measurement: StageFit
    compensation: StageFit | None = None
    """From the second bridge. With one bridge, both stages pick up the same."""
    shorted: StageFit | None = None
    """With the casing driven and the inputs shorted: crosstalk, and what follows the potential."""
    shorted_potential_v: float = 0.0
    label: str = "zero test"
    """Set-downs corrected under one label share its errors."""

    def removed_from(self, v: ArrayVoltages) -> ArrayVoltages:
        """The voltages less the crosstalk, whose error they carry as a term common to the log."""
        dummy, second = self.measurement, self.compensation or self.measurement
        # The pick-up lies on a line through the dummy load's, at no potential, and the shorted.
        along = v.potential_v / self.shorted_potential_v if self.shorted else 0.0
        through = np.nan_to_num(v.segments_v / v.comp_segments_v)
        parts = [(dummy, 1 - along - through * (self.compensation is None))]
        parts += [(self.compensation, -through)] if self.compensation else []
        parts += [(self.shorted, np.full(through.size, along))] if self.shorted else []
        picked_up_v = (1 - along) * dummy.volts + along * (self.shorted or dummy).volts
        return replace(
            v,
            segments_v=v.segments_v - np.nan_to_num(picked_up_v),
            comp_segments_v=v.comp_segments_v - np.nan_to_num(second.volts),
            zero_error_v=np.hstack(
                [share[:, None] * _root(of.covariance_v2) for of, share in parts]
            ),
            zero_test=self.label,
        )

    def in_doubt(self, v: ArrayVoltages, tap: int) -> bool:
        """Whether a depth's corrected voltages cannot be relied on.

        They cannot if no test read its segments, or if more followed the potential than is left:
        the amplifiers' rejection changes as they warm.
        """
        dummy_v, dummy_v2 = self.measurement.difference(tap)
        shorted_v, shorted_v2 = (self.shorted or self.measurement).difference(tap)
        if math.isnan(follows_v := shorted_v - dummy_v):
            return True
        if follows_v**2 <= _CLEAR_SIGMAS**2 * (dummy_v2 + shorted_v2):
            return False
        shares = v.segments_v / v.comp_segments_v
        left_v = (shares[tap - 1] - shares[tap]) * v.comp_segments_v[tap - 1]
        return bool(abs(follows_v * v.potential_v / self.shorted_potential_v) > abs(left_v))

    def to_dict(self) -> dict[str, Any]:
        """For JSON."""
        return {
            name: of.to_dict() if isinstance(of, StageFit) else of
            for name, of in vars(self).items()
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """The inverse of ``to_dict``."""
        given: dict[str, Any] = {
            name: StageFit.from_dict(of) if isinstance(of, dict) else of
            for name, of in values.items()
        }
        return cls(**given)


def _root(covariance_v2: Floats) -> Floats:
    """The symmetric root, which changes smoothly, so that its columns keep their meaning."""
    powers, axes = np.linalg.eigh(np.nan_to_num(covariance_v2))
    return np.asarray(axes * np.sqrt(np.maximum(powers, 0.0)) @ axes.T)


class ZeroTests:
    """Every sound test of one set-up, each with the time of its middle. Ask ``at`` for any time."""

    def __init__(self, tests: Sequence[tuple[float, Crosstalk]]) -> None:
        self._label = f"{len(tests)} zero tests to {max(at_s for at_s, _ in tests):.0f}"
        self._shorted = [(at_s, test) for at_s, test in tests if test.shorted]
        self._first = _Track([(at_s, test.measurement) for at_s, test in tests])
        second = [(at_s, test.compensation) for at_s, test in tests if test.compensation]
        self._second = _Track(second) if second else None

    def at(self, unix_s: float) -> Crosstalk:
        """The crosstalk at that time. What follows the potential is the nearest shorted test's."""
        dummy = self._first.at(unix_s)
        second = self._second.at(unix_s) if self._second else None
        found = Crosstalk(dummy, second, label=self._label)
        if not self._shorted:
            return found
        then_s, test = min(self._shorted, key=lambda pair: abs(pair[0] - unix_s))
        drifted_v = dummy.volts - self._first.at(then_s).volts
        shorted = test.shorted and replace(test.shorted, volts=test.shorted.volts + drifted_v)
        return replace(found, shorted=shorted, shorted_potential_v=test.shorted_potential_v)


def _kinship(hours: Floats, other_hours: Floats) -> Floats:
    """The covariance of a smooth drift whose pace is one in an hour (Matern's, of order 3/2)."""
    apart = np.abs(hours[:, None] - other_hours) / _MEMORY_H
    return np.asarray(_MEMORY_H**2 * (1 + apart) * np.exp(-apart))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("rij,rj->ri", matrices, vectors))


def _mean(fits: Sequence[StageFit]) -> tuple[StageFit, Floats]:
    """The weighted mean of each segment that any of them read, and how much each one counts."""
    count = fits[0].volts.size
    information, score, weights = np.zeros((count, count)), np.zeros(count), []
    for fit in fits:
        read = np.flatnonzero(np.isfinite(fit.volts))
        own = np.linalg.inv(fit.covariance_v2[np.ix_(read, read)] + _LEAST_V2 * np.eye(read.size))
        information[np.ix_(read, read)] += own
        score[read] += own @ fit.volts[read]
        weights.append(np.trace(own))
    read = np.flatnonzero(information.diagonal())
    volts, covariance_v2 = np.full(count, np.nan), np.full((count, count), np.nan)
    covariance_v2[np.ix_(read, read)] = inverse = np.linalg.inv(information[np.ix_(read, read)])
    volts[read] = inverse @ score[read]
    return StageFit(volts, covariance_v2), np.array(weights)


def _grouped(tests: Sequence[tuple[float, StageFit]]) -> tuple[Floats, list[StageFit]]:
    """The time in hours and the mean of each group of neighbouring tests."""
    hours, width_h = np.array([at_s for at_s, _ in tests]) / _HOUR_S, 1 / 60
    while np.unique(group := (hours - hours.min()) // width_h).size > _MOST_GROUPS:
        width_h *= 1.5
    times_h, means = [], []
    for members in (np.flatnonzero(group == one) for one in np.unique(group)):
        mean, weights = _mean([tests[member][1] for member in members.tolist()])
        times_h.append(np.average(hours[members], weights=weights))
        means.append(mean)
    return np.array(times_h), means


class _Track:
    """One stage's crosstalk through time: each segment's unknown level, and a drift about it."""

    def __init__(self, tests: Sequence[tuple[float, StageFit]]) -> None:
        self._hours, groups = _grouped(tests)
        self._overall = _mean(groups)[0]
        self._read = np.flatnonzero(np.isfinite(self._overall.volts))
        count = self._overall.volts.size
        volts = np.concatenate([group.volts - self._overall.volts for group in groups])
        self._seen = seen = np.flatnonzero(np.isfinite(volts))
        noise_v2 = np.zeros((volts.size, volts.size))
        for start, group in zip(range(0, volts.size, count), groups, strict=True):
            noise_v2[start : start + count, start : start + count] = group.covariance_v2
        self._levels = np.equal.outer(seen % count, self._read).astype(float)
        size_v2 = np.nanmean(self._overall.volts**2 + self._overall.covariance_v2.diagonal())
        self._paces_v2 = _RATES**2 * size_v2
        drift = np.kron(_kinship(self._hours, self._hours), np.eye(count))[np.ix_(seen, seen)]
        total_v2 = noise_v2[np.ix_(seen, seen)] + self._paces_v2[:, None, None] * drift
        self._inverse = np.linalg.inv(total_v2)
        self._level_v2 = np.linalg.inv(self._levels.T @ self._inverse @ self._levels)
        self._level_v = _times(self._level_v2, self._inverse @ volts[seen] @ self._levels)
        left_v = volts[seen] - self._level_v @ self._levels.T
        self._pull = _times(self._inverse, left_v)
        evidence = np.linalg.slogdet(self._level_v2)[1] - np.linalg.slogdet(total_v2)[1]
        evidence = (evidence - (left_v * self._pull).sum(axis=1)) / 2
        chances = _RATE_CHANCES * np.exp(evidence - evidence.max())
        self._chances = chances / chances.sum()

    def at(self, unix_s: float) -> StageFit:
        """Kriged at each rate, and averaged over the rates."""
        count, read, paces_v2 = self._overall.volts.size, self._read, self._paces_v2[:, None, None]
        kin = np.kron(_kinship(np.array([unix_s / _HOUR_S]), self._hours), np.eye(count))
        cross_v2 = paces_v2 * kin[np.ix_(read, self._seen)]
        gain = cross_v2 @ self._inverse
        unexplained = np.eye(read.size) - gain @ self._levels
        each_v = self._level_v + _times(cross_v2, self._pull)
        each_v2 = paces_v2 * _MEMORY_H**2 * np.eye(read.size) - gain @ cross_v2.swapaxes(1, 2)
        each_v2 += unexplained @ self._level_v2 @ unexplained.swapaxes(1, 2)
        mean_v = self._chances @ each_v
        each_v2 += (each_v - mean_v)[:, :, None] * (each_v - mean_v)[:, None]
        volts, covariance_v2 = self._overall.volts.copy(), self._overall.covariance_v2.copy()
        volts[read] += mean_v
        covariance_v2[np.ix_(read, read)] = np.tensordot(self._chances, each_v2, 1)
        return StageFit(volts, covariance_v2)


def pool_crosstalk(tests: Sequence[tuple[float, Crosstalk]], unix_s: float) -> Crosstalk | None:
    """The crosstalk at one time, from these tests; ``None`` if there is none."""
    return ZeroTests(tests).at(unix_s) if tests else None
