"""Every hydrocarbon column in a log, each with its own contact or with none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.petro.contact import BLUR_M, WET, Contact, Pick, contact_under
from dsp.petro.floods import LEAST_LEG_M, SURE_LEG_M, Flood, holds_water_leg
from dsp.petro.intervals import runs
from dsp.petro.profile import Profile
from dsp.petro.rock import Rock
from dsp.petro.saturation import Archie
from dsp.petro.section import Section, section_of, sustained

LEAST_CONTRAST = math.log(2.5)
"""Between oil and water. A smaller step is as likely to be a change of rock."""
PAY = math.log(4.0)

_FIRM_SHALE = math.log(5.0)
_SURELY_PAY = math.log(10.0)
_BREAK_M = 6.0  # of shale or tight rock; a thicker one parts two columns
_THINNEST_M = 1.0
_OWN_LEG_M = 3.0


@dataclass(frozen=True)
class OilColumn:
    """The main resistive stretch of a log. Its contact is ``None`` if the log ends in it."""

    top_m: float
    least_ohmm: float
    """The level that parts the resistive rock from the rest."""
    contact: Contact | None


@dataclass(frozen=True)
class Stack:
    """The beds of one column, from row ``top`` to row ``base``, and any flood that it has had."""

    top: int
    base: int
    stop: int
    """The first row of the next column, or the number of rows."""
    flood: Flood | None = None


def find_column(profile: Profile) -> OilColumn | None:
    """The main oil column; ``None`` if the log has too little contrast to show one."""
    section = lone_section(profile)
    oil = oil_bearing(section, [])
    stacks = find_stacks(section, oil, [])
    if not stacks:
        return None
    main = max(stacks, key=lambda stack: richness(section, oil, slice(stack.top, stack.base + 1)))
    pick = base_contact(section, main)
    least_ohmm = math.exp(_threshold(section)[main.base])
    return OilColumn(float(section.depth_m[main.top]), least_ohmm, pick.contact if pick else None)


def transition_zones(profile: Profile) -> Bools:
    """The rock just above each contact, where a small rise would show. A sharp one has none."""
    section = lone_section(profile)
    zones = np.zeros(len(profile.depth_m), dtype=bool)
    for stack in find_stacks(section, oil_bearing(section, []), []):
        if pick := base_contact(section, stack):
            depth_m = pick.contact.depth_m
            zone = section.between(depth_m - _OWN_LEG_M, depth_m - BLUR_M)
            zones |= zone & (section.fullest < pick.water + PAY + WET)
    return zones


def lone_section(profile: Profile) -> Section:
    """One log with nothing else known."""
    unchanged = np.zeros(len(profile.depth_m), dtype=bool)
    return section_of(profile, profile, Rock.unknown(len(unchanged)), (unchanged,) * 2, Archie())


def base_contact(section: Section, stack: Stack) -> Pick | None:
    """The contact under a column, in whichever log shows more oil."""
    return contact_under(section, section.fullest, stack.base + 1, stack.stop)


def richness(section: Section, oil: Bools, rows: slice) -> float:
    """Thickness times contrast, which ranks columns as their oil in place would."""
    contrast = np.nan_to_num(section.fullest - section.water, posinf=0, neginf=0)
    return float((contrast * section.thickness_m * oil)[rows].sum())


def resistive(section: Section) -> Bools:
    """Rows that stand clear of the water's level, whatever the reason."""
    levels = sustained(section.depth_m, section.fullest, ~section.barrier)
    return np.asarray(levels > _threshold(section), dtype=bool)


def _threshold(section: Section) -> Floats:
    """Halfway to the best pay. It can be lower where shale is known, and need not be cleared."""
    if section.knows_shale:
        return section.water + LEAST_CONTRAST
    contrast = sustained(section.depth_m, section.fullest - section.water, ~section.barrier)
    best = float(np.max(contrast, initial=0, where=np.isfinite(contrast)))
    return section.water + min(max(best / 2, LEAST_CONTRAST), _FIRM_SHALE)


