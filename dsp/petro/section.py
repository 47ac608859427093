"""Both logs and the rock on one set of depths, in the form that the search for contacts needs.

A *level* is the natural logarithm of a resistivity, corrected for porosity and clay where those
were logged. So a difference of levels is a ratio, and all wet rock has about the same level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from dsp.arrays import Bools, Floats, Ints
from dsp.petro.intervals import cell_edges, runs
from dsp.petro.profile import Profile
from dsp.petro.rock import POOR, Rock
from dsp.petro.saturation import Archie

LEG_M = 6.0
"""How much of a water leg gives its level."""

_BED_M = 1.5  # the thinnest bed whose level is believed
_NEIGHBOURS_M = 16.0
_CLEAN = 0.25  # shale volume
_SURE_CHANGE, _SURE_CHANGE_M = math.log(2.5), 2.0
_WATER_ABOVE_M = 60.0
_SLACK = math.log(2.0)  # how far a stand-in for the water's level may be from it


@dataclass(frozen=True, kw_only=True)
class Section:
    """One row a depth. A level is NaN where that log has no reading."""

    depth_m: Floats
    edges_m: Floats
    """The top and the bottom of the rock that each row stands for."""
    then: Floats
    now: Floats
    correction: Floats
    """What the rock added to each level."""
    noise: Floats
    """Of the difference between the logs' conductivities, on the scale of the levels."""
    ceiling: Floats
    """The highest level that both logs could measure."""
    fallen: Bools
    gained: Bools
    sealing: Bools
    """Shale or tight rock."""
    barrier: Bools
    """That, and rock so much poorer than its neighbours that oil may never have entered it."""
    clean: Bools
    """Rock whose level, if low, can only be water's."""
    water: Floats
    """The lowest level that wet rock shows below each depth or a little above it."""
    knows_shale: bool
    knows_porosity: bool

    @cached_property
    def thickness_m(self) -> Floats:
        return np.asarray(self.edges_m[:, 1] - self.edges_m[:, 0], dtype=float)

    @cached_property
    def fullest(self) -> Floats:
        """The level of whichever log shows more oil."""
        return np.where(self.gained | np.isnan(self.then), self.now, self.then)

    def thickness_of(self, rows: Ints | Bools | slice) -> float:
        return float(self.thickness_m[rows].sum())

    def between(self, top_m: float, bottom_m: float) -> Bools:
        return (self.depth_m >= top_m - 1e-3) & (self.depth_m <= bottom_m + 1e-3)

    def reversed(self) -> "Section":
        """With the logs exchanged, so that a contact which fell appears to rise."""
        return replace(self, then=self.now, now=self.then, fallen=self.gained, gained=self.fallen)


def section_of(
    now: Profile,
    then: Profile,
    rock: Rock,
    changes: tuple[Bools, Bools],
    archie: Archie,
    contacts_m: Sequence[float] = (),
) -> Section:
    """From profiles and rock at the same depths, and where resistivity has fallen and gained."""
    depth_m = now.depth_m
    raw_then, raw_now = _level(then), _level(now)
    # Only permeable rock can change, whatever the cut-offs say. But a washout or cement can
    # alter what a shale reads, so a change in shale alone must be thick and large.
    large = np.abs(raw_then - raw_now) > _SURE_CHANGE
    fallen, gained = (_believed(depth_m, changed, rock.reservoir, large) for changed in changes)
    moved = fallen | gained
    sealing = ~rock.reservoir & ~moved
    barrier = sealing | _poor(depth_m, rock) & ~moved
    clay = np.zeros(len(depth_m)) if rock.shale_volume is None else rock.shale_volume
    clean = ~barrier & rock.reservoir & (clay <= _CLEAN)
    raw = np.where(np.isnan(raw_then), raw_now, raw_then)
    correction, given = _correction(raw, rock, clean, archie)
    section = Section(
        depth_m=depth_m,
        edges_m=cell_edges(depth_m, 1.0),
        then=raw_then + correction,
        now=raw_now + correction,
        correction=correction,
        noise=np.hypot(now.conductivity_sigma, then.conductivity_sigma) * np.exp(-correction),
        ceiling=correction
        - np.log(np.fmax(np.fmax(now.conductivity_sigma, then.conductivity_sigma), 1e-6)),
        fallen=fallen,
        gained=gained,
        sealing=sealing,
        barrier=barrier,
        clean=clean,
        water=raw,
        knows_shale=rock.knows_shale,
        knows_porosity=rock.knows_porosity,
    )
    return replace(section, water=_water(section, rock, given, contacts_m))


