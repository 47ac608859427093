"""Which rock has been swept, and which still holds oil."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Bools, Ints
from dsp.petro.contact import WET
from dsp.petro.intervals import Interval, cell_edges, intervals, runs
from dsp.petro.profile import Profile
from dsp.petro.resolution import pooled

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


def find_zones(
    now: Profile, then: Profile, fallen: Bools, pay: Bools, column: Ints, spacing_m: float
) -> Zones:
    """``fallen`` marks a clear fall in resistivity since ``then``, and ``pay`` is as of now.

    ``column`` numbers the column of each station. Water in one bypasses nothing in another.
    """
    leak, before = pooled(now), pooled(then)
    flooded = fallen & (leak > _FLOOD_RATIO * before)
    passed = np.maximum.accumulate(np.where(flooded, column, -1)) == column
    flood_leak = np.median(leak[flooded]) if flooded.any() else 0.0
    compared = ~np.isnan(leak + before)
    left = pay & ~fallen
    bypassed = left & passed & compared & (leak < flood_leak / math.exp(WET))
    depleted = _thick(fallen & pay & ~flooded, now)
    kinds = (fallen & ~depleted, depleted, _thick(bypassed, now), _thick(left & ~passed, now))
    edges, unread = cell_edges(now.depth_m, spacing_m), ~compared & ~np.any(kinds, axis=0)
    return Zones(*(intervals(edges, _bridged(kind, unread, now, spacing_m)) for kind in kinds))


def _thick(marked: Bools, now: Profile) -> Bools:
    """Without the lone stations that a bed boundary leaves in a close survey."""
    kept, unread = marked.copy(), np.isnan(now.conductivity)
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
