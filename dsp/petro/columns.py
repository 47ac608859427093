"""Columns, their contacts and their moves, as read from the model's posterior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.errors import DataError
from dsp.petro.contacts import foot_of, front_of
from dsp.petro.intervals import runs
from dsp.petro.model import (
    CELL_M,
    LADDER,
    OIL,
    OTHER,
    SAME,
    SAND,
    SWEPT,
    TIGHT,
    Posterior,
    Prior,
    ground_of,
    infer,
)
from dsp.petro.profile import Profile
from dsp.petro.rock import Rock
from dsp.petro.saturation import Archie

CONFIDENT_SIGMA_M = 1.25
"""A rise that is less well known than this is not told with confidence."""
LEG_M = 6.0
"""How much of a water leg gives its level."""

_HYDROCARBON = slice(OIL, None)
_MOBILE = slice(OIL + int(np.searchsorted(LADDER, 1.0)), None)  # more oil than a flood leaves
_THINNEST_M = 0.75  # that the tool resolves
_NO_LEG_M = 3.0  # of shale or tight rock under the oil
_UNREAD_M = 4.0
_GIVEN_SIGMA_M = 0.3
_TOE_M = 1.0
_Z_90 = 1.282


class Change(StrEnum):
    """What became of the contact."""

    ROSE = "rose"
    FELL = "fell"
    NONE = "none"
    WATERED_OUT = "watered_out"  # up to the top of the column, or of the survey
    UNKNOWN = "unknown"


class Doubt(StrEnum):
    """A reason not to trust a column's move."""

    PAY_BELOW = "pay_below_contact"
    RESISTIVE_LEG = "resistive_water_leg"
    BROKEN_FLOOD = "broken_flood"
    UNREAD = "unread_rock"
    LEVELS_DIFFER = "levels_differ"
    FRESHER_WATER = "fresher_water"


@dataclass(frozen=True)
class Contact:
    """An oil-water contact, and the resistivity of the water leg under it."""

    depth_m: float
    sigma_m: float
    water_ohmm: float
    down_to: bool = False
    """The oil ends on shale or tight rock, so the true contact may lie deeper."""


@dataclass(frozen=True)
class Movement:
    """The contact then and now. A rise within the noise is given as 0."""

    change: Change
    then: Contact | None
    now: Contact | None
    rise_m: float | None = None
    sigma_m: float | None = None
    least_rise_m: float | None = None
    """The height of the flood that was seen, where one of its ends was not."""


@dataclass(frozen=True, kw_only=True)
class Column:
    """One body of oil or gas, through any thin shales in it, down to its lowest oil."""

    top_m: float
    bottom_m: float
    movement: Movement
    """Since the log before the last."""
    doubts: tuple[Doubt, ...] = ()
    picked_m: float | None = None
    """The first contact as that log alone shows it, where the operator or a flood gave another."""
    water_ohmm: float | None = None
    """The Rw of its saturations."""
    history: tuple[Movement, ...] = ()
    """From each log to the next."""
    overall: Movement | None = None
    """From the first log to the last."""
    fresh: bool = False
    """The water that came in is fresher than the formation's."""

    @property
    def confident(self) -> bool:
        return not self.doubts and (self.movement.sigma_m or 0.0) <= CONFIDENT_SIGMA_M


@dataclass(frozen=True)
class OilColumn:
    """A column in the first log. Its contact is ``None`` if the log ends in it."""

    top_m: float
    least_ohmm: float
    """The level that parts the resistive rock from the rest."""
    contact: Contact | None
    bottom_m: float = math.nan
    richness: float = 0.0
    """Thickness times contrast, which ranks columns as their oil in place would."""
    swept: bool = False
    """A later log shows that water has entered it."""


def find_column(profile: Profile) -> OilColumn | None:
    """The main oil column; ``None`` if the log has too little contrast to show one."""
    return max(bodies(_alone(profile)), key=lambda body: body.richness, default=None)


def oil_beds(profile: Profile) -> list[tuple[float, float]]:
    """The roof and the base of each bed that a flood could alter."""
    post = _alone(profile)
    ground, beds = post.ground, []
    depth_m, wet = ground.depth_m, ground.wet[np.arange(len(post.level)), post.level]
    share = np.interp(depth_m, ground.first.depth_m, ground.first.conductivity) / wet
    for bed in runs(post.chance(_HYDROCARBON, SAND) + post.chance(facies=TIGHT) > 0.4):
        # What reads no higher than shale may be the shale over it.
        roof = bed.start + int(np.argmax(share[bed] < math.exp(-ground.prior.shale[1])))
        top_m = depth_m[roof] if roof else depth_m[0] - _NO_LEG_M  # the log's top is no roof
        beds.append((float(top_m), float(depth_m[bed.stop - 1])))
    return beds


