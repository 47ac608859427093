"""Where the beds of a fitted run begin and end, and the mean conductivity of each.

The search starts with too many boundaries, and by turns moves them and drops the weakest. Most
rock is gradual, though, and sharp boundaries would make its peaks too high and its troughs too
deep. So the beds' means come from sharp or from gradual rock, whichever is the more likely.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import astuple, dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from dsp.arrays import Bools, Floats, Ints
from dsp.survey.blocking import Boundary, shift_to
from dsp.survey.earth import Profile
from dsp.survey.equations import FREE_RATIO, Prior, Solved, rescaled
from dsp.survey.fit import ROUGHNESS, Fit, grid_m, local_roughness, moved, usual_change
from dsp.survey.readings import Run, between

EDGE_PRICE = 15.0  # in chi-squared: noise alone buys about one boundary in a thousand stations

_ROUNDS, _TURNS, _GRADUAL_TURNS = 30, 6, 4
_TOLERATED = 0.02  # a roughness that is worth no boundary
_SMOOTHEST, _ROUGHNESS_DOUBT = 0.002, 1.5
_UNEVEN = 0.15  # between two parts of a gradual bed
_HIDDEN_ROCK = 0.025  # what unseen beds and the amplifiers' gain do to the drift
_UNSEEN_M = (1.0, 3.0)  # the least and the most rock between two stations that makes a gap


@dataclass(frozen=True)
class Edges:
    """Boundaries, from the top down."""

    depth_m: Floats
    held: Bools
    """Those that stay where they were given, unless the stations rule that out."""
    given_sigma_m: Floats
    """NaN for those that were found. Only those are ever removed."""

    @classmethod
    def given(cls, depth_m: Floats, sigma_m: Floats | float = 0.0) -> "Edges":
        return cls(depth_m, np.ones(len(depth_m), dtype=bool), sigma_m + 0 * depth_m)

    def __getitem__(self, index: Bools | Ints) -> "Edges":
        return Edges(self.depth_m[index], self.held[index], self.given_sigma_m[index])

    def __or__(self, other: "Edges") -> "Edges":
        joined = Edges(*map(np.concatenate, zip(astuple(self), astuple(other), strict=True)))
        return joined[np.argsort(joined.depth_m)]

    def with_found(self, depth_m: Floats, apart_m: float) -> "Edges":
        """With those of these depths that lie clear of every boundary."""
        depth_m = depth_m[_distance_m(depth_m, self.depth_m) >= apart_m]
        return self | Edges(depth_m, np.zeros(len(depth_m), dtype=bool), np.nan * depth_m)


def _distance_m(depth_m: Floats, sorted_m: Floats) -> Floats:
    ends_m = np.r_[-np.inf, sorted_m, np.inf]
    after = np.searchsorted(ends_m, depth_m)
    return np.asarray(np.minimum(depth_m - ends_m[after - 1], ends_m[after] - depth_m))


def spans_m(run: Run) -> Floats:
    """The top and the bottom of each stretch that the stations cover."""
    depth_m, spacing_m = np.sort(run.taps_m[:, 1:-1][run.usable]), run.tool.spacing_m
    unseen_m = np.clip(1.5 * run.step_m, *_UNSEEN_M)
    gaps = np.flatnonzero(np.diff(depth_m) > 2 * spacing_m + unseen_m + 1e-6)
    return np.asarray(
        np.c_[depth_m[np.r_[0, gaps + 1]] - spacing_m, depth_m[np.r_[gaps, -1]] + spacing_m]
    )


class Beds:
    """The beds of one fit, which is left as it is. Conductivities are apparent ones."""

    solved: Solved
    top_sigma_m: Floats
    """Of each boundary; NaN unless the search placed it."""
    is_gradual: bool

    def __init__(self, fit: Fit, potential_sigma: float, advance: Callable[[], None]) -> None:
        self.fit, self._advance = copy(fit), advance
        self.fit.noise, self.fit.earth = copy(fit.noise), copy(fit.earth)
        run, self._rock, self._grid_m = fit.run, fit.rock, grid_m(fit.run)
        self._level, self._thinnest_m = fit.rock, max(run.step_m, run.tool.spacing_m) / 2
        self._roughness = Profile(self._grid_m[[0, -1]], np.r_[_TOLERATED])
        self.spans_m = spans_m(run)
        self.edges = self._gaps = Edges.given(self.spans_m.ravel()[1:-1])
        self.shift_m = 0.0
        # The potential has a say in the drift unless the currents contradict it.
        known = math.hypot(potential_sigma, _HIDDEN_ROCK)
        sound = [
            ratio.agrees() and abs(ratio.value - 1) < 2.5 * math.hypot(ratio.sigma, known)
            for ratio in (fit.check.stretches if fit.check else ())
        ]
        self._ratio_sigma = np.where(sound, known, FREE_RATIO)

    def find(self, given: tuple[Boundary, ...], shift_m: float | None) -> "Beds":
        """``shift_m`` is added to the ``given`` boundaries; ``None`` to find it."""
        if not given or shift_m is None:
            self._search(self._seeded(self._gaps))
        if given:
            given_m, sigma_m = np.array(sorted({b.depth_m: b.sigma_m for b in given}.items())).T
            if shift_m is None:
                found = ~self.edges.held
                shift_m = shift_to(self.edges.depth_m[found], self.shifts_m()[1][found], given_m)
            self.shift_m, given_m = shift_m, given_m + shift_m
            inner_m = self.spans_m + np.array([1, -1]) * self.fit.run.tool.spacing_m / 2
            inside = np.searchsorted(inner_m.ravel(), given_m) % 2 == 1
            self._search(self._seeded(self._gaps | Edges.given(given_m[inside], sigma_m[inside])))
        # Behind a sheath, the halo of a boundary hangs on just how sharp that is.
        for _ in range(2 * bool(self.fit.earth.well.slices.sheath_ohmm.any())):
            positive = self.fit.positive(self._rock.values, self.solved.sigma_s_per_m)
            self.fit.remodel(Profile(self._rock.edges_m, positive), self._advance)
            self._search(self.edges, EDGE_PRICE / 2)
        return self

    def _seeded(self, edges: Edges) -> Edges:
        """With a boundary at the steepest points of the fit's own rock, as close as can be seen."""
        rock, apart_m = self.fit.rock, 1.9 * self._thinnest_m
        steep, depth_m = np.abs(np.diff(rock.values)), rock.edges_m[1:-1]
        self._rock = self._level = rock
        steep *= (
            _distance_m(depth_m, np.sort(np.r_[edges.depth_m, rock.edges_m[[0, -1]]])) > apart_m / 2
        )
        for index in np.argsort(-steep).tolist():
            if steep[index] > 0:
                near = slice(*np.searchsorted(depth_m, depth_m[index] + np.r_[-apart_m, apart_m]))
                steep[near], steep[index] = 0.0, 1.0
        return edges.with_found(depth_m[steep > 0], self._thinnest_m)

    def _search(self, edges: Edges, price: float = 1.0) -> None:
        self.edges, tried_m = edges, np.zeros(0)
        for _ in range(_ROUNDS):
            loose = self._worth(self._solve(movable=True))
            moves = self._move()
            edges, firm = self.edges, self._worth(self._solve(movable=False))
            # A thin peak can trade its height for its width, yet be plain to see.
            change = np.diff(self._rock.values)[self._nodes]
            size, thin = np.abs(change), np.diff(edges.depth_m) < 4 * self._thinnest_m
            peak = (change[:-1] * change[1:] < 0) & thin
            tops, bottoms = peak & (2 * size[:-1] > size[1:]), peak & (2 * size[1:] > size[:-1])
            worth = np.where(np.r_[tops, False] | np.r_[False, bottoms], firm, loose)[: len(size)]
            worth = np.where(np.isnan(edges.given_sigma_m), worth, np.inf)
            weak = (worth < price) & (worth <= minimum_filter1d(worth, 3 if price < 8 else 5))
            self.edges = edges[~weak]
            if price >= EDGE_PRICE and not weak.any() and moves < 1:
                self._solve(movable=True)
                if not len(places_m := self._missing(tried_m)):
                    return
                tried_m = np.union1d(tried_m, places_m)
            price = min(2 * price, EDGE_PRICE)
        self._solve(movable=True)

    def _missing(self, tried_m: Floats) -> Floats:
        """Add the boundaries that the stations demand, free those that they rule out; say where."""
        edges, places_m = self.edges, self._rock.edges_m[1:-1]
        of_change, of_shift = self.solved.boundary_squares()
        of_change *= _distance_m(places_m, edges.depth_m) >= 0.7 * self._thinnest_m
        of_change *= _distance_m(places_m, self._grid_m[[0, -1]]) >= self._thinnest_m
        of_change[self._nodes] = of_shift[self._nodes] * edges.held
        of_change *= _distance_m(places_m, tried_m) > self._thinnest_m / 2
        wanted = (of_change > EDGE_PRICE) & (of_change >= maximum_filter1d(of_change, 17))
        freed = replace(edges, held=edges.held & ~wanted[self._nodes])
        self.edges = freed.with_found(places_m[wanted], 0.7 * self._thinnest_m)
        return np.asarray(places_m[wanted])

    def _solve(self, movable: bool) -> Solved:
        self._advance()
        edges, grid_m, rock = self.edges, self._grid_m, self._rock
        clear = _distance_m(grid_m, edges.depth_m) > self.fit.run.tool.spacing_m / 6
        clear[[0, -1]] = True
        cells_m = np.union1d(grid_m[clear], edges.depth_m)
        self._nodes = nodes = np.searchsorted(cells_m, edges.depth_m) - 1
        level = self._level.at(between(cells_m))
        change = usual_change(cells_m, level) * self._roughness.at(cells_m[1:-1])
        change[nodes] = 10 * maximum_filter1d(level, 9)[nodes]
        sides_m = edges.depth_m[:, None] + self._thinnest_m * np.array([-1.0, -0.5, 0.5, 1.0])
        self._contrast = np.diff(rock.means(sides_m)[:, ::2])[:, 0]
        freedom_m = np.where(edges.held, edges.given_sigma_m, self._thinnest_m / 2 * movable)
        shift = np.zeros(len(change))
        shift[nodes] = np.abs(self._contrast) * freedom_m
        prior = Prior(cells_m, change, shift)
        self.solved = Solved(self.fit.equations, self.fit.noise, prior, rock, self._ratio_sigma)
        self._rock = rock = self.solved.rock
        self._level = Profile(cells_m, self.fit.level(self.solved))
        return self.solved

    def _worth(self, solved: Solved) -> Floats:
        change, variance, _ = solved.changes()
        return np.asarray((change**2 / variance)[self._nodes])

    def shifts_m(self) -> tuple[Floats, Floats]:
        """How far below each boundary the stations would have it, and the sigma of that."""
        shift_s, variance = (values[self._nodes] for values in self.solved.shifts_s())
        change = np.diff(self._rock.values)[self._nodes]
        size = np.maximum(np.maximum(np.abs(change), np.abs(self._contrast)), 1e-12)
        return -shift_s * np.sign(change) / size, np.sqrt(variance) / size

    def _move(self) -> float:
        """Move the free boundaries, and return the longest move in sigmas."""
        edges, (moves_m, sigma_m) = self.edges, self.shifts_m()
        moves_m = (moves_m * ~edges.held).clip(-self._thinnest_m / 2, self._thinnest_m / 2)
        all_m = np.r_[self._grid_m[0], edges.depth_m, self._grid_m[-1]]
        depth_m = moved(all_m, moves_m, self._thinnest_m)[1:-1]
        self.edges = replace(edges, depth_m=depth_m)
        # The rock goes with them, so that each contrast is still found on its boundary.
        cells_m = np.interp(self._rock.edges_m, all_m, np.r_[all_m[0], depth_m, all_m[-1]])
        self._rock, self._level = (Profile(cells_m, x.values) for x in (self._rock, self._level))
        return float(np.max(np.abs(depth_m - edges.depth_m) / (sigma_m + 1e-3), initial=0.0))

    @property
    def cost(self) -> float:
        """The misfit plus the price of the boundaries that were found."""
        return self.solved.solution.chi_squared + EDGE_PRICE * np.count_nonzero(~self.edges.held)

    def refine(self) -> "Beds":
        """Settle on the likelier kind of rock."""
        noise, edges_m = copy(self.fit.noise), self.edges.depth_m
        sigma_m = np.where(self.edges.held, np.nan, self.shifts_m()[1])
        gradual, sharp = self._gradual(), self._sharp()
        self.is_gradual = gradual.solution.surprise < sharp.solution.surprise
        if self.is_gradual:
            self.solved, self._rock, self.fit.noise = gradual, gradual.rock, noise
            self.edges = self.edges.with_found(self._cuts_m(), self._thinnest_m / 2)
        self.top_sigma_m = np.full(len(self.edges.depth_m), np.nan)
        self.top_sigma_m[np.searchsorted(self.edges.depth_m, edges_m)] = sigma_m
        return self

    def _cuts_m(self) -> Floats:
        """Where to part beds whose gradual rock varies too much for one value, as round a peak."""
        rock, cuts_m = self._rock, []
        sigma = Profile(rock.edges_m, self.solved.sigma_s_per_m)
        beds = list(pairwise([rock.edges_m[0], *self.edges.depth_m, rock.edges_m[-1]]))
        while beds:
            top_m, bottom_m = beds.pop()
            inner_m = np.r_[top_m, bottom_m] + np.r_[1.5, -1.5] * self._thinnest_m
            at_m = rock.edges_m[slice(*np.searchsorted(rock.edges_m, inner_m))]
            parts_m = np.c_[top_m + 0 * at_m, at_m, bottom_m + 0 * at_m]
            means, noise = rock.means(parts_m), sigma.means(parts_m)
            step = np.abs(np.diff(means))[:, 0]
            wanted = step > np.maximum(_UNEVEN * means.max(axis=1), noise.mean(axis=1))
            if wanted.any():
                cut_m = at_m[(wanted * step**2 * np.diff(parts_m).prod(axis=1)).argmax()]
                cuts_m.append(cut_m)
                beds += [(top_m, cut_m), (cut_m, bottom_m)]
        return np.sort(cuts_m)

    def _gradual(self) -> Solved:
        """The same cells, with no more freedom at a boundary than the rock near it shows."""
        fit, cells_m = self.fit, self._rock.edges_m
        level = np.interp(between(cells_m), between(fit.rock.edges_m), fit.rock.values)
        change = ROUGHNESS * usual_change(cells_m, level)
        for _ in range(_GRADUAL_TURNS):
            self._advance()
            prior = Prior(cells_m, change, 0 * change)
            solved = Solved(fit.equations, fit.noise, prior, fit.rock, self._ratio_sigma)
            usual, (found, _, fixed) = usual_change(cells_m, fit.level(solved)), solved.changes()
            change = usual * local_roughness((found / usual) ** 2, fixed, ROUGHNESS)
        return solved

    def _sharp(self) -> Solved:
        """Find how much the rock varies between sharp boundaries, and weigh the errors anew."""
        usual, noise = ROUGHNESS / 3, self.fit.noise
        self._roughness = Profile(self._grid_m[[0, -1]], np.r_[usual])
        for _ in range(_TURNS):
            solved, cells_m = self._solve(movable=True), self._rock.edges_m
            change, _, fixed = solved.changes()
            change[self._nodes] = fixed[self._nodes] = 0.0
            squares = (change / np.maximum(solved.prior.change_s_per_m, 1e-12)) ** 2
            factor = rescaled(np.minimum(squares, 9 * fixed).sum(), fixed.sum(), _ROUGHNESS_DOUBT)
            usual, before = min(max(usual * factor, _SMOOTHEST), ROUGHNESS), usual
            local = local_roughness(squares * self._roughness.at(cells_m[1:-1]) ** 2, fixed, usual)
            self._roughness = Profile(between(cells_m), local)
            changed = noise.screen(solved, None)
            if noise.learn(solved) < 0.03 and abs(usual / before - 1) < 0.1 and not changed:
                break
        return self._solve(movable=True)

    def means(self) -> tuple[Profile, Floats]:
        """Each bed's mean, and its sigma."""
        cells_m, ends_m = (
            self._rock.edges_m,
            np.r_[self._grid_m[0], self.edges.depth_m, self._grid_m[-1]],
        )
        bed = np.searchsorted(self.edges.depth_m, between(cells_m))
        weights = np.diff(cells_m) / np.diff(ends_m)[bed]
        values, variance = self.solved.solution.sums(self.solved.cells, weights, bed)
        return Profile(ends_m, values), np.sqrt(variance)
