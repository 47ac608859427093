"""One result per depth, from stations in any order and with any repeats."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.flags import Flag, Use, barring, ordered
from dsp.petro.repeats import weighted_mean
from dsp.resistivity.transverse import BOUND_SIGMAS, FIRM_SIGMAS, SIGNIFICANT_SIGMAS
from service.station.results import StationResult

SAME_DEPTH_M = 0.025

_WIDEST_GAP_M = 1.1  # across which a log may be compared with another
_OF_THE_LEAK = {Flag.BELOW_NOISE, Flag.WEAK_LEAK}  # the mean earns these, or not, for itself


@dataclass(frozen=True)
class Level:
    """The stations at one depth, combined."""

    result: StationResult
    repeats: int = 1
    scatter: float | None = None
    """Observed over expected scatter of the repeats: about 1 when they agree."""
    parts: tuple[tuple[StationResult, float], ...] = ()
    """Each station in the mean, and what one sigma of its noise adds to the conductivity."""


def combine_repeats(stations: Iterable[StationResult]) -> list[Level]:
    """The stations that have a depth, from the top down, with repeats combined."""
    groups: list[list[StationResult]] = []
    top_m = -math.inf
    for station in by_depth(stations):
        if (depth_m := station.depth_m or 0.0) - top_m > SAME_DEPTH_M:
            top_m = depth_m
            groups.append([])
        groups[-1].append(station)
    levels = [_alone(group[0]) if len(group) == 1 else _combine(group) for group in groups]
    return [_correlated(*pair) for pair in zip_longest(levels, levels[1:])]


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


def differences(main: Sequence[Level], repeat: Sequence[Level]) -> Floats:
    """The repeat's conductivity less the main log's, in sigmas, at each of the repeat's depths.

    Between the main log's depths, the sigma allows for what a straight line misses of the beds.
    """
    (main_m, leak, sigma), (at_m, again, again_sigma) = _sound(main), _sound(repeat)
    known = ~np.isnan(leak + sigma)
    main_m, leak, sigma = main_m[known], leak[known], sigma[known]
    if not known.any():
        return np.full(len(at_m), np.nan)
    place = np.interp(at_m, main_m, np.arange(len(main_m)))
    nearest = np.rint(place).astype(int)
    beside = np.abs(main_m[nearest] - at_m) <= SAME_DEPTH_M
    place = np.where(beside, nearest, place)
    above, below, part = np.floor(place).astype(int), np.ceil(place).astype(int), place % 1
    gap_m = main_m[below] - main_m[above]
    bend = np.abs(np.diff(np.pad(leak, 1, mode="edge"), 2))
    variance = ((1 - part) * sigma[above]) ** 2 + (part * sigma[below]) ** 2 + again_sigma**2
    variance += (part * (1 - part) * np.maximum(bend[above], bend[below]) / 2) ** 2
    apart = again - (1 - part) * leak[above] - part * leak[below]
    covered = (beside | ((gap_m > 0) & (gap_m <= _WIDEST_GAP_M))) & (variance > 0)
    return np.asarray(apart / np.sqrt(np.where(covered, variance, np.nan)))


def _sound(levels: Sequence[Level]) -> Floats:
    """Depth, conductivity and sigma, with NaN for a conductivity that is spoilt."""
    rows = [
        (r.depth_m, None if barring(r.flags, Use.K) else r.conductivity_s_per_m, sigma)
        for r, sigma in ((x.result, x.result.conductivity_sigma_s_per_m) for x in levels)
    ]
    return np.array(rows, dtype=float).reshape(-1, 3).T


def _alone(station: StationResult) -> Level:
    return Level(station, parts=((station, station.conductivity_sigma_s_per_m or 0.0),))


def _correlated(level: Level, below: Level | None) -> Level:
    """With the correlation that its stations give it with the next row, and with no other."""
    if all(station.next_correlation is None for station, _ in level.parts):
        return level
    covariance, scale = 0.0, 0.0
    if below is not None:
        deeper = {station.station: share for station, share in below.parts}
        covariance = sum(  # a set-down's stations are numbered from the top down
            (station.next_correlation or 0.0) * share * deeper.get(station.station + 1, 0.0)
            for station, share in level.parts
        )
        scale = math.prod(x.result.conductivity_sigma_s_per_m or 0.0 for x in (level, below))
    correlation = covariance / scale if covariance and scale else None
    return replace(level, result=replace(level.result, next_correlation=correlation))


def _combine(group: list[StationResult]) -> Level:
    """A failed station gives way to its repeats, and takes its flags with it."""
    read = [s for s in group if s.conductivity_s_per_m is not None or s.lower_bound_ohmm]
    for use in (Use.K, Use.REPEATS):  # if all are barred, those in doubt beat those spoilt
        read = [s for s in read if not barring(s.flags, use)] or read
    # The stations below the noise count too: the lucky ones alone would read too conductive.
    valued = [s for s in read if s.conductivity_s_per_m is not None]
    bounds = (s.lower_bound_ohmm or 0.0 for s in read if s.conductivity_s_per_m is None)
    used, bound = valued or read or group, max(bounds, default=0.0)
    heats_c = [s.temperature_c for s in used if s.temperature_c is not None]
    result = replace(
        _with_casing(used),
        depth_m=round(float(np.mean([s.depth_m or 0.0 for s in used])), 6),
        flags=ordered(flag for s in used for flag in s.flags),
        drive_s=sum(s.drive_s for s in used),
        simulated=any(s.simulated for s in group),
        final=all(s.final for s in group),
        temperature_c=float(np.mean(heats_c)) if heats_c else None,
        next_correlation=None,
        **{name: _shared(used, name) for name in ("pass_number", "set_down", "tap", "calibration")},
    )
    if not valued:
        return Level(replace(result, lower_bound_ohmm=bound or None), len(used))
    sigmas = np.array([s.conductivity_sigma_s_per_m for s in valued], dtype=float)
    mean = weighted_mean(np.array([s.conductivity_s_per_m for s in valued], dtype=float), sigmas)
    noise = float((sigmas**-2).sum() ** -0.5) if (sigmas > 0).all() else 0.0
    weights = (noise / sigmas) ** 2 if noise else np.zeros(len(valued))
    if len(valued) > 1:
        # K, the zero test and the model err alike in every repeat, so their part does not shrink.
        totals = np.array([s.total_conductivity_sigma_s_per_m for s in valued], dtype=float)
        common = weights @ np.sqrt(np.maximum(totals**2 - sigmas**2, 0.0)) if noise else math.nan
        result = _requoted(result, mean.value, mean.sigma, noise, math.hypot(mean.sigma, common))
    if not mean.agree or bound * (mean.value - SIGNIFICANT_SIGMAS * mean.sigma) > 1:
        result = replace(result, flags=ordered([*result.flags, Flag.REPEATS_DISAGREE]))
    parts = tuple(zip(valued, np.nan_to_num(weights * sigmas).tolist(), strict=True))
    return Level(result, len(used), _known(mean.scatter), parts)


def _shared(stations: Sequence[StationResult], name: str) -> Any:
    values = {getattr(station, name) for station in stations}
    return values.pop() if len(values) == 1 else None


def _requoted(
    result: StationResult, s_per_m: float, sigma: float, noise: float, total: float
) -> StationResult:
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
        total_conductivity_sigma_s_per_m=_known(total),
        total_sigma_ohmm=ohmm and _known(total * ohmm**2),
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
