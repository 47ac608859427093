"""The top of a flood.

Water may rise as a piston, which leaves a sharp front, or lift the whole transition zone. Both
are tried at every depth and weighed by how well they explain the log. A front that a shale or a
flagged station hides, or that the two would place differently, so gets the sigma that it deserves.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.petro.contact import BLUR_M, Contact, Pick
from dsp.petro.floods import Flood
from dsp.petro.section import Section
from dsp.petro.transition import Zone, fit_zone

_STEP_M = 0.1
_AHEAD_M, _BEHIND_M = 10.0, 20.0
_ZONE_M = 15.0
_OIL_M = 1.25
_NEAR_M = 1.25
_WELL_BEHIND_M = 8.0
_EVEN = 0.08  # the scatter of a transition zone that has moved up through even rock
_IN_EVEN_ROCK = -1.0  # the logarithm of the chance of that
_ATTIC_M = 1.0  # less oil than this under the roof cannot be told from the roof itself
_STRETCHES = np.array([0.45, 0.67, 1.0, 1.5])  # of the zone's height, in the rock that it rose into
_STRETCH_PER_M, _MOST_STRETCH = 0.06, 0.5  # one sigma of their logarithm
_DRIER = math.log(2.5)
_IN_BARRIER = math.log(0.2)  # water is more often held up at a barrier than found within it
_UNEVEN = {False: 0.2, True: 0.13}  # flooded rock's scatter in level; by whether porosity is known
_MOST_UNEVEN = 0.4
_EDGE_M = 0.25  # one sigma of the taps' response
_ALIKE_M = 0.75  # rows closer than this share the rock's unevenness
_FREEDOM = 5.0  # of Student's t, so that one odd bed cannot decide


@dataclass(frozen=True)
class _Rows:
    """The rows near a front that could show it."""

    depth_m: Floats
    then: Floats
    now: Floats
    noise: Floats
    ceiling: Floats
    weight: Floats
    uneven: Floats | float

    def likelihood(self, fronts_m: Floats, expected: Floats, doubt: Floats | float = 0) -> Floats:
        """The logarithm of it, for the levels that each trial front would give."""
        changed = np.clip((self.then - expected) / 0.5, 0, 1)
        sigma = np.sqrt(self.noise**2 + (self.uneven * changed) ** 2 + np.square(doubt))
        score = (self.now - np.minimum(expected, self.ceiling)) / sigma
        # A wetter bed well behind the front says little of where the front is.
        behind = np.clip((self.depth_m - fronts_m[:, None]) / _WELL_BEHIND_M, 0, 1)
        score *= np.where(score < 0, 1 - 0.75 * behind, 1)
        misfit = (_FREEDOM + 1) / 2 * np.log1p(score**2 / _FREEDOM)
        return np.asarray(-(misfit + np.log(sigma)) @ self.weight, dtype=float)


def front_of(section: Section, flood: Flood, roof: int) -> Contact | None:
    """The new contact, or ``None`` if the flood has taken all the oil up to row ``roof``."""
    depth_m, index = section.depth_m, np.arange(len(section.depth_m))
    top_m = depth_m[flood.top]
    near = section.between(top_m - _AHEAD_M, top_m + _BEHIND_M) & (index <= flood.foot)
    behind = near & section.fallen & (index >= flood.top)
    changed = section.now[behind]
    level = float(np.quantile(changed[changed < np.quantile(changed, 0.35) + _DRIER], 0.35))
    while roof and np.isnan(section.now[roof - 1]) and not section.barrier[roof - 1]:
        if section.then[roof - 1] <= flood.oil or depth_m[roof - 1] < top_m - _AHEAD_M:
            break
        roof -= 1
    # Only rock that had oil to lose can show that the water has not reached it.
    could_change = section.fallen | (section.then > flood.oil)
    ahead = near & (index >= roof) & (index < flood.top) & ~section.barrier & could_change
    # Beyond unchanged oil, flooded rock is a streak of its own and says nothing of this front.
    oil_m = np.cumsum((section.thickness_m * (ahead & ~section.fallen))[::-1])[::-1]
    streak = ahead & section.fallen & (section.now < level + _DRIER) & (oil_m > _OIL_M)
    if streak.any():
        ahead &= depth_m > depth_m[streak][-1] + BLUR_M
    rows = _rows(section, (ahead | behind) & ~np.isnan(section.now + section.then), behind)
    roof_m = float(section.edges_m[roof, 0])
    last_m = min(top_m + _BEHIND_M, depth_m[flood.foot] + 2 * BLUR_M)
    first_m = depth_m[streak].max(initial=max(roof_m, top_m - _AHEAD_M))
    fronts_m = np.arange(first_m, last_m, _STEP_M)
    trials = [_as_piston(rows, fronts_m, level)]
    if flood.then and (zone := _old_zone(section, flood)) and zone.height_m > _EDGE_M:
        trials += _as_lifted(rows, fronts_m, zone, level, flood.then)
        trials.append(_as_shifted(section, rows, fronts_m, level, flood.then))
    hidden = section.barrier | (index < flood.foot) & ~could_change & ~np.isnan(section.then)
    scores = np.array(trials) + _IN_BARRIER * np.interp(fronts_m, depth_m, 1.0 * hidden)
    chance = np.exp(scores - scores.max()).sum(axis=0)
    front_m = _likeliest(fronts_m, chance)
    fronts_m += _STEP_M / 2
    low_m, high_m = np.interp([0.05, 0.95], np.cumsum(chance) / chance.sum(), fronts_m).tolist()
    if front_m < roof_m + _ATTIC_M:
        return None
    sigma_m = math.hypot(max(high_m - front_m, front_m - low_m) / 1.64, 0.15)
    return Contact(front_m, sigma_m, math.exp(level - float(np.median(section.correction[behind]))))


def _likeliest(fronts_m: Floats, chance: Floats) -> float:
    """The middle of the likeliest stretch. A median may lie between two stories, and suit none."""
    near = np.abs(fronts_m - fronts_m[:, None]) <= _NEAR_M
    best = near[np.argmax(near @ chance)]
    return float(np.average(fronts_m[best], weights=chance[best]))


def _rows(section: Section, shown: Bools, behind: Bools) -> _Rows:
    then, ceiling = section.then[shown], section.ceiling[shown]
    now = np.minimum(section.now[shown], ceiling)
    noise = np.clip(section.noise[shown] * np.exp(now), 0.07, 1.0)
    weight = _weight(section)[shown]
    deeper = section.now[behind][np.count_nonzero(behind) // 2 :]
    uneven = max(_UNEVEN[section.knows_porosity], min(float(np.std(deeper)), _MOST_UNEVEN))
    return _Rows(section.depth_m[shown], then, now, noise, ceiling, weight, uneven)


def _as_piston(rows: _Rows, fronts_m: Floats, level: float) -> Floats:
    """Behind the front the rock is flooded, and ahead of it nothing has changed."""
    passed = 0.5 + 0.5 * np.tanh((rows.depth_m - fronts_m[:, None]) / (1.2 * _EDGE_M))
    before = np.exp(-rows.then)
    expected = -np.log(before + passed * np.maximum(math.exp(-level) - before, 0))
    return rows.likelihood(fronts_m, expected)


def _old_zone(section: Section, flood: Flood) -> Zone | None:
    """Fitted to the oil above the old contact, without any bed that the flood left unchanged."""
    assert flood.then
    index, contact_m = np.arange(len(section.depth_m)), flood.then.contact.depth_m
    foot = (index > flood.foot) & ~(section.then > flood.oil)
    ahead = (index < flood.top) & (section.then > flood.oil)
    rows = (section.fallen | foot | ahead) & ~section.barrier & ~np.isnan(section.then)
    rows &= section.between(contact_m - _ZONE_M, contact_m + 1) & (index <= flood.then.row)
    if not rows.any():
        return None
    over_water = section.then[rows] - flood.then.water
    return fit_zone(section.depth_m[rows], over_water, _weight(section)[rows], contact_m)


def _weight(section: Section) -> Floats:
    return np.minimum(section.thickness_m / _ALIKE_M, 1.0)


def _as_lifted(rows: _Rows, fronts_m: Floats, zone: Zone, level: float, then: Pick) -> list[Floats]:
    """Each depth has the saturation that lay a lift deeper, or residual oil if that is drier.

    A bed may have stood off the curve because of its pores, or because of its own saturation.
    The two give different levels after the lift, and the truth may be either.
    """
    lifts_m, water = np.maximum(then.contact.depth_m - fronts_m, 0), then.water
    was, own = zone.saturation(rows.depth_m), np.minimum(np.exp((water - rows.then) / 2), 1)
    spread = np.clip(_STRETCH_PER_M * lifts_m, 0.1, _MOST_STRETCH)
    priors = -0.5 * (np.log(_STRETCHES)[:, None] / spread) ** 2
    trials = []
    for stretch, prior in zip(_STRETCHES, priors - np.logaddexp.reduce(priors), strict=True):
        stretched = replace(zone, height_m=stretch * zone.height_m)
        lifted = np.maximum(stretched.saturation(rows.depth_m + lifts_m[:, None]), was)
        filled = (lifted - was) / np.maximum(1 - was, 1e-6)
        by_saturation = water - 2 * np.log(own + (1 - own) * filled)
        by_pores = rows.then - 2 * np.log(lifted / was)
        by_pores += (by_saturation - by_pores) * np.clip(2 * lifted - 1, 0, 1)
        one, other = (np.minimum(x.clip(level), rows.then) for x in (by_pores, by_saturation))
        trials.append(prior + rows.likelihood(fronts_m, (one + other) / 2, (one - other) / 2))
    return trials


def _as_shifted(
    section: Section, rows: _Rows, fronts_m: Floats, level: float, then: Pick
) -> Floats:
    """In even rock the old log itself moves up, which fixes the lift better than any curve."""
    known = ~np.isnan(section.then) & ~section.barrier
    known[then.row + 1 :] &= section.depth_m[then.row + 1 :] < then.contact.depth_m + BLUR_M
    lifts_m = np.maximum(then.contact.depth_m - fronts_m, 0)
    old = section.depth_m[known], section.then[known]
    shifted = np.interp(rows.depth_m + lifts_m[:, None], *old)
    even = replace(rows, uneven=np.where(shifted > level, _EVEN, rows.uneven))
    return _IN_EVEN_ROCK + even.likelihood(fronts_m, shifted.clip(level))
