"""What happened to each column, and the tests that its story must pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Bools
from dsp.errors import DataError
from dsp.petro.change import LEAST_RATIO
from dsp.petro.columns import Stack, base_contact, find_stacks, oil_bearing, richness
from dsp.petro.contact import BLUR_M, WET, Contact, Pick, contact_under
from dsp.petro.floods import Doubt, Flood, find_floods
from dsp.petro.front import front_of
from dsp.petro.movement import Change, Movement, between, unmoved
from dsp.petro.section import LEG_M, Section, sustained

CONFIDENT_SIGMA_M = 1.25
"""A rise that is less well known than this is not told with confidence."""

_GIVEN_SIGMA_M = 0.3
_BELOW_M = 50.0
_PAY_M = 2.0
_HINTED_M = 4.0
_SALTIEST = math.log(8.0)  # by which injected water, or sand on firm shale, may outdo the "leg"
_MOST_FALLEN = 0.9
_USUAL_FLOOD = math.log(1.8)  # over the water's level: a quarter of the oil is left
_SHOWS_SIGMAS = 4.0


@dataclass(frozen=True, kw_only=True)
class Column:
    """One body of oil or gas, through any thin shales in it, down to its lowest oil."""

    top_m: float
    bottom_m: float
    movement: Movement
    doubts: tuple[Doubt, ...] = ()
    picked_m: float | None = None
    """The earlier contact as the log shows it, where the operator gave another."""
    water_ohmm: float | None = None
    """The Rw of its saturations."""

    @property
    def confident(self) -> bool:
        return not self.doubts and (self.movement.sigma_m or 0.0) <= CONFIDENT_SIGMA_M


def find_columns(
    section: Section, compared: bool, depth_sigma_m: float, contacts_m: Sequence[float] = ()
) -> tuple[list[Column], Bools]:
    """The columns from the top down, and the rows that held their oil.

    ``compared`` is false for a lone log, which then stands for both.
    """
    backward = section.reversed()
    rises, falls = find_floods(section), find_floods(backward)
    taken = [(flood.top, flood.foot) for flood in rises]
    falls = [f for f in falls if not any(top <= f.foot and f.top <= foot for top, foot in taken)]
    oil = oil_bearing(section, [*rises, *falls])
    last_m = section.depth_m[~np.isnan(section.now)][-1]
    stacks = find_stacks(section, oil, [*rises, *falls])
    stacks = [stack for stack in stacks if section.depth_m[stack.top] <= last_m]
    columns = []
    for stack, given_m in zip(stacks, _assigned(section, stacks, contacts_m), strict=True):
        flood = stack.flood
        pick = flood.then if flood else base_contact(section, stack)
        seen, then = pick.contact if pick else None, _stated(section, pick, given_m)
        if flood and flood in falls:
            moved = _flooded(backward, stack, flood, seen, depth_sigma_m).reversed()
            if given_m is not None and moved.then and moved.now:
                moved = between(replace(moved.then, depth_m=given_m), moved.now, depth_sigma_m)
        elif flood:
            moved = _flooded(section, stack, flood, then, depth_sigma_m)
        elif compared:
            moved = _unflooded(section, stack, pick, then, depth_sigma_m)
        elif seen and then and given_m is not None:
            moved = between(then, seen, 0.0)
        else:
            moved = Movement(Change.UNKNOWN, None if given_m is None else then, seen)
        columns.append(
            Column(
                top_m=float(section.edges_m[stack.top, 0]),
                bottom_m=seen.depth_m if seen else float(section.edges_m[stack.base, 1]),
                movement=moved,
                doubts=_doubts(section, oil, stack, pick, given_m),
                picked_m=seen.depth_m if seen and compared and given_m is not None else None,
            )
        )
    return columns, oil


def main_column(section: Section, oil: Bools, columns: Sequence[Column]) -> Column | None:
    """The one whose contact moved most or, if none did, the richest that has a contact."""

    def rank(column: Column) -> tuple[float, bool, float]:
        moved = column.movement
        height_m = abs(moved.rise_m or 0.0)
        if moved.least_rise_m:
            # A sand that lay on shale and is now full of water had no contact to move.
            height_m = 1e-3 if moved.then and moved.then.down_to else moved.least_rise_m
        rows = slice(*np.searchsorted(section.depth_m, [column.top_m, column.bottom_m]))
        return height_m, bool(moved.then or moved.now), richness(section, oil, rows)

    return max(columns, key=rank, default=None)


def _assigned(
    section: Section, stacks: Sequence[Stack], contacts_m: Sequence[float]
) -> list[float | None]:
    """The operator's contact for each column: a contact belongs to the nearest oil above it."""
    given: list[float | None] = [None] * len(stacks)
    tops_m = section.depth_m[[stack.top for stack in stacks]]
    for contact_m in contacts_m:
        number = int(np.searchsorted(tops_m, contact_m)) - 1
        if number < 0:
            raise DataError(f"the logs show no oil above the original contact at {contact_m:g} m")
        if given[number] is not None:
            raise DataError(
                f"the original contacts at {given[number]:g} and {contact_m:g} m lie under the "
                "same column; give only its contact with water"
            )
        given[number] = contact_m
    return given


