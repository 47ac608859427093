"""The depth shift between two logs of one well, or between a log and the casing's tally.

Each piece of the log gives its own evidence for every trial shift. A match is a straight line
through those pieces, and is only given if it holds nearly all of the posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.petro.columns import oil_beds
from dsp.petro.profile import Profile
from dsp.petro.resolution import sample

STEP_M = 0.025
STRICT, LENIENT = 0.8, 0.65
"""The share that a match needs of the evidence which pieces like these give when they do match.
Chance has more tries in a wide search of a file that may be the wrong one."""

_USUAL_ERROR_M = 5.0  # of a winch: the scale of a Cauchy prior, which allows any shift
_USUAL_STRETCH, _MOST_STRETCH = 0.002, 0.02
_STRETCH_ODDS = 10.0  # by which the data must prefer a stretch to none
_PEAK_M = 0.6  # on either side: shifts further apart are rivals
_SURE = 0.97
_SHARED_ERROR_M = 0.04  # by all the pieces, so that no number of them reduces it
_MOST_PIECES = 200


@dataclass(frozen=True)
class Match:
    """Add ``shift_m + stretch * (depth_m - pivot_m)`` to a survey's depths."""

    shift_m: float
    sigma_m: float
    stretch: float = 0.0
    stretch_sigma: float = 0.0
    pivot_m: float = 0.0

    def moved_m(self, depth_m: Floats) -> Floats:
        return depth_m + self.shift_m + self.stretch * (depth_m - self.pivot_m)

    def rounded(self, unit_m: float = 0.05) -> "Match":
        """To about its sigma or less, so that depths stay on a step that a LAS file can state."""
        shift_m = round(round(self.shift_m / unit_m) * unit_m, 6) + 0.0
        sigma_m = round(float(np.hypot(self.sigma_m, shift_m - self.shift_m)), 3)
        stretch, pivot_m = round(self.stretch, 6), round(self.pivot_m, 1)
        return Match(shift_m, sigma_m, stretch, self.stretch_sigma, pivot_m)


@dataclass(frozen=True)
class Evidence:
    """For each piece and trial shift, the log of how much likelier that makes it than chance."""

    depth_m: Floats
    log_ratios: Floats


@dataclass(frozen=True)
class Search:
    """What trying every shift found."""

    shifts_m: Floats
    chances: Floats
    """Of each shift."""
    match: Match | None
    rivals_m: tuple[float, ...] = ()
    """With no match: the shifts that fit about as well as each other, if some do fit."""


def trial_shifts(most_m: float) -> Floats:
    count = int(np.ceil(most_m / STEP_M))
    return STEP_M * np.arange(-count, count + 1.0)


def match_depths(now: Profile, reference: Profile, most_m: float = 3.0) -> Match | None:
    """The shift, which is 0 unless another fits clearly better. ``None`` if nothing shows it."""
    shifts_m = trial_shifts(most_m)
    match = search(
        [rock_evidence(now, reference, shifts_m)], shifts_m, LENIENT, stretches=False
    ).match
    if match and abs(match.shift_m) < 2 * match.sigma_m:
        return Match(0.0, match.sigma_m)
    return match and match.rounded()


