"""The contact under a body of oil, from one log.

The contact is where the resistivity, falling with depth, comes within ``WET`` times that of the
water leg. That is the foot of a transition zone, and on a sharp contact it is the step itself.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.petro.section import LEG_M, Section

WET = math.log(1.5)
"""Rock within this of the water leg's level is wet: Sw is above 0.82."""
BLUR_M = 0.7
"""How tall a sharp contact looks to a logging tool."""

_NEAR_M = 1.5
_STEP = math.log(3.0)
_SHARP = 0.7  # of the whole fall in level, within one step
_SHARP_CONTACT = math.log(8.0)  # over the water, just above the first wet row
_HALFWAY = math.log(2.0)  # a tool that straddles a sharp contact sees half the water's conductivity
_THIN_BARRIER_M = 3.0
_FARTHEST_M = 40.0
_SHALE_OVER_WATER = math.log(1.8)
_LONGEST_TOE_M = 1.5


@dataclass(frozen=True)
class Contact:
    """An oil-water contact, and the resistivity of the water leg under it."""

    depth_m: float
    sigma_m: float
    water_ohmm: float
    down_to: bool = False
    """The oil ends on shale or tight rock, so the true contact may lie deeper."""


@dataclass(frozen=True)
class Pick:
    """A contact, with the first row under it and the level of the wet rock there."""

    contact: Contact
    row: int
    water: float


def contact_under(section: Section, levels: Floats, start: int, stop: int) -> Pick | None:
    """Walk down the rows from ``start`` until the level stops falling, or ``None`` if they end."""
    depth_m = section.depth_m
    rows = np.arange(start, stop)
    rows = rows[~np.isnan(levels[rows]) | section.barrier[rows]]
    if not len(rows) or not start:
        return None
    rows = rows[depth_m[rows] < depth_m[rows[0]] + _FARTHEST_M]
    above = np.flatnonzero(~np.isnan(levels[:start]) & ~section.barrier[:start])
    if not len(above):
        return None
    above = above[depth_m[above] > depth_m[above[-1]] - 2 * LEG_M]
    permeable = _until_thick_barrier(section, np.concatenate([above[-1:], rows]))[1:]
    permeable = permeable[~section.barrier[permeable]]
    path = np.concatenate([above, permeable])
    corrected = section.knows_porosity and section.knows_shale
    found = _first_wet(depth_m[path], levels[path], len(above), corrected)
    ends_on_barrier = section.barrier[rows[rows > path[-1]]].any()
    if ends_on_barrier and (found is None or _still_oil(section, path[found[0] :], found[1])):
        return _down_to(section, levels, path[-1])
    if found is None:
        return None
    return _pick(section, levels, path, *found)


def _until_thick_barrier(section: Section, rows: Ints) -> Ints:
    total_m = np.cumsum(np.where(section.barrier[rows], section.thickness_m[rows], 0))
    run_m = total_m - np.maximum.accumulate(np.where(section.barrier[rows], 0, total_m))
    thick = np.flatnonzero(run_m > _THIN_BARRIER_M)
    return rows[: thick[0]] if len(thick) else rows


def _first_wet(
    depth_m: Floats, levels: Floats, start: int, corrected: bool
) -> tuple[int, float] | None:
    """The index of the first wet level at or near ``start``, and the level of the water."""

    def part(top_m: float, bottom_m: float) -> Floats:
        first, last = np.searchsorted(depth_m, [top_m - 1e-3, bottom_m + 1e-3])
        first = min(first, len(levels) - 1)
        return levels[first : max(last, first + 1)]

    for index in range(start, len(depth_m) - 1):
        here_m = depth_m[index]
        near = float(np.quantile(part(here_m, here_m + _NEAR_M), 0.5, method="lower"))
        if levels[index] > near + WET:
            continue
        water = float(np.quantile(part(here_m, here_m + LEG_M), 0.25))
        halves = [np.median(part(here_m + x, here_m + x + LEG_M / 2)) for x in (0, LEG_M / 2)]
        if near - 0.05 > halves[0] - 0.03 > halves[1] + 0.07:  # a tall zone falls slowly
            water = min(water, float(np.quantile(part(here_m, here_m + 2 * LEG_M), 0.25)))
        over = float(part(min(here_m - _NEAR_M, depth_m[index - 1]), depth_m[index - 1]).max())
        # After a sharp step, a still wetter bed further down is another bed, not a transition.
        flat = near - np.median(part(here_m + _NEAR_M / 2, here_m + 2 * _NEAR_M)) < WET
        # But levels that allow for the rock do not differ so: the step was into poorer pay.
        ramp = corrected and near < water + _HALFWAY
        if over - near > max(_STEP, _SHARP * (over - water)) and flat and not ramp:
            water = max(near, water) if near > water + WET / 2 else water
        if levels[index] <= water + WET:
            while index > 1 and levels[index - 1] <= water + WET:
                index -= 1
            return index, water
    return None


