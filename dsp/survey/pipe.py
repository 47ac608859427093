"""The pipe as a run's compensation stages measured it."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from dsp.arrays import Floats
from dsp.earth import Collar, Well
from dsp.earth.well import LEAST_COLLAR_RATIO, MAX_DEPTH_M
from dsp.resistivity.transverse import THREAD_RATIO
from dsp.survey.readings import Run, between

_ROCK_SHARE = 1.1  # the rock's own currents add about a tenth to the bypass
_USUAL_CELLS = 9
_END_CELLS = 13  # that give the pipe beyond the log
_ALIKE = 0.02  # cells this close in resistance are modelled as one length of pipe
_MISPLACED = 0.3  # of a cell: one sigma of where within it a collar lies
_UNSEEN_M2_PER_M = 0.125**2 / 12  # a collar stands for 0.125 m less pipe, and comes every 12 m
_JOINT_M = 12.2


class Pipe:
    """Resistance per metre, in cells of one tap spacing."""

    def __init__(self, run: Run) -> None:
        self._run, spacing_m = run, run.tool.spacing_m
        read = np.isfinite(run.segments_ohm)
        self._segments_ohm = np.where(read, run.segments_ohm, np.nanmedian(run.segments_ohm))
        # Each segment counts in the two cells that it overlaps.
        place = np.round((run.taps_m[:, :-1] - run.taps_m[0, 0]) / spacing_m, 6)
        first, beyond = np.divmod(place[read], 1)
        cells, shares = np.r_[first, first + 1].astype(int), np.r_[1 - beyond, beyond]
        count = math.ceil(place.max()) + 1
        cover = np.bincount(cells, shares, count)[:count]
        self._edges_m, self._seen = run.taps_m[0, 0] + spacing_m * np.arange(count + 1), cover > 0.2
        in_pipe, offset_m = np.ones((len(place), 1)), run.tool.source_offset_m
        for _ in range(3):  # the current that goes round the taps depends on the steel it avoids
            ohm = np.bincount(cells, shares * np.tile((run.segments_ohm / in_pipe)[read], 2), count)
            measured = ohm[:count][self._seen] / cover[self._seen] / spacing_m
            usual = median_filter(measured, _USUAL_CELLS, mode="mirror")
            self._usual = np.interp(np.arange(count), np.flatnonzero(self._seen), usual)
            self._ends = np.median([measured[:_END_CELLS], measured[-_END_CELLS:]], axis=1)
            self._ohm_per_m = self._usual.copy()
            self._ohm_per_m[self._seen] = measured
            ends_m = run.centre_m[:, None] + [-offset_m, offset_m]
            steel_ohm = np.diff(self._along(self._ohm_per_m, ends_m, self._ends))
            in_pipe = 1 / (1 + _ROCK_SHARE * steel_ohm * run.series_s[:, None])

    @property
    def line_drift(self) -> Floats:
        """What the through share gains at each set-down, per metre that the electrodes move."""
        usual = np.interp(self._run.centre_m, between(self._edges_m), self._usual)
        return np.asarray(_ROCK_SHARE * usual * self._run.series_s)

    @property
    def ohm_per_m(self) -> float:
        """Of plain pipe."""
        return float(np.median(self._usual))

    def guesses(self, well: Well) -> list[Well]:
        """``well`` with this pipe, whose two ends are taken to go on beyond the log.

        Resistive threads give two guesses: that every joint is like these, and that no other is.
        """
        (upper, lower), edges_m, starts = self._ends.tolist(), self._edges_m.tolist(), [0]
        for cell, value in enumerate(self._ohm_per_m.tolist()):
            if abs(value / self._ohm_per_m[starts[-1]] - 1) > _ALIKE:
                starts.append(cell)
        lengths = [
            (edges_m[first], edges_m[last], float(self._ohm_per_m[first:last].mean()))
            for first, last in pairwise([*starts, len(self._ohm_per_m)])
        ]
        collars = [
            _length(top_m, bottom_m, upper / value)
            for top_m, bottom_m, value in [*lengths, (edges_m[-1], MAX_DEPTH_M, lower)]
            if abs(value / upper - 1) > _ALIKE / 10
        ]
        steel = well.casing.conductivity_s_per_m / (upper * well.casing.conductance_s_m)
        casing = replace(well.casing, conductivity_s_per_m=steel)
        plain = replace(well, casing=casing, collars=tuple(collars), thinned=())
        if not (beyond := self._threads_beyond()):
            return [plain]
        return [replace(plain, collars=(*collars, *beyond)), plain]

    def _threads_beyond(self) -> list[Collar]:
        threaded = self._ohm_per_m > THREAD_RATIO * self._usual
        starts = np.flatnonzero(np.diff(threaded.astype(int), prepend=0) > 0)
        depths_m, (top_m, bottom_m) = between(self._edges_m)[starts], self._edges_m[[0, -1]]
        if len(starts) < 1 + (bottom_m - top_m > 2 * _JOINT_M):
            return []  # none, or one bad thread among good ones
        apart_m = float(np.mean(np.diff(depths_m))) if len(starts) > 1 else _JOINT_M
        apart_m = max(apart_m, (bottom_m - top_m) / (len(starts) + 1))
        each_m = (self._ohm_per_m / self._usual - 1)[threaded].sum() / len(starts)
        ratio, clear_m = 1 / (1 + each_m * self._run.tool.spacing_m / apart_m), 2.0
        above_m = min(depths_m[0] - apart_m / 2, top_m - clear_m)
        below_m = max(depths_m[-1] + apart_m / 2, bottom_m + clear_m)
        beyond = ((above_m - MAX_DEPTH_M, above_m), (below_m, below_m + MAX_DEPTH_M))
        return [_length(*ends_m, ratio) for ends_m in beyond]

    def segment_sigma_m(self) -> Floats:
        """How far from its middle each segment may read the current, where its steel is uneven."""
        spacing_m, middles_m = self._run.tool.spacing_m, between(self._run.taps_m)
        above, usual, below = (
            np.interp(middles_m + side * spacing_m, between(self._edges_m), self._usual)
            for side in (-1, 0, 1)
        )
        odd = self._segments_ohm / (usual * spacing_m)
        odd = np.abs(np.log(odd / np.median(odd, axis=0)))
        of_collar = np.clip(
            0.4 * odd * (odd > _ALIKE / 2), 0.0, np.where(odd > 1, _MISPLACED, 0.06)
        )
        return np.asarray(spacing_m * np.hypot(of_collar, 0.07 * np.log(below / above)))

    def electrode_sigma_ohm(self) -> Floats:
        """Of the steel between each set-down's electrodes, where one of them is near a collar."""
        run, offset_m = self._run, self._run.tool.source_offset_m
        odd = maximum_filter1d(np.abs(self._ohm_per_m - self._usual), 2) * run.tool.spacing_m
        ends_m = run.centre_m[:, None] + [-offset_m, offset_m]
        return np.asarray(np.interp(ends_m, self._edges_m[:-1], odd, 0.0, 0.0).max(axis=1) / 2)

    def unseen_variance(self) -> Floats:
        """Of the through share's change between stands, from pipe that no tap has touched."""
        run, unseen = self._run, _UNSEEN_M2_PER_M * self._usual**2
        centre_m, split, series_s = map(run.by_stand, (run.centre_m, run.split, run.series_s))
        upper, lower = (
            np.diff(self._along(unseen * ~self._seen, centre_m + offset_m, unseen[[0, -1]]))
            for offset_m in (-run.tool.source_offset_m, run.tool.source_offset_m)
        )
        passed_ohm2 = between(1 - split) ** 2 * upper + between(split) ** 2 * lower
        return np.asarray(passed_ohm2 * between(series_s) ** 2)

    def _along(self, per_m: Floats, depth_m: Floats, beyond: Floats) -> Floats:
        """The integral of ``per_m`` to each depth, with the two values ``beyond`` the log."""
        inside = np.r_[0, np.cumsum(per_m)] * self._run.tool.spacing_m
        above_m, below_m = depth_m - self._edges_m[0], depth_m - self._edges_m[-1]
        outside = beyond[0] * above_m.clip(max=0) + beyond[1] * below_m.clip(0)
        return np.asarray(np.interp(depth_m, self._edges_m, inside) + outside)


def _length(top_m: float, bottom_m: float, ratio: float) -> Collar:
    length_m = min(bottom_m - top_m, MAX_DEPTH_M)
    return Collar(top_m + length_m / 2, length_m, min(max(ratio, LEAST_COLLAR_RATIO), 100.0))
