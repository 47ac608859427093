"""From a finished fit to beds, each with its full uncertainty and its flags."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.flags import Flag, ordered
from dsp.inversion.earth import MOST_SHEATH
from dsp.inversion.interval import Interval
from dsp.inversion.misfits import Misfits
from dsp.inversion.noise import Whitener
from dsp.inversion.results import FittedBed, IntervalFit
from dsp.inversion.sheath import sheath_fits_better

# Unknown beds just beyond the log move K, and often the potential's ratio with it.
_K_SIGMA = 0.02
_K_PER_RATIO = 1.4
_K_SIGMA_MISMATCH, _K_PER_MISMATCH = 0.04, 0.5  # a larger ratio is mostly the potential's own

_DOUBTFUL_SHEATH = 0.8
_THINNEST_M = 0.005
# What a station's flag says of that station alone, or of something that the fit has allowed for.
_NOT_INHERITED = frozenset(
    {Flag.BELOW_NOISE, Flag.WEAK_LEAK, Flag.NEGATIVE_LEAK, Flag.IMPRECISE, Flag.COLLAR}
    | {Flag.THIN_WALL, Flag.CLOCK_STEP, Flag.STOPPED, Flag.LOST_WORDS, Flag.LATE_EDGES}
)


def summary(interval: Interval, stations: Ints) -> IntervalFit:
    """The misfits, with a station's own sigma as the measure wherever it gave one."""
    solution, edges, misfit = interval.solution, interval.edges, interval.misfit
    band = interval.noise.band(interval.errors, interval.wild)
    gain_ohm = interval.modelled.equations.gain_ohm
    return IntervalFit(
        stations=stations,
        depth_m=interval.readings.depth_m,
        leak_misfit=misfit[::2] / np.sqrt(interval.noise.stated_leak_variance(interval.errors)),
        through_misfit=np.r_[0.0, Whitener(band)(misfit)[1::2]],
        potential_misfit=np.expm1(interval.modelled.potential_misfit),
        set_aside=interval.wild[::2],
        k_factor=interval.readings.potential_ohm / gain_ohm * solution.layers.ratio,
        potential_ratio=solution.layers.ratio,
        potential_ratio_sigma=solution.ratio_sigma,
        potential_mismatch=solution.mismatch and not interval.hints.potential_explained,
        sheathed=sheath_fits_better(interval),
        errors=interval.errors,
        boundary_shift_m=interval.shift_m,
        boundaries_changed=int(np.count_nonzero(~edges.held)) * bool(interval.hints.boundaries),
    )


def fitted_beds(
    interval: Interval, fit: IntervalFit, station_flags: Sequence[Sequence[Flag]]
) -> list[FittedBed]:
    """The beds, cut to the depths that the stations cover."""
    solution, layers = interval.solution, interval.solution.layers
    sheath = interval.earth.sheath_share(layers)
    values = interval.earth.conductivity_s_per_m(layers)
    off = 0.0 if interval.hints.potential_explained else abs(math.log(layers.ratio))
    relative = math.hypot(
        _K_SIGMA, min(_K_PER_RATIO * off, _K_SIGMA_MISMATCH + _K_PER_MISMATCH * off)
    )
    own = np.hypot(solution.sigma_s_per_m, _K_SIGMA * sheath * layers.apparent_s_per_m)
    sigmas = own / (1 - sheath.clip(0.0, MOST_SHEATH)) ** 2
    misfits = Misfits(interval, fit)
    ends_m = np.r_[-np.inf, layers.edges_m, np.inf]
    beds = []
    for span_m in interval.spans_m:
        first, last = np.searchsorted(layers.edges_m, span_m).tolist()
        for index in range(first, last + 1):
            top_m, bottom_m = ends_m[index : index + 2].clip(*span_m).tolist()
            if bottom_m - top_m < _THINNEST_M:
                continue
            near = _stations_of(fit.depth_m, top_m, bottom_m, interval.tool.spacing_m)
            flags = _inherited(station_flags[near])
            flags += [Flag.POTENTIAL_MISMATCH] * fit.potential_mismatch
            flags += [Flag.POOR_FIT] * misfits.poor(near)
            flags += [Flag.K_UNCERTAIN] * bool(fit.sheathed or sheath[index] > _DOUBTFUL_SHEATH)
            placed = index > first and not interval.edges.held[index - 1]
            bed = FittedBed(
                top_m=round(top_m, 4),
                bottom_m=round(bottom_m, 4),
                flags=ordered(flags),
                top_sigma_m=float(solution.edge_sigma_m[index - 1]) if placed else None,
            )
            if sheath[index] < MOST_SHEATH:
                bed = bed.with_conductivity(float(values[index]), float(sigmas[index]))
            beds.append(bed.scaled(1.0, relative))
    return beds


def _stations_of(depth_m: Floats, top_m: float, bottom_m: float, spacing_m: float) -> slice:
    """Those that lie in a bed or just beside it; the two round it if there are none."""
    first, last = np.searchsorted(depth_m, [top_m - spacing_m / 2, bottom_m + spacing_m / 2])
    return slice(first, last) if last > first else slice(max(first - 1, 0), last + 1)


def _inherited(station_flags: Sequence[Sequence[Flag]]) -> list[Flag]:
    counts = Counter(flag for flags in station_flags for flag in flags)
    return [f for f, n in counts.items() if 2 * n >= len(station_flags) and f not in _NOT_INHERITED]
