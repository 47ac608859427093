"""One result per depth, from stations in any order and with any repeats."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.flags import Flag, ordered
from dsp.petro.repeats import weighted_mean
from service.station.results import StationResult

SAME_DEPTH_M = 0.025

_BOUND_SIGMAS = 3.0


@dataclass(frozen=True)
class Level:
    """The stations at one depth, combined."""

    result: StationResult
    repeats: int = 1
    scatter: float | None = None
    """Observed over expected scatter of the repeats: about 1 when they agree."""


def combine_repeats(stations: Iterable[StationResult]) -> list[Level]:
    """The stations that have a depth, from the top down, with repeats combined."""
    placed = [(s.depth_m, s) for s in stations if s.depth_m is not None]
    groups: list[list[StationResult]] = []
    top_m = -math.inf
    for depth_m, station in sorted(placed, key=lambda pair: pair[0]):
        if depth_m - top_m > SAME_DEPTH_M:
            top_m = depth_m
            groups.append([])
        groups[-1].append(station)
    return [Level(group[0]) if len(group) == 1 else _combine(group) for group in groups]


def _combine(group: list[StationResult]) -> Level:
    """A failed station gives way to its repeats, and takes its flags with it."""
    read = [s for s in group if s.resistivity_ohmm or s.lower_bound_ohmm]
    read = [s for s in read if Flag.MOVED not in s.flags] or read
    valued = [s for s in read if s.resistivity_ohmm]
    used = valued or read or group
    bound = max((s.lower_bound_ohmm or 0.0 for s in read), default=0.0)
    result = replace(
        _with_casing(used),
        depth_m=round(float(np.mean([s.depth_m or 0.0 for s in used])), 6),
        lower_bound_ohmm=None if valued else bound or None,
        flags=ordered(flag for s in used for flag in s.flags),
        drive_s=sum(s.drive_s for s in used),
        simulated=any(s.simulated for s in group),
    )
    if not valued:
        return Level(result, len(used))
    # The noise is Gaussian in the leak, which goes as conductivity: there the mean is unbiased.
    ohmm = np.array([s.resistivity_ohmm for s in valued], dtype=float)
    sigmas = np.array([s.sigma_ohmm for s in valued], dtype=float)
    mean = weighted_mean(1 / ohmm, sigmas / ohmm**2)
    agree = mean.agree and not bound * (mean.value - _BOUND_SIGMAS * mean.sigma) > 1
    result = replace(
        result,
        resistivity_ohmm=1 / mean.value,
        sigma_ohmm=_known(mean.sigma / mean.value**2),
        flags=ordered([*result.flags, *([] if agree else [Flag.REPEATS_DISAGREE])]),
    )
    return Level(result, len(used), _known(mean.scatter))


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
