"""A run's segments as linear equations in the rock's conductivity, and the errors of those.

The share of the current that a segment carries is what the electrodes have sent that way, less all
that has leaked from the pipe above it. The first part drifts up as the electrodes move along the
steel, inversely as the true potential, so the currents also give the ratio of the measured
potential to the true one.

The unknowns are each cell's conductivity and the leak above it, a slow wander of the drift, and,
shared by all the rows, that ratio and the zero tests' errors.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from dsp.arrays import Bools, Floats, Ints
from dsp.survey.banded import Solution, Term
from dsp.survey.earth import USUAL_K, Modelled, Profile
from dsp.survey.pipe import Pipe
from dsp.survey.readings import Run, between

FREE_RATIO = 10.0

# The model's own errors: of a leak, of its change within a segment, and of its non-local part.
_OF_LEAK, _OF_CONTRAST, _OF_REMAINDER = 0.001, 0.003, 0.07
_SEAM = 2e-4  # the step in the through share, from one of the model's windows to the next
_LEAST = 1e-8  # of the current
_STIFFEST = 1e-3  # of a segment's sigma: a tighter constraint would drown in rounding errors
_SMOOTHED = 9  # set-downs
_STRETCH_M, _MOST_STRETCHES = 100.0, 10  # each stretch of the log gets a ratio of its own
# In chi-squared. Noise alone sets aside about one segment in 100,000.
_ASIDE_PRICE, _COMMON_PRICE = 19.0, 15.0
# A slip of the drift, as at an unseen collar, is likelier than a bad station unless it is long.
_SLIP_PRICES, _LONG_SLIP_M = (12.0, 30.0), 0.25
_RELUCTANCE = 10.0  # to take a reading back: the rock near it is still as rough as it had made it
_MEDIAN_SQUARE, _MOST_SQUARE = 0.4549, 9.0  # of a standard normal variable, and what one may count


@dataclass(frozen=True)
class Errors:
    """One sigma of each kind of error that the stations' own sigmas leave out."""

    noise_v: float = 1e-10
    """On each segment in each stage."""
    depth_m: float = 0.01
    mismatch: float = 30e-6
    """Between the currents of a station's two stages, relative to them."""
    wander: float = 0.002
    """A random walk of the through share, over one metre, relative to what moves it."""


_USUAL = np.array(astuple(Errors()))
_SPREAD = np.log([1e3, 5.0, 10.0, 5.0])  # how far each may be from the usual, before any data
_BOUNDS = np.array([[1e-12, 1e-4, 1e-6, 0.002], [1e-5, 0.3, 0.1, 0.008]])
_SLIGHT_NOISE = 0.6  # of the stated
_DEPTH_DOUBT = 1.0  # boundaries absorb depth errors, so the likeliest size is often too small


def rescaled(seen: float, expected: float, pull: float) -> float:
    """The factor on a sigma whose errors explain ``seen`` of chi-squared, not ``expected``.

    Repeated, this reaches the greatest restricted likelihood (Fellner and Schall), where ``pull``
    is the slope of the log prior against the log of sigma.
    """
    ratio = (seen + max(pull, 0.0) + 0.3) / (max(expected, 0.0) + max(-pull, 0.0) + 0.3)
    return min(max(math.sqrt(ratio), 0.2), 5.0)


