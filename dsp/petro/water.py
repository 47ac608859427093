"""What each station would read if it held only water, and the Rw of each column."""

import math
from dataclasses import replace

import numpy as np

from dsp.arrays import Bools, Floats, Ints
from dsp.errors import DataError
from dsp.petro.columns import LEAST_CONTRAST
from dsp.petro.contact import WET
from dsp.petro.rock import Rock
from dsp.petro.saturation import Archie
from dsp.petro.section import LEG_M, Section
from dsp.petro.story import Column

_FARTHEST_M = 50.0
_SHALY_SAND = 0.7  # the most shale in which Rw is sought, when there is no cleaner rock


def owners(depth_m: Floats, columns: list[Column]) -> Ints:
    """The index of the column that each depth lies in or under."""
    return np.maximum(np.searchsorted([column.top_m for column in columns], depth_m) - 1, 0)


def wet_by_level(section: Section, stations: Bools, columns: list[Column]) -> Floats:
    """In ohm-m, as far as the logs can tell without Archie's law."""
    water, owner = section.water[stations], owners(section.depth_m[stations], columns)
    for number, column in enumerate(columns):
        contact = column.movement.then or column.movement.now
        if contact and not contact.down_to and not column.doubts:
            leg = section.between(contact.depth_m, contact.depth_m + LEG_M) & ~section.barrier
            correction = np.median(section.correction[leg]) if leg.any() else 0.0
            water[owner == number] = math.log(contact.water_ohmm) + correction
    return np.asarray(np.exp(water - section.correction[stations]), dtype=float)


def wet_by_archie(
    section: Section, stations: Bools, columns: list[Column], oil: Bools, rock: Rock, archie: Archie
) -> tuple[list[Column], Floats]:
    """The columns with their Rw, which is the operator's or the nearest water leg's, and ohm-m."""
    per_rw = replace(archie, water_ohmm=1.0).wet_ohmm(rock.porosity)
    if (given := archie.water_ohmm) is not None:
        return [replace(column, water_ohmm=given) for column in columns], given * per_rw
    apparent = np.exp(section.fullest - section.correction)[stations] / per_rw
    wet = (~oil & (section.fullest < section.water + LEAST_CONTRAST))[stations] & (apparent > 0)
    found = _legs(section, stations, columns, apparent, wet & rock.reservoir)
    if not found and rock.shale_volume is not None:
        wet &= ~rock.tight & (rock.shale_volume < _SHALY_SAND)
        cleanest = np.median(rock.shale_volume[wet]) if wet.any() else 0.0
        found = _legs(section, stations, columns, apparent, wet & (rock.shale_volume <= cleanest))
    if not found:
        raise DataError("the log shows no clean water leg to take Rw from, so Rw must be given")
    each = [found[min(found, key=lambda n: abs(n - own))] for own in range(len(columns))]
    columns = [replace(c, water_ohmm=rw) for c, rw in zip(columns, each, strict=True)]
    return columns, np.array(each)[owners(section.depth_m[stations], columns)] * per_rw


def _legs(
    section: Section, stations: Bools, columns: list[Column], apparent: Floats, wet: Bools
) -> dict[int, float]:
    """The apparent Rw of the first wet rock under each column that has some."""
    found = {}
    for number, column in enumerate(columns):
        under_m = section.depth_m[stations] - column.bottom_m
        leg = wet & (under_m > 0.5) & (under_m < _FARTHEST_M)
        contact = column.movement.then or column.movement.now
        if contact and contact.down_to and not section.knows_shale:
            wettest = leg & (section.fullest < section.water + WET)[stations]
            leg = wettest if wettest.any() else leg
        if leg.any():
            first = np.cumsum(leg * section.thickness_m[stations]) <= LEG_M
            first[np.argmax(leg)] = True
            found[number] = float(np.median(apparent[leg & first]))
    return found
