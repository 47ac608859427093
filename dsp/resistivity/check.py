"""Whether a log's potential agrees with its currents, as a whole and in every part."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.resistivity.currents import Gains
from dsp.resistivity.ratio import SIGMAS, Ratio
from dsp.resistivity.trace import Trace

_SHORT_TOLERANCE = 0.1  # of a part's ratio, which feels the nearest hidden beds more
_UNEVEN = 0.06  # between a part's ratio and that of the stretch around it
_UNEVEN_TOP = 0.04  # the same for the first gains, where an outer string would end
_FALSE_ALARMS = 1e-3  # among all the parts of one log
_LEAST_GAINS = 8
_SHORTEST_PART = 4  # in gains
_BLOCK_M = 100.0  # each stretch of this length gets a ratio of its own
_SPOILT_M = 30.0  # on each side of a part that fails
_USUAL_ERROR = 0.04  # of K, in a log that passes
_CLEARLY = 0.3  # of the scatter in the potential's slope, that the right gain may leave
_RETURN_SHARE = 0.03  # of the current: a return that draws more up the pipe moves K


@dataclass(frozen=True)
class Check:
    """One run of stations against itself. The sequences have one entry for each depth."""

    whole: Ratio
    ratios: list[Ratio]
    mismatch: Bools
    k_scale: Floats
    """Where the log passes, the factor on K that its small disagreement asks for."""
    k_sigma: Floats
    wrong_gain: bool
    """The potential's own changes with depth are out by the same ratio."""


def check_potential(
    measured: Trace, modelled: Trace, reach: float, low_sigma: float = 0.0
) -> Check:
    """Compare a log with the model of its well.

    ``reach`` is the most of the current that an unmentioned return could draw up past the tool.
    ``low_sigma`` is how far the model's guess at the hidden rock may lower the ratio.
    """
    gains = replace(Gains.between(measured, modelled), low_sigma=low_sigma)
    depths_m = measured.depth_m
    whole, count = gains.ratio(), depths_m.size
    pieces = min(round(float(np.ptp(depths_m)) / _BLOCK_M), count // _LEAST_GAINS)
    blocks = np.array_split(np.arange(count - 1), max(pieces, 1))
    found = [gains.ratio(slice(block[0], block[-1] + 1)) for block in blocks]
    ratios = [ratio for ratio, block in zip(found, blocks, strict=True) for _ in block] + found[-1:]

    mismatch = np.array([not ratio.agrees() for ratio in ratios])
    for part, ratio in [
        *_failures(gains, ratios, len(blocks[0])),
        *_outer_shoe(gains),
    ]:
        top_m, bottom_m = depths_m[[part.start, part.stop]]
        spoilt = slice(*np.searchsorted(depths_m, (top_m - _SPOILT_M, bottom_m + _SPOILT_M)))
        mismatch[spoilt] = True
        for index in range(spoilt.start, spoilt.stop):
            ratios[index] = ratio if ratios[index].agrees() else ratios[index]
    if not mismatch.all() and not (rest := gains.ratio(~(mismatch[:-1] & mismatch[1:]))).agrees():
        ratios = [rest if ratio.agrees() else ratio for ratio in ratios]
        mismatch[:] = True

    changes, implied = _potential_changes(measured, modelled)
    mismatch |= _drawn_upward(changes - implied, reach)
    by_gain, otherwise = (_scatter(changes - gain * implied) for gain in (whole.value, 1.0))

    centres_m = [depths_m[block].mean() for block in blocks]
    scales, sigmas = (
        np.interp(depths_m, centres_m, column) for column in np.array([*map(_trusted, found)]).T
    )
    wrong_gain = changes.size >= _LEAST_GAINS and by_gain < _CLEARLY * otherwise
    return Check(whole, ratios, mismatch, 1 + scales * ~mismatch, sigmas * ~mismatch, wrong_gain)


def _failures(gains: Gains, around: list[Ratio], longest: int) -> Iterator[tuple[slice, Ratio]]:
    """The parts that disagree, from the longest down. Parts of one length overlap by half."""
    count, length = gains.measured.size, longest
    parts: list[slice] = []
    while length >= _SHORTEST_PART:
        starts = np.linspace(0, count - length, math.ceil(2 * count / length) - 1)
        parts += [slice(start, start + length) for start in np.round(starts).astype(int).tolist()]
        length = max(length // 2, min(_SHORTEST_PART, length - 1))
    sigmas = NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / max(len(parts), 1))
    for part in parts:
        ratio, usual = gains.ratio(part), around[(part.start + part.stop) // 2]
        if part.stop - part.start == longest:
            fails = not ratio.agrees(sigmas)
        else:
            noise = sigmas * ratio.sigma
            fails = abs(ratio.value - usual.value) > math.hypot(_UNEVEN, noise)
            fails |= abs(ratio.value - 1) > math.hypot(_SHORT_TOLERANCE, noise)
        if fails:
            yield part, ratio


def _outer_shoe(gains: Gains) -> Iterator[tuple[slice, Ratio]]:
    """The top of a log, if it lies in the last metres of an outer string.

    That raises only the first few gains, but unlike one bad station it raises each of them.
    """
    if gains.measured.size < _LEAST_GAINS:
        return
    below = gains.ratio(slice(_SHORTEST_PART, 3 * _SHORTEST_PART))
    first = [gains.ratio(slice(index, index + 1)) for index in (0, 1)]
    if all(
        one.value - below.value
        > math.hypot(_UNEVEN_TOP, SIGMAS * math.hypot(one.sigma, below.sigma))
        for one in first
    ):
        yield slice(0, 2), first[0]


def _trusted(ratio: Ratio) -> tuple[float, float]:
    """How much of a slightly high ratio to put into K, and the noise that comes with it.

    Whatever raises the ratio raises the resistivity by at least as much, but a low one often
    comes with none of its error. Within two sigmas nothing is taken, so a sound log gains no noise.
    """
    excess = ratio.value - 1
    if excess <= 2 * ratio.sigma or not ratio.agrees():
        return 0.0, 0.0
    share = (1 - (2 * ratio.sigma / excess) ** 2) / (1 + (ratio.sigma / _USUAL_ERROR) ** 2)
    return share * excess, share * ratio.sigma


def _potential_changes(measured: Trace, modelled: Trace) -> tuple[Floats, Floats]:
    """The potential's slope over each fifth of a log, and what the currents make it.

    Both are in the pipe's resistance per metre. By reciprocity the slope is ``1 - 2 f`` in any
    rock, plus whatever the return draws along the pipe.
    """
    ohm_per_m = np.median(measured.segment_ohm) / measured.spacing_m
    unfitted = measured.through - modelled.through
    along_m = np.cumsum((unfitted[:-1] + unfitted[1:]) * np.diff(measured.depth_m))
    implied_m = modelled.potential_ohm / ohm_per_m - np.r_[0.0, along_m]
    lag = max(implied_m.size // 5, 1)
    apart_m, *changes_m = (
        values[lag:] - values[:-lag]
        for values in (measured.depth_m, measured.potential_ohm / ohm_per_m, implied_m)
    )
    return changes_m[0] / apart_m, changes_m[1] / apart_m


def _scatter(values: Floats) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _drawn_upward(excess: Floats, reach: float) -> bool:
    """Whether the potential's slope shows a return that draws current up the pipe."""
    drawn = -float(np.median(excess))
    sigma = _scatter(excess) / 2  # of four separate fifths
    return math.hypot(_RETURN_SHARE, 2 * SIGMAS * sigma) < drawn < reach
