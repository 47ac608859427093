"""Whether a log's potential agrees with its currents, as a whole and in every part."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.survey.earth import Modelled
from dsp.survey.equations import Solved
from dsp.survey.readings import between

# Real beds beyond a log's ends move the ratio this much. A high one goes into K.
ABOVE, BELOW = 0.10, 0.09
SIGMAS = 3.0

_UNEVEN, _UNEVEN_TOP = 0.06, 0.04  # between a part's ratio and its stretch's
_PARTS = (5, 15, 45)  # in steps. A bad station spoils two, which a median of five ignores.
_PART_SIGMAS = 4.5
_SPOILT_M = 30.0  # on each side of a part that fails
_LEAST_STEPS = 3  # with fewer, as in a short array log, one bad set-down could give any ratio
_LEAST_CHANGES = 8
_CLEARLY = 0.3  # of the scatter in the potential's slope, that the right gain may leave
_RETURN_SHARE = 0.03  # of the current: a return that draws more up the pipe moves K


@dataclass(frozen=True)
class Ratio:
    """The measured potential over that which the currents imply."""

    value: float
    sigma: float

    def agrees(self) -> bool:
        """Whether noise and ordinary rock explain it."""
        tolerance = ABOVE if self.value > 1 else BELOW
        return abs(self.value - 1) <= math.hypot(tolerance, SIGMAS * self.sigma)


def mean_ratio(ratios: list[Ratio]) -> Ratio:
    values, weights = np.array([(r.value, max(r.sigma, 1e-6) ** -2) for r in ratios]).T
    return Ratio(float(values @ weights / weights.sum()), float(weights.sum() ** -0.5))


@dataclass(frozen=True)
class Check:
    """One run against itself."""

    stretches: list[Ratio]
    mismatch: Bools
    """At each set-down."""
    wrong_gain: bool
    """Whether the potential's own changes with depth are out by the same ratio."""

    @property
    def whole(self) -> Ratio:
        return mean_ratio(self.stretches)


def check_potential(
    solved: Solved, loose: Solved, modelled: Modelled, gain: float, low_sigma: float
) -> Check:
    """``loose`` is the same fit with the drift free at every step.

    ``low_sigma`` is how far the model's guess at the hidden rock may lower the ratio.
    """
    equations, run = solved.equations, solved.equations.run
    few = bool(run.stands[-1] < _LEAST_STEPS)
    stretches = [
        Ratio(value, math.hypot(sigma, low_sigma * (value < 1), few * (value - 1)))
        for value, sigma in np.array(solved.ratios).T.tolist()
    ]
    mismatch = np.array([not ratio.agrees() for ratio in stretches])[equations.stretches]

    failed_m = between(run.by_stand(run.centre_m))[_uneven(solved, loose)]
    first, last = (np.searchsorted(failed_m, run.centre_m + way * _SPOILT_M) for way in (-1, 1))
    changes, implied = _potential_changes(solved, modelled, gain)
    # What a return on the wellhead draws dies away with depth. Twice the decay length and four
    # times the current leave room for other rock above.
    decay_m = run.potential_ohm[0] / equations.pipe.ohm_per_m / max(1 - run.split[0], 0.1)
    reach = 4 * math.exp(-abs(run.centre_m[0]) / (2 * decay_m))
    drawn, sigma = -np.median(changes - implied), _scatter(changes - implied) / 2  # four fifths
    upward = len(changes) > 2 and math.hypot(_RETURN_SHARE, 2 * SIGMAS * sigma) < drawn < reach

    whole = mean_ratio(stretches).value
    by_gain, otherwise = (_scatter(changes - ratio * implied) for ratio in (whole, 1.0))
    wrong_gain = len(changes) >= _LEAST_CHANGES and by_gain < _CLEARLY * otherwise
    return Check(stretches, mismatch | (last > first) | bool(upward), wrong_gain)


def _uneven(solved: Solved, loose: Solved) -> Bools:
    """The steps among which the drift departs from its stretch's, as at an outer string's end."""
    equations, run = solved.equations, solved.equations.run
    drift = np.diff(run.by_stand(equations.drift))
    usual = solved.ratios[0][
        np.rint(run.by_stand(equations.stretches.astype(float))[1:]).astype(int)
    ]
    steps, variance = loose.wandered(np.arange(len(drift)), 1)
    excess, size = steps - (usual - 1) * drift, np.maximum(np.abs(usual * drift), 1e-30)
    uneven = np.zeros(len(steps), dtype=bool)
    for count in (count for count in _PARTS if count <= len(steps)):
        starts = np.unique(np.r_[0 : len(steps) - count : count // 2, len(steps) - count])
        parts, noise = starts[:, None] + np.arange(count), loose.wandered(starts, count)[1]
        noise = np.sqrt(noise + solved.unmodelled[parts].sum(axis=1))
        # Most of its steps must show it, and their sum beyond any noise.
        typical = np.median((excess / size)[parts], axis=1) * size[parts].sum(axis=1)
        total = excess[parts].sum(axis=1)
        least = np.minimum(np.abs(typical), np.abs(total)) * (typical * total > 0)
        allowed = np.hypot(_UNEVEN * size[parts].sum(axis=1), _PART_SIGMAS * noise)
        uneven[parts[least > allowed]] = True
    if len(steps) >= _LEAST_CHANGES:  # the last metres of an outer string raise only the first few
        allowed = np.hypot(_UNEVEN_TOP * size, SIGMAS * np.sqrt(variance))
        uneven[0] |= bool((excess > allowed)[:2].all())
    return uneven


def _potential_changes(solved: Solved, modelled: Modelled, gain: float) -> tuple[Floats, Floats]:
    """The potential's slope over each fifth of a log, and what the currents make it.

    Both are in the pipe's resistance per metre. By reciprocity the slope is ``1 - 2 f`` in any
    rock, plus whatever the return draws along the pipe.
    """
    run, ohm_per_m = solved.equations.run, solved.equations.pipe.ohm_per_m
    depth_m = run.by_stand(run.centre_m)
    unfitted = run.by_stand(np.median(run.shares - modelled.shares, axis=1))
    along_m = np.r_[0.0, np.cumsum(2 * between(unfitted) * np.diff(depth_m))]
    implied_m = run.by_stand(modelled.potential_ohm) / ohm_per_m - along_m
    measured_m, lag = run.by_stand(run.potential_ohm) / gain / ohm_per_m, max(len(depth_m) // 5, 1)
    apart_m, changes_m, implied_m = (x[lag:] - x[:-lag] for x in (depth_m, measured_m, implied_m))
    return changes_m / apart_m, implied_m / apart_m


def _scatter(values: Floats) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))