def sustained(depth_m: Floats, levels: Floats, among: Bools) -> Floats:
    """The running median of some rows over a thin bed, with NaN at the others."""
    rows = among & ~np.isnan(levels)
    result = np.full(len(levels), np.nan)
    if rows.any():
        result[rows] = median_filter(levels[rows], _rows_in(depth_m, _BED_M), mode="mirror")
    return result


def _rows_in(depth_m: Floats, length_m: float) -> int:
    step_m = float(np.median(np.diff(depth_m))) if len(depth_m) > 1 else length_m
    return min(max(round(length_m / step_m), 3), 4 * len(depth_m)) | 1


def _level(profile: Profile) -> Floats:
    """A conductivity that is lost in the noise stands at one sigma."""
    return -np.log(np.maximum(np.maximum(profile.conductivity, profile.conductivity_sigma), 1e-6))


def _believed(depth_m: Floats, changed: Bools, reservoir: Bools, large: Bools) -> Bools:
    kept = changed.copy()
    for run in runs(changed):
        sure_m = depth_m[run][large[run]]
        kept[run] = reservoir[run].any() or (len(sure_m) > 2 and np.ptp(sure_m) > _SURE_CHANGE_M)
    return kept


def _poor(depth_m: Floats, rock: Rock) -> Bools:
    porosity = np.nan_to_num(sustained(depth_m, rock.porosity, rock.reservoir))
    good = maximum_filter1d(porosity, _rows_in(depth_m, _NEIGHBOURS_M))
    return np.asarray(rock.porosity < POOR * good, dtype=bool)


def _correction(raw: Floats, rock: Rock, clean: Bools, archie: Archie) -> tuple[Floats, float]:
    """How much better each row would conduct than the usual rock, if both were wet.

    Also the level that a given Rw implies, or NaN.
    """
    usable = clean & (rock.porosity > 0) & ~np.isnan(raw)
    if not usable.any():
        return np.zeros(len(raw)), math.nan
    usual = float(np.median(rock.porosity[usable]))
    given = math.log(archie.wet_ohmm(np.array(usual))) if archie.water_ohmm else math.nan
    # Archie's law fails in poor rock, where a small error in porosity is a large one in level.
    pores = np.clip(np.nan_to_num(rock.porosity / usual, nan=1.0), 0.45, 2.0) ** archie.m
    shale = rock.shale & ~np.isnan(raw)
    if rock.shale_volume is None or not shale.any():
        return np.log(pores), given
    wet = float(np.quantile((raw + np.log(pores))[usable], 0.05))
    shale_over_wet = min(math.exp(wet - float(np.median(raw[shale]))), 2.0)
    clay = np.nan_to_num(rock.shale_volume - np.nanmedian(rock.shale_volume[usable]))
    return np.log(pores + shale_over_wet * np.maximum(clay, 0)), given


def _water(section: Section, rock: Rock, given: float, contacts_m: Sequence[float]) -> Floats:
    """Wet rock if the log has any. Shale and flooded rock say roughly what it would read."""
    depth_m, levels = section.depth_m, section.fullest
    unlogged = np.isnan(0 * depth_m if rock.shale_volume is None else rock.shale_volume)
    witnesses = (
        # Poor rock looks too wet if its porosity reads low, as it does in chalk or with clay.
        sustained(
            depth_m, levels - np.minimum(section.correction, 0) / 2, ~section.barrier & ~unlogged
        ),
        sustained(depth_m, levels, ~section.barrier & unlogged) + _SLACK,
        sustained(depth_m, levels - section.correction, rock.shale) + 2 * _SLACK,
        sustained(depth_m, section.now, section.fallen) + _SLACK,
    )
    lowest = np.nan_to_num(np.fmin.reduce(witnesses), nan=np.inf)
    below = np.minimum.accumulate(lowest[::-1])[::-1]
    water = np.minimum(below, minimum_filter1d(lowest, _rows_in(depth_m, 2 * _WATER_ABOVE_M)))
    if not math.isnan(given):
        water = np.clip(water, given - _SLACK, given + _SLACK)
    for contact_m in contacts_m:
        leg = section.between(contact_m + 0.5, contact_m + LEG_M) & ~section.barrier
        near = section.between(contact_m - _WATER_ABOVE_M, contact_m + _WATER_ABOVE_M / 2)
        above = sustained(depth_m, levels, near & (depth_m < contact_m))
        if (leg := leg & ~np.isnan(levels)).any():
            stated = float(np.quantile(levels[leg], 0.25))
            if (above > stated + 2 * _SLACK).any():  # else it lies in the oil, and is wrong
                water[near] = np.maximum(water[near], stated)
    return np.asarray(water, dtype=float)