@dataclass(frozen=True, eq=False)
class Equations:
    """``values`` = (ratio - 1) x ``drift`` - the integral of ``gain`` x conductivity + wander."""

    run: Run
    pipe: Pipe
    values: Floats
    drift: Floats
    """At each set-down, since the first."""
    gain_ohm: Floats
    """At each set-down, the potential over K."""
    remainder: Floats
    """The part of each share that does not come from the rock beside the pipe."""
    window_m: float = math.inf

    @classmethod
    def on_a_line(cls, run: Run, pipe: Pipe) -> "Equations":
        """Before there is any model."""
        drift = np.r_[0.0, np.cumsum(between(pipe.line_drift) * np.diff(run.centre_m))]
        gain_ohm = median_filter(run.potential_ohm, 3, mode="nearest") / USUAL_K
        return cls(run, pipe, run.shares - drift[:, None], drift, gain_ohm, 0 * run.shares)

    @classmethod
    def about(
        cls, run: Run, pipe: Pipe, rock: Profile, modelled: Modelled, gain: float
    ) -> "Equations":
        """About a model of that rock, if the measured potential is ``gain`` times the true one."""

        def smoothed(values: Floats) -> Floats:
            return np.asarray(median_filter(values, _SMOOTHED, mode="mirror"))

        potential_ohm = modelled.potential_ohm
        per_k = np.median(np.diff(modelled.shares) / -np.diff(rock.summed(run.taps_m)), axis=1)
        gain_ohm = smoothed(per_k / potential_ohm).clip(0.02, 20.0) * potential_ohm
        gains = np.interp(between(rock.edges_m), run.centre_m, gain_ohm)
        sent = modelled.shares + Profile(rock.edges_m, gains * rock.values).summed(run.taps_m)
        # What the model still misses of the potential and the split is scaled away.
        level = smoothed(run.potential_ohm / gain / potential_ohm)
        split = modelled.shares.mean(axis=1).clip(0.002, 0.998)
        series = smoothed(run.split * (1 - run.split) / (split * (1 - split))) / level
        drift = np.r_[0.0, np.cumsum(np.diff(sent.mean(axis=1)) * between(series))]
        remainder = (sent - sent.mean(axis=1, keepdims=True)) * level[:, None]
        values = run.shares - remainder - drift[:, None]
        return cls(run, pipe, values, drift, gain_ohm * level, remainder, modelled.window_m)

    @cached_property
    def stretches(self) -> Ints:
        """The stretch that each set-down lies in."""
        stands, length_m = self.run.stands, float(np.ptp(self.run.centre_m))
        count = max(min(round(length_m / _STRETCH_M), int(stands[-1]) // 8, _MOST_STRETCHES), 1)
        return np.asarray(stands * count // (stands[-1] + 1))

    @cached_property
    def sides(self) -> Floats:
        """A column for each stretch's ratio and each error of the zero tests, then the values."""
        own = self.stretches[:, None] == np.arange(self.stretches[-1] + 1)
        drifts = np.cumsum(np.diff(self.drift, prepend=0.0)[:, None] * own, axis=0)[:, None]
        drifts = np.repeat(drifts, self.values.shape[1], axis=1)
        values = self.values - self.values[0].mean()
        return np.concatenate([drifts, self.run.zero_errors, values[..., None]], axis=2)

    @cached_property
    def uneven_steel(self) -> tuple[Floats, Floats, Floats]:
        """The pipe's three sigmas, which no round of the fit changes."""
        pipe = self.pipe
        return pipe.segment_sigma_m(), pipe.electrode_sigma_ohm(), pipe.unseen_variance()


@dataclass(frozen=True, eq=False)
class Prior:
    """Cells of rock, and one sigma of what may happen where two of them meet."""

    edges_m: Floats
    change_s_per_m: Floats
    shift_s: Floats
    """Of conductance: a contrast times the distance by which the true boundary may lie off."""


class Noise:
    """The sizes of the errors, and the readings that nothing explains, as learnt so far.

    Rough rock and more noise can explain the same scatter, and whichever comes first holds on. So
    the stations' own sigmas are either ``trusted``, or all the scatter is at first taken for noise.
    """

    def __init__(self, run: Run, depth_sigma_m: float | None, trusted: bool = True) -> None:
        self.depth_sigma_m, self.stated = depth_sigma_m, bool(run.covariance.any(axis=(1, 2)).all())
        read, self.trusted = run.per_volt > 0, trusted and self.stated
        stated_v2 = np.median(run.covariance.diagonal(0, 1, 2)[read] / run.per_volt[read])
        leaks = np.diff(run.shares)[run.usable] / math.sqrt(2 * np.median(run.per_volt[read]))
        rough_v2 = np.median(np.diff(leaks, prepend=leaks[0]) ** 2) / _MEDIAN_SQUARE / 2
        self.errors = Errors(
            noise_v=0.0
            if self.trusted
            else math.sqrt(max(rough_v2 - stated_v2, Errors.noise_v**2)),
            depth_m=Errors.depth_m if depth_sigma_m is None else depth_sigma_m,
        )
        self._slight_v2 = _SLIGHT_NOISE**2 * stated_v2
        segments = np.eye(run.shares.shape[1])
        self.ways = np.r_[[segments.sum(axis=0)], segments, -np.diff(segments, axis=0)]
        """How a set-down can be wrong: in all its segments alike, in one, or at one tap."""
        self.wild = np.zeros((len(run.places), len(self.ways)))
        """The variance that each set-down is given in each way."""
        self.slips = np.zeros(run.stands[-1])
        """The same for each step of the wander."""

    @property
    def set_aside(self) -> Bools:
        """(set-down, depth): where the leak has no say."""
        return np.asarray((self.wild > 0) @ (np.diff(self.ways) != 0))

    @property
    def slight(self) -> bool:
        """Whether the noise beyond the stated is no more than chance could suggest."""
        return bool(self.errors.noise_v**2 < self._slight_v2)

    @property
    def price(self) -> float:
        """In chi-squared, of singling out the readings that were freed, beyond their own sizes."""
        return _COMMON_PRICE / 2 * (np.count_nonzero(self.wild) + np.count_nonzero(self.slips))

    def learn(self, solved: "Solved") -> float:
        """Fit the sizes better, and return how much that changed the variance of the rows."""
        pulls, spread = solved.scores
        slip_pulls, slip_spread = solved.slip_scores
        sizes, changes = np.array(astuple(self.errors)), []
        kinds = [
            (np.einsum("ni,nij,nj->n", pulls, kind, pulls), (spread * kind).sum(axis=(1, 2)))
            for kind in solved.kinds
        ] + [(slip_pulls**2 * solved.moving, slip_spread * solved.moving)]
        doubts = (0.0, _DEPTH_DOUBT, 0.0, 0.0)
        for index, (seen, expected) in enumerate(kinds):
            if (index == 0 and self.trusted) or (index == 1 and self.depth_sigma_m is not None):
                continue
            seen, expected = np.minimum(seen, _MOST_SQUARE * expected).sum(), expected.sum()
            pull = doubts[index] - math.log(sizes[index] / _USUAL[index]) / _SPREAD[index] ** 2
            factor = rescaled(seen * sizes[index] ** 2, expected * sizes[index] ** 2, pull)
            changes.append(abs(factor**2 - 1) * expected * sizes[index] ** 2 / len(pulls))
            sizes[index] = np.clip(sizes[index] * factor, *_BOUNDS[:, index])
        self.errors = Errors(*sizes.tolist())
        return float(max(changes))

    def screen(self, solved: "Solved", in_plain_rock: Callable[[], "Solved"] | None) -> bool:
        """Free the worst reading in each neighbourhood, and take back those that fit after all.

        A reading is freed only if no rock explains it, but a thin bed can pass the blame to a
        neighbour, so the worst is judged ``in_plain_rock``. Without that, no more is set aside.
        Returns whether anything changed.
        """
        errors, gains = self._gains(solved)
        freed = np.c_[self.wild, np.r_[self.slips, 0.0][solved.equations.run.stands]] > 0
        if not in_plain_rock:
            gains[:, 1:-1] = np.where(freed[:, 1:-1], 1.0, -np.inf)
        kept, offered = (gains > -_RELUCTANCE) & freed, (gains > 0) & ~freed
        stands = solved.equations.run.stands
        if offered.any():
            judged = self._gains(in_plain_rock())[1] if in_plain_rock else gains
            offers, best = np.where(offered, judged, -np.inf), np.full(stands[-1] + 1, -np.inf)
            np.maximum.at(best, stands, offers.max(axis=1))
            kept |= offered & (offers >= maximum_filter1d(best, 7)[stands, None])
        variance = kept * errors**2
        self.wild = np.maximum(variance[:, :-1], self.wild * kept[:, :-1] * (not in_plain_rock))
        self.slips = solved.equations.run.by_stand(variance[:, -1])[:-1]
        return bool((kept != freed).any())

    def _gains(self, solved: "Solved") -> tuple[Floats, Floats]:
        """Each set-down's error in each way and as a slip below it, and what freeing that gains."""
        pulls, spread = solved.scores
        weight = np.einsum("wi,nij,wj->nw", self.ways, spread, self.ways)
        errors, squares = _left_out(pulls @ self.ways.T, weight, self.wild)
        slips, slip_squares = (
            np.r_[values, 0.0][solved.equations.run.stands]
            for values in _left_out(*solved.slip_scores, self.slips)
        )
        # While the sizes are still too small, everything would look wild.
        usual = max(float(np.median(squares[:, 1:])) / _MEDIAN_SQUARE / 1.5, 1.0)
        prices = np.r_[_COMMON_PRICE, [_ASIDE_PRICE] * (len(self.ways) - 1)]
        length = (slips / np.median(solved.equations.pipe.line_drift) / _LONG_SLIP_M) ** 2
        slip_gains = slip_squares / usual - np.interp(length, (0, 1), _SLIP_PRICES)
        return np.c_[errors, slips], np.c_[squares / usual - prices, slip_gains]


def _left_out(pulls: Floats, weights: Floats, given: Floats) -> tuple[Floats, Floats]:
    """The error that all the other rows find in a reading, and its square in sigmas."""
    judged = weights > 1e3  # or else the other rows know nothing of it, as across a gap
    variance = 1 / np.where(judged, weights, 1.0)
    errors = pulls * variance * judged
    return errors, errors**2 / np.maximum(variance - given, 1e-6 * variance)


class Solved:
    """The equations solved once. ``near`` is the rock that the errors are reckoned for.

    ``ratio_sigma`` is the prior of each stretch's ratio. ``loose`` frees the wander instead.
    """

    def __init__(
        self,
        equations: Equations,
        noise: Noise,
        prior: Prior,
        near: Profile,
        ratio_sigma: Floats | float = FREE_RATIO,
        loose: bool = False,
    ) -> None:
        self.equations, self.prior, run = equations, prior, equations.run
        middles_m, stands_m = between(prior.edges_m), run.by_stand(run.centre_m)
        count, thickness_m = len(middles_m), np.diff(prior.edges_m)
        order = np.argsort(np.argsort(np.r_[middles_m, middles_m, stands_m], kind="stable"))
        above, self.cells, self._wander = np.split(order, [count, 2 * count])
        self._gain_ohm = gain_ohm = np.interp(middles_m, run.centre_m, equations.gain_ohm)

        # The part of each segment that lies in each cell under the taps.
        first = np.searchsorted(prior.edges_m[1:-1], run.taps_m[:, 0] + 1e-6)
        last = np.searchsorted(prior.edges_m[1:-1], run.taps_m[:, -1] - 1e-6)
        slots = first[:, None] + np.arange((last - first).max() + 1)
        under = np.minimum(slots, last[:, None])
        tops_m = np.maximum(prior.edges_m[under][:, None], run.taps_m[:, :-1, None])
        bottoms_m = np.minimum(prior.edges_m[under + 1][:, None], run.taps_m[:, 1:, None])
        parts = (bottoms_m - tops_m).clip(0) * (slots == under)[:, None]
        parts /= parts.sum(axis=2, keepdims=True)
        levers = ((tops_m + bottoms_m) / 2 - middles_m[under][:, None]) * gain_ohm[under][:, None]
        self.covariance, wander_variance = self._covariances(noise, near)
        self._segments = Term(
            np.c_[above[under], self.cells[under], self._wander[run.stands]],
            np.concatenate([-parts, -parts * levers, 1 + 0 * parts[..., :1]], axis=2),
            self.covariance,
            equations.sides,
        )

        own = np.diagonal(run.covariance + noise.errors.noise_v**2 * self.kinds[0], 0, 1, 2)
        sigma = math.sqrt(np.median(own) + (_OF_LEAK * np.median(np.abs(self._leaks))) ** 2)
        least = _STIFFEST * sigma + _LEAST**2
        halves, both = gain_ohm * thickness_m / 2, np.c_[self.cells[:-1], self.cells[1:]]
        self._shifts = Term.small(
            np.c_[above[:-1], above[1:], both],
            np.c_[np.tile([-1.0, 1.0], (count - 1, 1)), -halves[:-1], -halves[1:]],
            (prior.shift_s * between(gain_ohm)) ** 2 + least**2,
        )
        step = np.array([-1.0, 1.0])
        variance = prior.change_s_per_m**2 + (least / between(2 * halves)) ** 2
        self._changes = Term.small(both, step, variance)
        self._steps = Term.small(
            np.c_[self._wander[:-1], self._wander[1:]],
            step,
            wander_variance + least**2 + loose * 100 * self.moving,
        )
        # One wander is the origin. The rock is finite, even where a run is too short to tell.
        anchors = np.array([[self._wander[0]], [self.cells[0]]])
        anchor = Term.small(anchors, np.ones(1), np.array([sigma, 1e3]) ** 2)
        self._ratios = equations.stretches[-1] + 1
        shared = np.r_[np.ones(self._ratios) * ratio_sigma, np.ones(run.zero_errors.shape[2])]
        terms = (self._segments, self._shifts, self._changes, self._steps, anchor)
        self.solution = Solution(terms, len(order), shared)
        self.rock = Profile(prior.edges_m, self.solution.local[self.cells])

    def _covariances(self, noise: Noise, near: Profile) -> tuple[Floats, Floats]:
        """Of each set-down's segments, and the variance of each step of the wander."""
        equations, run, errors = self.equations, self.equations.run, noise.errors
        spacing_m, gain_ohm = run.tool.spacing_m, equations.gain_ohm[:, None]
        misplaced_m, electrode_ohm, unseen = equations.uneven_steel
        per_m = gain_ohm * near.means(run.taps_m)
        self._leaks = leaks = per_m * spacing_m
        around = [gain_ohm * near.means(run.taps_m + way * spacing_m / 2) for way in (-1, 1)]
        contrast = np.ptp([per_m, *around], axis=0) * spacing_m
        own = (_OF_LEAK * leaks) ** 2 + (_OF_CONTRAST * contrast) ** 2 + _LEAST**2
        own += (_OF_REMAINDER * equations.remainder) ** 2
        self.model_variance = own.copy()
        own += (misplaced_m * np.max(np.abs([per_m, *around]), axis=0)) ** 2
        own += 2 * contrast**2 * (errors.depth_m / spacing_m) ** 4  # round a corner
        own += np.isnan(run.segments_ohm)
        drift_per_m = equations.pipe.line_drift[:, None]
        fallen = np.cumsum(leaks, axis=1) - leaks / 2
        fallen -= fallen.mean(axis=1, keepdims=True)
        scale = np.hypot(run.potential_sigma, electrode_ohm / run.potential_ohm)[:, None]
        diagonal = np.eye(leaks.shape[1])
        self.kinds = [
            run.per_volt[..., None] * diagonal,
            _outer(drift_per_m - per_m),
            _outer(run.shares - run.summed[:, None] / 2),
        ]
        covariance = run.covariance + own[..., None] * diagonal + _outer(fallen * scale)
        covariance += (electrode_ohm * run.series_s)[:, None, None] ** 2
        covariance += np.tensordot(np.square(astuple(errors)[:3]), self.kinds, 1)
        covariance += np.tensordot(noise.wild, _outer(noise.ways), 1)

        stands_m = run.by_stand(run.centre_m)
        moving = between(run.by_stand(drift_per_m[:, 0] + np.abs(per_m).mean(axis=1)))
        self.moving = moving**2 * np.diff(stands_m)
        above, below = (np.floor((stands_m + m) / equations.window_m) for m in (-0.05, 0.05))
        seams = below[1:] > above[:-1]
        self.unmodelled = unseen + _SEAM**2 * seams
        return covariance, errors.wander**2 * self.moving + self.unmodelled + noise.slips

    @cached_property
    def scores(self) -> tuple[Floats, Floats]:
        """Of the segments; see ``Solution.scores``."""
        return self.solution.scores(self._segments)

    @cached_property
    def slip_scores(self) -> tuple[Floats, Floats]:
        pulls, spread = self.solution.scores(self._steps)
        return pulls[:, 0], spread[:, 0, 0]

    @property
    def ratios(self) -> tuple[Floats, Floats]:
        """Of each stretch, and their sigmas."""
        variance = self.solution.shared_covariance.diagonal()[: self._ratios]
        return 1 + self.solution.shared[: self._ratios], np.sqrt(variance)

    @cached_property
    def sigma_s_per_m(self) -> Floats:
        """Of each cell."""
        cells = Term.small(self.cells[:, None], np.ones(1), np.ones(len(self.cells)))
        return np.sqrt(self._fitted(cells)[1])

    def changes(self) -> tuple[Floats, Floats, Floats]:
        """Of conductivity from cell to cell, its variance, and how far the data fix it, up to 1."""
        change, variance = self._fitted(self._changes)
        return change, variance, (1 - variance / self._changes.covariance[:, 0, 0]).clip(0.0)

    def shifts_s(self) -> tuple[Floats, Floats]:
        """The conductance that lies on each boundary, and its variance."""
        shift, variance = self._fitted(self._shifts)
        return shift / between(self._gain_ohm), variance / between(self._gain_ohm) ** 2

    def boundary_squares(self) -> list[Floats]:
        """What chi-squared would lose by a free change, and by a free shift, at each edge."""
        scores = map(self.solution.scores, (self._changes, self._shifts))
        return [
            np.where(p[:, 0, 0] > 0, u[:, 0] ** 2 / p[:, 0, 0].clip(1e-30), 0.0) for u, p in scores
        ]

    def wandered(self, starts: Ints, count: int) -> tuple[Floats, Floats]:
        """The wander over so many steps from each of these stands, and its variance."""
        ends, each = self._wander[np.r_[starts, starts + count]], np.arange(len(starts))
        return self.solution.sums(ends, np.repeat([-1.0, 1.0], len(each)), np.r_[each, each])

    def _fitted(self, term: Term) -> tuple[Floats, Floats]:
        residuals, covariance = self.solution.residuals(term)
        return -residuals[:, 0], np.maximum(covariance[:, 0, 0], 1e-30)


def _outer(rows: Floats) -> Floats:
    return rows[..., None] * rows[..., None, :]
