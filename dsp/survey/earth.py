"""The numerical model of the rock found so far, which makes the fit's linear equations exact.

It supplies K, the drift of the through share, and whatever else a transmission line leaves out.
The rock above and below the log is scaled until the model has the measured potential and split of
the current.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsp.arrays import Floats
from dsp.earth import Bed, NumericalModel, Well
from dsp.earth.well import MAX_OHMM, MIN_OHMM
from dsp.errors import DataError
from dsp.survey.readings import Run, between

USUAL_K = 1.2
MOST_SHEATH = 0.95  # of the transverse resistance: beyond this the cement hides the rock
SETTLED = 2e-3  # in K, and in the log of the resistance to earth of each half of the pipe

_MARGIN_M = 1.5  # the rock at the outermost taps is taken to go on this far
_KNOWN_M = 30.0  # described rock that ends this far beyond the log takes half of the scaling
_END_SET_DOWNS = 3  # at each end, that give the rock beyond it
COARSE = 0.5  # the refinement that is enough for a derivative, or for a first look
_NEWTON_STEPS = 8
_NUDGE, _LONGEST_STEP = 0.2, 1.5  # in log resistivity
_WEAKEST = 0.2  # rock that hardly moves the readings may still move the check this much
_DAMPING = 0.005  # rock that the log hardly feels stays where it is
_ANNULUS_OHMM = (0.01, 1e4)


@dataclass(frozen=True, eq=False)
class Profile:
    """A quantity that is uniform in each cell. The first and the last go on without end."""

    edges_m: Floats
    values: Floats

    @cached_property
    def _at_edges(self) -> tuple[Floats, Floats]:
        """Its integral from the first edge to each, and the integral of that."""
        widths_m = np.diff(self.edges_m)
        once = np.r_[0.0, np.cumsum(self.values * widths_m)]
        return once, np.r_[0.0, np.cumsum((once[:-1] + once[1:]) / 2 * widths_m)]

    def _integrals(self, depth_m: Floats) -> tuple[Floats, Floats]:
        """The same at any depths. SciPy's piecewise polynomials would cost the daemon 15 MB."""
        cell = np.searchsorted(self.edges_m[1:-1], depth_m, side="right")
        into_m, (once, twice) = depth_m - self.edges_m[cell], self._at_edges
        grown = self.values[cell] * into_m
        return once[cell] + grown, twice[cell] + (once[cell] + grown / 2) * into_m

    def at(self, depth_m: Floats) -> Floats:
        return self.values[np.searchsorted(self.edges_m[1:-1], depth_m, side="right")]

    def means(self, ends_m: Floats) -> Floats:
        """Between each pair of neighbours along the last axis."""
        return np.asarray(np.diff(self._integrals(ends_m)[0]) / np.diff(ends_m))

    def summed(self, taps_m: Floats) -> Floats:
        """The integral from the top, averaged over each segment."""
        return np.asarray(np.diff(self._integrals(taps_m)[1]) / np.diff(taps_m))


class Annulus(NamedTuple):
    """A set-down inside the outer string, whose leak gives what lies between the strings."""

    centre_m: float
    leak_per_ohm: float


