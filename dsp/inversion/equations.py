"""The stations' readings as linear equations in the beds' conductivities.

A station's leak is the conductivity under a triangle that spans its taps. From one station to the
next the through share falls by what leaked in between, and drifts up because the electrodes have
moved along the steel. That drift is inversely as the true potential, so it also fixes the ratio
of the measured potential to the true one.

Rows alternate: a leak, the change in the through share to the next station, that station's leak.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PPoly

from dsp.arrays import Floats
from dsp.inversion.readings import between


@dataclass(frozen=True)
class Layers:
    """Beds, of which the first and the last go on without end."""

    edges_m: Floats
    apparent_s_per_m: Floats
    """Each bed's conductivity if the potential were as measured and there were no cement."""
    ratio: float = 1.0
    """The measured potential over the true one."""

    def seen(self, depth_m: Floats, spacing_m: float) -> tuple[Floats, Floats]:
        """At each depth: the conductivity under the taps, and the conductance above them."""
        top_m = min(depth_m.min(), self.edges_m.min(initial=np.inf)) - spacing_m
        breaks_m = np.r_[top_m, self.edges_m, self.edges_m.max(initial=top_m) + 1]
        twice = PPoly(self.apparent_s_per_m[None], breaks_m).antiderivative(2)
        upper, middle, lower = (twice(depth_m + side * spacing_m) for side in (-1, 0, 1))
        return (upper - 2 * middle + lower) / spacing_m**2, (lower - upper) / (2 * spacing_m)


@dataclass(frozen=True)
class Equations:
    """``values`` = the beds' columns x their conductivities + ``drift`` x the potential's ratio."""

    depth_m: Floats
    spacing_m: float
    gain_ohm: Floats
    """Each station's potential over its K factor."""
    drift: Floats
    values: Floats

    def part(self, stations: slice) -> "Equations":
        rows = rows_of(stations)
        depth_m, gain_ohm = self.depth_m[stations], self.gain_ohm[stations]
        return Equations(depth_m, self.spacing_m, gain_ohm, self.drift[rows], self.values[rows])

    def blocks(self, length_m: float, lead_m: float = 0.0) -> Iterator[tuple[slice, int]]:
        """Stretches of the log, each led by some of the one before, and how many stations lead."""
        span_m = self.depth_m[-1] - self.depth_m[0]
        cuts_m = self.depth_m[0] + np.linspace(0, span_m, max(round(span_m / length_m), 1), False)
        firsts = np.unique(np.searchsorted(self.depth_m, cuts_m)).tolist()
        for first, last in zip(firsts, [*firsts[1:], len(self.depth_m)], strict=True):
            start = int(np.searchsorted(self.depth_m, self.depth_m[first] - lead_m))
            start = max(min(start, first - 1), 0)
            yield slice(start, last), first - start

    def reached(self, edges_m: Floats) -> slice:
        """Those of the edges that lie between the highest tap and the lowest."""
        top_m, bottom_m = self.depth_m[0] - self.spacing_m, self.depth_m[-1] + self.spacing_m
        return slice(np.searchsorted(edges_m, top_m, "right"), np.searchsorted(edges_m, bottom_m))

    def predicted(self, layers: Layers) -> Floats:
        under, above = layers.seen(self.depth_m, self.spacing_m)
        return self._rows(under[:, None], above[:, None])[:, 0] + layers.ratio * self.drift

    def steps(self, edges_m: Floats) -> Floats:
        """A column for 1 S/m everywhere, then one for 1 S/m below each edge."""
        x = (
            self.depth_m[:, None] - np.r_[self.depth_m[0] - self.spacing_m, edges_m]
        ) / self.spacing_m
        near = x.clip(-1, 1)
        above = (near + 1) ** 2 / 4 + (x - 1).clip(0)
        return self._rows(0.5 + near - near * np.abs(near) / 2, above * self.spacing_m)

    def beds(self, edges_m: Floats) -> Floats:
        """A column for 1 S/m in each bed."""
        return -np.diff(self.steps(edges_m), append=0.0)

    def shifts(self, edges_m: Floats) -> Floats:
        """How each edge's column in ``steps`` changes as the edge moves down, per metre."""
        near = ((self.depth_m[:, None] - edges_m) / self.spacing_m).clip(-1, 1)
        return self._rows((np.abs(near) - 1) / self.spacing_m, -(near + 1) / 2)

    def _rows(self, under_s_per_m: Floats, above_s: Floats) -> Floats:
        gain_ohm = self.gain_ohm[:, None]
        leaks = gain_ohm * self.spacing_m * under_s_per_m
        return interleaved(leaks, -between(gain_ohm) * np.diff(above_s, axis=0))


def interleaved(leaks: Floats, changes: Floats) -> Floats:
    """Rows in the order of the equations."""
    rows = np.empty((2 * len(leaks) - 1, *leaks.shape[1:]))
    rows[::2], rows[1::2] = leaks, changes
    return rows


def rows_of(stations: slice) -> slice:
    return slice(2 * stations.start, 2 * stations.stop - 1)