def oil_bearing(section: Section, floods: Sequence[Flood]) -> Bools:
    """The rows that held oil or gas in either log."""
    marked = resistive(section)
    changed = section.fallen | section.gained
    for flood in floods:
        if flood.then:  # what a flood stands on was not oil, however it compares with other sands
            levels = section.fullest[flood.then.row :]
            dry = np.flatnonzero(levels > max(flood.oil, flood.then.water + WET))
            marked[flood.then.row : flood.then.row + (dry[0] if len(dry) else len(levels))] = False
    marked |= changed & (marked | _in_any(floods, len(marked)))
    read = np.flatnonzero(~np.isnan(section.fullest) | section.barrier)
    bodies = [slice(read[run.start], read[run.stop - 1] + 1) for run in runs(marked[read])]
    oil = np.zeros(len(marked), dtype=bool)
    if not bodies:
        return oil
    contrast = section.fullest - section.water
    peaks = [float(np.nanquantile(contrast[body], 0.75)) for body in bodies]
    main = int(np.argmax([richness(section, marked, body) for body in bodies]))
    # Without porosity, a hard bed passes for oil unless it is asked to resemble the best pay.
    least = PAY
    if not section.knows_porosity:
        least = min(max(peaks[main] - math.log(2.0), PAY), _SURELY_PAY)
    for number, (body, peak) in enumerate(zip(bodies, peaks, strict=True)):
        thickness_m = section.thickness_of(body)
        oil[body] = changed[body].any() or (
            thickness_m >= _THINNEST_M
            and (number == main or peak > least or (peak > PAY and _has_own_leg(section, body)))
        )
    return oil


def _in_any(floods: Sequence[Flood], rows: int) -> Bools:
    inside = np.zeros(rows, dtype=bool)
    for flood in floods:
        inside[flood.top : flood.foot + 1] = True
    return inside


def _has_own_leg(section: Section, body: slice) -> bool:
    base_m = section.depth_m[body.stop - 1]
    under = section.between(base_m, base_m + 2 * _OWN_LEG_M) & ~section.barrier
    wet = under & (section.fullest < section.water + WET)
    return min(section.thickness_of(body), section.thickness_of(wet)) > _OWN_LEG_M


def find_stacks(section: Section, oil: Bools, floods: Sequence[Flood]) -> list[Stack]:
    """Join beds of oil into columns, from the top down.

    A flood joins the beds that it passed through. A water leg, a thick barrier or a barrier that
    has held up a flood parts them.
    """
    feet = {flood.foot: flood for flood in floods}
    stacks: list[Stack] = []
    for bed in runs(oil):
        flood = next((feet[row] for row in range(bed.start, bed.stop) if row in feet), None)
        here = Stack(bed.start, bed.stop - 1, len(oil), flood)
        if stacks and _joins(section, stacks[-1], here, floods):
            above = stacks.pop()
            here = replace(here, top=above.top, flood=flood or above.flood)
        elif stacks:
            stacks[-1] = replace(stacks[-1], stop=bed.start)
        stacks.append(here)
    return stacks


def _joins(section: Section, upper: Stack, lower: Stack, floods: Sequence[Flood]) -> bool:
    if upper.flood:
        return upper.flood.then is None or lower.top < upper.flood.then.row
    if any(flood.top <= upper.base < flood.foot for flood in floods):
        return True
    gap, water = slice(upper.base + 1, lower.top), float(section.water[upper.base])
    # Over a bed that is flooded to its roof, the contact may well stand in the barrier.
    under_roof = np.searchsorted(section.depth_m, section.depth_m[lower.top] + _THINNEST_M, "right")
    full = any(flood.top <= under_roof and lower.top <= flood.foot for flood in floods)
    if section.thickness_of(gap) > (2 * _BREAK_M if full else _BREAK_M):
        return False
    return not holds_water_leg(
        section, gap, water + WET, water, SURE_LEG_M if full else LEAST_LEG_M
    )


def oil_beds(profile: Profile) -> list[tuple[float, float]]:
    """The roof and the base of each, with the transition zone under it."""
    section = lone_section(profile)
    oil, depth_m = oil_bearing(section, []), profile.depth_m
    bases = {stack.base: base_contact(section, stack) for stack in find_stacks(section, oil, [])}
    beds = []
    for bed in runs(oil):
        pick = bases.get(bed.stop - 1)
        top_m = depth_m[bed.start] - (3.0 if bed.start == 0 else 0)
        beds.append((float(top_m), pick.contact.depth_m if pick else float(depth_m[bed.stop - 1])))
    return beds
