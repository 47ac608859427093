"""The one fit of a log: its rock, its K, its check, and the stations that it sets aside.

One station cannot tell a conductive bed nearby from moderate rock all round, and their K differs
by up to a fifth. A log can. It gives the rock beside it, and the pipe's potential and the split of
the current give the rock above and below. The numerical model of that well gives K.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, median_filter

from dsp.arrays import Floats
from dsp.earth import NumericalModel, Well
from dsp.earth.well import MAX_OHMM, MIN_OHMM
from dsp.errors import DataError
from dsp.flags import Flag, ordered
from dsp.resistivity import KFactor, Reading, Setup, self_k
from dsp.resistivity.kfactor import EVEN_SPLIT, modelled_k
from dsp.resistivity.transverse import FIRM_SIGMAS
from dsp.survey.check import Check, Ratio, check_potential
from dsp.survey.earth import SETTLED, USUAL_K, Annulus, Earth, Modelled, Profile
from dsp.survey.equations import Equations, Noise, Prior, Solved
from dsp.survey.pipe import Pipe
from dsp.survey.readings import GAP_M, Run, SetDown, between, runs

ROUGHNESS = 0.3  # of usual rock: the change in log conductivity over one metre

_ROUNDS, _TURNS = 12, 8
_STALLED = 0.8  # of what the round before left to do
_SHARP = 0.7  # a change that is this rough is a step, and says nothing of the rock beside it
_NOISE_PRICE = 12.0  # in chi-squared
_LONG_M, _SAMPLED = 100.0, 7  # a longer log is worth a first look at one set-down in so many
_NEAR = np.array([0.5, 1.0, 1.0, 1.0, 0.5])  # the cells that say how rough the rock is at one
_BELOW_OUTER_M = 2.0  # this close to an outer shoe, K hangs on that string's unknown details
_BELOW_UNSEEN_OUTER_M = 10.0  # the same, if no station inside it has measured the annulus
_CLOSE = 0.015  # a ratio this near to one is not worth another fit
_CORRECTIONS = 3
_REFERENCE_EFFECT = 0.05  # of the potential: a reference that does less explains no mismatch
_SURFACE_ROCK = (0.25, 4.0)  # over the deep rock, that a correction may assume
_PAY_CONTRAST, _PAY_SIGMA = 4.0, 0.02
_OTHER_K = 0.08
_MISFIT = 0.2  # in log potential: beds between widely spaced stations can leave this much
_STRAY = 0.025  # in potential, between a station and the log round it
_USUAL_ERROR = 0.04  # of the potential, in a log that passes
_K_SIGMA, _K_PER_RATIO = 0.03, 0.35  # what real rock beyond a log does to K


@dataclass(frozen=True)
class Surveyed:
    """One depth as its whole log shows it."""

    reading: Reading
    k: KFactor | None
    ratio: Ratio | None = None
    """As measured, before any correction. ``None`` if the stations are too few."""
    mismatch: bool = False
    corrected: bool = False
    """The potential was wrong for a clear reason, and ``k`` allows for that."""


def grid_m(run: Run) -> Floats:
    """Cells of half a tap spacing wherever taps have been, and one cell for each gap."""
    cell_m = run.tool.spacing_m / 2
    first = np.floor((run.taps_m[:, :1] - run.taps_m[0, 0]) / cell_m + 1e-6)
    last = np.ceil((run.taps_m[:, -1:] - run.taps_m[0, 0]) / cell_m - 1e-6)
    cells = np.minimum(first + np.arange(2 * run.tool.taps + 1), last)
    return np.asarray(run.taps_m[0, 0] + cell_m * np.unique(cells))


def moved(edges_m: Floats, moves_m: Floats, thinnest_m: float) -> Floats:
    """The inner edges, moved as far as they can go without making a cell too thin."""
    room_m = (np.diff(edges_m) - thinnest_m).clip(0)
    down_m, up_m = np.r_[0.0, moves_m.clip(0)], np.r_[-moves_m.clip(max=0), 0.0]
    share = np.minimum(room_m / (down_m + up_m + 1e-12), 1.0)
    return np.asarray(edges_m + np.r_[down_m * share, 0.0] - np.r_[0.0, up_m * share])


def usual_change(edges_m: Floats, level_s_per_m: Floats) -> Floats:
    """From each cell to the next, in rock whose log conductivity walks by one in a metre."""
    level = np.maximum(level_s_per_m[:-1], level_s_per_m[1:])
    return np.asarray(level * np.sqrt(between(np.diff(edges_m))))


def local_roughness(seen: Floats, fixed: Floats, usual: float) -> Floats:
    """From the squares of the changes nearby and how far the data fix them, or else the usual."""
    seen, fixed = (convolve1d(values, _NEAR, mode="constant") for values in (seen, fixed))
    return np.sqrt((seen + 0.5 * usual**2) / (fixed + 0.5))


class Fit:
    """One run. By turns: model the rock, solve for it again, and weigh the errors anew."""

    modelled: Modelled
    solved: Solved
    check: Check | None = None

    def __init__(self, run: Run, pipe: Pipe, earth: Earth, depth_sigma_m: float | None) -> None:
        self.run, self.earth, self.noise = run, earth, Noise(run, depth_sigma_m)
        self.equations = Equations.on_a_line(run, pipe)
        self.gain = 1.0
        """The measured potential over the one that the model is given."""
        self.doubtful = False
        leaks = np.abs(np.diff(run.shares)).mean(axis=1) / self.equations.gain_ohm
        edges_m, spacing_m = grid_m(run), run.tool.spacing_m
        level = np.interp(between(edges_m), run.centre_m, maximum_filter1d(leaks, 3)) / spacing_m
        self._usual_s_per_m = max(float(level.mean()), 1 / MAX_OHMM)
        self._most_s_per_m = 5 * max(float(level.max()), self._usual_s_per_m)
        self.rock = Profile(edges_m, level.clip(self._usual_s_per_m / 10))
        """Apparent conductivity, kept above zero so that a model can hold it."""
        change = usual_change(edges_m, self.rock.values)
        self._prior = Prior(edges_m, change, 0 * change)

    def settle(self, advance: Callable[[], None]) -> "Fit":
        if first := not hasattr(self, "solved"):
            self._solve(advance, 4)
            if np.ptp(self.run.centre_m) > _LONG_M and self.run.stands[-1] > _SAMPLED**2:
                self._first_look(advance)
        for number in range(_ROUNDS):
            before, beyond = self.equations, self.earth.unsettled
            self.remodel(self.rock, advance)
            left = max(self._change_since(before), self.earth.unsettled)
            self._solve(advance, _TURNS)
            stalled = number > 1 and self.earth.unsettled > max(_STALLED * beyond, SETTLED)
            if left < SETTLED or stalled:
                break
        if self.run.checkable:
            if first and self.noise.trusted:
                self._doubt_the_sigmas(advance)
            loose = Solved(self.equations, self.noise, self._prior, self.rock, 1e-6, loose=True)
            low_sigma = self._open_ended()
            self.check = check_potential(self.solved, loose, self.modelled, self.gain, low_sigma)
        return self

    def _doubt_the_sigmas(self, advance: Callable[[], None]) -> None:
        """Take more noise than the stations state, if that makes them far more likely."""
        noisy = copy(self)
        noisy.noise = Noise(self.run, self.noise.depth_sigma_m, trusted=False)
        if noisy.noise.slight:
            return
        noisy._solve(advance, _TURNS)
        gain = self.solved.solution.surprise - noisy.solved.solution.surprise
        if gain + self.noise.price - noisy.noise.price > _NOISE_PRICE and not noisy.noise.slight:
            vars(self).update(vars(noisy))

    def _first_look(self, advance: Callable[[], None]) -> None:
        """K from a few set-downs, which spares a long log one model of them all."""
        run, line, sample = self.run, self.equations, self.run[::_SAMPLED]
        modelled = self.earth.model(self.rock, self.gain, sample, advance)
        gain_ohm = Equations.about(sample, line.pipe, self.rock, modelled, self.gain).gain_ohm
        per_k = np.interp(run.centre_m, sample.centre_m, gain_ohm / sample.potential_ohm)
        self.equations = replace(line, gain_ohm=per_k * USUAL_K * line.gain_ohm)
        self._solve(advance, 2)

    def remodel(self, rock: Profile, advance: Callable[[], None]) -> None:
        """Take the equations about another rock."""
        self.modelled = self.earth.model(rock, self.gain, None, advance)
        self.equations = Equations.about(
            self.run, self.equations.pipe, rock, self.modelled, self.gain
        )

    def _change_since(self, before: Equations) -> float:
        """What another round may still do to K. Less of each change comes back without a sheath."""
        old, new = (-np.diff(e.values) / e.gain_ohm[:, None] for e in (before, self.equations))
        noise = np.sqrt(np.diff(np.diff(self.run.covariance), axis=1).diagonal(0, 1, 2))
        size = np.abs(new) + 30 * noise / before.gain_ohm[:, None] + 0.1 * np.abs(new).mean()
        feedback = 0.7 if self.earth.well.slices.sheath_ohmm.any() else 0.2
        return feedback * float(np.quantile(np.abs(new - old) / size, 0.9))

    def _solve(self, advance: Callable[[], None], turns: int) -> None:
        ratio_sigma = 10.0 if self.run.checkable else 1e-6
        for _ in range(turns):
            advance()
            self.solved = solved = Solved(
                self.equations, self.noise, self._prior, self.rock, ratio_sigma
            )
            self._adapt(solved)
            if not self.run.checkable:
                return
            changed = self.noise.screen(solved, self._in_plain_rock)
            if self.noise.learn(solved) < 0.03 and not changed:
                return

    def _in_plain_rock(self) -> Solved:
        """With the steps that were found, but with no thin beds and little roughness."""
        edges_m, level = self.rock.edges_m, median_filter(self.rock.values, 9, mode="mirror")
        change = np.hypot(ROUGHNESS / 2 * usual_change(edges_m, level), np.diff(level))
        return Solved(self.equations, self.noise, Prior(edges_m, change, 0 * change), self.rock)

    def _adapt(self, solved: Solved) -> None:
        """Let the rock be as rough as it is nearby, and move the cells' edges onto sharp steps."""
        edges_m, values, sigma = solved.rock.edges_m, solved.rock.values, solved.sigma_s_per_m
        usual, (change, _, fixed) = usual_change(edges_m, self.level(solved)), solved.changes()
        sharp, spacing_m = np.abs(change) > _SHARP * usual, self.run.tool.spacing_m
        roughness = local_roughness((change / usual) ** 2 * ~sharp, fixed * ~sharp, ROUGHNESS)
        roughness = np.where(sharp, 1.5 * np.abs(change) / usual, roughness)
        moves_m = -solved.shifts_s()[0] / np.where(sharp, change, np.inf)
        edges_m = moved(edges_m, moves_m, spacing_m / 10)
        self._prior = Prior(edges_m, usual * roughness, 0.1 * spacing_m * np.abs(change) * sharp)
        self.rock = Profile(edges_m, self.positive(values, sigma))

    def level(self, solved: Solved) -> Floats:
        """How conductive each cell may be. One that no tap has touched may be like any other."""
        unseen = np.diff(solved.rock.edges_m) > 1.5 * self.run.tool.spacing_m
        level = np.hypot(solved.rock.values, solved.sigma_s_per_m)
        return np.asarray(level.clip(unseen * self._usual_s_per_m, self._most_s_per_m))

    def positive(self, values: Floats, sigma: Floats) -> Floats:
        """Rock that is lost in the noise is no insulator."""
        least = (sigma / 4).clip(1 / MAX_OHMM, self._usual_s_per_m)
        return np.asarray(values.clip(least, 1 / MIN_OHMM))

    def _open_ended(self) -> float:
        """What to add to a low ratio's sigma if a log ends in pay, whose thickness nobody knows.

        The fit ends that bed within metres. If it goes on, the ratio falls but K hardly moves.
        """
        well = self.modelled.well
        ends = [well.resistivity_at(z) for z in self.rock.edges_m[[0, -1]] + [-0.1, 0.1]]
        beyond = [well.beds[end].resistivity_ohmm for end in (0, -1)]
        return _PAY_SIGMA if max(np.divide(ends, beyond)) > _PAY_CONTRAST else 0.0

    @property
    def disagreement(self) -> float:
        return abs(self.check.whole.value - 1) if self.check else 0.0

    @property
    def k_factor(self) -> Floats:
        """At each set-down: the measured potential over the leak per metre in bare 1 S/m."""
        return self.run.potential_ohm / self.equations.gain_ohm * self.scale()[0]

    def ratio(self, row: int) -> Ratio | None:
        """Of the potential as it was measured."""
        if self.check is None:
            return None
        left = self.check.stretches[self.equations.stretches[row]]
        return Ratio(left.value * self.gain, left.sigma * self.gain)

    def scale(self) -> tuple[Floats, Floats]:
        """At each set-down, the factor on K that the check asks for, and K's relative sigma.

        Whatever raises the ratio raises the resistivity by at least as much, but a low one often
        comes with none of its error. Within two sigmas nothing is taken, so as to add no noise.
        """
        run, stretches = self.run, self.equations.stretches
        if self.check is None:
            return 1 + 0 * run.centre_m, _USUAL_ERROR + 0 * run.centre_m
        excess, sigma = np.array([(r.value - 1, r.sigma) for r in self.check.stretches]).T
        clear = (1 - (2 * sigma / np.maximum(np.abs(excess), 1e-9)) ** 2).clip(0.0)
        agrees = np.array([ratio.agrees() for ratio in self.check.stretches])
        share = clear * (excess > 0) * agrees / (1 + (sigma / _USUAL_ERROR) ** 2)
        of_noise = sigma if self.gain != 1 else share * sigma
        total = np.sqrt(_K_SIGMA**2 + of_noise**2 + clear * (_K_PER_RATIO * excess) ** 2)
        middles_m = np.bincount(stretches, run.centre_m) / np.bincount(stretches)
        taken, total = (np.interp(run.centre_m, middles_m, x) for x in (share * excess, total))
        return 1 + taken * ~self.check.mismatch, total

    def corrected(self, advance: Callable[[], None]) -> "Fit":
        """With the potential that the currents imply, if the measured one's fault is clear."""
        check = self.check
        if not check or check.whole.value <= 0:
            return self
        wrong = check.mismatch.any() or self.disagreement > max(2 * _CLOSE, 3 * check.whole.sigma)
        if not (wrong and (check.wrong_gain or self._other_ground(check))):
            return self
        again = copy(self)
        again.earth, again.noise = copy(self.earth), copy(self.noise)
        with suppress(DataError):
            for _ in range(_CORRECTIONS):
                if again.check and again.check.whole.value > 0 and again.disagreement > _CLOSE / 2:
                    again.gain *= again.check.whole.value
                    again.settle(advance)
            if again.check and not again.check.mismatch.any():
                return again
        return self

    def _other_ground(self, check: Check) -> bool:
        """Whether a near reference explains a mismatch, on ground unlike the rock above the log."""
        if not (check.mismatch.any() and (well := self.modelled.well).reference_distance_m):
            return False
        far = NumericalModel(replace(well, reference_distance_m=None), self.run.tool)
        effect = (
            1 - Modelled.of(far, self.run[:1]).potential_ohm[0] / self.modelled.potential_ohm[0]
        )
        if abs(effect) < _REFERENCE_EFFECT:
            return False
        return bool(_SURFACE_ROCK[0] < 1 + (1 - 1 / check.whole.value) / effect < _SURFACE_ROCK[1])

    def told_apart(self, other: "Fit") -> bool:
        """Whether the check rules out another guess at the pipe, or that guess has the same K."""
        if abs(math.log(np.median(self.k_factor / other.k_factor))) < _OTHER_K:
            return True
        if not (self.check and other.check):
            return False
        return abs(self.check.whole.value - other.check.whole.value) > 3 * self.check.whole.sigma