@dataclass(frozen=True, eq=False)
class Modelled:
    """What a perfect tool reads in a well, at a run's set-downs."""

    well: Well
    shares: Floats
    potentials_ohm: Floats
    """(set-down, tap), in measurement."""
    window_m: float

    @classmethod
    def of(
        cls, model: NumericalModel, run: Run, advance: Callable[[], None] = lambda: None
    ) -> "Modelled":
        segments, potentials = [], []
        for centre_m in run.centre_m.tolist():
            advance()
            response = model.array_response(centre_m)
            sources = (response.upper_source, response.lower_source)
            segments.append([taps.segments_ohm for taps in sources])
            potentials.append([taps.potentials_ohm for taps in sources])
        (upper, lower), both = np.swapaxes(segments, 0, 1), np.array(potentials)
        potentials_ohm = np.where(run.summed[:, None], both.mean(axis=1), both[:, 0])
        if not potentials_ohm.min() > 0:
            raise DataError("no layered well has the potential of these stations")
        # Half at each electrode is all at the upper one less half a compensation, so this serves.
        return cls(model.well, upper / (upper - lower), potentials_ohm, model.window_m)

    @property
    def potential_ohm(self) -> Floats:
        """At the centre."""
        count = self.potentials_ohm.shape[1]
        return np.asarray(self.potentials_ohm[:, [(count - 1) // 2, count // 2]].mean(axis=1))


class Earth:
    """A described well, to which the log's own rock is added.

    That rock is given by its apparent conductivity: what it would be taken for if there were no
    cement or invasion. ``resistive_above`` starts the search for the rock above from that side.
    """

    def __init__(
        self, well: Well, run: Run, annulus: Annulus | None, resistive_above: bool = False
    ) -> None:
        self.well, self._run, self._annulus = well, run, annulus
        self._described, self._tops_m = well.beds, np.array([b.top_m for b in well.beds[1:]])
        taken = max(min(_END_SET_DOWNS, len(run.places) // 2), 1)
        self._ends = run[np.r_[:taken, -taken:0]]
        self._slopes: Floats | None = None
        self.refinement = 1.0
        self.unsettled = math.inf
        """What the last model still missed of the potential and the split."""
        # To begin with: a line's impedance, inverted, over the resistivity that was described.
        guess = 2 * _halves(self._ends.shares, self._ends.potential_ohm)
        guess = guess.clip(max=guess.min() + 3) + math.log(well.casing.conductance_s_m / USUAL_K)
        guess[0] = guess.max() + 1 if resistive_above else guess[0]
        self._far = np.log([well.beds[end].resistivity_ohmm for end in (0, -1)])
        self._scales = self._bounded(guess - self._far)

    def sheath_share(self, apparent: Profile) -> Floats:
        """The part of each cell's transverse resistance that lies in cement and invaded rock."""
        slices = self.well.slices
        sheath_ohmm = slices.sheath_ohmm[np.searchsorted(slices.edges_m, between(apparent.edges_m))]
        return np.asarray(sheath_ohmm * apparent.values / USUAL_K)

    def model(
        self, apparent: Profile, gain: float, sample: Run | None, advance: Callable[[], None]
    ) -> Modelled:
        """The well with this rock, if the measured potential is ``gain`` times the true one.

        A ``sample`` of the run is given a first look, on a coarse mesh.
        """
        in_rock = 1 - self.sheath_share(apparent).clip(0.0, MOST_SHEATH)
        inside = self._inside(Profile(apparent.edges_m, in_rock / apparent.values))
        wanted = _halves(self._ends.shares, self._ends.potential_ohm / gain)
        for _ in range(_NEWTON_STEPS):
            rough = (slopes := self._slopes) is None
            here = self._probe(inside, self._scales, COARSE if rough else self.refinement)
            misfit = wanted - here
            if slopes is None:
                nudges = self._scales + _NUDGE * np.eye(2)
                slopes = (
                    np.array([self._probe(inside, x, COARSE) - here for x in nudges]).T / _NUDGE
                )
            step = np.linalg.solve(slopes.T @ slopes + _DAMPING**2 * np.eye(2), slopes.T @ misfit)
            step /= max(np.abs(step).max() / _LONGEST_STEP, 1.0)
            step = self._bounded(self._scales + step) - self._scales
            self._scales = self._scales + step
            self._slopes = slopes if np.abs(step).max() < 2 * _NUDGE else None
            # Each step leaves at most a fifth of what it removes.
            self.unsettled = 0.2 * float(np.abs(np.r_[slopes @ step, _WEAKEST * step]).max())
            if self.unsettled < 5 * SETTLED and not rough:
                break
        well = self._with(inside, self._scales)
        model = NumericalModel(well, self._run.tool, COARSE if sample else self.refinement)
        modelled = Modelled.of(model, sample or self._run, advance)
        self._fit_annulus(model)
        return modelled

    def _fit_annulus(self, model: NumericalModel) -> None:
        if self._annulus and (outer := self.well.outer):
            there = Modelled.of(model, replace(self._run[:1], centre_m=np.r_[self._annulus[0]]))
            leak_per_ohm = -np.diff(there.shares).mean() / there.potential_ohm[0]
            excess = np.clip(leak_per_ohm / self._annulus.leak_per_ohm, 0.3, 3.0)
            ohmm = float(np.clip(outer.annulus_ohmm * excess**1.5, *_ANNULUS_OHMM))
            self.well = replace(self.well, outer=replace(outer, annulus_ohmm=ohmm))
            self.unsettled = max(self.unsettled, 0.03 * abs(math.log(ohmm / outer.annulus_ohmm)))

    def _probe(self, inside: list[Bed], scales: Floats, refinement: float) -> Floats:
        model = NumericalModel(self._with(inside, scales), self._run.tool, refinement)
        modelled = Modelled.of(model, self._ends)
        return _halves(modelled.shares, modelled.potential_ohm)

    def _bounded(self, scales: Floats) -> Floats:
        return scales.clip(math.log(MIN_OHMM) - self._far, math.log(MAX_OHMM) - _NUDGE - self._far)

    def _inside(self, ohmm: Profile) -> list[Bed]:
        """The log's own beds, and the first of those below it."""
        top_m, bottom_m = ohmm.edges_m[[0, -1]]
        ends_m = np.array([[top_m, top_m + _MARGIN_M], [bottom_m - _MARGIN_M, bottom_m]])
        ends_ohmm = 1 / Profile(ohmm.edges_m, 1 / ohmm.values).means(ends_m)[:, 0]
        edges_m = np.r_[top_m - _MARGIN_M, ohmm.edges_m, bottom_m + _MARGIN_M]
        ohmm = Profile(edges_m, np.r_[ends_ohmm[0], ohmm.values, ends_ohmm[1]])
        within = (self._tops_m > edges_m[0]) & (self._tops_m < edges_m[-1])
        if any(bed.invasion or bed.vertical_resistivity_ohmm for bed in self._described):
            edges_m = np.union1d(edges_m, self._tops_m[within])
        like = [self._described[i] for i in np.digitize(edges_m, self._tops_m).tolist()]
        return [*map(_like, like, edges_m.tolist(), ohmm.at(edges_m).tolist())]

    def _with(self, inside: list[Bed], scales: Floats) -> Well:
        """The log's beds, between the described ones. Those nearest the log are scaled least."""
        top_m, bottom_m = inside[0].top_m, inside[-1].top_m
        ends_m = np.r_[-np.inf, self._tops_m, np.inf].tolist()
        above: list[Bed] = []
        below: list[Bed] = []
        for bed, start_m, end_m in zip(self._described, ends_m, ends_m[1:], strict=False):
            if start_m < top_m:
                scale = math.exp(scales[0] / (1 + _KNOWN_M / (top_m - start_m)))
                first_m = max(start_m, min(end_m, top_m) - 1) if not above else start_m
                above.append(_like(bed, first_m, bed.resistivity_ohmm * scale))
            if end_m > bottom_m:
                scale = math.exp(scales[1] / (1 + _KNOWN_M / (end_m - bottom_m)))
                below.append(_like(bed, max(start_m, bottom_m), bed.resistivity_ohmm * scale))
        return replace(self.well, beds=(*above, *inside[:-1], *below))


def _like(described: Bed, top_m: float, ohmm: float) -> Bed:
    """A bed with the described one's anisotropy and invasion."""
    across_ohmm = described.vertical_resistivity_ohmm
    if across_ohmm is not None:
        across_ohmm = min(max(across_ohmm * ohmm / described.resistivity_ohmm, MIN_OHMM), MAX_OHMM)
    return Bed(top_m, min(max(ohmm, MIN_OHMM), MAX_OHMM), across_ohmm, described.invasion)


def _halves(shares: Floats, potential_ohm: Floats) -> Floats:
    """The log of the resistance to earth of the pipe above half the rows, and below the rest."""
    top, bottom = shares.mean(axis=1).reshape(2, -1)
    taken = np.maximum([1 - top, bottom], 0.002)
    return np.asarray(np.median(np.log(potential_ohm.reshape(2, -1) / taken), axis=1))