def _still_oil(section: Section, leg: Ints, water: float) -> bool:
    """Whether a short "leg" over a barrier is only the part of a transition zone that shows."""
    return section.thickness_of(leg) < _NEAR_M and water > section.water[leg[0]] + WET


def _down_to(section: Section, levels: Floats, last: int) -> Pick:
    """Cut-offs are blunt, so poor rock that reads like the oil above it may be oil as well."""
    row = last + 1 + int(np.argmax(section.barrier[last + 1 :]))
    raw = levels - section.correction
    near = section.depth_m[row:] < section.depth_m[row] + _THIN_BARRIER_M
    unlike = np.flatnonzero(~(raw[row:][near] > raw[last] - 2 * WET))
    alike = int(unlike[0]) if len(unlike) else 0
    top_m, bottom_m = section.edges_m[last, 1], section.edges_m[row + alike, 0]
    water = float(section.water[last])
    sigma_m = math.hypot(section.thickness_m[last], bottom_m - top_m, BLUR_M) / 12**0.5
    water_ohmm = math.exp(water - section.correction[last])
    return Pick(Contact(float(top_m + bottom_m) / 2, sigma_m, water_ohmm, True), row, water)


def _pick(section: Section, levels: Floats, path: Ints, first: int, water: float) -> Pick:
    depths_m, over_water = section.depth_m[path], levels[path] - water
    above_m = depths_m[first] - BLUR_M - section.thickness_m[path[first]]
    sharp = np.interp(above_m, depths_m, over_water) > _SHARP_CONTACT
    level = _HALFWAY if sharp else WET
    while first > 1 and over_water[first - 1] <= level:
        first -= 1
    wet = int(path[first])
    depth_m, sigma_m = crossing(section, levels, int(path[first - 1]), wet, water + level)
    toe_m = 0.0 if sharp else _toe_m(depths_m, over_water, first, depth_m)
    leg = path[first:][section.depth_m[path[first:]] < depth_m + LEG_M]
    correction = np.median(section.correction[leg]) if len(leg) else section.correction[wet]
    contact = Contact(depth_m + toe_m, math.hypot(sigma_m, toe_m / 2), math.exp(water - correction))
    # Without a shale curve, a bed well above the water's level is probably shale.
    on_shale = not section.knows_shale and water > section.water[wet] + _SHALE_OVER_WATER
    return Pick(replace(contact, down_to=bool(on_shale)), wet, water)


def _toe_m(depth_m: Floats, over_water: Floats, first: int, wet_m: float) -> float:
    """How much further a transition zone runs under ``wet_m``, by its slope and by its levels."""
    dry = np.flatnonzero(over_water[:first] > 2 * WET)
    wetter = np.flatnonzero(over_water[first:] < WET / 3)
    if not len(dry) or not len(wetter):
        return 0.0
    pair = [dry[-1] + 1, dry[-1]]
    dry_m = float(np.interp(2 * WET, over_water[pair], depth_m[pair]))
    if np.interp(dry_m - BLUR_M, depth_m, over_water) > 4 * WET:
        return 0.0  # under a step, a slow fall is a change of rock
    toe_m = min(wet_m - dry_m, 1.2 * (depth_m[first + wetter[0]] - wet_m))
    return float(np.clip(toe_m - BLUR_M / 2, 0, _LONGEST_TOE_M))


def crossing(
    section: Section, levels: Floats, dry: int, wet: int, level: float
) -> tuple[float, float]:
    """The depth, and its sigma, at which a log passes ``level`` between two rows."""
    top_m, bottom_m = section.depth_m[[dry, wet]].tolist()
    gap_m = bottom_m - top_m
    if wet > dry + 1:  # the rows between say nothing, so it may be anywhere
        return top_m + gap_m / 2, gap_m / 12**0.5
    upper, lower = np.exp(-levels[[dry, wet]]).tolist()  # the tool averages conductivity
    step = max(lower - upper, 1e-12)
    part = min(max((math.exp(-level) - upper) / step, 0.0), 1.0)
    return top_m + part * gap_m, gap_m * math.hypot(12**-0.5, min(0.05 * lower / step, 1.0))