@dataclass(frozen=True)
class Survey:
    """The fits of a table, and what they make of each set-down's depths, by its place."""

    fits: list[Fit]
    depths: dict[int, list[Surveyed]]


def fit_survey(
    table: Sequence[SetDown],
    setup: Setup,
    well: Well,
    advance: Callable[[], None] = lambda: None,
    *,
    depth_sigma_m: float | None = None,
    gap_m: float = GAP_M,
) -> Survey:
    """Fit and check each run of set-downs. ``well`` is what is known, with the rock beyond.

    A run needs five depths, unless electrodes, cement or an outer string make a model necessary.
    """
    annulus, found = _annulus(table, setup), runs(table, setup, gap_m)
    clear_m = setup.outer.shoe_depth_m if setup.outer else -math.inf
    clear_m += _BELOW_OUTER_M if annulus else _BELOW_UNSEEN_OUTER_M
    survey = Survey([], {})
    for run in (run for run in found if run.checkable or setup.described):
        near = annulus if annulus and run.centre_m[0] - annulus.centre_m < 3 * GAP_M else None
        try:
            fit = _best_fit(run, well, near, depth_sigma_m, advance)
            depths = _depths(fit, table, setup, clear_m)
        except DataError:  # no layered well reads as the tool did
            depths = {place: [*map(_doubted, table[place].readings)] for place in run.places}
        else:
            survey.fits.append(fit)
        survey.depths.update(depths)
    _fill_in(survey, table, setup)
    return survey


