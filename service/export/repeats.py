"""One result per depth, from stations in any order and with any repeats."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.flags import Flag, ordered
from dsp.petro.repeats import weighted_mean
from dsp.resistivity.transverse import BOUND_SIGMAS, FIRM_SIGMAS, SIGNIFICANT_SIGMAS
from service.station.results import StationResult

SAME_DEPTH_M = 0.025

_OF_THE_LEAK = {Flag.BELOW_NOISE, Flag.WEAK_LEAK}  # the mean earns these, or not, for itself


@dataclass(frozen=True)
class Level:
    """The stations at one depth, combined."""

    result: StationResult
    repeats: int = 1
    scatter: float | None = None
    """Observed over expected scatter of the repeats: about 1 when they agree."""


def combine_repeats(stations: Iterable[StationResult]) -> list[Level]:
    """The stations that have a depth, from the top down, with repeats combined."""
    groups: list[list[StationResult]] = []
    top_m = -math.inf
    for station in by_depth(stations):
        if (depth_m := station.depth_m or 0.0) - top_m > SAME_DEPTH_M:
            top_m = depth_m
            groups.append([])
        groups[-1].append(station)
    return [Level(group[0]) if len(group) == 1 else _combine(group) for group in groups]


def by_depth(stations: Iterable[StationResult]) -> list[StationResult]:
    """The stations that have a depth, from the top down, each with its conductivity."""
    placed = (_with_conductivity(s) for s in stations if s.depth_m is not None)
    return sorted(placed, key=lambda station: station.depth_m or 0.0)


def _with_conductivity(station: StationResult) -> StationResult:
    """Another maker's log gives only the resistivity."""
    if station.conductivity_s_per_m is not None or not (ohmm := station.resistivity_ohmm):
        return station
    sigma = station.sigma_ohmm and station.sigma_ohmm / ohmm**2
    return replace(station, conductivity_s_per_m=1 / ohmm, conductivity_sigma_s_per_m=sigma)


def _combine(group: list[StationResult]) -> Level:
    """A failed station gives way to its repeats, and takes its flags with it."""
    read = [s for s in group if s.conductivity_s_per_m is not None or s.lower_bound_ohmm]
    for spoilt in (Flag.MOVED, Flag.NEGATIVE_LEAK):
        read = [s for s in read if spoilt not in s.flags] or read
    # The stations below the noise count too: the lucky ones alone would read too conductive.
    valued = [s for s in read if s.conductivity_s_per_m is not None]
    bounds = (s.lower_bound_ohmm or 0.0 for s in read if s.conductivity_s_per_m is None)
    used, bound = valued or read or group, max(bounds, default=0.0)
    result = replace(
        _with_casing(used),
        depth_m=round(float(np.mean([s.depth_m or 0.0 for s in used])), 6),
        flags=ordered(flag for s in used for flag in s.flags),
        drive_s=sum(s.drive_s for s in used),
        simulated=any(s.simulated for s in group),
        pass_number=used[0].pass_number if len({s.pass_number for s in used}) == 1 else None,
    )
    if not valued:
        return Level(replace(result, lower_bound_ohmm=bound or None), len(used))
    sigmas = np.array([s.conductivity_sigma_s_per_m for s in valued], dtype=float)
    mean = weighted_mean(np.array([s.conductivity_s_per_m for s in valued], dtype=float), sigmas)
    if len(valued) > 1:
        noise = float((sigmas**-2).sum() ** -0.5) if (sigmas > 0).all() else 0.0
        result = _requoted(result, mean.value, mean.sigma, noise)
    if not mean.agree or bound * (mean.value - SIGNIFICANT_SIGMAS * mean.sigma) > 1:
        result = replace(result, flags=ordered([*result.flags, Flag.REPEATS_DISAGREE]))
    return Level(result, len(used), _known(mean.scatter))


def _requoted(result: StationResult, s_per_m: float, sigma: float, noise: float) -> StationResult:
    """The result with this conductivity, and the resistivity or the bound that it supports.

    ``sigma`` exceeds ``noise`` where repeats disagree, which does not make their leak a weak one.
    """
    flags = set(result.flags) - _OF_THE_LEAK
    ohmm = bound = None
    if s_per_m > SIGNIFICANT_SIGMAS * noise:
        ohmm = 1 / s_per_m
        flags |= {Flag.WEAK_LEAK} if s_per_m < FIRM_SIGMAS * noise else set()
    elif s_per_m < -SIGNIFICANT_SIGMAS * noise:
        flags.add(Flag.NEGATIVE_LEAK)
    elif noise:
        bound = 1 / (max(s_per_m, 0.0) + BOUND_SIGMAS * sigma)
        flags.add(Flag.BELOW_NOISE)
    return replace(
        result,
        conductivity_s_per_m=s_per_m,
        conductivity_sigma_s_per_m=_known(sigma),
        resistivity_ohmm=ohmm,
        sigma_ohmm=ohmm and _known(sigma * ohmm**2),
        lower_bound_ohmm=bound,
        flags=ordered(flags),
    )


def _with_casing(stations: Sequence[StationResult]) -> StationResult:
    """The first station, with the casing resistance of them all."""
    known = [s for s in stations if s.casing_resistance_ohm_per_m is not None]
    if len(stations) == 1:
        return stations[0]
    first = replace(stations[0], difference_v=None, difference_sigma_v=None)
    if not known:
        return first
    mean = weighted_mean(
        np.array([s.casing_resistance_ohm_per_m for s in known], dtype=float),
        np.array([s.casing_resistance_sigma_ohm_per_m for s in known], dtype=float),
    )
    return replace(
        first,
        casing_resistance_ohm_per_m=mean.value,
        casing_resistance_sigma_ohm_per_m=_known(mean.sigma),
    )


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
