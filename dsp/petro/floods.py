"""Floods: rock that has lost its resistivity, from an old contact upward.

Rock that has lost resistivity was not water, and rock that reads no more than flooded rock had
no oil to lose. So a flood sets its own scale, and needs no guess at which step is the contact.
"""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.petro.contact import BLUR_M, WET, Pick, contact_under
from dsp.petro.intervals import runs
from dsp.petro.section import Section

DRIEST = math.log(8.0)
"""Flooded rock is within this of the water's level: Sw is above 0.35."""

LEAST_LEG_M = 1.5
SURE_LEG_M = 2.5
"""It takes a thicker water leg to part two beds when the lower is flooded to its roof."""

_RESIDUAL = math.log(3.0)  # drier rock must have lost a third of its contrast to count
_FOOT_M = 3.0
_THINNEST_M = 0.9
_STREAK_M = {False: 3.0, True: 1.25}  # unchanged, yet not oil; by whether porosity was logged
_WIDEST_BREAK_M = 25.0
_LONGEST_UNREAD_M = 4.0
_BED_M = 1.0
_NEXT_SAND_M = 10.0
_SEAL_M = 1.5
_OTHER_BED = math.log(1.4)


class Doubt(StrEnum):
    """A way in which a column's story fails its tests."""

    PAY_BELOW = "pay_below_contact"
    RESISTIVE_LEG = "resistive_water_leg"
    BROKEN_FLOOD = "broken_flood"
    UNREAD = "unread_rock"
    LEVELS_DIFFER = "levels_differ"


@dataclass(frozen=True)
class Flood:
    """Flooded rock from row ``top`` down to row ``foot``, over the old contact."""

    top: int
    foot: int
    then: Pick | None
    """``None`` if the logs end above the old contact."""
    level: float
    """Of the flooded rock."""
    oil: float
    """Unchanged rock above this level had oil to lose."""
    doubts: tuple[Doubt, ...]


def find_floods(section: Section) -> list[Flood]:
    """From the bottom up. Water that entered a streak with oil under it is not among them."""
    floods: list[Flood] = []
    read = np.flatnonzero(~np.isnan(section.now + section.then))
    for run in reversed(runs(section.fallen[read])):
        rows = read[run]
        taken = floods[-1].top if floods else len(section.depth_m)
        rows = rows[rows < taken]
        lone = section.thickness_of(rows) < _THINNEST_M and len(rows) < 2
        if lone and (floods or not _goes_on_above(section, int(rows[0]))):
            continue
        if floods and not _parted(section, int(rows[-1]), floods[-1]):
            continue
        if flood := _flood_from(section, int(rows[0]), int(rows[-1]), taken):
            floods.append(flood)
    return floods


def _goes_on_above(section: Section, row: int) -> bool:
    """A thin change is believed as the foot of a flood that has also reached the next sand."""
    here_m = section.depth_m[row]
    above = section.fallen & section.between(here_m - _NEXT_SAND_M, here_m - BLUR_M)
    return section.thickness_of(above) >= _BED_M


def _parted(section: Section, foot: int, lower: Flood) -> bool:
    """Whether any bed that held no oil lies under a change, before the flood below it."""
    gap = slice(foot + 1, lower.top)
    bed = section.barrier[gap] | (section.then[gap] <= lower.oil + WET)
    return float(section.thickness_m[gap][bed].sum()) >= _BED_M


def _flood_from(section: Section, first: int, foot: int, stop: int) -> Flood | None:
    depth_m, fallen = section.depth_m, section.fallen
    run = fallen & section.between(depth_m[first], depth_m[foot])
    lowest = run & (depth_m >= depth_m[foot] - _FOOT_M)
    level = float(np.quantile(section.now[lowest], 0.3, method="lower"))
    pay = float(np.quantile(section.then[run], 0.75))
    # Shale that no curve points out may read several times the flooded rock.
    most = math.log(2.5 if section.knows_shale else 5.0)
    oil = level + min(max((pay - level) / 2, math.log(2.0)), most)
    dry = ~section.barrier & (np.where(np.isnan(section.now), section.then, section.now) > oil)
    dry &= section.then > oil
    start = foot + 1
    while start < stop and (dry[start] or np.isnan(section.then[start])):
        start += 1
    then = contact_under(section, section.then, start, _next_oil(section, dry, start, stop))
    water = then.water if then else float(section.water[foot])
    beneath = slice(foot + 1, stop)
    on_shale = bool(then and then.contact.down_to)
    if stop < len(depth_m) and not holds_water_leg(section, beneath, level, water, LEAST_LEG_M):
        on_shale, water = True, min(water, float(section.water[foot]))
    alone = stop < len(depth_m) or not _goes_on_above(section, first)
    if on_shale and alone and section.thickness_of(run) < _BED_M + BLUR_M / 2:
        return None  # as likely the edge of the bed, or the very top of the flood below
    # A porosity log may be wrong, so either scale may show that the rock is flooded.
    over_water = section.now - water - np.maximum(_relative_correction(section, then), 0)
    left = float(np.quantile(over_water[lowest], 0.3, method="lower"))
    if left > DRIEST or left > max(2 * (pay - level), _RESIDUAL):
        return None
    flooded = fallen & ((over_water <= DRIEST) | (section.now <= level + WET))
    under = slice(foot + 1, then.row if then else stop)
    doubts = _across(section, under, dry, section.thickness_of(run))
    if doubts is None:
        return None
    if then:  # no change vouches for the rock between the flood and the pick
        sigma_m = max(then.contact.sigma_m, (then.contact.depth_m - depth_m[foot]) / 5)
        then = replace(then, contact=replace(then.contact, sigma_m=float(sigma_m)))
    top, more = _top(section, flooded, dry & ~flooded, foot, level, water)
    return Flood(top, foot, then, level, oil, tuple(dict.fromkeys([*doubts, *more])))