def _doubted(reading: Reading) -> Surveyed:
    own = self_k(reading)
    return Surveyed(reading, own and replace(own, doubtful=True))


def _best_fit(
    run: Run,
    well: Well,
    annulus: Annulus | None,
    depth_sigma_m: float | None,
    advance: Callable[[], None],
) -> Fit:
    pipe, fits = Pipe(run), []
    for guess in pipe.guesses(well):
        tried: list[Fit] = []
        # With a near return, two quite different rocks above the log can give the same readings.
        for resistive_above in (False,) if well.return_distance_m is None else (True, False):
            if not tried or tried[0].disagreement > _CLOSE:
                earth = Earth(guess, run, annulus, resistive_above)
                tried.append(Fit(run, pipe, earth, depth_sigma_m).settle(advance))
        fits.append(min(tried, key=lambda fit: fit.disagreement))
    best = min(fits, key=lambda fit: fit.disagreement)
    best.doubtful = not all(map(best.told_apart, fits))
    best = best.corrected(advance)
    misfit = np.log(run.potential_ohm / best.gain / best.modelled.potential_ohm)
    best.doubtful |= bool(np.abs(misfit).max() > _MISFIT)
    return best


def _annulus(table: Sequence[SetDown], setup: Setup) -> Annulus | None:
    """A good set-down inside the outer string, as near as can be to a tool's length up it."""
    if setup.outer is None:
        return None
    tool, inside = setup.tool, []
    for one in table:
        shares = one.readings[tool.middle_tap - 1].shares
        hidden = one.centre_m and setup.hidden(one.centre_m + tool.reach_m + tool.spacing_m)
        if one.centre_m and hidden and shares.leak > FIRM_SIGMAS * shares.leak_sigma:
            inside.append(Annulus(one.centre_m, shares.leak / shares.potential_ohm))
    best_m = setup.outer.shoe_depth_m - 2 * tool.source_offset_m
    return min(inside, key=lambda one: abs(one.centre_m - best_m), default=None)


