"""From a survey and an earlier log to the contact, the swept rock and the oil that is left."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.errors import DataError
from dsp.petro.change import Tolerance, baseline, more_conductive
from dsp.petro.contact import WET, Contact, OilColumn, find_column
from dsp.petro.movement import Changes, Movement, contact_movement
from dsp.petro.profile import Profile
from dsp.petro.saturation import Archie, Estimate, depletion_indicator, water_saturation
from dsp.petro.zones import Zones, find_zones

PAY_SATURATION = 0.5
"""Rock with less water than this is pay. Without porosity: four times the water leg's ohm-m."""

_WATER_LEG_M = 6.0
_BEYOND_M = 20.0
_FARTHEST_WATER_M = 50.0


@dataclass(frozen=True)
class Rock:
    """What is known of the rock at each station. NaN porosity is unknown."""

    porosity: Floats
    shale: Bools
    tight: Bools

    @classmethod
    def unknown(cls, stations: int) -> "Rock":
        return cls(np.full(stations, np.nan), *np.zeros((2, stations), dtype=bool))

    @property
    def reservoir(self) -> Bools:
        return ~(self.shale | self.tight)


@dataclass(frozen=True, kw_only=True)
class Method:
    """The choices behind an interpretation."""

    spacing_m: float = 0.5
    tolerance: Tolerance = field(default_factory=Tolerance)
    archie: Archie = field(default_factory=Archie)


@dataclass(frozen=True, kw_only=True)
class Interpretation:
    """The answer, with every curve at the survey's depths. ``None`` is what could not be had."""

    now: Profile
    then: Profile | None
    rock: Rock
    movement: Movement
    archie: Archie | None
    saturation_now: Estimate | None
    saturation_then: Estimate | None
    depletion: Estimate | None
    zones: Zones


def interpret(
    now: Profile, then: Profile | None, rock: Rock | None = None, method: Method | None = None
) -> Interpretation:
    """Interpret ``now`` against ``then``, which is on the same depth scale and resolution."""
    method, rock = method or Method(), rock or Rock.unknown(len(now.depth_m))
    if np.isnan(now.least_ohmm).all():
        raise DataError("the survey has no resistivity at any depth")
    before, column = None, None
    fallen = gained = np.zeros(len(now.depth_m), dtype=bool)
    if then is not None:
        before = baseline(then, now.depth_m, method.spacing_m, method.tolerance)
        if np.isnan(before.least_ohmm + now.least_ohmm).all():
            raise DataError("the two logs have no depth at which both have a resistivity")
        column = _earlier_column(then, now, rock)
        fallen = more_conductive(now, before) & rock.reservoir
        gained = more_conductive(before, now) & rock.reservoir
        if column and column.contact:  # wet rock has no oil to lose
            fallen &= before.least_ohmm > WET * column.contact.water_ohmm
    porous = ~rock.tight
    changes = Changes((before or now).least_ohmm, fallen, gained).select(porous)
    movement = contact_movement(column, now.select(porous), changes, method.tolerance.depth_m)
    contact = movement.then or movement.now
    archie = _with_water(method.archie, before if movement.then and before else now, rock, contact)
    porosity = np.where(rock.reservoir, rock.porosity, np.nan)
    wet_ohmm = _wet_ohmm(now, column or find_column(now.select(porous)), movement, fallen)
    if archie:
        wet_ohmm = np.where(np.isnan(rock.porosity), wet_ohmm, archie.wet_ohmm(rock.porosity))
    pay = rock.reservoir & (now.least_ohmm > wet_ohmm / PAY_SATURATION**method.archie.n)
    return Interpretation(
        now=now,
        then=before,
        rock=rock,
        movement=movement,
        archie=archie,
        saturation_now=water_saturation(now, porosity, archie) if archie else None,
        saturation_then=water_saturation(before, porosity, archie) if archie and before else None,
        depletion=depletion_indicator(now, before) if before else None,
        zones=find_zones(now, before or now, fallen, pay, method.spacing_m),
    )


def _earlier_column(then: Profile, now: Profile, rock: Rock) -> OilColumn | None:
    """Over the surveyed interval, or somewhat deeper if the survey stopped above the contact."""
    tight = np.interp(then.depth_m, now.depth_m, 1.0 * rock.tight, left=0, right=0) > 0.5
    porous, (top_m, bottom_m) = then.select(~tight), now.depth_m[[0, -1]]
    column = find_column(porous.within(top_m, bottom_m))
    if column and column.contact and column.contact.depth_m < bottom_m - _WATER_LEG_M:
        return column
    deeper = find_column(porous.within(top_m, bottom_m + _BEYOND_M))
    return deeper if deeper and deeper.contact and deeper.top_m < bottom_m else column


def _with_water(archie: Archie, log: Profile, rock: Rock, contact: Contact | None) -> Archie | None:
    """Archie's constants, with Rw from the water leg if it was not given."""
    if np.isnan(rock.porosity).all():
        return None
    if archie.water_ohmm is not None:
        return archie
    apparent = log.resistivity_ohmm * rock.porosity**archie.m / archie.a
    under_m = log.depth_m - (contact.depth_m if contact else np.inf)
    clean = (under_m > 0.5) & (under_m < _FARTHEST_WATER_M) & rock.reservoir & (apparent > 0)
    if not clean.any():
        raise DataError("the log shows no clean water leg to take Rw from, so Rw must be given")
    leg = clean & (np.cumsum(clean * np.gradient(log.depth_m)) <= _WATER_LEG_M)
    leg[np.argmax(clean)] = True
    return replace(archie, water_ohmm=float(np.median(apparent[leg])))


def _wet_ohmm(now: Profile, column: OilColumn | None, moved: Movement, fallen: Bools) -> Floats:
    """What the rock would read if it held only water, as far as resistivity alone can tell."""
    contacts = [contact for contact in (moved.then, moved.now) if contact]
    if not contacts:
        return np.full(len(fallen), np.median(now.least_ohmm[fallen]) if fallen.any() else np.nan)
    # Outside the column, a firm shale or a hard bed would pass for oil at so low a level.
    possible = now.depth_m < max(contact.depth_m for contact in contacts)
    if column:
        possible = possible & (now.depth_m >= column.top_m) | (now.least_ohmm > column.least_ohmm)
    return np.where(possible, contacts[0].water_ohmm, np.nan)
