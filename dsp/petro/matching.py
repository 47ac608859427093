"""The depth shift between two logs of one well.

A contact that has risen looks just like a depth error. So the match leaves out every resistive
bed and its base, and uses only rock that cannot have changed.
"""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.petro.columns import oil_beds
from dsp.petro.profile import Profile
from dsp.petro.resolution import sample

_STEP_M = 0.025
_MARGIN_M = 1.5
_LEVEL_ERROR = 0.04
_CORNER_M, _CORNER_ERROR = (-0.5, 0.5), 0.5
_MOST_GAIN = 1.5
_DISTINCT = 12.0  # in units of chi-square
_WIDEST_M = 1.2
_LEAST_STATIONS = 5
_AT_ONCE = 200_000  # shifted stations in memory


@dataclass(frozen=True)
class Match:
    """What to add to a survey's depths to put it on the reference's."""

    shift_m: float
    sigma_m: float


def match_depths(now: Profile, reference: Profile, most_m: float = 3.0) -> Match | None:
    """The shift, which is 0 unless another fits clearly better. ``None`` if nothing shows it."""
    now = now.select(~np.isnan(now.conductivity))
    if len(now.depth_m) < _LEAST_STATIONS:
        return None
    reach = (now.depth_m[0] - most_m, now.depth_m[-1] + most_m)
    reference = reference.within(*reach)
    known = reference.select(~np.isnan(reference.conductivity))
    if len(known.depth_m) < _LEAST_STATIONS:
        return None
    now = now.select(_settled(now, known, most_m))
    if len(now.depth_m) < _LEAST_STATIONS:
        return None
    count = int(np.ceil(most_m / _STEP_M))
    shifts = _STEP_M * np.arange(-count, count + 1)
    batches = np.array_split(shifts, min(1 + len(shifts) * len(now.depth_m) // _AT_ONCE, count))
    costs = np.concatenate([_costs(now, known, batch) for batch in batches])
    close = shifts[costs <= costs.min() + _DISTINCT]
    if np.ptp(close) > _WIDEST_M or np.abs(close).max() >= shifts[-1]:
        return None
    best = 0.0 if close[0] <= 0 <= close[-1] else float(shifts[np.argmin(costs)])
    return Match(round(best, 6), float(np.ptp(close) + _STEP_M) / (2 * _DISTINCT**0.5))


def _settled(now: Profile, reference: Profile, most_m: float) -> Bools:
    """Which stations lie outside the oil of either log, or at a roof that both logs show."""
    depth_m, beds = now.depth_m, [oil_beds(now), oil_beds(reference)]
    settled = np.ones(len(depth_m), dtype=bool)
    for own, other in (beds, beds[::-1]):
        for top_m, base_m in own:
            shared = any(abs(top_m - roof_m) < most_m + 0.5 for roof_m, _ in other)
            first_m = min(top_m + _MARGIN_M, base_m - _MARGIN_M) if shared else top_m - _MARGIN_M
            first, last = np.searchsorted(depth_m, [first_m, base_m + _MARGIN_M])
            settled[first:last] = False
    return settled


def _costs(now: Profile, reference: Profile, shifts_m: Floats) -> Floats:
    """Student's t with three degrees of freedom, so that a bed that has changed costs little."""
    at_m, leak = now.depth_m + shifts_m[:, None], now.conductivity
    then = sample(reference.depth_m, reference.conductivity, at_m)
    both = ~np.isnan(then)
    # Two tools round off a bed's corners differently, and that is no sign of a shift.
    beside = (np.interp(at_m + x, reference.depth_m, reference.conductivity) for x in _CORNER_M)
    corner = _CORNER_ERROR * (sum(beside) / 2 - then)
    then = then * _gains(leak, then)[:, None]
    then_sigma = np.interp(at_m, reference.depth_m, reference.conductivity_sigma)
    variance = now.conductivity_sigma**2 + then_sigma**2 + _LEVEL_ERROR**2 * np.abs(leak * then)
    variance += corner**2
    total = np.nansum(4 * np.log1p((leak - then) ** 2 / variance / 3), axis=1)
    count = both.sum(axis=1)
    enough = count >= max(_LEAST_STATIONS, 0.3 * len(leak))
    return np.where(enough, total * len(leak) / np.maximum(count, 1), np.inf)


def _gains(leak: Floats, then: Floats) -> Floats:
    """Two tools seldom read quite the same level. The conductive half shows it best."""
    strong = leak >= np.median(leak)
    ratios = np.sort(leak[strong] / np.where(then > 0, then, np.nan)[:, strong], axis=1)
    middle = ratios[np.arange(len(ratios)), np.count_nonzero(~np.isnan(ratios), axis=1) // 2]
    return np.asarray(np.clip(np.nan_to_num(middle, nan=1), 1 / _MOST_GAIN, _MOST_GAIN), float)
