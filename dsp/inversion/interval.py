"""The fit of one run of stations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.earth import Tool, Well
from dsp.earth.parts import require_within
from dsp.inversion.blocking import Boundary, shift_to
from dsp.inversion.earth import USUAL_K, Earth
from dsp.inversion.equations import Equations, Layers, interleaved
from dsp.inversion.noise import Errors, Noise, Whitener
from dsp.inversion.pipe import Pipe
from dsp.inversion.readings import Readings, between
from dsp.inversion.search import Edges, Limits, search
from dsp.inversion.solution import Solution, solve

_DOUBTS = (10.0, 2.0, *[1.0] * 12)  # of the model in each round
_WINDOW_STEPS = 64
_SETTLED = 0.05  # mean square of the change in the rows, in sigmas
_SETTLED_ENDS = 0.003
_ROUGHLY = 20.0  # times those two: near enough, if the rounds run out
_LEAST_S_PER_M = 1e-5
_UNSEEN_M = (1.0, 3.0)  # the least and the most rock between two stations that makes a gap
_PACE = 0.6  # the share of the work that is thought to remain after each round


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What is known of the survey beside its voltages and its well."""

    boundaries: tuple[Boundary, ...] = ()
    """Others are added, and these moved, only where the stations demand it."""
    boundary_shift_m: float | None = None
    """Added to them; ``None`` to find it."""
    depth_sigma_m: float | None = None
    """Of each station's depth; ``None`` to estimate it from the misfit."""
    potential_sigma: float = 0.05
    """Of the potential's scale, relative to it. It is dropped if the currents contradict it."""
    offset_sigma_v: float = 0.0
    """Of an error in the segments' difference that every station shares."""
    potential_explained: bool = False
    """Whether a wrong potential is known to be wrong in scale alone, and so needs no flag."""

    def __post_init__(self) -> None:
        require_within("the depth's sigma", self.depth_sigma_m or 0.0, 0.0, 0.5, "m")
        require_within("the potential's sigma", self.potential_sigma, 1e-4, 1.0)
        require_within("the offset's sigma", self.offset_sigma_v, 0.0, 1e-6, "V")
        for depth_m in (*(b.depth_m for b in self.boundaries), self.boundary_shift_m or 0.0):
            require_within("a boundary's depth or shift", depth_m, -1e5, 1e5, "m")


