"""Which rock has been swept, and which still holds oil."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Bools
from dsp.petro.contact import WET
from dsp.petro.intervals import Interval, cell_edges, intervals, runs
from dsp.petro.profile import Profile

_FLOOD_RATIO = 2.5
_BRIDGE_M = 2.1
_THIN_M = 1.5


@dataclass(frozen=True)
class Zones:
    """Intervals of each kind, from the top down. They do not overlap."""

    swept: list[Interval]
    """Water has come in, and taken the pay or most of its resistivity."""
    depleted: list[Interval]
    """Some water has come in, but it is still pay."""
    bypassed: list[Interval]
    """Pay that is unchanged, though water has passed above it."""
    remaining: list[Interval]
    """Pay that is unchanged, above all the water."""


def find_zones(now: Profile, then: Profile, fallen: Bools, pay: Bools, spacing_m: float) -> Zones:
    """``fallen`` marks a clear fall in resistivity since ``then``, and ``pay`` is as of now."""
    flooded = fallen & (then.least_ohmm > _FLOOD_RATIO * now.least_ohmm)
    passed = np.logical_or.accumulate(flooded)
    flood_ohmm = np.median(now.least_ohmm[flooded]) if flooded.any() else np.inf
    compared = ~np.isnan(now.least_ohmm + then.least_ohmm)
    left = pay & ~fallen
    bypassed = left & passed & compared & (now.least_ohmm > WET * flood_ohmm)
    depleted = _thick(fallen & pay & ~flooded, now)
    kinds = (fallen & ~depleted, depleted, _thick(bypassed, now), _thick(left & ~passed, now))
    edges, unread = cell_edges(now.depth_m, spacing_m), ~compared & ~np.any(kinds, axis=0)
    return Zones(*(intervals(edges, _bridged(kind, unread, now, spacing_m)) for kind in kinds))


def _thick(marked: Bools, now: Profile) -> Bools:
    """Without the lone stations that a bed boundary leaves in a close survey."""
    kept, unread = marked.copy(), np.isnan(now.least_ohmm)
    for run in runs(marked):
        around = slice(max(run.start - 1, 0), run.stop + 1)
        lone = run.stop - run.start == 1 and not unread[around].any()
        kept[run] = not lone or np.ptp(now.depth_m[around]) > _THIN_M
    return kept


def _bridged(marked: Bools, unread: Bools, now: Profile, spacing_m: float) -> Bools:
    """A zone runs on through a short unread gap, such as a collar."""
    filled = marked.copy()
    for run in runs(unread):
        if run.start and run.stop < len(marked):
            ends = [run.start - 1, run.stop]
            filled[run] = marked[ends].all() and np.ptp(now.depth_m[ends]) <= _BRIDGE_M + spacing_m
    return filled
