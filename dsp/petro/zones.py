"""Which rock has been swept, which still holds oil, and the figures that an operator books."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from dsp.arrays import Bools, Floats
from dsp.petro.columns import Change, Column
from dsp.petro.intervals import Interval, cell_edges, runs
from dsp.petro.model import CELL_M, OIL, SAND, TIGHT, Posterior
from dsp.petro.profile import Profile
from dsp.petro.readings import nearest
from dsp.petro.saturation import Archie

PAY_SATURATION = 0.5
"""Rock with less water than this is pay. Without porosity: four times the water leg's ohm-m."""

_FLOODED_SATURATION = 0.35  # pay that water has brought past this is swept, not just depleted
_SURE_PAY = 0.8  # someone may perforate it
_BRIDGE_M = 2.5  # of unread rock, such as a collar, that a zone runs on through
_THINNEST_M = 0.75
_FIRM_SIGMAS = 5.0
_POOL_M = 2.0
_BOUND_SIGMAS = 2.0

Typical = tuple[float | None, float | None]
"""A value and its sigma. A value with no sigma is only an upper bound."""


@dataclass(frozen=True)
class Zones:
    """Intervals of each kind, from the top down, against the first log. They do not overlap."""

    swept: list[Interval]
    """Water has come in, and taken the pay or most of it."""
    depleted: list[Interval]
    """Some water has come in, but it is still pay."""
    bypassed: list[Interval]
    """Pay that is unchanged, though water has passed above it."""
    remaining: list[Interval]
    """Pay that is unchanged, above all the water."""


def find_zones(
    post: Posterior, now: Profile, wet_ohmm: Floats, columns: Sequence[Column], knows_porosity: bool
) -> Zones:
    """``wet_ohmm`` is what each station of ``now`` would read if it held only water.

    Without a porosity curve, every resistive bed in a column counts as oil.
    """
    depth_m, read = post.ground.depth_m, ~np.isnan(now.conductivity)
    row = nearest(now.depth_m[read], depth_m)
    saturation = (_pooled(now.select(read)) * wet_ohmm[read]).clip(0)[row] ** (1 / post.ground.n)
    ends_m = now.depth_m[read][[0, -1]] + [-CELL_M, CELL_M]
    covered = np.abs(now.depth_m[read][row] - depth_m) <= _BRIDGE_M / 2
    covered &= (depth_m > ends_m[0]) & (depth_m < ends_m[1])
    changed, under_front = entered(post), np.zeros(len(depth_m), dtype=bool)
    chance = post.chance(slice(OIL, None), SAND) + post.chance(slice(OIL, None), TIGHT) * (
        not knows_porosity
    )
    oil = (chance > 0.5) & covered
    passed, within = np.zeros((2, len(oil)), dtype=bool)
    for column in columns:
        inside = Interval(column.top_m, column.bottom_m).holds(depth_m)
        within |= inside
        moved = column.overall
        if moved and moved.change in (Change.ROSE, Change.WATERED_OUT):
            front_m = moved.now.depth_m if moved.now else column.top_m
            under_front |= inside & (depth_m > front_m)
        passed |= inside & (np.cumsum(inside & changed & (saturation > _FLOODED_SATURATION)) > 0)
    swept = oil & (changed & (saturation > _FLOODED_SATURATION) | under_front)
    # The tool blurs a flood's edge into what looks like a thin margin of depleted rock.
    swept |= binary_dilation(swept, iterations=round(_THINNEST_M / CELL_M)) & oil & changed
    pay = oil & (saturation < PAY_SATURATION) & ~swept
    # A bed must surely be pay, but its edges, which the tool blurs, need only be likely.
    pay &= within & binary_dilation(chance > _SURE_PAY, iterations=2)
    kinds = (pay & changed, pay & ~changed & passed, pay & ~changed & ~passed)
    return Zones(
        spans(depth_m, swept, 2 * CELL_M), *(spans(depth_m, x, _THINNEST_M) for x in kinds)
    )


def entered(post: Posterior) -> Bools:
    """The cells that water is seen to have entered, on through any that are unread between."""
    depth_m, read = post.ground.depth_m, post.read > 0
    if not read.any():
        return read
    return np.asarray(np.interp(depth_m, depth_m[read], post.lost[read], 0, 0) > 0.5, dtype=bool)


def spans(depth_m: Floats, cells: Bools, least_m: float = _THINNEST_M) -> list[Interval]:
    found = [
        Interval(float(depth_m[run.start]) - CELL_M / 2, float(depth_m[run.stop - 1]) + CELL_M / 2)
        for run in runs(cells)
    ]
    return [part for part in found if part.thickness_m >= least_m]


