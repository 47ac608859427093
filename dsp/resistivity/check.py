"""Whether a log's potential agrees with its currents, as a whole and in every part."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dsp.arrays import Bools, Floats
from dsp.resistivity.currents import Gains
from dsp.resistivity.ratio import SIGMAS, TOLERANCE, Ratio
from dsp.resistivity.trace import Trace

_SHORT_TOLERANCE = 0.1  # over a few metres, which also feel the beds between stations
_SHORT_M = 25.0
_FALSE_ALARMS = 1e-3  # among all the parts of one log
_LEAST_GAINS = 8
_BLOCK_M = 100.0  # each stretch of this length gets a ratio of its own
_SPOILT_M = 30.0  # on each side of a part that fails
_USUAL_ERROR = 0.04  # of K, in a log that passes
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


def check_potential(measured: Trace, modelled: Trace, reach: float) -> Check:
    """Compare a log with the model of its well.

    ``reach`` is the most of the current that an unmentioned return could draw up past the tool.
    """
    gains, depths_m = Gains.between(measured, modelled), measured.depth_m
    whole, count = gains.ratio(), depths_m.size
    pieces = min(round(float(np.ptp(depths_m)) / _BLOCK_M), count // _LEAST_GAINS)
    blocks = np.array_split(np.arange(count - 1), max(pieces, 1))
    found = [gains.ratio(slice(block[0], block[-1] + 1)) for block in blocks]
    ratios = [ratio for ratio, block in zip(found, blocks, strict=True) for _ in block] + found[-1:]

    mismatch = np.zeros(count, bool)
    for part, ratio in _failures(gains, depths_m, len(blocks[0])):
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
    by_gain = np.median(np.abs(changes - whole.value * implied))
    otherwise = np.median(np.abs(changes - implied - np.median(changes - implied)))

    centres_m = [depths_m[block].mean() for block in blocks]
    scales, sigmas = (
        np.interp(depths_m, centres_m, column) for column in np.array([*map(_trusted, found)]).T
    )
    wrong_gain = changes.size >= _LEAST_GAINS and bool(by_gain < 0.3 * otherwise)
    return Check(whole, ratios, mismatch, 1 + scales * ~mismatch, sigmas * ~mismatch, wrong_gain)


def _failures(gains: Gains, depths_m: Floats, longest: int) -> Iterator[tuple[slice, Ratio]]:
    """The parts that disagree, from the longest down. Parts of one length overlap by half."""
    count = depths_m.size - 1
    parts: list[slice] = []
    length = longest if longest < count else longest // 2
    while length >= _LEAST_GAINS or (length >= _LEAST_GAINS // 2 and not parts):
        starts = np.linspace(0, count - length, math.ceil(2 * count / length) - 1)
        parts += [slice(start, start + length) for start in np.round(starts).astype(int).tolist()]
        length //= 2
    sigmas = NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / max(len(parts), 1))
    for part in parts:
        short = depths_m[part.stop] - depths_m[part.start] < _SHORT_M
        ratio = gains.ratio(part)
        if not ratio.agrees(_SHORT_TOLERANCE if short else TOLERANCE, sigmas):
            yield part, ratio


def _trusted(ratio: Ratio) -> tuple[float, float]:
    """How much of a small disagreement to put into K, and the noise that comes with it.

    Whatever its cause, the resistivity errs the same way and by about as much. Nothing is taken
    from a ratio within two sigmas of one, so a sound log gains no noise.
    """
    excess = ratio.value - 1
    if abs(excess) <= 2 * ratio.sigma or not ratio.agrees():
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


def _drawn_upward(excess: Floats, reach: float) -> bool:
    """Whether the potential's slope shows a return that draws current up the pipe."""
    drawn = -float(np.median(excess))
    sigma = 1.4826 * float(np.median(np.abs(excess + drawn))) / 2  # of four separate fifths
    return math.hypot(_RETURN_SHARE, 2 * SIGMAS * sigma) < drawn < reach