def _alone(profile: Profile) -> Posterior:
    rock = replace(Rock.unknown(len(profile.depth_m)), depth_m=profile.depth_m)
    return infer(ground_of(profile, profile.depth_m, rock, Archie(), 0.5, Prior()))


def bodies(post: Posterior) -> list[OilColumn]:
    """Each stretch that more likely held oil or gas than not, from the top down."""
    depth_m, oil = post.ground.depth_m, post.chance(_HYDROCARBON)
    sand, found = post.chance(facies=SAND) > 0.5, []
    contrast = post.states[:, _HYDROCARBON, SAND].sum(axis=2) @ LADDER
    logged = np.interp(
        depth_m, post.ground.first.depth_m[[0, -1]] + [-CELL_M, CELL_M], [1, 1], 0, 0
    )
    joined, flooded = oil > 0.5, post.chance(_HYDROCARBON, change=slice(SWEPT, OTHER))
    for gap in runs(~joined):  # two beds that one flood may well have passed through are one column
        joined[gap] = gap.start > 0 and gap.stop < len(oil) and flooded[gap].min() > 0.1
    for run in runs(joined):
        pay = run.start + np.flatnonzero((sand * logged)[run])
        if _thickness(np.maximum(contrast / 2, post.lost)[run] > 0.5) < _THINNEST_M or not len(pay):
            continue
        wet = post.ground.wet[:, post.level[run.stop - 1]]
        leg = run.stop + np.flatnonzero((sand * logged)[run.stop :])[: round(LEG_M / CELL_M)]
        base_m, contact = float(depth_m[pay[-1]]) + CELL_M / 2, None
        if len(leg) and depth_m[leg[0]] < base_m + _NO_LEG_M:
            # The chance that some oil lies deeper than each cell, down to the next column.
            under = slice(run.stop, run.stop + int(np.argmax(np.append(joined[run.stop :], True))))
            in_sand = np.maximum.accumulate(post.chance(_HYDROCARBON, SAND)[under][::-1])[::-1]
            deeper = np.maximum.accumulate(oil[run][::-1])[::-1]
            deeper = np.concatenate(
                [deeper, np.minimum(in_sand, np.minimum.accumulate(oil[under]))]
            )
            base_m, sigma_m = _middle(depth_m[run.start : under.stop], 1 - deeper)
            # What the chain is unsure of beyond the toe of one zone is which step is the contact.
            rival_m = math.sqrt(max(sigma_m**2 - _TOE_M**2, 0))
            feet_m, chance = foot_of(post, base_m, wet)
            base_m, sigma_m = _middle(feet_m, np.cumsum(chance) - chance / 2)
            leg_ohmm = float(1 / np.median(wet[leg]))
            contact = Contact(base_m, max(sigma_m, rival_m), leg_ohmm)
        elif logged[pay[-1] + 1 :].sum() * CELL_M >= _THINNEST_M:
            contact = Contact(base_m, _GIVEN_SIGMA_M, float(1 / wet[pay[-1]]), down_to=True)
        top_m, richness = float(depth_m[pay[0]]) - CELL_M / 2, float(contrast[run].sum()) * CELL_M
        swept = bool((post.lost[run] > 0.5).any())
        found.append(
            OilColumn(top_m, float(math.e / wet[pay[-1]]), contact, base_m, richness, swept)
        )
    return found


def _middle(depth_m: Floats, cumulative: Floats) -> tuple[float, float]:
    """The median, and the sigma of a normal interval that spans the 10th to the 90th centile."""
    low, middle, high = np.interp([0.1, 0.5, 0.9], cumulative, depth_m).tolist()
    return middle, math.hypot((high - low) / 2 / _Z_90, CELL_M / 2)


def _thickness(cells: Bools) -> float:
    return CELL_M * int(cells.sum())


def settled(
    joint: list[OilColumn], alone: list[OilColumn], given_m: Sequence[float]
) -> list[tuple[OilColumn, float | None]]:
    """Each column with its one old contact, and the first log's own if that was overruled.

    It is the operator's, or else the first log's own, unless a later log refutes that.
    """
    stated = {}
    for depth_m in sorted(given_m):
        above = [body for body in joint if body.top_m < depth_m]
        if not above:
            raise DataError(f"the logs show no oil above the original contact at {depth_m:g} m")
        stated[above[-1]] = depth_m
    result: list[tuple[OilColumn, float | None]] = []
    for body in joint:
        own = [
            o.contact
            for o in alone
            if o.contact and o.top_m < body.bottom_m and o.bottom_m > body.top_m
        ]
        contact, picked_m = body.contact, None
        if contact and own:
            off_m = abs(own[-1].depth_m - contact.depth_m)
            if not body.swept:
                contact = own[-1]
            elif off_m <= max(2 * contact.sigma_m, 1.0):
                contact = replace(own[-1], sigma_m=math.hypot(contact.sigma_m, off_m / 2))
            else:
                picked_m = own[-1].depth_m
        bottom_m = contact.depth_m if contact else body.bottom_m
        if body in stated:
            picked_m = contact.depth_m if contact else None
            contact = Contact(stated[body], _GIVEN_SIGMA_M, body.least_ohmm / math.e)
        result.append((replace(body, contact=contact, bottom_m=bottom_m), picked_m))
    return result


