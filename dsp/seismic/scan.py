"""Sum a gather along many trial moveouts: the best alignment gives the largest sum."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import convolve1d

from dsp.arrays import Floats, Ints
from dsp.errors import DataError
from dsp.jit import vector_kernel
from dsp.seismic.gather import Gather

Singles = NDArray[np.float32]

STRETCH = 0.5
QUIET_POWER = 0.02  # of a balanced trace; keeps the faint tails of clean data from scoring
_CHUNK = 512  # samples whose working set fits the fastest cache
_WINDOW_PERIODS = 2.5  # the full length of a Hann window


@dataclass(frozen=True)
class Scan:
    """Panels with one row for each trial velocity and one column for each sample."""

    gather: Gather
    velocities_m_per_s: Floats
    stretch: float
    period_s: float
    semblance: Floats  # 1 where all traces agree, 1/fold for noise
    power: Floats  # of the mean trace
    fold: Floats


def trial_velocities(lowest_m_per_s: float, highest_m_per_s: float) -> Floats:
    """Velocities 1 % apart."""
    if not 10 <= lowest_m_per_s <= highest_m_per_s / 1.1 or highest_m_per_s > 20_000:
        raise DataError(
            f"cannot scan from {lowest_m_per_s:g} to {highest_m_per_s:g} m/s: the range must lie "
            "within 10 to 20000 m/s and rise by at least 10 %"
        )
    count = 1 + math.ceil(math.log(highest_m_per_s / lowest_m_per_s) / 0.01)
    return np.geomspace(lowest_m_per_s, highest_m_per_s, count)


def steepest_moveout(stretch: float) -> float:
    """The largest offset / (velocity * time) that the stretch mute lets through."""
    if not 0 < stretch <= 10:
        raise DataError(f"the stretch limit must be above 0 and at most 1000 %, not {stretch:.0%}")
    return math.sqrt((1 + stretch) ** 2 - 1)


@vector_kernel
def _sum_moveouts(
    pairs: NDArray[np.uint64], lags: Singles, spans: Ints, start: np.float32, out: Singles
) -> None:
    """Three plain loops, not one: the first and last become vector code, and the fetch between
    them moves a sample and its slope as one word. Unsigned indices need no wrapping."""
    length = out.shape[2]
    squares = (np.arange(length).astype(np.float32) + start) ** 2
    wholes, parts = np.empty(_CHUNK, np.uint32), np.empty(_CHUNK, np.float32)
    fetched = np.empty(_CHUNK, np.uint64)
    halves = fetched.view(np.float32)
    for chunk in range(0, length, _CHUNK):
        for trial in range(lags.shape[0]):
            for row in range(lags.shape[1]):
                first = max(chunk, spans[0, trial, row])
                count = min(chunk + _CHUNK, spans[1, trial, row]) - first
                lag_squared = lags[trial, row] * lags[trial, row]
                for i in range(count):
                    position = np.sqrt(squares[np.uint64(first + i)] + lag_squared) - start
                    whole = np.int32(position)
                    wholes[i], parts[i] = whole, position - np.float32(whole)
                for i in range(count):
                    fetched[i] = pairs[row, wholes[i]]
                for i in range(count):
                    value = halves[2 * i] + parts[i] * halves[2 * i + 1]
                    out[0, trial, np.uint64(first + i)] += value
                    out[1, trial, np.uint64(first + i)] += value * value


def sum_moveouts(gather: Gather, velocities_m_per_s: Floats, stretch: float = STRETCH) -> Singles:
    """The sum, the sum of squares and the count of the unmuted samples on every hyperbola."""
    if not np.all(velocities_m_per_s > 0):
        raise DataError("trial velocities must be positive")
    length = gather.traces.shape[1]
    start = gather.start_s / gather.interval_s
    if abs(start) + length > 1e6:
        raise DataError("the record ends more than a million samples from the shot")
    lags = np.abs(gather.offsets_m) / (velocities_m_per_s[:, None] * gather.interval_s)
    first = np.ceil(lags / steepest_moveout(stretch) - start)
    room = max(start + length - 1, 0.0) ** 2 - lags**2
    end = np.where(room > 0, np.floor(np.sqrt(np.abs(room)) - start) + 1, 0)
    spans = np.clip([first, end], 0, length).astype(np.int64)
    pairs = np.zeros((len(gather.traces), length + 1, 2), np.float32)  # room for rounding
    pairs[:, :length, 0] = gather.traces
    pairs[:, :length, 1] = pairs[:, 1:, 0] - pairs[:, :-1, 0]
    out = np.zeros((3, len(lags), length), np.float32)
    _sum_moveouts(
        pairs.view(np.uint64)[..., 0], lags.astype(np.float32), spans, np.float32(start), out
    )
    changes = np.zeros((len(lags), length + 1), np.float32)
    trials = np.arange(len(lags))[:, None]
    np.add.at(changes, (trials, spans.min(axis=0)), np.float32(1))
    np.add.at(changes, (trials, spans[1]), np.float32(-1))
    np.cumsum(changes[:, :-1], axis=1, out=out[2])
    return out


def autocorrelation(gather: Gather) -> Floats:
    """The traces' mean autocorrelation, 1 at lag zero."""
    length = gather.traces.shape[1]
    padded = fft.next_fast_len(2 * length, real=True)
    lags = fft.irfft(np.sum(np.abs(fft.rfft(gather.traces, padded)) ** 2, axis=0), padded)
    if not lags[0] > 0:
        raise DataError("the gather has no live traces")
    return np.asarray(lags[:length] / lags[0])


def window(period_s: float, interval_s: float) -> Floats:
    """Weights, of odd length and unit sum, that span one wavelet."""
    half = max(2, round(_WINDOW_PERIODS * period_s / interval_s / 2))
    weights = np.hanning(2 * half + 1)[1:-1]
    return np.asarray(weights / weights.sum())


def scan_velocities(gather: Gather, velocities_m_per_s: Floats, stretch: float = STRETCH) -> Scan:
    """The velocity scan of a balanced gather."""
    turn_per_sample = math.acos(min(autocorrelation(gather)[1], 0.9999))
    period_s = 2 * math.pi * gather.interval_s / turn_per_sample
    total, energy, fold = sum_moveouts(gather, velocities_m_per_s, stretch)
    weights = window(period_s, gather.interval_s)
    coherent = convolve1d(total**2, weights, output=float)
    whole = convolve1d(fold * (energy + QUIET_POWER * fold), weights, output=float)
    return Scan(
        gather,
        velocities_m_per_s,
        stretch,
        period_s,
        semblance=coherent / np.maximum(whole, 1e-9),
        power=coherent / np.maximum(fold, 1) ** 2,
        fold=fold.astype(float),
    )
