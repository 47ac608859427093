"""The pipe, as the compensation stage measured it."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from dsp.arrays import Bools, Floats
from dsp.earth import Collar, Tool, Well
from dsp.earth.well import MAX_DEPTH_M
from dsp.inversion.readings import Readings, between

_ROCK_SHARE = 1.1  # the rock's own currents add about a tenth to the bypass
_USUAL_CELLS = 9
_ALIKE = 0.02  # cells this close in resistance are modelled as one length of pipe
_MISPLACED = 0.3  # of a cell: one sigma of where within it a collar lies
_UNSEEN_M2_PER_M = 0.125**2 / 12  # a collar stands for 0.125 m less pipe, and comes every 12 m


@dataclass(frozen=True)
class Pipe:
    """Resistance per metre, in cells of one tap spacing."""

    edges_m: Floats
    ohm_per_m: Floats
    usual_ohm_per_m: Floats
    """With collars left out."""
    seen: Bools
    """Whether the taps have been on the cell."""
    tool: Tool

    @classmethod
    def measured(cls, readings: Readings, tool: Tool) -> "Pipe":
        in_pipe = np.ones(len(readings.depth_m))
        for _ in range(3):  # the current that goes round the taps depends on the steel it avoids
            pipe = cls._of(readings.depth_m, readings.segments_ohm / in_pipe, tool)
            steel_ohm = pipe._within(pipe.ohm_per_m, readings.depth_m, tool.source_offset_m)
            in_pipe = 1 / (1 + _ROCK_SHARE * steel_ohm * readings.series_s)
        return pipe

    @classmethod
    def _of(cls, depth_m: Floats, segments_ohm: Floats, tool: Tool) -> "Pipe":
        """Each segment counts in the two cells that it overlaps."""
        place = (depth_m - depth_m[0]) / tool.spacing_m
        place = np.round(np.r_[place, place + 1], 6)
        cells, beyond = np.divmod(place, 1)
        cells, shares = np.r_[cells, cells + 1].astype(int), np.r_[1 - beyond, beyond]
        count = math.ceil(place.max()) + 1
        cover = np.bincount(cells, shares)[:count]
        total_ohm = np.bincount(cells, shares * np.tile(segments_ohm.ravel(), 2))[:count]
        seen = cover > 0.25
        read = total_ohm[seen] / cover[seen] / tool.spacing_m
        usual = median_filter(read, _USUAL_CELLS, mode="mirror")
        usual = np.interp(np.arange(count), np.flatnonzero(seen), usual)
        ohm_per_m = usual.copy()
        ohm_per_m[seen] = read
        edges_m = depth_m[0] + tool.spacing_m * np.arange(-1, count)
        return cls(edges_m, ohm_per_m, usual, seen, tool)

    def put_in(self, well: Well) -> Well:
        """``well`` with this pipe, whose two ends are taken to go on beyond the log."""
        upper, lower = self.usual_ohm_per_m[[0, -1]].tolist()
        starts = [0]
        for cell, value in enumerate(self.ohm_per_m.tolist()):
            if abs(value / self.ohm_per_m[starts[-1]] - 1) > _ALIKE:
                starts.append(cell)
        lengths = [
            (self.edges_m[first], self.edges_m[last], self.ohm_per_m[first:last].mean())
            for first, last in pairwise([*starts, len(self.ohm_per_m)])
        ]
        collars = tuple(
            Collar((top_m + bottom_m) / 2, bottom_m - top_m, min(max(upper / value, 1e-3), 100.0))
            for top_m, bottom_m, value in [*lengths, (self.edges_m[-1], MAX_DEPTH_M, lower)]
            if abs(value / upper - 1) > _ALIKE / 2
        )
        steel = well.casing.conductivity_s_per_m / (upper * well.casing.conductance_s_m)
        casing = replace(well.casing, conductivity_s_per_m=steel)
        return replace(well, casing=casing, collars=collars, thinned=())

    def leak_doubt(self, readings: Readings) -> Floats:
        """The relative sigma of each leak, from not knowing where in its cell a collar lies."""
        odd_ohm = self._within(self._odd_ohm_per_m, readings.depth_m, self.tool.spacing_m)
        moves_the_taps = odd_ohm / readings.segments_ohm.max(axis=0)
        return np.asarray(_MISPLACED * np.hypot(moves_the_taps, odd_ohm / readings.potential_ohm))

    def change_variance(self, readings: Readings) -> Floats:
        """Of each change in the through share, from the steel that the two electrodes passed."""
        odd_ohm = maximum_filter1d(self._odd_ohm_per_m, 3) * self.tool.spacing_m
        unseen = _UNSEEN_M2_PER_M * self.usual_ohm_per_m**2
        per_m = (_MISPLACED * odd_ohm) ** 2 / self.tool.spacing_m + unseen * ~self.seen
        offset_m, split = self.tool.source_offset_m, between(readings.split)
        upper, lower = (
            np.diff(self._along(per_m, readings.depth_m + side * offset_m, unseen))
            for side in (-1, 1)
        )
        passed_ohm2 = (1 - split) ** 2 * upper + split**2 * lower
        return passed_ohm2 * between(readings.series_s) ** 2

    @property
    def _odd_ohm_per_m(self) -> Floats:
        return np.abs(self.ohm_per_m - self.usual_ohm_per_m)

    def _within(self, per_m: Floats, depth_m: Floats, reach_m: float) -> Floats:
        beyond = median_filter(per_m, _USUAL_CELLS, mode="mirror")
        above, below = (self._along(per_m, depth_m + way * reach_m, beyond) for way in (-1, 1))
        return below - above

    def _along(self, per_m: Floats, depth_m: Floats, beyond: Floats) -> Floats:
        """The integral of ``per_m`` to each depth, with the ends of ``beyond`` outside the log."""
        inside = np.interp(depth_m, self.edges_m, np.r_[0, np.cumsum(per_m)] * self.tool.spacing_m)
        above_m, below_m = depth_m - self.edges_m[0], depth_m - self.edges_m[-1]
        return np.asarray(inside + beyond[0] * above_m.clip(max=0) + beyond[-1] * below_m.clip(0))
