"""The depth shift between two logs of one well.

A contact that has risen looks just like a depth error. So the match leaves out the oil column and
its contact, and uses only rock that cannot have changed.
"""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.petro.contact import find_column
from dsp.petro.profile import Profile
from dsp.petro.resolution import sample

_STEP_M = 0.025
_MARGIN_M = 1.5
_LEVEL_ERROR = 0.04
_MOST_GAIN = 1.5
_DISTINCT = 12.0  # in units of chi-square
_WIDEST_M = 1.2
_LEAST_STATIONS = 5


@dataclass(frozen=True)
class Match:
    """What to add to a survey's depths to put it on the reference's."""

    shift_m: float
    sigma_m: float


def match_depths(now: Profile, reference: Profile, most_m: float = 3.0) -> Match | None:
    """The shift, which is 0 unless another fits clearly better. ``None`` if nothing shows it."""
    now = now.select(~np.isnan(now.least_ohmm))
    if len(now.depth_m) < _LEAST_STATIONS:
        return None
    reach = (now.depth_m[0] - most_m, now.depth_m[-1] + most_m)
    reference = reference.within(*reach)
    reference = reference.select(~np.isnan(reference.least_ohmm))
    if len(reference.depth_m) < _LEAST_STATIONS:
        return None
    now = now.select(_settled(now, reference))
    if len(now.depth_m) < _LEAST_STATIONS:
        return None
    count = int(np.ceil(most_m / _STEP_M))
    shifts = _STEP_M * np.arange(-count, count + 1)
    costs = np.array([_cost(now, reference, shift) for shift in shifts])
    close = shifts[costs <= costs.min() + _DISTINCT]
    if np.ptp(close) > _WIDEST_M or np.abs(close).max() >= shifts[-1]:
        return None
    best = 0.0 if close[0] <= 0 <= close[-1] else float(shifts[np.argmin(costs)])
    return Match(round(best, 6), float(np.ptp(close) + _STEP_M) / (2 * _DISTINCT**0.5))


def _settled(now: Profile, reference: Profile) -> Bools:
    """Which stations lie outside the oil column of either log, or at its roof."""
    depth_m = now.depth_m
    columns = [column for log in (now, reference) if (column := find_column(log))]
    contacts = [column.contact.depth_m for column in columns if column.contact]
    if not contacts:
        return np.ones(len(depth_m), dtype=bool)
    roofs = [c.top_m for c in columns if c.top_m > depth_m[0] + _MARGIN_M]
    roof_m = min(max(roofs) + _MARGIN_M, min(contacts) - _MARGIN_M) if roofs else -np.inf
    return (depth_m < roof_m) | (depth_m > max(contacts) + _MARGIN_M)


def _cost(now: Profile, reference: Profile, shift_m: float) -> float:
    """Student's t with three degrees of freedom, so that a bed that has changed costs little."""
    at_m = now.depth_m + shift_m
    then = sample(reference.depth_m, reference.conductivity, at_m)
    both = ~np.isnan(then)
    if both.sum() < max(_LEAST_STATIONS, 0.3 * len(at_m)):
        return np.inf
    then_sigma = np.interp(at_m[both], reference.depth_m, reference.conductivity_sigma)
    leak = now.conductivity[both]
    then = then[both] * _gain(leak, then[both])
    variance = now.conductivity_sigma[both] ** 2 + then_sigma**2 + _LEVEL_ERROR**2 * leak * then
    return float(4 * np.log1p((leak - then) ** 2 / variance / 3).mean() * len(at_m))


def _gain(leak: Floats, then: Floats) -> float:
    """Two tools seldom read quite the same level. The conductive half shows it best."""
    strong = leak * then >= np.median(leak * then)
    return float(np.clip(np.median(leak[strong] / then[strong]), 1 / _MOST_GAIN, _MOST_GAIN))
