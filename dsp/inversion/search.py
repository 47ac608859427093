"""Where the beds begin and end.

The log is searched in overlapping windows, so the work grows only as its length. In each, a
boundary is added, moved or removed if that lowers the misfit by more than noise could. A row that
nothing explains, such as a spoilt station's, may be set aside as wild at a higher price.
"""

from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from dsp.arrays import Bools, Floats, Ints
from dsp.inversion.equations import Equations, rows_of
from dsp.inversion.noise import Whitener

EDGE_PRICE = 15.0  # in chi-squared: noise alone buys about one boundary in a thousand stations
WILD_PRICE = 22.0
_RATIO_SIGMA = 0.1
_LEAD = 0.25  # of a window's length
_PLACES_PER_THINNEST = 2
_BED_WIDTHS = (2, 3, 4, 6, 8, 12, 16, 24)  # in places: beds that are tried with both edges at once
_FAILURES = 4
_MOVES = 8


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

    @classmethod
    def found(cls, depth_m: Floats) -> "Edges":
        return cls(depth_m, np.zeros(len(depth_m), dtype=bool), np.nan * depth_m)

    def __getitem__(self, index: slice | Bools | Ints) -> "Edges":
        return Edges(self.depth_m[index], self.held[index], self.given_sigma_m[index])

    def __or__(self, other: "Edges") -> "Edges":
        joined = Edges(*map(np.concatenate, zip(astuple(self), astuple(other), strict=True)))
        return joined[np.argsort(joined.depth_m)]


_Change = tuple[Edges, Ints]  # and the wild rows


@dataclass(frozen=True)
class Limits:
    thinnest_m: float
    window_m: float
    largest_s_per_m: float
    """Far above any bed's conductivity. It only keeps a bed that no station sees finite."""


def search(
    equations: Equations,
    band: Floats,
    edges: Edges,
    ratio: float,
    limits: Limits,
    advance: Callable[[float], None],
) -> tuple[Edges, Bools]:
    """Better edges than these, and the rows that are wild."""
    wild = np.zeros(len(equations.values), dtype=bool)
    lead_m = _LEAD * limits.window_m
    for stations, leading in equations.blocks(limits.window_m, 2 * lead_m):
        part, rows = equations.part(stations), rows_of(stations)
        # The upper half of the lead is settled. The last window saw only one side of the rest.
        top_m = part.depth_m[0] + (lead_m if stations.start else -part.spacing_m / 2)
        near = part.reached(edges.depth_m)
        window = _Window(part, Whitener(band[:, rows]), ratio, limits, top_m)
        best = window.best(edges[near])
        edges = edges[: near.start] | best.edges | edges[near.stop :]
        settled = leading if stations.start else 0
        wild[rows][settled:] = np.isin(np.arange(settled, len(part.values)), best.wild)
        advance(stations.stop / len(equations.depth_m))
    return edges, wild


@dataclass(frozen=True)
class _Fit:
    edges: Edges
    wild: Ints
    columns: Floats
    """Whitened: the first bed, the step at each edge, each wild row, and the drift."""
    weights: Floats
    misfit: Floats
    cost: float

    @property
    def contrast(self) -> Floats:
        return self.weights[1 : 1 + len(self.edges.depth_m)]