def _relative_correction(section: Section, then: Pick | None) -> Floats:
    leg = then.water - math.log(then.contact.water_ohmm) if then else 0.0
    return np.asarray(section.correction - leg, dtype=float)


def _next_oil(section: Section, dry: Bools, start: int, stop: int) -> int:
    """Where the next resistive bed begins, past the first thick one that is not."""
    wet_m = np.cumsum(np.where(dry[start:stop], 0, section.thickness_m[start:stop]))
    beyond = np.flatnonzero(dry[start:stop] & (wet_m > _FOOT_M))
    return start + int(beyond[0]) if len(beyond) else stop


def _across(section: Section, gap: slice, dry: Bools, beyond_m: float) -> list[Doubt] | None:
    """The doubts of taking one flood to pass a gap, or ``None`` if it surely did not."""
    read = ~np.isnan(section.now[gap] + section.then[gap])
    thickness_m, limit_m = section.thickness_m[gap], _STREAK_M[section.knows_porosity]
    oil_m = float(thickness_m[dry[gap] & read].sum())
    if oil_m > limit_m:
        return [Doubt.BROKEN_FLOOD] if oil_m < min(2 * limit_m, beyond_m) else None
    read_later = ~np.isnan(section.now[gap.stop :]).all()
    unread_m = float(thickness_m[dry[gap] & ~read].sum())
    return [Doubt.UNREAD] if read_later and unread_m > _LONGEST_UNREAD_M else []


def _top(
    section: Section, flooded: Bools, dry: Bools, foot: int, level: float, water: float
) -> tuple[int, list[Doubt]]:
    """Follow the flood up through shale, tight streaks and unread stations."""
    parts = runs(flooded[: foot + 1])
    doubts: list[Doubt] = []
    top = parts.pop().start
    for part in reversed(parts):
        gap, part_m = slice(part.stop, top), section.thickness_of(part)
        gap_m = section.thickness_of(gap)
        lone = part_m < _THINNEST_M and part.stop - part.start < 2
        if (lone and gap_m > _FOOT_M) or (part_m < _THINNEST_M and dry[gap].any()):
            continue
        leg = _may_seal(section, gap) and holds_water_leg(section, gap, level, water, SURE_LEG_M)
        if gap_m > _WIDEST_BREAK_M or leg:
            break
        across = _across(section, gap, dry, part_m)
        if across is None:
            break
        top, doubts = part.start, doubts + across
    return top, doubts


def _may_seal(section: Section, gap: slice) -> bool:
    """Water cannot lie on oil without a seal, so a short gap with none is only poor rock."""
    if not section.knows_shale or section.thickness_of(gap) > _NEXT_SAND_M:
        return True
    return float(section.thickness_m[gap][section.barrier[gap]].sum()) >= _SEAL_M


def holds_water_leg(
    section: Section, gap: slice, most: float, water: float, least_m: float
) -> bool:
    """Whether ``least_m`` of wet sand, at or under level ``most``, lies between two bodies of oil.

    Without a shale curve it must show two beds, since water over oil needs a seal between them.
    """
    if gap.stop <= gap.start:
        return False
    top_m, bottom_m = section.edges_m[gap.start, 0], section.edges_m[gap.stop, 0]
    rows = np.flatnonzero(section.between(top_m, bottom_m - BLUR_M) & ~np.isnan(section.fullest))
    levels, barrier = section.fullest[rows], section.barrier[rows]
    wet = ~barrier & (levels <= most + WET / 2) & (levels > water - 1.5 * WET)
    if section.knows_shale:
        wet &= levels <= water + 2 * WET
    elif wet.any():
        wet &= levels < np.quantile(levels[wet], 0.25) + _OTHER_BED / 2
    for bed in runs(wet):
        if section.thickness_of(rows[bed]) < least_m:
            continue
        if section.knows_shale:
            return bool(section.clean[rows[bed]].any())
        unlike = barrier | (np.abs(levels - np.median(levels[bed])) > _OTHER_BED)
        return section.thickness_of(rows[bed.stop :][unlike[bed.stop :]]) > 2 * _BED_M
    return False