def _depths(
    fit: Fit, table: Sequence[SetDown], setup: Setup, clear_m: float
) -> dict[int, list[Surveyed]]:
    """Each depth's K is the one that turns the model's own reading there back into its rock."""
    run, modelled, (scale, sigma) = fit.run, fit.modelled, fit.scale()
    leaks, aside = -np.diff(modelled.shares), fit.noise.set_aside
    # Measured over modelled is a ratio of the same formula, whose own faults so drop out.
    per_unit = fit.gain * modelled.potential_ohm / run.potential_ohm
    unstated = fit.noise.errors.noise_v**2 * run.per_volt + fit.solved.model_variance
    unstated = np.sqrt(2 * between(unstated))
    # A shoe that nobody mentioned looks like resistive rock below, but has another K.
    unseen_shoe = setup.shoe_depth_m is None and run.split[-1] < EVEN_SPLIT[0]
    depths: dict[int, list[Surveyed]] = {}
    for row, place in enumerate(run.places.tolist()):
        mismatch, depths[place] = bool(fit.check and fit.check.mismatch[row]), []
        for index, reading in enumerate(table[place].readings):
            k, unit, depth_m = (
                self_k(reading),
                reading.leak_unit_s_per_m,
                run.taps_m[row, index + 1],
            )
            if k and leaks[row, index] > 0:
                doubtful = fit.doubtful or depth_m < clear_m or (unseen_shoe and k.doubtful)
                transverse_ohmm = per_unit[row] / (unit * leaks[row, index])
                k = modelled_k(modelled.well, depth_m, run.tool, transverse_ohmm / fit.gain)
                value, sheath_ohmm = k.value * fit.gain * scale[row], k.sheath_ohmm * fit.gain
                doubtful = bool(doubtful or k.doubtful)
                k = KFactor(float(value), "survey", doubtful, sheath_ohmm, float(sigma[row]))
            elif k:
                k = replace(k, doubtful=True)
            reading = replace(reading, unstated_sigma_s_per_m=unit * float(unstated[row, index]))
            reading = flagged(reading, Flag.SET_ASIDE, bool(aside[row, index] and k))
            depths[place].append(Surveyed(reading, k, fit.ratio(row), mismatch, fit.gain != 1))
    return depths