class _Window:
    """Every unknown is scaled by the size that it may have, so that one prior serves them all."""

    def __init__(
        self, part: Equations, whiten: Whitener, ratio: float, limits: Limits, top_m: float
    ) -> None:
        self._part, self._whiten, self._limits = part, whiten, limits
        self._span_m = top_m, part.depth_m[-1] + part.spacing_m / 2
        self._values = whiten(part.values - ratio * part.drift)
        self._drift = whiten(part.drift * _RATIO_SIGMA)
        self._places_m = np.arange(*self._span_m, limits.thinnest_m / _PLACES_PER_THINNEST)
        self._steps = whiten(part.steps(self._places_m)[:, 1:])
        self._singles = whiten(np.eye(len(part.values)))

    def best(self, edges: Edges) -> _Fit:
        fit = self._relaxed(self._fit(edges, np.zeros(0, dtype=int)))
        for _ in range(3):
            grown = self._grown(fit)
            fit = self._pruned(grown)
            if fit is grown:
                break
        return fit

    def _fit(self, edges: Edges, wild: Ints) -> _Fit:
        steps = self._whiten(self._part.steps(edges.depth_m)) * self._limits.largest_s_per_m
        columns = np.c_[steps, self._singles[:, wild], self._drift]
        root = _root(np.c_[columns, self._values])
        weights = solve_triangular(root[:-1, :-1], root[:-1, -1], check_finite=False)
        misfit = self._values - columns @ weights
        price = EDGE_PRICE * np.count_nonzero(~edges.held) + WILD_PRICE * len(wild)
        return _Fit(edges, wild, columns, weights, misfit, root[-1, -1] ** 2 - 1 + price)

    def _movable(self, edges: Edges) -> Bools:
        return np.asarray(edges.depth_m >= self._span_m[0])

    def _shifts(self, fit: _Fit) -> Floats:
        """A column for moving each edge by the thinnest bed's thickness."""
        size = fit.contrast * self._limits.largest_s_per_m * self._limits.thinnest_m
        return self._whiten(self._part.shifts(fit.edges.depth_m)) * size

    def _relaxed(self, fit: _Fit) -> _Fit:
        """With its edges moved to where they fit best, by Gauss-Newton steps."""
        free, thinnest_m = self._movable(fit.edges) & ~fit.edges.held, self._limits.thinnest_m
        for _ in range(_MOVES * free.any()):
            root = _root(np.c_[fit.columns, self._shifts(fit)[:, free], fit.misfit])
            moves = slice(fit.columns.shape[1], -1)
            if (root[moves, -1] ** 2).sum() < 0.05:
                break
            step_m = np.zeros(len(free))
            step_m[free] = solve_triangular(root[moves, moves], root[moves, -1]).clip(-2, 2)
            for share in (1.0, 0.4, 0.1):
                depth_m = self._moved(fit.edges.depth_m, share * thinnest_m * step_m)
                if (
                    trial := self._fit(replace(fit.edges, depth_m=depth_m), fit.wild)
                ).cost < fit.cost:
                    break
            else:
                break
            fit, gain = trial, fit.cost - trial.cost
            if gain < 0.05:
                break
        return fit

    def _moved(self, depth_m: Floats, step_m: Floats) -> Floats:
        """As far as each edge can go without making a bed too thin, or leaving the window."""
        top_m, bottom_m = self._span_m
        step_m = step_m.clip((top_m - depth_m).clip(max=0), (bottom_m - depth_m).clip(0))
        room_m = (np.diff(depth_m) - self._limits.thinnest_m).clip(0)
        down_m, up_m = step_m.clip(0), -step_m.clip(max=0)
        share = np.minimum(room_m / (down_m[:-1] + up_m[1:] + 1e-12), 1.0)
        return np.asarray(depth_m + down_m * np.r_[share, 1.0] - up_m * np.r_[1.0, share])

    def _grown(self, fit: _Fit) -> _Fit:
        while True:
            for edges, wild in self._additions(fit):
                if (trial := self._relaxed(self._fit(edges, wild))).cost < fit.cost:
                    fit = trial
                    break
            else:
                return fit

    def _additions(self, fit: _Fit) -> Iterator[_Change]:
        """The most promising changes, by the misfit that each would remove to first order."""
        edges, shifts, movable = fit.edges, self._shifts(fit), self._movable(fit.edges)
        known = np.c_[fit.columns, shifts[:, movable & ~edges.held]]
        basis = np.linalg.qr(np.r_[known, np.eye(known.shape[1])])[0][: len(known)]
        misfit = fit.misfit - basis @ (basis.T @ fit.misfit)

        def gains(columns: Floats, along: Floats | None = None) -> Floats:
            along = basis.T @ columns if along is None else along
            size = np.einsum("ij,ij->j", columns, columns)
            left = size - np.einsum("ij,ij->j", along, along)
            return np.asarray((misfit @ columns) ** 2 / (left.clip(0) + 1e-9 * size + 1e-9))

        places_m, steps, along = self._places_m, self._steps, basis.T @ self._steps
        apart_m = np.abs(places_m[:, None] - edges.depth_m).min(axis=1, initial=np.inf)
        clear = apart_m >= self._limits.thinnest_m
        found: list[tuple[float, _Change]] = []

        def offer(gain: Floats, price: float, change: Callable[[int], _Change]) -> None:
            if gain.size and gain.max() > 0.8 * price:  # moving the edges may gain the rest
                found.append((gain.max() - price, change(int(gain.argmax()))))

        def added(place: int, widths: tuple[int, ...] = (0,)) -> _Change:
            return edges | Edges.found(places_m[np.add(place, widths)]), fit.wild

        def released(edge: int) -> _Change:
            return replace(edges, held=edges.held & (np.arange(len(movable)) != edge)), fit.wild

        offer(gains(steps, along) * clear, EDGE_PRICE, added)
        for n in _BED_WIDTHS:
            gain = gains(steps[:, :-n] - steps[:, n:], along[:, :-n] - along[:, n:])
            offer(gain * clear[:-n] * clear[n:], 2 * EDGE_PRICE, partial(added, widths=(0, n)))
        offer(gains(shifts) * (edges.held & movable), EDGE_PRICE, released)
        offer(gains(self._singles), WILD_PRICE, lambda row: (edges, np.r_[fit.wild, row]))
        found.sort(key=lambda offered: -offered[0])
        return (change for _, change in found[:_FAILURES])

    def _pruned(self, fit: _Fit) -> _Fit:
        tried_m: list[float] = []
        while True:
            for edges, wild in self._removals(fit, tried_m):
                if (trial := self._relaxed(self._fit(edges, wild))).cost < fit.cost:
                    fit = trial
                    break
            else:
                return fit

    def _removals(self, fit: _Fit, tried_m: list[float]) -> Iterator[_Change]:
        """Whatever may not be worth its price, the weakest first."""
        edges, count = fit.edges, len(fit.edges.depth_m)
        movable = self._movable(edges)
        inverse = np.linalg.inv(
            _root(np.c_[fit.columns, self._shifts(fit)[:, movable & ~edges.held]])
        )
        worth = (fit.weights**2 / (inverse**2).sum(axis=1)[: len(fit.weights)])[1:-1]
        for index in np.argsort(worth).tolist():
            if worth[index] > 3 * EDGE_PRICE:
                return
            if index >= count:
                yield edges, np.delete(fit.wild, index - count)
            elif movable[index] and np.isnan(edges.given_sigma_m[index]):
                depth_m = edges.depth_m[index]
                if all(abs(depth_m - z) > self._limits.thinnest_m / 2 for z in tried_m):
                    tried_m.append(depth_m)
                    yield edges[np.arange(count) != index], fit.wild


def _root(columns: Floats) -> Floats:
    """The triangular root of the normal equations, with a prior of one sigma on each unknown."""
    return np.asarray(np.linalg.qr(np.r_[columns, np.eye(columns.shape[1])], mode="r"))
