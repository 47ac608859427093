"""How far the contact has moved between two logs."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from dsp.arrays import Bools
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
_SEARCH_M = 10.0
_FLOODED = 4.0  # the spread of resistivity within rock at residual oil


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


def contact_movement(
    column: OilColumn | None, now: Profile, swept: Bools, gained: Bools, depth_sigma_m: float
) -> Movement:
    """Follow the contact of the earlier ``column`` into ``now``.

    ``swept`` and ``gained`` mark the stations whose resistivity has clearly fallen and risen.
    The contact has moved only if the rock between its two depths has changed too.
    """
    read = ~np.isnan(now.least_ohmm)
    known, swept, gained = now.select(read), swept[read], gained[read]
    if column is None or (then := column.contact) is None:
        return Movement(Change.UNKNOWN, None, _contact_of(known))
    front = _flood_top(known, swept, then)
    if front is not None:
        contact = _risen(known, swept, front, column.top_m, then)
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
    return Movement(Change.NONE, then, contact, 0.0, sigma_m)


def _contact_of(profile: Profile) -> Contact | None:
    column = find_column(profile)
    return column.contact if column else None


def _flood_top(known: Profile, swept: Bools, then: Contact) -> int | None:
    """The top station of the swept rock that joins the old water leg, past little or no oil."""
    above = known.depth_m <= then.depth_m
    if not (swept & above).any():
        return None
    flooded_ohmm = max(np.quantile(known.least_ohmm[swept & above], 0.25), then.water_ohmm)
    oil = ~swept & (known.least_ohmm > WET * flooded_ohmm)
    upward = np.cumsum((1.0 * swept - 2.0 * oil)[above][::-1])
    return len(upward) - 1 - int(np.argmax(upward)) if upward.max() > 0 else None


def _risen(
    known: Profile, swept: Bools, front: int, roof_m: float, then: Contact
) -> Contact | None:
    """The new contact, or ``None`` if the flood has taken the whole column."""
    depth_m, ohmm = known.depth_m, known.least_ohmm
    front_m = float(depth_m[front])
    flood = np.flatnonzero(swept & (depth_m >= front_m) & (depth_m <= then.depth_m))
    foot = flood[depth_m[flood] >= depth_m[flood[-1]] - _NEAR_M]
    # Swept rock keeps some oil, so its level may be well above that of the old water leg.
    water = max(float(ohmm[foot].min()), then.water_ohmm)
    topmost = front == 0 or front_m <= roof_m + _NEAR_M / 2
    if topmost and np.quantile(ohmm[flood], 0.9) < _FLOODED * water:
        return None
    behind = float(np.median(ohmm_between(known, front_m + 0.4, front_m + 2)))
    ahead = float(np.median(ohmm_between(known, front_m - 2, front_m - 0.4)))
    if ahead > LEAST_CONTRAST * behind and behind < _FLOODED * water:  # a sharp front
        wet = (depth_m >= front_m - 0.4) & (ohmm <= WET * behind)
        first, water = int(np.argmax(wet)), behind
    else:  # a transition zone that has moved up whole
        votes = np.where(ohmm <= WET * water, 1, -1)[: flood[-1] + 1]
        first = front + int(np.argmax(np.cumsum(votes[front:][::-1])[::-1]))
    return crossing(known, first, water) if first else None