def _stated(section: Section, pick: Pick | None, given_m: float | None) -> Contact | None:
    if given_m is None:
        return pick.contact if pick else None
    water_ohmm = pick.contact.water_ohmm if pick else math.exp(section.water[-1])
    return Contact(given_m, _GIVEN_SIGMA_M, water_ohmm)


def _flooded(
    section: Section, stack: Stack, flood: Flood, then: Contact | None, depth_sigma_m: float
) -> Movement:
    now = front_of(section, flood, stack.top)
    if then and now:
        moved = between(then, now, depth_sigma_m)
        return moved if moved.change != Change.FELL else Movement(Change.UNKNOWN, then, now)
    top_m = now.depth_m if now else section.edges_m[flood.top, 0]
    least_m = float((then.depth_m if then else section.edges_m[flood.foot, 1]) - top_m)
    return Movement(Change.UNKNOWN if now else Change.WATERED_OUT, then, now, least_rise_m=least_m)


def _unflooded(
    section: Section, stack: Stack, pick: Pick | None, then: Contact | None, depth_sigma_m: float
) -> Movement:
    """No flood stands on the contact. That means no movement only if both logs cover it."""
    if pick is None or then is None:
        return Movement(Change.UNKNOWN, then, None)
    depth_m = pick.contact.depth_m
    near = section.between(depth_m - LEG_M / 2, depth_m + LEG_M / 2)
    if np.isnan(section.then[near]).all():
        return Movement(Change.UNKNOWN, None, pick.contact)
    if np.isnan(section.now[near & (section.depth_m < depth_m)]).all():
        return Movement(Change.UNKNOWN, then, None)
    now = contact_under(section, section.now, stack.base + 1, stack.stop)
    if now is None:
        return Movement(Change.UNKNOWN, then, None)
    sigma_m = max(depth_sigma_m, _blind_m(section, stack, pick) / 2.5)
    moved = unmoved(pick.contact, now.contact, sigma_m)
    return moved if then is pick.contact else replace(moved, then=then, now=then)


def _blind_m(section: Section, stack: Stack, pick: Pick) -> float:
    """How high an ordinary flood could stand and not show, in wet, noisy or unread rock."""
    rows = np.arange(pick.row - 1, stack.top - 1, -1)
    flooded, before = math.exp(-pick.water - _USUAL_FLOOD), np.exp(-section.then[rows])
    shows = ~section.barrier[rows] & ~np.isnan(section.now[rows]) & (flooded > LEAST_RATIO * before)
    score = np.where(shows, (flooded - before) / np.maximum(section.noise[rows], 1e-9), 0.0)
    seen = np.flatnonzero(np.cumsum(score**2) > _SHOWS_SIGMAS**2)
    heights_m = pick.contact.depth_m - section.depth_m[rows]
    if not len(rows):
        return 0.0
    # A change too slight to report still means that a small flood cannot be ruled out.
    after = np.exp(-section.now[rows])
    hinted = (after > LEAST_RATIO * before) & (after - before > 2 * section.noise[rows])
    hinted &= (heights_m > BLUR_M) & (heights_m < LEG_M / 2) & (after > flooded / 2)
    return max(float(heights_m[seen[0] if len(seen) else -1]), _HINTED_M * bool(hinted.any()))


