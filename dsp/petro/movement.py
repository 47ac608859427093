"""How far the contact has moved between two logs."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from dsp.arrays import Bools, Floats, Ints
from dsp.petro.contact import (
    LEAST_CONTRAST,
    WET,
    Contact,
    OilColumn,
    crossing,
    find_column,
    ohmm_between,
)
from dsp.petro.profile import Profile

_NEAR_M = 1.5
_BLUR_M = 0.7  # with half a step, how tall a sharp contact looks to the tool
_SEARCH_M = 10.0
_FLOODED = 4.0  # the spread of resistivity within rock at residual oil
_DRIEST_FLOOD = 6.0  # times the water leg: Sw of 0.4


class Change(StrEnum):
    """What became of the contact."""

    ROSE = "rose"
    FELL = "fell"
    NONE = "none"
    WATERED_OUT = "watered_out"  # up to the top of the column, or of the survey
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Movement:
    """The contact then and now. A rise within the noise is given as 0."""

    change: Change
    then: Contact | None
    now: Contact | None
    rise_m: float | None = None
    sigma_m: float | None = None


@dataclass(frozen=True)
class Changes:
    """At each station: the earlier resistivity, and whether it has clearly fallen or risen."""

    before_ohmm: Floats
    swept: Bools
    gained: Bools

    def select(self, keep: Bools) -> "Changes":
        return Changes(self.before_ohmm[keep], self.swept[keep], self.gained[keep])


def contact_movement(
    column: OilColumn | None, now: Profile, changes: Changes, depth_sigma_m: float
) -> Movement:
    """Follow the contact of the earlier ``column`` into ``now``.

    The contact has moved only if the rock between its two depths has changed too.
    """
    read = ~np.isnan(now.least_ohmm)
    known, changes = now.select(read), changes.select(read)
    swept, gained = changes.swept, changes.gained
    if column is None or (then := column.contact) is None:
        return Movement(Change.UNKNOWN, None, _contact_of(known))
    front = _flood_top(known, swept, then, np.diff(np.flatnonzero(read), append=len(read)) - 1)
    if front is not None:
        contact = _risen(known, changes, front, column.top_m, then)
        if contact is None:
            return Movement(Change.WATERED_OUT, then, None)
    else:
        deepest_m = known.depth_m[gained].max(initial=then.depth_m)
        contact = _contact_of(known.within(then.depth_m - _SEARCH_M, deepest_m + _SEARCH_M))
        if contact is None:
            return Movement(Change.UNKNOWN, then, None)
    rise_m = then.depth_m - contact.depth_m
    sigma_m = math.hypot(then.sigma_m, contact.sigma_m, depth_sigma_m)
    between = np.abs(known.depth_m - (then.depth_m - rise_m / 2)) <= abs(rise_m) / 2
    if abs(rise_m) > 2 * sigma_m and (swept if rise_m > 0 else gained)[between].any():
        return Movement(Change.ROSE if rise_m > 0 else Change.FELL, then, contact, rise_m, sigma_m)
    # Two picks that differ, with no change in the rock between, are that uncertain.
    doubt_m = abs(rise_m) / 2
    contact = replace(contact, sigma_m=max(contact.sigma_m, doubt_m))
    return Movement(Change.NONE, then, contact, 0.0, max(sigma_m, doubt_m))


def _contact_of(profile: Profile) -> Contact | None:
    column = find_column(profile)
    return column.contact if column else None


def _flood_top(known: Profile, swept: Bools, then: Contact, unread: Ints) -> int | None:
    """The top station of the swept rock that joins the old water leg, past little or no oil.

    ``unread`` counts the stations with no reading between each one and the next.
    """
    above = known.depth_m <= then.depth_m
    if not (swept & above).any():
        return None
    times_water = known.least_ohmm / then.water_ohmm
    flooded = np.clip(np.quantile(times_water[swept & above], 0.25), 1, _DRIEST_FLOOD)
    # Unchanged rock speaks against a flood the more, the more oil it had to lose.
    against = np.where(times_water > WET * flooded, 2.0, 0.3 * (times_water > _FLOODED))
    upward = np.cumsum((np.where(swept, 1.0, -against) - 0.3 * unread)[above][::-1])
    return len(upward) - 1 - int(np.argmax(upward)) if upward.max() > 0 else None


def _risen(
    known: Profile, changes: Changes, front: int, roof_m: float, then: Contact
) -> Contact | None:
    """The new contact, or ``None`` if the flood has taken the whole column."""
    depth_m, ohmm = known.depth_m, known.least_ohmm
    front_m = float(depth_m[front])
    flood = np.flatnonzero(changes.swept & (depth_m >= front_m) & (depth_m <= then.depth_m))
    foot = flood[depth_m[flood] >= depth_m[flood[-1]] - 2 * _NEAR_M]
    # Swept rock keeps some oil, so its level may be well above that of the old water leg.
    water = max(float(np.quantile(ohmm[foot], 0.3, method="lower")), then.water_ohmm)
    topmost = front == 0 or front_m <= roof_m + _NEAR_M / 2
    if topmost and np.quantile(ohmm[flood], 0.9) < LEAST_CONTRAST * water:
        return None
    behind = float(np.median(ohmm_between(known, front_m + 0.4, front_m + 2)))
    ahead = float(np.median(ohmm_between(known, front_m - 2, front_m - 0.4)))
    if ahead > LEAST_CONTRAST * behind and behind < _FLOODED * water:  # a sharp front
        wet = (depth_m >= front_m - 0.4) & (ohmm <= WET * behind)
        first, water = int(np.argmax(wet)), behind
        blur_m = _BLUR_M + float(np.median(np.diff(depth_m))) / 2
    else:
        votes = np.where(ohmm <= WET * water, 1, -1)[: flood[-1] + 1]
        first, blur_m = front + int(np.argmax(np.cumsum(votes[front:][::-1])[::-1])), 0.0
    if not first:
        return None
    contact = crossing(known, first, water)
    foot_m = _foot_m(known, changes, contact, then)
    return replace(contact, depth_m=contact.depth_m + foot_m) if foot_m > blur_m else contact


def _foot_m(known: Profile, changes: Changes, now: Contact, then: Contact) -> float:
    """The height of a transition zone that residual oil hides, if the zone has moved up whole.

    The new contact is picked at a higher resistivity than the old one, and so further up the zone.
    """
    depth_m, before = known.depth_m, np.log(changes.before_ohmm)
    level = math.log(WET * now.water_ohmm)
    dry = np.flatnonzero((before > level) & (depth_m < then.depth_m))
    if not len(dry) or dry[-1] + 1 == len(depth_m) or not before[dry[-1] + 1] <= level:
        return 0.0
    pair = [dry[-1] + 1, dry[-1]]
    same_level_m = float(np.interp(-math.exp(-level), -np.exp(-before[pair]), depth_m[pair]))
    ahead = (depth_m < now.depth_m) & (depth_m > now.depth_m - 2 * _NEAR_M) & ~np.isnan(before)
    moved = np.interp(depth_m[ahead] + same_level_m - now.depth_m, depth_m, before)
    seen = np.log(known.least_ohmm[ahead])
    whole = np.abs(seen - moved).sum() < np.abs(seen - before[ahead]).sum()
    return max(then.depth_m - same_level_m, 0.0) if whole and same_level_m > now.depth_m else 0.0