def search(
    evidence: Sequence[Evidence],
    shifts_m: Floats,
    agreement: float = STRICT,
    stretches: bool = True,
) -> Search:
    """Try every shift and, with ``stretches``, every stretch."""
    depth_m, log_ratios = _pieces(evidence, len(shifts_m))
    told = np.ptp(log_ratios, axis=1)
    prior = _cauchy(shifts_m / _USUAL_ERROR_M)
    if not told.any():
        return Search(shifts_m, prior, None)
    pivot_m = float(np.average(depth_m, weights=told))
    tried, totals = _lines(depth_m - pivot_m, log_ratios, float(shifts_m[-1]) * stretches)
    level, stretched = (
        totals[[len(tried) // 2]],
        totals + np.log(_cauchy(tried / _USUAL_STRETCH))[:, None],
    )
    most = max(level.max(), stretched.max())
    without, with_one = (np.sum(np.exp(each - most) * prior) for each in (level, stretched))
    tried, totals = (
        (tried, stretched) if with_one > _STRETCH_ODDS * without else (np.zeros(1), level)
    )
    weights = np.exp(totals - totals.max()) * prior
    chances = weights.sum(axis=0) / weights.sum()
    if totals.max() <= agreement * _expected(log_ratios):
        return Search(shifts_m, chances, None)
    peaks = _peaks(shifts_m, chances)
    near = peaks[0]
    if chances[near].sum() < _SURE:
        rivals = (float(np.average(shifts_m[peak], weights=chances[peak])) for peak in peaks)
        return Search(shifts_m, chances, None, tuple(sorted(rivals)))
    if int(chances.argmax()) in (0, len(chances) - 1):  # the best may lie beyond
        return Search(shifts_m, chances, None)
    shift_m, sigma_m = _moments(shifts_m[near], chances[near])
    stretch, stretch_sigma = _moments(tried, weights[:, near].sum(axis=1))
    if stretch:
        stretch_sigma = float(np.hypot(stretch_sigma, 2 * _SHARED_ERROR_M / np.ptp(depth_m)))
    sigma_m = float(np.hypot(sigma_m, _SHARED_ERROR_M))
    match = Match(shift_m, sigma_m, stretch, stretch_sigma, pivot_m)
    return Search(shifts_m, chances, match)


def _cauchy(values: Floats) -> Floats:
    chances = 1 / (1 + values**2)
    return np.asarray(chances / chances.sum())


def _expected(log_ratios: Floats) -> float:
    """Their sum, if each piece had the shift that it alone suggests."""
    own = np.exp(log_ratios - log_ratios.max(axis=1, keepdims=True))
    return max(float(np.average(log_ratios, axis=1, weights=own).sum()), 0.0)


def _pieces(evidence: Sequence[Evidence], shifts: int) -> tuple[Floats, Floats]:
    """All of it, with neighbours joined so that a long log takes no longer to search."""
    depth_m = np.concatenate([each.depth_m for each in evidence])
    log_ratios = np.concatenate([each.log_ratios.reshape(-1, shifts) for each in evidence])
    if len(depth_m) <= _MOST_PIECES:
        return depth_m, log_ratios
    order = np.argsort(depth_m)
    groups = np.array_split(order, _MOST_PIECES)
    return (
        np.array([depth_m[group].mean() for group in groups]),
        np.array([log_ratios[group].sum(axis=0) for group in groups]),
    )


def _lines(offset_m: Floats, log_ratios: Floats, most_m: float) -> tuple[Floats, Floats]:
    """The stretches that move no piece over ``most_m``, and the evidence for each line."""
    reach_m = max(float(np.abs(offset_m).max()), STEP_M)
    count = int(min(_MOST_STRETCH * reach_m, most_m) / (2 * STEP_M))
    tried = np.arange(-count, count + 1) * 2 * STEP_M / reach_m
    padded = np.pad(log_ratios, ((0, 0), (2 * count, 2 * count)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, log_ratios.shape[1], axis=1)
    starts = 2 * count + np.rint(np.outer(tried, offset_m) / STEP_M).astype(int)
    pieces = np.arange(len(offset_m))
    return tried, np.array([windows[pieces, start].sum(axis=0) for start in starts])


def _peaks(shifts_m: Floats, chances: Floats) -> list[Bools]:
    """The likeliest ranges of shift, best first, until they hold most of the posterior."""
    left, window = chances.copy(), np.ones(2 * round(_PEAK_M / STEP_M) + 1)
    peaks: list[Bools] = []
    while left.sum() > 1 - _SURE and len(peaks) < 4:
        held = np.convolve(np.pad(left, len(window) // 2), window, "valid")
        near = np.abs(shifts_m - shifts_m[int(held.argmax())]) <= _PEAK_M + 1e-9
        centre_m = np.average(shifts_m[near], weights=left[near])
        peaks.append((np.abs(shifts_m - centre_m) <= _PEAK_M) & (left > 0))
        left[peaks[-1]] = 0
    return peaks


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = float(np.average(values, weights=weights))
    return mean, float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))


# The rock.

_MARGIN_M = 1.5
_LEVEL_ERROR = 0.06
_CORNER_M, _CORNER_ERROR = (-0.5, 0.5), 0.5
_MOST_GAIN = 1.5
_LEAST_STATIONS = 5
_CHANGED = 0.03  # the chance that a station is unlike the other log, at the right shift too
_ALIKE_M = 1.0  # over which two tools' disagreement is one error, however many stations read it
_PIECE_M, _GAIN_STATIONS = 4.0, 400
_BEYOND_M = 10.0  # of the other log, which shows what chance would give


def rock_evidence(
    now: Profile, reference: Profile, shifts_m: Floats, may_have_changed: bool = True
) -> Evidence:
    """From the beds of two logs, the reference being at the tool's resolution.

    A contact that has risen looks just like a depth error. So if the rock ``may_have_changed``,
    every resistive bed and its base are left out.
    """
    nothing = Evidence(np.empty(0), np.empty((0, len(shifts_m))))
    now, most_m = now.select(~np.isnan(now.conductivity)), float(shifts_m[-1])
    if len(now.depth_m) < _LEAST_STATIONS:
        return nothing
    reach_m = max(most_m, _BEYOND_M)
    reference = reference.within(now.depth_m[0] - reach_m, now.depth_m[-1] + reach_m)
    known = reference.select(~np.isnan(reference.conductivity))
    if len(known.depth_m) < _LEAST_STATIONS:
        return nothing
    share = min(float(np.median(np.diff(now.depth_m))) / _ALIKE_M, 1.0)
    if may_have_changed:
        now = now.select(_settled(now, known, most_m))
    if len(now.depth_m) < _LEAST_STATIONS:
        return nothing
    rows = np.arange(len(now.depth_m))
    parts = np.array_split(rows, 1 + len(rows) // _GAIN_STATIONS)
    each = [_log_ratios(now.select(np.isin(rows, part)), known, shifts_m) for part in parts]
    starts = np.flatnonzero(np.diff((now.depth_m - now.depth_m[0]) // _PIECE_M, prepend=-1))
    depth_m = np.add.reduceat(now.depth_m, starts) / np.diff(starts, append=len(rows))
    return Evidence(depth_m, share * np.add.reduceat(np.concatenate(each), starts))


def _settled(now: Profile, reference: Profile, most_m: float) -> Bools:
    """Which stations lie outside the oil of either log, or at a roof that both logs show."""
    depth_m, beds = now.depth_m, [oil_beds(now), oil_beds(reference)]
    settled = np.ones(len(depth_m), dtype=bool)
    for own, other in (beds, beds[::-1]):
        for top_m, base_m in own:
            roof_m = min((z for z, _ in other), key=lambda z: abs(z - top_m), default=np.inf)
            first_m = top_m - _MARGIN_M
            if abs(top_m - roof_m) < most_m + 0.5:  # the two depths differ by the shift sought
                first_m = min(max(top_m, roof_m) + _MARGIN_M, base_m - _MARGIN_M)
            first, last = np.searchsorted(depth_m, [first_m, base_m + _MARGIN_M])
            settled[first:last] = False
    return settled


def _log_ratios(now: Profile, reference: Profile, shifts_m: Floats) -> Floats:
    """By station and shift. Chance is what the station would meet at a shift taken at random."""
    likely = _likelihoods(now, reference, shifts_m)
    anywhere = _likelihoods(now, reference, trial_shifts(max(shifts_m[-1], _BEYOND_M))[::4])
    seen = ~np.isnan(anywhere)
    chance = np.nansum(anywhere, axis=0) / np.maximum(seen.sum(axis=0), 1)
    ratios = likely / np.where(chance > 0, chance, np.nan)
    return np.asarray(np.log(_CHANGED + (1 - _CHANGED) * np.nan_to_num(ratios, nan=1.0)).T)


def _likelihoods(now: Profile, reference: Profile, shifts_m: Floats) -> Floats:
    """Student's t with three degrees of freedom, by shift and station. NaN where logs part."""
    at_m, leak = now.depth_m + shifts_m[:, None], now.conductivity
    conductivity = reference.conductivity
    then = sample(reference.depth_m, conductivity, at_m)
    # Two tools round off a bed's corners differently, and that is no sign of a shift.
    beside = (np.interp(at_m + x, reference.depth_m, conductivity) for x in _CORNER_M)
    corner = _CORNER_ERROR * (sum(beside) / 2 - then)
    then = then * _gains(leak, then)[:, None]
    then_sigma = np.interp(at_m, reference.depth_m, reference.conductivity_sigma)
    variance = now.conductivity_sigma**2 + then_sigma**2 + _LEVEL_ERROR**2 * np.abs(leak * then)
    variance += corner**2 + 1e-12
    return np.asarray((1 + (leak - then) ** 2 / variance / 3) ** -2 / np.sqrt(variance))


def _gains(leak: Floats, then: Floats) -> Floats:
    """Two tools seldom read quite the same level. The conductive half shows it best."""
    strong = leak >= np.median(leak)
    ratios = np.sort(leak[strong] / np.where(then > 0, then, np.nan)[:, strong], axis=1)
    middle = ratios[np.arange(len(ratios)), np.count_nonzero(~np.isnan(ratios), axis=1) // 2]
    return np.asarray(np.clip(np.nan_to_num(middle, nan=1), 1 / _MOST_GAIN, _MOST_GAIN), float)