def _pooled(log: Profile) -> Floats:
    """The conductivity, or where that is weak, the mean of the weak stations around it."""
    leak = log.conductivity.copy()
    weak = leak < _FIRM_SIGMAS * log.conductivity_sigma
    depth_m = log.depth_m[weak]
    first, last = (np.searchsorted(depth_m, depth_m + way * _POOL_M) for way in (-1, 1))
    total = np.concatenate([[0.0], np.cumsum(leak[weak])])
    leak[weak] = (total[last] - total[first]) / (last - first)
    return leak


def mean_sigma(log: Profile, weight: Floats) -> float:
    """Of a weighted sum of conductivities, with neighbours' covariance and the shared error."""
    noise, shared = np.nan_to_num(log.conductivity_sigma), log.shared_sigma
    variance = float(
        (weight**2 * noise**2 + 2 * weight * np.roll(weight, -1) * log.next_covariance).sum()
    )
    if log.bed is not None:  # the rows of an inverted bed have one error
        bed = np.unique(log.bed, return_inverse=True)[1]
        variance = (np.bincount(bed, weight * noise) ** 2).sum()
    return math.sqrt(max(variance, 0) + (weight @ shared) ** 2)


def shares(log: Profile, part: Interval, net: Floats, spacing_m: float) -> Floats:
    """The metres of net rock in ``part`` that each station speaks for.

    A station whose taps reach out of it hands its share to the next one in, as an unread one does.
    """
    edges = np.clip(cell_edges(log.depth_m, spacing_m), part.top_m, part.bottom_m)
    thickness_m = np.ptp(edges, axis=1) * net
    usable = ~np.isnan(log.conductivity) & (thickness_m > 0) & (net > 0.5)
    inner = Interval(part.top_m + 0.9 * spacing_m, part.bottom_m - 0.9 * spacing_m)
    if (usable & inner.holds(log.depth_m)).any():
        usable &= inner.holds(log.depth_m)
    rows = np.flatnonzero(usable)
    if not len(rows):
        return np.zeros(len(net))
    heirs = rows[nearest(log.depth_m[rows], log.depth_m)]
    return np.bincount(heirs, thickness_m, len(net)).astype(float)


def mean_saturation(
    log: Profile, pores_m: Floats, wet_ohmm: Floats, porosity: float, archie: Archie
) -> Typical:
    """Sw, weighted by each station's metres of pore.

    Only the stations that noise pushed up get a resistivity, and a mean of those would make pay
    look wetter than it is. So the weak ones are first averaged as signed conductivities.
    """
    used = (pores_m > 0) & (wet_ohmm > 0)
    if not used.any() or (used & np.isnan(wet_ohmm)).any():
        return None, None
    weight = np.where(used, pores_m, 0) / pores_m[used].sum()
    wet, power = np.where(used, wet_ohmm, 0), 1 / archie.n
    share, firm = np.where(used, log.conductivity * wet, 1), True
    if (weak := used & (log.conductivity < _FIRM_SIGMAS * log.conductivity_sigma)).any():
        among = weak * weight / weight[weak].sum()
        mean, sigma = float(among @ share), mean_sigma(log, among * wet)
        # A bare bound stands at a made-up value, which no number of stations makes surer.
        given = log.conductivity_s_per_m
        bare = weak & log.bounded & (True if given is None else np.isnan(given))
        firm = mean > _BOUND_SIGMAS * sigma and among[bare].sum() < 0.5
        most = max(max(mean, 0) + _BOUND_SIGMAS * sigma, 2 * float((among * bare) @ share))
        share[weak] = mean if firm else most
        firm = firm or weight[weak].sum() < 0.5
    each = np.minimum(share, 1) ** power
    saturation = float(weight @ each)
    noise = mean_sigma(log, weight * power * each / share * wet)
    rock = math.hypot(archie.m * archie.porosity_sigma / porosity, archie.water_sigma) * power
    return saturation, math.hypot(noise, saturation * rock) if firm else None


def mean_depletion(now: Profile, then: Profile, metres: Floats, level: float) -> Typical:
    """The depletion indicator of the mean conductivities; a bound if either is in the noise."""
    weight = metres * ~np.isnan(now.conductivity + then.conductivity)
    if not weight.any():
        return None, None
    weight = weight / weight.sum()
    means = [
        (float(weight @ np.nan_to_num(x.conductivity)), mean_sigma(x, weight)) for x in (now, then)
    ]
    firm = [leak > _BOUND_SIGMAS * sigma for leak, sigma in means]
    if not any(firm):
        return None, None
    after, before = (
        leak if sure else max(leak, 0) + _BOUND_SIGMAS * sigma
        for (leak, sigma), sure in zip(means, firm, strict=True)
    )
    depletion = math.sqrt(before / after)
    sigma = depletion * math.hypot(means[0][1] / after, means[1][1] / before, level) / 2
    return depletion, sigma if all(firm) else None