def _doubts(
    section: Section, oil: Bools, stack: Stack, pick: Pick | None, given_m: float | None
) -> tuple[Doubt, ...]:
    doubts = list(stack.flood.doubts) if stack.flood else []
    if given_m is not None:
        under = oil & (section.depth_m > given_m + 1.0)
        if section.thickness_of(under[: stack.base + 1].nonzero()[0]) > _PAY_M:
            doubts.append(Doubt.PAY_BELOW)
    if pick and _pay_below(section, oil, stack, pick):
        doubts.append(Doubt.PAY_BELOW)
    if pick and _leg_too_resistive(section, pick, given_m is not None):
        doubts.append(Doubt.RESISTIVE_LEG)
    if stack.flood and _levels_differ(section, oil, stack.flood):
        doubts.append(Doubt.LEVELS_DIFFER)
    return tuple(dict.fromkeys(doubts))


def _pay_below(section: Section, oil: Bools, stack: Stack, pick: Pick) -> bool:
    """Oil cannot lie under water in one sand: some seal must show between them."""
    if stack.stop == len(oil) or pick.contact.down_to:
        return False
    gap = slice(pick.row, stack.stop)
    pay = slice(stack.stop, stack.stop + int(np.argmin(np.append(oil[stack.stop :], False))))
    surely_pay = section.knows_porosity or section.fallen[pay].any()
    if section.barrier[gap].any() or section.thickness_of(pay) < _PAY_M * (1 if surely_pay else 2):
        return False
    if section.knows_shale:
        return bool(section.clean[gap].all())
    # With no shale curve, a seal is any bed unlike the water above and below it.
    inner = section.between(pick.contact.depth_m + 1, section.depth_m[stack.stop] - 1)
    levels = sustained(section.depth_m, section.fullest, inner)
    beyond = sustained(section.depth_m, section.fullest, section.depth_m > section.depth_m[pay][-1])
    if np.isnan(levels).all() or np.isnan(beyond).all():
        return False
    return bool(np.nanmax(np.abs(levels - np.nanmin(beyond))) < WET / 2)


def _leg_too_resistive(section: Section, pick: Pick, stated: bool) -> bool:
    """A "water leg" that clean rock below it puts to shame may be oil under gas."""
    depth_m = section.depth_m
    below = section.between(pick.contact.depth_m, pick.contact.depth_m + _BELOW_M) & section.clean
    if section.thickness_of(below) < _PAY_M:
        return False
    # It must be so both as logged and as corrected for porosity.
    own = pick.water - math.log(pick.contact.water_ohmm)
    levels = section.fullest + np.maximum(own - section.correction, 0)
    wettest = np.nanmin(sustained(depth_m, levels, below), initial=np.inf)
    # The less that is known of the rock, the more that two wet beds may differ.
    times = 3.0 if section.knows_porosity and section.knows_shale else 4.0
    if not section.knows_shale:
        times = 10.0 if stated else 6.0
    return bool(pick.water > wettest + math.log(times))


def _levels_differ(section: Section, oil: Bools, flood: Flood) -> bool:
    """Whether the "flood" outdoes water, or rock that held no oil has changed with it."""
    if flood.then and flood.level < flood.then.water - _SALTIEST:
        return True
    if section.fallen[~np.isnan(section.then + section.now)].mean() > _MOST_FALLEN:
        return True
    change = (section.then - section.now)[~oil | section.sealing]
    change = change[~np.isnan(change)]
    return len(change) > 4 and bool(abs(np.median(change)) > math.log(LEAST_RATIO))
