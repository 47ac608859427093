"""From a survey and an earlier log to the contacts, the swept rock and the oil that is left."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.errors import DataError
from dsp.petro.change import (
    Tolerance,
    baseline,
    confirmed,
    more_conductive,
    only_edges,
    with_faded_beds,
)
from dsp.petro.columns import transition_zones
from dsp.petro.contact import WET
from dsp.petro.movement import Change, Movement
from dsp.petro.profile import Profile
from dsp.petro.resolution import pooled, resample, with_depths_between
from dsp.petro.rock import Rock
from dsp.petro.saturation import Archie, Estimate, depletion_indicator, saturation_from
from dsp.petro.section import Section, section_of
from dsp.petro.story import Column, find_columns, main_column
from dsp.petro.water import owners, wet_by_archie, wet_by_level
from dsp.petro.zones import Zones, find_zones

PAY_SATURATION = 0.5
"""Rock with less water than this is pay. Without porosity: four times the water leg's ohm-m."""

_BEYOND_M = 20.0


@dataclass(frozen=True, kw_only=True)
class Method:
    """The choices behind an interpretation."""

    spacing_m: float = 0.5
    tolerance: Tolerance = field(default_factory=Tolerance)
    archie: Archie = field(default_factory=Archie)
    original_contacts_m: tuple[float, ...] = ()
    """Contacts that the operator knows, each of which replaces the earlier one of its column."""
    saturation: bool = True
    """If false, porosity only helps to find the columns."""


@dataclass(frozen=True, kw_only=True)
class Interpretation:
    """The answer, with every curve at the survey's depths. ``None`` is what could not be had."""

    now: Profile
    then: Profile | None
    rock: Rock
    movement: Movement
    """Of the main column. A move that fails the tests of its story is ``unknown`` here."""
    archie: Archie | None
    saturation_now: Estimate | None
    saturation_then: Estimate | None
    depletion: Estimate | None
    zones: Zones
    columns: tuple[Column, ...] = ()
    main: Column | None = None
    """The column whose contact moved most."""
    wet_ohmm: Floats | None = None
    """What each station would read if it held only water, by Archie's law."""
    tolerance: Tolerance = field(default_factory=Tolerance)


def interpret(
    now: Profile, then: Profile | None, rock: Rock | None = None, method: Method | None = None
) -> Interpretation:
    """Interpret ``now`` against ``then``, which is on the same depth scale and resolution."""
    method, rock = method or Method(), rock or Rock.unknown(len(now.depth_m))
    if np.isnan(now.conductivity).all():
        raise DataError("the survey has no resistivity at any depth")
    section, stations, before = _section(now, then, rock, method)
    columns, oil = find_columns(
        section, then is not None, method.tolerance.depth_m, method.original_contacts_m
    )
    archie, wet_ohmm = None, None
    if method.saturation and not np.isnan(rock.porosity).all():
        archie = method.archie
        columns, wet_ohmm = wet_by_archie(section, stations, columns, oil, rock, archie)
    main = main_column(section, oil, columns)
    if archie and main:
        archie = replace(archie, water_ohmm=main.water_ohmm)
    owner, wet = owners(now.depth_m, columns), wet_by_level(section, stations, columns)
    if wet_ohmm is not None:
        wet = np.where(np.isnan(wet_ohmm), wet, wet_ohmm)
    had_oil = oil[stations] | (before is not None and before.conductivity * wet < math.exp(-WET))
    fallen = section.fallen[stations] & (rock.reservoir | oil[stations]) & (had_oil | np.isnan(wet))
    pay = oil[stations] & rock.reservoir & (pooled(now) * wet < PAY_SATURATION**method.archie.n)

    def saturation(log: Profile | None) -> Estimate | None:
        if log is None or archie is None or wet_ohmm is None:
            return None
        return saturation_from(
            log, np.where(rock.reservoir, wet_ohmm, np.nan), rock.porosity, archie
        )

    return Interpretation(
        now=now,
        then=before,
        rock=rock,
        movement=_told(main),
        archie=archie,
        saturation_now=saturation(now),
        saturation_then=saturation(before),
        depletion=depletion_indicator(now, before) if before else None,
        zones=find_zones(now, before or now, fallen, pay, owner, method.spacing_m),
        columns=tuple(columns),
        main=main,
        wet_ohmm=wet_ohmm,
        tolerance=method.tolerance,
    )


def _section(
    now: Profile, then: Profile | None, rock: Rock, method: Method
) -> tuple[Section, Bools, Profile | None]:
    """The section, which of its rows are the survey's stations, and ``then`` at those."""
    contacts_m = method.original_contacts_m
    if then is None:
        unchanged = np.zeros(len(now.depth_m), dtype=bool)
        section = section_of(now, now, rock, (unchanged, unchanged), method.archie, contacts_m)
        return section, ~unchanged, None
    # The earlier log may show a contact that the survey stepped over, or stopped above.
    padded, stations = with_depths_between(now, min(now.depth_m[-1] + _BEYOND_M, then.depth_m[-1]))
    before = baseline(then, padded.depth_m, method.spacing_m, method.tolerance)
    if np.isnan(before.conductivity + padded.conductivity).all():
        raise DataError("the two logs have no depth at which both have a resistivity")
    zones = transition_zones(before)

    def changed(first: Profile, second: Profile, foreseen: Bools) -> Bools:
        rows = confirmed(more_conductive(first, second, foreseen), padded, then, method.spacing_m)
        return rows & (bool((rows & foreseen).any()) or not only_edges(rows, first, second))

    fallen, gained = changed(padded, before, zones), changed(before, padded, np.zeros_like(zones))
    fallen = with_faded_beds(fallen, padded, resample(then, padded.depth_m, method.spacing_m))
    padded_rock = rock.spread_over(padded.depth_m, stations)
    if padded_rock.belied_by(fallen):
        padded_rock = padded_rock.without_porosity()
    section = section_of(padded, before, padded_rock, (fallen, gained), method.archie, contacts_m)
    return section, stations, before.select(stations)


def _told(main: Column | None) -> Movement:
    if main is None:
        return Movement(Change.UNKNOWN, None, None)
    if main.doubts and main.movement.change != Change.NONE:
        return Movement(Change.UNKNOWN, None, None)
    return main.movement