def _fill_in(survey: Survey, table: Sequence[SetDown], setup: Setup) -> None:
    """Set-downs that lie within a log, but had no say in it, take the K of their neighbours."""
    fits = [fit for fit in survey.fits if fit.check]
    checked = {place for fit in fits for place in fit.run.places.tolist()}
    for place, one in enumerate(table):
        if place in checked or one.centre_m is None or not one.sound:
            continue
        for fit in fits:
            run = fit.run
            if not run.centre_m[0] - setup.tool.spacing_m * setup.tool.taps <= one.centre_m:
                continue
            if one.centre_m > run.centre_m[-1] + setup.tool.spacing_m * setup.tool.taps:
                continue
            row = min(int(np.searchsorted(run.centre_m, one.centre_m)), len(run.places) - 1)
            usual_ohm = np.interp(one.centre_m, run.centre_m, run.potential_ohm)
            stray = any(one.usable) or abs(one.potential_ohm / usual_ohm - 1) > _STRAY
            if like := next((d for d in survey.depths[run.places[row]] if d.k), None):
                survey.depths[place] = [
                    replace(
                        like,
                        reading=flagged(reading, Flag.SET_ASIDE, bool(stray and reading.earth)),
                    )
                    for reading in one.readings
                ]


def flagged(reading: Reading, flag: Flag, raised: bool) -> Reading:
    """The reading with a flag raised or lowered."""
    if raised == (flag in reading.result.flags):
        return reading
    flags = [one for one in reading.result.flags if one != flag] + [flag] * raised
    return replace(reading, result=replace(reading.result, flags=ordered(flags)))