def followed(post: Posterior, body: OilColumn, spacing_m: float, depth_sigma_m: float) -> Column:
    """What a later log shows of a column, against the first."""
    depth_m, then = post.ground.depth_m, body.contact
    inside = (depth_m > body.top_m) & (depth_m < body.bottom_m)
    leg = (depth_m > body.bottom_m) & (depth_m < body.bottom_m + LEG_M)
    lost, gained, unread = post.lost > 0.5, post.gained > 0.5, post.read == 0
    unswept = post.chance(_MOBILE, SAND, SAME)

    def flood(stops: Bools) -> Bools:
        """From the contact up to the first bed that ``stops`` it."""
        beds = [r for r in runs(inside & stops) if (r.stop - r.start) * CELL_M >= _THINNEST_M]
        return inside & (np.arange(len(inside)) >= (beds[-1].stop if beds else 0))

    def height_m(cells: Bools) -> float:
        return body.bottom_m - float(depth_m[cells][0]) + CELL_M / 2 if cells.any() else 0.0

    reach, doubts = flood(unswept > 0.5), []
    fresh = _thickness(gained & (reach | leg)) >= _THINNEST_M
    fell = fresh and not (lost & reach).any() and _thickness(gained & leg) >= _THINNEST_M
    seen = (lost | gained & fresh) & reach
    if fell and then:
        moved = between(then, _fallen_to(post, then), depth_sigma_m)
    elif seen.any():
        swept_m = body.bottom_m - height_m(seen)
        # Any other flood, above the unswept bed, says nothing of this one's front.
        others_m = depth_m[inside & lost & ~reach]
        roof_m = float(others_m[-1]) + spacing_m if len(others_m) else body.top_m
        moved = _risen(post, body, (roof_m, swept_m), fresh, spacing_m, depth_sigma_m)
        surely = (unswept > 0.5) & (post.chance(facies=TIGHT) < 0.01)
        if (
            height_m(lost & flood(surely)) - height_m(lost & flood(unswept > 0.15))
            > 2 * CONFIDENT_SIGMA_M
        ):
            doubts.append(Doubt.BROKEN_FLOOD)
    elif then:
        hidden_m = height_m(reach & (post.chance(change=SAME) < 0.8)) / _Z_90
        hidden_m = max(hidden_m, then.sigma_m)  # a rise may hide in rock that may not be oil
        moved = Movement(Change.NONE, then, then, 0.0, math.hypot(hidden_m, CELL_M, depth_sigma_m))
    else:
        moved = Movement(Change.UNKNOWN, None, None)

    # Unread rock hides a move if the front may stand in it. Under a front that is seen, less so.
    front_m = moved.now.depth_m if moved.now else body.top_m
    blind = unread & inside & (np.abs(depth_m - front_m) < _UNREAD_M)
    if _thickness(blind) > _UNREAD_M * 0.6 and (moved.now or not seen.any()):
        doubts.append(Doubt.UNREAD)
        moved = moved if seen.any() else Movement(Change.UNKNOWN, then, None)
    if _thickness(gained & (inside | leg)) >= _THINNEST_M and not (fresh and (lost & reach).any()):
        doubts.append(Doubt.FRESHER_WATER)
    return Column(
        top_m=body.top_m,
        bottom_m=body.bottom_m,
        movement=moved,
        doubts=tuple(doubts),
        fresh=fresh and not fell,
    )


def _fallen_to(post: Posterior, then: Contact) -> Contact:
    """Where the survey, going down, regains half of the conductivity that the first log had."""
    assert post.pair
    depth_m, gained_m = post.pair.now.depth_m, post.ground.depth_m[post.gained > 0.5]
    share = post.pair.now.leak / post.pair.then.clip(1e-9)
    wet = (depth_m > gained_m[gained_m > min(then.depth_m, gained_m[-1] - CELL_M)][0]) & (
        share > 0.5
    )
    row = int(np.argmax(wet)) if wet.any() else len(wet) - 1
    rows = [max(row - 1, 0), row]
    return Contact(float(np.interp(0.5, share[rows], depth_m[rows])), 2 * CELL_M, then.water_ohmm)