class Interval:
    """By turns: model the beds, search for better ones, and weigh the errors anew.

    The attributes are those of the last round.
    """

    solution: Solution
    wild: Bools

    def __init__(self, readings: Readings, well: Well, tool: Tool, hints: Hints) -> None:
        self.readings, self.tool, self.hints = readings, tool, hints
        self.pipe = Pipe.measured(readings, tool)
        self.earth = Earth(self.pipe.put_in(well), tool, readings)
        self.spans_m = _spans_m(readings, tool)
        self.edges = Edges.given(self.spans_m.ravel()[1:-1])
        self.errors = Errors()
        if hints.depth_sigma_m is not None:
            self.errors = Errors(depth_m=hints.depth_sigma_m)
        self.shift_m, self.settled = 0.0, False

        rough_s_per_m = USUAL_K * readings.leak / (readings.potential_ohm * tool.spacing_m)
        self._usual_s_per_m = max(float(np.abs(rough_s_per_m).mean()), _LEAST_S_PER_M)
        largest_s_per_m = 30 * max(float(np.abs(rough_s_per_m).max()), _LEAST_S_PER_M)
        step_m = max(readings.step_m, tool.spacing_m)
        self.limits = Limits(step_m / 2, _WINDOW_STEPS * step_m, largest_s_per_m)
        shared = hints.offset_sigma_v / readings.segments_ohm.mean(axis=0) / readings.current_a
        self._offsets = interleaved(shared, 0 * shared[1:])

        # With no beds yet, the rock is uniform, and the stations say where the contrasts are.
        self.modelled = self.earth.model(Layers(np.zeros(0), np.array([self._usual_s_per_m])))
        depth_m, first = np.unique(readings.depth_m, return_index=True)
        self._weigh(Layers(between(depth_m), rough_s_per_m[first]), _DOUBTS[0])
        self.errors = self.noise.first_guess(self.errors)

    @property
    def misfit(self) -> Floats:
        """Of each row."""
        equations, solution = self.modelled.equations, self.solution
        shared = solution.offset * self._offsets
        return equations.values - equations.predicted(solution.layers) - shared

    def fit(self, advance: Callable[[float], None]) -> None:
        """``advance`` is told the share of the work that is done."""
        self._improve(1.0, _DOUBTS[0], advance)
        if self.hints.boundaries:
            self._take_boundaries()
            self._improve(_PACE, _DOUBTS[0], lambda _: None)
        for number, doubt in enumerate(_DOUBTS[1:], 1):
            before = self.misfit
            self.modelled = self.earth.model(self.positive(self.solution))
            self._weigh(self.solution.layers, doubt)
            change = Whitener(self.noise.band(self.errors, self.wild))(self.misfit - before)
            unsettled = max(np.mean(change**2) / _SETTLED, self.modelled.end_misfit / _SETTLED_ENDS)
            self._improve(_PACE**number, doubt, advance)
            self.settled = bool(unsettled < _ROUGHLY)
            if doubt == 1 and unsettled < 1:
                return

    def _weigh(self, layers: Layers, doubt: float) -> None:
        depth_m = self.errors.depth_m
        self.noise = Noise(self.readings, self.pipe, self.modelled, layers, depth_m, doubt)
        self._ratio = layers.ratio

    def _improve(self, left: float, doubt: float, advance: Callable[[float], None]) -> None:
        self.edges, self.wild = search(
            self.modelled.equations,
            self.noise.band(self.errors),
            self.edges,
            self._ratio,
            self.limits,
            lambda share: advance(1 - left * _PACE**share),
        )
        layers = self.solved(self.modelled.equations, self.edges, self.wild).layers
        self._weigh(layers, doubt)
        known = self.hints.depth_sigma_m is not None
        self.errors = self.noise.fitted(self.errors, layers, self.wild, self.limits.window_m, known)
        self.solution = self.solved(self.modelled.equations, self.edges, self.wild)

    def solved(self, equations: Equations, edges: Edges, wild: Bools) -> Solution:
        band, ratio_sigma = self.noise.band(self.errors, wild), self.hints.potential_sigma
        return solve(equations, band, edges, self.limits, ratio_sigma, self._offsets)

    def positive(self, solution: Solution) -> Layers:
        """The beds as a model can hold them: one that is lost in the noise is no insulator."""
        layers = solution.layers
        least = (solution.sigma_s_per_m / 2).clip(_LEAST_S_PER_M, self._usual_s_per_m)
        return replace(layers, apparent_s_per_m=np.maximum(layers.apparent_s_per_m, least))

    def _take_boundaries(self) -> None:
        """Put the given boundaries in place of those found, once these have fixed their shift."""
        given = {boundary.depth_m: boundary.sigma_m for boundary in self.hints.boundaries}
        given_m, sigma_m = np.array(sorted(given.items()), dtype=float).T
        found = np.isnan(self.edges.given_sigma_m)
        shift_m = self.hints.boundary_shift_m
        if shift_m is None:
            shift_m = shift_to(
                self.edges.depth_m[found], self.solution.edge_sigma_m[found], given_m
            )
        self.shift_m, given_m = shift_m, given_m + shift_m
        inner_m = self.spans_m + np.array([1, -1]) * self.tool.spacing_m / 2
        inside = np.searchsorted(inner_m.ravel(), given_m) % 2 == 1
        gaps = Edges.given(self.spans_m.ravel()[1:-1])
        self.edges = gaps | Edges.given(given_m[inside], sigma_m[inside])


def _spans_m(readings: Readings, tool: Tool) -> Floats:
    """The top and the bottom of each stretch that the stations cover."""
    depth_m = readings.depth_m
    unseen_m = np.clip(1.5 * readings.step_m, *_UNSEEN_M)
    gaps = np.flatnonzero(np.diff(depth_m) > 2 * tool.spacing_m + unseen_m + 1e-6)
    tops_m, bottoms_m = depth_m[np.r_[0, gaps + 1]], depth_m[np.r_[gaps, -1]]
    return np.asarray(np.c_[tops_m - tool.spacing_m, bottoms_m + tool.spacing_m])
