"""One saturation or depletion for a whole zone.

Only the stations that noise pushed up get a resistivity, so a mean of those would make pay look
wetter than it is. These take the signed conductivity of every station instead.
"""

import math

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.petro.interpretation import Interpretation
from dsp.petro.profile import Profile

Typical = tuple[float | None, float | None]
"""A value and its sigma. A value with no sigma is only a bound."""

_MEDIAN_OVER_MEAN = 1.25  # in scatter
_BOUND_SIGMAS = 2.0


def zone_saturation(answer: Interpretation, log: Profile | None, among: Bools) -> Typical:
    """The typical Sw of ``answer.now`` or ``answer.then``; at most that, if it has no sigma."""
    if log is None or answer.archie is None or answer.wet_ohmm is None:
        return None, None
    archie = answer.archie
    found = _median(log, answer.wet_ohmm, among & answer.rock.reservoir)
    if found is None:
        return None, None
    share, sigma = found
    if share < _BOUND_SIGMAS * sigma:
        return min((max(share, 0) + _BOUND_SIGMAS * sigma) ** (1 / archie.n), 1.0), None
    pores = archie.m * archie.porosity_sigma / float(np.nanmedian(answer.rock.porosity[among]))
    saturation = min(share ** (1 / archie.n), 1.0)
    return saturation, saturation * math.hypot(sigma / share, pores, archie.water_sigma) / archie.n


def zone_depletion(answer: Interpretation, among: Bools) -> Typical:
    """The typical depletion indicator; a bound if either log is lost in the noise."""
    if answer.then is None:
        return None, None
    among = among & ~np.isnan(answer.now.conductivity + answer.then.conductivity)
    now, then = (_median(log, np.ones(len(among)), among) for log in (answer.now, answer.then))
    if now is None or then is None:
        return None, None
    firm = [leak > _BOUND_SIGMAS * sigma for leak, sigma in (now, then)]
    if not any(firm):
        return None, None
    after, before = (
        leak if sure else max(leak, 0) + _BOUND_SIGMAS * sigma
        for (leak, sigma), sure in zip((now, then), firm, strict=True)
    )
    depletion = math.sqrt(before / after)
    sigma = depletion * math.hypot(now[1] / after, then[1] / before, answer.tolerance.level) / 2
    return depletion, sigma if all(firm) else None


def _median(log: Profile, scale: Floats, among: Bools) -> tuple[float, float] | None:
    """Of the conductivity times ``scale``, and its sigma. A median lets the zone's edges pass."""
    values = log.conductivity * scale
    among = among & ~np.isnan(values)
    if not among.any():
        return None
    # A bare bound stands at a made-up value, which no number of stations makes surer.
    signed = (
        log.conductivity_s_per_m is not None and not np.isnan(log.conductivity_s_per_m[among]).any()
    )
    if not signed and 2 * np.count_nonzero(log.bounded[among]) >= np.count_nonzero(among):
        return 0.0, float(np.median((scale / log.least_ohmm)[among])) / _BOUND_SIGMAS
    samples = np.count_nonzero(among) if log.bed is None else len(np.unique(log.bed[among]))
    sigma = float(np.median((log.conductivity_sigma * scale)[among]))
    return float(np.median(values[among])), sigma * min(_MEDIAN_OVER_MEAN / samples**0.5, 1.0)