def _risen(
    post: Posterior,
    body: OilColumn,
    tops_m: tuple[float, float],
    fresh: bool,
    spacing_m: float,
    slip_m: float,
) -> Movement:
    then, depth_m = body.contact, post.ground.depth_m
    roof_m, swept_m = tops_m
    front = front_of(post, swept_m, (roof_m, body.bottom_m), fresh, spacing_m)
    front_m, sigma_m = _middle(front.depth_m + CELL_M / 2, np.cumsum(front.chance))
    # Without porosity, the last of the pay may pass for the tight bed that seals it.
    left = (depth_m > body.top_m - _NO_LEG_M) & (depth_m < front_m - spacing_m / 2)
    resistive = post.chance(_HYDROCARBON, SAND) + post.chance(_HYDROCARBON, TIGHT)
    if _thickness(left & (post.read > 0) & (resistive > 0.5)) < _THINNEST_M:
        base_m = then.depth_m if then else body.bottom_m
        return Movement(Change.WATERED_OUT, then, None, least_rise_m=base_m - swept_m)
    if then is None:
        now = Contact(front_m, sigma_m, body.least_ohmm / math.e)
        return Movement(Change.ROSE, None, now, least_rise_m=body.bottom_m - front_m)
    # A lifted zone shows its rise by itself, and its new foot is as unsure as the old one.
    now_sigma_m = math.hypot(sigma_m, front.shifted**0.5 * then.sigma_m)
    sigma_m = math.hypot(sigma_m, (1 - front.shifted) ** 0.5 * then.sigma_m, slip_m)
    now = Contact(front_m, now_sigma_m, then.water_ohmm)
    return Movement(Change.ROSE, then, now, then.depth_m - front_m, sigma_m)


def between(then: Contact, now: Contact, depth_sigma_m: float) -> Movement:
    """The move from one contact to another, if it stands out from their sigmas."""
    rise_m = then.depth_m - now.depth_m
    sigma_m = math.hypot(then.sigma_m, now.sigma_m, depth_sigma_m)
    if abs(rise_m) > 2 * min(sigma_m, 0.5):
        return Movement(Change.ROSE if rise_m > 0 else Change.FELL, then, now, rise_m, sigma_m)
    return Movement(Change.NONE, then, now, 0.0, sigma_m)


def step(earlier: Movement, later: Movement, changed: bool, depth_sigma_m: float) -> Movement:
    """From one survey to the next, given each against the first log, and whether they differ."""
    start = earlier.now
    if Change.UNKNOWN in (earlier.change, later.change):
        return Movement(Change.UNKNOWN, start, later.now)
    if not changed:
        sigma_m = math.hypot(2 * CELL_M, depth_sigma_m)
        return Movement(Change.NONE, start, start, 0.0, sigma_m)
    if earlier.change == Change.NONE:
        return later
    if start and later.now:
        return between(start, later.now, depth_sigma_m)
    if start:
        least_m = (later.least_rise_m or 0.0) - (earlier.rise_m or earlier.least_rise_m or 0.0)
        return Movement(Change.WATERED_OUT, start, None, least_rise_m=least_m)
    return Movement(Change.FELL if later.now else Change.NONE, None, later.now)


def differs(post: Posterior) -> bool:
    """Whether much of the rock that held no oil has changed, in a way that no contact explains."""
    dry = (post.chance(_HYDROCARBON) < 0.5) & (post.read > 0)
    odd = dry & (post.chance(change=slice(OTHER, None)) > 0.5)
    beds = post.chance(facies=SAND) < 0.5
    return _thickness(odd & (beds | (post.gained < 0.5))) > max(_thickness(dry) / 3, _NO_LEG_M)


def leg_doubts(post: Posterior, body: OilColumn) -> list[Doubt]:
    """Whether what lies under a contact belies it."""
    if body.contact is None or body.contact.down_to:
        return []
    depth_m, contact_m = post.ground.depth_m, body.contact.depth_m
    under = (depth_m > contact_m) & (depth_m < contact_m + 5 * LEG_M)
    # Only a shale curve can say that no seal lies between.
    sealed = np.cumsum(
        under & ((post.chance(facies=SAND) < 0.5) & ~(post.ground.shale_volume < 0.2))
    )
    own = under & (depth_m < body.bottom_m)
    open_below = under & (sealed == 0) & ~np.isnan(post.ground.shale_volume)
    pay = (post.chance(slice(_MOBILE.start + 1, None), SAND) > 0.5) & (own | open_below)
    doubts = [Doubt.PAY_BELOW] * (_thickness(pay) > _NO_LEG_M)
    wet = post.ground.wet[0, post.level[under & (post.chance(facies=SAND) > 0.5)]]
    return doubts + [Doubt.RESISTIVE_LEG] * bool(len(wet) and wet.max() > 3 * wet[0])
